"""The contract of a value from the table: what a piece holds, and how it is rounded."""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from lifmoments.fastpath.arithmetic.double_double import DD
from lifmoments.fastpath.schemes import layout
from lifmoments.tablegen.rounding import contracts
from lifmoments.tablegen.rounding.algebra import Exact, PerBox, Span, outwards, polynomial
from lifmoments.tablegen.rounding.analysis import Analysis
from lifmoments.tablegen.rounding.boxes import Steps, joined, take
from lifmoments.tablegen.rounding.contracts import Contract, Premises
from lifmoments.tablegen.rounding.exploration import explore
from lifmoments.tablegen.rounding.forms import Form
from lifmoments.tablegen.rounding.lookup import MARGIN, Cells, Lookup, column
from lifmoments.tablegen.tracing.graph import Node, of, variable
from lifmoments.tablegen.tracing.machine import Unproven

# An argument's low part is at most LOW, well within the MARGIN that is left at each border.
LOW = 2.0**-42
# Each cell is cut into so many, which keeps the ranges of the polynomials tight.
_PARTS = 4
# A piece must be this close to its function. Then a share of the one is a share of the other to
# within twice that, and products with further errors to within four times.
_FIT = 2.0**-41


class FunctionBounds(NamedTuple):
    """Of a function over a range. Errors and low parts are a share of it, plus an absolute part."""

    error: PerBox
    absolute_error: PerBox
    low: PerBox
    absolute_low: PerBox
    minus_least: PerBox
    most: PerBox
    minus_least_slope: PerBox
    most_slope: PerBox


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

    def domain(self, scaled: bool) -> Span:
        arrays = self._premises.table.arrays
        ends = arrays["pieces/fit_intervals"][arrays["pieces/scaled"] == scaled]
        return Span(ends.min() + 2 * MARGIN, ends.max() - 2 * MARGIN)

    def _find_cells(self, scaled: bool) -> Cells:
        cells = self._lookup(scaled).cells(*self.domain(scaled))
        sizes, centre = np.abs([cells.first, cells.last]), np.abs(cells.centre)
        if not ((centre == 0) | ((2 * sizes >= centre) & (sizes <= 2 * centre))).all():
            raise Unproven("the distance to a centre is not exact, by Sterbenz's lemma")
        return cells.subdivided(_PARTS)

    def _unit(self, value: Exact) -> Exact:
        """A function on its own needs relative errors, and a difference absolute ones."""
        return value if self._x.lo is None else value.space.zero

    def _stage(self, name: str, scaled: bool, analysis: Analysis, cell: Cells) -> FunctionBounds:
        """The two parts add up to the piece's polynomial in t = x - centre."""
        lookup, parts, space = self._lookup(scaled), self._values[name].parts, analysis.space
        contracts.prepare(analysis, self._premises)
        lookup.read(analysis, cell)
        t = space.between(cell.first - cell.centre - 2 * LOW, cell.last - cell.centre + 2 * LOW)
        low = Form.of(space.zero)
        if self._x.lo is not None:
            low = Form.error(space.one, LOW)
            analysis.assign(self._x.lo, low)
        analysis.assign(self._x.hi - lookup.piece.centre, Form.of(t) - low)
        coefficients = lookup.coefficients(analysis, cell, name)
        value = polynomial(coefficients, t)
        slope = polynomial([c * k for k, c in enumerate(coefficients)][1:], t)
        if scaled:
            slope += (t + column(analysis, cell.centre).exact) * value * (2 * layout.GROWTH[name])
        total, tail = analysis.sum(parts), analysis(parts[1])
        contracts.same(total.exact, value, f"the polynomial of {name}")

        off = lookup.approximation(cell, name)
        analysis.require(np.maximum(off.value, off.slope) < _FIT, f"the pieces of {name} fit")
        total += Form.error(value, off.value * (1 + 2 * _FIT))
        error, absolute_error = total.shares(self._unit(value), space.one)
        size, absolute_size = Form.bounded(value, tail.sizes).shares(self._unit(value), space.one)
        (least, most), (flattest, steepest) = outwards(*value.ends), outwards(*slope.ends)
        error, size = error * (1 + 4 * _FIT), size * (1 + 4 * _FIT)
        return FunctionBounds(
            error, absolute_error, size, absolute_size, -least, most, -flattest, steepest
        )

    def _prove(self, name: str, scaled: bool) -> Steps[FunctionBounds]:
        cells, stage = self._cells(scaled), partial(self._stage, name, scaled)
        # G's polynomial about 0 has the factor t, which shows only if that piece is on its own.
        groups = [np.flatnonzero(cells.centre == 0), np.flatnonzero(cells.centre != 0)]
        found = joined([explore(stage, take(cells, group)) for group in groups if len(group)])
        return cells.steps(take(found, np.concatenate(groups).argsort()))

    def over(self, name: str, scaled: bool, low: PerBox, high: PerBox) -> FunctionBounds:
        return self.steps(name, scaled)(low - 2 * LOW, high + 2 * LOW)

    def function(self, analysis: Analysis, name: str, scaled: bool, x: Exact) -> Exact:
        """The true value."""
        if (name, scaled, x) not in analysis.known:
            found = self.over(name, scaled, *x.ends)
            analysis.known[name, scaled, x] = analysis.space.between(-found.minus_least, found.most)
        return analysis.known[name, scaled, x]

    def _use(self, name: str, analysis: Analysis, inputs: list[Node], outputs: list[Node]) -> None:
        scaled = self._mask is not None and analysis(inputs[-1])
        parts, one = inputs[: len(self._x.parts)], analysis.space.one
        x = analysis.sum(parts)
        for part in parts[1:]:
            analysis.require(analysis(part).logs().high <= np.log2(LOW), "a low part is small")
        low, high = x.ends()
        inside = self.steps(name, scaled).covers(low - 2 * LOW, high + 2 * LOW)
        analysis.require(inside, "the table is read within its range")
        found = self.over(name, scaled, low, high)
        value = self.function(analysis, name, scaled, x.exact)
        # The error of x moves the value by at most twice that error times the steepest slope.
        steepness = found.most_slope
        if scaled:
            size = np.maximum(found.most, found.minus_least)
            steepness = steepness + 2 * layout.GROWTH[name] * high * size
        moved = 2 * steepness * x.error_beside(one) if x.errors else 0.0
        unit = self._unit(value)
        absolute = Form.bounded(value, {(): found.absolute_error + moved})
        error = Form.error(unit, found.error) + absolute
        tail = Form.error(unit, found.low) + Form.error(one, found.absolute_low)
        contracts.assume_pair(analysis, outputs, Form.of(value) + error, tail)
