"""The moment activation for PyTorch, with exact gradients.

The kernels run on the CPU, in float64; results have the inputs' dtype and device.

>>> import torch
>>> from lifmoments.torch import activation
>>> mu = torch.ones(2, requires_grad=True)
>>> activation(mu, 1.0).mean.sum().backward()
>>> mu.grad
tensor([0.0462, 0.0462])

May import: api, fastpath, fastpath.runtime, _support.
"""

import os
from typing import TYPE_CHECKING, Any

from lifmoments._covariance import check_matrix
from lifmoments._support.extras import require
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.results import Activation, Moments
from lifmoments.fastpath.runtime.arrays import check_neuron

if not TYPE_CHECKING:
    require("torch", "torch")

import torch
from torch import Tensor

from lifmoments.torch._operator import evaluate

__all__ = ["MomentActivation", "activation", "firing_rate", "propagate"]

_TableFile = str | os.PathLike[str] | None


def _result_type(*inputs: Any) -> tuple[torch.device, torch.dtype]:
    tensors = [x for x in inputs if isinstance(x, Tensor)] or [torch.empty(())]
    # As in PyTorch's own functions, a tensor without axes yields to one with axes.
    leading = [x for x in tensors if x.ndim and x.is_floating_point()] or tensors
    if any(x.is_complex() for x in tensors):
        raise TypeError("the inputs must be real numbers, got a complex tensor")
    dtype = torch.promote_types(leading[0].dtype, leading[-1].dtype)
    return leading[0].device, dtype if dtype.is_floating_point else torch.get_default_dtype()


def _float64(x: Any) -> Tensor:
    if isinstance(x, Tensor):
        return x.cpu().to(torch.float64)
    return torch.asarray(x, dtype=torch.float64, device="cpu", copy=True)


def _call(
    function: str, mu: Any, noise: Any, neuron: LIF | None, table: _TableFile
) -> list[Tensor]:
    """The outputs, as float64 on the CPU."""
    tensors = [_float64(x) for x in (mu, noise, *check_neuron(neuron).parameters)]
    return list(evaluate(function, None if table is None else str(table), *tensors))


def _like(inputs: tuple[Any, Any], outputs: list[Tensor]) -> list[Tensor]:
    device, dtype = _result_type(*inputs)
    return [y.to(dtype).to(device) for y in outputs]


def activation(
    mu: Tensor | float,
    sigma: Tensor | float,
    neuron: LIF | None = None,
    *,
    table: _TableFile = None,
) -> Activation[Tensor]:
    """`lifmoments.activation` for tensors: mu in mV/ms and sigma in mV/√ms by default."""
    return Activation(*_like((mu, sigma), _call("activation", mu, sigma, neuron, table)))


def firing_rate(
    mu: Tensor | float,
    sigma: Tensor | float,
    neuron: LIF | None = None,
    *,
    table: _TableFile = None,
) -> Tensor:
    """`lifmoments.firing_rate` for tensors."""
    return _like((mu, sigma), _call("firing_rate", mu, sigma, neuron, table))[0]


def propagate(
    mu: Tensor, cov: Tensor, neuron: LIF | None = None, *, table: _TableFile = None
) -> Moments[Tensor]:
    """`lifmoments.propagate` for tensors of shapes (..., n) and (..., n, n).

    The gradient is exact and finite at zero variance too. The matrices stay on their device.
    """
    check_matrix("cov", tuple(cov.shape), tuple(mu.shape))
    mean, variance, gain = _call("response", mu, cov.diagonal(0, -2, -1), neuron, table)
    wide = torch.float32 if cov.device.type == "mps" else torch.float64  # MPS has no float64
    variance, gain = (y.to(wide).to(cov.device) for y in (variance, gain))
    result = gain[..., :, None] * gain[..., None, :] * cov
    result.diagonal(0, -2, -1).copy_(variance)
    return Moments(*_like((mu, cov), [mean, result]))


class MomentActivation(torch.nn.Module):
    """A layer that maps the moments of input currents to those of output spikes.

    It takes (mean, cov) of shapes (..., n) and (..., n, n), or (mean, variances) of one shape, as
    two arguments or as one pair, and returns the same kind of pair.

    Examples
    --------
    >>> mean, variances = MomentActivation()(torch.ones(8, 3), torch.ones(8, 3))
    >>> variances.shape
    torch.Size([8, 3])
    """

    def __init__(self, neuron: LIF | None = None, *, table: _TableFile = None) -> None:
        super().__init__()
        self.neuron, self.table = check_neuron(neuron), table

    def forward(
        self, mean: Tensor | tuple[Tensor, Tensor], cov: Tensor | None = None
    ) -> Moments[Tensor]:
        if not isinstance(mean, Tensor):
            mean, cov = mean
        if cov is None:
            raise TypeError("MomentActivation takes (mean, cov) or (mean, variances)")
        if cov.ndim == mean.ndim + 1:
            return propagate(mean, cov, self.neuron, table=self.table)
        if cov.shape != mean.shape:
            raise ValueError(
                f"for a mean of shape {tuple(mean.shape)}, give variances of that shape or a "
                f"covariance with one more axis, not shape {tuple(cov.shape)}"
            )
        outputs = _call("response", mean, cov, self.neuron, self.table)
        return Moments(*_like((mean, cov), outputs[:2]))

    def extra_repr(self) -> str:
        return repr(self.neuron)
