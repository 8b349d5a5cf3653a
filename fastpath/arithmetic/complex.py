"""Complex numbers in plain float64, and their elementary functions to a few ULP.

Nothing here takes a tiny imaginary part from the difference of large numbers. A function that is
real on the real axis thus keeps the relative accuracy of its imaginary part close to that axis.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from lifmoments.fastpath.arithmetic import elementary
from lifmoments.fastpath.arithmetic.double_double import DD
from lifmoments.fastpath.arithmetic.elementary import Coefficients
from lifmoments.fastpath.arithmetic.extended import Extended, nearest_integer
from lifmoments.fastpath.arithmetic.lanes import Operand, Vec, fma, maximum, minimum, select, sqrt

# For |z| <= 1/2, and for |t| <= 1/5.
_EXPREL = [1 / math.factorial(k) for k in range(1, 17)]
_ATANH = [1 / k for k in range(1, 24, 2)]


@dataclass(frozen=True)
class Complex:
    """re + i im. The square of its size must not overflow or underflow."""

    re: Vec
    im: Vec

    @classmethod
    def of(cls, re: Vec) -> Complex:
        return cls(re, re.constant(0.0))

    def __add__(self, other: Complex | Operand) -> Complex:
        if isinstance(other, Complex):
            return Complex(self.re + other.re, self.im + other.im)
        return Complex(self.re + other, self.im)

    def __neg__(self) -> Complex:
        return Complex(-self.re, -self.im)

    def __sub__(self, other: Complex | Operand) -> Complex:
        return self + -other

    def __mul__(self, other: Complex | Operand) -> Complex:
        if not isinstance(other, Complex):
            return Complex(self.re * other, self.im * other)
        re = fma(self.re, other.re, -(self.im * other.im))
        return Complex(re, fma(self.re, other.im, self.im * other.re))

    def times_plus(self, factor: Complex | Operand, term: Complex | Operand) -> Complex:
        """self * factor + term, in the fewest operations."""
        if not isinstance(term, Complex):
            assert isinstance(factor, Complex)
            re, im = fma(self.re, factor.re, term), self.im * factor.re
        else:
            real = factor.re if isinstance(factor, Complex) else factor
            re, im = fma(self.re, real, term.re), fma(self.im, real, term.im)
        if not isinstance(factor, Complex):
            return Complex(re, im)
        return Complex(fma(-self.im, factor.im, re), fma(self.re, factor.im, im))

    def norm(self) -> Vec:
        """The square of the size."""
        return fma(self.re, self.re, self.im * self.im)

    def reciprocal(self) -> Complex:
        return Complex(self.re, -self.im) * (1.0 / self.norm())

    def __truediv__(self, other: Complex) -> Complex:
        return self * other.reciprocal()

    def where(self, mask: Vec, otherwise: Complex) -> Complex:
        return Complex(select(mask, self.re, otherwise.re), select(mask, self.im, otherwise.im))

    def sqrt(self) -> Complex:
        """The principal root, for im >= 0."""
        large = sqrt(0.5 * (sqrt(self.norm()) + abs(self.re)))
        small = 0.5 * self.im / large
        return Complex(large, small).where(self.re >= 0.0, Complex(small, large))


def polynomial(coefficients: Sequence[float], z: Complex) -> Complex:
    total = Complex.of(z.re.constant(coefficients[-1]))
    for coefficient in reversed(coefficients[:-1]):
        total = total.times_plus(z, coefficient)
    return total


def _real_polynomial(coefficients: Sequence[float], x: Vec) -> Vec:
    return elementary.horner([x.constant(c) for c in coefficients], x)


def _clipped(x: Vec, limit: float) -> Vec:
    return minimum(maximum(x, -limit), limit)


def exp(table: Coefficients, z: Complex) -> Complex:
    """exp(z), with its size cut off at 2^±1000. The angle is k pi/2 + r, with |r| <= pi/4."""
    size = elementary.exp(table, DD(_clipped(z.re, 800.0)), careful=1).moderate(1000).rounded()
    angle, (high, low) = _clipped(z.im, 2.0**50), table.constant("half_pi").parts
    count, quadrant = nearest_integer(angle * (1.0 / high))
    r = fma(-count, low, fma(-count, high, angle))
    cos, sin = (
        _real_polynomial([1 / math.factorial(k) for k in range(odd, 18, 2)], -(r * r))
        for odd in (0, 1)
    )
    turned = Complex(cos, sin * r).where((quadrant & 1).equals(0), Complex(-(sin * r), cos))
    return turned * select((quadrant & 2).equals(0), size, -size)


def exprel(z: Complex, exponential: Complex) -> Complex:
    """(exp(z) - 1) / z, given exp(z)."""
    return polynomial(_EXPREL, z).where(z.norm() < 0.25, (exponential - 1.0) / z)


def real_exprel(x: Vec, exponential: Vec) -> Vec:
    return select(abs(x) < 0.5, _real_polynomial(_EXPREL, x), (exponential - 1.0) / x)


def log_per_excess(table: Coefficients, z: Complex, excess: Complex) -> Complex:
    """log(z) / (z - 1), given z - 1, for z away from the negative axis."""
    inverse = (excess + 2.0).reciprocal()
    t = excess * inverse
    near = polynomial(_ATANH, t * t) * inverse * 2.0  # log z = 2 atanh(t)
    norm = z.norm()
    tangent = z.im / (sqrt(norm) + z.re)  # of half the angle, and then of a sixteenth
    for _ in range(3):
        tangent = tangent / (1.0 + sqrt(fma(tangent, tangent, 1.0)))
    angle = 16.0 * tangent * _real_polynomial(_ATANH, -(tangent * tangent))
    logarithm = Complex(0.5 * elementary.log(table, Extended.plain(norm)).rounded(), angle)
    return near.where(excess.norm() < 0.1, logarithm / excess)
