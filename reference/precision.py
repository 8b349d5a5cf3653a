"""Exact arguments and working precision."""

import math
import numbers
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

from mpmath import libmp, mp

Mpf: TypeAlias = Any
Real: TypeAlias = float | str | Fraction | Decimal | Mpf

_LOCK = threading.RLock()


@contextmanager
def working_bits(bits: int) -> Iterator[None]:
    """Set mpmath's precision and restore it. It is global, so threads take turns."""
    with _LOCK, mp.workprec(bits):
        yield


def bits_for(dps: int) -> int:
    """The bits that carry `dps` decimal digits, with a few to spare."""
    if not isinstance(dps, numbers.Integral) or dps < 1:
        raise ValueError(f"dps must be a positive integer, got dps={dps!r}")
    return math.ceil(dps * math.log2(10)) + 10


def exact(name: str, value: Real, bits: int) -> Fraction | float:
    """The exact value of a finite number; infinity and NaN come back as floats."""
    if hasattr(value, "item"):
        value = value.item()
    try:
        if hasattr(value, "_mpf_"):
            with working_bits(4 * bits):  # a constant such as pi has no digits until asked
                if mp.isfinite(value):
                    return Fraction(*map(int, libmp.to_rational(value._mpf_)))
                return float(value)
        try:
            return Fraction(value)
        except (ValueError, OverflowError):
            return float(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be one real number, got {name}={value!r}") from None


def to_mpf(value: Fraction) -> Mpf:
    """`value` rounded to the working precision."""
    return mp.make_mpf(libmp.from_rational(value.numerator, value.denominator, mp.prec, "n"))


def magnitude(value: Fraction) -> int:
    """The bits of `value` before the binary point, rounded up; 0 for small values."""
    return max(0, value.numerator.bit_length() - value.denominator.bit_length() + 1)
