"""Run a graph of float64 operations on `Form`s, for many boxes of inputs at once.

An integer is an exponent, and is held as the power of two that it stands for. Where a comparison
can go either way, `exploration` follows both.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lifmoments.fastpath.arithmetic.lanes import Vec
from lifmoments.tablegen.rounding import lemmas
from lifmoments.tablegen.rounding.algebra import ORDINARY, Exact, PerBox, Space
from lifmoments.tablegen.rounding.forms import KNOWN, UNIT_ROUNDOFF, Form, total
from lifmoments.tablegen.tracing.graph import Node, of
from lifmoments.tablegen.tracing.machine import Unproven

# Of float64: the bits of a mantissa, and the exponents of its least, least normal and largest size.
_BITS, _SMALLEST, _NORMAL, _LARGEST = 53, -1074, -1022, 1023
# An underflow is charged this absolute error. It is more than the true one, and fits a float.
_UNDERFLOW = 2.0**-1000
# Adding 1.5 * 2^52 rounds a number to an integer, if it is below this with room to spare.
_LARGEST_INTEGER = 2.0**50
# From this many errors on, those of Horner's rule are condensed. That can only loosen a bound.
_MANY_ERRORS = 12


class Power(NamedTuple):
    """The integer log2(exact); or the larger of that and `floor`."""

    exact: Exact
    floor: int | None = None

    @property
    def ends(self) -> tuple[PerBox, PerBox]:
        least, most, _ = self.exact.range
        floor = -np.inf if self.floor is None else self.floor
        return np.maximum(np.ceil(least), floor), np.maximum(np.floor(most), floor)


class Fork(Exception):
    """A comparison, and the boxes in which it can be true and in which false."""

    def __init__(self, comparison: Node, can_hold: PerBox, can_fail: PerBox) -> None:
        self.comparison, self.can_hold, self.can_fail = comparison, can_hold, can_fail


class Analysis:
    """The values of a graph's nodes, each found when first asked for."""

    def __init__(self, decided: Mapping[Node, bool]) -> None:
        self.space = Space()
        self.values: dict[Node, Any] = {}
        # How to find nodes that a lemma covers, and what a load reads.
        self.summaries: dict[Node, Callable[[], None]] = {}
        self.load: Callable[[Node], Form] | None = None
        self.failures: dict[str, PerBox] = {}
        self.known: dict[Any, Exact] = {}
        self._decided, self._two = decided, self.space.sized(1.0, 1.0)

    def require(self, holds: PerBox, what: str) -> None:
        """Nothing is proven for the boxes in which this does not hold."""
        if not np.all(holds):
            self.failures[what] = self.failures.get(what, False) | ~np.asarray(holds)

    def assign(self, x: Vec | Node, value: Form | Exact | Power | bool) -> None:
        """Take it that a node has this value."""
        value = Form.of(value) if isinstance(value, Exact) else value
        value = _on_grid(value) if isinstance(value, Form) else value
        self.values[of(x) if isinstance(x, Vec) else x] = value

    def __call__(self, asked: Vec | Node) -> Any:
        x = of(asked) if isinstance(asked, Vec) else asked
        if x not in self.values:
            if x in self.summaries:
                self.summaries[x]()
            else:
                self.values[x] = self._evaluate(x)
        return self.values[x]

    def sum(self, parts: Sequence[Vec | Node]) -> Form:
        return total([self(part) for part in parts])

    def chosen(self, x: Node) -> Node:
        """The node that x is, past any selections."""
        while x.operation == "select" and x not in self.values and x not in self.summaries:
            x = x.operands[1 if self(x.operands[0]) else 2]
        return x

    def constant(self, number: float, exact: Exact | None = None) -> Form:
        """A float, which is known to stand for `exact`."""
        value = self.space.number(number)
        form = Form.of(value if exact is None else exact)
        if miss := value - form.exact:
            form = replace(form + Form.error(miss, 1.0, KNOWN), unit=form.exact or miss)
        numerator, denominator = number.as_integer_ratio()
        grid = (
            (numerator & -numerator).bit_length() - denominator.bit_length() if number else np.inf
        )
        return replace(form, grid=grid, power_of_two=abs(math.frexp(number)[0]) == 0.5)

    def logarithm(self, power: Exact) -> Exact:
        """The integer that a power of two stands for."""
        if ("log2", power) not in self.known:
            self.known["log2", power] = self.space.between(*Power(power).ends)
        return self.known["log2", power]

    def _evaluate(self, x: Node) -> Any:
        if x.kind == "bool":
            return self._truth(x)
        for lemma, conclude in _LEMMAS.items():
            parts = lemma.parts_in(x)
            if parts and (value := conclude(self, *parts)) is not None:
                return value
        if x.operation == "select":
            return self(x.operands[1 if self(x.operands[0]) else 2])
        return self._integer(x) if x.kind == "int" else self._float(x)

    # Operations on floats.

    def _float(self, x: Node) -> Form:
        if x.operation == "constant" and math.isfinite(x.label):
            return self.constant(x.label)
        if x.operation == "load" and self.load:
            return _on_grid(self.load(x))
        if x.operation not in ("neg", "abs", "+", "-", "*", "fma", "/", "sqrt"):
            raise Unproven(f"no lemma covers the operation {x.operation!r} here")
        a, *others = (self(operand) for operand in x.operands)
        return self._arithmetic(x, a, others)

    def _arithmetic(self, x: Node, a: Form, others: list[Form]) -> Form:
        if x.operation == "neg":
            return -a
        if x.operation == "abs":
            return a if self._compare(x, ">=", a, self.constant(0.0)) else -a
        if x.operation == "sqrt":
            if a.is_zero:
                return a
            self._require_divisor(a, positive=True)
            return self._rounded(a.power(0.5))
        b = others[0]
        if x.operation in ("+", "-"):
            b = b if x.operation == "+" else -b
            return self._rounded(a + b, a.is_zero or b.is_zero or _opposed(a, b))
        if x.operation == "*":
            return self._rounded(a * b, a.power_of_two or b.power_of_two)
        if x.operation == "/":
            self._require_divisor(b, positive=False)
            return self._rounded(a * b.power(-1))
        product, term = a * b, others[1]
        result = product + term
        # The errors of Horner's rule never cancel, and would pile up as terms.
        is_horner = product.exact and term.exact and x.operands[2].operation != "+"
        if is_horner and len(result.errors) > _MANY_ERRORS:
            result = result.condensed()
        return self._rounded(result, product.is_zero)

    def _require_divisor(self, x: Form, positive: bool) -> None:
        if not x.exact:
            raise Unproven("a division by what may be 0")
        self.require(x.exact.range.least > -np.inf, "a divisor is not 0")
        if positive:
            self.require(x.exact.range.sign > 0, "a root is of a positive number")

    def _rounded(self, x: Form, exact: PerBox = False) -> Form:
        """The nearest float. It is x if `exact`, underflow aside, or if x has at most 53 bits."""
        error = Form.of(x.exact * 0)
        if x.is_zero:
            return replace(x, grid=np.inf, rounding=error)
        least, most = x.logs()
        self.require(most < _LARGEST, "nothing overflows")
        exact = exact | (most <= x.grid + _BITS)
        if not np.all(exact):
            share = np.where(exact, 0.0, UNIT_ROUNDOFF)
            error = Form.bounded(x.unit, {m: share * size for m, size in x.sizes.items()})
        error += self._underflow(x, (x.grid < _SMALLEST) & (least < _NORMAL))
        return _on_grid(replace(x + error, grid=x.grid, rounding=error, power_of_two=False), least)

    def _underflow(self, x: Form, possible: PerBox) -> Form:
        return Form.bounded(x.unit, {(): _UNDERFLOW}) if np.any(possible) else Form.of(x.exact * 0)

    def _lost(self, rounded: Node, grid: PerBox) -> Form | None:
        """Minus the error of a rounding that this analysis has followed."""
        form: Form = self(rounded)
        if form.rounding is None:
            return None
        lost = self._underflow(form.rounding, grid < _SMALLEST) - form.rounding
        return replace(lost, unit=form.unit, grid=np.maximum(grid, _SMALLEST))

    def _two_product(self, product: Node, a: Node, b: Node) -> Form | None:
        return self._lost(product, self(a).grid + self(b).grid)

    def _two_sum(self, high: Node) -> Form | None:
        return self._lost(high, np.minimum(*(self(operand).grid for operand in high.operands)))

    def _fast_two_sum(self, high: Node, large: Node, small: Node) -> Form | None:
        """It is exact if `large` is a multiple of the ULP of `small`."""
        if not (self(large).is_zero or self(small).is_zero):
            holds = _dominates(self(large), self(small))
            if large.operation in ("+", "-") and all(x in self.values for x in large.operands):
                first, second = (_dominates(self(x), self(small)) for x in large.operands)
                holds = holds | (first & second)
            if not np.all(holds):
                return None
        return self._two_sum(high)

    # Between floats and exponents.

    def _power_of_two(self, exponent: Node) -> Form:
        power: Power = self(exponent)
        low, high = power.ends
        self.require((low >= _NORMAL) & (high <= _LARGEST), "an exponent fits a float")
        form = Form.of(power.exact)
        if power.floor is not None:
            form += Form.error(self.space.one, 2.0**power.floor)
        return replace(form, grid=low, power_of_two=True)

    def _exponent(self, x: Node) -> Power:
        form: Form = self(x)
        if not form.exact:
            raise Unproven("the exponent of what may be 0")
        self.require(
            np.maximum(form.logs().low, form.grid) > _NORMAL, "an exponent is of a normal float"
        )
        error, sign = form.relative_error, form.exact.range.sign
        self.require(error < 0.5, "an exponent is of a number that is known")
        direction = 1 if form.exact.coefficient > 0 else -1
        size = self.space.sized(-np.log2(1 + error), 1 - np.log2(1 - error), sign * direction)
        return Power(form.exact / size * direction)

    def _mantissa(self, x: Node, exponent: Node) -> Form:
        return _on_grid(self(x).scaled(self(exponent).exact ** -1))

    def _nearest(self, x: Node) -> Form:
        if ("nearest", x) not in self.known:
            form: Form = self(x)
            size, reach = (
                np.abs(form.ends()).max(axis=0),
                0.5 + form.error_beside(self.space.one),
            )
            self.require(size < _LARGEST_INTEGER, "a float is rounded to an integer")
            whole = form.exact - self.space.between(-reach, reach)
            self.known["nearest", x] = self.space.zero if np.all(size < 0.5) else whole
        return replace(Form.of(self.known["nearest", x]), grid=0)

    def _nearest_as_integer(self, x: Node) -> Power:
        whole = self._nearest(x).exact
        power = self.space.sized(*whole.ends) if whole else self.space.one
        self.known["log2", power] = whole
        return Power(power)

    def _as_float(self, integer: Node) -> Form:
        whole = self.logarithm(self.plain(integer))
        self.require(whole.largest < _LARGEST_INTEGER, "an integer is turned into a float")
        return replace(Form.of(whole), grid=0)

    # Operations on exponents.

    def plain(self, x: Node) -> Exact:
        power: Power = self(x)
        if power.floor is not None:
            raise Unproven("arithmetic on an exponent that was cut off")
        return power.exact

    def _integer(self, x: Node) -> Power:
        if x.operation == "constant":
            return Power(
                (self.space.number(2) if abs(x.label) < ORDINARY else self._two) ** x.label
            )
        if x.operation not in ("+", "-"):
            raise Unproven(f"no lemma covers the integer operation {x.operation!r} here")
        first, second = map(self.plain, x.operands)
        return Power(first * second if x.operation == "+" else first / second)

    def _larger(self, i: Node, j: Node) -> Power:
        low, high = Power(self.plain(i) / self.plain(j)).ends
        if np.all(low >= 0):
            return self(i)  # type: ignore[no-any-return]
        if j.operation == "constant" and j.label < 0:
            return Power(self.plain(i), j.label)
        if np.all(high <= 0):
            return self(j)  # type: ignore[no-any-return]
        return Power(self.space.larger(self.plain(i), self.plain(j)))

    def _smaller(self, i: Node, j: Node) -> Power:
        power: Power = self(i)
        (low, high), (first, last) = power.ends, self(j).ends
        if np.all(high <= first):
            return power
        return Power(self.space.sized(np.minimum(low, first), np.minimum(high, last)))

    def _parity(self, i: Node) -> Power:
        if ("parity", i) not in self.known:
            self.known["parity", i] = self.space.sized(0.0, 1.0)
        return Power(self.known["parity", i])

    def _half(self, i: Node) -> Power:
        return Power((self.plain(i) / self._parity(i).exact) ** 0.5)

    # Comparisons.

    def _truth(self, x: Node) -> bool:
        if x.operation == "constant":
            return bool(x.label)
        if x.operation in ("&", "|"):
            return (all if x.operation == "&" else any)(self(part) for part in x.operands)
        left, right = x.operands
        if left.kind == "bool":
            return bool(self(left) == self(right))
        if left.kind == "int":
            low, high = Power(self.plain(left) / self.plain(right)).ends
            return self._decide(x, *_outcomes(x.operation, low, high))
        if x.operation == "==" and right.operation == "constant" and math.isinf(right.label):
            return False  # the inputs are finite, and nothing overflows
        return self._compare(x, x.operation, self(left), self(right))

    def _compare(self, x: Node, relation: str, left: Form, right: Form) -> bool:
        if right.is_zero and np.all(left.logs().low > -np.inf):
            sign = left.exact.range.sign
            if relation == "==" or np.all(sign != 0):
                return relation != "==" and self._decide(x, *_outcomes(relation, sign, sign))
        (low, high), (first, last) = left.ends(), right.ends()
        truth = self._decide(x, *_outcomes(relation, low - last, high - first))
        if x in self._decided and relation != "==":
            relative, absolute = left.shares(left.exact, self.space.one)
            margin = 2 * (relative * np.maximum(-first, last) + absolute)
            if truth == relation.startswith(">"):
                self.space.clip(left.exact, first - margin, np.inf)
            else:
                self.space.clip(left.exact, -np.inf, last + margin)
        return truth

    def _decide(self, x: Node, can_hold: PerBox, can_fail: PerBox) -> bool:
        if x in self._decided:
            return self._decided[x]
        if np.any(can_hold) and np.any(can_fail):
            raise Fork(x, can_hold, can_fail)
        return bool(np.any(can_hold))


def _outcomes(relation: str, low: PerBox, high: PerBox) -> tuple[PerBox, PerBox]:
    """Where a difference within these ends can have this relation to 0, and where not."""
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    if relation == "==":
        return (low <= 0) & (high >= 0), (low != 0) | (high != 0)
    if relation.startswith("<"):
        low, high = -high, -low
    return (high >= 0, low < 0) if relation.endswith("=") else (high > 0, low <= 0)


def _on_grid(x: Form, least: PerBox = None) -> Form:
    """A float64 is a multiple of its ULP."""
    least = x.logs().low if least is None else least
    exponent = np.floor(least - 1e-9)  # which the rounding of the logarithm cannot have raised
    grid = np.maximum(np.maximum(x.grid, exponent - (_BITS - 1)), _SMALLEST)
    return replace(x, grid=np.inf if x.is_zero else grid)


def _opposed(a: Form, b: Form) -> PerBox:
    """Sterbenz's lemma: a + b is exact if -a/b is between 1/2 and 2."""
    if not (a.exact and b.exact):
        return False
    (low, high), error = a.ends(-b.exact), b.relative_error
    return (low >= 0.5 * (1 + error)) & (high <= 2 * (1 - error))


def _dominates(large: Form, small: Form) -> PerBox:
    if not large.exact:
        return False
    return small.logs(large.exact).high < np.log2(1 - np.minimum(large.relative_error, 1))


# Each lemma, and the method that gives its value from its parts; or None, if a precondition fails.
_LEMMAS: dict[lemmas.Lemma, Callable[..., Form | Power | None]] = {
    lemmas.TWO_PRODUCT: Analysis._two_product,
    lemmas.TWO_SUM: Analysis._two_sum,
    lemmas.FAST_TWO_SUM: Analysis._fast_two_sum,
    lemmas.POWER_OF_TWO: Analysis._power_of_two,
    lemmas.EXPONENT: Analysis._exponent,
    lemmas.MANTISSA: Analysis._mantissa,
    lemmas.NEAREST: Analysis._nearest,
    lemmas.NEAREST_AS_INTEGER: Analysis._nearest_as_integer,
    lemmas.AS_FLOAT: Analysis._as_float,
    lemmas.LARGER: Analysis._larger,
    lemmas.SMALLER: Analysis._smaller,
    lemmas.PARITY: Analysis._parity,
    lemmas.HALF: Analysis._half,
}
