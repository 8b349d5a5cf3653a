"""The PyTorch operator `lifmoments::propagate`, which passes over each matrix once each way.

It is `lifmoments::evaluate` for "propagation", with a covariance matrix in place of the
variance, both as an input and as a result. The matrices may be on any device.
"""

import numpy as np
import torch
from torch import Tensor

from lifmoments._theory.neuron.covariance import correlation_bound, warn_of_correlation
from lifmoments.fastpath.covariance import matrices
from lifmoments.torch import _autograd as autograd
from lifmoments.torch import _evaluation, _internals
from lifmoments.torch._schema import Operands, OperatorOptions
from lifmoments.torch._views import view_of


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


def _allocate(options: OperatorOptions, operands: Operands) -> list[Tensor]:
    cov = operands.noise
    mean, variance, *others = _evaluation.allocate(
        options, operands._replace(noise=cov.diagonal(0, -2, -1))
    )
    return [mean, _new_matrices(variance, cov), *others]


def _compute(options: OperatorOptions, operands: Operands) -> list[Tensor]:
    cov, variances = operands.noise, _variances(operands.noise)
    mean, variance, gain, *slopes = _evaluation.compute(options, operands._replace(noise=variances))
    if _is_native(cov):
        result = _huge_matrices(gain, cov)
        bound = correlation_bound(view_of(variances), _evaluation.neuron_of(options, operands))
        gains, matrix, diagonal = map(view_of, (gain, cov, variance))
        if matrices.sandwich(
            gains, matrix, diagonal, bound, result.numpy(), torch.get_num_threads()
        ):
            warn_of_correlation()
    else:
        near = _beside(gain, cov)
        result = _with_diagonal(_outer(near, near) * cov, _beside(variance, cov))
        result = result.to(cov.dtype).contiguous()
    return [mean, result, gain, *slopes]


@torch.library.custom_op("lifmoments::pull_back", mutates_args=())
def _pull_back(gain: Tensor, cov: Tensor, grad: Tensor) -> tuple[Tensor, Tensor]:
    by_cov = _huge_matrices(gain, cov)
    gains, matrix, grads = map(view_of, (gain, cov, grad))
    out = by_cov.numpy()
    by_gain = matrices.sandwich_gradients(gains, matrix, grads, out, torch.get_num_threads())
    return torch.from_numpy(by_gain), by_cov


@_pull_back.register_fake
def _(gain: Tensor, cov: Tensor, grad: Tensor) -> tuple[Tensor, Tensor]:
    return gain.new_empty(gain.shape), _new_matrices(gain, cov)


def _off_diagonal_gradients(gain: Tensor, cov: Tensor, grad: Tensor) -> tuple[Tensor, Tensor]:
    """By the gains and by the matrix, whose own diagonal is left at 0."""
    transformed = _internals.may_be_transformed() or autograd.has_tangent(grad)
    if _is_native(cov) and not transformed and not torch.is_grad_enabled():
        by_gain, by_cov = _pull_back(gain, cov, grad)
        return by_gain, by_cov
    near = _beside(gain, cov)
    grad = _with_diagonal(grad.to(near.dtype), torch.zeros_like(near))
    products = grad * _with_diagonal(cov, torch.zeros_like(near, dtype=cov.dtype))
    by_gain = ((products + products.mT) * near[..., None, :]).sum(-1)
    return by_gain.to(gain.device).to(gain.dtype), _outer(near, near) * grad


def _with_own_diagonal(by_cov: Tensor | None, diagonal: Tensor) -> Tensor:
    """The gradient by the matrix, from its two parts; in place where no transform forbids that."""
    if by_cov is None:
        return torch.diag_embed(diagonal)
    if _internals.may_be_transformed():
        return torch.diag_embed(diagonal) + by_cov
    by_cov.diagonal(0, -2, -1).copy_(diagonal)
    return by_cov


class Propagate(autograd.Differentiable):
    """The result that a request calls "variance" is here the whole matrix."""

    operator = "propagate"
    noise_axes = 1

    @staticmethod
    def backward(ctx: autograd.Context, *grads: Tensor | None) -> tuple[Tensor | None, ...]:
        (operands, known), inputs = autograd.saved(ctx), autograd.needed_inputs(ctx)
        cov, weights, by_cov = (
            operands.noise,
            autograd.by_name(ctx.options.request.outputs, grads),
            None,
        )
        if (by_matrix := weights.get("variance")) is not None:
            by_gain, by_cov = _off_diagonal_gradients(known["gain"], cov, by_matrix)
            weights["variance"] = _variances(by_matrix)
            weights["gain"] = weights["gain"] + by_gain if "gain" in weights else by_gain
        on_diagonal = operands._replace(noise=_variances(cov))
        by_input = autograd.slopes(ctx.options, on_diagonal, weights, inputs, known)
        gradients, tensors = {}, operands.present()
        for name in inputs:
            if (total := autograd.weighted_sum(weights, by_input[name])) is not None:
                if name == "noise":
                    total = _with_own_diagonal(by_cov, total.to(cov.dtype).to(cov.device))
                gradients[name] = total.sum_to_size(tensors[name].shape)
        return None, *map(gradients.get, Operands._fields)

    @staticmethod
    def jvp(ctx: autograd.Context, _: None, *tangents: Tensor | None) -> tuple[Tensor, ...]:
        operands, given = autograd.saved(ctx)[0], autograd.by_name(Operands._fields, tangents)
        cov, of_cov, outputs = operands.noise, given.get("noise"), ctx.options.request.outputs
        if of_cov is not None:
            given["noise"] = _variances(of_cov)
        on_diagonal = operands._replace(noise=_variances(cov))
        by_input = autograd.slopes(ctx.options, on_diagonal, outputs, {"mu", *given}, known={})
        of_mean, of_variance, of_gain = (
            autograd.pushed_forward(by_input, given, y) for y in outputs
        )
        gain, change = _beside(by_input["mu"]["mean"], cov), _beside(of_gain, cov)
        matrix = (_outer(gain, change) + _outer(change, gain)) * cov
        if of_cov is not None:
            matrix = matrix + _outer(gain, gain) * of_cov
        return of_mean, _with_diagonal(matrix, _beside(of_variance, cov)).to(cov.dtype), of_gain


Propagate.register("cov", _compute, _allocate)
