"""The number type of the proof: an exact value, and a rigorous account of a float's distance to it.

A `Form` stands for exact + Σ coefficient * monomial * symbol + rest. A symbol is one unknown error
of a known largest size, such as that of one rounding. It enters with exact coefficients, so what a
high part has lost cancels against what its low part holds. The rest bounds the products of errors.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from flint import fmpq

from lifmoments.tablegen.rounding.algebra import (
    Exact,
    Monomial,
    PerBox,
    Rational,
    Span,
    above,
    accumulate,
    outwards,
    size_of,
    times,
)

# A bound on a size: the sum of each |monomial| times its factor.
Sizes: TypeAlias = dict[Monomial, PerBox]

UNIT_ROUNDOFF = 2.0**-53
# Merging sizes keeps a bound valid, and only loosens it. It is done below these shares of a number:
# in the rest, far below an ULP; in factors of errors, whose products are then as small; and for
# absolute errors, which come from underflow.
_NEGLIGIBLE, _SMALL, _TINY = 2.0**-90, 2.0**-46, 2.0**-300
# Beyond this many sizes, the small absolute ones are merged too.
_MANY = 24
# An error counts as small beside a unit up to this share of it.
_SMALL_BESIDE = 1 / 8


@dataclass(frozen=True, eq=False)
class Symbol:
    largest: PerBox


# The number 1, for an error whose value is known.
KNOWN = Symbol(1.0)


def _joined(*parts: Iterable[tuple[Monomial, PerBox]]) -> Sizes:
    total: Sizes = {}
    for part in parts:
        for monomial, factor in part:
            total[monomial] = total[monomial] + factor if monomial in total else factor
    return total


def _beside(monomial: Monomial, factor: PerBox, unit: Exact) -> PerBox:
    """A size, as a multiple of |unit|."""
    if monomial == unit.monomial:
        return factor / size_of(unit.coefficient)
    if not 2.0**-60 < (size := size_of(unit.coefficient)) < 2.0**60:  # the quotient may underflow
        return factor * (Exact(unit.space, fmpq(1), monomial) / unit).largest
    return factor / size * unit.space.largest(times(monomial, unit.monomial, -1))


def _merged(sizes: Sizes, unit: Exact, limit: float, absolute: float = _TINY) -> Sizes:
    """The same bound or a larger one, with fewer monomials.

    What is small beside the unit is joined to it. What can be far larger than the unit, and yet is
    small, is joined to 1.
    """
    pairs, one = [], unit.space.one
    for monomial, factor in sizes.items():
        if monomial != unit.monomial:
            share = _beside(monomial, factor, unit)
            if np.all(share <= limit):
                monomial, factor = unit.monomial, above(share * size_of(unit.coefficient))
            elif np.any(share > 1) and np.all((size := _beside(monomial, factor, one)) <= absolute):
                monomial, factor = (), above(size)
        pairs.append((monomial, factor))
    return _joined(pairs)


@dataclass(frozen=True, eq=False)
class Form:
    """`unit` is a number of the kind and size of this one, or of those that cancelled in it.

    The number is a multiple of 2^grid. `rounding` is what its last operation added to it.
    """

    exact: Exact
    unit: Exact
    terms: dict[tuple[Symbol, Monomial], Rational] = field(default_factory=dict)
    rest: Sizes = field(default_factory=dict)
    grid: PerBox = -np.inf
    power_of_two: bool = False
    rounding: Form | None = None

    @classmethod
    def of(cls, exact: Exact) -> Form:
        return cls(exact, exact or exact.space.one)

    @classmethod
    def error(cls, unit: Exact, largest: PerBox, symbol: Symbol | None = None) -> Form:
        """Some number of at most `largest` |unit|."""
        if not unit:
            return cls.of(unit)
        return cls(unit * 0, unit, {(symbol or Symbol(largest), unit.monomial): unit.coefficient})

    @classmethod
    def bounded(cls, unit: Exact, sizes: Sizes) -> Form:
        """Some number of at most these sizes. Those that matter get symbols."""
        terms, rest = {}, {}
        for monomial, factor in sizes.items():
            if np.all(_beside(monomial, factor, unit) <= _NEGLIGIBLE):
                rest[monomial] = above(factor)
            else:
                terms[Symbol(above(factor)), monomial] = fmpq(1)
        return cls(unit * 0, unit, terms, _merged(rest, unit, _NEGLIGIBLE))

    @property
    def is_zero(self) -> bool:
        return not (self.exact or self.terms or self.rest)

    @cached_property
    def errors(self) -> Sizes:
        """How far the number can be from its exact value."""
        linear = ((m, symbol.largest * size_of(c)) for (symbol, m), c in self.terms.items())
        return {m: above(factor) for m, factor in _joined(linear, self.rest.items()).items()}

    @cached_property
    def few_errors(self) -> Sizes:
        return _merged(self.errors, self.unit, _SMALL)

    @property
    def sizes(self) -> Sizes:
        """How large the number can be."""
        own = [(self.exact.monomial, size_of(self.exact.coefficient))] if self.exact else []
        return _joined(own, self.few_errors.items())

    def condensed(self) -> Form:
        """The same number, with few symbols that are all new."""
        if not self.exact:
            return self
        few = self.few_errors
        errors = Form.bounded(
            self.unit, _merged(few, self.unit, _SMALL, _SMALL) if len(few) > _MANY else few
        )
        return replace(Form.of(self.exact) + errors, grid=self.grid)

    def error_beside(self, unit: Exact) -> PerBox:
        """A bound on the error, as a multiple of |unit|."""
        if not unit:
            return np.inf if self.errors else 0.0
        return above(sum(_beside(m, factor, unit) for m, factor in self.errors.items()))

    def shares(self, *units: Exact) -> list[PerBox]:
        """Factors for the units, such that the error is at most the sum of each factor * |unit|.

        A part of the error goes to the first unit beside which it is small, or else to the last.
        """
        if len(units) == 1 and units[0]:
            return [self.error_beside(units[0])]
        totals: list[PerBox] = [0.0 for _ in units]
        for monomial, factor in self.errors.items():
            left: PerBox = np.True_
            for k, unit in enumerate(units):
                if unit:
                    share = _beside(monomial, factor, unit)
                    taken = left & ((share <= _SMALL_BESIDE) | (k == len(units) - 1))
                    totals[k], left = totals[k] + np.where(taken, share, 0.0), left & ~taken
            totals[-1] = totals[-1] + np.where(left, np.inf, 0.0)
        return [above(total) for total in totals]

    @cached_property
    def relative_error(self) -> PerBox:
        return self.error_beside(self.exact) if self.errors else 0.0

    def ends(self, unit: Exact | None = None) -> Span:
        """Floats below and above the number, or its ratio to `unit`."""
        unit = unit or self.exact.space.one
        low, high = (self.exact / unit).ends
        if not self.errors:
            return Span(low, high)
        relative, absolute = self.shares(self.exact, unit)
        low, high = (x * (1 + k * relative * np.sign(x)) for k, x in ((-1, low), (1, high)))
        absolute = np.where(relative < 1, absolute, np.inf)
        return Span(*outwards(low - absolute, high + absolute))

    def logs(self, unit: Exact | None = None) -> Span:
        """Bounds on the logarithm to base 2 of the number's size, or of its ratio to `unit`."""
        unit = unit or self.exact.space.one
        least, most, _ = (self.exact / unit).range
        if not self.errors:
            return Span(least, most)
        relative, absolute = self.relative_error, 0.0
        least = least + np.log2(1 - np.minimum(relative, 1))
        if not np.all(relative < _SMALL_BESIDE):
            relative, absolute = self.shares(self.exact, unit)
        most = np.logaddexp2(most + np.log2(1 + relative), np.log2(absolute))
        return Span(least, most + 1e-12)  # for the rounding of these logarithms

    def scaled(self, factor: Exact) -> Form:
        if not factor:
            return Form.of(factor)
        m, c = factor.monomial, factor.coefficient
        terms = {(symbol, times(own, m)): value * c for (symbol, own), value in self.terms.items()}
        rest = {times(own, m): above(value * size_of(c)) for own, value in self.rest.items()}
        return Form(self.exact * factor, self.unit * factor, terms, rest)

    def __neg__(self) -> Form:
        negated = self.scaled(self.exact.space.number(-1))
        return replace(negated, grid=self.grid, power_of_two=self.power_of_two)

    def __add__(self, other: Form) -> Form:
        if self.is_zero or other.is_zero:
            return other if self.is_zero else self
        exact, terms = self.exact + other.exact, dict(self.terms)
        accumulate(terms, other.terms.items())
        unit = exact or self.unit
        rest = _merged(_joined(self.rest.items(), other.rest.items()), unit, _NEGLIGIBLE)
        return Form(exact, unit, terms, rest, np.minimum(self.grid, other.grid))

    def __sub__(self, other: Form) -> Form:
        return self + -other

    def __mul__(self, other: Form) -> Form:
        if self.is_zero or other.is_zero:
            return Form.of(self.exact * 0)
        first, second = self.scaled(other.exact), other.scaled(self.exact)
        terms, unit = dict(first.terms), self.unit * other.unit
        accumulate(terms, second.terms.items())
        products = (
            (times(m, n), above(x * y))
            for m, x in self.few_errors.items()
            for n, y in other.few_errors.items()
        )
        rest = _joined(first.rest.items(), second.rest.items(), products)
        rest = _merged(rest, unit, _NEGLIGIBLE)
        return Form(first.exact, unit, terms, rest, self.grid + other.grid)

    def power(self, exponent: float) -> Form:
        """For the exponents -1 and 1/2: (1 + e)^k is within 2e² of 1 + k e, if |e| <= 1/2."""
        exact, e = self.exact**exponent, self.relative_error
        linear = self.scaled(exact / self.exact * exponent)
        square = np.where(e <= 0.5, 2 * e * e, np.inf) * size_of(exact.coefficient)
        rest = _joined(
            linear.rest.items(), [(exact.monomial, above(square))] if self.errors else []
        )
        return Form(exact, exact, linear.terms, rest)


def total(parts: Sequence[Form]) -> Form:
    """The exact sum of a high and a low part."""
    return sum(parts[1:], parts[0])
