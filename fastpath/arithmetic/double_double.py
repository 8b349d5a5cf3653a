"""Numbers held as the sum of two float64, good to about 100 bits (Dekker, 1971)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from lifmoments.fastpath.arithmetic.lanes import Operand, Vec, fma, select, sqrt


@dataclass(frozen=True)
class DD:
    """hi + lo, with lo at most a few ULP of hi. A `lo` of None is exactly 0 and emits nothing.

    A `plain` number is the cheaper type: one float64, rounded at every step, as is all that is
    computed from it.
    """

    hi: Vec
    lo: Vec | None = None
    plain: bool = False
    # Of a product of two pairs, which can be rounded in fewer steps than its parts take.
    factors: tuple[DD, DD] | None = None

    def cheapened(self) -> DD:
        return DD(self.rounded(), plain=True)

    @classmethod
    def ordered_sum(cls, large: Vec, small: Vec) -> DD:
        """The exact sum, if |large| >= |small| or large = 0."""
        hi = large + small
        return cls(hi, small - (hi - large))

    def _lift(self, other: DD | Operand) -> DD:
        if isinstance(other, DD):
            return other
        return DD(other if isinstance(other, Vec) else self.hi.constant(other))

    @property
    def parts(self) -> list[Vec]:
        return [self.hi] if self.lo is None else [self.hi, self.lo]

    def rounded(self) -> Vec:
        if self.factors is None:
            return _sum(*self.parts)
        (first, first_low), (second, second_low) = (factor.parts for factor in self.factors)
        return fma(first, second, fma(first, second_low, first_low * second))

    def normalised(self) -> DD:
        return self if self.lo is None else DD.ordered_sum(self.hi, self.lo)

    def _map(self, function: Callable[[Vec], Vec]) -> DD:
        return DD(function(self.hi), None if self.lo is None else function(self.lo), self.plain)

    def scaled(self, power_of_two: Operand) -> DD:
        return self._map(lambda part: part * power_of_two)

    def where(self, mask: Vec, otherwise: DD | Operand) -> DD:
        other = self._lift(otherwise)
        if self.plain or other.plain:
            return DD(select(mask, self.rounded(), other.rounded()), plain=True)
        low, other_low = (0.0 if part is None else part for part in (self.lo, other.lo))
        return DD(select(mask, self.hi, other.hi), select(mask, low, other_low))

    def __neg__(self) -> DD:
        return self._map(lambda part: -part)

    def plus(self, other: DD) -> DD:
        """The sum, not normalised: after cancellation, lo can be large beside hi."""
        if self.plain or other.plain:
            return DD(self.rounded() + other.rounded(), plain=True)
        hi = self.hi + other.hi
        share = hi - self.hi
        error = (self.hi - (hi - share)) + (other.hi - share)
        lows = [*self.parts[1:], *other.parts[1:]]
        return DD(hi, error + _sum(*lows) if lows else error)

    def __add__(self, other: DD | Operand) -> DD:
        return self.plus(self._lift(other)).normalised()

    def __sub__(self, other: DD | Operand) -> DD:
        return self + -other

    def plus_smaller(self, other: DD) -> DD:
        """The sum, at half the cost, if |other| <= |self| / 2."""
        if self.plain or other.plain:
            return self.plus(other)
        head = DD.ordered_sum(self.hi, other.hi)
        return DD(head.hi, _sum(head.lo, self.lo, other.lo))

    def __mul__(self, operand: DD | Operand) -> DD:
        other = self._lift(operand)
        if self.plain or other.plain:
            return DD(self.rounded() * other.rounded(), plain=True)
        hi = self.hi * other.hi
        lo = fma(self.hi, other.hi, -hi)
        if other.lo is not None:
            lo = fma(self.hi, other.lo, lo)
        if self.lo is not None:
            lo = fma(self.lo, other.hi, lo)
        has_two_pairs = self.lo is not None and other.lo is not None
        return DD(hi, lo, factors=(self, other) if has_two_pairs else None)

    def reciprocal(self) -> DD:
        hi = 1.0 / self.hi
        if self.plain:
            return DD(hi, plain=True)
        miss = fma(-hi, self.hi, 1.0)
        if self.lo is not None:
            miss = fma(-hi, self.lo, miss)
        return DD(hi, hi * miss)

    def inverse_sqrt(self) -> DD:
        # One Newton step: r (1 + (1 - x r²) / 2).
        hi = 1.0 / sqrt(self.hi)
        if self.plain:
            return DD(hi, plain=True)
        product = self * hi
        miss = fma(-hi, _sum(product.lo), fma(-hi, product.hi, 1.0))
        return DD(hi, 0.5 * hi * miss)


def _sum(*parts: Vec | None) -> Vec:
    first, *others = (part for part in parts if part is not None)
    return sum(others, first)
