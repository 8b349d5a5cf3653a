"""The Hermite function u of `wkb`, by Taylor steps, where its series does not hold.

The steps solve the equation of r = u'' / s, which is r'' = 2x r' + 2(s + 2) r, and integrate r
twice. Nothing then cancels: not in a narrow interval, not for x << 0, and not as s -> 0.
"""

import math
from typing import NamedTuple

from lifmoments.fastpath.arithmetic.complex import Complex
from lifmoments.fastpath.arithmetic.lanes import Vec, fma, minimum, select, sqrt, while_any
from lifmoments.fastpath.formulas import wkb

# Solutions grow by at most exp(_STRIDE) in a step, and _TERMS terms then give 1e-16.
_STRIDE, _TERMS = 3.0, 28
# From s + _DEPTH the series holds at any x, if the real part of s is at least LOWEST_GROWTH.
_DEPTH, LOWEST_GROWTH = 60, -10.0
_LARGE = 2.0**100


class State(NamedTuple):
    """u = unit + s v, p = u' / s, r and its slope, and the changes of p and r since v was 0.

    All are on one scale, which shrinks as u grows.
    """

    unit: Vec
    v: Complex
    p: Complex
    r: Complex
    slope: Complex
    p_change: Complex
    r_change: Complex

    @classmethod
    def at_rest(cls, p: Complex, r: Complex, slope: Complex) -> "State":
        zero = Complex.of(p.re.constant(0.0))
        return cls(p.re.constant(1.0), zero, p, r, slope, zero, zero)

    def flat(self) -> list[Vec]:
        return [self.unit, *(part for z in self[1:] for part in (z.re, z.im))]

    @classmethod
    def of(cls, parts: list[Vec]) -> "State":
        return cls(parts[0], *map(Complex, parts[1::2], parts[2::2]))


def start(x: Vec, s: Complex) -> State:
    """At x <= 0, by u_s = 2(s + 1) u_(s+2) - 2x u_(s+1), which is stable downwards there."""
    u = [Complex.of(x.constant(1.0)), wkb.ratio(x, s + float(_DEPTH)) * 0.5]
    twice, minus_twice_x = s * 2.0, -2.0 * x
    for k in range(_DEPTH, 0, -1):
        u.insert(0, u[1].times_plus(twice + 2.0 * k, u[0] * minus_twice_x))
    # u_s' = 2s u_(s+1)
    factor = u[0].reciprocal() * 2.0
    second = factor * (twice + 2.0)
    return State.at_rest(u[1] * factor, u[2] * second, u[3] * second * (twice + 4.0))


def _step(state: State, x: Vec, h: Vec, s: Complex) -> State:
    # The terms are d_k / k!, with d_k = h^k times the k-th derivative of r.
    first, square = 2.0 * x * h, 2.0 * h * h
    second = (s + 2.0) * square
    before, term = state.r, state.slope * h
    slope = Complex.of(h.constant(0.0))
    change, once, twice = term, term.times_plus(0.5, before), term.times_plus(1 / 6, before * 0.5)
    for k in range(2, _TERMS):
        factor = Complex(fma(square, k - 2.0, second.re), second.im)
        before, term = term, before.times_plus(factor, term * first)
        slope, change, once, twice = (
            term.times_plus(1 / math.factorial(k + j), total)
            for j, total in enumerate((slope, change, once, twice), -1)
        )
    return State(
        state.unit,
        twice.times_plus(h, state.p).times_plus(h, state.v),
        once.times_plus(h, state.p),
        state.r + change,
        slope.times_plus(1.0 / h, state.slope),
        once.times_plus(h, state.p_change),
        state.r_change + change,
    )


def advance(state: State, x: Vec, length: Vec, s: Complex) -> State:
    """The state at x + length. The caller bounds x, the length and s, and so the steps."""
    stiffness = 2.0 * sqrt(s.norm()) + 36.0

    def step(parts: list[Vec]) -> list[Vec]:
        covered, *old = parts
        here, left = x + covered, length - covered
        # Steps of few bits add up exactly.
        h = _STRIDE / (abs(here) + sqrt(fma(here, here, stiffness)))
        h = minimum((h + 2.0**32) - 2.0**32, left)
        new = _step(State.of(old), here, h, s)
        scale = select(new.r.norm() > _LARGE**2, 1 / _LARGE, 1.0)
        pairs = zip(new.flat(), old, strict=True)
        kept = [select(left > 0.0, part * scale, before) for part, before in pairs]
        return [select(h < left, covered + h, length), *kept]

    parts = while_any(lambda parts: parts[0] < length, step, [x.constant(0.0), *state.flat()])
    return State.of(parts[1:])
