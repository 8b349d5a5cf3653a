"""What the derivatives of the operators share.

An operator's first results are values, and the others are what their derivatives need. Where a
gradient will be wanted, one pass computes both.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, TypeAlias

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from lifmoments.torch import _internals
from lifmoments.torch._schema import Body, Operands, OperatorOptions, for_dispatcher, invoke, schema

_LIBRARY = torch.library.Library("lifmoments", "FRAGMENT")  # type: ignore[no-untyped-call]

# The object in which autograd keeps what it is given; PyTorch has no type for its attributes.
Context: TypeAlias = Any
# By input, and then by output.
Slopes: TypeAlias = dict[str, dict[str, Tensor]]


def define_operator(
    schema: str,
    kernel: Callable[..., Any],
    differentiable: Callable[..., Any],
    fake: Callable[..., Any],
) -> None:
    """`differentiable` wraps the kernel for autograd and `torch.func`. `fake` only allocates."""
    name = schema.partition("(")[0]
    _LIBRARY.define(schema, tags=(torch.Tag.pt2_compliant_tag,))  # type: ignore[no-untyped-call]
    _LIBRARY.impl(name, kernel, "CompositeExplicitAutograd")  # type: ignore[no-untyped-call]
    _LIBRARY.impl(name, differentiable, "Autograd")  # type: ignore[no-untyped-call]
    _internals.serve_transforms(_LIBRARY, name, differentiable)
    torch.library.register_fake(f"lifmoments::{name}", fake, lib=_LIBRARY)


def has_tangent(x: Tensor) -> bool:
    return unpack_dual(x).tangent is not None  # type: ignore[no-untyped-call]


def without_tangents(operands: Operands) -> Operands:
    """PyTorch has only one level, and compiled code does not tell Python that it is in it."""
    primals = {name: unpack_dual(x, level=0).primal for name, x in operands.present().items()}  # type: ignore[no-untyped-call]
    return operands._replace(**primals)


def by_name(names: Iterable[str], tensors: Iterable[Tensor | None]) -> dict[str, Tensor]:
    """Those that are not None."""
    return {name: x for name, x in zip(names, tensors, strict=True) if x is not None}


def weighted_sum(weights: Mapping[str, Tensor], terms: Mapping[str, Tensor]) -> Tensor | None:
    total = None
    for name, weight in weights.items():
        total = weight * terms[name] if total is None else torch.addcmul(total, weight, terms[name])
    return total


def saved(context: Context) -> tuple[Operands, dict[str, Tensor]]:
    """The operands, and the results that were kept. A checkpoint lets these be read only once."""
    tensors, count = context.saved_tensors, len(Operands._fields)
    return Operands(*tensors[:count]), dict(zip(context.kept, tensors[count:], strict=True))


def needed_inputs(context: Context) -> list[str]:
    _, *needs = context.needs_input_grad  # the first is that of the options
    return [name for name, needed in zip(Operands._fields, needs, strict=True) if needed]


def slopes(
    options: OperatorOptions,
    operands: Operands,
    outputs: Collection[str],
    inputs: Collection[str],
    known: Mapping[str, Tensor],
) -> Slopes:
    """These outputs' derivatives by these inputs: from `known` results, or else from new ones."""
    request = options.request.differentiated(outputs, inputs)
    if not all(request.slope(y, x) in known for x in inputs for y in outputs):
        results = invoke("evaluate", replace(options, request=request), operands)
        known = dict(zip(request.outputs, results, strict=True))
    return {x: {y: known[request.slope(y, x)] for y in outputs} for x in inputs}


def pushed_forward(by_input: Slopes, tangents: Mapping[str, Tensor], output: str) -> Tensor:
    total = weighted_sum(tangents, {x: by_input[x][output] for x in tangents})
    assert total is not None  # forward mode is asked only if an input has a tangent
    return total


class Differentiable(torch.autograd.Function):
    """An operator's derivatives. It is applied to `OperatorOptions`, and the fields of `Operands`.

    `torch.library` offers reverse mode alone, and gives zeros in forward mode, so this class is
    registered with the dispatcher itself. It then serves exported programs too.
    """

    operator: ClassVar[str]
    # How many more axes than mu the noise has.
    noise_axes: ClassVar[int] = 0

    @classmethod
    def register(cls, noise: str, kernel: Body, fake: Body) -> None:
        """Define the operator, whose schema has this name for the noise."""

        def differentiate(options: OperatorOptions, operands: Operands) -> list[Tensor]:
            request, tensors = options.request, operands.present()
            wanted = [x for x in tensors if tensors[x].requires_grad and torch.is_grad_enabled()]
            forward_mode = any(map(has_tangent, tensors.values()))
            if wanted or forward_mode:
                _internals.require(_internals.GRADIENTS)
            elif _internals.GRADIENTS in _internals.DISABLED:
                return kernel(options, operands)
            if wanted and request.order == 0 and not forward_mode:
                options = replace(options, request=request.differentiated(request.values, wanted))
            return list(cls.apply(options, *operands)[: len(request.outputs)])  # type: ignore[no-untyped-call]

        bodies = map(for_dispatcher, (kernel, differentiate, fake))
        define_operator(schema(cls.operator, noise), *bodies)

    @classmethod
    def forward(cls, options: OperatorOptions, *tensors: Tensor) -> tuple[Tensor, ...]:
        with _internals.below_autograd():
            return tuple(invoke(cls.operator, options, Operands(*tensors)))

    @staticmethod
    def setup_context(ctx: Context, inputs: Sequence[Any], output: Sequence[Tensor]) -> None:
        ctx.options, *operands = inputs
        request = ctx.options.request
        results = dict(zip(request.outputs, output, strict=True))
        # Values are not kept, so that callers may change them in place; but a gain is a slope.
        ctx.kept = [name for name in results if name not in request.values or name == "gain"]
        tensors = [*operands, *(results[name] for name in ctx.kept)]
        ctx.save_for_backward(*tensors)
        ctx.save_for_forward(*tensors)
        # An unused output then has the gradient None, which tells it from a second derivative.
        ctx.set_materialize_grads(False)

    @classmethod
    def vmap(
        cls, info: object, in_dims: Sequence[int | None], options: OperatorOptions, *tensors: Tensor
    ) -> tuple[tuple[Tensor, ...], tuple[int, ...]]:
        """The batch axis goes in front of all axes that broadcast."""
        operands = Operands(*tensors)
        present, batch_axes = (
            operands.present(),
            dict(zip(Operands._fields, in_dims[1:], strict=True)),
        )

        def rank(name: str) -> int:
            """Without the batch axis, and without a matrix's second axis."""
            axes = present[name].ndim if batch_axes[name] is None else present[name].ndim - 1
            return axes - cls.noise_axes if name == "noise" else axes

        highest, moved = max(map(rank, present)), {}
        for name, x in present.items():
            if (axis := batch_axes[name]) is not None:
                moved[name] = x.movedim(axis, 0)[:, *[None] * (highest - rank(name))]
        outputs = tuple(invoke(cls.operator, options, operands._replace(**moved)))
        return outputs, (0,) * len(outputs)
