"""The Hermite function u by the series of `reference.wkb`, where |x² + 2s| is large.

u solves u'' = 2x u' + 2s u, and is bounded at -inf. Everything here is divided by s, so that
s -> 0 loses nothing: z = u' / (s u) and y = u'' / (s u).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lifmoments.fastpath.arithmetic.complex import Complex, log_per_excess, polynomial
from lifmoments.fastpath.arithmetic.elementary import Coefficients
from lifmoments.fastpath.arithmetic.lanes import Vec
from lifmoments.fastpath.schemes.wkb_series import series


class _Leading:
    """The variables of the series at one x."""

    def __init__(self, x: Vec, s: Complex) -> None:
        self.q = (s * 2.0 + x * x).sqrt()
        self.per_q = self.q.reciprocal()
        self.t = self.per_q * x
        # z0 = 2 / (q - x) = (q + x) / s, in the form that does not cancel.
        self.z0 = ((self.q - x).reciprocal() * 2.0).where(x <= 0.0, (self.q + x) / s)


def ratio(x: Vec, s: Complex) -> Complex:
    """z at one point."""
    at = _Leading(x, s)
    small, total = at.per_q * at.per_q, Complex.of(x.constant(0.0))
    for row in reversed(series()["ratio"]):
        total = (total + polynomial(row, at.t)) * small
    return total.times_plus(at.z0, at.z0)


@dataclass(frozen=True)
class _Ends:
    """A function at a and at b, and its change, which is never found by subtracting the two."""

    lower: Complex
    upper: Complex
    change: Complex

    def __mul__(self, other: _Ends) -> _Ends:
        change = self.change.times_plus(other.upper, self.lower * other.change)
        return _Ends(self.lower * other.lower, self.upper * other.upper, change)

    def scaled(self, factor: Complex | float) -> _Ends:
        return _Ends(self.lower * factor, self.upper * factor, self.change * factor)


def _sum(rows: Sequence[Sequence[float]], t: _Ends, small: _Ends) -> tuple[Complex, Complex]:
    """The sum of row_n(t) small^n from n = 1, at b, and its change."""
    total = change = Complex.of(t.upper.re.constant(0.0))
    for row in reversed(rows):
        # Horner's partial sums at b are the coefficients of the divided difference.
        value = slope = Complex.of(t.upper.re.constant(row[-1]))
        for k in range(len(row) - 2, -1, -1):
            value = value.times_plus(t.upper, row[k])
            slope = slope.times_plus(t.lower, value) if k else slope
        total = total + value
        change = slope.times_plus(t.change, change) if len(row) > 1 else change
        total, change = total * small.upper, change.times_plus(small.lower, total * small.change)
    return total, change


class Stretch(NamedTuple):
    """Over [a, b]: the integral of z, and z and y at b with their changes."""

    integral: Complex
    z: Complex
    z_change: Complex
    y: Complex
    y_change: Complex


def across(table: Coefficients, b: Vec, width: Vec, s: Complex) -> Stretch:
    a = b - width
    lower, upper = _Leading(a, s), _Leading(b, s)
    per_sum = (lower.q + upper.q).reciprocal() * width
    z0 = _Ends(lower.z0, upper.z0, (lower.z0 + upper.z0) * per_sum)
    per_q = _Ends(lower.per_q, upper.per_q, lower.per_q * upper.per_q * per_sum * -(a + b))
    eta = (z0 * per_q).scaled(0.5)
    t = _Ends(lower.t, upper.t, eta.change * s * 2.0)  # as 1 + t = 2s eta
    rest, rest_change = _sum(series()["ratio"], t, per_q * per_q)
    square = (z0 * z0).scaled(s)

    # 1 - t = 2 / (q z0), and its relative change is s times `fall`.
    growth = z0.change / z0.lower
    inverse = lower.q * lower.z0
    fall = -(eta.change * inverse)
    terms, terms_change = _sum(series()["integral"], t, eta)
    integral = (
        growth * log_per_excess(table, z0.upper / z0.lower, growth)
        + square.change * 0.25
        + fall * log_per_excess(table, inverse / (upper.q * upper.z0), fall * s) * 0.5
        + terms_change.times_plus(eta.lower, terms * eta.change)
    )
    return Stretch(
        integral,
        rest.times_plus(z0.upper, z0.upper),
        rest_change.times_plus(z0.lower, z0.change * (rest + 1.0)),
        rest.times_plus(square.upper - 2.0, square.upper),  # y = 2 + 2xz
        rest_change.times_plus(square.lower - 2.0, square.change * (rest + 1.0)),
    )
