"""The external input of a run, and the steps that resolve it.

Steps are even, but for short ones around each sharp bend of the input. Their length changes only
slowly, since a sudden change would disturb the boundary layer at threshold.
"""

import math
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.synaptic_density.signals import step_means

# All of these hold at a fineness of 1.
# Within a step, a bend may take an input this share of its size away from a straight line.
_BEND = 0.05
# An input's size is its range, but at least this share of its largest value.
_LEAST_SIZE = 0.5
# A step need not be shorter than this share of the gap between two samples; nor than the second
# share of the time constant of a synapse that the input passes.
_OF_GAP, _OF_TAU = 0.2, 0.1
# The length of a step grows by this share of its distance from a bend.
_GRADING = 0.12
# A run has at least so many steps, since its results are interpolated between four.
_FEWEST_STEPS = 6
# As a share of the longest step: samples are moved this far apart, if they are closer.
_LEAST_GAP = 1e-6


class Stimulus(NamedTuple):
    """The external input. It is linear between its times, which count from 0."""

    times: Floats
    # By time, kind and population. The kinds are the mean, the noise and the outside rates.
    values: Floats
    is_sigma: bool = False  # or else the noise is the variance

    def means(self, ends: Floats) -> Floats:
        """Return the means over the steps between these times, with the noise as a variance."""
        means = step_means(ends, self.times, self.values)
        if self.is_sigma:
            means[:, 1] = step_means(ends, self.times, self.values[:, 1], power=2)
        # Rounding may have left a variance or a rate a little below 0.
        np.maximum(means[:, 1:], 0, out=means[:, 1:])
        return means

    def at(self, times: Floats) -> Floats:
        later = np.clip(self.times.searchsorted(times), 1, len(self.times) - 1)
        back = (self.times[later] - times) / (self.times[later] - self.times[later - 1])
        values = self.values[later]
        return np.asarray(values + back[:, None, None] * (self.values[later - 1] - values))

    def _as_one_step(self, values: Floats) -> Floats:
        means = values[None].copy()
        if self.is_sigma:
            means[:, 1] **= 2
        return means

    def first(self) -> Floats:
        """Return each input's first value, as one step's `means`."""
        return self._as_one_step(self.values[0])

    def highest(self) -> Floats:
        """Return each input's highest value, as one step's `means`."""
        return self._as_one_step(self.values.max(axis=0))

    def spread_out(self, longest_step: float) -> "Stimulus":
        """Widen each jump that is too sudden for steps in floating point.

        A single time gets a second one just after it.
        """
        if len(self.times) == 1:
            doubled = self._replace(times=np.zeros(2), values=np.repeat(self.values, 2, axis=0))
            return doubled.spread_out(longest_step)
        least = _LEAST_GAP * longest_step * np.arange(len(self.times))
        late = np.maximum.accumulate(self.times - least) - (self.times - least)
        return self._replace(times=self.times + late)


def _lengths_at_bends(stimulus: Stimulus, taus: Floats, fineness: float) -> Floats:
    """Return the step that each sample asks for. The input was constant before the first."""
    gaps = np.diff(stimulus.times)
    beside = np.append(gaps[0], gaps[:-1]), gaps
    lengths = np.full(len(stimulus.times), np.inf)
    for values, tau in zip(stimulus.values.swapaxes(0, 1), taus, strict=True):
        size = np.maximum(np.ptp(values, axis=0), _LEAST_SIZE * np.abs(values).max(axis=0))
        bends = np.abs(np.diff(np.diff(values, axis=0) / gaps[:, None], axis=0, prepend=0))
        with np.errstate(divide="ignore", over="ignore"):
            at_kink = _BEND / fineness**2 / (bends / np.where(size > 0, size, 1)).max(axis=1)
        # Many small bends in a row are a curvature.
        wanted = np.minimum(at_kink, np.sqrt(at_kink * np.maximum(*beside)))
        needless = np.maximum(_OF_GAP * np.minimum(*beside), _OF_TAU * tau) / fineness**1.5
        np.minimum(lengths[:-1], np.maximum(wanted, needless), out=lengths[:-1])
    return lengths


def _graded(times: Floats, lengths: Floats, limit: float, grading: float) -> tuple[Floats, Floats]:
    """Return knots, and lengths of steps that are linear between them with at most this slope."""
    # Each sample is limited by those before it, and by those after it.
    rise = grading * times
    after_bends = np.minimum.accumulate(lengths - rise) + rise
    before_bends = np.minimum.accumulate((lengths + rise)[::-1])[::-1] - rise
    lengths = np.minimum(after_bends, before_bends)
    # Between two samples the length rises, stays and falls.
    first, second = lengths[:-1], lengths[1:]
    top = np.maximum(
        np.minimum((first + second + np.diff(rise)) / 2, limit), np.maximum(first, second)
    )
    corners = times[:-1], times[:-1] + (top - first) / grading, times[1:] - (top - second) / grading
    knots = np.maximum.accumulate(np.append(np.column_stack(corners), times[-1]))
    return knots, np.append(np.column_stack([first, top, top]), lengths[-1])


def _exprel(x: Floats) -> Floats:
    return np.asarray(np.divide(np.expm1(x), x, out=np.ones_like(x), where=x != 0))


class Schedule:
    """The steps of one run.

    `taus` has the shortest time constant that each kind of input passes. `first_step` limits the
    steps at the start.
    """

    def __init__(
        self,
        stimulus: Stimulus,
        taus: Floats,
        longest: float,
        fineness: float,
        first_step: float = np.inf,
    ) -> None:
        times, self._grading = stimulus.times, _GRADING / fineness
        self.duration, self.longest = float(times[-1]), longest
        if self.duration > _FEWEST_STEPS * longest:
            self.longest = self.duration / math.ceil(self.duration / longest)
        limit = min(self.longest, self.duration / _FEWEST_STEPS)
        lengths = np.minimum(_lengths_at_bends(stimulus, taus, fineness), limit)
        lengths[0] = min(lengths[0], first_step)
        self._knots, self._lengths = _graded(times, lengths, limit, self._grading)
        # This counts the steps of the wanted length up to each knot.
        growths = np.log(self._lengths[1:] / self._lengths[:-1])
        between = np.diff(self._knots) / (self._lengths[:-1] * _exprel(growths))
        self._counts = np.append(0, np.cumsum(between))
        self._slopes = np.divide(growths, between, out=np.zeros_like(between), where=between > 0)
        # The margin keeps rounding from adding a step.
        self.steps = math.ceil(self._counts[-1] - 1e-3)

    def lead_in(self) -> Floats:
        """Return the ends of steps up to the time 0 that shrink from the longest to the first."""
        count = int(math.log(self.longest / self._lengths[0]) / self._grading)
        lengths = self._lengths[0] * np.exp(self._grading * (np.arange(count) + 0.5))
        return np.append(-np.cumsum(lengths)[::-1], 0.0)

    def ends(self, taken: int, count: int) -> Floats:
        """Return the start and the ends of the next `count` steps, or of all that are left."""
        last = min(taken + count, self.steps)
        wanted = np.arange(taken, last + 1) * (self._counts[-1] / self.steps)
        knot = self._counts[1:-1].searchsorted(wanted)
        beyond = wanted - self._counts[knot]
        ends = self._knots[knot] + self._lengths[knot] * beyond * _exprel(
            self._slopes[knot] * beyond
        )
        if last == self.steps:
            ends[-1] = self.duration
        return np.asarray(ends)
