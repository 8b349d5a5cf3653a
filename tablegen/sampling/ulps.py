"""The error measure, its limits, and the reference values that it needs.

A point is a row (x,) or (mu, sigma, leak, v_threshold, v_reset, t_refractory), which may end in
tau_synapse.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from mpmath import mp

from lifmoments._support.types import Floats
from lifmoments.fastpath.neuron import PARAMETERS
from lifmoments.fastpath.results import DAWSON, Activation, Jacobian, SpikeStatistics
from lifmoments.fastpath.schemes.layout import SHIFT_FACTOR
from lifmoments.reference import moments, recurrences
from lifmoments.reference.precision import Mpf, bits_for, working_bits
from lifmoments.tablegen.criteria import Tolerance

LIMITS = {
    **dict.fromkeys(DAWSON, 1),
    **dict.fromkeys((*Activation._fields, "log_mean"), 4),
    **dict.fromkeys(SpikeStatistics._fields, 8),
    **dict.fromkeys(Jacobian._fields[3:5], 16),
    **dict.fromkeys(Jacobian._fields[5:], 128),
}
MOMENTS = tuple(name for name in LIMITS if name not in DAWSON)
INPUTS = {1: ("x",), 6: ("mu", "sigma", *PARAMETERS[:4]), 7: ("mu", "sigma", *PARAMETERS)}
REFERENCE_DIGITS = 22


def output_names(points: Floats) -> tuple[str, ...]:
    return DAWSON if points.shape[1] == 1 else MOMENTS


def _nearest_and_rest(exact: Mpf) -> tuple[float, float]:
    nearest = float(exact)
    return nearest, float((exact - nearest) / math.ulp(nearest)) if math.isfinite(nearest) else 0.0


def reference_values(points: Floats) -> Floats:
    """For each point and output: the nearest float64, the rest of the exact value in ULPs of that,
    and the output's floor."""
    result = []
    bits = bits_for(REFERENCE_DIGITS)
    for point in points.tolist():
        first, *others = point
        with working_bits(bits):
            if others:
                # Not a `LIF`: the reference must not share a fault of that with the kernels.
                sigma, *parameters = others
                neuron = SimpleNamespace(**dict(zip(PARAMETERS, parameters, strict=False)))
                values = moments.outputs(first, sigma, neuron, REFERENCE_DIGITS)
            else:
                values = dict(zip(DAWSON, recurrences.dawson(mp.mpf(first), bits), strict=True))
        with working_bits(2 * bits):  # V_th L is then exact, and nothing overflows
            inputs = list(map(mp.mpf, point))
            result.append(
                [
                    (*_nearest_and_rest(values[name]), _exact_floor(name, inputs, values))
                    for name in output_names(points)
                ]
            )
    return np.array(result)


def input_scale(inputs: Sequence[Any]) -> Any:
    """D = |mu - V_th L| + sqrt(L) sigma, the natural size of a change in mu."""
    mu, sigma, leak, v_threshold = inputs[:4]
    return abs(mu - v_threshold * leak) + leak**0.5 * sigma


def _floor(name: str, inputs: Sequence[Any], values: Mapping[str, Any]) -> Any:
    """The natural size of an output that crosses zero, where a relative error has no meaning.

    The inputs and values are arrays, or numbers of mpmath.
    """
    floor = 1.0 if name == "log_mean" else 0.0
    if name.startswith(("dstd", "dchi")):
        reach = input_scale(inputs)
        floor = (
            values[name[1:4]]
            / reach
            * (1 if name.endswith("mu") else inputs[2] * inputs[1] / reach)
        )
    if len(inputs) == 7 and name.endswith("_dsigma"):
        # With a filter it gains a multiple of the derivative by mu, with which it can cancel.
        by_mu = name.replace("sigma", "mu")
        size = np.maximum(abs(values[by_mu]), _floor(by_mu, inputs, values))
        floor = floor + SHIFT_FACTOR[0] * inputs[6] ** 0.5 * inputs[2] * size
    return floor


def _exact_floor(name: str, inputs: Sequence[Mpf], values: Mapping[str, Mpf]) -> float:
    try:
        return float(_floor(name, inputs, values))
    except ZeroDivisionError:  # at threshold without noise
        return 0.0


def _ulp(x: Floats) -> Floats:
    return np.asarray(np.spacing(np.minimum(np.abs(x), 2.0**1023)))


@dataclass(frozen=True)
class Measure:
    """The unit of errors: the ULP of float64 ("ulp") or of "float32"; the relative "tolerance" of a
    table, which never asks for more than the limits in ULP do; or a user's atol + "rtol" |f|.
    """

    kind: str = "ulp"
    tolerance: float = 0.0
    atol: float = 0.0
    has_float32_range: bool = False  # The results overflow and underflow as float32 does.
    is_relative: bool = False  # The unit is the value itself.

    @property
    def is_float32(self) -> bool:
        return self.kind == "float32" or self.has_float32_range

    @property
    def relative(self) -> "Measure":
        """The measure of the relative errors that are shown beside this one's."""
        return replace(self, is_relative=True)

    def limit(self, name: str) -> int:
        return LIMITS[name] if self.kind == "ulp" else 1

    def unit(self, name: str, size: Floats, floor: Floats) -> Floats:
        """For a value of this size. A user's own tolerance has its atol in place of the floor."""
        numbers = np.finfo(np.float32 if self.is_float32 else np.float64)
        own = Tolerance(self.tolerance, self.atol) if self.kind == "rtol" else None
        if own and not self.is_relative:
            return np.maximum(own.allowed(size), float(numbers.smallest_subnormal))
        size = np.maximum(size, own.floor if own else np.minimum(floor, 2.0**1023))
        if self.is_relative:
            return np.maximum(size, float(numbers.tiny))
        if self.kind == "float32":
            return np.asarray(np.maximum(_ulp(np.minimum(size, 2.0**127)) * 2.0**29, 2.0**-149))
        return np.maximum(self.tolerance * size, _ulp(size) * (LIMITS[name] / self.limit(name)))


FLOAT64, FLOAT32 = Measure(), Measure("float32")


def _distance(name: str, got: Floats, reference: Sequence[Any], measure: Measure) -> Floats:
    """|got - exact| in units of max(|exact|, floor), for the three parts of a reference value.

    It is infinite for NaN, and unless `got` overflows exactly where the exact value does.
    """
    nearest, rest, floor = reference
    if measure.is_float32:  # whose infinity comes one step after its largest number
        got, nearest = (
            np.clip(np.asarray(x, float), -(2.0**128), 2.0**128) for x in (got, nearest)
        )
    with np.errstate(all="ignore"):
        # Just below a power of two, the exact value has half the ULP of the float nearest to it.
        size = np.abs(np.where(rest * np.sign(nearest) < 0, np.nextafter(nearest, 0), nearest))
        unit = measure.unit(name, size, floor)
        error = np.abs((got - nearest) / unit - rest * (_ulp(nearest) / unit))
    finite = np.isfinite(got) & np.isfinite(nearest)
    return np.where(finite, error, np.where(got == nearest, 0.0, np.inf))


def floor_of(name: str, points: Floats, values: dict[str, Floats]) -> Floats:
    """The floor in float64, which is enough for ordinary inputs."""
    with np.errstate(all="ignore"):
        floor = _floor(name, list(points.T), values)
    return np.where(np.isfinite(floor), floor, 0.0)


def distance(
    name: str, got: Floats, points: Floats, values: dict[str, Floats], measure: Measure = FLOAT64
) -> Floats:
    """The error of `got`, if the float64 `values` are taken as exact."""
    return _distance(name, got, (values[name], 0.0, floor_of(name, points, values)), measure)


def errors(
    points: Floats, got: list[tuple[str, Floats]], reference: Floats, measure: Measure = FLOAT64
) -> dict[str, Floats]:
    """The error of each output; of the worse one, where two functions give the same output."""
    exact = dict(zip(output_names(points), reference.transpose(1, 2, 0), strict=True))
    result: dict[str, Floats] = {}
    for name, computed in got:
        error = _distance(name, computed, exact[name], measure)
        result[name] = np.maximum(result.get(name, 0.0), error)
    return result
