"""The routes that subtract two values from the table."""

from collections.abc import Iterator

import numpy as np

from lifmoments.fastpath.formulas import differences
from lifmoments.fastpath.schemes import layout
from lifmoments.tablegen.rounding.algebra import Exact, PerBox, outwards
from lifmoments.tablegen.rounding.analysis import Analysis
from lifmoments.tablegen.rounding.borders import Region
from lifmoments.tablegen.rounding.boxes import take
from lifmoments.tablegen.rounding.differences import Found, Reached, Route, with_zero
from lifmoments.tablegen.rounding.exponentials import exponential, exponential_as_product
from lifmoments.tablegen.rounding.lookup import MARGIN


class Wide(Route):
    """Δf = exp(k b²) (F(b) - exp(k a² - k b²) F(a)), where F is f, scaled or not."""

    method = differences.wide
    careful = True

    @property
    def _lower_limit(self) -> float:
        return self.table.domain(scaled=False).low + MARGIN  # type: ignore[no-any-return]

    def stages(self, reached: Reached) -> Iterator[Found]:
        start, end = self._lower_limit, self.upper_limit

        def in_table(box: Region) -> PerBox:
            return (box.b.low - box.w.high >= start) & (box.b.high <= end) & (box.w.low > 0)

        boxes = reached(in_table)
        # The parts of a box outside the table hold no input of the route, as was just shown.
        boxes = take(boxes, (boxes.b.low < end) & (boxes.b.high - boxes.w.low > start))
        yield from with_zero(self._stage, boxes, (boxes.b.low == 0) & (boxes.w.low < -start))

    def _ratio(self, analysis: Analysis, lower: Exact, upper: Exact, difference: Exact) -> Exact:
        """exp(lower - upper), in terms of the exponentials that the kernel takes."""
        return exponential(analysis, difference)

    def _stage(self, b_is_zero: bool, analysis: Analysis, box: Region) -> Found:
        space, start = analysis.space, self._lower_limit
        b = space.between(box.b.low, np.minimum(box.b.high, self.upper_limit))
        w = space.between(*box.w)
        if b_is_zero:
            b = space.zero
        self.start(analysis, b, w)
        upper_scaled = self.is_scaled(analysis, self.given.bounds.b)
        low, high = outwards(b.ends.low - box.w.high, b.ends.high - box.w.low)
        a = space.add(b, -w, within=(np.maximum(low, start), high))
        space.clip(a, start, np.inf)
        lower_scaled = self.is_scaled(analysis, self.given.bounds.a)

        log_upper = b * b if upper_scaled else space.zero
        log_lower = a * a if lower_scaled else space.zero
        # If both are scaled, this form of a² - b² does not cancel.
        log_ratio = -w * (a + b) if lower_scaled and upper_scaled else log_lower - log_upper
        first_ratio = self._ratio(analysis, log_lower, log_upper, log_ratio)

        def difference(name: str) -> Exact:
            k = layout.GROWTH[name]
            ratio, growth = first_ratio**k, exponential(analysis, log_upper) ** k
            upper = self.table.function(analysis, name, upper_scaled, b)
            lower = self.table.function(analysis, name, lower_scaled, a) * ratio
            # The slope grows with x, so Δf is at least w f'(a).
            flattest = -self.table.over(name, lower_scaled, *a.ends).minus_least_slope
            least = np.maximum(upper.ends.low - lower.ends.high, (w * ratio).ends.low * flattest)
            most = upper.ends.high - lower.ends.low
            return growth * space.add(upper, -lower, within=outwards(least, most))

        wanted = {name: difference(name) for name in self.deltas}
        return {name: self.compare(analysis, name, wanted[name]) for name in self.deltas}


class Direct(Wide):
    """Δf = f(b) - f(a): the case in which neither end is scaled."""

    method = differences.direct
    scales = careful = False


class Steep(Wide):
    """The same Δf, which the kernel forms as exp(k b²) F(b) - exp(k a²) F(a)."""

    method = differences.steep
    rough_lower_end = True

    def _ratio(self, analysis: Analysis, lower: Exact, upper: Exact, difference: Exact) -> Exact:
        # As an unknown of its own, exp(a²) would not be known to be small beside exp(b²).
        if lower:
            exponential_as_product(analysis, upper, difference, total=lower)
        return exponential(analysis, lower) / exponential(analysis, upper)
