"""The functions on tensors."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TypeAlias, TypedDict, Unpack

import numpy as np
import torch
from torch import Tensor

from lifmoments._intake.arrays import real_array
from lifmoments._intake.axes import check_matrix
from lifmoments._intake.frameworks import plain_values
from lifmoments._intake.neurons import CORRELATED_INPUT, check_neuron
from lifmoments.fastpath.dispatch.arrays import FLOAT32_TABLE
from lifmoments.fastpath.neuron import LIF, PARAMETERS, given_parameters, kernel_parameters
from lifmoments.fastpath.results import Activation, Moments, SpikeStatistics
from lifmoments.torch import _eager, _internals, _propagation  # noqa: F401  (it registers the operators)
from lifmoments.torch._schema import Operands, dispatch, text_of

TableFile: TypeAlias = str | os.PathLike[str] | None
Value: TypeAlias = Tensor | float


class Parameters(TypedDict, total=False):
    """Each replaces the neuron's own. A tensor broadcasts, and may need a gradient."""

    leak: Value | None
    v_threshold: Value | None
    v_reset: Value | None
    t_refractory: Value | None
    tau_synapse: Value | None


for _kind in (Activation, Moments, SpikeStatistics):
    _internals.allow_export_of(_kind)


def result_type(*inputs: object) -> tuple[torch.device, torch.dtype]:
    tensors = [x for x in inputs if isinstance(x, Tensor)] or [torch.empty(())]
    # As in PyTorch's own functions, a tensor without axes yields to one with axes.
    leading = [x for x in tensors if x.ndim and x.is_floating_point()] or tensors
    dtype = leading[0].dtype
    for x in leading[1:]:
        dtype = torch.promote_types(dtype, x.dtype)
    return leading[0].device, dtype if dtype.is_floating_point else torch.get_default_dtype()


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def _as_lists(neuron: LIF) -> tuple[object, ...]:
    return tuple(np.asarray(value).tolist() for value in kernel_parameters(neuron))


def own_parameters(neuron: LIF) -> dict[str, object]:
    """Strict export would take a NumPy array for an input, and lose its values."""
    values = _as_lists(neuron) if torch.compiler.is_exporting() else kernel_parameters(neuron)
    return dict(zip(PARAMETERS, values, strict=False))


def constant(values: object) -> Tensor:
    return torch.asarray(values, dtype=torch.float64, device="cpu", copy=True)


def on_host(name: str, x: object) -> Tensor:
    if isinstance(x, Tensor):
        if x.is_complex():
            raise TypeError(f"{name} must be real numbers, got a complex tensor")
        return x if x.is_meta else x.cpu()
    is_plain = isinstance(x, int | float) or torch.compiler.is_compiling()
    return constant(x if is_plain else real_array(name, x))


def call(
    function: str,
    mu: object,
    noise: object,
    neuron: LIF | None,
    table: TableFile,
    parameters: Mapping[str, object],
    operator: str = "evaluate",
) -> list[Tensor]:
    """The outputs, with the dtype and device of mu and noise or, failing those, the parameters."""
    is_usual = table is None and not parameters and function != "propagation"
    if is_usual and _eager.serves(mu, noise, own := check_neuron(neuron)):
        return _eager.call(function, mu, noise, own)
    _internals.check_mode()
    given = given_parameters(parameters)
    has_tensor = isinstance(mu, Tensor) or isinstance(noise, Tensor)
    device, dtype = result_type(*((mu, noise) if has_tensor else given.values()))
    if not torch.compiler.is_compiling():  # a compiled function has only tensors and numbers
        noise_name = "cov" if function == "propagation" else "sigma"
        given = plain_values(
            CORRELATED_INPUT, {"mu": mu, noise_name: noise, **given}, neuron, Tensor
        )
        mu, noise = given.pop("mu"), given.pop(noise_name)
    neuron = check_neuron(neuron)
    values = own_parameters(neuron) | given
    tensors = {name: on_host(name, value).double() for name, value in values.items()}
    tensors["mu"] = on_host("mu", mu)
    if operator == "propagate" and isinstance(noise, Tensor):
        tensors["noise"] = noise.to(dtype)  # the matrices stay on their device
    else:
        tensors["noise"] = on_host("sigma", noise)
    if device.type == "meta":
        tensors = {name: x.to(device) for name, x in tensors.items()}
    operands = Operands(tau_synapse=tensors.pop("tau_synapse", None), **tensors)
    table = FLOAT32_TABLE if table is None and dtype != torch.float64 else table
    name = None if table is None else str(table)
    outputs = dispatch(operator, text_of(function), name, neuron.filtering, operands)
    if function == "propagation":
        outputs.pop()  # the gain, which only the derivatives need
    return [y.to(dtype).to(device) for y in outputs]


def of_variances(
    mu: Tensor, variances: Tensor, neuron: LIF, table: TableFile, parameters: Mapping[str, object]
) -> Moments[Tensor]:
    return Moments(*call("propagation", mu, variances, neuron, table, parameters))


def of_covariance(
    mu: Tensor, cov: Tensor, neuron: LIF | None, table: TableFile, parameters: Mapping[str, object]
) -> Moments[Tensor]:
    check_matrix("cov", tuple(cov.shape), tuple(mu.shape))
    if cov.is_complex():
        raise TypeError("cov must be real numbers, got a complex tensor")
    return Moments(*call("propagation", mu, cov, neuron, table, parameters, "propagate"))


def activation(
    mu: Value,
    sigma: Value,
    neuron: LIF | None = None,
    *,
    table: TableFile = None,
    **parameters: Unpack[Parameters],
) -> Activation[Tensor]:
    """`lifmoments.activation` for tensors: mu in mV/ms and sigma in mV/√ms by default.

    Any of the neuron's parameters may be given by keyword, as a tensor that broadcasts.

    Examples
    --------
    >>> threshold = torch.tensor(20.0, requires_grad=True)
    >>> activation(1.0, 1.0, v_threshold=threshold).mean.backward()
    >>> threshold.grad
    tensor(-0.0026)
    """
    return Activation(*call("activation", mu, sigma, neuron, table, parameters))


def firing_rate(
    mu: Value,
    sigma: Value,
    neuron: LIF | None = None,
    *,
    table: TableFile = None,
    **parameters: Unpack[Parameters],
) -> Tensor:
    """`lifmoments.firing_rate` for tensors, with the arguments of `activation`."""
    return call("firing_rate", mu, sigma, neuron, table, parameters)[0]


def log_firing_rate(
    mu: Value,
    sigma: Value,
    neuron: LIF | None = None,
    *,
    table: TableFile = None,
    **parameters: Unpack[Parameters],
) -> Tensor:
    """`lifmoments.log_firing_rate` for tensors, with a gradient where the rate underflows."""
    return call("log_firing_rate", mu, sigma, neuron, table, parameters)[0]


def spike_statistics(
    mu: Value,
    sigma: Value,
    neuron: LIF | None = None,
    *,
    table: TableFile = None,
    **parameters: Unpack[Parameters],
) -> SpikeStatistics[Tensor]:
    """`lifmoments.spike_statistics` for tensors, with the arguments of `activation`."""
    return SpikeStatistics(*call("spike_statistics", mu, sigma, neuron, table, parameters))


def propagate(
    mu: Tensor,
    cov: Tensor,
    neuron: LIF | None = None,
    *,
    table: TableFile = None,
    **parameters: Unpack[Parameters],
) -> Moments[Tensor]:
    """`lifmoments.propagate` for tensors of shapes (..., n) and (..., n, n).

    The gradient is exact, and without a synaptic filter it is finite at zero variance too. The
    matrices stay on their device.
    """
    return of_covariance(mu, cov, neuron, table, parameters)
