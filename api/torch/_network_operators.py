"""The operators `lifmoments::network_rates` and `lifmoments::network_pull_back`.

Their derivatives are registered with the dispatcher, so that exported programs have them too. Such
programs store the schema of `network_rates`, with the names of its arguments: it never changes.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from lifmoments._theory.neuron.derivatives import higher_derivative
from lifmoments.network import _batches as host
from lifmoments.torch import _internals
from lifmoments.torch._autograd import Context, define_operator, has_tangent
from lifmoments.torch._views import view_of

# Its tensors are `host.ARGUMENTS` and the initial rates, which have the shape of the one result.
_RATES_SCHEMA = "network_rates(Tensor[] tensors, str setting) -> Tensor[]"
# It gives a gradient for each argument, which is empty unless `wanted` names it. It has no lists,
# because `jacobian(vectorize=True)` can map only over an operator that has none.
_PULL_BACK_SCHEMA = (
    "network_pull_back(str options, str wanted, "
    + ", ".join(f"Tensor {name}" for name in (*host.ARGUMENTS, "rates", "gradient"))
    + f") -> ({', '.join('Tensor' for _ in host.ARGUMENTS)})"
)


def rates(options: str, *tensors: Tensor) -> Tensor:
    """Call the operator with the arguments and the initial rates."""
    result: Tensor = torch.ops.lifmoments.network_rates(list(tensors), options)[0]
    return result


def _pull_back(options: str, wanted: str, *tensors: Tensor) -> tuple[Tensor, ...]:
    return tuple(torch.ops.lifmoments.network_pull_back(options, wanted, *tensors))


def _compute_rates(tensors: list[Tensor], options: str) -> list[Tensor]:
    *arguments, initial = map(view_of, tensors)
    return [torch.from_numpy(host.rates(host.SolverOptions.from_text(options), arguments, initial))]


def _allocate_rates(tensors: Sequence[Tensor], options: str) -> list[Tensor]:
    return [tensors[-1].new_empty(tensors[-1].shape)]


def _compute_gradients(options: str, wanted: str, *tensors: Tensor) -> tuple[Tensor, ...]:
    *arguments, state, gradient = map(view_of, tensors)
    names = wanted.split()
    arrays = host.gradients(
        host.SolverOptions.from_text(options), arguments, state, gradient, names
    )
    by_name = dict(zip(names, map(torch.from_numpy, arrays), strict=True))
    return tuple(by_name.get(name, tensors[0].new_empty(0)) for name in host.ARGUMENTS)


def _gradient_shapes(wanted: str, shapes: Sequence[host.Shape]) -> list[host.Shape]:
    pairs = zip(host.ARGUMENTS, shapes, strict=False)
    return [shape if name in wanted.split() else (0,) for name, shape in pairs]


def _allocate_gradients(options: str, wanted: str, *tensors: Tensor) -> tuple[Tensor, ...]:
    return tuple(map(tensors[0].new_empty, _gradient_shapes(wanted, [x.shape for x in tensors])))


def _member_shapes(tensors: Sequence[Tensor], axes: Sequence[int | None]) -> list[host.Shape]:
    """The shapes without the axis of `vmap`."""
    return [
        tuple(length for k, length in enumerate(x.shape) if k != axis)
        for x, axis in zip(tensors, axes, strict=True)
    ]


def _one_by_one(
    call: Callable[..., Sequence[Tensor]],
    size: int,
    tensors: Sequence[Tensor],
    axes: Sequence[int | None],
    result_shapes: Sequence[host.Shape],
) -> tuple[Tensor, ...]:
    """The results of `vmap`, stacked along axis 0. Each member takes a solve of its own anyway."""
    if size == 0:
        # They are made from the inputs, so that these get gradients, which are 0.
        total = torch.stack([x.sum() for x in tensors]).sum()
        return tuple(total.expand(0, *shape).clone() for shape in result_shapes)
    pairs = list(zip(tensors, axes, strict=True))
    members = [
        call(*(x if axis is None else x.select(axis, k) for x, axis in pairs)) for k in range(size)
    ]
    return tuple(torch.stack(results) for results in zip(*members, strict=True))


class _PullBack(torch.autograd.Function):
    @staticmethod
    def forward(options: str, wanted: str, *tensors: Tensor) -> tuple[Tensor, ...]:
        with _internals.below_autograd():
            return _pull_back(options, wanted, *tensors)

    @staticmethod
    def setup_context(ctx: Context, inputs: Sequence[Any], output: Sequence[Tensor]) -> None:
        """Nothing is kept, as there is no derivative."""

    @staticmethod
    def backward(ctx: Context, *grads: Tensor) -> None:
        raise higher_derivative()

    @staticmethod
    def vmap(
        info: Any, in_dims: Sequence[int | None], options: str, wanted: str, *tensors: Tensor
    ) -> tuple[tuple[Tensor, ...], int]:
        def call(*member: Tensor) -> Sequence[Tensor]:
            return _pull_back(options, wanted, *member)

        axes = in_dims[2:]
        shapes = _gradient_shapes(wanted, _member_shapes(tensors, axes))
        return _one_by_one(call, info.batch_size, tensors, axes, shapes), 0


class _Rates(torch.autograd.Function):
    @staticmethod
    def forward(options: str, *tensors: Tensor) -> Tensor:
        with _internals.below_autograd():
            return rates(options, *tensors)

    @staticmethod
    def setup_context(ctx: Context, inputs: Sequence[Any], output: Tensor) -> None:
        ctx.options, *arguments, _ = inputs
        ctx.save_for_backward(*arguments, output)

    @staticmethod
    def backward(ctx: Context, gradient: Tensor) -> tuple[Tensor | None, ...]:
        needs = ctx.needs_input_grad[1:-1]
        wanted = [name for name, needed in zip(host.ARGUMENTS, needs, strict=True) if needed]
        gradients = _pull_back(ctx.options, " ".join(wanted), *ctx.saved_tensors, gradient)
        chosen = (x if needed else None for x, needed in zip(gradients, needs, strict=True))
        return None, *chosen, None

    @staticmethod
    def vmap(
        info: Any, in_dims: Sequence[int | None], options: str, *tensors: Tensor
    ) -> tuple[Tensor, int]:
        def call(*member: Tensor) -> Sequence[Tensor]:
            return [rates(options, *member)]

        axes = in_dims[1:]
        shape = _member_shapes(tensors, axes)[-1]
        return _one_by_one(call, info.batch_size, tensors, axes, [shape])[0], 0


def _differentiable_rates(tensors: list[Tensor], options: str) -> list[Tensor]:
    if any((x.requires_grad and torch.is_grad_enabled()) or has_tangent(x) for x in tensors):
        _internals.require(_internals.GRADIENTS)
    elif _internals.GRADIENTS in _internals.DISABLED:
        return _compute_rates(tensors, options)
    # The backward pass needs the rates, so the caller gets a copy that it may change in place.
    return [_Rates.apply(options, *tensors).clone()]  # type: ignore[no-untyped-call]


define_operator(_RATES_SCHEMA, _compute_rates, _differentiable_rates, _allocate_rates)
define_operator(_PULL_BACK_SCHEMA, _compute_gradients, _PullBack.apply, _allocate_gradients)
