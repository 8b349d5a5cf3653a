"""From the inputs to p = V_th L - mu, to the span V_th - V_res, and to the classifier's b and w.

Here the cancellation has no limit, so each sum is followed by cases: which term is the larger, and
whether the other is close to it. The routes then start from p and the span; see `Inputs.assume`.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import product

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.arithmetic.extended import HUGE, Extended
from lifmoments.fastpath.arithmetic.lanes import Vec
from lifmoments.fastpath.formulas import bounds
from lifmoments.fastpath.schemes import layout
from lifmoments.fastpath.table import packing
from lifmoments.tablegen.rounding import contracts, lemmas
from lifmoments.tablegen.rounding.algebra import Array, Exact, rational
from lifmoments.tablegen.rounding.analysis import Analysis, explore
from lifmoments.tablegen.rounding.contracts import ANY, Premises, Shape, same
from lifmoments.tablegen.rounding.forms import Form
from lifmoments.tablegen.rounding.splitting import Splitting
from lifmoments.tablegen.tracing import graph, kernels
from lifmoments.tablegen.tracing.graph import Node, of
from lifmoments.tablegen.tracing.machine import Machine, Unproven

# The theorem is for inputs up to this size, and for tau_synapse * leak up to 1.
LARGEST_INPUT = 1e100
# As logarithms: the sizes of any such input but 0, and of one that counts as moderate.
SIZES = {False: (-1074.0, 333.0), True: (-101.0, 101.0)}
# The computed p is within ERROR (|p| + s) of the true one, and the span within this share of it.
ERROR = 2.0**-84
# The classifier's b and w are within ESTIMATED (1 + their size), or else both beyond SATURATED.
ESTIMATED, SATURATED = 2.0**-40, 2.0**200
# A sum that has just been normalised, before its mantissa is brought to between 1 and 2.
_SUM, _GRID = Shape(0.0, 2.0**-51, -1021.0, 40.0), -700


def _before_scaling(x: Extended) -> list[Node]:
    """The parts of the number that x is the `normalised` form of."""
    if x.exponent is None:
        return contracts.nodes_of(x)
    pattern, binding = contracts.extended("x"), dict[Node, Node]()
    for ours, theirs in zip(*map(contracts.nodes_of, (pattern.normalised(), x)), strict=True):
        binding |= graph.match(ours, theirs) or {}
    if not binding.keys() >= set(contracts.nodes_of(pattern)):
        raise Unproven("p and the span are not normalised as their lemma says")
    return [binding[part] for part in contracts.nodes_of(pattern)]


class Inputs:
    """The inputs of one kind of kernel, and the bounds that it computes from them."""

    def __init__(self, premises: Premises, moderate: bool, filtered: bool) -> None:
        self.moderate, self.vectors = moderate, kernels.inputs(filtered)
        self.mu, self.sigma, self.leak, self.threshold, self.reset = self.vectors[:5]
        self.t_refractory, *self.filter = self.vectors[5:]
        self.bounds = bounds.Bounds(premises.packed, self.vectors, moderate)
        self.p, self.span = _before_scaling(self.bounds.p), _before_scaling(self.bounds.span)

    def any_size(self, analysis: Analysis, x: Vec) -> Exact:
        analysis.assign(x, value := analysis.space.sized(*SIZES[self.moderate]))
        return value

    def noise(self, analysis: Analysis, noiseless: bool = False) -> tuple[Exact, Exact]:
        """Any leak, and any s = sqrt(L) sigma; for sigma = 0, the s that stands in for it."""
        leak, sigma = self.any_size(analysis, self.leak), self.any_size(analysis, self.sigma)
        if noiseless:
            analysis.assign(self.sigma, sigma * 0)
            sigma = analysis.plain(of(self.sigma.constant(-HUGE, "int")))
        return leak, leak**0.5 * sigma

    def assume(
        self, analysis: Analysis, b: Exact, w: Exact, noiseless: bool = False, error: float = 0.0
    ) -> None:
        """Any inputs with this width, whose computed p is b s to within the share `error`."""
        leak, s = self.noise(analysis, noiseless)
        _SUM._replace(error=error).assume(analysis, self.p, b * s)
        _SUM._replace(error=ERROR).assume(analysis, self.span, w * s / leak)


def _cases(stage: Callable[..., Sequence[Array]]) -> None:
    """A sum of two terms, one of which is `ratio` times the other, of either sign or 0."""
    apart: list[tuple[float, ...]] = [(-ANY, -0.4, 1), (-ANY, 0, -1)]
    kinds: list[Sequence[tuple[float, ...]]] = [[(-0.4, 0, 1)], apart, [(0, 0, 0)]]
    for first_is_larger, ratios in product((True, False), kinds):
        boxes = np.array([(*ratio, sign) for ratio in ratios for sign in (1, -1)], np.float64)
        explore(partial(stage, first_is_larger), boxes)
    explore(partial(stage, True), np.zeros((1, 4)))


def _ratio_and_larger(analysis: Analysis, box: Floats, sizes: Sequence[float]) -> Iterator[Exact]:
    yield analysis.space.sized(*box[:3]) * int(box[2].any())
    yield analysis.space.sized(sizes[0], sizes[1], box[3]) * int(box[3].any())


class Drive:
    """The lemmas for one kind of kernel."""

    def __init__(self, premises: Premises, moderate: bool) -> None:
        self._premises, self._moderate = premises, moderate
        self._white, self._filtered = (Inputs(premises, moderate, flag) for flag in (False, True))

    @cached_property
    def _calls(self) -> list[contracts.Call]:
        parts = [x for given in (self._white, self._filtered) for x in given.bounds.high_parts]
        return contracts.calls(Splitting().contracts, parts)

    def _prepare(self, analysis: Analysis) -> Exact:
        """Returns the factor of the shift, as it is stored."""
        contracts.prepare(analysis, self._premises, self._calls)
        high, low = layout.SHIFT_FACTOR
        factor = analysis.space.number(rational(high) + rational(low))
        for number, exact in ((high, factor), (low, factor * 0)):
            analysis.assign(self._white.mu.constant(number), analysis.constant(number, exact))
        analysis.require(
            self._premises.series["shift"][0] < ERROR / 16, "the shift's factor is right"
        )
        return factor

    def _check(self, analysis: Analysis, nodes: list[Node], wanted: Exact, *units: Exact) -> None:
        """A sum is as `Inputs.assume` takes it, with an error that is small beside the units."""
        normalised = lemmas.parts(nodes[1], *lemmas.PATTERNS["fast_two_sum"])
        if not normalised or normalised[0] is not nodes[0]:
            raise Unproven("a sum of the inputs is not normalised")
        total, high = analysis.sum(nodes[:2]), analysis(nodes[0])
        value = total.scaled(analysis.plain(nodes[2])) if nodes[2:] else total
        same(value.exact, wanted, "a sum of the inputs")
        errors = sum(value.shares(*units)) if value.errors else 0.0
        analysis.require(errors < ERROR / 8, "a sum of the inputs is right to 84 bits")
        if nodes[2:] and not high.is_zero:
            least, most = high.logs()
            normal = (np.maximum(least, high.grid) >= _SUM.least) & (most <= _SUM.most)
            analysis.require(normal, "a sum of the inputs is 0 or a normal float")

    def _span(self, first_is_larger: bool, analysis: Analysis, box: Floats) -> list[Array]:
        self._prepare(analysis)
        ratio, larger = _ratio_and_larger(analysis, box, SIZES[False])
        terms = (larger, ratio * larger)[:: 1 if first_is_larger else -1]
        analysis.assign(self._white.threshold, terms[0])
        analysis.assign(self._white.reset, terms[1])
        self._check(analysis, self._white.span, terms[0] - terms[1], terms[0] - terms[1])
        return [0.0]

    def _distance(
        self, sizes: Sequence[float], first_is_larger: bool, analysis: Analysis, box: Floats
    ) -> list[Array]:
        given, factor = self._white, self._prepare(analysis)
        (ratio, larger), (leak, s) = _ratio_and_larger(analysis, box, sizes), given.noise(analysis)
        threshold = larger if first_is_larger else ratio * larger / leak
        mu = ratio * larger * leak if first_is_larger else larger
        analysis.assign(given.threshold, threshold)
        analysis.assign(given.mu, mu)
        p = threshold * leak - mu
        self._check(analysis, given.p, p, p, s)
        if not self._moderate:
            grids = (analysis(part).grid for part in given.p[:2])
            analysis.require(np.minimum(*grids) >= _GRID, "p has no tiny bits")
            return [0.0]
        span, one = analysis.space.sized(*SIZES[True]), analysis.space.number(1)
        slowness = analysis.space.sized(2 * SIZES[True][0], 0.0)
        analysis.assign(given.reset, threshold - span)
        analysis.assign(self._filtered.filter[0], slowness / leak)
        # With tau_synapse = 0, the second kind adds 0 to the first.
        for inputs, shift in ((given, one * 0), (self._filtered, factor * slowness**0.5)):
            b, w = map(analysis, bounds.estimates(inputs.vectors))
            _close(analysis, b, p / s + shift, p / s)
            _close(analysis, w, span * leak / s)
        return [0.0]

    def _shifted(
        self, noiseless: bool, first_is_larger: bool, analysis: Analysis, box: Floats
    ) -> list[Array]:
        """p + shift s. As the shift is at most 1.04, the larger term is below |p| + 1.04 s."""
        given, factor = self._filtered, self._prepare(analysis)
        ratio, p = _ratio_and_larger(analysis, box, (-1074, 440) if self._moderate else (-ANY, ANY))
        leak, s = given.noise(analysis, noiseless)
        tau = given.any_size(analysis, given.filter[0])
        shift = factor * (tau * leak) ** 0.5
        if not first_is_larger:
            p = -ratio * shift * s
        elif not ratio:
            analysis.assign(given.filter[0], tau := tau * 0)
        elif self._moderate:  # in terms of p, whose size is then seen not to overflow
            p = -analysis.space.sized(-320, 440, box[2])
            s = -ratio * p / shift
            analysis.assign(given.sigma, s / leak**0.5)
        else:
            p = -shift * s / ratio
        _SUM.assume(analysis, self._white.p, p)
        if not self._moderate:
            contracts.on_grid(analysis, self._white.p[:2], _GRID)
        term = shift * s * int(bool(tau))
        self._check(analysis, given.p, p + term, p if first_is_larger else term, s)
        return [0.0]

    def _high_parts(
        self, given: Inputs, noiseless: bool, analysis: Analysis, box: Floats
    ) -> list[Array]:
        self._prepare(analysis)
        b, w = analysis.space.sized(*box[:3]) * int(box[2].any()), analysis.space.sized(*box[3:])
        given.assume(analysis, b, w, noiseless)
        for part, exact in zip(given.bounds.high_parts, (b, w), strict=True):
            found: Form = analysis(part)
            if np.all(exact.range.least > 250):
                beyond = found.logs()[0] > np.log2(SATURATED)
                analysis.require(
                    beyond & (found.exact.range.sign == exact.range.sign), "b and w saturate"
                )
            else:
                _close(analysis, found, exact)
        return [0.0]

    def _moderate_means_moderate(self) -> None:
        least, most = (2.0**size for size in SIZES[True])
        for given in (self._white, self._filtered):
            bounded = [given.leak, given.sigma, given.threshold - given.reset, *given.filter]
            anything = {of(x): (0.0, 2 * LARGEST_INPUT) for x in (*bounded, given.t_refractory)}
            outside = [(x, (most, 2 * LARGEST_INPUT)) for x in (*bounded, given.t_refractory)]
            outside += [(x, (2.0**-1074, least)) for x in bounded] + [(given.sigma, (0.0, 0.0))]
            for x, ends in outside:
                machine = Machine(packing(self._premises.table).numbers, anything | {of(x): ends})
                if machine(of(bounds.is_moderate(given.vectors)))[1]:
                    raise Unproven("inputs that are not moderate can count as such")

    def prove(self) -> None:
        _cases(self._span)
        # Sterbenz's lemma needs a product that has not underflowed; otherwise, s is far larger.
        for sizes in ((-700, 333), (-1074, -700)) if self._moderate else (SIZES[False],):
            _cases(partial(self._distance, sizes))
        for noiseless in {False, not self._moderate}:
            _cases(partial(self._shifted, noiseless))
        ranges = [(-ANY, 300.0), (300, 600 if self._moderate else ANY)]
        kinds = product((self._white, self._filtered), {False, not self._moderate})
        for (given, noiseless), of_b, of_w in product(kinds, ranges, ranges):
            for signs in ([1, -1], [0]):
                boxes = np.array([(*of_b, sign, *of_w) for sign in signs], np.float64)
                explore(partial(self._high_parts, given, noiseless), boxes)
        if self._moderate:
            self._moderate_means_moderate()


def _close(analysis: Analysis, found: Form, exact: Exact, *others: Exact) -> None:
    same(found.exact, exact, "the classifier's b and w")
    error = sum(found.shares(exact, *others, analysis.space.number(1)))
    analysis.require(error < ESTIMATED / 8, "the classifier's b and w are close")
