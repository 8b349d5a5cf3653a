"""The routes that use the series at -inf: at the lower end, or at both."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.formulas import differences
from lifmoments.fastpath.schemes import layout
from lifmoments.tablegen.rounding import borders, integrals
from lifmoments.tablegen.rounding.algebra import Exact, PerBox, Span
from lifmoments.tablegen.rounding.analysis import Analysis
from lifmoments.tablegen.rounding.borders import Region
from lifmoments.tablegen.rounding.boxes import crossed, joined, spans
from lifmoments.tablegen.rounding.differences import Found, Reached, Route, with_zero
from lifmoments.tablegen.rounding.exploration import explore
from lifmoments.tablegen.rounding.exponentials import exponential
from lifmoments.tablegen.rounding.hand_arguments import (
    LARGEST_BOUND,
    NOISELESS_DEPTHS,
    P_ERROR,
    SHIFT_ERROR,
)
from lifmoments.tablegen.rounding.lookup import MARGIN

# The long route is proven from a = -62 down, a little before the table's end.
_LEAST_DEPTH = 62.0
# So many edges in log2 |a|. More would only tighten the bounds.
_DEPTHS = 60
# The far route stays this share within the series' reach, for the rounding of b.
_WITHIN_REACH = 0.9999
# Edges in log2 of a share that is at most 1/2: fine where it counts beside 1, and else coarse.
_SHARES = [-LARGEST_BOUND, -4096, -256, -32, -8, *np.arange(-4, -0.9, 0.125)]


class LongBox(NamedTuple):
    b: Span
    log2_depth: Span  # of -a


class Long(Route):
    """Δf = exp(k b²) F(b) - f(a), with F from the table and f(a) from the series."""

    method = differences.long

    def _boxes(self, log2_depths: Sequence[float] | Floats) -> LongBox:
        start, end = layout.SERIES_START - 1, self.upper_limit
        inner = borders.B_EDGES[(start < borders.B_EDGES) & (end > borders.B_EDGES)]
        return LongBox(*crossed(spans([start, *inner, end]), spans(log2_depths)))

    def stages(self, reached: Reached) -> Iterator[Found]:
        boxes = self._boxes(np.geomspace(np.log2(_LEAST_DEPTH), LARGEST_BOUND, _DEPTHS))

        def is_long(box: Region) -> PerBox:
            in_table = (box.b.low >= boxes.b.low.min()) & (box.b.high <= boxes.b.high.max())
            return in_table & (box.b.high - box.w.low <= -_LEAST_DEPTH - MARGIN)

        reached(is_long)
        yield from with_zero(self._stage, boxes, boxes.b.low == 0)

    def _ends(
        self, b_is_zero: bool, analysis: Analysis, box: LongBox, noiseless: bool
    ) -> tuple[Exact, Exact]:
        b, a = analysis.space.between(*box.b), -analysis.space.sized(*box.log2_depth)
        if b_is_zero:
            b = analysis.space.zero
        self.start(analysis, b, b - a, noiseless=noiseless)
        return b, a

    def _stage(self, b_is_zero: bool, analysis: Analysis, box: LongBox) -> Found:
        b, a = self._ends(b_is_zero, analysis, box, noiseless=False)
        scaled, found = self.is_scaled(analysis, self.given.bounds.b), {}
        log_growth = b * b if scaled else analysis.space.zero
        for name in self.deltas:
            value = self.computed(analysis, name)
            growth = exponential(analysis, log_growth) ** layout.GROWTH[name]
            wanted, error = growth * self.table.function(analysis, name, scaled, b), SHIFT_ERROR
            for term, share in integrals.far_value(analysis, self.premises, name, a):
                wanted, error = wanted - term, error + (term / value).largest * share
            found[name] = self.compare(analysis, name, wanted, error)
        return found

    def without_noise(self) -> Found:
        """The sizes alone, at threshold with sigma = 0. The kernel sets ΔG larger than it is."""

        def stage(b_is_zero: bool, analysis: Analysis, box: LongBox) -> Found:
            self._ends(b_is_zero, analysis, box, noiseless=True)
            return {
                name: self.compare(analysis, name, self.computed(analysis, name), 0.0)
                for name in self.deltas
            }

        boxes = self._boxes(NOISELESS_DEPTHS)
        return joined(list(with_zero(stage, boxes, boxes.b.low == 0)))


class FarBox(NamedTuple):
    log2_depth: Span  # of -b
    log2_share: Span  # of the smaller of rho and 1 - rho


class Far(Route):
    """Δf is the series at b, less that at a = b / rho. For G, add -log(rho) / 2."""

    method = differences.far

    def stages(self, reached: Reached) -> Iterator[Found]:
        known = self.premises.series
        reach = _WITHIN_REACH * min(known[f"series/{name}"].reach for name in self.deltas)
        reached(lambda box: box.b.high <= -1 / reach - MARGIN)
        # Past |b| = 2^6, the higher terms of the series hardly count.
        boxes = FarBox(*crossed(spans([-np.log2(reach), 6, LARGEST_BOUND]), spans(_SHARES)))
        for noiseless, ends_are_close in product((False, True), repeat=2):
            yield explore(partial(self._stage, noiseless, ends_are_close), boxes)

    def _stage(
        self, noiseless: bool, ends_are_close: bool, analysis: Analysis, box: FarBox
    ) -> Found:
        space = analysis.space
        b, share = -space.sized(*box.log2_depth), space.sized(*box.log2_share)
        if ends_are_close:
            gap, rho = share, -share + 1
        else:
            gap, rho = -share + 1, share
        # Here s is small beside p, so the error of p is a share of p itself.
        self.start(analysis, b, -b * gap / rho, noiseless=noiseless, error=2 * P_ERROR)
        if (shift := self.given.bounds.shift) is not None:  # only its sign is asked for
            analysis.assign(shift.mantissa.hi, space.between(0.0, 1.0))
        # -log(rho) / (1 - rho) lies between 1 and 1 - log(rho); 0.001 is for the rounding of that.
        logarithm = gap * space.between(1.0, 1.001 - rho.range.least * np.log(2))
        analysis.known["log1p", gap / rho] = logarithm
        found = {}
        for name in self.deltas:
            self.computed(analysis, name)
            upper = integrals.series(analysis, self.premises, name, b)
            wanted = upper - integrals.series(analysis, self.premises, name, b / rho)
            if name == "G":
                wanted += logarithm / 2
            error = self.premises.series[f"series/{name}"].slope
            found[name] = self.compare(analysis, name, wanted, error)
        return found
