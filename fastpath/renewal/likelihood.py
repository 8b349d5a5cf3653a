"""The logarithm of the interval density, which keeps its digits far into both tails."""

from typing import Any

import numpy as np

from lifmoments._support.types import Floats, Integers
from lifmoments._support.warnings import AccuracyWarning, warn
from lifmoments._support.workers import map_in_threads
from lifmoments.fastpath.neuron import LIF, refuse_exact
from lifmoments.fastpath.renewal import contours, crossings
from lifmoments.fastpath.renewal.frequencies import DrivenNeurons
from lifmoments.fastpath.renewal.intervals import neuron_indices
from lifmoments.fastpath.renewal.response import warn_of_gaps

# From this b on, a contour's terms would be 1e5 times its result after a burst.
_RARE = 3.5
# Beyond this size of b, float64 no longer tells the slowest mode from the next.
_LARGEST_BOUND = 1e7
# For weaker noise than any that is supported, the kernel gives a b of -2^100 as a stand-in.
_STAND_IN = -(2.0**99)
# After so many of the next mode's lifetimes, the slowest one is alone.
_LIFETIMES = 30.0
# This many times are taken at once. Each has 28 complex terms or more.
_CHUNK = 2048


def _settling_time(b: Floats, width: Floats) -> Floats:
    """Return the time from which the density is one exponential.

    The first term is that to come near threshold. Then modes are max(1, b^(2/3)) apart for b < 0.
    """
    size = np.maximum(np.abs(b), 1)
    approach = 2 * np.arcsinh(np.sqrt(width / (2 * size)))
    waiting = np.where(b < 0, _LIFETIMES / np.cbrt(size * size), _LIFETIMES + 2 * np.log(size))
    return np.asarray(approach + waiting)


def _log_passage_density(b: Floats, width: Floats, t: Floats, indices: Integers) -> Floats:
    """Return the logarithm of the passage time's density, with times in units of 1/L.

    `b` and `width` have a value for each input, and `indices` says which input each time has.
    """
    used, indices = np.unique(indices, return_inverse=True)
    b, width = b[used], width[used]
    is_rare, is_frequent = (
        (b >= _RARE) & (b <= _LARGEST_BOUND),
        (b < _RARE) & (b >= -_LARGEST_BOUND),
    )
    decay, end = np.full(len(b), np.nan), _settling_time(b, width)
    decay[is_frequent] = contours.slowest_decay(b[is_frequent])
    decay[is_rare] = crossings.slowest_decay(b[is_rare])

    passages = contours.Passages(
        b[indices], width[indices], decay[indices], np.minimum(t, end[indices])
    )
    is_free = crossings.is_free(passages.b, passages.width, passages.t)
    result = np.where(is_free, crossings.log_free(passages.b, passages.width, passages.t), np.nan)
    chosen = is_frequent[indices] & ~is_free
    frequent = passages.chosen(chosen)
    result[chosen] = contours.log_density(
        frequent, crossings.speed(frequent.b, frequent.width, frequent.t)
    )
    for k in np.unique(indices[is_rare[indices] & ~is_free]):
        chosen = (indices == k) & ~is_free
        result[chosen] = crossings.log_density(b[k], width[k], passages.t[chosen], end[k])
    result -= np.where(t > passages.t, passages.decay * (t - passages.t), 0)

    # Around the peak of a very regular neuron, the roundings of b, w and t alone matter.
    free_distance = np.abs(crossings.distance(passages.b, passages.width, passages.t))
    rounding = (
        1e-15
        * (free_distance + 1)
        * np.maximum(-passages.b, 0)
        * np.sqrt(passages.t)
        * (1 + passages.t)
    )
    return np.where(rounding > 1e-7 * np.maximum(np.abs(result), 1), np.nan, result)


def log_interval_density(
    mu: Floats, sigma: Floats, t: Floats, neuron: LIF, workers: int = 1
) -> Any:
    refuse_exact(neuron, "log_interval_density")
    inputs = mu, sigma, t
    driven = DrivenNeurons.at(mu, sigma, neuron, workers)
    with np.errstate(over="ignore"):
        scaled = (t - neuron.t_refractory) * neuron.leak
    scaled, b, sigmas, leak = np.broadcast_arrays(scaled, driven.upper, sigma, neuron.leak)
    result = np.where(np.isnan(scaled) | np.isnan(b), np.nan, -np.inf)
    is_computed = (scaled > 0) & (scaled < np.inf) & ~np.isnan(b)
    if np.any(is_computed & (sigmas == 0)):
        warn(
            AccuracyWarning,
            "without noise, all intervals are 1 / rate. The logarithm of that delta peak is given "
            "as -inf everywhere",
        )
    is_computed &= sigmas > 0
    times, indices = scaled[is_computed], neuron_indices(driven, result.shape)[is_computed]
    uppers = np.where(driven.upper <= _STAND_IN, np.nan, driven.upper).ravel()
    widths = driven.width.ravel()

    def chunk(some: Integers) -> Floats:
        with np.errstate(all="ignore"):  # Points beyond the range are reported below.
            return _log_passage_density(uppers, widths, times[some], indices[some])

    order = np.lexsort((times, indices))  # Points that are alike take the same steps.
    chunks = np.array_split(order, max(workers, 1 + len(order) // _CHUNK))
    times[order] = np.concatenate(map_in_threads(chunk, chunks, workers))
    result[is_computed] = times + np.log(leak[is_computed])
    warn_of_gaps("the logarithm of the interval density", result, inputs)
    return result[()]
