"""The contracts of exp(x) and of (exp(x) - 1) / x."""

import math
from functools import cache, cached_property, partial
from itertools import pairwise

import numpy as np

from lifmoments.fastpath.arithmetic import elementary
from lifmoments.tablegen.rounding import contracts
from lifmoments.tablegen.rounding.algebra import Exact, PerBox, Span, outwards, polynomial
from lifmoments.tablegen.rounding.analysis import Analysis
from lifmoments.tablegen.rounding.boxes import Steps, joined, spans
from lifmoments.tablegen.rounding.contracts import Contract, Premises, ShapeBounds, same
from lifmoments.tablegen.rounding.exploration import explore
from lifmoments.tablegen.rounding.forms import Form
from lifmoments.tablegen.tracing.graph import Node

# What the lemmas allow of the argument's low part.
_EXP_LOW, _EXPREL_LOW = 2.0**-36, 2.0**-50
# The sizes of x at which the boxes of exp meet. They end beyond 2 * 64², the largest exponent.
_EXP_EDGES = np.array([1e-3, 0.01, 0.03, 0.06, 0.1, 0.2, 0.3, 1.0, 9000.0])
# Those of (exp(x) - 1) / x stay just within the series' reach, which is ln(2) / 2.
_EXPREL_EDGES = np.linspace(-0.34, 0.34, 18)


def exponential(analysis: Analysis, x: Exact) -> Exact:
    if not x:
        return analysis.space.one
    if ("exp", x) not in analysis.known:
        logs = outwards(*(end / math.log(2) for end in x.ends))
        analysis.known["exp", x] = analysis.space.sized(*logs)
    return analysis.known["exp", x]


def exponential_as_product(analysis: Analysis, first: Exact, second: Exact, total: Exact) -> None:
    """From now on, write exp(total) as exp(first) exp(second)."""
    same(total, first + second, "the sum of two exponents")
    analysis.known["exp", total] = exponential(analysis, first) * exponential(analysis, second)


def relative_exponential(analysis: Analysis, x: Exact) -> Exact:
    """(exp(x) - 1) / x, which lies between 1 and exp(x)."""
    if not x:
        return analysis.space.one
    if ("exprel", x) not in analysis.known:
        low, high = np.exp(np.minimum(x.ends.low, 0)), np.exp(np.maximum(x.ends.high, 0))
        analysis.known["exprel", x] = analysis.space.between(*outwards(low, high))
    return analysis.known["exprel", x]


class Exponentials:
    """Each lemma is proven when a contract first needs it."""

    def __init__(self, premises: Premises) -> None:
        self._premises, self._pair = premises, contracts.pair("x")
        self._exps = {k: elementary.exp(premises.packed, self._pair, k) for k in range(7)}
        self._exprel = elementary.exprel(premises.packed, self._pair)
        self._exp_errors = cache(self._prove_exp)

    @property
    def contracts(self) -> list[Contract]:
        found = [Contract.of(self._pair, self._exprel, self._use_exprel)]
        for careful, result in self._exps.items():
            found.append(Contract.of(self._pair, result, partial(self._use_exp, careful)))
        return found

    def _series_argument(self, analysis: Analysis, box: Span, low: float) -> Exact:
        contracts.prepare(analysis, self._premises)
        x, one = analysis.space.between(*box), analysis.space.one
        contracts.assume_pair(
            analysis, contracts.nodes_of(self._pair), Form.of(x), Form.error(one, low)
        )
        return x

    def _expm1_over(self, analysis: Analysis, x: Exact) -> tuple[Exact, float]:
        """The stored series for (exp(x) - 1) / x, and its relative error."""
        known = self._premises.series["series/expm1"]
        analysis.require(x.largest <= known.reach, "the series of exp is used within its range")
        return polynomial(self._premises.stored(analysis, "series/expm1"), x), known.value

    def _prove_exp(self, careful: int) -> Steps[ShapeBounds]:
        """exp(x) = 2^k exp(r) for any integer k, with r = x - k ln 2."""
        nodes = contracts.nodes_of(self._exps[careful])

        def stage(analysis: Analysis, box: Span) -> ShapeBounds:
            x = self._series_argument(analysis, box, _EXP_LOW)
            (ln2,) = self._premises.stored(analysis, "constants/ln2")
            power = analysis.plain(nodes[2])
            multiple = analysis.logarithm(power) * ln2
            value, shape = contracts.measured(analysis, nodes)
            series, truncation = self._expm1_over(analysis, x - multiple)
            same(value, ((x - multiple) * series + 1) * power, "exp")
            of_constant = 2 * multiple.largest * self._premises.series["constants/ln2"].value
            return shape.bounds(truncation + of_constant)

        edges = np.concatenate([-_EXP_EDGES[::-1], _EXP_EDGES])
        # Each box runs alone, so that the analysis sees where k is 0.
        return Steps(edges, joined([explore(stage, spans(ends)) for ends in pairwise(edges)]))

    def _argument(self, analysis: Analysis, nodes: list[Node], low: float) -> tuple[Form, PerBox]:
        """A pair as one number, and its absolute error."""
        x, one = analysis.sum(nodes), analysis.space.one
        analysis.require(analysis(nodes[1]).logs().high <= math.log2(low), "a low part is small")
        analysis.require(
            (error := x.error_beside(one)) < contracts.SMALL_ERROR, "an argument is known"
        )
        return x, error

    def _use_exp(
        self, careful: int, analysis: Analysis, given: list[Node], result: list[Node]
    ) -> None:
        x, error = self._argument(analysis, given, _EXP_LOW)
        if x.is_zero:  # then every operation is exact, and the analysis can follow them
            for output in result:
                del analysis.summaries[output]
                analysis(output)
            return
        shape = self._exp_errors(careful)(*x.ends()).inheriting(error)
        shape.assume(analysis, result, exponential(analysis, x.exact))

    @cached_property
    def _exprel_errors(self) -> Steps[ShapeBounds]:
        """The kernel sums the stored series."""

        def stage(analysis: Analysis, box: Span) -> ShapeBounds:
            x = self._series_argument(analysis, box, _EXPREL_LOW)
            value, shape = contracts.measured(analysis, contracts.nodes_of(self._exprel))
            series, truncation = self._expm1_over(analysis, x)
            same(value, series, "(exp(x) - 1) / x")
            return shape.bounds(2 * truncation)

        return Steps(_EXPREL_EDGES, explore(stage, spans(_EXPREL_EDGES)))

    def _use_exprel(self, analysis: Analysis, given: list[Node], result: list[Node]) -> None:
        x, error = self._argument(analysis, given, _EXPREL_LOW)
        shape = self._exprel_errors(*x.ends()).inheriting(error)
        shape.assume(analysis, result, relative_exponential(analysis, x.exact))
