"""The PyTorch operator `lifmoments::evaluate`, which computes a request element by element.

Its results are float64; or float32, from float32 inputs and the table for those.
"""

from functools import lru_cache

import torch
from torch import Tensor

from lifmoments._support.types import Array
from lifmoments._theory.neuron import derivatives
from lifmoments.fastpath.dispatch.arrays import FLOAT32_TABLE
from lifmoments.fastpath.neuron import LIF, PARAMETERS, rebuilt
from lifmoments.torch import _autograd as autograd
from lifmoments.torch import _internals
from lifmoments.torch._schema import Operands, OperatorOptions
from lifmoments.torch._views import view_of

_single_neuron = lru_cache(maxsize=64)(rebuilt)


def neuron_of(options: OperatorOptions, operands: Operands) -> LIF:
    parameters = {name: x for name, x in operands.present().items() if name in PARAMETERS}
    if any(x.ndim for x in parameters.values()):
        arrays = {name: view_of(x) for name, x in parameters.items()}
        return rebuilt(**arrays, filtering=options.filtering)
    numbers = {name: x.item() for name, x in parameters.items()}
    return _single_neuron(**numbers, filtering=options.filtering)


def _as_array(x: Tensor) -> Array:
    return view_of(x if x.dtype in (torch.float32, torch.float64) else x.double())


def allocate(options: OperatorOptions, operands: Operands) -> list[Tensor]:
    shape = torch.broadcast_tensors(*operands.present().values())[0].shape  # type: ignore[no-untyped-call]
    narrow = options.table == FLOAT32_TABLE and options.request.takes_float32
    narrow = narrow and operands.mu.dtype == operands.noise.dtype == torch.float32
    dtype = torch.float32 if narrow else torch.float64
    return [operands.mu.new_empty(shape, dtype=dtype) for _ in options.request.outputs]


def compute(options: OperatorOptions, operands: Operands) -> list[Tensor]:
    results, noise = allocate(options, operands), operands.noise
    derivatives.fill(
        options.request,
        _as_array(operands.mu),
        _as_array(noise),
        neuron_of(options, operands),
        options.table,
        out=[y.numpy() for y in results],
        workers=torch.get_num_threads(),
        epsilon=torch.finfo(noise.dtype if noise.is_floating_point() else torch.float64).eps,
    )
    return results


class Evaluate(autograd.Differentiable):
    operator = "evaluate"

    @staticmethod
    def backward(ctx: autograd.Context, *grads: Tensor | None) -> tuple[Tensor | None, ...]:
        (operands, known), inputs = autograd.saved(ctx), autograd.needed_inputs(ctx)
        weights = autograd.by_name(ctx.options.request.outputs, grads)
        by_input, tensors = (
            autograd.slopes(ctx.options, operands, weights, inputs, known),
            operands.present(),
        )
        gradients = {}
        for name in inputs:
            if (total := autograd.weighted_sum(weights, by_input[name])) is not None:
                gradients[name] = total.sum_to_size(tensors[name].shape)
        return None, *map(gradients.get, Operands._fields)

    @staticmethod
    def jvp(ctx: autograd.Context, _: None, *tangents: Tensor | None) -> tuple[Tensor, ...]:
        given, outputs = autograd.by_name(Operands._fields, tangents), ctx.options.request.outputs
        # Forward mode is off in here, and an outer one would get zeros. The own tangents stay out.
        with _internals.in_forward_mode(True):
            operands = autograd.without_tangents(autograd.saved(ctx)[0])
            by_input = autograd.slopes(ctx.options, operands, outputs, given, known={})
            return tuple(autograd.pushed_forward(by_input, given, name) for name in outputs)


Evaluate.register("noise", compute, allocate)
