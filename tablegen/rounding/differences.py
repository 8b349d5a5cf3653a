"""What the proofs of all routes share. Each bounds the errors of ΔG, Δg and ΔH on its route.

A route's stage takes a box of inputs, says in exact terms what the route must compute there, and
shows that the kernels' graph is that plus a small error. `wide`, `narrow` and `tails` hold them.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from lifmoments.fastpath.arithmetic.extended import Extended
from lifmoments.fastpath.formulas.moments import Method
from lifmoments.fastpath.schemes import layout
from lifmoments.tablegen.rounding import contracts, drive, integrals
from lifmoments.tablegen.rounding.algebra import Exact, PerBox
from lifmoments.tablegen.rounding.analysis import Analysis
from lifmoments.tablegen.rounding.borders import Fits, Region
from lifmoments.tablegen.rounding.boxes import Record, joined, take
from lifmoments.tablegen.rounding.contracts import Premises, ShapeBounds, same
from lifmoments.tablegen.rounding.exploration import explore
from lifmoments.tablegen.rounding.hand_arguments import SHIFT_ERROR
from lifmoments.tablegen.rounding.lookup import MARGIN
from lifmoments.tablegen.rounding.polynomials import Polynomials
from lifmoments.tablegen.tracing.graph import vector

# Errors are added up, and this factor covers their products.
_SECOND_ORDER = 1.001

# Shows that each input of the route fits a condition, and returns boxes that hold them all.
Reached: TypeAlias = Callable[[Fits], Region]


class DifferenceBounds(NamedTuple):
    """Of one difference in each box: its parts, and 2^-minus_least <= Δf <= 2^most."""

    parts: ShapeBounds
    minus_least: PerBox
    most: PerBox


# By the name of the function.
Found: TypeAlias = dict[str, DifferenceBounds]


class Shared:
    """The lemmas that several routes and kernels use."""

    def __init__(self, premises: Premises) -> None:
        self.premises, self.elementary = premises, integrals.elementary_contracts(premises)
        self.polynomials = cache(partial(Polynomials, premises, low=True))


class Route:
    """The differences of some functions, as one of the kernels' methods computes them."""

    method: ClassVar[Method]
    # Whether it reads scaled pieces too, and whether it carries their quadratic term exactly.
    scales: ClassVar[bool] = True
    careful: ClassVar[bool] = False
    rough_lower_end: ClassVar[bool] = False  # which is then read without that care

    def __init__(self, shared: Shared, given: drive.Inputs, names: Sequence[str]) -> None:
        self.premises, self.given = shared.premises, given
        self.deltas = type(self).method(self.premises.packed, given.bounds, names)
        self.table = shared.polynomials(tuple(names), masked=self.scales, careful=self.careful)
        parts = [vector(x) for y in self.deltas.values() for x in contracts.nodes_of(y)]
        known = [*shared.elementary, *self.table.contracts]
        if self.rough_lower_end:
            known += shared.polynomials(tuple(names), masked=True, careful=False).contracts
        self._calls = contracts.calls(known, parts)

    def stages(self, reached: Reached) -> Iterator[Found]:
        """The bounds on groups of boxes, which together hold every input of the route."""
        raise NotImplementedError

    def prove(self, reached: Reached) -> Found:
        return joined(list(self.stages(reached)))

    def start(
        self, analysis: Analysis, b: Exact, w: Exact, noiseless: bool = False, error: float = 0.0
    ) -> None:
        """Begin a stage, with any inputs whose upper bound is b and whose width is w."""
        contracts.prepare(analysis, self.premises, self._calls)
        self.given.assume(analysis, b, w, noiseless, error)

    def computed(self, analysis: Analysis, name: str) -> Exact:
        """What the kernel would give without rounding.

        Run this before writing a sum that cancels: a sum's first form sets its range.
        """
        return contracts.measured(analysis, contracts.nodes_of(self.deltas[name]))[0]

    def compare(
        self, analysis: Analysis, name: str, wanted: Exact, error: PerBox = SHIFT_ERROR
    ) -> DifferenceBounds:
        """Shows that the kernel computes `wanted`, which is within the share `error` of Δf."""
        value, shape = contracts.measured(analysis, contracts.nodes_of(self.deltas[name]))
        same(value, wanted, f"the difference of {name}")
        parts = shape.bounds()._replace(error=(shape.error + error) * _SECOND_ORDER)
        return DifferenceBounds(parts, -value.range.least, value.range.most)

    @property
    def upper_limit(self) -> float:
        return self.table.domain(self.scales).high - MARGIN  # type: ignore[no-any-return]

    def is_scaled(self, analysis: Analysis, end: Extended) -> bool:
        """Whether the kernel reads a scaled piece at this end, on the path that is followed."""
        return self.scales and analysis(end.moderate().hi >= layout.SCALED_START)


def with_zero(
    stage: Callable[[bool, Analysis, Record], Found], boxes: Record, holds_zero: PerBox
) -> Iterator[Found]:
    """b = 0 has an exponent of its own, and so needs a run of its own. A stage is told which."""
    yield explore(partial(stage, False), boxes)
    if np.any(holds_zero):
        yield explore(partial(stage, True), take(boxes, holds_zero))
