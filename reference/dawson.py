"""The four integrals g, G, h and H, at any real x."""

import math
from typing import Literal, TypeAlias

from mpmath import mp

from lifmoments.reference import quadrature, recurrences
from lifmoments.reference.precision import (
    Mpf,
    Real,
    bits_for,
    exact,
    magnitude,
    to_mpf,
    working_bits,
)

Method: TypeAlias = Literal["series", "quadrature"]


def _evaluate(name: str, x: Real, dps: int, method: Method) -> Mpf:
    if method not in ("series", "quadrature"):
        raise ValueError(f"method must be 'series' or 'quadrature', got method={method!r}")
    bits = bits_for(dps)
    value = exact("x", x, bits)
    if isinstance(value, float):
        return mp.zero if value == -math.inf and name != "G" else mp.mpf(value)
    # exp(2x²) multiplies a relative error in x by 4x².
    with working_bits(bits + 2 * magnitude(value) + 10):
        point = to_mpf(value)
        if method == "series":
            result = recurrences.dawson(point, bits)["gGhH".index(name)]
        else:
            result = quadrature.integrate(name, point, bits)
    with working_bits(bits):
        return +result


def g(x: Real, dps: int = 50, *, method: Method = "series") -> Mpf:
    """g(x) = exp(x²) ∫ exp(-u²) du over u < x, to `dps` digits.

    Examples
    --------
    >>> print(mp.nstr(g(0), 30))
    0.886226925452758013649083741671
    """
    return _evaluate("g", x, dps, method)


def G(x: Real, dps: int = 50, *, method: Method = "series") -> Mpf:
    """G(x) = ∫ g(u) du from 0 to x, to `dps` digits."""
    return _evaluate("G", x, dps, method)


def h(x: Real, dps: int = 50, *, method: Method = "series") -> Mpf:
    """h(x) = exp(x²) ∫ exp(-u²) g(u)² du over u < x, to `dps` digits."""
    return _evaluate("h", x, dps, method)


def H(x: Real, dps: int = 50, *, method: Method = "series") -> Mpf:
    """H(x) = ∫ h(u) du over u < x, to `dps` digits."""
    return _evaluate("H", x, dps, method)
