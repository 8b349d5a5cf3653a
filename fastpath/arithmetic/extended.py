"""Double-doubles with a separate binary exponent, which neither overflow nor underflow."""

from __future__ import annotations

import math
from dataclasses import dataclass

from lifmoments.fastpath.arithmetic.double_double import DD
from lifmoments.fastpath.arithmetic.lanes import Vec, maximum, minimum, select

# Infinity is taken as 2^HUGE, and sigma = 0 as 2^-HUGE. The ordinary formulas then round to
# their limits.
HUGE = 1 << 20
EXPONENT_OF_ZERO = -(1 << 40)
_BIAS = 1023


def power_of_two(exponent: Vec) -> Vec:
    """2^exponent, for exponents in [-1022, 1023]."""
    return ((exponent + _BIAS) << 52).from_bits()


def _exponent_of(x: Vec) -> Vec:
    return (abs(x).bits() >> 52) - _BIAS


@dataclass(frozen=True)
class Extended:
    """mantissa * 2^exponent, with the mantissa within 2^±300.

    An exponent of None is 0 and emits nothing, so one formula serves both the inputs that are
    known to be moderate and all others. Powers of two are exact: both give the same bits.
    """

    mantissa: DD
    exponent: Vec | None = None

    @classmethod
    def plain(cls, x: Vec) -> Extended:
        return cls(DD(x))

    @classmethod
    def split(cls, x: Vec) -> Extended:
        """Any float64, subnormal or infinite too, with its mantissa in [1, 2) or 0."""
        tiny, infinite = abs(x) < 2.0**-900, abs(x).equals(math.inf)
        x = select(tiny, x * 2.0**200, x)
        exponent = _exponent_of(x)
        mantissa = (x.bits() - (exponent << 52)).from_bits()
        exponent = select(infinite, HUGE, exponent - select(tiny, 200, 0))
        return cls(DD(mantissa), exponent).where(~x.equals(0.0), cls._zero(x))

    @classmethod
    def _zero(cls, like: Vec) -> Extended:
        return cls(DD(like.constant(0.0)), like.constant(EXPONENT_OF_ZERO, "int"))

    @property
    def power(self) -> Vec:
        return self.mantissa.hi.constant(0, "int") if self.exponent is None else self.exponent

    def _lift(self, other: Extended | DD | float) -> Extended:
        if isinstance(other, Extended):
            return other
        return Extended(other if isinstance(other, DD) else DD(self.mantissa.hi.constant(other)))

    def normalised(self) -> Extended:
        """The same number with its mantissa in [1, 2) or 0."""
        shift = _exponent_of(self.mantissa.hi)
        result = Extended(self.mantissa.scaled(power_of_two(-shift)), self.power + shift)
        return result.where(~self.mantissa.hi.equals(0.0), self._zero(self.mantissa.hi))

    def where(self, mask: Vec, otherwise: Extended | DD | float) -> Extended:
        other = self._lift(otherwise)
        mantissa = self.mantissa.where(mask, other.mantissa)
        return Extended(mantissa, select(mask, self.power, other.power))

    def cheapened(self) -> Extended:
        return Extended(self.mantissa.cheapened(), self.exponent)

    def scaled(self, power_of_two: float) -> Extended:
        return Extended(self.mantissa.scaled(power_of_two), self.exponent)

    def moderate(self, bits: int = 400) -> DD:
        """As a double-double, with the exponent cut off at ±bits."""
        if self.exponent is None:
            return self.mantissa
        return self.mantissa.scaled(power_of_two(minimum(maximum(self.exponent, -bits), bits)))

    def rounded(self) -> Vec:
        """The nearest float64; a subnormal is rounded twice, and so within 0.75 ULP."""
        if self.exponent is None:
            return self.mantissa.rounded()
        exponent = minimum(maximum(self.exponent, -1400), 1400)
        half = exponent >> 1
        return self.mantissa.rounded() * power_of_two(half) * power_of_two(exponent - half)

    def __neg__(self) -> Extended:
        return Extended(-self.mantissa, self.exponent)

    def plus(self, operand: Extended | DD | float) -> Extended:
        """The sum, not normalised: after cancellation, the mantissa's low part can be large."""
        other = self._lift(operand)
        if self.exponent is None and other.exponent is None:
            return Extended(self.mantissa.plus(other.mantissa))
        top = maximum(self.power, other.power)
        left, right = (
            term.mantissa.scaled(power_of_two(maximum(term.power - top, -500)))
            for term in (self, other)
        )
        return Extended(left.plus(right), top)

    def __add__(self, other: Extended | DD | float) -> Extended:
        total = self.plus(other)
        return Extended(total.mantissa.normalised(), total.exponent)

    def __sub__(self, other: Extended | DD | float) -> Extended:
        return self + -other

    def __mul__(self, operand: Extended | DD | float) -> Extended:
        other = self._lift(operand)
        plain = self.exponent is None and other.exponent is None
        return Extended(self.mantissa * other.mantissa, None if plain else self.power + other.power)

    def reciprocal(self) -> Extended:
        exponent = None if self.exponent is None else -self.exponent
        return Extended(self.mantissa.reciprocal(), exponent)

    def inverse_sqrt(self) -> Extended:
        if self.exponent is None:
            return Extended(self.mantissa.inverse_sqrt())
        even = self.mantissa.scaled(power_of_two(self.exponent & 1))
        return Extended(even.inverse_sqrt(), -(self.exponent >> 1))

    def sqrt(self) -> Extended:
        return self * self.inverse_sqrt()


# The floats from 2^52 to 2^53 are the integers, so a sum with this one is rounded to one.
ROUNDER = 1.5 * 2.0**52


def nearest_integer(x: Vec) -> tuple[Vec, Vec]:
    """The integer nearest to x, for |x| < 2^51, as a float and as an integer."""
    shifted = x + ROUNDER
    return shifted - ROUNDER, shifted.bits() - x.constant(ROUNDER).bits()


def as_float(integer: Vec) -> Vec:
    """An integer below 2^51 in size, as a float."""
    return (integer + integer.constant(ROUNDER, "float").bits()).from_bits() - ROUNDER
