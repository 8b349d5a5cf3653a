"""The logarithm of the interval density, which keeps its digits far into both tails."""

from typing import Any

import numpy as np

from lifmoments._support.types import Floats, Integers
from lifmoments._support.warnings import AccuracyWarning, warn
from lifmoments._support.workers import map_in_threads
from lifmoments.fastpath.neuron import LIF, refuse_exact
from lifmoments.fastpath.renewal import contours, crossings
from lifmoments.fastpath.renewal.frequencies import DrivenNeurons
from lifmoments.fastpath.renewal.intervals import owners_of
from lifmoments.fastpath.renewal.response import warn_of_gaps

# From this b on, a contour's terms would be 1e5 times its result after a burst.
_RARE = 3.5
# Beyond this size of b, float64 no longer tells the slowest mode from the next.
_LARGEST_BOUND = 1e7
# For weaker noise than any that is supported, the kernel gives a b of -2^100 as a stand-in.
_STAND_IN = -(2.0**99)
# After so many of the next mode's lifetimes, the slowest one is alone.
_LIFETIMES = 30.0
# Times at once. Each has 28 complex terms or more.
_CHUNK = 2048


def _settled(b: Floats, width: Floats) -> Floats:
    """The time from which the density is one exponential.

    The first term is that to come near threshold. Then modes are max(1, b^(2/3)) apart for b < 0.
    """
    size = np.maximum(np.abs(b), 1)
    approach = 2 * np.arcsinh(np.sqrt(width / (2 * size)))
    waiting = np.where(b < 0, _LIFETIMES / np.cbrt(size * size), _LIFETIMES + 2 * np.log(size))
    return np.asarray(approach + waiting)


def _of_passages(b: Floats, width: Floats, t: Floats, owners: Integers) -> Floats:
    """In units of 1/L. `b` and `width` are listed by input, and `owners` has each time's input."""
    used, owners = np.unique(owners, return_inverse=True)
    b, width = b[used], width[used]
    is_rare, is_often = (b >= _RARE) & (b <= _LARGEST_BOUND), (b < _RARE) & (b >= -_LARGEST_BOUND)
    decay, end = np.full(len(b), np.nan), _settled(b, width)
    decay[is_often] = contours.slowest_decay(b[is_often])
    decay[is_rare] = crossings.slowest_decay(b[is_rare])

    at = contours.Passages(b[owners], width[owners], decay[owners], np.minimum(t, end[owners]))
    is_free = crossings.is_free(at.b, at.width, at.t)
    result = np.where(is_free, crossings.log_free(at.b, at.width, at.t), np.nan)
    own = at.chosen(chosen := is_often[owners] & ~is_free)
    result[chosen] = contours.log_density(own, crossings.speed(own.b, own.width, own.t))
    for k in np.unique(owners[is_rare[owners] & ~is_free]):
        chosen = (owners == k) & ~is_free
        result[chosen] = crossings.log_density(b[k], width[k], at.t[chosen], end[k])
    result -= np.where(t > at.t, at.decay * (t - at.t), 0)

    # Around the peak of a very regular neuron, the roundings of b, w and t alone matter.
    free_distance = np.abs(crossings.distance(at.b, at.width, at.t))
    blur = 1e-15 * (free_distance + 1) * np.maximum(-at.b, 0) * np.sqrt(at.t) * (1 + at.t)
    return np.where(blur > 1e-7 * np.maximum(np.abs(result), 1), np.nan, result)


def log_interval_density(
    mu: Floats, sigma: Floats, t: Floats, neuron: LIF, workers: int = 1
) -> Any:
    refuse_exact(neuron, "log_interval_density")
    inputs = mu, sigma, t
    driven = DrivenNeurons.at(mu, sigma, neuron, workers)
    with np.errstate(over="ignore"):
        scaled = (t - neuron.t_refractory) * neuron.leak
    scaled, b, noise, leak = np.broadcast_arrays(scaled, driven.upper, sigma, neuron.leak)
    result = np.where(np.isnan(scaled) | np.isnan(b), np.nan, -np.inf)
    live = (scaled > 0) & (scaled < np.inf) & ~np.isnan(b)
    if np.any(live & (noise == 0)):
        warn(
            AccuracyWarning,
            "without noise, all intervals are 1 / rate. The logarithm of that delta peak is given "
            "as -inf everywhere",
        )
    live &= noise > 0
    times, owners = scaled[live], owners_of(driven, result.shape)[live]
    uppers = np.where(driven.upper <= _STAND_IN, np.nan, driven.upper).ravel()
    widths = driven.width.ravel()

    def chunk(some: Integers) -> Floats:
        with np.errstate(all="ignore"):  # beyond the range, which is reported below
            return _of_passages(uppers, widths, times[some], owners[some])

    order = np.lexsort((times, owners))  # alike points take alike steps
    chunks = np.array_split(order, max(workers, 1 + len(order) // _CHUNK))
    times[order] = np.concatenate(map_in_threads(chunk, chunks, workers))
    result[live] = times + np.log(leak[live])
    warn_of_gaps("the logarithm of the interval density", result, inputs)
    return result[()]
