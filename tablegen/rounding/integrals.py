"""The bounds of g, G, h and H, for every finite float64."""

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.formulas import dawson
from lifmoments.fastpath.schemes import layout
from lifmoments.fastpath.table import packing
from lifmoments.tablegen.rounding import contracts, lemmas, results
from lifmoments.tablegen.rounding.algebra import Array, Exact, polynomial
from lifmoments.tablegen.rounding.analysis import Analysis, explore
from lifmoments.tablegen.rounding.contracts import Contract, Premises
from lifmoments.tablegen.rounding.exponentials import Exponentials, exponential
from lifmoments.tablegen.rounding.logarithms import Logarithms, logarithm
from lifmoments.tablegen.rounding.polynomials import MARGIN, Lookup, Polynomials
from lifmoments.tablegen.rounding.splitting import Splitting
from lifmoments.tablegen.tracing.graph import of, variable, vector
from lifmoments.tablegen.tracing.machine import Machine, Unproven

_LARGEST = float(np.finfo(np.float64).max)
_NEAR_ZERO = 0.25


def elementary_contracts(premises: Premises) -> list[Contract]:
    return Splitting().contracts + Exponentials(premises).contracts + Logarithms(premises).contracts


def series(analysis: Analysis, premises: Premises, name: str, x: Exact) -> Exact:
    """The stored series at -inf; for G, without its logarithm and constant."""
    reach = premises.series[f"series/{name}"][2]
    analysis.require(
        (x.range.sign < 0) & ((x**-1).largest <= reach), "a series is used in its range"
    )
    coefficients = premises.stored(analysis, f"series/{name}")
    return polynomial(coefficients, x**-2) / x ** layout.SERIES[name].first


def far_value(
    analysis: Analysis, premises: Premises, name: str, x: Exact
) -> list[tuple[Exact, float]]:
    """The terms of a function at x << 0, each with its relative error."""
    terms = [(series(analysis, premises, name, x), 2 * premises.series[f"series/{name}"][0])]
    if name == "G":
        (gamma,) = premises.stored(analysis, "constants/euler_gamma")
        terms.append((gamma / -4, 2 * premises.series["constants/euler_gamma"][0]))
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
        if not machine(of(taken))[0] or any(machine(of(mask))[1] for mask in others):
            raise Unproven("the routes of g, G, h and H do not meet at the table's end")
    return float(layout.LOWEST)


def _tabulated(premises: Premises, elementary: list[Contract], name: str) -> float:
    given, table = variable("x"), Polynomials(premises, [name], low=False, masked=True)
    (result,) = dawson.ROUTES[0](premises.packed, [given], [name])
    reads = contracts.calls(table.contracts, [result])
    if len(reads) != 1:
        raise Unproven(f"{name} does not read the table as its lemma says")
    others, (argument, mask) = contracts.calls(elementary, [result]), reads[0][1]

    def stage(analysis: Analysis, box: Floats) -> list[Array]:
        contracts.prepare(analysis, premises, reads + others)
        space, near_zero = analysis.space, len(box) == 3
        x = space.sized(*box) * int(box[2, 0] != 0) if near_zero else space.between(*box)
        analysis.assign(given, x)
        scaled, seen = analysis(mask), analysis(argument).exact
        if name == "G" and near_zero:  # by the mean value theorem
            around = table.over(name, False, -1.01 * _NEAR_ZERO, 1.01 * _NEAR_ZERO)
            slope = space.between(-around.minus_least_slope, around.most_slope)
            analysis.known[name, False, seen] = seen * slope
        wanted = table.function(analysis, name, scaled, seen)
        wanted *= exponential(analysis, seen * seen * (layout.GROWTH[name] * scaled))
        if not wanted:
            lookup = Lookup(premises, vector(argument), vector(mask), scaled)
            contracts.prepare(analysis, premises, others)
            lookup.read(analysis, lookup.cells(0.0, 0.0).T)
            parts = lemmas.result_parts(of(result)) or []
            analysis.require(bool(parts) and analysis.sum(parts[:2]).is_zero, "G(0) is 0")
            return [0.0]
        value, error = results.unrounded(analysis, result)
        if not seen.monomial and x:  # a larger x gives what this one does, and the function grows
            overflows = (wanted.range.least > 1025) & (x.ends[0] >= seen.ends[0] - MARGIN)
            analysis.require(overflows & (error < 0.1), f"{name} overflows beyond the table")
        elif seen != x:  # G(x) / x is within |x| of g(0), as a share
            analysis.require((name == "G") & (seen.largest < 2.0**-100), "only G is linear near 0")
            wanted, error = wanted * x / seen, error + 2.0**-98
        contracts.same(value, wanted, name)
        return [results.in_ulps(value, error)]

    cuts = np.concatenate([table.steps(name, scaled).edges for scaled in (False, True)])
    start = _border(premises)
    cuts = np.union1d(cuts[cuts > start], [start, -_NEAR_ZERO, _NEAR_ZERO, _LARGEST])
    boxes = contracts.intervals(cuts[np.abs(cuts) >= _NEAR_ZERO])
    logs = contracts.intervals(np.array([-1074, -700, -20, *np.arange(-8, -1.9, 0.25)]))
    groups = [boxes[boxes[:, 0] != -_NEAR_ZERO], np.zeros((1, 3))]
    groups += [np.column_stack([logs, np.full(len(logs), sign)]) for sign in (1, -1)]
    return max(float(explore(stage, group).max()) for group in groups)


def _far(premises: Premises, elementary: list[Contract], name: str) -> float:
    given = variable("x")
    (result,) = dawson.ROUTES[1](premises.packed, [given], [name])
    known = contracts.calls(elementary, [result])

    def stage(analysis: Analysis, box: Floats) -> list[Array]:
        contracts.prepare(analysis, premises, known)
        x = -analysis.space.sized(*box)
        analysis.assign(given, x)
        value, error = results.unrounded(analysis, result)
        terms = far_value(analysis, premises, name, x)
        contracts.same(value, sum((term for term, _ in terms), x * 0), name)
        return [results.in_ulps(value, error + sum((t / value).largest * e for t, e in terms))]

    edges = np.geomspace(np.log2(-_border(premises)) - 0.001, 1024, 40)
    return float(explore(stage, contracts.intervals(edges)).max())


def bound(premises: Premises, name: str) -> list[float]:
    """In ULPs, for each of `dawson.ROUTES`."""
    elementary = elementary_contracts(premises)
    return [route(premises, elementary, name) for route in (_tabulated, _far)]
