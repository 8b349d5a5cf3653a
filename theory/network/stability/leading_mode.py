"""The least stable mode: Newton's method proposes one, and a count confirms that none lies beyond.

Where it proposes none, halving the range of growth rates brings the line ever closer to the mode.
"""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Booleans, Complexes, Floats, Integers
from lifmoments._theory.network.stability.characteristic import Characteristic, Samples
from lifmoments._theory.network.stability.counting import Counter

# In units of the leak: modes whose growth rates differ by less count as equally stable.
TIE = 1e-5
# As shares of |z| + leak: the last step of Newton's method, and how close two modes are the same.
_CONVERGED, SAME = 1e-10, 1e-6
# And how close an estimate from a path comes to its mode.
_ESTIMATED = 1e-2
_NEWTON_STEPS = 25
# Newton's method waits while more modes than these lie in a range of more leaks than this.
_FEW, _CLUSTER = 4, 0.05
# The starts on one line: at least and at most so many, and between those this many over n³.
_FEWEST_STARTS, _MOST_STARTS, _EFFORT = 4, 60, 1e8
# The first line left of the axis, in units of the leak. No simple number: poles lie near those.
_FIRST_LINE = -0.83


class Leading(NamedTuple):
    mode: complex
    confirmed: bool


def _peaks(values: Floats) -> Integers:
    padded = np.pad(np.nan_to_num(values, nan=np.inf), 1)
    return np.flatnonzero((padded[1:-1] >= padded[:-2]) & (padded[1:-1] >= padded[2:]))


def _scale(characteristic: Characteristic, z: Complexes) -> Floats:
    return np.asarray(np.abs(z) + characteristic.leak)


def converge(counter: Counter, z: Complexes, cleared: bool) -> Complexes:
    """The modes in the upper half-plane to which Newton's method leads from these starts."""
    characteristic, found = counter.characteristic, np.empty(0, complex)
    for _ in range(_NEWTON_STEPS):
        z = z.real + 1j * np.abs(z.imag)
        inside = (z.real > characteristic.lowest_growth) & (np.abs(z) < 2 * counter.top)
        z = z[inside]
        # Starts that have met go on as one.
        z = z[np.unique(np.round(z / (SAME * characteristic.leak)), return_index=True)[1]]
        if not len(z):
            break
        step = characteristic.newton_steps(z, cleared)
        done = np.abs(step) < _CONVERGED * _scale(characteristic, z)
        found, z = np.append(found, (z + step)[done]), (z + step)[~done]
    if len(found):
        # Steps also vanish at the determinant's poles, and at those that equal neurons cancel.
        with np.errstate(all="ignore"):
            own = np.abs(characteristic.clearing_slopes(found))
        on_pole = own * SAME * _scale(characteristic, found)[:, None] > 1
        found = found[~(on_pole & ((characteristic.pole_shares < 1) | (not cleared))).any(axis=1)]
    return in_upper_half(counter, found)


def in_upper_half(counter: Counter, z: Complexes) -> Complexes:
    """Each z or its conjugate, as far up as modes are counted. A nearly real z becomes real."""
    is_real = np.abs(z.imag) < SAME * _scale(counter.characteristic, z)
    z = z.real + 1j * np.where(is_real, 0, np.abs(z.imag))
    return np.asarray(z[z.imag < counter.top])


def is_among(z: Complexes, known: Complexes, leak: float, share: float = SAME) -> Booleans:
    is_near = np.abs(z[:, None] - known) < share * (np.abs(known) + leak)
    return np.asarray(is_near.any(axis=1))


def _affordable_starts(counter: Counter) -> int:
    return int(np.clip(_EFFORT / counter.characteristic.size**3, _FEWEST_STARTS, _MOST_STARTS))


def resonances(counter: Counter, samples: Samples) -> Complexes:
    """The path's point on the real axis, and those where it comes nearest to a neuron's pole."""
    resonance = np.abs(samples.denominator_slope).max(axis=1)
    peaks = _peaks(resonance)
    sharpest = peaks[np.argsort(-resonance[peaks])][: _affordable_starts(counter)]
    return np.asarray(samples.z[np.append(0, sharpest)])


def modes_near(
    counter: Counter, samples: Samples, beyond: float, known: Complexes | None = None
) -> Complexes:
    """Modes that a path's samples point to. If none is `beyond`, also those beside neurons' poles.

    Estimates of those that are `known` come last.
    """
    with np.errstate(all="ignore"):
        estimates = samples.z - np.nan_to_num(1 / samples.nearness)
    nearest = estimates[_peaks(np.abs(samples.nearness))]
    nearest = nearest[np.argsort(-nearest.real)]
    if known is not None:
        is_known = is_among(nearest, known, counter.characteristic.leak, _ESTIMATED)
        nearest = nearest[np.argsort(is_known, kind="stable")]
    found = converge(counter, nearest[: _affordable_starts(counter)], cleared=False)
    if np.any(found.real > beyond):
        return found
    return np.append(found, converge(counter, resonances(counter, samples), cleared=True))


def _rightmost(*modes: complex) -> complex:
    return complex(max(modes, key=lambda z: z.real))


def _sharpest(counter: Counter, samples: Samples) -> float:
    """The frequency at which a line passes closest to a zero, or to the pole beside one."""
    with np.errstate(all="ignore"):
        own = np.abs(counter.characteristic.clearing_slopes(samples.z)).max(axis=1)
    return float(samples.z[np.nanargmax(np.fmax(own, np.abs(samples.nearness)))].imag)


def between(low: float, high: float, leak: float, lowest: float) -> float:
    """A line that halves the range, or doubles its distance from the axis if it has no end."""
    if low == -np.inf:
        return max(2 * high + _FIRST_LINE * leak, lowest)
    return 2 * low + leak if high == np.inf else (low + high) / 2


def leading_mode(counter: Counter) -> Leading:
    leak, lowest = counter.characteristic.leak, counter.characteristic.lowest_growth
    count, best, tie = counter.unstable, complex(-np.inf), TIE * leak
    first = 0.0
    if counter.reaches_top and not count.complete:  # a mode may lie on the axis itself
        first, count = tie, counter.right_of(tie)
    confirmed = count.complete and counter.reaches_top
    # There are modes right of `low`, if it is finite, and none right of `high`.
    low, high = (first, np.inf) if count.modes > 0 else (-np.inf, first)
    while high - low > tie:
        # Among many modes, those near the line are hardly the last ones.
        is_crowded = count.modes > _FEW and high - low > _CLUSTER * leak
        if not is_crowded:
            proposed = modes_near(counter, count.samples, beyond=max(low, best.real))
            best = _rightmost(best, *proposed[proposed.real < high + tie])
        is_candidate = best.real > low and not is_crowded
        if is_candidate and best.real + 2 * tie >= high:
            return Leading(best, confirmed)
        if high <= lowest:
            return Leading(complex(-np.inf), confirmed)
        line = best.real + tie if is_candidate else between(low, high, leak, lowest)
        count = counter.right_of(line, best if is_candidate else None)
        confirmed &= count.complete
        if count.modes > 0:
            low = line
        elif is_candidate:
            return Leading(best, confirmed)
        else:
            high = line
    return Leading(complex((low + high) / 2, _sharpest(counter, count.samples)), confirmed)
