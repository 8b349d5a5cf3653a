"""The contracts of log(x) and of log(1 + x)."""

import math
from functools import cached_property

import numpy as np

from lifmoments.fastpath.arithmetic import elementary
from lifmoments.fastpath.arithmetic.extended import Extended
from lifmoments.tablegen.rounding import contracts
from lifmoments.tablegen.rounding.algebra import Exact, Span, outwards, polynomial
from lifmoments.tablegen.rounding.analysis import Analysis, Power
from lifmoments.tablegen.rounding.boxes import Steps, joined, spans
from lifmoments.tablegen.rounding.contracts import (
    SMALL_ERROR,
    Contract,
    Premises,
    Shape,
    ShapeBounds,
    same,
)
from lifmoments.tablegen.rounding.exploration import explore
from lifmoments.tablegen.rounding.hand_arguments import ANY
from lifmoments.tablegen.tracing.graph import Node, of
from lifmoments.tablegen.tracing.machine import Unproven

# What the lemmas allow of the argument; and log's smallest, as a power of two.
_OF_LOG = Shape(error=0.0, low=2.0**-48, least=-20.0, most=20.0)
_LEAST_OF_LOG = 5.0
# The boxes of log1p, in log2 of x: those below 1, where k may be 0, and those above.
_SMALL_EDGES, _LARGE_EDGES = [-ANY, -3, -2, -1.5, -1, 0], [0, *np.geomspace(1, ANY, 20)]
# In log2: more than an argument's small error can move it.
_DRIFT = 0.01


def logarithm(analysis: Analysis, x: Exact) -> Exact:
    if ("log", x) not in analysis.known:
        ends = outwards(*(end * math.log(2) for end in (x.range.least, x.range.most)))
        analysis.known["log", x] = analysis.space.between(*ends)
    return analysis.known["log", x]


class Logarithms:
    """Each lemma is proven when a contract first needs it."""

    def __init__(self, premises: Premises) -> None:
        self._premises, self._extended = premises, contracts.extended("x")
        self._log = elementary.log(premises.packed, self._extended)
        self._log1p = elementary.log1p(premises.packed, self._extended)

    @property
    def contracts(self) -> list[Contract]:
        return [
            Contract.of(self._extended, self._log, self._use_log),
            Contract.of(self._extended, self._log1p, self._use_log1p),
        ]

    def _reduced(self, analysis: Analysis, x: Extended, exact: Exact) -> tuple[Exact, Exact, Exact]:
        """For x = f 2^k: f, 2^k, and the stored series for log(f) / (f - 1)."""
        f, k = elementary.reduced(x)
        value, power = analysis.sum(f.parts).exact, analysis.plain(of(k))
        same(value * power, exact, "the argument of a logarithm")
        reach = self._premises.series["series/atanh"].reach
        for end in value.ends:  # t grows with f
            analysis.require(abs(end - 1) <= reach * (end + 1), "atanh is used within its range")
        t = (value - 1) / (value + 1)
        series = polynomial(self._premises.stored(analysis, "series/atanh"), t * t)
        return value, power, series * 2 / (value + 1)

    def _compare(
        self, analysis: Analysis, nodes: list[Node], of_power: Exact, of_series: Exact
    ) -> ShapeBounds:
        value, shape = contracts.measured(analysis, nodes)
        same(value, of_power + of_series, "a logarithm")
        stored = self._premises.series
        truncation = (of_power / value).largest * stored["constants/ln2"].value
        truncation += (of_series / value).largest * stored["series/atanh"].value
        return shape.bounds(2 * truncation)

    def _log_argument(self, analysis: Analysis, box: Span) -> Exact:
        contracts.prepare(analysis, self._premises)
        x = analysis.space.sized(*box)
        _OF_LOG.assume(analysis, contracts.nodes_of(self._extended), x)
        return x

    @cached_property
    def _log_errors(self) -> Steps[ShapeBounds]:
        """log x = k ln 2 + log f."""

        def stage(analysis: Analysis, box: Span) -> ShapeBounds:
            f, power, factor = self._reduced(
                analysis, self._extended, self._log_argument(analysis, box)
            )
            (ln2,) = self._premises.stored(analysis, "constants/ln2")
            parts = ln2 * analysis.logarithm(power), (f - 1) * factor
            return self._compare(analysis, contracts.nodes_of(self._log), *parts)

        edges = np.geomspace(_LEAST_OF_LOG, ANY, 20)
        return Steps(edges, explore(stage, spans(edges)))

    @cached_property
    def _log1p_errors(self) -> Steps[ShapeBounds]:
        """The same for 1 + x, with x itself in place of f - 1 where they are equal."""

        def stage(analysis: Analysis, box: Span) -> ShapeBounds:
            x, shifted = self._log_argument(analysis, box), self._extended + 1.0
            f, power, factor = self._reduced(analysis, shifted, x + 1)
            parts = x * 0, x * factor  # if k = 0, then f - 1 = x
            if not analysis(elementary.reduced(shifted)[1].equals(0)):
                low, high = Power(power).ends
                least = np.where(low == 0, 1, low)  # as k is not 0 on this path
                analysis.known["log2", power] = analysis.space.between(least, high)
                (ln2,) = self._premises.stored(analysis, "constants/ln2")
                parts = ln2 * analysis.logarithm(power), (f - 1) * factor
            return self._compare(analysis, contracts.nodes_of(self._log1p), *parts)

        found = [explore(stage, spans(edges)) for edges in (_SMALL_EDGES, _LARGE_EDGES)]
        return Steps(np.union1d(_SMALL_EDGES, _LARGE_EDGES), joined(found))

    def _use_logarithm(
        self, analysis: Analysis, given: list[Node], errors: Steps[ShapeBounds]
    ) -> tuple[Exact, Shape]:
        """Both logarithms change by a smaller share than their argument does."""
        x, shape = contracts.measured(analysis, given)
        within = (shape.least > _OF_LOG.least + 1) & (shape.most < _OF_LOG.most - 1)
        known = (shape.low < _OF_LOG.low / 2) & (shape.error < SMALL_ERROR) & (x.range.sign > 0)
        analysis.require(within & known, "a logarithm's argument is as its lemma needs it")
        return x, errors(x.range.least - _DRIFT, x.range.most + _DRIFT).inheriting(shape.error)

    def _use_log(self, analysis: Analysis, given: list[Node], result: list[Node]) -> None:
        x, shape = self._use_logarithm(analysis, given, self._log_errors)
        shape.assume(analysis, result, logarithm(analysis, x))

    def _use_log1p(self, analysis: Analysis, given: list[Node], result: list[Node]) -> None:
        x, shape = self._use_logarithm(analysis, given, self._log1p_errors)
        if ("log1p", x) not in analysis.known:
            raise Unproven("log1p is taken of something else than it should be")
        shape.assume(analysis, result, analysis.known["log1p", x])
