"""Count the modes to the right of a vertical line, by the argument principle.

The phase of det(1 - M) along a closed path gives its zeros less its poles. The poles are the
neurons' own, and the phases of their denominators count those. By symmetry, the upper half of the
path is enough.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Booleans, Complexes, Floats
from lifmoments._theory.network.inputs.loop import Loop
from lifmoments._theory.network.stability.characteristic import Characteristic, Samples
from lifmoments._theory.numerics.pencils import wrapped

# The gain is scanned at these frequencies, in units of the leak. They are half an octave apart.
SCAN = 2.0 ** np.arange(-2, 22.1, 0.5)
# A neuron can resonate, in peaks too narrow for the scan, while it keeps this much of its phase.
_RINGING = 0.05
# Modes that decay are counted up to this many leaks in angular frequency, and up to this many turns
# of the shortest delay. Beyond lies an endless chain that only the diffusion approximation has.
_BAND, _DELAY_TURNS = 100, 0.75
# A path has at most this many points, and for n rows at most the second number over n².
_MOST_POINTS, _EFFORT = 100_000, 2e9
# No part of a path is halved below this share of |z| + leak.
_FINEST = 1e-10
# Towards a known zero beside the path, its first points close in by this factor.
_GRADING = 2.8
# A part of a path is short enough if it keeps within all of the following limits.
# The change of log det differs from its prediction by less than this.
_MOST_MISMATCH = 0.3
# The slope of log det changes by less than this number divided by the part's length.
_MOST_SLOPE_CHANGE = 6
# The part is less than this many times as long as the distance from an end to the nearest zero.
_MOST_DISTANCES = 2
# A denominator's logarithm changes by less than these: by its slope at either end, and in fact.
_MOST_PREDICTED_TURN, _MOST_TURN = 1.5, 1.2


class Count(NamedTuple):
    """The number of modes to the right of a line, and the samples of the path that gave it."""

    modes: int
    samples: Samples
    complete: bool  # It tells whether the path could be sampled finely enough.


def top_frequency(omega: Floats, gains: Floats, memory: Floats) -> float:
    """Estimate from a scan the frequency above which the gain stays below 1, or give infinity.

    Between two frequencies, the gain is taken to rise by no more than it differs from its
    neighbours.
    """
    changes = np.abs(np.diff(gains, prepend=gains[0], append=gains[-1]))
    may_reach_one = ~(gains + np.maximum(changes[:-1], changes[1:]) < 1)
    if may_reach_one[-1]:
        return np.inf
    return float(2 * omega[may_reach_one | (memory > _RINGING)].max(initial=omega[0]))


def first_frequencies(loop: Loop, leak: float, top: float, most: int) -> Floats:
    """Lay out the first frequencies of a path, from 0 to `top` or until there are `most`.

    Between two of them, no delay that is still sharp turns the phase by more than 2 radians.
    """
    omega = [0.0]
    while omega[-1] < top and len(omega) < most:
        step = max(omega[-1], leak) / 2
        if delay := loop.longest_sharp_delay(omega[-1]):
            step = min(step, 2 / delay)
        omega.append(min(omega[-1] + step, top))
    return np.array(omega)


def _phase_changes(samples: Samples) -> tuple[Floats, Booleans]:
    """Return the change of the determinant's phase on each part of a path, and which are too long.

    The slopes at its ends predict the change, and the values correct that. This holds if they
    nearly agree, no zero is within half the length of an end, and no neuron's denominator turns.
    """
    step = np.diff(samples.z)

    def at_either_end(values: Floats) -> Floats:
        return np.asarray(np.maximum(values[:-1], values[1:]) * np.abs(step))

    predicted = step * (samples.slope[:-1] + samples.slope[1:]) / 2
    mismatch = wrapped(np.diff(samples.log_det) - predicted)
    is_smooth = (np.abs(mismatch) < _MOST_MISMATCH) & (
        np.abs(step * np.diff(samples.slope)) < _MOST_SLOPE_CHANGE
    )
    is_smooth &= at_either_end(np.abs(samples.inverse_distance)) < _MOST_DISTANCES
    is_smooth &= at_either_end(np.abs(samples.denominator_slope).max(axis=1)) < _MOST_PREDICTED_TURN
    is_smooth &= np.abs(wrapped(np.diff(samples.log_denominator, axis=0))).max(axis=1) < _MOST_TURN
    return (predicted + mismatch).imag, ~is_smooth


def _resolved(
    sample: Callable[[Complexes], Samples], z: Complexes, leak: float, most: int
) -> tuple[Samples, bool]:
    """Halve the parts of the path through z until none is too long for its change of phase.

    Return the samples, and whether that succeeded with at most `most` of them.
    """
    samples = sample(z)
    while True:
        with np.errstate(invalid="ignore"):
            _, too_coarse = _phase_changes(samples)
        z = samples.z
        halved = too_coarse & (np.abs(np.diff(z)) > _FINEST * (np.abs(z[1:]) + leak))
        if not halved.any() or len(z) + halved.sum() > most:
            return samples, not too_coarse.any()
        places = 1 + np.flatnonzero(halved)
        pairs = zip(samples, sample((z[places - 1] + z[places]) / 2), strict=True)
        samples = Samples(*(np.insert(old, places, new, axis=0) for old, new in pairs))


class Counter:
    """It counts the modes to the right of the imaginary axis, or of any other vertical line."""

    def __init__(self, characteristic: Characteristic) -> None:
        self.characteristic = characteristic
        self._most = int(min(_MOST_POINTS, _EFFORT / characteristic.size**2))
        leak, loop = characteristic.leak, characteristic.loop
        memory = characteristic.neurons.at(1j * leak * SCAN).memory.max(axis=1)
        top = top_frequency(leak * SCAN, characteristic.gains(leak * SCAN), memory)
        band = max(_BAND * leak, _DELAY_TURNS * 2 * np.pi / loop.shortest_delay)
        # Where the gain stays high, the path stops short and leaves room to halve its parts.
        self._omega = first_frequencies(
            loop, leak, max(band, min(top, leak * SCAN[-1])), self._most // 8
        )
        self.top, self.reaches_top = float(self._omega[-1]), self._omega[-1] >= top

    def _along(self, z: Complexes) -> tuple[Samples, float, bool]:
        """Return a path's samples, the change of phase along it, and whether it was resolved."""
        characteristic = self.characteristic
        samples, complete = _resolved(characteristic.sample, z, characteristic.leak, self._most)
        with np.errstate(invalid="ignore"):
            changes, _ = _phase_changes(samples)
            return samples, float(np.nansum(changes)), complete

    @cached_property
    def _phase_at_top(self) -> float:
        """This is the determinant's phase at the top frequency, summed over its factors.

        From there on, each factor 1 - eigenvalue stays in the right half-plane.
        """
        (matrix,) = self.characteristic.loop_matrices(np.array([1j * self.top]))
        return float(np.angle(1 - np.linalg.eigvals(np.nan_to_num(matrix))).sum())

    @cached_property
    def unstable(self) -> Count:
        samples, phase, complete = self._along(1j * self._omega)
        modes = round((self._phase_at_top - phase) / np.pi)
        return Count(modes, samples, bool(complete and self.reaches_top))

    def right_of(self, growth: float, zero: complex | None = None) -> Count:
        """Count the modes whose growth rate is above this one.

        The path goes up that line, and across to the axis. If a `zero` is known to lie near the
        line, the first points close in on it.
        """
        omega = self._omega
        if zero is not None:
            distance = abs(growth - zero.real)
            count = int(np.log(self.characteristic.leak / distance) / np.log(_GRADING))
            offsets = distance * _GRADING ** np.arange(max(count, 0))
            graded = zero.imag + np.concatenate([[0], offsets, -offsets])
            omega = np.union1d(omega, graded[(graded > 0) & (graded < self.top)])
        samples, phase, complete = self._along(np.append(growth + 1j * omega, 1j * self.top))
        modes = (self._phase_at_top - phase) / np.pi
        if growth < 0:
            modes += float(self.characteristic.pole_shares @ self._poles(samples, growth))
        return Count(round(np.nan_to_num(modes)), samples, complete)

    def _poles(self, samples: Samples, growth: float) -> Floats:
        """Count each neuron's poles between the line and the axis."""
        logarithms = samples.log_denominator
        phase = wrapped(np.diff(logarithms, axis=0)).imag.sum(axis=0)
        winding = np.round((logarithms[-1].imag - phase) / np.pi)
        return np.asarray(winding + self.characteristic.neurons.hidden_poles(growth))
