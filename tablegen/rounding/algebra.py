"""Exact real numbers, as products of powers of named unknowns, with ranges on many boxes at once.

A sum becomes an unknown of its own, which is named by its expansion as a polynomial. So equal
expressions cancel exactly, and a ratio has a narrow range even where its two sides have none.
Sizes are kept as logarithms to base 2, which neither overflow nor underflow.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from flint import fmpq

from lifmoments.tablegen.tracing.machine import Unproven

Rational: TypeAlias = Any
PerBox: TypeAlias = Any  # one value for each box, or one for all
# Pairs of an unknown's number and twice its power, in order.
Monomial: TypeAlias = tuple[tuple[int, int], ...]
Polynomial: TypeAlias = dict[Monomial, Rational]

# Every bound is moved outwards by this share, which covers the rounding of the bounds themselves.
SLACK = 2.0**-40
# Bounds stay within 2^±_SAFE, well inside the floats.
_SAFE = 1000
_LEAST = 2.0**-_SAFE
# A coefficient within 2^±ORDINARY can be turned into a float, with room to spare.
ORDINARY = 900


class Span(NamedTuple):
    """The numbers from `low` to `high`."""

    low: PerBox
    high: PerBox


@lru_cache(maxsize=1 << 16)
def times(first: Monomial, second: Monomial, power: float = 1) -> Monomial:
    """first * second^power."""
    powers = dict(first)
    for unknown, twice in second:
        if twice * power % 1:
            raise Unproven("a root of a root")
        powers[unknown] = powers.get(unknown, 0) + int(twice * power)
    return tuple(sorted(pair for pair in powers.items() if pair[1]))


def _common(monomials: Iterable[Monomial], shared_only: bool = False) -> Monomial:
    """The lowest power of each unknown; or the one nearest to 0 of those that all share."""
    powers = [dict(monomial) for monomial in monomials]
    found = {}
    for unknown in set().union(*powers):
        column = [each.get(unknown, 0) for each in powers]
        found[unknown] = min(column)
        if shared_only and min(column) < 0:
            found[unknown] = min(max(column), 0)
    return tuple(sorted(pair for pair in found.items() if pair[1]))


def rational(number: float | Rational) -> Rational:
    return fmpq(*number.as_integer_ratio()) if isinstance(number, float) else fmpq(number)


def _log2(number: Rational) -> float:
    return math.log2(abs(int(number.p))) - math.log2(int(number.q))


def size_of(number: Rational) -> float:
    return abs(int(number.p)) / int(number.q)


def above(x: PerBox) -> PerBox:
    """A little more than x >= 0; never so little that it has underflowed."""
    return x * (1 + SLACK) + _LEAST


def outwards(low: PerBox, high: PerBox) -> tuple[PerBox, PerBox]:
    return low - above(abs(low) * SLACK), high + above(abs(high) * SLACK)


def _scaled(ends: tuple[PerBox, PerBox], factor: Rational) -> tuple[PerBox, PerBox]:
    low, high = (end * size_of(factor) for end in ends)
    return outwards(low, high) if factor > 0 else outwards(-high, -low)


class Range(NamedTuple):
    """2^least <= |x| <= 2^most. A `sign` of 0 is not known."""

    least: PerBox
    most: PerBox
    sign: PerBox

    @classmethod
    def of_logs(cls, least: PerBox, most: PerBox, sign: PerBox = 1) -> Range:
        return cls(least - SLACK * (1 + abs(least)), most + SLACK * (1 + abs(most)), sign)

    @classmethod
    def between(cls, low: PerBox, high: PerBox) -> Range:
        least = np.log2(np.maximum(np.maximum(low, -high), 0.0))
        most = np.log2(np.maximum(np.maximum(-low, high), 2.0**-1074))
        sign = np.where(low >= 0, 1, np.where(high <= 0, -1, 0))
        return cls.of_logs(np.minimum(least, 1023), most, sign)


@dataclass
class _Unknown:
    """It equals `pivot` times a number in `range`, and within `ends` where those are known."""

    range: Range
    ends: tuple[PerBox, PerBox] = (-np.inf, np.inf)
    pivot: Monomial = ()
    expansion: Polynomial | None = None


@dataclass(frozen=True)
class Exact:
    """coefficient * monomial."""

    space: Space
    coefficient: Rational
    monomial: Monomial = ()

    def _lift(self, other: Exact | float | Rational) -> Exact:
        return other if isinstance(other, Exact) else self.space.number(other)

    def __bool__(self) -> bool:
        return bool(self.coefficient != 0)

    def __mul__(self, operand: Exact | float | Rational) -> Exact:
        other = self._lift(operand)
        if not (self and other):
            return self.space.zero
        product = times(self.monomial, other.monomial)
        return Exact(self.space, self.coefficient * other.coefficient, product)

    def __pow__(self, power: float) -> Exact:
        base = self.coefficient
        if power % 1:
            root = fmpq(math.isqrt(abs(int(base.p))), math.isqrt(int(base.q)))
            if root * root != base:
                raise Unproven(f"the root of {base} is not rational")
            return Exact(self.space, root ** int(2 * power), times((), self.monomial, power))
        base = base if base == 1 else base ** int(power)
        return Exact(self.space, base, times((), self.monomial, power))

    def __truediv__(self, other: Exact | float) -> Exact:
        return self * self._lift(other) ** -1

    def __neg__(self) -> Exact:
        return self * -1

    def __add__(self, other: Exact | float | Rational) -> Exact:
        return self.space.add(self, self._lift(other))

    def __sub__(self, other: Exact | float) -> Exact:
        return self + -other

    def equals(self, other: Exact) -> bool:
        return self == other or not self - other

    @property
    def range(self) -> Range:
        if not self:
            return Range(-np.inf, -np.inf, 1)
        least, most, sign = self.space.range(self.monomial)
        shift = _log2(self.coefficient)
        sign = sign if self.coefficient > 0 else -sign
        return Range(least + shift - SLACK, most + shift + SLACK, sign)

    @property
    def largest(self) -> PerBox:
        return above(np.exp2(self.range.most))

    @property
    def ends(self) -> Span:
        """Floats below and above the number."""
        if not self:
            return Span(0.0, 0.0)
        least, _, sign = self.range
        small = np.where(least < -_SAFE, 0.0, np.exp2(np.minimum(least, _SAFE)))
        large = self.largest
        low, high = np.where(sign > 0, small, -large), np.where(sign < 0, -small, large)
        if (single := self.space.single(self.monomial)) and abs(_log2(self.coefficient)) < ORDINARY:
            first, last = _scaled(single.ends, self.coefficient)
            return Span(np.maximum(low, first), np.minimum(high, last))
        return Span(low, high)


class Space:
    """The unknowns of one argument."""

    def __init__(self) -> None:
        self._unknowns: list[_Unknown] = []
        self._sums: dict[frozenset[tuple[Monomial, Rational]], Monomial] = {}
        self._ranges: dict[Monomial, Range] = {}
        self._largest: dict[Monomial, PerBox] = {}
        self._expansions: dict[Monomial, Polynomial] = {}
        self.zero, self.one = self.number(0), self.number(1)

    def number(self, value: float | Rational) -> Exact:
        return Exact(self, rational(value))

    def _new(self, unknown: _Unknown) -> Exact:
        self._unknowns.append(unknown)
        return Exact(self, fmpq(1), ((len(self._unknowns) - 1, 2),))

    def between(self, low: PerBox, high: PerBox) -> Exact:
        """A new unknown."""
        return self._new(_Unknown(Range.between(low, high), (low, high)))

    def sized(self, least: PerBox, most: PerBox, sign: PerBox = 1) -> Exact:
        """A new unknown, between 2^least and 2^most in size."""
        return self._new(_Unknown(Range.of_logs(least, most, sign)))

    def signed(self, sizes: Range) -> Exact:
        """A new unknown in this range; or, where the sign is 0 in all boxes, the number 0."""
        return self.sized(*sizes) if np.any(sizes.sign) else self.zero

    def _factors(self, monomial: Monomial) -> Monomial:
        """The same number, in the unknowns' own ranges."""
        for unknown, twice in monomial:
            if pivot := self._unknowns[unknown].pivot:
                monomial = times(monomial, self._factors(pivot), twice / 2)
        return monomial

    def single(self, monomial: Monomial) -> _Unknown | None:
        factors = self._factors(monomial)
        return self._unknowns[factors[0][0]] if [twice for _, twice in factors] == [2] else None

    def range(self, monomial: Monomial) -> Range:
        if monomial not in self._ranges:
            least, most, sign = 0.0, 0.0, 1
            for unknown, twice in self._factors(monomial):
                own = self._unknowns[unknown].range
                low, high = (own.least, own.most) if twice > 0 else (own.most, own.least)
                least, most = least + twice / 2 * low, most + twice / 2 * high
                sign = sign * own.sign if twice % 4 == 2 else sign
            self._ranges[monomial] = Range(least, most, sign)
        return self._ranges[monomial]

    def largest(self, monomial: Monomial) -> PerBox:
        if monomial not in self._largest:
            self._largest[monomial] = above(np.exp2(self.range(monomial).most))
        return self._largest[monomial]

    def _expanded(self, monomial: Monomial) -> Polynomial:
        if monomial not in self._expansions:
            result = {monomial: fmpq(1)}
            for unknown, twice in reversed(monomial):
                if twice >= 2 and (expansion := self._unknowns[unknown].expansion):
                    result, rest = {}, self._expanded(times(monomial, ((unknown, -2),)))
                    for part, k in rest.items():
                        accumulate(result, ((times(part, m), k * c) for m, c in expansion.items()))
                    break
            self._expansions[monomial] = result
        return self._expansions[monomial]

    def add(self, x: Exact, y: Exact, within: tuple[PerBox, PerBox] | None = None) -> Exact:
        """x + y. For a sum that is new, the caller may know the ends that it lies `within`."""
        if not (x and y):
            return x or y
        common, total = _common([x.monomial, y.monomial]), Polynomial()
        for term in (x, y):
            cofactor = self._expanded(times(term.monomial, common, -1))
            accumulate(total, ((m, term.coefficient * c) for m, c in cofactor.items()))
        if not total:
            return self.number(0)
        content = _common(total)
        total = {times(m, content, -1): c for m, c in total.items()}
        lead = total[min(total)]
        primitive = {m: c / lead for m, c in total.items()}
        factor = Exact(self, lead, times(common, content))
        if len(primitive) == 1:
            return factor
        key = frozenset(primitive.items())
        if key not in self._sums:
            pivot, ends = (self.number(1), within) if within else self._best_pivot(x, y)
            ends = _scaled(ends, 1 / lead)
            relative = times(pivot.monomial, factor.monomial, -1)
            self._sums[key] = self._new(
                _Unknown(Range.between(*ends), ends, relative, primitive)
            ).monomial
        return factor * Exact(self, fmpq(1), self._sums[key])

    def _pivots(self, x: Exact, y: Exact) -> list[Exact]:
        shared = _common([x.monomial, y.monomial], shared_only=True)
        return [Exact(self, fmpq(1), m) for m in dict.fromkeys([shared, x.monomial, y.monomial])]

    def _best_pivot(self, x: Exact, y: Exact) -> tuple[Exact, tuple[PerBox, PerBox]]:
        """The monomial beside which x + y has the narrowest range, and the ends of that range."""
        pivots = self._pivots(x, y)

        def ends(pivot: Exact) -> tuple[PerBox, PerBox]:
            first, second = (x / pivot).ends, (y / pivot).ends
            return outwards(first.low + second.low, first.high + second.high)

        best = min(pivots, key=lambda p: _cost_of_sum(Range.between(*ends(p)), p / pivots[0]))
        return best, ends(best)

    def larger(self, x: Exact, y: Exact) -> Exact:
        """The larger of two positive numbers."""

        def beside(pivot: Exact) -> Range:
            first, second = (x / pivot).range, (y / pivot).range
            least, most = np.maximum(first.least, second.least), np.maximum(first.most, second.most)
            return Range(least, most, 1)

        best = min([*self._pivots(x, y), self.one], key=lambda p: _cost_of_width(beside(p)))
        return best * self.sized(*beside(best))

    def clip(self, x: Exact, low: PerBox, high: PerBox) -> None:
        """Learn that low <= x <= high. That is of use if x is a multiple of one unknown."""
        if x and (unknown := self.single(x.monomial)):
            low, high = _scaled((low, high), 1 / x.coefficient)
            first, last = (x * (1 / x.coefficient)).ends
            unknown.ends = np.maximum(low, first), np.minimum(high, last)
            old, new = unknown.range, Range.between(*unknown.ends)
            unknown.range = Range(
                np.maximum(old.least, new.least),
                np.minimum(old.most, new.most),
                np.where(old.sign == 0, new.sign, old.sign),
            )
            self._ranges, self._largest = {}, {}


# The two costs only choose among ranges that are all valid. Their numbers were found by trial, and
# can make a bound looser but never wrong.


def _mean_cost(found: Range, costs: PerBox) -> float:
    """Rounded, so that noise does not decide between equal choices."""
    return round(float(np.mean(np.where(found.most < np.inf, costs, 1e15))), 3)


def _cost_of_width(found: Range) -> float:
    return _mean_cost(found, np.where(found.least > -np.inf, found.most - found.least, 1e14))


def _cost_of_sum(found: Range, pivot: Exact) -> float:
    """By the range's width, and by the size that it allows the whole number. A sum may reach 0."""
    width = np.where(found.least > -np.inf, found.most - found.least, 20)
    return _mean_cost(found, width + 2 * np.minimum(found.most + pivot.range.most, 1e7))


def accumulate(total: dict[Any, Rational], terms: Iterable[tuple[Any, Rational]]) -> None:
    """Add the terms to the total, and drop those that cancel."""
    for key, value in terms:
        total[key] = value = total.get(key, 0) + value
        if value == 0:
            del total[key]


def polynomial(coefficients: Iterable[Exact], x: Exact) -> Exact:
    total = x * 0
    for coefficient in reversed(list(coefficients)):
        total = total * x + coefficient
    return total
