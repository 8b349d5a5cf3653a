"""Which piece of the table a kernel reads for each float, by its own bit operations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats, Integers
from lifmoments.fastpath.arithmetic.lanes import Vec
from lifmoments.fastpath.formulas.pieces import Piece
from lifmoments.fastpath.schemes import layout
from lifmoments.fastpath.table import packing
from lifmoments.tablegen.rounding.algebra import Exact
from lifmoments.tablegen.rounding.analysis import Analysis
from lifmoments.tablegen.rounding.boxes import Record, Steps, joined, take
from lifmoments.tablegen.rounding.contracts import Approximation, Premises
from lifmoments.tablegen.rounding.forms import Form
from lifmoments.tablegen.tracing.graph import Node, of
from lifmoments.tablegen.tracing.machine import Machine, Unproven

# The room that is left at each border, for the low part of an argument and for its error.
MARGIN = 2.0**-30


class Cells(NamedTuple):
    """Runs of floats, from `first` to `last`, that are all sent to one piece."""

    first: Floats
    last: Floats
    piece: Integers
    centre: Floats

    def subdivided(self, parts: int) -> Cells:
        cuts = np.linspace(self.first, self.last, parts + 1, axis=1)
        piece, centre = np.repeat(self.piece, parts), np.repeat(self.centre, parts)
        return Cells(cuts[:, :-1].ravel(), cuts[:, 1:].ravel(), piece, centre)

    def steps(self, bounds: Record) -> Steps[Record]:
        """For bounds that hold on each of these cells, which adjoin."""
        return Steps(np.append(self.first, self.last[-1]), bounds)


def column(analysis: Analysis, values: Floats) -> Form:
    """A float that is known in each box."""
    key = "column", (values + 0.0).tobytes()  # adding 0 makes -0 the same as 0
    if key not in analysis.known:
        space = analysis.space
        analysis.known[key] = space.between(values, values) if values.any() else space.zero
    return Form.of(analysis.known[key])


class Lookup(NamedTuple):
    """The piece that `Packed.locate` finds for x, with or without a mask for the scaled ones."""

    premises: Premises
    x: Vec
    mask: Vec | None
    scaled: bool

    @property
    def piece(self) -> Piece:
        return self.premises.packed.locate(self.x, self.mask)

    def _machine(self, first: Floats, last: Floats) -> Machine:
        given = {of(self.x): (first, last)}
        if self.mask is not None:
            given[of(self.mask)] = np.array(self.scaled), np.array(self.scaled)
        return Machine(packing(self.premises.table).numbers, given)

    def _runs(self, start: float, end: float, sign: float) -> Cells:
        """Halve a range of floats of one sign until each part has one piece."""
        # The bits of a float's size, as an integer, are in the order of the sizes.
        found, (low, high) = [], np.sort(np.abs([[start], [end]]), axis=0).view("i8")
        while len(low):
            first, last = np.sort(sign * np.array([low, high]).view("f8"), axis=0)
            machine = self._machine(first, last)
            least_number, most_number = machine(of(self.piece.number))
            least_centre, most_centre = machine(of(self.piece.centre))
            settled = (least_number == most_number) & (least_centre == most_centre)
            found.append(take(Cells(first, last, least_number, least_centre), settled))
            low, high = low[~settled], high[~settled]
            middle = low + (high - low) // 2
            low, high = np.append(low, middle + 1), np.append(middle, high)
        return joined(found)

    def cells(self, start: float, end: float) -> Cells:
        """The cells of all floats from start to end, once each is shown to have its right piece."""
        runs = self._runs(max(start, 0.0), end, 1.0)
        if start < 0:
            runs = joined([runs, self._runs(start, -(2.0**-1074), -1.0)])
        runs = take(runs, runs.first.argsort())
        differs = (np.diff(runs.piece) != 0) | (np.diff(runs.centre) != 0)
        opens, closes = np.append(True, differs), np.append(differs, True)
        cells = take(runs, opens)._replace(last=runs.last[closes])
        arrays = self.premises.table.arrays
        if not (
            np.isin(cells.piece, np.flatnonzero(arrays["pieces/scaled"] == self.scaled)).all()
            and np.array_equal(arrays["pieces/centres"][cells.piece], cells.centre)
            and (self.room(cells) >= 0).all()
        ):
            raise Unproven("a point is sent to a piece that was not fitted for it")
        return cells

    def room(self, cells: Cells) -> Floats:
        """How far each cell is inside the interval on which its piece is proven."""
        lower, upper = self.premises.table.arrays["pieces/fit_intervals"][cells.piece].T
        return np.asarray(np.minimum(cells.first - lower, upper - cells.last) - MARGIN)

    def read(self, analysis: Analysis, cells: Cells) -> None:
        """Let the analysis read the rows of these cells, from the array that the kernels get."""
        given = {of(self.piece.number): (cells.piece, cells.piece)}
        machine, others = Machine(packing(self.premises.table).numbers, given), analysis.load
        assert others

        def load(x: Node) -> Form:
            return column(analysis, machine.value(x)) if x.operands else others(x)

        analysis.load = load
        analysis.assign(self.piece.centre, column(analysis, cells.centre))

    def coefficients(self, analysis: Analysis, cells: Cells, name: str) -> list[Exact]:
        """Those that the bounds of `Premises.pieces` are about."""
        arrays, place = self.premises.table.arrays, (cells.piece, layout.FUNCTIONS.index(name))
        found = [column(analysis, high).exact for high in arrays["pieces/coefficients"][place].T]
        for power, low in enumerate(arrays["pieces/corrections"][place].T):
            found[power] += column(analysis, low).exact
        return found

    def approximation(self, cells: Cells, name: str) -> Approximation:
        return Approximation(*self.premises.pieces[cells.piece, layout.FUNCTIONS.index(name)].T)
