"""One neuron in time: the density of its intervals, and its Fano factor in a finite window."""

from typing import Any

import numpy as np

from lifmoments._support.types import Complexes, Floats
from lifmoments._support.warnings import AccuracyWarning, warn
from lifmoments._support.workers import map_in_threads
from lifmoments.fastpath.dispatch import arrays
from lifmoments.fastpath.neuron import LIF, refuse_exact
from lifmoments.fastpath.renewal import laplace
from lifmoments.fastpath.renewal.frequencies import DrivenNeurons
from lifmoments.fastpath.renewal.response import warn_of_gaps

# Times beyond this many membrane time constants, or below its inverse, count as limits.
_LONGEST = 1e50
# A resonance has died down once it has decayed by the factor exp(-_DIED_DOWN).
_DIED_DOWN = 25
# The group delay comes from a difference quotient, whose step in growth is this share of omega.
_DIFFERENCE = 1e-3


def neuron_indices(driven: DrivenNeurons, shape: tuple[int, ...]) -> Any:
    """Return, for each element of a result, the flat index of its neuron and input in `driven`."""
    return np.broadcast_to(np.arange(driven.mean.size).reshape(driven.mean.shape), shape)


def interval_density(mu: Floats, sigma: Floats, t: Floats, neuron: LIF, workers: int = 1) -> Any:
    refuse_exact(neuron, "interval_density")
    inputs = mu, sigma, t
    driven = DrivenNeurons.at(mu, sigma, neuron, workers)
    passage, mean, sigmas = np.broadcast_arrays(t - neuron.t_refractory, driven.mean, sigma)
    result = np.where(np.isnan(passage) | np.isnan(mean), np.nan, 0.0)
    scaled = passage * neuron.leak
    is_computed = (scaled > 1 / _LONGEST) & (scaled < _LONGEST) & (mean > 0)
    if np.any(is_computed & (sigmas == 0)):
        warn(
            AccuracyWarning,
            "without noise, all intervals are 1 / rate. The density is a delta peak, and else 0",
        )
    is_computed &= sigmas > 0
    # The times of one neuron and one octave share the values of the transform.
    times, indices = passage[is_computed], neuron_indices(driven, result.shape)[is_computed]
    _, octaves = np.frexp(times)
    order = np.lexsort((octaves, indices))
    groups = np.split(
        order, 1 + np.flatnonzero(np.diff([indices[order], octaves[order]]).any(axis=0))
    )

    def density(group: Any) -> Floats:
        single = driven.chosen(np.unravel_index(indices[group[0]], driven.mean.shape))
        return laplace.invert(
            lambda growth, omega: single.transform(growth, omega).passage,
            times[group],
            2.0 ** int(octaves[group[0]]),
            lambda _, size: 3e-12 * size + 1e-12 * single.mean,
        )

    if len(times):
        times[order] = np.concatenate(map_in_threads(density, groups, workers))
        result[is_computed] = np.maximum(times, 0.0)
    warn_of_gaps("the interval density", result, inputs)
    return result[()]


def _resonance_bandwidth(single: DrivenNeurons, window: float) -> float:
    """Return a frequency above the first resonance, or 0 if that dies down within the window.

    A series that stopped short of it would seem to have converged.
    """
    omega = 30 / window * 2 ** np.arange(0, 24, 0.5)
    with np.errstate(all="ignore"):
        passage = single.transform(np.outer([0, _DIFFERENCE], omega), omega).passage
        loss, loss_beside = -np.log(np.abs(passage))
        group_delay = (loss_beside - loss) / (_DIFFERENCE * omega) + single.t_refractory
        rings = (
            (omega * group_delay > np.pi)
            & (loss * window < _DIED_DOWN * group_delay)
            & (loss < _DIED_DOWN)
        )
    return float(4 * omega[rings][0]) if rings.any() else 0.0


def _direct_fano(single: DrivenNeurons, window: float) -> float:
    """Compute the Fano factor by inverting a Laplace transform. It is NaN if rounding swamps it.

    The count's variance over the rate has the transform ((1 + F) / (1 - F) - 2 rate / z) / z².
    Its term in F^k sets in after k refractory periods, and can do so as sharply as a corner. The
    one nearest to the window's end is inverted apart, from where it sets in.
    """
    rate, t_refractory = float(single.mean), float(single.t_refractory)
    k = round(window / t_refractory) if 0 < 1e-6 * window < t_refractory else 0
    rounding = 1e-14 * (1 + rate * window) * window

    def smooth(growth: float, omega: Floats) -> Complexes:
        z, (passage, survival) = growth + 1j * omega, single.transform(growth, omega)
        nearest = (passage * np.exp(-z * t_refractory)) ** k if k else 0
        return np.asarray((2 / z * (1 / survival - rate) - 1 - 2 * nearest) / z**2)

    def corner(growth: float, omega: Floats) -> Complexes:
        return np.asarray(
            2 * single.transform(growth, omega).passage ** k / (growth + 1j * omega) ** 2
        )

    def inverse(transform: Any, time: float, bandwidth: float = 0.0) -> float:
        def tolerance(value: Floats, _: float) -> Any:
            return 1e-9 * np.abs(value) + rounding

        return float(laplace.invert(transform, np.array([time]), time, tolerance, bandwidth)[0])

    total = inverse(smooth, window, _resonance_bandwidth(single, window))
    if k and window > k * t_refractory:
        total += inverse(corner, window - k * t_refractory)
    return total / window if rounding < 1e-7 * total else np.nan


def _fano(single: DrivenNeurons, window: float, limit: float) -> float:
    """Compute the Fano factor in one window. `limit` is that in an endless one.

    Once every transient has died, it is the limit plus a constant over the window. So a long window
    is extrapolated from shorter ones, as soon as two of them agree on that constant.
    """
    shorter = float(max(200 / single.leak, 2000 / single.mean))
    while shorter < window:
        early, late = (t * (_direct_fano(single, t) - limit) for t in (0.618 * shorter, shorter))
        if not abs(late - early) > 1e-8 * (limit * window + late):
            # Either inversion gives NaN beyond its range, and the comparison then fails too.
            return np.nan if np.isnan(early) else limit + late / window
        shorter *= 4
    return _direct_fano(single, window)


def fano_factor(mu: Floats, sigma: Floats, window: Floats, neuron: LIF, workers: int = 1) -> Any:
    refuse_exact(neuron, "fano_factor")
    inputs = mu, sigma, window
    driven = DrivenNeurons.at(mu, sigma, neuron, workers)
    limit, *_ = arrays.evaluate("spike_statistics", (mu, sigma), neuron, workers=workers)
    window, mean, limit, sigmas = np.broadcast_arrays(window, driven.mean, limit, sigma)
    with np.errstate(all="ignore"):
        count, scaled = mean * window, window * neuron.leak
        # The count is the same for all neurons, or one more, if they are regular or refractory.
        fraction = count % 1
        cases = {
            "endless": (scaled > _LONGEST, limit),
            "short": ((window <= neuron.t_refractory) | (scaled < 1 / _LONGEST), 1 - count),
            "silent": (mean == 0, np.where((sigmas == 0) | (limit < 1 + 1e-9), 1.0, np.nan)),
            "regular": (sigmas == 0, fraction * (1 - fraction) / count),
        }
    conditions, values = zip(*cases.values(), strict=True)
    result = np.select(conditions, values, np.nan)
    is_computed = ~np.any(conditions, axis=0) & ~np.isnan(count)
    indices = neuron_indices(driven, result.shape)[is_computed]
    tasks = list(zip(indices, window[is_computed], limit[is_computed], strict=True))

    def fano(task: Any) -> float:
        index, its_window, its_limit = task
        with np.errstate(all="ignore"):  # Points beyond the range are reported below.
            single = driven.chosen(np.unravel_index(index, driven.mean.shape))
            return _fano(single, its_window, its_limit)

    result[is_computed] = map_in_threads(fano, tasks, workers)
    result[np.isnan(window)] = np.nan
    warn_of_gaps("the Fano factor", result, inputs)
    return result[()]
