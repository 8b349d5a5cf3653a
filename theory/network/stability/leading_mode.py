"""The least stable mode: Newton's method proposes one, and a count confirms that none lies beyond.

Where it proposes none, halving the range of growth rates brings the line ever closer to the mode.
"""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Booleans, Complexes, Floats, Integers
from lifmoments._theory.network.stability.characteristic import Characteristic, Samples
from lifmoments._theory.network.stability.counting import Counter

# Modes whose growth rates differ by less than this, in units of the leak, count as equally stable.
TIE = 1e-5
# Newton's method ends at a step below the first share of |z| + leak. Two modes that are closer than
# the second share are the same.
_CONVERGED, SAME = 1e-10, 1e-6
# An estimate from a path comes within this share of its mode.
_ESTIMATED = 1e-2
_NEWTON_STEPS = 25
# Newton's method waits while there are more than this many modes to the right of the line, and the
# range of growth rates is wider than this many leaks.
_FEW, _CLUSTER = 4, 0.05
# For n rows, Newton's method gets _EFFORT / n³ starts on one line, within these two limits.
_FEWEST_STARTS, _MOST_STARTS, _EFFORT = 4, 60, 1e8
# The first line left of the axis lies here, in units of the leak. It is no simple number, as poles
# lie near those.
_FIRST_LINE = -0.83


class Leading(NamedTuple):
    """The least stable mode, and whether complete counts have ruled out a less stable one."""

    mode: complex
    confirmed: bool


def _peaks(values: Floats) -> Integers:
    """Return the indices of the local maxima. A NaN counts as infinite."""
    padded = np.pad(np.nan_to_num(values, nan=np.inf), 1)
    return np.flatnonzero((padded[1:-1] >= padded[:-2]) & (padded[1:-1] >= padded[2:]))


def _scale(characteristic: Characteristic, z: Complexes) -> Floats:
    return np.asarray(np.abs(z) + characteristic.leak)


def converge(counter: Counter, z: Complexes, remove_poles: bool) -> Complexes:
    """Return the modes in the upper half-plane to which Newton's method leads from these starts."""
    characteristic, modes = counter.characteristic, np.empty(0, complex)
    for _ in range(_NEWTON_STEPS):
        z = z.real + 1j * np.abs(z.imag)
        inside = (z.real > characteristic.lowest_growth) & (np.abs(z) < 2 * counter.top)
        z = z[inside]
        # Starts that have met go on as one.
        z = z[np.unique(np.round(z / (SAME * characteristic.leak)), return_index=True)[1]]
        if not len(z):
            break
        step = characteristic.newton_steps(z, remove_poles)
        done = np.abs(step) < _CONVERGED * _scale(characteristic, z)
        modes, z = np.append(modes, (z + step)[done]), (z + step)[~done]
    if len(modes):
        # Steps also vanish at the determinant's poles, and at those that equal neurons cancel.
        with np.errstate(all="ignore"):
            pole_slopes = np.abs(characteristic.pole_factor_slopes(modes))
        on_pole = pole_slopes * SAME * _scale(characteristic, modes)[:, None] > 1
        if remove_poles:
            on_pole &= characteristic.pole_shares < 1
        modes = modes[~on_pole.any(axis=1)]
    return in_upper_half(counter, modes)


def in_upper_half(counter: Counter, z: Complexes) -> Complexes:
    """Mirror each z into the upper half-plane, and drop those above the counted frequencies.

    A nearly real z becomes real.
    """
    is_real = np.abs(z.imag) < SAME * _scale(counter.characteristic, z)
    z = z.real + 1j * np.where(is_real, 0, np.abs(z.imag))
    return np.asarray(z[z.imag < counter.top])


def is_among(z: Complexes, known: Complexes, leak: float, share: float = SAME) -> Booleans:
    """Tell for each z whether it is within this share of |mode| + leak of a known mode."""
    is_near = np.abs(z[:, None] - known) < share * (np.abs(known) + leak)
    return np.asarray(is_near.any(axis=1))


def _affordable_starts(counter: Counter) -> int:
    return int(np.clip(_EFFORT / counter.characteristic.size**3, _FEWEST_STARTS, _MOST_STARTS))


def resonances(counter: Counter, samples: Samples) -> Complexes:
    """Return the path's point on the real axis, and those nearest to the neurons' poles."""
    resonance = np.abs(samples.denominator_slope).max(axis=1)
    peaks = _peaks(resonance)
    sharpest = peaks[np.argsort(-resonance[peaks])][: _affordable_starts(counter)]
    return np.asarray(samples.z[np.append(0, sharpest)])


def modes_near(
    counter: Counter, samples: Samples, beyond: float, known: Complexes | None = None
) -> Complexes:
    """Return the modes to which Newton's method leads from a path's samples.

    If none has a growth rate above `beyond`, it also starts beside the neurons' poles. Starts that
    point to a `known` mode come last.
    """
    with np.errstate(all="ignore"):
        estimates = samples.z - np.nan_to_num(1 / samples.inverse_distance)
    nearest = estimates[_peaks(np.abs(samples.inverse_distance))]
    nearest = nearest[np.argsort(-nearest.real)]
    if known is not None:
        is_known = is_among(nearest, known, counter.characteristic.leak, _ESTIMATED)
        nearest = nearest[np.argsort(is_known, kind="stable")]
    modes = converge(counter, nearest[: _affordable_starts(counter)], remove_poles=False)
    if np.any(modes.real > beyond):
        return modes
    return np.append(modes, converge(counter, resonances(counter, samples), remove_poles=True))


def _rightmost(*modes: complex) -> complex:
    return complex(max(modes, key=lambda z: z.real))


def _closest_frequency(counter: Counter, samples: Samples) -> float:
    """Return the frequency at which a line passes closest to a zero, or to the pole beside one."""
    with np.errstate(all="ignore"):
        pole_slopes = np.abs(counter.characteristic.pole_factor_slopes(samples.z)).max(axis=1)
    return float(
        samples.z[np.nanargmax(np.fmax(pole_slopes, np.abs(samples.inverse_distance)))].imag
    )


def next_line(low: float, high: float, leak: float, lowest: float) -> float:
    """Choose the growth rate that halves a range, or that doubles outwards if the range is open."""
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
        line = best.real + tie if is_candidate else next_line(low, high, leak, lowest)
        count = counter.right_of(line, best if is_candidate else None)
        confirmed &= count.complete
        if count.modes > 0:
            low = line
        elif is_candidate:
            return Leading(best, confirmed)
        else:
            high = line
    return Leading(complex((low + high) / 2, _closest_frequency(counter, count.samples)), confirmed)
