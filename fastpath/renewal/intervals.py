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


def owners_of(driven: DrivenNeurons, shape: tuple[int, ...]) -> Any:
    """For each element of a result, the flat position of its neuron and input."""
    return np.broadcast_to(np.arange(driven.mean.size).reshape(driven.mean.shape), shape)


def interval_density(mu: Floats, sigma: Floats, t: Floats, neuron: LIF, workers: int = 1) -> Any:
    refuse_exact(neuron, "interval_density")
    inputs = mu, sigma, t
    driven = DrivenNeurons.at(mu, sigma, neuron, workers)
    passage, mean, noise = np.broadcast_arrays(t - neuron.t_refractory, driven.mean, sigma)
    result = np.where(np.isnan(passage) | np.isnan(mean), np.nan, 0.0)
    scaled = passage * neuron.leak
    live = (scaled > 1 / _LONGEST) & (scaled < _LONGEST) & (mean > 0)
    if np.any(live & (noise == 0)):
        warn(
            AccuracyWarning,
            "without noise, all intervals are 1 / rate. The density is a delta peak, and else 0",
        )
    live &= noise > 0
    # The times of one neuron and one octave share the values of the transform.
    times, owners = passage[live], owners_of(driven, result.shape)[live]
    octaves = np.frexp(times)[1]
    order = np.lexsort((octaves, owners))
    groups = np.split(
        order, 1 + np.flatnonzero(np.diff([owners[order], octaves[order]]).any(axis=0))
    )

    def density(group: Any) -> Floats:
        one = driven.chosen(np.unravel_index(owners[group[0]], driven.mean.shape))
        return laplace.invert(
            lambda growth, omega: one.transform(growth, omega).passage,
            times[group],
            2.0 ** int(octaves[group[0]]),
            lambda _, size: 3e-12 * size + 1e-12 * one.mean,
        )

    if len(times):
        times[order] = np.concatenate(map_in_threads(density, groups, workers))
        result[live] = np.maximum(times, 0.0)
    warn_of_gaps("the interval density", result, inputs)
    return result[()]


def _ringing(one: DrivenNeurons, window: float) -> float:
    """A frequency above the first resonance, if that has not died down within the window.

    A series that stopped short of it would seem to have converged.
    """
    omega = 30 / window * 2 ** np.arange(0, 24, 0.5)
    with np.errstate(all="ignore"):
        loss, more = -np.log(np.abs(one.transform(np.outer([0, 1e-3], omega), omega).passage))
        cycle = (more - loss) / (1e-3 * omega) + one.t_refractory  # the group delay
        rings = (omega * cycle > np.pi) & (loss * window < 25 * cycle) & (loss < 25)
    return float(4 * omega[rings][0]) if rings.any() else 0.0


def _direct_fano(one: DrivenNeurons, window: float) -> float:
    """The count's variance over the rate has the transform ((1 + F) / (1 - F) - 2 rate / z) / z².

    Its term in F^k sets in after k refractory periods, and can do so as sharply as a corner. The
    one nearest to the window's end is inverted apart, from where it sets in.
    """
    rate, dead = float(one.mean), float(one.t_refractory)
    k = round(window / dead) if 0 < 1e-6 * window < dead else 0
    noise = 1e-14 * (1 + rate * window) * window

    def smooth(growth: float, omega: Floats) -> Complexes:
        z, (passage, survival) = growth + 1j * omega, one.transform(growth, omega)
        nearest = (passage * np.exp(-z * dead)) ** k if k else 0
        return np.asarray((2 / z * (1 / survival - rate) - 1 - 2 * nearest) / z**2)

    def corner(growth: float, omega: Floats) -> Complexes:
        return np.asarray(
            2 * one.transform(growth, omega).passage ** k / (growth + 1j * omega) ** 2
        )

    def inverse(transform: Any, time: float, bandwidth: float = 0.0) -> float:
        def tolerance(value: Floats, _: float) -> Any:
            return 1e-9 * np.abs(value) + noise

        return float(laplace.invert(transform, np.array([time]), time, tolerance, bandwidth)[0])

    total = inverse(smooth, window, _ringing(one, window))
    if k and window > k * dead:
        total += inverse(corner, window - k * dead)
    return total / window if noise < 1e-7 * total else np.nan


def _fano(one: DrivenNeurons, window: float, limit: float) -> float:
    """Once every transient has died, it is the limit plus a constant over the window."""
    shorter = float(max(200 / one.leak, 2000 / one.mean))
    while shorter < window:
        early, late = (t * (_direct_fano(one, t) - limit) for t in (0.618 * shorter, shorter))
        if not abs(late - early) > 1e-8 * (limit * window + late):
            # Either inversion gives NaN beyond its range, and the comparison then fails too.
            return np.nan if np.isnan(early) else limit + late / window
        shorter *= 4
    return _direct_fano(one, window)


def fano_factor(mu: Floats, sigma: Floats, window: Floats, neuron: LIF, workers: int = 1) -> Any:
    refuse_exact(neuron, "fano_factor")
    inputs = mu, sigma, window
    driven = DrivenNeurons.at(mu, sigma, neuron, workers)
    limit = arrays.evaluate("spike_statistics", (mu, sigma), neuron, workers=workers)[0]
    window, mean, limit, noise = np.broadcast_arrays(window, driven.mean, limit, sigma)
    with np.errstate(all="ignore"):
        count, scaled = mean * window, window * neuron.leak
        # The count is the same for all neurons, or one more, if they are regular or refractory.
        fraction = count % 1
        cases = {
            "endless": (scaled > _LONGEST, limit),
            "short": ((window <= neuron.t_refractory) | (scaled < 1 / _LONGEST), 1 - count),
            "silent": (mean == 0, np.where((noise == 0) | (limit < 1 + 1e-9), 1.0, np.nan)),
            "regular": (noise == 0, fraction * (1 - fraction) / count),
        }
    conditions, values = zip(*cases.values(), strict=True)
    result = np.select(conditions, values, np.nan)
    live = ~np.any(conditions, axis=0) & ~np.isnan(count)
    tasks = list(zip(owners_of(driven, result.shape)[live], window[live], limit[live], strict=True))

    def fano(task: Any) -> float:
        with np.errstate(all="ignore"):  # beyond the range, which is reported below
            return _fano(driven.chosen(np.unravel_index(task[0], driven.mean.shape)), *task[1:])

    result[live] = map_in_threads(fano, tasks, workers)
    result[np.isnan(window)] = np.nan
    warn_of_gaps("the Fano factor", result, inputs)
    return result[()]
