"""The PyTorch operator `lifmoments::propagate`, which passes over each matrix once each way.

It is `lifmoments::evaluate` for the "response" functions, with a covariance matrix in place of the
variance, both as an input and as a result. The matrices may be on any device.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from lifmoments._covariance import correlation_bound, warn_of_correlation
from lifmoments.fastpath.runtime import matrices
from lifmoments.torch import _operator as operator


def _variances(cov: Tensor) -> Tensor:
    variances = cov.diagonal(0, -2, -1)
    return variances if cov.is_meta else variances.cpu()


def _is_native(cov: Tensor) -> bool:
    """Whether the compiled loops can use its memory."""
    return cov.device.type == "cpu" and cov.dtype in (torch.float32, torch.float64)


def _beside(vector: Tensor, cov: Tensor) -> Tensor:
    wide = torch.float32 if cov.device.type == "mps" else torch.float64  # MPS has no float64
    return vector.to(wide).to(cov.device)


def _outer(left: Tensor, right: Tensor) -> Tensor:
    return left[..., :, None] * right[..., None, :]


def _with_diagonal(matrix: Tensor, diagonal: Tensor) -> Tensor:
    on_diagonal = torch.eye(matrix.shape[-1], dtype=torch.bool, device=matrix.device)
    return torch.where(on_diagonal, diagonal[..., None], matrix)


def _new_matrices(gain: Tensor, like: Tensor) -> Tensor:
    return like.new_empty((*gain.shape, gain.shape[-1]))


def _huge_matrices(gain: Tensor, like: Tensor) -> Tensor:
    """`_new_matrices` in NumPy's memory, whose huge pages are far cheaper to touch first."""
    dtype = np.float32 if like.dtype == torch.float32 else np.float64
    return torch.from_numpy(np.empty((*gain.shape, gain.shape[-1]), dtype))


def _allocate(function: str, table: str | None, mu: Tensor, cov: Tensor, *neuron: Tensor) -> Any:
    results = operator.allocate(function, table, mu, cov.diagonal(0, -2, -1), *neuron)
    results[1] = _new_matrices(results[1], cov)
    return results


def _compute(function: str, table: str | None, mu: Tensor, cov: Tensor, *neuron: Tensor) -> Any:
    variances = _variances(cov)
    results = operator.compute(function, table, mu, variances, *neuron)
    variance, gain = results[1:3]
    if not _is_native(cov):
        variance, gain = _beside(variance, cov), _beside(gain, cov)
        results[1] = _with_diagonal(_outer(gain, gain) * cov, variance).to(cov.dtype).contiguous()
        return results
    results[1] = _huge_matrices(gain, cov)
    bound = correlation_bound(variances.numpy(force=True), operator.as_neuron(neuron))
    gains, matrix, diagonal = (x.numpy(force=True) for x in (gain, cov, variance))
    if matrices.sandwich(
        gains, matrix, diagonal, bound, results[1].numpy(), torch.get_num_threads()
    ):
        warn_of_correlation()
    return results


@torch.library.custom_op("lifmoments::pull_back", mutates_args=())
def _pull_back(gain: Tensor, cov: Tensor, grad: Tensor) -> tuple[Tensor, Tensor]:
    by_cov = _huge_matrices(gain, cov)
    gains, matrix, grads, out = (x.numpy(force=True) for x in (gain, cov, grad, by_cov))
    by_gain = matrices.sandwich_gradients(gains, matrix, grads, out, torch.get_num_threads())
    return torch.from_numpy(by_gain), by_cov


@_pull_back.register_fake
def _(gain: Tensor, cov: Tensor, grad: Tensor) -> tuple[Tensor, Tensor]:
    return gain.new_empty(gain.shape), _new_matrices(gain, cov)


def _off_diagonal_gradients(gain: Tensor, cov: Tensor, grad: Tensor) -> tuple[Tensor, Tensor]:
    """By the gains and by the matrix, whose own diagonal is left at 0."""
    transformed = torch._C._are_functorch_transforms_active() or operator.has_tangent(grad)
    if _is_native(cov) and not transformed and not torch.is_grad_enabled():
        by_gain, by_cov = _pull_back(gain, cov, grad)
        return by_gain, by_cov
    near = _beside(gain, cov)
    grad = _with_diagonal(grad.to(near.dtype), torch.zeros_like(near))
    products = grad * _with_diagonal(cov, torch.zeros_like(near, dtype=cov.dtype))
    by_gain = ((products + products.mT) * near[..., None, :]).sum(-1)
    return by_gain.to(gain.device).to(gain.dtype), _outer(near, near) * grad


class Propagate(operator.Differentiable):
    extra_axes = (0, 1)

    @staticmethod
    def backward(ctx: Any, *grads: Tensor | None) -> tuple[Tensor | None, ...]:
        saved, wanted = ctx.saved_tensors, operator.wanted_inputs(ctx, grads)
        mu, cov, *neuron = saved[: ctx.inputs]
        found = operator.linearised(ctx, saved, [mu, _variances(cov), *neuron], wanted)
        by_mean, by_matrix, by_gain = grads[:3]
        by_variance = by_cov = None
        if by_matrix is not None:
            by_variance = _variances(by_matrix)
            through_matrix, by_cov = _off_diagonal_gradients(found[0][0], cov, by_matrix)
            by_gain = through_matrix if by_gain is None else by_gain + through_matrix
        results: list[Tensor | None] = [None] * ctx.inputs
        for k in wanted:
            total = operator.weighted_sum([by_mean, by_variance, by_gain], found[k])
            if total is not None and k == 1:
                diagonal = total.to(cov.dtype).to(cov.device)
                if by_cov is None or torch._C._are_functorch_transforms_active():
                    total = torch.diag_embed(diagonal) + (0 if by_cov is None else by_cov)
                else:
                    total = by_cov
                    total.diagonal(0, -2, -1).copy_(diagonal)
            results[k] = None if total is None else total.sum_to_size(saved[k].shape)
        return None, None, *results

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor | None) -> tuple[Tensor, ...]:
        (mu, cov, *neuron), (of_mu, of_cov, *others) = ctx.saved_tensors[: ctx.inputs], tangents[2:]
        changes = [of_mu, None if of_cov is None else _variances(of_cov), *others]
        (of_mean, *rest), found = operator.pushed_forward(
            ctx, [mu, _variances(cov), *neuron], changes
        )
        gain, of_variance, of_gain = (_beside(x, cov) for x in (found[0][0], *rest))
        matrix = (_outer(gain, of_gain) + _outer(of_gain, gain)) * cov
        if of_cov is not None:
            matrix = matrix + _outer(gain, gain) * of_cov
        return of_mean, _with_diagonal(matrix, of_variance).to(cov.dtype), rest[1]


Propagate.register("propagate", "Tensor mu, Tensor cov", _compute, _allocate)
