"""The few least stable modes, with the patterns of rates that they have.

Newton's method gathers modes, until a count confirms that a line has no others to its right.
"""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Complexes
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.network.stability import beside_poles
from lifmoments._theory.network.stability import leading_mode as _modes
from lifmoments._theory.network.stability.characteristic import Characteristic
from lifmoments._theory.network.stability.counting import Count, Counter
from lifmoments._theory.numerics.matrices import dense

# With its rows scaled to 1, a matrix is singular once for each singular value below this.
_SINGULAR = 1e-6
# The step of the difference that gives dM/dz, as a share of |z| + leak.
_DIFFERENCE = 1e-6
# It is at most this share of the distance to a pole, which leaves a relative error of its square.
_OF_DISTANCE = 1e-3
# In units of the leak: a line that is to confirm a mode lies at most this far left of it.
_MARGIN = 0.01
# Lines that may be counted, for each mode that is asked for and in addition.
_LINES_EACH, _LINES = 10, 60


class Patterns(NamedTuple):
    """The fields of the public `Modes`, which explains them."""

    growth: Complexes
    right: Complexes
    left: Complexes
    loop: Complexes

    @classmethod
    def none(cls, size: int) -> "Patterns":
        return cls(*(np.empty((0, *[size] * axes), complex) for axes in (0, 1, 1, 2)))


def _loop_at(state: Linearisation, z: complex) -> Complexes:
    return dense(state.matrix(z, state.responses.at_one(z)))


def _with_patterns(state: Linearisation, characteristic: Characteristic, z: complex) -> Patterns:
    """All modes of this growth rate. If z is a pole of the responses, there may be none."""
    scale = abs(z) + characteristic.leak
    steps = beside_poles.steps_to_poles(state.responses, np.array([z]), characteristic.leak)
    to_pole, same = np.abs(steps[0, characteristic.rows]).min(), _modes.SAME * scale
    if to_pole < same:
        shares = np.zeros(state.size)
        shares[characteristic.rows] = characteristic.pole_shares
        modes = beside_poles.modes_beside(state, z, shares, within=same)
        fields = (np.array(field, complex) for field in zip(*modes, strict=True))
        return Patterns._make(fields) if modes else Patterns.none(state.size)
    matrix, step = _loop_at(state, z), 1j * min(_DIFFERENCE * scale, _OF_DISTANCE * to_pole)
    slope = (_loop_at(state, z + step) - _loop_at(state, z - step)) / (2 * step)
    # Beside a neuron's own mode, its row is huge.
    scales = 1 + np.abs(matrix).max(axis=1)
    system = (np.eye(state.size) - matrix) / scales[:, None]
    columns, values, rows = np.linalg.svd(system if z.imag else system.real)
    count = max(1, int(np.sum(values < _SINGULAR)))
    right, left = rows[-count:].conj(), columns[:, -count:].conj().T / scales
    right = right / np.take_along_axis(right, np.abs(right).argmax(axis=1)[:, None], axis=1)
    left = -np.linalg.pinv(left @ slope @ right.T) @ left
    return Patterns(np.full(count, z), right, left, np.broadcast_to(matrix, (count, *matrix.shape)))


class _Search:
    def __init__(self, state: Linearisation, counter: Counter) -> None:
        self._state, self._counter, self._leak = state, counter, counter.characteristic.leak
        self._tie = _modes.TIE * self._leak
        # The patterns take in neurons that lie on no loop.
        self.lowest = max(
            counter.characteristic.lowest_growth,
            state.responses.lowest_growth,
            state.loop.lowest_growth_of_filters,
        )
        self._patterns: dict[complex, Patterns] = {}
        self._known = np.empty(0, complex)  # sorted, from the least stable on
        self._counts: dict[float, Count] = {}

    def add(self, found: Complexes) -> None:
        for z in found[found.real > self.lowest]:
            is_new = not _modes.is_among(np.array([z]), self._known, self._leak)[0]
            if is_new and len(self._of(z).growth):
                self._known = np.append(self._known, z)
        self._known = self._known[np.argsort(-self._known.real, kind="stable")]

    def add_beside_poles(self, starts: Complexes) -> None:
        """Add the modes that Newton's method cannot tell from the poles near these starts."""
        characteristic = self._counter.characteristic
        poles = beside_poles.nearest_poles(characteristic.neurons, starts, self._leak)
        self.add(_modes.in_upper_half(self._counter, poles))

    def _of(self, z: complex) -> Patterns:
        if z not in self._patterns:
            self._patterns[z] = _with_patterns(
                self._state, self._counter.characteristic, complex(z)
            )
        return self._patterns[z]

    def right_of(self, line: float) -> list[Patterns]:
        return [self._of(z) for z in self._known[self._known.real > line]]

    def _misses_some(self, line: float) -> bool:
        found = sum(len(x.growth) * (2 if x.growth[0].imag else 1) for x in self.right_of(line))
        return found != self._counts[line].modes

    def _left_of_enough(self, wanted: int) -> float:
        """A line just beyond so many of the known modes; -inf if there are fewer."""
        for z in self._known:
            if (wanted := wanted - len(self._of(z).growth)) <= 0:
                others = self._known.real[self._known.real < z.real - 2 * self._tie]
                gap = z.real - others.max(initial=-np.inf)
                return float(max(z.real - min(gap / 2, _MARGIN * self._leak), self.lowest))
        return -np.inf

    def run(self, wanted: int, start: float) -> tuple[float, bool]:
        """The line right of which all modes are known, and whether that is beyond doubt.

        No mode lies to the right of `start`.
        """
        for _ in range(_LINES + _LINES_EACH * wanted):
            low = max(filter(self._misses_some, self._counts), default=-np.inf)
            high = min([start, *(line for line in self._counts if line > low)])
            if high <= self.lowest or sum(len(x.growth) for x in self.right_of(high)) >= wanted:
                return high, high == start or self._counts[high].complete
            if high - low < self._tie:
                break
            line = self._left_of_enough(wanted)
            if not low < line < high:
                line = _modes.between(
                    low, min(high, 0) if low == -np.inf else high, self._leak, self.lowest
                )
            beside = self._known[np.abs(self._known.real - line) < 2 * _MARGIN * self._leak]
            count = self._counter.right_of(line, complex(beside[0]) if len(beside) else None)
            self._counts[line] = count
            if self._misses_some(line):
                self.add(_modes.modes_near(self._counter, count.samples, np.inf, self._known))
            if self._misses_some(line):
                self.add_beside_poles(_modes.resonances(self._counter, count.samples))
        return high, False


class Found(NamedTuple):
    modes: Patterns
    confirmed: bool
    lowest: float  # no mode was sought to the left of this


def least_stable(state: Linearisation, counter: Counter, leading: complex, wanted: int) -> Found:
    search, found, confirmed = _Search(state, counter), [Patterns.none(state.size)], True
    if leading.real > search.lowest:
        search.add(_modes.converge(counter, np.array([leading]), cleared=True))
        search.add_beside_poles(np.array([leading]))
        margin = 2 * _modes.TIE * counter.characteristic.leak
        line, confirmed = search.run(wanted, leading.real + margin)
        found += search.right_of(line)
    listed = [[x for group in field for x in group][:wanted] for field in zip(*found, strict=True)]
    modes = Patterns(*(np.array(x, complex) for x in listed)) if listed[0] else found[0]
    return Found(modes, confirmed, search.lowest)
