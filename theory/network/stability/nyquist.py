"""Stability from the outer eigenvalues of M(i omega) alone, for networks too large to count.

Only an eigenvalue that crosses the real axis beyond 1 can wind the determinant round 0. So it is
enough to follow the few large ones, as long as all others stay well inside the unit circle.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Complexes
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.network.stability.counting import SCAN, first_frequencies, top_frequency
from lifmoments._theory.neuron.responses.interface import AtGrowth, NeuronResponses
from lifmoments._theory.numerics.krylov import OuterEigenvalues, outer_eigenvalues

# The estimate of the unresolved eigenvalues' size is good to a few per cent. Below this it is safe.
_INSIDE = 0.93
# Arnoldi's iteration takes the first number of steps, and the second where the bulk is not then
# well inside the unit circle.
_STEPS = (8, 40)
# At most this many frequencies are sampled.
_MOST_POINTS = 600
# A neuron that keeps this much of its phase has resonances that samples can miss.
_SHARP = 0.5
# Between two samples, an eigenvalue may move by this share of its distance from 1. With a share
# below 1, its step cannot reach 1, so the side on which it passes is plain.
_LONGEST_MOVE = 0.7


class Verdict(Enum):
    STABLE = auto()
    UNSTABLE = auto()
    # Many eigenvalues at frequency 0 have a real part beyond 1.
    PROBABLY_UNSTABLE = auto()
    UNDECIDED = auto()


class _Sample(NamedTuple):
    """The loop's outer eigenvalues at one frequency, and what tells of the neurons' resonances."""

    omega: float
    outer: OuterEigenvalues
    memory: float
    denominator: Complexes
    # This is about a third of the least distance between a ringing neuron's resonances.
    spacing: float


class _Undecided(Exception):
    """The eigenvalues cannot be followed."""


def _loop_eigenvalues(
    state: Linearisation, z: complex, responses: NeuronResponses | AtGrowth
) -> OuterEigenvalues:
    """Return the outer eigenvalues of M(z). A wide bulk gets more steps of the iteration."""
    # A neuron's adaptation is part of its response here, or else it would widen the bulk.
    between, gains = state.loop.between_neurons(z, state.gains(responses))
    loop = between.matrix(z, gains)
    for steps in _STEPS:
        if (outer := outer_eigenvalues(loop, steps)).bulk_radius < _INSIDE / 2:
            break
    return outer


class _EigenvalueLoci:
    """The paths of the loop's outer eigenvalues as the frequency rises, for Nyquist's criterion."""

    def __init__(self, state: Linearisation, report: Callable[[int], object]) -> None:
        self._state, self._report, self._samples = state, report, dict[float, _Sample]()
        self._firing = state.mean > 0

    def sample(self, omega: float) -> _Sample:
        if omega not in self._samples:
            responses = self._state.responses.at_one(1j * omega)
            if len(self._samples) == _MOST_POINTS or not np.isfinite(responses.by_mean).all():
                raise _Undecided
            outer = _loop_eigenvalues(self._state, 1j * omega, responses)
            if outer.bulk_radius > _INSIDE:
                raise _Undecided
            memory, denominator = responses.memory.max(), responses.denominator[self._firing]
            ringing = (responses.memory > _SHARP) & self._firing
            spacing = 2 * self._state.mean.min(where=ringing, initial=np.inf) if omega else np.inf
            self._samples[omega] = _Sample(omega, outer, memory, denominator, spacing)
            self._report(1)
        return self._samples[omega]

    def crossings(self, first: _Sample, last: _Sample) -> int:
        """Count the eigenvalues that cross the real axis beyond 1, between two frequencies.

        A clockwise crossing counts 1, and one in the other direction counts -1.
        """
        count = _crossings_if_plain(first, last)
        if count is not None:
            return count
        middle = self.sample((first.omega + last.omega) / 2)
        if middle.omega in (first.omega, last.omega):
            raise _Undecided
        return self.crossings(first, middle) + self.crossings(middle, last)

    def unstable_modes(self) -> int:
        """Count the modes that grow, or raise `_Undecided`."""
        leak = float(np.min(self._state.leak))
        # The scan rises by octaves, until the neurons have stopped ringing and the gain has fallen
        # twice.
        scan: list[_Sample] = []
        for omega in leak * SCAN[::2]:
            scan.append(self.sample(omega))
            gains = np.array([sample.outer.radius for sample in scan])
            omegas = np.array([sample.omega for sample in scan])
            memory = np.array([sample.memory for sample in scan])
            top = top_frequency(omegas, gains, memory)
            if len(scan) > 2 and top <= omega and gains[-3] >= gains[-2] >= gains[-1]:
                break
        if top == np.inf:
            raise _Undecided
        # Where the gain stays below 1, the delays' phases do not matter.
        last_high_gain = omegas[gains > _INSIDE].max(initial=0)
        turning = first_frequencies(self._state.loop, np.inf, 2 * last_high_gain, _MOST_POINTS)
        path = [self.sample(omega) for omega in np.union1d(turning, omegas[omegas <= top])]
        at_rest = np.angle(1 - path[0].outer.resolved).sum() / np.pi
        return int(round(at_rest) + 2 * sum(map(self.crossings, path[:-1], path[1:])))


def _crossings_if_plain(first: _Sample, last: _Sample) -> int | None:
    """Count the crossings between two samples, or give None if too much can have happened there."""
    gain, memory = max(first.outer.radius, last.outer.radius), max(first.memory, last.memory)
    # A resonance raises a response by at most this factor, and turns the neuron's denominator.
    if gain * (1 + memory) > _INSIDE * (1 - memory):
        with np.errstate(all="ignore"):
            turns = np.abs(np.log(last.denominator / first.denominator))
        spans_a_peak = memory > _SHARP and last.omega - first.omega > min(
            first.spacing, last.spacing
        )
        if spans_a_peak or not turns.max(initial=0) < 1:
            return None
    counts = []
    for start, end in ((first, last), (last, first)):
        crossed = 0
        for value in start.outer.resolved[np.abs(start.outer.resolved) > 1]:
            others = np.append(end.outer.resolved, end.outer.unresolved)
            partner = others[np.abs(others - value).argmin()]
            if abs(partner - value) > _LONGEST_MOVE * abs(1 - value):
                return None
            crossed += round((np.angle(1 - partner) - np.angle(1 - value)) / (2 * np.pi))
        counts.append(crossed)
    forwards, backwards = counts
    return forwards if forwards == -backwards else None


def at_rest(state: Linearisation) -> Verdict | None:
    """Judge by the loop at frequency 0 alone. The result is None if that shows nothing."""
    outer = _loop_eigenvalues(state, 0, state.responses.at_rest())
    # An odd number of real eigenvalues beyond 1 makes the determinant negative.
    beyond = np.sum((outer.resolved.imag == 0) & (outer.resolved.real > 1))
    if beyond % 2 and outer.bulk_radius < _INSIDE:
        return Verdict.UNSTABLE
    if np.any(outer.unresolved.real > 1) or (beyond and outer.bulk_radius >= _INSIDE):
        return Verdict.PROBABLY_UNSTABLE
    if outer.radius == 0:  # No loop closes.
        return Verdict.STABLE
    return None


def screen(state: Linearisation, report: Callable[[int], object]) -> Verdict:
    """Judge the stability by the loop at frequency 0, and then by Nyquist's criterion."""
    if verdict := at_rest(state):
        return verdict
    try:
        modes = _EigenvalueLoci(state, report).unstable_modes()
    except _Undecided:
        return Verdict.UNDECIDED
    if modes < 0:  # No true count is negative.
        return Verdict.UNDECIDED
    return Verdict.UNSTABLE if modes > 0 else Verdict.STABLE
