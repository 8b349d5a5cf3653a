"""A short way for plain tensors in eager mode, where the operator would cost more than the kernel.

It serves values and first derivatives by mu and sigma. For anything more, its backward pass goes on
with the operator.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from lifmoments._theory.neuron.derivatives import Request, clip_overflows
from lifmoments.fastpath.dispatch import arrays
from lifmoments.fastpath.neuron import LIF, PARAMETERS, is_exact, kernel_parameters
from lifmoments.fastpath.results import WITH_DERIVATIVES
from lifmoments.torch import _autograd as autograd
from lifmoments.torch import _internals
from lifmoments.torch._schema import Operands, OperatorOptions
from lifmoments.torch._views import view_of

_PLAIN = (Tensor, torch.nn.Parameter)
_INPUTS = ("mu", "noise")
_DTYPES = {torch.float32: np.float32, torch.float64: np.float64}
_REQUESTS = {name: (Request(name), Request(name, 1)) for name in WITH_DERIVATIVES}


def _is_plain(x: Any, dtype: torch.dtype) -> bool:
    is_dense = type(x) in _PLAIN and x.layout is torch.strided and not x.is_nested
    return is_dense and x.is_cpu and x.dtype is dtype


def serves(mu: Any, sigma: Any, neuron: LIF) -> bool:
    if not _internals.is_plain_eager() or type(mu) not in _PLAIN or mu.dtype not in _DTYPES:
        return False
    # The operator gives the warnings about a synapse.
    has_synapse = len(kernel_parameters(neuron)) == len(PARAMETERS)
    if has_synapse and (neuron.filtering is None or is_exact(neuron)):
        return False
    return _is_plain(mu, mu.dtype) and (type(sigma) in (float, int) or _is_plain(sigma, mu.dtype))


def _compute(request: Request, mu: Tensor, sigma: Tensor | float, neuron: LIF) -> list[Tensor]:
    inputs = view_of(mu), view_of(sigma) if isinstance(sigma, Tensor) else sigma
    workers, dtype = torch.get_num_threads(), _DTYPES[mu.dtype]
    computed = arrays.evaluate(request.kernel, inputs, neuron, None, None, workers, dtype)
    results = list(map(np.asarray, computed))
    if request.function == "spike_statistics":
        clip_overflows(request.outputs, results)
    return list(map(torch.from_numpy, results))


def _by_the_operator(
    ctx: autograd.Context, mu: Tensor, sigma: Any, outputs: Any
) -> autograd.Slopes:
    """Slopes that can be differentiated in their turn."""
    numbers = dict(zip(PARAMETERS, kernel_parameters(ctx.neuron), strict=False))
    if sigma is None:
        numbers["noise"] = ctx.sigma
    tensors = {
        name: torch.tensor(x, dtype=torch.float64, device="cpu") for name, x in numbers.items()
    }
    operands = Operands(
        mu, tensors.pop("noise", sigma), tau_synapse=tensors.pop("tau_synapse", None), **tensors
    )
    table = arrays.FLOAT32_TABLE if mu.dtype is torch.float32 else None
    options = OperatorOptions(Request(ctx.request.function), table, ctx.neuron.filtering)
    return autograd.slopes(options, operands, outputs, _INPUTS, known={})


class _Eager(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: autograd.Context, mu: Tensor, sigma: Any, request: Request, neuron: LIF
    ) -> tuple[Tensor, ...]:
        results, count = _compute(request, mu, sigma, neuron), len(request.values)
        is_tensor = isinstance(sigma, Tensor)
        ctx.request, ctx.neuron, ctx.sigma = request, neuron, None if is_tensor else sigma
        ctx.save_for_backward(mu, sigma if is_tensor else None, *results[count:])
        ctx.set_materialize_grads(False)
        return tuple(results[:count])

    @staticmethod
    def backward(ctx: autograd.Context, *grads: Tensor | None) -> tuple[Tensor | None, ...]:
        mu, sigma, *kept = ctx.saved_tensors
        request = ctx.request
        weights = autograd.by_name(request.values, grads)
        if torch.is_grad_enabled():
            slopes = _by_the_operator(ctx, mu, sigma, weights)
        else:
            known = dict(zip(request.outputs[len(request.values) :], kept, strict=True))
            slopes = {x: {y: known[request.slope(y, x)] for y in weights} for x in _INPUTS}
        # Autograd itself sums a gradient over the axes along which its input was broadcast.
        by_mu, by_sigma = (
            autograd.weighted_sum(weights, slopes[x]) if needed else None
            for x, needed in zip(_INPUTS, ctx.needs_input_grad, strict=False)
        )
        return by_mu, by_sigma, None, None


def call(function: str, mu: Any, sigma: Any, neuron: LIF) -> list[Tensor]:
    values, with_slopes = _REQUESTS[function]
    if torch.is_grad_enabled() and (mu.requires_grad or getattr(sigma, "requires_grad", False)):
        return list(_Eager.apply(mu, sigma, with_slopes, neuron))  # type: ignore[no-untyped-call]
    return _compute(values, mu, sigma, neuron)
