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
from lifmoments._theory.numerics.krylov import Outer, outer_eigenvalues

# The estimate of the unresolved eigenvalues' size is good to a few per cent. Below this it is safe.
_INSIDE = 0.93
# Arnoldi's steps: at first, and where those leave doubt.
_STEPS = (8, 40)
# The most frequencies that are looked at.
_MOST_POINTS = 600
# A neuron that keeps this much of its phase has resonances that samples can miss.
_SHARP = 0.5


class Verdict(Enum):
    STABLE = auto()
    UNSTABLE = auto()
    # Many eigenvalues at frequency 0 have a real part beyond 1.
    PROBABLY_UNSTABLE = auto()
    UNDECIDED = auto()


class _Sample(NamedTuple):
    omega: float
    outer: Outer
    memory: float
    denominator: Complexes
    spacing: float  # a third of the distance between the resonances of any neuron that has some


class _Undecided(Exception):
    """The eigenvalues cannot be followed."""


def _outer(state: Linearisation, z: complex, responses: NeuronResponses | AtGrowth) -> Outer:
    matrix = state.matrix(z, responses)
    for steps in _STEPS:
        if (outer := outer_eigenvalues(matrix, steps)).reach < _INSIDE / 2:
            break
    return outer


class _Follower:
    def __init__(self, state: Linearisation, report: Callable[[int], object]) -> None:
        self._state, self._report, self._taken = state, report, dict[float, _Sample]()
        self._firing = state.mean > 0

    def sample(self, omega: float) -> _Sample:
        if omega not in self._taken:
            found = self._state.responses.at_one(1j * omega)
            if len(self._taken) == _MOST_POINTS or not np.isfinite(found.by_mean).all():
                raise _Undecided
            outer = _outer(self._state, 1j * omega, found)
            if outer.reach > _INSIDE:
                raise _Undecided
            memory, denominator = found.memory.max(), found.denominator[self._firing]
            ringing = (found.memory > _SHARP) & self._firing
            spacing = 2 * self._state.mean.min(where=ringing, initial=np.inf) if omega else np.inf
            self._taken[omega] = _Sample(omega, outer, memory, denominator, spacing)
            self._report(1)
        return self._taken[omega]

    def crossings(self, first: _Sample, last: _Sample) -> int:
        """The eigenvalues that cross beyond 1 between two frequencies; clockwise ones count 1."""
        found = _crossings_if_plain(first, last)
        if found is not None:
            return found
        middle = self.sample((first.omega + last.omega) / 2)
        if middle.omega in (first.omega, last.omega):
            raise _Undecided
        return self.crossings(first, middle) + self.crossings(middle, last)

    def unstable_modes(self) -> int:
        leak = float(np.min(self._state.leak))
        # An octave apart, until the neurons have stopped ringing and the gain has fallen twice.
        scan: list[_Sample] = []
        for omega in leak * SCAN[::2]:
            scan.append(self.sample(omega))
            gains = np.array([sample.outer.radius for sample in scan])
            omegas, memory = np.array([(sample.omega, sample.memory) for sample in scan]).T
            top = top_frequency(omegas, gains, memory)
            if len(scan) > 2 and top <= omega and gains[-3] >= gains[-2] >= gains[-1]:
                break
        if top == np.inf:
            raise _Undecided
        # Where the gain stays below 1, the delays' phases do not matter.
        loud = omegas[gains > _INSIDE].max(initial=0)
        turning = first_frequencies(self._state.loop, np.inf, 2 * loud, _MOST_POINTS)
        path = [self.sample(omega) for omega in np.union1d(turning, omegas[omegas <= top])]
        at_rest = np.angle(1 - path[0].outer.resolved).sum() / np.pi
        return int(round(at_rest) + 2 * sum(map(self.crossings, path[:-1], path[1:])))


def _crossings_if_plain(first: _Sample, last: _Sample) -> int | None:
    """None if too much can have happened in between."""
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
    found = []
    for start, end in ((first, last), (last, first)):
        crossed = 0
        for value in start.outer.resolved[np.abs(start.outer.resolved) > 1]:
            others = np.append(end.outer.resolved, end.outer.unresolved)
            partner = others[np.abs(others - value).argmin()]
            if abs(partner - value) > 0.7 * abs(1 - value):
                return None
            crossed += round((np.angle(1 - partner) - np.angle(1 - value)) / (2 * np.pi))
        found.append(crossed)
    forwards, backwards = found
    return forwards if forwards == -backwards else None


def at_rest(state: Linearisation) -> Verdict | None:
    """What the loop at frequency 0 shows on its own."""
    outer = _outer(state, 0, state.responses.at_rest())
    # An odd number of real eigenvalues beyond 1 makes the determinant negative.
    beyond = np.sum((outer.resolved.imag == 0) & (outer.resolved.real > 1))
    if beyond % 2 and outer.reach < _INSIDE:
        return Verdict.UNSTABLE
    if np.any(outer.unresolved.real > 1) or (beyond and outer.reach >= _INSIDE):
        return Verdict.PROBABLY_UNSTABLE
    return None if outer.radius else Verdict.STABLE  # no loop closes


def screen(state: Linearisation, report: Callable[[int], object]) -> Verdict:
    if verdict := at_rest(state):
        return verdict
    try:
        modes = _Follower(state, report).unstable_modes()
    except _Undecided:
        return Verdict.UNDECIDED
    return Verdict.STABLE if modes == 0 else Verdict.UNSTABLE if modes > 0 else Verdict.UNDECIDED
