"""The PyTorch operator `lifmoments::evaluate`, and its derivatives.

It takes float64 CPU tensors: two inputs and the neuron's four parameters. For the "response"
functions the second input is the variance, so that derivatives exist where it is zero.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.results import DERIVATIVES, OUTPUTS
from lifmoments.fastpath.runtime import arrays

_WITH_DERIVATIVES = {full: function for function, (full, _) in DERIVATIVES.items()}
_single_neuron = lru_cache(maxsize=64)(LIF)


@torch.library.custom_op("lifmoments::evaluate", mutates_args=())
def operator(
    mu: Tensor,
    noise: Tensor,
    leak: Tensor,
    v_threshold: Tensor,
    v_reset: Tensor,
    t_refractory: Tensor,
    function: str,
    table: str | None,
) -> list[Tensor]:
    parameters = (leak, v_threshold, v_reset, t_refractory)
    if any(p.ndim for p in parameters):
        neuron = LIF(*(p.numpy(force=True) for p in parameters))
    else:
        neuron = _single_neuron(*(p.item() for p in parameters))
    sigma = noise.numpy(force=True)
    if function.startswith("response"):
        arrays.check_not_negative("variance", sigma)
        sigma = np.sqrt(sigma)
    outputs: list[Tensor] = _allocate(mu, noise, *parameters, function, table)
    out = [y.numpy() for y in outputs]
    inputs = (mu.numpy(force=True), sigma)
    arrays.evaluate(function, inputs, neuron, table, out, torch.get_num_threads())
    return outputs


@operator.register_fake
def _allocate(*arguments: Any) -> list[Tensor]:
    *tensors, function, _ = arguments
    shape = torch.broadcast_tensors(*tensors)[0].shape  # type: ignore[no-untyped-call]
    return [tensors[0].new_empty(shape, dtype=torch.float64) for _ in OUTPUTS[function]]


@operator.register_vmap
def _batched(info: Any, in_dims: Sequence[int | None], *arguments: Any) -> tuple[Any, list[int]]:
    pairs = list(zip(arguments[:6], in_dims, strict=False))
    rank = max(x.ndim - (dim is not None) for x, dim in pairs)
    # The batch axis goes in front of all axes that broadcast.
    tensors = [
        x if dim is None else x.movedim(dim, 0)[(slice(None),) + (None,) * (rank + 1 - x.ndim)]
        for x, dim in pairs
    ]
    outputs = operator(*tensors, *arguments[6:])
    return outputs, [0] * len(outputs)


def _pick_slopes(full: str, outputs: Sequence[Tensor]) -> list[Tensor]:
    found = dict(zip(OUTPUTS[full], outputs, strict=True))
    return [found[name] for pair in DERIVATIVES[_WITH_DERIVATIVES[full]][1] for name in pair]


def _remember(ctx: Any, inputs: Sequence[Any], output: Sequence[Tensor]) -> None:
    *saved, ctx.function, ctx.table = inputs
    if ctx.function in _WITH_DERIVATIVES:
        saved += _pick_slopes(ctx.function, output)
    ctx.save_for_backward(*saved)
    ctx.save_for_forward(*saved)
    # An unused output then has the gradient None, which tells it from a second derivative.
    ctx.set_materialize_grads(False)


def _slopes(ctx: Any) -> list[tuple[Tensor, Tensor]]:
    """For each output that has them, its derivatives by the two inputs."""
    tensors, slopes = ctx.saved_tensors[:6], ctx.saved_tensors[6:]
    if not slopes:
        if ctx.function not in DERIVATIVES:
            raise NotImplementedError(f"lifmoments has no derivatives of {ctx.function}")
        full = DERIVATIVES[ctx.function][0]
        slopes = _pick_slopes(full, _apply(*tensors, full, ctx.table))
    return list(zip(slopes[::2], slopes[1::2], strict=True))


def _refuse(second_order: bool, by_neuron: bool) -> None:
    if second_order:
        raise NotImplementedError(
            "lifmoments has first derivatives only, and a second was asked for"
        )
    if by_neuron:
        raise NotImplementedError("lifmoments has no derivatives by the neuron's parameters")


def _backward(ctx: Any, grads: Sequence[Tensor | None]) -> tuple[Tensor | None, ...]:
    slopes = _slopes(ctx)
    _refuse(any(grad is not None for grad in grads[len(slopes) :]), any(ctx.needs_input_grad[2:6]))
    results: list[Tensor | None] = [None] * 8
    for k, x in enumerate(ctx.saved_tensors[:2]):
        total = None
        for grad, slope in zip(grads, slopes, strict=False):
            if grad is not None and ctx.needs_input_grad[k]:
                total = grad * slope[k] if total is None else torch.addcmul(total, grad, slope[k])
        results[k] = None if total is None else total.sum_to_size(x.shape)
    return tuple(results)


operator.register_autograd(_backward, setup_context=_remember)


class _Differentiable(torch.autograd.Function):
    """The operator for `torch.func` and forward mode, which `register_autograd` does not cover."""

    generate_vmap_rule = True
    setup_context = staticmethod(_remember)

    @staticmethod
    def forward(*arguments: Any) -> tuple[Tensor, ...]:
        return tuple(operator(*arguments))

    @staticmethod
    def backward(ctx: Any, *grads: Tensor | None) -> tuple[Tensor | None, ...]:
        return _backward(ctx, grads)

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor | None) -> tuple[Tensor, ...]:
        _refuse(ctx.function in _WITH_DERIVATIVES, any(t is not None for t in tangents[2:6]))
        given = [(k, t) for k, t in enumerate(tangents[:2]) if t is not None]
        return tuple(torch.stack([t * slope[k] for k, t in given]).sum(0) for slope in _slopes(ctx))


_apply: Callable[..., tuple[Tensor, ...]] = _Differentiable.apply


# Dynamo cannot trace a custom jvp; the compiler's later stages can.
@torch.compiler.allow_in_graph  # type: ignore[untyped-decorator]
def evaluate(function: str, table: str | None, *tensors: Tensor) -> tuple[Tensor, ...]:
    """The outputs of a function in `DERIVATIVES`, differentiable in every mode."""
    count = len(OUTPUTS[function])
    backward_follows = torch.is_grad_enabled() and any(x.requires_grad for x in tensors)
    if backward_follows and all(unpack_dual(x).tangent is None for x in tensors[:2]):  # type: ignore[no-untyped-call]
        function = DERIVATIVES[function][0]  # one pass gives the values and what backward needs
    return _apply(*tensors, function, table)[:count]
