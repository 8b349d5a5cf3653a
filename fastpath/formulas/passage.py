"""The passage time's transform F = u(a) / u(b) far to the left too, and where it would underflow.

`spectral` stops at a growth of -10 L, and the slowest mode of a regular neuron decays at b² L / 2.
Here F = exp(exponent) / (1 + change), and both keep their relative accuracy as a narrow interval
takes them to 0. `wkb` covers the part below a junction. Above it, Taylor steps solve the equation
of y = exp(-x² / 2) u, which is y'' = (x² + 2s - 1) y: near a turning point, y hardly changes.
"""

from collections.abc import Sequence
from typing import NamedTuple

from lifmoments._support.types import Floats
from lifmoments.fastpath.arithmetic.complex import Complex
from lifmoments.fastpath.arithmetic.lanes import (
    Vec,
    fma,
    maximum,
    minimum,
    replace_where,
    select,
    sqrt,
    while_any,
)
from lifmoments.fastpath.formulas import wkb
from lifmoments.fastpath.formulas.pieces import Packed
from lifmoments.fastpath.schemes.wkb_series import series

# s = growth + i omega is in units of the leak, with omega > 0. `reach` is the least |x² + 2s| at
# which the series holds: see `reach_at`.
INPUTS = ("upper", "width", "growth", "omega", "reach")
# y grows by at most exp(_STRIDE) in a step, and _TERMS terms then give 1e-15.
_STRIDE, _TERMS = 4.0, 32
# The share of the reach that a step adds to |x² + 2s|, which may grow within it.
_FLATTEST = 0.3
# The steps may cover this much of ∫ |x² + 2s|^(1/2) dx. More could overflow y.
_LONGEST = 330.0


def reach_at(turning_point: Floats) -> Floats:
    """Near the zero x of x² + 2s, the series goes in powers of x / (x² + 2s)^(3/2)."""
    least = float(series()["reach"])
    reach: Floats = (least * (turning_point + least**0.5)) ** (2 / 3)
    return reach


class _Stepped(NamedTuple):
    """The part that takes steps begins at -edge, and has `before` up to a and `upper` after it."""

    edge: Vec
    before: Vec
    upper: Vec


def _stepped(b: Vec, width: Vec, s: Complex, reach: Vec) -> _Stepped:
    edge = sqrt(sqrt(fma(reach, reach, -4.0 * s.im * s.im)) - 2.0 * s.re)
    length = select(b + edge > 0.0, b + edge, 0.0)  # there is no edge where a root is NaN
    upper = minimum(length, width)
    return _Stepped(edge, length - upper, upper)


def classify(table: Packed, inputs: Sequence[Vec]) -> list[Vec]:
    b, width, growth, omega, reach = inputs
    part = _stepped(b, width, Complex(growth, omega), reach)
    steepest = sqrt(maximum(reach, abs(fma(b, b, 2.0 * growth))))
    return [(width > 0.0) & (omega > 0.0) & ((part.before + part.upper) * steepest < _LONGEST)]


def _advance(
    slope: Complex, x: Vec, length: Vec, s: Complex, reach: Vec
) -> tuple[Complex, Complex]:
    """From y = 1 with this slope at x: the change of y, and its slope, at x + length."""
    # x² + 2s - 1 is expanded about x, where it cancels once and for all.
    at_start = Complex(fma(x, x, 2.0 * s.re) - 1.0, 2.0 * s.im)

    def step(parts: list[Vec]) -> list[Vec]:
        covered, *old = parts
        change, slope = map(Complex, old[::2], old[1::2])
        here, left = x + covered, length - covered
        level = at_start + covered * (x + here)
        # Near a turning point, y still varies on the scale |x|^(-1/3); the reach tells that.
        stiffness = sqrt(sqrt(level.norm()) + _FLATTEST * reach)
        h = minimum(_STRIDE / stiffness, left)
        square = h * h
        flat, rising, bent = level * square, 2.0 * here * h * square, square * square
        terms = [change + 1.0, slope * h]
        change, gained = change + terms[1], Complex.of(h.constant(0.0))
        for k in range(2, _TERMS):
            term = terms[k - 2] * flat
            for lower, factor in ((k - 3, rising), (k - 4, bent)):
                term = terms[lower].times_plus(factor, term) if lower >= 0 else term
            terms.append(term * (1 / (k * (k - 1))))
            change, gained = change + terms[k], term.times_plus(1 / (k - 1), gained)
        slope = gained.times_plus(1.0 / h, slope)
        pairs = zip((change.re, change.im, slope.re, slope.im), old, strict=True)
        return [select(h < left, covered + h, length), *(select(left > 0.0, *p) for p in pairs)]

    zero = x.constant(0.0)
    start = [zero, zero, zero, slope.re, slope.im]
    _, *parts = while_any(lambda parts: parts[0] < length, step, start)
    return Complex(*parts[:2]), Complex(*parts[2:])


def _transform(table: Packed, inputs: Sequence[Vec], names: Sequence[str]) -> list[Vec]:
    b, width, growth, omega, reach = inputs
    s, is_ours = Complex(growth, omega), classify(table, inputs)[0]
    edge, before, upper = _stepped(b, width, s, reach)
    # Lanes of the other route hold any numbers; this keeps them from taking steps.
    before, upper = select(is_ours, before, 0.0), select(is_ours, upper, 0.0)
    junction, zeros = b - upper, [b.constant(0.0).spread(b.width)] * 2

    def below() -> list[Vec]:
        exponent = -(s * wkb.across(table, junction, width - upper, s).integral)
        return [exponent.re, exponent.im]

    def above() -> list[Vec]:
        change, slope = _advance(s * wkb.ratio(-edge, s) + edge, -edge, before, s, reach)
        change, _ = _advance(slope / (change + 1.0), junction, upper, s, reach)
        return [change.re, change.im]

    real, imaginary = replace_where(upper < width, below, zeros)
    return [
        real - 0.5 * upper * (b + junction),
        imaginary,
        *replace_where(upper > 0.0, above, zeros),
    ]


ROUTES = (_transform,)
