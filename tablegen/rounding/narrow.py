"""The route that takes a divided difference within one piece."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from lifmoments.fastpath.arithmetic.lanes import Vec
from lifmoments.fastpath.formulas import differences
from lifmoments.fastpath.schemes import layout
from lifmoments.tablegen.rounding.algebra import Exact, PerBox, polynomial
from lifmoments.tablegen.rounding.analysis import Analysis
from lifmoments.tablegen.rounding.borders import Region
from lifmoments.tablegen.rounding.boxes import count, joined, take
from lifmoments.tablegen.rounding.contracts import same
from lifmoments.tablegen.rounding.differences import Found, Reached, Route, with_zero
from lifmoments.tablegen.rounding.exponentials import exponential, relative_exponential
from lifmoments.tablegen.rounding.hand_arguments import ANY, SHIFT_ERROR
from lifmoments.tablegen.rounding.lookup import MARGIN, Cells, Lookup, column

# The largest w b that is covered: above the classifier's NARROW_GROWTH, and small enough for
# D = w (a + b) to stay within the lemma on (exp(D) - 1) / D.
_LARGEST_GROWTH = 0.15
# For a smaller b than this, that limit is beyond any piece's room, and need not be computed.
_SMALL_BOUND = 0.01
# The midpoints that are covered reach this far past the borders of the route.
_BELOW, _ABOVE = 1.0, 0.01
# Halving each cell keeps the ranges of the polynomials' slopes tight.
_PARTS = 2


class Midpoints(NamedTuple):
    """Intervals whose midpoint lies in a cell, with any width up to `widest`."""

    cell: Cells
    widest: PerBox


class Narrow(Route):
    """Δf = exp(k a²) (exp(k D) P(b) - P(a)), to within the error of the slope of P.

    P is the polynomial of the midpoint's piece, and D = b² - a². In a plain piece, k is 0.
    """

    method = differences.narrow

    @cached_property
    def _middle(self) -> Vec:
        """As the kernel computes it."""
        bounds = self.given.bounds
        return bounds.b.moderate().hi - 0.5 * bounds.w.moderate().hi

    def _section(self, scaled: bool, start: float, end: float) -> tuple[Lookup, Midpoints]:
        lookup = Lookup(self.premises, self._middle, self._middle >= layout.SCALED_START, scaled)
        cells = lookup.cells(start, end)
        by_room = 2 * (lookup.room(cells) - 2 * MARGIN)
        by_growth = _LARGEST_GROWTH / np.maximum(cells.last, _SMALL_BOUND)
        widest = np.repeat(np.minimum(by_room, by_growth), _PARTS)
        return lookup, Midpoints(cells.subdivided(_PARTS), widest)

    def stages(self, reached: Reached) -> Iterator[Found]:
        border = layout.SCALED_START
        sections = [
            self._section(False, layout.SERIES_START - _BELOW, np.nextafter(border, 0)),
            self._section(True, border, layout.HIGHEST + _ABOVE),
        ]
        covered = joined([boxes for _, boxes in sections])
        minus_widest = covered.cell.steps(-covered.widest)

        def narrow_enough(box: Region) -> PerBox:
            first, last = box.b.low - box.w.high / 2, box.b.high - box.w.low / 2
            return box.w.high <= -minus_widest(first - MARGIN, last + MARGIN)

        reached(narrow_enough)
        for lookup, boxes in sections:
            # About 0, G's polynomial has the factor t, which shows only if that piece is alone.
            about_zero = boxes.cell.centre == 0
            for part in (take(boxes, about_zero), take(boxes, ~about_zero)):
                if count(part):
                    highest_b = part.cell.last + part.widest / 2
                    holds_zero = (part.cell.first <= MARGIN) & (highest_b >= -MARGIN)
                    yield from with_zero(partial(self._stage, lookup), part, holds_zero)

    def _stage(self, lookup: Lookup, b_is_zero: bool, analysis: Analysis, box: Midpoints) -> Found:
        space, cell, half = analysis.space, box.cell, box.widest / 2
        first, last = cell.first - MARGIN, cell.last + MARGIN  # of the true midpoint
        centre = column(analysis, cell.centre).exact
        w = space.sized(-ANY, np.log2(box.widest))
        # The polynomial's argument is the offset of each end from the centre.
        if b_is_zero:
            b_offset = -centre
        else:
            b_offset = space.between(first - cell.centre, last - cell.centre + half)
        b = space.add(centre, b_offset, within=(first, last + half))
        self.start(analysis, b, w)
        lookup.read(analysis, cell)
        analysis.assign(self._middle >= layout.SCALED_START, lookup.scaled)
        a_offset = space.add(b_offset, -w, within=(first - cell.centre - half, last - cell.centre))
        a = space.add(b, -w, within=(first - half, last))
        both = space.add(a, b, within=(2 * first, 2 * last))

        # The piece was chosen by the computed midpoint, and holds for the true one.
        middle = analysis(self._middle)
        same(middle.exact, both / 2, "the midpoint")
        analysis.require(middle.error_beside(space.one) < MARGIN / 2, "the midpoint is known")

        log_ratio, log_lower = (w * both, a * a) if lookup.scaled else (space.zero, space.zero)

        def difference(name: str) -> Exact:
            self.computed(analysis, name)
            k, coefficients = layout.GROWTH[name], lookup.coefficients(analysis, cell, name)
            ratio = (log_ratio * relative_exponential(analysis, log_ratio) + 1) ** k
            scaled = ratio * polynomial(coefficients, b_offset) - polynomial(coefficients, a_offset)
            return scaled * exponential(analysis, log_lower) ** k

        found = {}
        for name in self.deltas:
            error = lookup.approximation(cell, name).slope + SHIFT_ERROR
            found[name] = self.compare(analysis, name, difference(name), error)
        return found
