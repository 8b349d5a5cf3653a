"""Values and derivatives as NumPy arrays, for the frameworks' adapters.

An adapter states what it needs as a `Request`, and `fill` computes it. The inputs are named as in
`INPUTS`. `noise` is sigma; but for "propagation" it is the variance, by which there are derivatives
even at zero.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifmoments._support.types import Array, Floats
from lifmoments._support.warnings import ApproximationWarning, silenced, warn
from lifmoments._theory.neuron.by_parameters import by_parameters
from lifmoments._theory.neuron.covariance import cleaned_variances
from lifmoments._theory.neuron.curvature import Curvature, second_derivatives
from lifmoments.fastpath.dispatch import arrays
from lifmoments.fastpath.filtered import activation as exact_filtering
from lifmoments.fastpath.neuron import LIF, PARAMETERS, doubts_of_filter, is_exact
from lifmoments.fastpath.reader import TableLike
from lifmoments.fastpath.results import OUTPUTS, WITH_DERIVATIVES, derivative_name

INPUTS = ("mu", "noise", *PARAMETERS)


# These functions have second derivatives, and only by these inputs.
CURVED, _CURVED_BY = ("firing_rate", "log_firing_rate"), ("mu", "noise")


def higher_derivative() -> NotImplementedError:
    return NotImplementedError(
        "lifmoments has first derivatives only, but for the second ones of firing_rate and "
        "log_firing_rate by mu and sigma"
    )


@dataclass(frozen=True)
class Request:
    """What an adapter asks for. At order 0, that is the values of a function.

    Order 1 adds their derivatives by mu, noise and `parameters`. Order 2 adds the second
    derivatives by mu and noise.
    """

    function: str
    order: int = 0
    parameters: tuple[str, ...] = ()

    @cached_property
    def kernel(self) -> str:
        return WITH_DERIVATIVES[self.function] if self.order else self.function

    @cached_property
    def values(self) -> tuple[str, ...]:
        return OUTPUTS[self.function]

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        """Name all results, with the values first."""
        by_parameter = (derivative_name(y, x) for x in self.parameters for y in self.values)
        second = Curvature._fields if self.order == 2 else ()
        return (*OUTPUTS[self.kernel], *by_parameter, *second)

    @cached_property
    def takes_float32(self) -> bool:
        """Tell whether the float32 table serves. Gains and rarer derivatives need more digits."""
        return self.function != "propagation" and not self.parameters and self.order < 2

    def slope(self, output: str, by: str) -> str:
        """Name an output's derivative by one of `INPUTS`."""
        if by == "noise":
            by = "var" if self.function == "propagation" else "sigma"
        if output not in self.values:
            return "_".join(sorted([output.rpartition("_d")[2], by]))
        if (self.function, output, by) == ("propagation", "mean", "mu"):
            return "gain"
        return derivative_name(output, by)

    def differentiated(self, outputs: Collection[str], by: Collection[str]) -> Request:
        """Return the request that holds the derivatives of these outputs by these inputs."""
        if set(outputs) <= set(self.values):
            return Request(self.function, 1, tuple(name for name in PARAMETERS if name in by))
        is_curved = self.function in CURVED and set(by) <= set(_CURVED_BY)
        if is_curved and set(outputs) <= set(Request(self.function, 1).outputs):
            return Request(self.function, 2)
        raise higher_derivative()


def computed(request: Request, mu: Floats, sigma: Floats, neuron: LIF) -> dict[str, Floats]:
    """Return a request's results by name, for a network's neurons.

    It gives no warnings, as those neurons have given theirs already.
    """
    results = dict(zip(request.outputs, np.empty((len(request.outputs), len(mu))), strict=True))
    with silenced():
        fill(request, mu, sigma, neuron, None, list(results.values()))
    return results


def fill(
    request: Request,
    mu: Array,
    noise: Array,
    neuron: LIF,
    table: TableLike,
    out: Sequence[Array],
    workers: int = 1,
    epsilon: float | None = None,
) -> None:
    """Write a request's results. `epsilon` is that of the variances, if not of their dtype."""
    for message in doubts_of_filter(neuron):  # The parameters may have come by keyword.
        warn(ApproximationWarning, message)
    if table == arrays.FLOAT32_TABLE and not request.takes_float32:
        table = None
    sigma = noise
    if request.function == "propagation":
        variances, _ = cleaned_variances("variance", noise, neuron, epsilon)
        sigma = np.sqrt(variances)
    named = dict(zip(request.outputs, out, strict=True))
    if request.order == 2:
        _fill_with_curvature(request, mu, sigma, neuron, table, named, workers)
    elif request.parameters:
        _fill_with_parameters(request, mu, sigma, neuron, table, named, workers)
    else:
        dtype = out[0].dtype if request.takes_float32 else None
        arrays.evaluate(request.kernel, (mu, sigma), neuron, table, out, workers, dtype)
    clip_overflows(request.outputs, out)


def may_overflow(output: str) -> bool:
    """Tell whether this output is a slope of the passage time, which overflows in silent neurons.

    Such slopes are clipped. That keeps a loss that does not depend on them from turning 0 times
    infinity into NaN.
    """
    return output.startswith("dpassage")


def clip_overflows(names: Sequence[str], results: Sequence[Array]) -> None:
    for name, y in zip(names, results, strict=True):
        if may_overflow(name):
            np.clip(y, np.finfo(y.dtype).min, np.finfo(y.dtype).max, out=y)


def _fill_with_curvature(
    request: Request,
    mu: Array,
    sigma: Array,
    neuron: LIF,
    table: TableLike,
    out: Mapping[str, Array],
    workers: int,
) -> None:
    if is_exact(neuron):
        raise NotImplementedError(
            'there are no second derivatives with filtering="exact", whose table holds values to '
            '1e-4 only. They take white noise, or filtering="shift"'
        )
    mu, sigma = np.asarray(mu, np.float64), np.asarray(sigma, np.float64)
    first = [out[name] for name in OUTPUTS[request.kernel]]
    arrays.evaluate(request.kernel, (mu, sigma), neuron, table, first, workers)
    (log_rate,) = arrays.evaluate("log_firing_rate", (mu, sigma), neuron, table, None, workers)
    curvature = second_derivatives(mu, sigma, neuron, log_rate, request.function == "firing_rate")
    with np.errstate(over="ignore"):
        for name, values in curvature._asdict().items():
            out[name][...] = values


def _fill_with_parameters(
    request: Request,
    mu: Array,
    sigma: Array,
    neuron: LIF,
    table: TableLike,
    out: Mapping[str, Array],
    workers: int,
) -> None:
    mu, sigma = np.asarray(mu, np.float64), np.asarray(sigma, np.float64)
    results = arrays.evaluate(request.kernel, (mu, sigma), neuron, table, None, workers)
    by_name = dict(zip(OUTPUTS[request.kernel], results, strict=True))
    if is_exact(neuron):
        kernel = request.function + exact_filtering.BY_TIMES
        results = arrays.evaluate(kernel, (mu, sigma), neuron, table, None, workers)
        by_name |= zip(exact_filtering.output_names(kernel), results, strict=True)
    # sigma d/dsigma = 2 sigma² d/d(sigma²)
    weight = 2 * sigma**2 if request.function == "propagation" else sigma
    with np.errstate(all="ignore"):
        slopes = {
            y: (
                by_name[request.slope(y, "mu")],
                np.where(sigma > 0, weight * by_name[request.slope(y, "noise")], 0),
            )
            for y in request.values
        }
        by_name |= by_parameters(request.parameters, mu, sigma, neuron, by_name, slopes)
        for name, target in out.items():
            target[...] = by_name[name]
