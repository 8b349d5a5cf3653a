"""Bring each point's coefficients into vectors, with whole-vector loads and no gathering.

For several functions, a vector runs across the functions of one or two points. For one function,
the rows of several points are transposed. The arithmetic, and so each bit, is the same.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

from lifmoments.fastpath.arithmetic.double_double import DD
from lifmoments.fastpath.arithmetic.lanes import Vec, concatenate, fma
from lifmoments.fastpath.arithmetic.memory import Memory
from lifmoments.fastpath.schemes import layout
from lifmoments.fastpath.schemes.layout import GROUP


class Points(Protocol):
    """Some points' rows, and their offsets t from the centres."""

    @property
    def t(self) -> DD: ...

    def entry(self, k: int) -> Vec: ...

    def even_and_odd(self, first: int) -> list[Vec]:
        """Horner's rule in t², on the even and on the odd entries from `first` on."""


# From the points at each end of an interval to some results; and each end's piece and offset.
Computation: TypeAlias = Callable[..., list[DD]]
Ends: TypeAlias = Sequence[tuple[Vec, DD]]

# The rows that are transposed at once. A compiler would take a wider shuffle apart into scalars.
_TRANSPOSED = 8


def _halves(vectors: list[Vec]) -> list[Vec]:
    """The first halves of one or two vectors, joined, and the second halves."""
    starts = range(0, 2 * GROUP * len(vectors), 2 * GROUP)
    lanes = [start + lane for start in starts for lane in range(GROUP)]
    return [vectors[0].pick([lane + half for lane in lanes], vectors[-1]) for half in (0, GROUP)]


def _horner(terms: Sequence[Vec], square: Vec) -> Vec:
    total = terms[-1]
    for term in terms[-2::-1]:
        total = fma(total, square, term)
    return total


class _Grouped(NamedTuple):
    """One or two points, with GROUP lanes each."""

    rows: list[Memory]
    length: int
    t: DD
    squares: list[Vec]

    def entry(self, k: int) -> Vec:
        return _halves([row.load(GROUP * (k - k % 2), 2 * GROUP) for row in self.rows])[k % 2]

    def even_and_odd(self, first: int) -> list[Vec]:
        pairs = (
            [row.load(GROUP * k, 2 * GROUP) for k in range(first, self.length, 2)]
            for row in self.rows
        )
        return _halves(list(map(_horner, pairs, self.squares)))


class _Transposed(NamedTuple):
    """One lane for each point."""

    entries: list[Vec]
    t: DD

    def entry(self, k: int) -> Vec:
        return self.entries[k]

    def even_and_odd(self, first: int) -> list[Vec]:
        return [_horner(self.entries[first + odd :: 2], self.t.hi * self.t.hi) for odd in (0, 1)]


def _transpose(rows: list[Memory], start: int) -> list[Vec]:
    """Four entries of each row, by shuffles that stay within groups of four lanes."""
    if len(rows) < 4:
        return [concatenate([row.load(start + k) for row in rows]) for k in range(4)]
    width = len(rows)
    v = [concatenate([row.load(start, 4) for row in rows[k::4]]) for k in range(4)]

    def mixed(first: Vec, second: Vec, pattern: Sequence[int]) -> Vec:
        lanes = [four + k % 4 + k // 4 * width for four in range(0, width, 4) for k in pattern]
        return first.pick(lanes, second)

    v = [mixed(v[k], v[k + 1], [odd, 4 + odd, 2 + odd, 6 + odd]) for k in (0, 2) for odd in (0, 1)]
    return [mixed(v[k], v[k + 2], [j, j + 1, j + 4, j + 5]) for j in (0, 2) for k in (0, 1)]


def _columns(matrix: Memory, height: int) -> list[Vec]:
    """Of a matrix with GROUP values a row."""
    rows = [matrix.at(GROUP * k) for k in range(height)]
    blocks = (_transpose(rows[k : k + _TRANSPOSED], 0) for k in range(0, height, _TRANSPOSED))
    return [concatenate(column) for column in zip(*blocks, strict=True)]


def _shaped_like(numbers: Sequence[DD], parts: Sequence[Vec]) -> list[DD]:
    """Numbers of the same kinds, which take these parts in turn."""
    left = iter(parts)
    return [DD(next(left), None if x.lo is None else next(left), x.plain) for x in numbers]


@dataclass(frozen=True)
class Rows:
    """The rows that `layout.pack` lays out."""

    memory: Memory
    count: Vec
    degree: int
    plain: bool

    @property
    def length(self) -> int:
        return layout.row_length(self.degree, self.plain)

    def _spill(self, start: Vec, *fields: Vec) -> list[Memory]:
        return [self.memory.copy_of(field) for field in (start.from_bits(), *fields)]

    def across_functions(
        self, names: Sequence[str], ends: Ends, compute: Computation
    ) -> list[dict[str, DD]]:
        width, size = ends[0][1].hi.width, GROUP * self.length
        spilled = [self._spill(number * size, t.hi * t.hi, *t.parts) for number, t in ends]
        groups = sorted({layout.FUNCTIONS.index(name) // GROUP for name in names})
        matrices: dict[int, list[Memory]] = {}
        results: list[DD] = []
        together = range(min(2, width))
        repeated = [k for k in together for _ in range(GROUP)]

        def load(fields: list[Memory], first: Vec, group: int) -> _Grouped:
            starts, squares, *parts = (field.at(first) for field in fields)
            rows = self.memory.at(group * size * self.count)
            t = [part.load(0, len(together)).pick(repeated) for part in parts]
            return _Grouped(
                [rows.at(starts.load(k).bits()) for k in together],
                self.length,
                DD(t[0], t[1] if t[1:] else None),
                [squares.load(k) for k in together],
            )

        def some_points(first: Vec) -> None:
            for group in groups:
                results[:] = compute(*(load(fields, first, group) for fields in spilled))
                parts = [part for result in results for part in result.parts]
                if group not in matrices:
                    matrices[group] = [self.memory.scratch(GROUP * width) for _ in parts]
                for matrix, part in zip(matrices[group], parts, strict=True):
                    matrix.store(GROUP * first, part)

        self.memory.backend.repeat(width, len(together), some_points)
        columns = {k: [_columns(m, width) for m in found] for k, found in matrices.items()}
        places = (divmod(layout.FUNCTIONS.index(name), GROUP) for name in names)
        found = [_shaped_like(results, [c[lane] for c in columns[group]]) for group, lane in places]
        return [dict(zip(names, result, strict=True)) for result in zip(*found, strict=True)]

    def across_points(self, name: str, ends: Ends, compute: Computation) -> list[dict[str, DD]]:
        width, size = ends[0][1].hi.width, layout.padded(self.length)
        before = 2 * GROUP * self.length + layout.FUNCTIONS.index(name) * size
        table = self.memory.at(before * self.count)
        spilled = [self._spill(number * size, *t.parts) for number, t in ends]
        together, vectors, results = min(_TRANSPOSED, width), list[Memory](), list[DD]()

        def load(fields: list[Memory], first: Vec) -> _Transposed:
            starts, *parts = (field.at(first) for field in fields)
            rows = [table.at(starts.load(k).bits()) for k in range(together)]
            entries = [v for start in range(0, size, 4) for v in _transpose(rows, start)]
            t = [part.load(0, together) for part in parts]
            return _Transposed(entries[: self.length], DD(t[0], t[1] if t[1:] else None))

        def some_points(first: Vec) -> None:
            results[:] = compute(*(load(fields, first) for fields in spilled))
            parts = [part for result in results for part in result.parts]
            vectors.extend(self.memory.scratch(width) for _ in parts[len(vectors) :])
            for vector, part in zip(vectors, parts, strict=True):
                vector.store(first, part)

        self.memory.backend.repeat(width, together, some_points)
        found = _shaped_like(results, [vector.load(0, width) for vector in vectors])
        return [{name: value} for value in found]
