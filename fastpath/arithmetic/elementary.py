"""exp and log, to 0.02 ULP or better, from the series in the table."""

import math
from collections.abc import Sequence
from typing import Protocol

from lifmoments.fastpath.arithmetic.double_double import DD
from lifmoments.fastpath.arithmetic.extended import Extended, as_float, nearest_integer
from lifmoments.fastpath.arithmetic.lanes import Vec, fma, select


class Coefficients(Protocol):
    """Where the series and constants come from."""

    def constant(self, name: str) -> DD: ...

    def series(self, name: str) -> list[DD]: ...


def horner(coefficients: Sequence[Vec], x: Vec) -> Vec:
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = fma(total, x, coefficient)
    return total


def series_sum(coefficients: Sequence[DD], x: DD, careful: int) -> DD:
    """A power series whose terms at least halve, the first `careful` of them in double-double."""
    total = DD(horner([c.hi for c in coefficients[careful:]], x.hi))
    for coefficient in reversed(coefficients[:careful]):
        total = coefficient.plus_smaller(total * x)
    return total


def exprel(table: Coefficients, r: DD, careful: int = 4) -> DD:
    """(exp(r) - 1) / r, for |r| <= ln(2) / 2: to about 65 bits, or 58 with `careful` = 2.

    With 0, it is plain float64. Where a derivative by sigma crosses zero, it magnifies an error
    here by about b⁴.
    """
    return series_sum(table.series("expm1"), r, careful)


def exp(table: Coefficients, x: DD, careful: int = 4) -> Extended:
    """exp(x) = 2^k exp(r), with r = x - k ln 2 and |r| <= ln(2) / 2."""
    ln2 = table.constant("ln2")
    k, exponent = nearest_integer(x.hi * (1.0 / ln2.hi))
    if ln2.lo is None:
        r = DD(fma(-k, ln2.hi, x.hi), plain=True)
    else:
        r = DD.ordered_sum(fma(-k, ln2.hi, x.hi), fma(-k, ln2.lo, 0.0 if x.lo is None else x.lo))
    return Extended(DD(k.constant(1.0)).plus_smaller(r * exprel(table, r, careful)), exponent)


def one_minus_exp(table: Coefficients, x: Extended) -> Extended:
    """1 - exp(-x), for any x > 0."""
    near = x.moderate()
    far = -exp(table, -near.where(near.hi < 100.0, 100.0)).moderate() + 1.0
    return (x * exprel(table, -near)).where(near.hi < 0.25, far)


def reduced(x: Extended) -> tuple[DD, Vec]:
    """x = f 2^k, with f between 1/sqrt(2) and sqrt(2)."""
    x = x.normalised()
    high = x.mantissa.hi > math.sqrt(2)
    return x.mantissa.scaled(select(high, 0.5, 1.0)), x.power + select(high, 1, 0)


def _log_per_excess(table: Coefficients, f: DD) -> DD:
    """log(f) / (f - 1), from log f = 2 atanh(t) with t = (f - 1) / (f + 1) and |t| < 0.172."""
    inverse = (f + 1.0).reciprocal()
    t = (f - 1.0) * inverse
    return (series_sum(table.series("atanh"), t * t, careful=1) * inverse).scaled(2.0)


def log(table: Coefficients, x: Extended) -> DD:
    """log x, for any x > 0."""
    f, k = reduced(x)
    return table.constant("ln2") * as_float(k) + (f - 1.0) * _log_per_excess(table, f)


def log1p(table: Coefficients, x: Extended) -> Extended:
    """log(1 + x), for any x > 0."""
    f, k = reduced(x + 1.0)
    factor = _log_per_excess(table, f)
    return (x * factor).where(k.equals(0), table.constant("ln2") * as_float(k) + (f - 1.0) * factor)
