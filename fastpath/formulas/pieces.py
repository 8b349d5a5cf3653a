"""Evaluate the table's polynomials."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lifmoments.fastpath.arithmetic.double_double import DD
from lifmoments.fastpath.arithmetic.extended import ROUNDER, nearest_integer
from lifmoments.fastpath.arithmetic.lanes import (
    Vec,
    fma,
    select,
    unsigned_minimum,
    unsigned_shift,
)
from lifmoments.fastpath.arithmetic.memory import Memory
from lifmoments.fastpath.formulas import rows
from lifmoments.fastpath.formulas.rows import Points
from lifmoments.fastpath.schemes import layout, wkb_series
from lifmoments.fastpath.schemes.layout import GROUP


class Piece(NamedTuple):
    """The number of each lane's piece, and its centre."""

    number: Vec
    centre: Vec

    def offset(self, x: DD) -> DD:
        """x - centre. The subtraction of the high parts is exact."""
        t = x.hi - self.centre
        return DD(t) if x.lo is None else DD.ordered_sum(t, x.lo)


@dataclass(frozen=True)
class Packed:
    """The array of `layout.pack`, as a kernel sees it."""

    memory: Memory
    degree: int
    plain: bool

    def field(self, name: str) -> Vec:
        return self.memory.load(layout.OFFSETS[name])

    def _pair(self, offset: int) -> DD:
        if self.plain:
            return DD(self.memory.load(offset), plain=True)
        return DD(self.memory.load(offset), self.memory.load(offset + 1))

    def constant(self, name: str) -> DD:
        if name not in layout.CONSTANTS:
            high, low = map(self.field("piece_count").constant, wkb_series.series()[name])
            return DD(high, low)
        return self._pair(layout.OFFSETS[f"constants/{name}"])

    def series(self, name: str) -> list[DD]:
        start = layout.OFFSETS[f"series/{name}"]
        return [self._pair(start + 2 * n) for n in range(layout.SERIES[name].terms)]

    def locate(self, x: Vec, scaled: Vec | None = None) -> Piece:
        """The piece of `layout.geometry` that holds x: a scaled one in the lanes of `scaled`."""
        per_octave = self.field("pieces_per_octave")
        n = nearest_integer(per_octave)[1]
        one = x.constant(1.0).bits()
        # Rounding away all but log2(n) bits of the mantissa gives an octave's nearest centre.
        # Ties go down: 1 - x is rounded, and must not move x to a centre more than twice its size.
        shift = 52 - ((per_octave.bits() - one) >> 52)
        y = 1.0 - x if scaled is None else select(scaled, x, 1.0 - x)
        step = unsigned_shift(y.bits() + ((one.constant(1) << (shift - 1)) - 1), shift)
        nearest, step_of_one = (step << shift).from_bits(), one >> shift
        # From 0 on, the centres are the multiples of 1 / (2n), to which this sum rounds.
        rounder = ROUNDER * (0.5 / per_octave)
        rounded = x + rounder
        negative, at_zero = x < 0.0, layout.OCTAVES * n
        # The terms in brackets are the same in all lanes, and are summed once.
        number = select(
            negative, (at_zero + step_of_one) - step, rounded.bits() + (at_zero - rounder.bits())
        )
        centre = select(negative, 1.0 - nearest, rounded - rounder)
        if scaled is None:
            return Piece(number, centre)
        first_scaled = (layout.OCTAVES + 2 * int(layout.PLAIN_END)) * n + 1
        number = select(scaled, (first_scaled - step_of_one) + step, number)
        return Piece(number, select(scaled, nearest, centre))

    def values(
        self, names: Sequence[str], piece: Piece, x: DD, careful: bool = False
    ) -> dict[str, DD]:
        """Each function at x. The low part holds all terms from t² on: normalise it.

        Rounding costs about 3 ULP of the term in t², under 0.02 ULP of the value. If `careful`,
        both hold of t³ instead, for differences that cancel a hundredfold.
        """
        value = self._careful_value if careful else self._value
        return self._evaluate(names, [(piece, x)], lambda points: [value(points)])[0]

    def differences(self, names: Sequence[str], b: DD, a: DD) -> dict[str, DD]:
        """f(b) - f(a), from plain pieces."""

        def subtract(upper: Points, lower: Points) -> list[DD]:
            return [self._value(upper).plus(-self._value(lower))]

        found = self._evaluate(names, [(self.locate(x.hi), x) for x in (b, a)], subtract)[0]
        return {name: value.normalised() for name, value in found.items()}

    def fine_and_rough(
        self, names: Sequence[str], fine: tuple[Piece, DD], rough: tuple[Piece, DD]
    ) -> list[dict[str, DD]]:
        """Careful `values` at one point and plain ones at another, in one pass over the lanes."""

        def both(first: Points, second: Points) -> list[DD]:
            return [self._careful_value(first), self._value(second).cheapened()]

        return self._evaluate(names, [fine, rough], both)

    def values_and_slopes(
        self, names: Sequence[str], piece: Piece, b: DD, a: DD
    ) -> list[dict[str, DD]]:
        """`values` at b, and the divided differences (f(b) - f(a)) / (b - a), in one piece."""
        return self._evaluate(names, [(piece, b), (piece, a)], self._value_and_slope)

    def _evaluate(
        self, names: Sequence[str], ends: Sequence[tuple[Piece, DD]], compute: rows.Computation
    ) -> list[dict[str, DD]]:
        count = nearest_integer(self.field("piece_count"))[1]
        # Lanes of another route hold any number; this keeps their reads within the table.
        located = [
            (unsigned_minimum(piece.number, count - 1), piece.offset(x)) for piece, x in ends
        ]
        table = rows.Rows(self.memory.at(layout.ROWS_OFFSET), count, self.degree, self.plain)
        if len(names) == 1 and layout.FUNCTIONS.index(names[0]) < GROUP:
            return table.across_points(names[0], located, compute)
        return table.across_functions(names, located, compute)

    def _value(self, points: Points) -> DD:
        even, odd = points.even_and_odd(0 if self.plain else 2)
        rest = fma(odd, points.t.hi, even)
        return DD(rest, plain=True) if self.plain else _add_leading_terms(points, rest)

    def _careful_value(self, points: Points) -> DD:
        return self._value(points) if self.plain or self.degree <= 3 else _with_exact_square(points)

    def _value_and_slope(self, points: Points, others: Points) -> list[DD]:
        # Horner's partial sums at t are the coefficients of (p(x) - p(t)) / (x - t).
        first = 0 if self.plain else 2
        rest = slope = points.entry(self.degree + first)
        for k in range(self.degree + first - 1, first - 1, -1):
            rest = fma(rest, points.t.hi, points.entry(k))
            if k > first:
                slope = fma(slope, others.t.hi, rest)
        if self.plain:
            return [DD(rest, plain=True), DD(slope, plain=True)]
        return [_add_leading_terms(points, rest), DD(points.entry(1), slope)]


def _add_leading_terms(points: Points, rest: Vec) -> DD:
    # c0 - hi is exact, as c0 is 0 or about 2|c1 t| or more; so the second fma is the first's error.
    c0, c1, t = points.entry(0), points.entry(1), points.t
    hi = fma(c1, t.hi, c0)
    error = fma(c1, t.hi, c0 - hi)
    return DD(hi, rest + (error if t.lo is None else fma(c1, t.lo, error)))


def _with_exact_square(points: Points) -> DD:
    t, c2 = points.t, points.entry(4)
    even, odd = points.even_and_odd(6)
    cubic, square = fma(fma(odd, t.hi, even), t.hi, points.entry(5)), t * t
    corrections = fma(points.entry(3), t.hi, points.entry(2))
    linear = _add_leading_terms(points, corrections)
    hi = fma(c2, square.hi, linear.hi)
    error = fma(c2, square.parts[1], fma(c2, square.hi, linear.hi - hi))
    return DD(hi, fma(cubic * t.hi, square.hi, linear.parts[1] + error))
