"""The integration bounds of an input, and the route that they select."""

import math
from collections.abc import Sequence
from functools import cached_property

from lifmoments.fastpath.arithmetic.double_double import DD
from lifmoments.fastpath.arithmetic.extended import HUGE, Extended
from lifmoments.fastpath.arithmetic.lanes import (
    Vec,
    fma,
    maximum,
    replace_where,
    sqrt,
)
from lifmoments.fastpath.formulas import synapse
from lifmoments.fastpath.formulas.pieces import Packed
from lifmoments.fastpath.schemes import layout


class Bounds:
    """b = p / s and the width w = b - a = d / s, as double-doubles.

    Here p = V_th L - mu, d = (V_th - V_res) L and s = sqrt(L) sigma. With `moderate`, the caller
    knows that nothing can overflow or underflow, and no exponents are carried.

    A seventh input is tau_synapse. Its `shift` of both bounds is taken into p, as shift * s.
    """

    def __init__(self, table: Packed, inputs: Sequence[Vec], moderate: bool = False) -> None:
        self.inputs = inputs
        lift = Extended.plain if moderate else Extended.split
        mu, sigma, self.leak, v_threshold, v_reset, t_refractory = map(lift, inputs[:6])
        p, span = v_threshold * self.leak - mu, v_threshold - v_reset
        if moderate and table.plain:
            p = lift(fma(inputs[3], inputs[2], -inputs[0]))
        if not moderate:
            p, span = p.normalised(), span.normalised()
            least = Extended(DD(inputs[1].constant(1.0)), inputs[1].constant(-HUGE, "int"))
            sigma = sigma.where(inputs[1] > 0.0, least)
        if table.plain:  # only now, as p cancels
            p, self.leak = p.cheapened(), self.leak.cheapened()
        self.span, self.d, self.tau = span, span * self.leak, t_refractory * self.leak
        self.root_leak = self.leak.sqrt()
        self.s = self.root_leak * sigma
        self.shift = None
        if len(inputs) > 6:
            self.shift = synapse.shift(lift(inputs[6]), self.root_leak)
            p += self.shift * self.s
            p = p if moderate else p.normalised()
        self.p = p
        self.per_s = self.s.reciprocal()
        self.b, self.w = self.p * self.per_s, self.d * self.per_s

    @cached_property
    def a(self) -> Extended:
        return self.b - self.w

    @property
    def high_parts(self) -> list[Vec]:
        """b and w to within a few ULP, cut off at about 2^±400."""
        return [self.b.moderate().hi, self.w.moderate().hi]


def _moderate(x: Vec) -> Vec:
    return (x > 2.0**-100) & (x < 2.0**100)


def is_moderate(inputs: Sequence[Vec]) -> Vec:
    _, sigma, leak, v_threshold, v_reset, t_refractory, *filtered = inputs
    usual = _moderate(leak) & _moderate(v_threshold - v_reset) & (t_refractory < 2.0**100)
    for tau_synapse in filtered:
        # A shift of this size cancels too few of b's digits to matter.
        usual &= (_moderate(tau_synapse) & (tau_synapse * leak < 2.0**20)) | tau_synapse.equals(0.0)
    return usual & _moderate(sigma)


def _is_direct(table: Packed, b: Vec, w: Vec, margin: float = 0.0) -> Vec:
    wide_enough = w * table.field("pieces_per_octave") >= abs(b) + (1.0 + margin)
    within: Vec = (b - w >= layout.LOWEST + margin) & (b < layout.PLAIN_END - margin)
    return within & wide_enough


def surely_first(table: Packed, inputs: Sequence[Vec]) -> Vec:
    """Nearly all lanes that `classify` sends the first route, told from that route's own bounds."""
    b, w = Bounds(table, inputs, moderate=True).high_parts
    return is_moderate(inputs) & _is_direct(table, b, w, 1e-9) & (b > layout.SERIES_START + 1e-9)


def estimates(inputs: Sequence[Vec]) -> list[Vec]:
    """b and w of moderate inputs, in plain float64."""
    mu, sigma, leak, v_threshold, v_reset, _, *filtered = inputs
    threshold, span = v_threshold * leak, v_threshold - v_reset
    per_s = 1.0 / (sqrt(leak) * sigma)
    b = ((threshold - mu) + fma(v_threshold, leak, -threshold)) * per_s
    for tau_synapse in filtered:
        b += layout.SHIFT_FACTOR[0] * sqrt(tau_synapse * leak)
    return [b, span * leak * per_s]


def classify(table: Packed, inputs: Sequence[Vec]) -> list[Vec]:
    """The lanes that take each of `moments.ROUTES`; those without a result take none.

    Plain float64 is enough here, as each route holds a little beyond its borders.
    """
    mu, sigma, moderate = inputs[0], inputs[1], is_moderate(inputs)
    b, w = replace_where(~moderate, lambda: Bounds(table, inputs).high_parts, estimates(inputs))

    defined = (sigma >= 0.0) & mu.equals(mu) & ~(mu.equals(-math.inf) & sigma.equals(math.inf))
    far, silent = b <= layout.SERIES_START, b >= layout.HIGHEST
    between = defined & ~(far | silent)
    tabulated = between & (b - w >= layout.LOWEST)
    direct = between & moderate & _is_direct(table, b, w)
    size, pieces_spanned = maximum(maximum(1.0 - b, b), 1.0), w * table.field("pieces_per_octave")
    narrow = (
        tabulated & (layout.NARROWNESS * pieces_spanned < size) & (w * b < layout.NARROW_GROWTH)
    )
    wide = tabulated & ~(direct | narrow)
    in_range = (b >= layout.PLAIN_END) & (b < layout.STEEP_END)
    steep = wide & moderate & in_range & (w * b >= layout.STEEP_GROWTH)
    others = [narrow, between & ~tabulated, defined & far, defined & silent]
    return [direct, steep, wide & ~steep, *others]
