"""The bounds of g, G, h and H, for every finite float64."""

import numpy as np

from lifmoments.fastpath.formulas import dawson
from lifmoments.fastpath.schemes import layout
from lifmoments.fastpath.table import packing
from lifmoments.tablegen.rounding import contracts, results
from lifmoments.tablegen.rounding.algebra import Exact, PerBox, Range, Span, polynomial
from lifmoments.tablegen.rounding.analysis import Analysis
from lifmoments.tablegen.rounding.boxes import count, spans, take
from lifmoments.tablegen.rounding.contracts import Contract, Premises
from lifmoments.tablegen.rounding.exploration import explore
from lifmoments.tablegen.rounding.exponentials import Exponentials, exponential
from lifmoments.tablegen.rounding.logarithms import Logarithms, logarithm
from lifmoments.tablegen.rounding.lookup import MARGIN, Lookup
from lifmoments.tablegen.rounding.polynomials import Polynomials
from lifmoments.tablegen.rounding.splitting import Splitting
from lifmoments.tablegen.tracing.graph import of, variable, vector
from lifmoments.tablegen.tracing.machine import Machine, Unproven

_LARGEST = float(np.finfo(np.float64).max)
# Below this size, x is followed by its logarithm, as G has a zero there. The edges are fine where
# the quadratic term counts, and split at 2^-700, well above where the kernel magnifies x.
_NEAR_ZERO = 0.25
_LOG2_EDGES = [-1074, -700, -20, *np.arange(-8, -1.9, 0.25)]
# Below 2^-100, G(x) / x is within 2^-100 of g(0) as a share; so two such are within 2^-98.
_LINEAR = 2.0**-100


def elementary_contracts(premises: Premises) -> list[Contract]:
    return Splitting().contracts + Exponentials(premises).contracts + Logarithms(premises).contracts


def series(analysis: Analysis, premises: Premises, name: str, x: Exact) -> Exact:
    """The stored series at -inf; for G, without its logarithm and constant."""
    reach = premises.series[f"series/{name}"].reach
    analysis.require(
        (x.range.sign < 0) & ((x**-1).largest <= reach), "a series is used in its range"
    )
    coefficients = premises.stored(analysis, f"series/{name}")
    return polynomial(coefficients, x**-2) / x ** layout.SERIES[name].first


def far_value(
    analysis: Analysis, premises: Premises, name: str, x: Exact
) -> list[tuple[Exact, float]]:
    """The terms of a function at x << 0, each with its relative error."""
    terms = [(series(analysis, premises, name, x), 2 * premises.series[f"series/{name}"].value)]
    if name == "G":
        (gamma,) = premises.stored(analysis, "constants/euler_gamma")
        terms.append((gamma / -4, 2 * premises.series["constants/euler_gamma"].value))
        terms.append((logarithm(analysis, x * -2) / -2, 0.0))
    return terms


def _border(premises: Premises) -> float:
    """Shows that every x below this takes the second route alone, and every other the first."""
    x = variable("x")
    first, second = dawson.classify(premises.packed, [x])
    swept = dawson.surely_first(premises.packed, [x])
    for ends, taken, others in (
        ((layout.LOWEST, _LARGEST), first, [second]),
        ((-_LARGEST, np.nextafter(layout.LOWEST, -np.inf)), second, [first, swept]),
    ):
        machine = Machine(packing(premises.table).numbers, {of(x): ends})
        if not machine.surely(of(taken)) or any(machine.possibly(of(mask)) for mask in others):
            raise Unproven("the routes of g, G, h and H do not meet at the table's end")
    return float(layout.LOWEST)


class _Tabulated:
    """f(x) = F(x) exp(k x²), where F is a piece of the table. In a plain piece, k is 0."""

    def __init__(self, premises: Premises, elementary: list[Contract], name: str) -> None:
        self._premises, self._name, self._x = premises, name, variable("x")
        self._table = Polynomials(premises, [name], low=False, masked=True)
        (self._result,) = dawson.ROUTES[0](premises.packed, [self._x], [name])
        self._reads = contracts.calls(self._table.contracts, [self._result])
        if len(self._reads) != 1:
            raise Unproven(f"{name} does not read the table as its lemma says")
        self._others = contracts.calls(elementary, [self._result])
        self._argument, self._mask = self._reads[0].inputs

    def _stage(self, analysis: Analysis, box: Span | Range) -> PerBox:
        contracts.prepare(analysis, self._premises, self._reads + self._others)
        space, name, table = analysis.space, self._name, self._table
        x = space.signed(box) if isinstance(box, Range) else space.between(*box)
        analysis.assign(self._x, x)
        # The table is read at `seen`: x itself, its cut-off, or a magnified x.
        scaled, seen = analysis(self._mask), analysis(self._argument).exact
        if name == "G" and isinstance(box, Range):  # by the mean value theorem
            around = table.over(name, False, -1.01 * _NEAR_ZERO, 1.01 * _NEAR_ZERO)
            slope = space.between(-around.minus_least_slope, around.most_slope)
            analysis.known[name, False, seen] = seen * slope
        wanted = table.function(analysis, name, scaled, seen)
        if scaled:
            wanted *= exponential(analysis, seen * seen * layout.GROWTH[name])
        if not wanted:
            self._require_zero(analysis, scaled)
            return 0.0
        value, error = results.unrounded(analysis, self._result)
        if x and not seen.monomial:  # a larger x gives what this one does, and the function grows
            overflows = (wanted.range.least > 1025) & (x.ends.low >= seen.ends.low - MARGIN)
            analysis.require(overflows & (error < 0.1), f"{name} overflows beyond the table")
        elif seen != x:
            analysis.require((name == "G") & (seen.largest < _LINEAR), "only G is linear near 0")
            wanted, error = wanted * x / seen, error + 4 * _LINEAR
        contracts.same(value, wanted, name)
        return results.in_ulps(value, error)

    def _require_zero(self, analysis: Analysis, scaled: bool) -> None:
        """At x = 0, follow the polynomial's own operations in place of its contract."""
        lookup = Lookup(self._premises, vector(self._argument), vector(self._mask), scaled)
        contracts.prepare(analysis, self._premises, self._others)
        lookup.read(analysis, lookup.cells(0.0, 0.0))
        total, _ = results.before_rounding(analysis, of(self._result))
        analysis.require(total.is_zero, "G(0) is 0")

    def bound(self) -> float:
        cuts = np.concatenate([self._table.steps(self._name, k).edges for k in (False, True)])
        start = _border(self._premises)
        cuts = np.union1d(cuts[cuts > start], [start, -_NEAR_ZERO, _NEAR_ZERO, _LARGEST])
        away, logs = spans(cuts[np.abs(cuts) >= _NEAR_ZERO]), spans(_LOG2_EDGES)
        groups: list[Span | Range] = [take(away, away.low != -_NEAR_ZERO), Range(*np.zeros((3, 1)))]
        groups += [Range(*logs, np.full(count(logs), sign)) for sign in (1.0, -1.0)]
        return max(float(explore(self._stage, group).max()) for group in groups)


def _far(premises: Premises, elementary: list[Contract], name: str) -> float:
    """f(x) is the sum of the terms of `far_value`."""
    given = variable("x")
    (result,) = dawson.ROUTES[1](premises.packed, [given], [name])
    known = contracts.calls(elementary, [result])

    def stage(analysis: Analysis, log2_depth: Span) -> PerBox:
        contracts.prepare(analysis, premises, known)
        x = -analysis.space.sized(*log2_depth)
        analysis.assign(given, x)
        value, error = results.unrounded(analysis, result)
        terms = far_value(analysis, premises, name, x)
        contracts.same(value, sum((term for term, _ in terms), x * 0), name)
        return results.in_ulps(value, error + sum((t / value).largest * e for t, e in terms))

    # From just before the border to the largest float.
    edges = np.geomspace(np.log2(-_border(premises)) - 0.001, 1024, 40)
    return float(explore(stage, spans(edges)).max())


def bound(premises: Premises, name: str) -> list[float]:
    """In ULPs, for each of `dawson.ROUTES`."""
    elementary = elementary_contracts(premises)
    return [_Tabulated(premises, elementary, name).bound(), _far(premises, elementary, name)]
