"""The error measure, its limits, and the reference values that it needs.

A point is a row (x,) or (mu, sigma, leak, v_threshold, v_reset, t_refractory), which may end in
tau_synapse.
"""

import math
from dataclasses import dataclass

import numpy as np
from mpmath import mp

from lifmoments.fastpath.neuron import LIF, PARAMETERS, Floats
from lifmoments.fastpath.results import DAWSON, Activation, Jacobian, SpikeStatistics
from lifmoments.fastpath.schemes.layout import SHIFT_FACTOR
from lifmoments.reference import moments, series
from lifmoments.reference.precision import Mpf, bits_for, working_bits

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
    """For each point and output: the nearest float64, and the rest of the exact value in ULPs."""
    result = []
    bits = bits_for(REFERENCE_DIGITS)
    for first, *others in points.tolist():
        with working_bits(bits):
            if others:
                values = moments.outputs(first, others[0], LIF(*others[1:]), REFERENCE_DIGITS)
                exact = [values[name] for name in MOMENTS]
            else:
                exact = list(series.dawson(mp.mpf(first), bits))
            result.append([_nearest_and_rest(value) for value in exact])
    return np.array(result)


def input_scale(points: Floats) -> Floats:
    """D = |mu - V_th L| + sqrt(L) sigma, the natural size of a change in mu."""
    mu, sigma, leak, v_threshold = points.T[:4]
    return np.asarray(np.abs(mu - v_threshold * leak) + np.sqrt(leak) * sigma)


def _floor(name: str, points: Floats, values: dict[str, Floats]) -> Floats | float:
    """The natural size of an output that crosses zero, where a relative error has no meaning."""
    if not name.startswith(("dstd", "dchi")):
        return 1.0 if name == "log_mean" else 0.0
    _, sigma, leak = points.T[:3]
    reach = input_scale(points)
    floor = values[name[1:4]] / reach * (1 if name.endswith("mu") else leak * sigma / reach)
    return np.where(np.isfinite(floor), floor, 0.0)


def _floor_with_filter(name: str, points: Floats, values: dict[str, Floats]) -> Floats | float:
    """A derivative by sigma gains a multiple of that by mu, with which it can cancel."""
    floor = _floor(name, points, values)
    if points.shape[1] < 7 or not name.endswith("_dsigma"):
        return floor
    by_mu = name.replace("sigma", "mu")
    size = np.maximum(np.abs(values[by_mu]), _floor(by_mu, points, values))
    return np.asarray(floor + SHIFT_FACTOR[0] * np.sqrt(points[:, 6]) * points[:, 2] * size)


def _ulp(x: Floats) -> Floats:
    return np.asarray(np.spacing(np.minimum(np.abs(x), 2.0**1023)))


@dataclass(frozen=True)
class Measure:
    """The unit of errors: the ULP of float64 ("ulp") or of "float32", or a relative "tolerance".

    A tolerance never asks for more than the limits in ULP do.
    """

    kind: str = "ulp"
    tolerance: float = 0.0

    def limit(self, name: str) -> int:
        return LIMITS[name] if self.kind == "ulp" else 1

    def unit(self, name: str, size: Floats) -> Floats:
        if self.kind == "float32":
            return np.asarray(np.maximum(_ulp(np.minimum(size, 2.0**127)) * 2.0**29, 2.0**-149))
        return np.maximum(self.tolerance * size, _ulp(size) * (LIMITS[name] / self.limit(name)))


FLOAT64, FLOAT32 = Measure(), Measure("float32")


def distance(
    name: str,
    got: Floats,
    points: Floats,
    values: dict[str, Floats],
    rest: Floats | float = 0.0,
    measure: Measure = FLOAT64,
) -> Floats:
    """|got - exact| in units of max(|exact|, floor), where exact is values[name] plus `rest` ULPs.

    It is infinite for NaN, and unless `got` overflows exactly where the exact value does.
    """
    nearest = values[name]
    if measure.kind == "float32":  # whose infinity comes one step after its largest number
        got, nearest = (
            np.clip(np.asarray(x, float), -(2.0**128), 2.0**128) for x in (got, nearest)
        )
    with np.errstate(all="ignore"):
        size = np.maximum(np.abs(nearest), _floor_with_filter(name, points, values))
        unit = measure.unit(name, size)
        error = np.abs((got - nearest) / unit - rest * (_ulp(nearest) / unit))
    finite = np.isfinite(got) & np.isfinite(nearest)
    return np.where(finite, error, np.where(got == nearest, 0.0, np.inf))


def errors(
    points: Floats, got: list[tuple[str, Floats]], reference: Floats, measure: Measure = FLOAT64
) -> dict[str, Floats]:
    """The error of each output; of the worse one, where two functions give the same output."""
    names = output_names(points)
    values, rests = (dict(zip(names, reference[..., k].T, strict=True)) for k in range(2))
    result: dict[str, Floats] = {}
    for name, computed in got:
        error = distance(name, computed, points, values, rests[name], measure)
        result[name] = np.maximum(result.get(name, 0.0), error)
    return result
