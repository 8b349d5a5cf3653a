"""The errors of ΔG, Δg and ΔH on each route.

Each stage says in exact terms what the route must compute. Its result, for each box and function,
is a row of `COLUMNS` numbers, of which the largest over several boxes holds for them all.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.formulas import differences
from lifmoments.fastpath.schemes import layout
from lifmoments.tablegen.rounding import borders, contracts, drive, integrals, polynomials
from lifmoments.tablegen.rounding.algebra import Array, Exact, outwards, polynomial
from lifmoments.tablegen.rounding.analysis import Analysis, explore
from lifmoments.tablegen.rounding.contracts import ANY, Premises, Steps, intervals, same
from lifmoments.tablegen.rounding.exponentials import exponential, relative_exponential
from lifmoments.tablegen.rounding.polynomials import MARGIN, Lookup, Polynomials
from lifmoments.tablegen.tracing.graph import vector

COLUMNS = 6
# Up to x = 65, g, g' and h grow by at most the factor exp(512) per unit of x. This is what the
# error of p, as a shift of both bounds, can then do to a difference.
_SHIFTED = 2 * 512 * 66 * drive.ERROR
_LONG_FROM = 62.0

Reached = Callable[[Callable[..., Array]], Floats]


class Route:
    """The differences of some functions, as one of the kernels' methods computes them."""

    def __init__(
        self, shared: "Shared", given: drive.Inputs, method: str, names: Sequence[str]
    ) -> None:
        self._premises, self.given, self.method = shared.premises, given, method
        self.deltas = getattr(differences, method)(self._premises.packed, given.bounds, names)
        self._table = shared.polynomials(tuple(names), method)
        parts = [vector(x) for y in self.deltas.values() for x in contracts.nodes_of(y)]
        self._calls = contracts.calls([*shared.elementary, *self._table.contracts], parts)

    def prove(self, reached: Reached) -> Floats:
        method = "wide" if self.method == "direct" else self.method
        return np.vstack(list(getattr(self, f"_{method}")(reached)))

    def _value(self, analysis: Analysis, name: str) -> Exact:
        """Run this before writing a sum that cancels: a sum's first form sets its range."""
        return contracts.measured(analysis, contracts.nodes_of(self.deltas[name]))[0]

    def _row(
        self, analysis: Analysis, name: str, wanted: Exact | None, error: Array
    ) -> list[Array]:
        value, shape = contracts.measured(analysis, contracts.nodes_of(self.deltas[name]))
        same(value, value if wanted is None else wanted, f"the difference of {name}")
        least, most, _ = value.range
        return [(shape.error + error) * 1.001, shape.low, -shape.least, shape.most, -least, most]

    def _start(self, analysis: Analysis, b: Exact, w: Exact, **options: Any) -> None:
        contracts.prepare(analysis, self._premises, self._calls)
        self.given.assume(analysis, b, w, **options)

    def _with_zero(
        self, stage: Callable[..., list[Array]], boxes: Floats, zero: Array
    ) -> Iterator[Floats]:
        """b = 0 has an exponent of its own, and so needs a run of its own."""
        yield explore(partial(stage, 1), boxes)
        if np.any(zero):
            yield explore(partial(stage, 0), boxes[zero])

    def _upper_limit(self) -> float:
        return self._table.domain(self.method != "direct")[1] - MARGIN

    def _is_scaled(self, analysis: Analysis, end: str) -> bool:
        x = getattr(self.given.bounds, end).moderate().hi
        return self.method != "direct" and analysis(x >= layout.SCALED_START)

    def _wide(self, reached: Reached) -> Iterator[Floats]:
        """Δf = exp(k b²) (F(b) - exp(k a² - k b²) F(a)), where F is f, scaled or not.

        The direct route is the case in which neither end is scaled.
        """
        start, end = self._table.domain(False)[0] + MARGIN, self._upper_limit()

        def stage(nonzero: int, analysis: Analysis, box: Floats) -> list[Array]:
            space, row = analysis.space, []
            b, w = space.between(box[0], np.minimum(box[1], end)) * nonzero, space.between(*box[2:])
            self._start(analysis, b, w)
            upper_scaled = self._is_scaled(analysis, "b")
            low, high = outwards(b.ends[0] - box[3], b.ends[1] - box[2])
            a = space.add(b, -w, (np.maximum(low, start), high))
            space.clip(a, start, np.inf)
            lower_scaled = self._is_scaled(analysis, "a")
            log_upper = b * b * upper_scaled
            log_ratio = (
                -w * (a + b) if lower_scaled and upper_scaled else a * a * lower_scaled - log_upper
            )
            for name in self.deltas:
                k = layout.GROWTH[name]
                ratio, growth = (exponential(analysis, x) ** k for x in (log_ratio, log_upper))
                upper = self._table.function(analysis, name, upper_scaled, b)
                lower = self._table.function(analysis, name, lower_scaled, a) * ratio
                # The slope grows with x, so Δf is at least w f'(a).
                flattest = -self._table.over(name, lower_scaled, *a.ends).minus_least_slope
                least = np.maximum(upper.ends[0] - lower.ends[1], (w * ratio).ends[0] * flattest)
                delta = space.add(upper, -lower, outwards(least, upper.ends[1] - lower.ends[0]))
                row.append((name, growth * delta))
            return [x for name, wanted in row for x in self._row(analysis, name, wanted, _SHIFTED)]

        boxes = reached(lambda b0, b1, w0, w1: (b0 - w1 >= start) & (b1 <= end) & (w0 > 0))
        boxes = boxes[(boxes[:, 0] < end) & (boxes[:, 1] - boxes[:, 2] > start)]
        zero = (boxes[:, 0] == 0) & (boxes[:, 2] < -start)
        yield from self._with_zero(stage, boxes, zero)

    def _narrow(self, reached: Reached) -> Iterator[Floats]:
        """Δf = exp(k a²) (exp(k D) P(b) - P(a)) to within the error of P's slope; D = b² - a²."""
        b_pair, w_pair = self.given.bounds.b.moderate(), self.given.bounds.w.moderate()
        middle = b_pair.hi - 0.5 * w_pair.hi
        mask = middle >= layout.SCALED_START

        def stage(lookup: Lookup, nonzero: int, analysis: Analysis, box: Floats) -> list[Array]:
            space, centre = analysis.space, polynomials.column(analysis, box[3]).exact
            w, first, last = space.sized(-ANY, np.log2(box[4])), box[0] - MARGIN, box[1] + MARGIN
            t = space.between(first - box[3], last - box[3] + box[4] / 2) if nonzero else -centre
            b = space.add(centre, t, (first, last + box[4] / 2))
            self._start(analysis, b, w)
            lookup.read(analysis, box)
            analysis.assign(mask, lookup.scaled)
            other = space.add(t, -w, (first - box[3] - box[4] / 2, last - box[3]))
            a = space.add(b, -w, (first - box[4] / 2, last))
            total = space.add(a, b, (2 * first, 2 * last))
            found = analysis(middle)
            same(found.exact, total / 2, "the midpoint")
            analysis.require(found.shares(space.number(1))[0] < MARGIN / 2, "the midpoint is known")
            exponent, row = w * total * lookup.scaled, []
            for name in self.deltas:
                self._value(analysis, name)
                k, coefficients = layout.GROWTH[name], lookup.coefficients(analysis, box, name)
                ratio = (exponent * relative_exponential(analysis, exponent) + 1) ** k
                delta = ratio * polynomial(coefficients, t) - polynomial(coefficients, other)
                delta *= exponential(analysis, a * a * lookup.scaled) ** k
                row += self._row(
                    analysis, name, delta, lookup.approximation(box, name)[1] + _SHIFTED
                )
            return row

        sections = []
        border, below = layout.SCALED_START, np.nextafter(layout.SCALED_START, 0)
        for scaled, ends in enumerate(
            [(layout.SERIES_START - 1, below), (border, layout.HIGHEST + 0.01)]
        ):
            lookup = Lookup(self._premises, middle, mask, bool(scaled))
            cells = lookup.cells(*ends)
            widest = np.minimum(
                2 * (lookup.room(cells) - 2 * MARGIN), 0.15 / np.maximum(cells[:, 1], 0.01)
            )
            sections.append((lookup, polynomials.subdivided(np.column_stack([cells, widest]), 2)))
        cells = np.vstack([cells for _, cells in sections])
        limits: Steps = polynomials.as_steps(cells, -cells[:, 4:])
        reached(lambda b0, b1, w0, w1: w1 <= -limits(b0 - w1 / 2 - MARGIN, b1 - w0 / 2 + MARGIN)[0])
        for lookup, cells in sections:
            for part in (cells[cells[:, 3] == 0], cells[cells[:, 3] != 0]):
                if len(part):
                    zero = (part[:, 0] <= MARGIN) & (part[:, 1] + part[:, 4] / 2 >= -MARGIN)
                    yield from self._with_zero(partial(stage, lookup), part, zero)

    def _long_inputs(
        self, nonzero: int, analysis: Analysis, box: Floats, noiseless: bool
    ) -> list[Exact]:
        b, a = analysis.space.between(*box[:2]) * nonzero, -analysis.space.sized(*box[2:])
        self._start(analysis, b, b - a, noiseless=noiseless)
        return [b, a]

    def _long_boxes(self, depths: Floats) -> Floats:
        cuts = borders.B_EDGES[(borders.B_EDGES > layout.SERIES_START - 1)]
        cuts = np.array(
            [layout.SERIES_START - 1, *cuts[cuts < self._upper_limit()], self._upper_limit()]
        )
        return np.array([[*b, *a] for b, a in product(intervals(cuts), intervals(depths))])

    def _long(self, reached: Reached) -> Iterator[Floats]:
        """The table at b, less the series at a."""

        def stage(nonzero: int, analysis: Analysis, box: Floats) -> list[Array]:
            b, a = self._long_inputs(nonzero, analysis, box, noiseless=False)
            scaled, row = self._is_scaled(analysis, "b"), []
            for name in self.deltas:
                value = self._value(analysis, name)
                growth = exponential(analysis, b * b * scaled) ** layout.GROWTH[name]
                wanted, error = growth * self._table.function(analysis, name, scaled, b), _SHIFTED
                for term, share in integrals.far_value(analysis, self._premises, name, a):
                    wanted, error = wanted - term, error + (term / value).largest * share
                row += self._row(analysis, name, wanted, error)
            return row

        boxes = self._long_boxes(np.geomspace(np.log2(_LONG_FROM), ANY / 2, 60))
        start, end = boxes[:, :2].min(), boxes[:, :2].max()
        reached(
            lambda b0, b1, w0, w1: (b0 >= start) & (b1 <= end) & (b1 - w0 <= -_LONG_FROM - MARGIN)
        )
        yield from self._with_zero(stage, boxes, boxes[:, 0] == 0)

    def without_noise(self) -> Floats:
        """The sizes on the long route at sigma = 0: w is about 2^HUGE, and ΔG is set larger."""

        def stage(nonzero: int, analysis: Analysis, box: Floats) -> list[Array]:
            self._long_inputs(nonzero, analysis, box, noiseless=True)
            return [x for name in self.deltas for x in self._row(analysis, name, None, 0.0)]

        boxes = self._long_boxes(np.array([ANY / 8, ANY / 2]))
        return np.vstack(list(self._with_zero(stage, boxes, boxes[:, 0] == 0)))

    def _far(self, reached: Reached) -> Iterator[Floats]:
        """The series at b, less that at a = b / rho; G also has -log(rho) / 2."""
        reach = min(self._premises.series[f"series/{name}"][2] for name in self.deltas) * 0.9999

        def stage(noiseless: bool, close: bool, analysis: Analysis, box: Floats) -> list[Array]:
            space, row = analysis.space, []
            b, small = -space.sized(*box[:2]), space.sized(*box[2:])
            gap, rho = (small, -small + 1)[:: 1 if close else -1]
            self._start(analysis, b, -b * gap / rho, noiseless=noiseless, error=2 * drive.ERROR)
            if (shift := self.given.bounds.shift) is not None:  # only its sign is asked for
                analysis.assign(shift.mantissa.hi, space.between(0.0, 1.0))
            logarithm = gap * space.between(1.0, 1.001 - rho.range.least * np.log(2))
            analysis.known["log1p", gap / rho] = logarithm
            for name in self.deltas:
                self._value(analysis, name)
                upper, lower = (
                    integrals.series(analysis, self._premises, name, x) for x in (b, b / rho)
                )
                wanted = upper - lower + logarithm / 2 * (name == "G")
                row += self._row(analysis, name, wanted, self._premises.series[f"series/{name}"][1])
            return row

        reached(lambda b0, b1, w0, w1: b1 <= -1 / reach - MARGIN)
        sizes = intervals(np.array([-np.log2(reach), 6, ANY / 2]))
        for noiseless, close in product((False, True), repeat=2):
            shares = intervals(
                np.array([-ANY / 2, -4096, -256, -32, -8, *np.arange(-4, -0.9, 0.125)])
            )
            boxes = np.array([[*b, *share] for b, share in product(sizes, shares)])
            yield explore(partial(stage, noiseless, close), boxes)


class Shared:
    """The lemmas that several routes and kernels use."""

    def __init__(self, premises: Premises) -> None:
        self.premises, self.elementary = premises, integrals.elementary_contracts(premises)
        self.polynomials = cache(
            lambda names, method: Polynomials(
                premises, names, True, method != "direct", method == "wide"
            )
        )
