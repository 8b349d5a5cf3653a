"""Evaluate the table's polynomials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lifmoments.fastpath.arithmetic.double_double import DD
from lifmoments.fastpath.arithmetic.extended import nearest_integer
from lifmoments.fastpath.arithmetic.lanes import (
    Vec,
    fma,
    select,
    unsigned_minimum,
)
from lifmoments.fastpath.arithmetic.memory import Memory
from lifmoments.fastpath.schemes import layout, response
from lifmoments.fastpath.schemes.layout import GROUP


class Piece(NamedTuple):
    """The number of each lane's piece, and its centre."""

    number: Vec
    centre: Vec

    def offset(self, x: DD) -> DD:
        """x - centre. The subtraction of the high parts is exact."""
        t = x.hi - self.centre
        return DD(t) if x.lo is None else DD.ordered_sum(t, x.lo)


class _Points(NamedTuple):
    """One or two points: their rows, their offsets t from the centre (GROUP lanes each), and t²."""

    rows: list[Memory]
    t: DD
    squares: list[Vec]

    def entry(self, k: int) -> Vec:
        """Entry k of the rows, for every function."""
        return _halves([row.load(GROUP * (k - k % 2), 2 * GROUP) for row in self.rows])[k % 2]


def _halves(vectors: list[Vec]) -> list[Vec]:
    """The first halves of one or two vectors, joined, and the second halves."""
    starts = range(0, 2 * GROUP * len(vectors), 2 * GROUP)
    lanes = [start + lane for start in starts for lane in range(GROUP)]
    return [vectors[0].pick([lane + half for lane in lanes], vectors[-1]) for half in (0, GROUP)]


@dataclass(frozen=True)
class Packed:
    """The array of `layout.pack`, as a kernel sees it."""

    memory: Memory
    degree: int

    def field(self, name: str) -> Vec:
        return self.memory.load(layout.OFFSETS[name])

    def _pair(self, offset: int) -> DD:
        return DD(self.memory.load(offset), self.memory.load(offset + 1))

    def constant(self, name: str) -> DD:
        if name not in layout.CONSTANTS:
            return DD(*map(self.field("piece_count").constant, response.series()[name]))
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
        step = (y.bits() + ((one.constant(1) << (shift - 1)) - one - 1)) >> shift
        nearest = ((step << shift) + one).from_bits()
        count, whole = nearest_integer(x * (2.0 * per_octave))
        negative = x < 0.0
        number = layout.OCTAVES * n + select(negative, -step, whole)
        centre = select(negative, 1.0 - nearest, count * (0.5 / per_octave))
        if scaled is None:
            return Piece(number, centre)
        first_scaled = (layout.OCTAVES + 2 * int(layout.PLAIN_END)) * n + 1
        return Piece(select(scaled, first_scaled + step, number), select(scaled, nearest, centre))

    def values(self, names: Sequence[str], piece: Piece, x: DD) -> dict[str, DD]:
        """Each function at x. The low part holds all terms from t² on: normalise it.

        Rounding costs about 3 ULP of the term in t², under 0.02 ULP of the value.
        """
        return self._by_rows(names, [(piece, x)], lambda points: [self._value(points)])[0]

    def differences(self, names: Sequence[str], b: DD, a: DD) -> dict[str, DD]:
        """f(b) - f(a), from plain pieces."""

        def subtract(upper: _Points, lower: _Points) -> list[DD]:
            return [self._value(upper).plus(-self._value(lower))]

        found = self._by_rows(names, [(self.locate(x.hi), x) for x in (b, a)], subtract)[0]
        return {name: value.normalised() for name, value in found.items()}

    def values_and_slopes(
        self, names: Sequence[str], piece: Piece, b: DD, a: DD
    ) -> list[dict[str, DD]]:
        """`values` at b, and the divided differences (f(b) - f(a)) / (b - a), in one piece."""
        return self._by_rows(names, [(piece, b), (piece, a)], self._value_and_slope)

    def _by_rows(
        self,
        names: Sequence[str],
        ends: Sequence[tuple[Piece, DD]],
        compute: Callable[..., list[DD]],
    ) -> list[dict[str, DD]]:
        """Turn from vectors across points to vectors across functions, `compute`, and turn back.

        Each point then reads its rows with whole-vector loads, and nothing is gathered.
        """
        memory, width = self.memory, ends[0][1].hi.width
        count = nearest_integer(self.field("piece_count"))[1]
        size = layout.row_size(self.degree)
        spilled = []
        for piece, x in ends:
            # Lanes of another route hold any number; this keeps their reads within the table.
            start = unsigned_minimum(piece.number, count - 1) * size
            t = piece.offset(x)
            fields = [start.from_bits(), t.hi * t.hi, t.hi] + ([] if t.lo is None else [t.lo])
            spilled.append([memory.copy_of(field) for field in fields])

        groups = sorted({layout.FUNCTIONS.index(name) // GROUP for name in names})
        matrices: dict[int, list[Memory]] = {}
        together = min(2, width)

        def some_points(first: Vec) -> None:
            located = [_load_points(self.memory, fields, first, together) for fields in spilled]
            for group in groups:
                start = layout.ROWS_OFFSET + group * size * count
                points = [p._replace(rows=[row.at(start) for row in p.rows]) for p in located]
                parts = [part for value in compute(*points) for part in value.parts]
                if group not in matrices:
                    matrices[group] = [memory.scratch(GROUP * width) for _ in parts]
                for matrix, part in zip(matrices[group], parts, strict=True):
                    matrix.store(GROUP * first, part)

        memory.backend.repeat(width, together, some_points)
        columns = {k: [m.columns_of_four(width) for m in found] for k, found in matrices.items()}
        places = {name: divmod(layout.FUNCTIONS.index(name), GROUP) for name in names}
        return [
            {
                name: DD(*(c[lane] for c in columns[k][j : j + 2]))
                for name, (k, lane) in places.items()
            }
            for j in range(0, len(columns[groups[0]]), 2)
        ]

    def _value(self, points: _Points) -> DD:
        # Horner's rule in t², on the even and the odd coefficients at once.
        sums = []
        for row, square in zip(points.rows, points.squares, strict=True):
            both = row.load(GROUP * (self.degree + 1), 2 * GROUP)
            for k in range(self.degree - 1, 0, -2):
                both = fma(both, square, row.load(GROUP * k, 2 * GROUP))
            sums.append(both)
        even, odd = _halves(sums)
        return _add_leading_terms(points, fma(odd, points.t.hi, even))

    def _value_and_slope(self, points: _Points, others: _Points) -> list[DD]:
        # Horner's partial sums at t are the coefficients of (p(x) - p(t)) / (x - t).
        rest = slope = points.entry(self.degree + 2)
        for k in range(self.degree + 1, 1, -1):
            rest = fma(rest, points.t.hi, points.entry(k))
            if k > 2:
                slope = fma(slope, others.t.hi, rest)
        return [_add_leading_terms(points, rest), DD(points.entry(1), slope)]


def _load_points(rows: Memory, fields: list[Memory], first: Vec, count: int) -> _Points:
    starts, squares, *parts = (field.at(first) for field in fields)
    repeated = [k for k in range(count) for _ in range(GROUP)]
    return _Points(
        [rows.at(starts.load(k).bits()) for k in range(count)],
        DD(*(part.load(0, count).pick(repeated) for part in parts)),
        [squares.load(k) for k in range(count)],
    )


def _add_leading_terms(points: _Points, rest: Vec) -> DD:
    # c0 - hi is exact, as c0 is 0 or about 2|c1 t| or more; so the second fma is the first's error.
    c0, c1, t = points.entry(0), points.entry(1), points.t
    hi = fma(c1, t.hi, c0)
    error = fma(c1, t.hi, c0 - hi)
    return DD(hi, rest + (error if t.lo is None else fma(c1, t.lo, error)))
