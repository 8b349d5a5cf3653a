"""The few least stable modes, with the patterns of rates that they have.

Newton's method gathers modes, until a count confirms that a line has no others to its right.
"""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Complexes
from lifmoments._theory.network.inputs.nodes import Nodes
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.network.stability import beside_poles, leading_mode
from lifmoments._theory.network.stability.characteristic import Characteristic
from lifmoments._theory.network.stability.counting import Count, Counter
from lifmoments._theory.numerics.matrices import dense

# With its rows scaled to 1, a matrix is singular once for each singular value below this.
_SINGULAR = 1e-6
# This is the step of the difference that gives dM/dz, as a share of |z| + leak.
_DIFFERENCE = 1e-6
# It is at most this share of the distance to a pole, which leaves a relative error of its square.
_OF_DISTANCE = 1e-3
# A line that is to confirm a mode lies at most this far left of it, in units of the leak.
_MARGIN = 0.01
# The search may count the first number of lines for each mode that is asked for, and the second
# number in addition.
_LINES_EACH, _LINES = 10, 60


class Patterns(NamedTuple):
    """The fields of the public `Modes`, which explains them."""

    growth: Complexes
    right: Complexes
    left: Complexes
    loop: Complexes

    @classmethod
    def none(cls, size: int) -> "Patterns":
        """Return no modes, in the shapes for a network of this size."""
        return cls(
            growth=np.empty(0, complex),
            right=np.empty((0, size), complex),
            left=np.empty((0, size), complex),
            loop=np.empty((0, size, size), complex),
        )

    def of_populations(self, nodes: Nodes) -> "Patterns":
        """The same modes in the populations' mean rates.

        The loop is then that of the means, where the differences between the nodes follow as they
        must. A mode that leaves all means alone has the pattern 0.
        """
        if nodes.number == 1:
            return self
        size = self.right.shape[-1] // nodes.number
        to_rows = nodes.repeated(np.eye(size)).T
        to_means = to_rows.T * nodes.row_weights(size)
        identity = np.eye(len(to_rows))
        differences = identity - to_rows @ to_means
        of_differences = np.linalg.pinv(identity - differences @ self.loop @ differences)
        followed = to_rows + of_differences @ differences @ self.loop @ to_rows
        right = nodes.mean(self.right)
        largest = np.take_along_axis(right, np.abs(right).argmax(axis=1)[:, None], axis=1)
        is_seen = np.abs(largest) > _SINGULAR * nodes.mean(np.abs(self.right)).max(axis=1)[:, None]
        right = np.divide(right, largest, out=np.zeros_like(right), where=is_seen)
        left = self.left @ to_rows * np.where(is_seen, largest, 0)
        return Patterns(self.growth, right, left, to_means @ self.loop @ followed)


def _loop_at(state: Linearisation, z: complex) -> Complexes:
    return dense(state.matrix(z, state.responses.at_one(z)))


def _with_patterns(state: Linearisation, characteristic: Characteristic, z: complex) -> Patterns:
    """Return all modes at this z, with their vectors. At a neuron's pole, there may be none."""
    scale = abs(z) + characteristic.leak
    steps = beside_poles.steps_to_poles(state.responses, np.array([z]), characteristic.leak)
    to_pole, same = np.abs(steps[0, characteristic.rows]).min(), leading_mode.SAME * scale
    if to_pole < same:
        shares = np.zeros(state.size)
        shares[characteristic.rows] = characteristic.pole_shares
        modes = beside_poles.modes_beside(state, z, shares, within=same)
        fields = (np.array(field, complex) for field in zip(*modes, strict=True))
        return Patterns._make(fields) if modes else Patterns.none(state.size)
    loop, step = _loop_at(state, z), 1j * min(_DIFFERENCE * scale, _OF_DISTANCE * to_pole)
    slope = (_loop_at(state, z + step) - _loop_at(state, z - step)) / (2 * step)
    # Beside a neuron's own mode, its row is huge.
    scales = 1 + np.abs(loop).max(axis=1)
    system = (np.eye(state.size) - loop) / scales[:, None]
    columns, values, rows = np.linalg.svd(system if z.imag else system.real)
    count = max(1, int(np.sum(values < _SINGULAR)))
    right, left = rows[-count:].conj(), columns[:, -count:].conj().T / scales
    right = right / np.take_along_axis(right, np.abs(right).argmax(axis=1)[:, None], axis=1)
    left = -np.linalg.pinv(left @ slope @ right.T) @ left
    return Patterns(np.full(count, z), right, left, np.broadcast_to(loop, (count, *loop.shape)))


class _KnownModes:
    """The modes that have been found so far, and the counts that tell whether any are missing."""

    def __init__(self, state: Linearisation, counter: Counter) -> None:
        self._state, self._counter, self._leak = state, counter, counter.characteristic.leak
        self._tie = leading_mode.TIE * self._leak
        # The patterns take in neurons that lie on no loop.
        self.lowest = max(
            counter.characteristic.lowest_growth,
            state.responses.lowest_growth,
            state.loop.lowest_growth_of_filters,
        )
        self._patterns: dict[complex, Patterns] = {}
        self._known = np.empty(0, complex)  # They are sorted, from the least stable on.
        self._counts: dict[float, Count] = {}

    def add(self, candidates: Complexes) -> None:
        for z in candidates[candidates.real > self.lowest]:
            is_new = not leading_mode.is_among(np.array([z]), self._known, self._leak)[0]
            if is_new and len(self._patterns_at(z).growth):
                self._known = np.append(self._known, z)
        self._known = self._known[np.argsort(-self._known.real, kind="stable")]

    def add_beside_poles(self, starts: Complexes) -> None:
        """Add the modes that Newton's method cannot tell from the poles near these starts."""
        characteristic = self._counter.characteristic
        poles = beside_poles.nearest_poles(characteristic.neurons, starts, self._leak)
        self.add(leading_mode.in_upper_half(self._counter, poles))

    def _patterns_at(self, z: complex) -> Patterns:
        if z not in self._patterns:
            self._patterns[z] = _with_patterns(
                self._state, self._counter.characteristic, complex(z)
            )
        return self._patterns[z]

    def right_of(self, line: float) -> list[Patterns]:
        return [self._patterns_at(z) for z in self._known[self._known.real > line]]

    def _misses_some(self, line: float) -> bool:
        """Tell whether this line's count differs from the known modes, with their conjugates."""
        known = sum(len(x.growth) * (2 if x.growth[0].imag else 1) for x in self.right_of(line))
        return known != self._counts[line].modes

    def _left_of_enough(self, wanted: int) -> float:
        """Return a line just left of this many known modes, or -inf if fewer are known."""
        for z in self._known:
            if (wanted := wanted - len(self._patterns_at(z).growth)) <= 0:
                others = self._known.real[self._known.real < z.real - 2 * self._tie]
                gap = z.real - others.max(initial=-np.inf)
                return float(max(z.real - min(gap / 2, _MARGIN * self._leak), self.lowest))
        return -np.inf

    def gather(self, wanted: int, start: float) -> tuple[float, bool]:
        """Find the `wanted` least stable modes. No mode lies to the right of `start`.

        Return the line to whose right all modes are known, and whether a complete count confirms
        that.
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
                line = leading_mode.next_line(
                    low, min(high, 0) if low == -np.inf else high, self._leak, self.lowest
                )
            beside = self._known[np.abs(self._known.real - line) < 2 * _MARGIN * self._leak]
            count = self._counter.right_of(line, complex(beside[0]) if len(beside) else None)
            self._counts[line] = count
            if self._misses_some(line):
                self.add(leading_mode.modes_near(self._counter, count.samples, np.inf, self._known))
            if self._misses_some(line):
                self.add_beside_poles(leading_mode.resonances(self._counter, count.samples))
        return high, False


class LeastStableModes(NamedTuple):
    modes: Patterns
    confirmed: bool
    lowest: float  # No mode was sought to the left of this growth rate.


def least_stable(
    state: Linearisation, counter: Counter, leading: complex, wanted: int
) -> LeastStableModes:
    known, confirmed = _KnownModes(state, counter), True
    groups: list[Patterns] = []
    if leading.real > known.lowest:
        known.add(leading_mode.converge(counter, np.array([leading]), remove_poles=True))
        known.add_beside_poles(np.array([leading]))
        margin = 2 * leading_mode.TIE * counter.characteristic.leak
        line, confirmed = known.gather(wanted, leading.real + margin)
        groups = known.right_of(line)
    singles = [mode for group in groups for mode in zip(*group, strict=True)][:wanted]
    if singles:
        modes = Patterns._make(np.array(field, complex) for field in zip(*singles, strict=True))
    else:
        modes = Patterns.none(state.size)
    return LeastStableModes(modes, confirmed, known.lowest)
