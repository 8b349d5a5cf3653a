"""The contract of a value from the table: which piece is read, what it holds, how it is rounded."""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.arithmetic.double_double import DD
from lifmoments.fastpath.arithmetic.lanes import Vec
from lifmoments.fastpath.formulas.pieces import Piece
from lifmoments.fastpath.schemes import layout
from lifmoments.fastpath.table import packing
from lifmoments.tablegen.rounding import contracts
from lifmoments.tablegen.rounding.algebra import Array, Exact, outwards, polynomial
from lifmoments.tablegen.rounding.analysis import Analysis, explore
from lifmoments.tablegen.rounding.contracts import Contract, Premises, Steps
from lifmoments.tablegen.rounding.forms import Form
from lifmoments.tablegen.tracing.graph import Node, of, variable
from lifmoments.tablegen.tracing.machine import Machine, Unproven

# An argument's low part is at most LOW, and stays well within the MARGIN left at each border.
LOW, MARGIN = 2.0**-42, 2.0**-30
_PARTS = 4


class Lookup(NamedTuple):
    """The piece that `Packed.locate` finds for x, with or without a mask for the scaled ones."""

    premises: Premises
    x: Vec
    mask: Vec | None
    scaled: bool

    @property
    def piece(self) -> Piece:
        return self.premises.packed.locate(self.x, self.mask)

    def machine(self, first: Floats, last: Floats) -> Machine:
        given = {of(self.x): (first, last)}
        if self.mask is not None:
            given[of(self.mask)] = np.array(self.scaled), np.array(self.scaled)
        return Machine(packing(self.premises.table).numbers, given)

    def _runs(self, first: float, last: float, sign: float) -> Floats:
        """Halve a range of floats of one sign until each part has one piece."""
        found, waiting = [], np.sort(np.abs([[first, last]])).view("i8")
        while len(waiting):
            ends = np.sort(sign * waiting.view("f8"))
            machine = self.machine(*ends.T)
            number, centre = (machine(of(part)) for part in self.piece)
            settled = (number[0] == number[1]) & (centre[0] == centre[1])
            found.append(np.column_stack([ends, number[0], centre[0]])[settled])
            low, high = waiting[~settled].T
            middle = low + (high - low) // 2
            waiting = np.column_stack([np.append(low, middle + 1), np.append(middle, high)])
        return np.vstack(found)

    def cells(self, start: float, end: float) -> Floats:
        """For all floats from start to end: rows of first and last float, piece and centre."""
        runs = [self._runs(max(start, 0.0), end, 1.0)]
        runs += [self._runs(start, -(2.0**-1074), -1.0)] if start < 0 else []
        rows = np.vstack(runs)
        rows = rows[rows[:, 0].argsort()]
        changes = np.flatnonzero(np.diff(rows[:, 2:], axis=0, prepend=np.nan).any(axis=1))
        cells = rows[changes]
        cells[:, 1] = rows[np.append(changes[1:], len(rows)) - 1, 1]
        arrays, pieces = self.premises.table.arrays, cells[:, 2].astype(int)
        if not (
            np.isin(pieces, np.flatnonzero(arrays["pieces/scaled"] == self.scaled)).all()
            and np.array_equal(arrays["pieces/centres"][pieces], cells[:, 3])
            and (self.room(cells) >= 0).all()
        ):
            raise Unproven("a point is sent to a piece that was not fitted for it")
        return cells

    def room(self, cells: Floats) -> Floats:
        """How far each cell is inside the interval on which its piece is proven."""
        lower, upper = self.premises.table.arrays["pieces/fit_intervals"][cells[:, 2].astype(int)].T
        return np.asarray(np.minimum(cells[:, 0] - lower, upper - cells[:, 1]) - MARGIN)

    def read(self, analysis: Analysis, box: Floats) -> None:
        """Let the analysis read the rows of these cells, from the array that the kernels get."""
        number, others = box[2].astype(int), analysis.load
        machine = Machine(
            packing(self.premises.table).numbers, {of(self.piece.number): (number, number)}
        )
        assert others

        def load(x: Node) -> Form:
            return column(analysis, machine.value(x)) if x.operands else others(x)

        analysis.load = load
        analysis.assign(self.piece.centre, column(analysis, box[3]))

    def coefficients(self, analysis: Analysis, box: Floats, name: str) -> list[Exact]:
        """Those that the bounds of `Premises.pieces` are about."""
        high, low = (
            self.premises.table.arrays[f"pieces/{part}"][
                box[2].astype(int), layout.FUNCTIONS.index(name)
            ]
            for part in ("coefficients", "corrections")
        )
        found = [column(analysis, values).exact for values in high.T]
        for power, values in enumerate(low.T):
            found[power] += column(analysis, values).exact
        return found

    def approximation(self, box: Floats, name: str) -> Floats:
        """The relative errors of value and slope."""
        return np.transpose(self.premises.pieces[box[2].astype(int), layout.FUNCTIONS.index(name)])


def column(analysis: Analysis, values: Floats) -> Form:
    """A float that is known in each box."""
    key = "column", (values + 0.0).tobytes()
    if key not in analysis.known:
        analysis.known[key] = analysis.space.between(values, values) * int(values.any())
    return Form.of(analysis.known[key])


def subdivided(cells: Floats, parts: int) -> Floats:
    rows = np.repeat(cells, parts, axis=0)
    cuts = np.linspace(cells[:, 0], cells[:, 1], parts + 1, axis=1)
    rows[:, 0], rows[:, 1] = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
    return rows


def as_steps(cells: Floats, rows: Floats) -> Steps:
    return Steps(np.append(cells[:, 0], cells[-1, 1]), rows)


class Found(NamedTuple):
    """Of a function over a range. Errors and low parts are a share of it, plus an absolute part."""

    error: Array
    absolute_error: Array
    low: Array
    absolute_low: Array
    minus_least: Array
    most: Array
    minus_least_slope: Array
    most_slope: Array


class Polynomials:
    """`Packed.values`, for the functions that one kernel reads together.

    A scaled function is f(x) exp(-k x²), and its slope is f'(x) exp(-k x²).
    """

    def __init__(
        self,
        premises: Premises,
        names: Sequence[str],
        low: bool,
        masked: bool,
        careful: bool = False,
    ) -> None:
        self._premises = premises
        self._x = contracts.pair("x") if low else DD(variable("x"))
        self._mask = variable("scaled", "bool") if masked else None
        piece = premises.packed.locate(self._x.hi, self._mask)
        self._values = premises.packed.values(names, piece, self._x, careful)
        self._cells, self.steps = cache(self._find_cells), cache(self._prove)

    @property
    def contracts(self) -> list[Contract]:
        inputs = [*self._x.parts, *([] if self._mask is None else [self._mask])]
        return [
            Contract(list(map(of, inputs)), contracts.nodes_of(value), partial(self._use, name))
            for name, value in self._values.items()
        ]

    def _lookup(self, scaled: bool) -> Lookup:
        return Lookup(self._premises, self._x.hi, self._mask, scaled)

    def domain(self, scaled: bool) -> tuple[float, float]:
        arrays = self._premises.table.arrays
        ends = arrays["pieces/fit_intervals"][arrays["pieces/scaled"] == scaled]
        return ends.min() + 2 * MARGIN, ends.max() - 2 * MARGIN

    def _find_cells(self, scaled: bool) -> Floats:
        cells = self._lookup(scaled).cells(*self.domain(scaled))
        sizes, centre = np.abs(cells[:, :2]), np.abs(cells[:, 3:])
        if not ((centre == 0) | ((2 * sizes >= centre) & (sizes <= 2 * centre))).all():
            raise Unproven("the distance to a centre is not exact, by Sterbenz's lemma")
        return subdivided(cells, _PARTS)

    def _prove(self, name: str, scaled: bool) -> Steps:
        lookup, parts = self._lookup(scaled), self._values[name].parts

        def stage(analysis: Analysis, box: Floats) -> Found:
            contracts.prepare(analysis, self._premises)
            lookup.read(analysis, box)
            space, one = analysis.space, analysis.space.number(1)
            t = space.between(box[0] - box[3] - 2 * LOW, box[1] - box[3] + 2 * LOW)
            low = Form.error(one * len(self._x.parts[1:]), LOW)
            for part in self._x.parts[1:]:
                analysis.assign(part, low)
            analysis.assign(self._x.hi - lookup.piece.centre, Form.of(t) - low)
            coefficients = lookup.coefficients(analysis, box, name)
            value = polynomial(coefficients, t)
            slope = polynomial([c * k for k, c in enumerate(coefficients)][1:], t)
            slope += (
                (t + column(analysis, box[3]).exact) * value * (2 * layout.GROWTH[name] * scaled)
            )
            total, tail = analysis.sum(parts), analysis(parts[1])
            contracts.same(total.exact, value, f"the polynomial of {name}")
            off, slope_off = lookup.approximation(box, name)
            analysis.require(np.maximum(off, slope_off) < 2.0**-41, f"the pieces of {name} fit")
            # A difference needs absolute errors, and a function on its own relative ones.
            unit = value * (self._x.lo is None)
            total += Form.error(value, off * (1 + 2.0**-40))
            error, absolute = total.shares(unit, one)
            size, absolute_size = Form.bounded(value, tail.sizes).shares(unit, one)
            (least, most), (flattest, steepest) = outwards(*value.ends), outwards(*slope.ends)
            error, size = error * (1 + 2.0**-39), size * (1 + 2.0**-39)
            return Found(error, absolute, size, absolute_size, -least, most, -flattest, steepest)

        # G's polynomial about 0 has the factor t, which shows only if that piece is on its own.
        cells = self._cells(scaled)
        rows = np.empty((len(cells), len(Found._fields)))
        for chosen in (cells[:, 3] == 0, cells[:, 3] != 0):
            if chosen.any():
                rows[chosen] = explore(stage, cells[chosen])
        return as_steps(cells, rows)

    def over(self, name: str, scaled: bool, low: Array, high: Array) -> Found:
        return Found(*self.steps(name, scaled)(low - 2 * LOW, high + 2 * LOW))

    def function(self, analysis: Analysis, name: str, scaled: bool, x: Exact) -> Exact:
        """The true value."""
        if (name, scaled, x) not in analysis.known:
            found = self.over(name, scaled, *x.ends)
            analysis.known[name, scaled, x] = analysis.space.between(-found.minus_least, found.most)
        return analysis.known[name, scaled, x]

    def _use(self, name: str, analysis: Analysis, inputs: list[Node], outputs: list[Node]) -> None:
        scaled = self._mask is not None and analysis(inputs[-1])
        parts, one = inputs[: len(self._x.parts)], analysis.space.number(1)
        x = analysis.sum(parts)
        for part in parts[1:]:
            analysis.require(analysis(part).logs()[1] <= np.log2(LOW), "a low part is small")
        low, high = x.ends()
        inside = self.steps(name, scaled).covers(low - 2 * LOW, high + 2 * LOW)
        analysis.require(inside, "the table is read within its range")
        found, value = (
            self.over(name, scaled, low, high),
            self.function(analysis, name, scaled, x.exact),
        )
        size = np.maximum(found.most, found.minus_least)
        steepness = found.most_slope + 2 * layout.GROWTH[name] * scaled * high * size
        moved = 2 * steepness * x.shares(one)[0] * bool(x.errors)
        unit = value * (self._x.lo is None)
        error = Form.error(unit, found.error) + Form.bounded(
            value, {(): found.absolute_error + moved}
        )
        tail = Form.error(unit, found.low) + Form.error(one, found.absolute_low)
        contracts.assume_pair(analysis, outputs, Form.of(value) + error, tail)
