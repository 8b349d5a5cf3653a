"""The PyTorch operator `lifmoments::evaluate`, and its derivatives.

It takes CPU tensors: two inputs and the neuron's parameters. Its `function` is a request of
`lifmoments._derivatives`, and its results are float64, or float32 from float32 inputs and the
table for those.
"""

from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

import lifmoments._derivatives as derivatives
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.results import DERIVATIVES
from lifmoments.fastpath.runtime.arrays import FLOAT32_TABLE

LIBRARY = torch.library.Library("lifmoments", "FRAGMENT")  # type: ignore[no-untyped-call]
PARAMETERS = "Tensor leak, Tensor v_threshold, Tensor v_reset, Tensor t_refractory"
Gradients = Sequence[Tensor | None]

_single_neuron = lru_cache(maxsize=64)(LIF)


def as_neuron(parameters: Sequence[Tensor]) -> LIF:
    if any(p.ndim for p in parameters):
        return LIF(*(p.numpy(force=True) for p in parameters))
    return _single_neuron(*(p.item() for p in parameters))


def as_array(x: Tensor) -> Any:
    return (x if x.dtype in (torch.float32, torch.float64) else x.double()).numpy(force=True)


def epsilon(x: Tensor) -> float:
    return torch.finfo(x.dtype if x.is_floating_point() else torch.float64).eps


def has_tangent(x: Tensor) -> bool:
    return unpack_dual(x).tangent is not None  # type: ignore[no-untyped-call]


def invoke(name: str, function: str, table: str | None, *tensors: Tensor) -> list[Tensor]:
    """Call an operator. Its schema has tau_synapse last, where it may be left out."""
    return list(getattr(torch.ops.lifmoments, name)(*tensors[:6], function, table, *tensors[6:]))


class Differentiable(torch.autograd.Function):
    """An operator's derivatives. It is applied to (function, table, *tensors).

    The operator's first results are values, and the others are what their derivatives need.
    `torch.library` offers reverse mode alone, and gives zeros in forward mode, so this class is
    registered with the dispatcher itself. It then serves exported programs too.
    """

    operator: str
    # How many more axes than the first each tensor has.
    extra_axes: tuple[int, ...] = ()

    @classmethod
    def register(
        cls, name: str, inputs: str, kernel: Callable[..., Any], fake: Callable[..., Any]
    ) -> None:
        def reordered(body: Callable[..., Any]) -> Callable[..., Any]:
            return lambda *given: body(
                *given[6:8], *given[:6], *(x for x in given[8:] if x is not None)
            )

        def differentiate(function: str, table: str | None, *tensors: Tensor) -> list[Tensor]:
            count = len(derivatives.outputs(function))
            wanted = [k for k, x in enumerate(tensors) if x.requires_grad]
            one_pass = wanted and torch.is_grad_enabled() and function in DERIVATIVES
            if one_pass and not any(map(has_tangent, tensors)):
                function = derivatives.request(function, wanted)
            return list(cls.apply(function, table, *tensors)[:count])  # type: ignore[no-untyped-call]

        rest = "str function, str? table, Tensor? tau_synapse=None"
        schema = f"{name}({inputs}, {PARAMETERS}, {rest}) -> Tensor[]"
        LIBRARY.define(schema, tags=(torch.Tag.pt2_compliant_tag,))  # type: ignore[no-untyped-call]
        cls.operator = name
        for key, body in (
            ("CompositeExplicitAutograd", kernel),
            ("Autograd", differentiate),
            ("FuncTorchDynamicLayerFrontMode", differentiate),
        ):
            LIBRARY.impl(name, reordered(body), key)  # type: ignore[no-untyped-call]
        torch.library.register_fake(f"lifmoments::{name}", reordered(fake), lib=LIBRARY)

    @classmethod
    def forward(cls, *arguments: Any) -> tuple[Tensor, ...]:
        with torch._C._AutoDispatchBelowAutograd():
            return tuple(invoke(cls.operator, *arguments))

    @staticmethod
    def setup_context(ctx: Any, inputs: Sequence[Any], output: Sequence[Tensor]) -> None:
        ctx.function, ctx.table, *tensors = inputs
        ctx.inputs, ctx.values = len(tensors), len(derivatives.outputs(derivatives.base(inputs[0])))
        # Values are not saved, so that callers may change them in place; but a gain is a slope.
        ctx.values -= derivatives.base(ctx.function) == "response" and ctx.function != "response"
        saved = [*tensors, *output[ctx.values :]]
        ctx.save_for_backward(*saved)
        ctx.save_for_forward(*saved)
        # An unused output then has the gradient None, which tells it from a second derivative.
        ctx.set_materialize_grads(False)

    @classmethod
    def vmap(cls, info: Any, in_dims: Sequence[Any], *arguments: Any) -> tuple[Any, Any]:
        extra = (*cls.extra_axes, *[0] * 7)
        triples = list(zip(arguments[2:], in_dims[2:], extra, strict=False))
        rank = max(x.ndim - (dim is not None) - more for x, dim, more in triples)
        # The batch axis goes in front of all axes that broadcast.
        tensors = [
            x if dim is None else x.movedim(dim, 0)[:, *[None] * (rank + more + 1 - x.ndim)]
            for x, dim, more in triples
        ]
        outputs = tuple(invoke(cls.operator, *arguments[:2], *tensors))
        return outputs, (0,) * len(outputs)


def linearised(
    ctx: Any, saved: Sequence[Tensor], inputs: Sequence[Tensor], wanted: Collection[int]
) -> dict[int, list[Tensor]]:
    """For each wanted input, the values' derivatives: those saved, or else new ones."""
    found = derivatives.slopes(ctx.function, [None] * ctx.values + list(saved[ctx.inputs :]))
    if not found.keys() >= {0, *wanted}:
        asked = derivatives.request(derivatives.base(ctx.function), wanted)
        found = derivatives.slopes(asked, invoke("evaluate", asked, ctx.table, *inputs))
    return found


def weighted_sum(weights: Gradients, terms: Sequence[Tensor]) -> Tensor | None:
    total = None
    for weight, term in zip(weights, terms, strict=False):
        if weight is not None:
            total = weight * term if total is None else torch.addcmul(total, weight, term)
    return total


def wanted_inputs(ctx: Any, grads: Gradients) -> list[int]:
    """The inputs that need a gradient; raises if a derivative has one."""
    count = len(derivatives.outputs(derivatives.base(ctx.function)))
    if any(grad is not None for grad in grads[count:]):
        raise derivatives.second_derivative()
    return [k for k, needed in enumerate(ctx.needs_input_grad[2:]) if needed]


def pushed_forward(
    ctx: Any, inputs: Sequence[Tensor], tangents: Gradients
) -> tuple[list[Any], dict[int, list[Tensor]]]:
    """The values' tangents, and the derivatives that gave them."""
    if ctx.function not in DERIVATIVES:
        raise derivatives.second_derivative()
    given = {k: tangent for k, tangent in enumerate(tangents) if tangent is not None}
    found = linearised(ctx, (), inputs, given)
    rows = zip(*(found[k] for k in given), strict=True)
    return [weighted_sum(list(given.values()), row) for row in rows], found


class Evaluate(Differentiable):
    @staticmethod
    def backward(ctx: Any, *grads: Tensor | None) -> tuple[Tensor | None, ...]:
        saved, wanted = ctx.saved_tensors, wanted_inputs(ctx, grads)  # a checkpoint unpacks once
        found = linearised(ctx, saved, saved[: ctx.inputs], wanted)
        results: list[Tensor | None] = [None] * ctx.inputs
        for k in wanted:
            total = weighted_sum(grads, found[k])
            results[k] = None if total is None else total.sum_to_size(saved[k].shape)
        return None, None, *results

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor | None) -> tuple[Tensor, ...]:
        return tuple(pushed_forward(ctx, ctx.saved_tensors[: ctx.inputs], tangents[2:])[0])


def allocate(function: str, table: str | None, *tensors: Tensor) -> list[Tensor]:
    shape = torch.broadcast_tensors(*tensors)[0].shape  # type: ignore[no-untyped-call]
    narrow = table == FLOAT32_TABLE and tensors[0].dtype == tensors[1].dtype == torch.float32
    dtype = torch.float32 if narrow and derivatives.takes_float32(function) else torch.float64
    return [tensors[0].new_empty(shape, dtype=dtype) for _ in derivatives.outputs(function)]


def compute(function: str, table: str | None, *tensors: Tensor) -> list[Tensor]:
    results = allocate(function, table, *tensors)
    mu, noise, *parameters = tensors
    out, threads = [y.numpy() for y in results], torch.get_num_threads()
    inputs = as_array(mu), as_array(noise), as_neuron(parameters)
    derivatives.fill(function, *inputs, table, out, threads, epsilon(noise))
    return results


Evaluate.register("evaluate", "Tensor mu, Tensor noise", compute, allocate)
