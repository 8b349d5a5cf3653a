"""From the inputs to p = V_th L - mu, to the span V_th - V_res, and to the classifier's b and w.

Here the cancellation has no limit, so each sum is followed by cases: which term is the larger, and
whether the other is close to it. The routes then start from p and the span; see `Inputs.assume`.
"""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from lifmoments.fastpath.arithmetic import extended
from lifmoments.fastpath.arithmetic.extended import Extended
from lifmoments.fastpath.arithmetic.lanes import Vec
from lifmoments.fastpath.formulas import bounds
from lifmoments.fastpath.schemes import layout
from lifmoments.fastpath.table import packing
from lifmoments.tablegen.rounding import contracts, lemmas
from lifmoments.tablegen.rounding.algebra import Exact, Range, Space, Span, rational
from lifmoments.tablegen.rounding.analysis import Analysis
from lifmoments.tablegen.rounding.boxes import joined
from lifmoments.tablegen.rounding.contracts import Premises, Shape, same
from lifmoments.tablegen.rounding.exploration import require_everywhere
from lifmoments.tablegen.rounding.forms import Form
from lifmoments.tablegen.rounding.hand_arguments import (
    ANY,
    LARGEST_INPUT,
    LARGEST_MODERATE_BOUND,
    LEAST_SHIFTED_P,
    MODERATE_P,
    MODERATE_SIZES,
    P_ERROR,
    SIZES,
)
from lifmoments.tablegen.rounding.splitting import Splitting
from lifmoments.tablegen.tracing import graph, kernels
from lifmoments.tablegen.tracing.graph import Node, of
from lifmoments.tablegen.tracing.machine import Machine, Unproven

# The classifier's b and w are within ESTIMATED (1 + their size), or else both beyond SATURATED.
ESTIMATED, SATURATED = 2.0**-40, 2.0**200
# Up to 2^300 in size they are shown to be close, and from there on to saturate.
_CLOSE_UP_TO = 300.0
# A sum that has just been normalised, before its mantissa is brought to between 1 and 2.
_SUM = Shape(error=0.0, low=2.0**-51, least=-1021.0, most=40.0)
# The parts of p are multiples of 2^_GRID, so that scaling them in the next sum loses nothing.
_GRID = -700
# From 2^_NO_UNDERFLOW on, the low part of a product with a moderate leak is a float.
_NO_UNDERFLOW = -700.0
# Terms count as close from the ratio 2^_CLOSE on, which is well within Sterbenz's lemma.
_CLOSE = -0.4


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
        self.sizes, self.vectors = MODERATE_SIZES if moderate else SIZES, kernels.inputs(filtered)
        self.mu, self.sigma, self.leak, self.threshold, self.reset, *times = self.vectors
        self.t_refractory, *self.filter = times
        self.bounds = bounds.Bounds(premises.packed, self.vectors, moderate)
        self.p, self.span = _before_scaling(self.bounds.p), _before_scaling(self.bounds.span)

    def any_size(self, analysis: Analysis, x: Vec) -> Exact:
        analysis.assign(x, value := analysis.space.sized(*self.sizes))
        return value

    def noise(self, analysis: Analysis, noiseless: bool = False) -> tuple[Exact, Exact]:
        """Any leak, and any s = sqrt(L) sigma; for sigma = 0, the s that stands in for it."""
        leak, sigma = self.any_size(analysis, self.leak), self.any_size(analysis, self.sigma)
        if noiseless:
            analysis.assign(self.sigma, analysis.space.zero)
            sigma = analysis.plain(of(self.sigma.constant(-extended.HUGE, "int")))
        return leak, leak**0.5 * sigma

    def assume(
        self, analysis: Analysis, b: Exact, w: Exact, noiseless: bool = False, error: float = 0.0
    ) -> None:
        """Any inputs with this width, whose computed p is b s to within the share `error`."""
        leak, s = self.noise(analysis, noiseless)
        _SUM._replace(error=error).assume(analysis, self.p, b * s)
        _SUM._replace(error=P_ERROR).assume(analysis, self.span, w * s / leak)


class _Terms(NamedTuple):
    """The two terms of a sum: the smaller is `ratio` times the larger. A sign of 0 stands for 0."""

    ratio: Range
    sign_of_larger: float

    def unknowns(self, space: Space, sizes: Span) -> tuple[Exact, Exact]:
        """The ratio, and the larger term with one of these sizes."""
        return space.signed(self.ratio), space.signed(Range(*sizes, self.sign_of_larger))


def _cases(stage: Callable[[bool, Analysis, _Terms], None]) -> None:
    """Run a stage on every pair of terms. It is told whether the first is the larger."""
    close, zero = [Range(_CLOSE, 0.0, 1.0)], [Range(0.0, 0.0, 0.0)]
    apart = [Range(-ANY, _CLOSE, 1.0), Range(-ANY, 0.0, -1.0)]
    for first_is_larger, ratios in product((True, False), (close, apart, zero)):
        boxes = joined([_Terms(ratio, sign) for ratio in ratios for sign in (1.0, -1.0)])
        require_everywhere(partial(stage, first_is_larger), boxes)
    require_everywhere(partial(stage, True), joined([_Terms(zero[0], sign_of_larger=0.0)]))


class _Sizes(NamedTuple):
    b: Range
    w: Span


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
        for number, exact in ((high, factor), (low, analysis.space.zero)):
            analysis.assign(self._white.mu.constant(number), analysis.constant(number, exact))
        is_right = self._premises.series["shift"].value < P_ERROR / 16
        analysis.require(is_right, "the shift's factor is right")
        return factor

    def _check(self, analysis: Analysis, nodes: list[Node], wanted: Exact, *units: Exact) -> None:
        """A sum is as `Inputs.assume` takes it, with an error that is small beside the units."""
        high, low, *exponent = nodes
        normalised = lemmas.FAST_TWO_SUM.parts_in(low)
        if not normalised or normalised[0] is not high:
            raise Unproven("a sum of the inputs is not normalised")
        total, leading = analysis.sum([high, low]), analysis(high)
        value = total.scaled(analysis.plain(*exponent)) if exponent else total
        same(value.exact, wanted, "a sum of the inputs")
        errors = sum(value.shares(*units)) if value.errors else 0.0
        analysis.require(errors < P_ERROR / 8, "a sum of the inputs is right to 84 bits")
        if exponent and not leading.is_zero:
            least, most = leading.logs()
            normal = (np.maximum(least, leading.grid) >= _SUM.least) & (most <= _SUM.most)
            analysis.require(normal, "a sum of the inputs is 0 or a normal float")

    def _span(self, first_is_larger: bool, analysis: Analysis, box: _Terms) -> None:
        """V_th - V_res."""
        self._prepare(analysis)
        ratio, larger = box.unknowns(analysis.space, SIZES)
        if first_is_larger:
            threshold, reset = larger, ratio * larger
        else:
            threshold, reset = ratio * larger, larger
        analysis.assign(self._white.threshold, threshold)
        analysis.assign(self._white.reset, reset)
        self._check(analysis, self._white.span, threshold - reset, threshold - reset)

    def _distance(
        self, sizes: Span, first_is_larger: bool, analysis: Analysis, box: _Terms
    ) -> None:
        """p = V_th L - mu; and for moderate inputs, the estimates b = p / s + shift and d / s."""
        given, factor, space = self._white, self._prepare(analysis), analysis.space
        (ratio, larger), (leak, s) = box.unknowns(space, sizes), given.noise(analysis)
        if first_is_larger:
            threshold, mu = larger, ratio * larger * leak
        else:
            threshold, mu = ratio * larger / leak, larger
        analysis.assign(given.threshold, threshold)
        analysis.assign(given.mu, mu)
        p = threshold * leak - mu
        self._check(analysis, given.p, p, p, s)
        if not self._moderate:
            grids = (analysis(part).grid for part in given.p[:2])
            analysis.require(np.minimum(*grids) >= _GRID, "p has no tiny bits")
            return
        span, slowness = space.sized(*MODERATE_SIZES), space.sized(2 * MODERATE_SIZES.low, 0.0)
        analysis.assign(given.reset, threshold - span)
        analysis.assign(self._filtered.filter[0], slowness / leak)
        # With tau_synapse = 0, the second kind adds 0 to the first.
        for inputs, shift in ((given, space.zero), (self._filtered, factor * slowness**0.5)):
            b, w = map(analysis, bounds.estimates(inputs.vectors))
            _close(analysis, b, p / s + shift, p / s)
            _close(analysis, w, span * leak / s)

    def _shifted(
        self, noiseless: bool, first_is_larger: bool, analysis: Analysis, box: _Terms
    ) -> None:
        """p + shift s, where p is that of white noise."""
        given, factor, space = self._filtered, self._prepare(analysis), analysis.space
        ratio, p = box.unknowns(space, MODERATE_P if self._moderate else Span(-ANY, ANY))
        leak, s = given.noise(analysis, noiseless)
        tau = given.any_size(analysis, given.filter[0])
        shift = factor * (tau * leak) ** 0.5
        if not first_is_larger:
            p = -ratio * shift * s
        elif not ratio:
            analysis.assign(given.filter[0], space.zero)
            shift = space.zero
        elif self._moderate:  # in terms of p, whose size is then seen not to overflow
            p = -space.sized(LEAST_SHIFTED_P, MODERATE_P.high, box.ratio.sign)
            s = -ratio * p / shift
            analysis.assign(given.sigma, s / leak**0.5)
        else:
            p = -shift * s / ratio
        _SUM.assume(analysis, self._white.p, p)
        if not self._moderate:
            contracts.on_grid(analysis, self._white.p[:2], _GRID)
        term = shift * s
        self._check(analysis, given.p, p + term, p if first_is_larger else term, s)

    def _high_parts(self, given: Inputs, noiseless: bool, analysis: Analysis, box: _Sizes) -> None:
        """The high parts of b = p / s and of w = d / s are close to them, or else saturate."""
        self._prepare(analysis)
        b, w = analysis.space.signed(box.b), analysis.space.sized(*box.w)
        given.assume(analysis, b, w, noiseless)
        for part, exact in zip(given.bounds.high_parts, (b, w), strict=True):
            found: Form = analysis(part)
            if np.all(exact.range.least > np.log2(SATURATED)):
                beyond = found.logs().low > np.log2(SATURATED)
                same_sign = found.exact.range.sign == exact.range.sign
                analysis.require(beyond & same_sign, "b and w saturate")
            else:
                _close(analysis, found, exact)

    def _moderate_means_moderate(self) -> None:
        """`is_moderate` fails for each input that is outside MODERATE_SIZES."""
        least, most = (2.0**size for size in MODERATE_SIZES)
        for given in (self._white, self._filtered):
            bounded = [given.leak, given.sigma, given.threshold - given.reset, *given.filter]
            anything = {of(x): (0.0, 2 * LARGEST_INPUT) for x in (*bounded, given.t_refractory)}
            outside = [(x, (most, 2 * LARGEST_INPUT)) for x in (*bounded, given.t_refractory)]
            outside += [(x, (2.0**SIZES.low, least)) for x in bounded] + [(given.sigma, (0.0, 0.0))]
            for x, ends in outside:
                machine = Machine(packing(self._premises.table).numbers, anything | {of(x): ends})
                if machine.possibly(of(bounds.is_moderate(given.vectors))):
                    raise Unproven("inputs that are not moderate can count as such")

    def prove(self) -> None:
        if self._moderate:
            self._moderate_means_moderate()
            # Sterbenz's lemma needs a product that has not underflowed; otherwise, s is far larger.
            of_terms = [Span(_NO_UNDERFLOW, SIZES.high), Span(SIZES.low, _NO_UNDERFLOW)]
            largest, noises = LARGEST_MODERATE_BOUND, [False]
        else:
            of_terms, largest, noises = [SIZES], ANY, [False, True]
        _cases(self._span)
        for sizes in of_terms:
            _cases(partial(self._distance, sizes))
        for noiseless in noises:
            _cases(partial(self._shifted, noiseless))
        ranges = [Span(-ANY, _CLOSE_UP_TO), Span(_CLOSE_UP_TO, largest)]
        kinds = (self._white, self._filtered)
        for given, noiseless, of_b, of_w in product(kinds, noises, ranges, ranges):
            for signs in ([1.0, -1.0], [0.0]):
                boxes = joined([_Sizes(Range(*of_b, sign), of_w) for sign in signs])
                require_everywhere(partial(self._high_parts, given, noiseless), boxes)


def _close(analysis: Analysis, found: Form, exact: Exact, *others: Exact) -> None:
    same(found.exact, exact, "the classifier's b and w")
    error = sum(found.shares(exact, *others, analysis.space.one))
    analysis.require(error < ESTIMATED / 8, "the classifier's b and w are close")
