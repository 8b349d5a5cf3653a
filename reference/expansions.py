"""Series with exact rational coefficients, derived with sympy.

Those at infinity solve the functions' differential equations in the ring of polynomials in
z = 1/x, where d/dx = -z² d/dz.
"""

from numbers import Integral
from typing import Any, NamedTuple

from sympy import QQ, Rational, ring
from sympy.polys.ring_series import rs_atanh, rs_exp, rs_log, rs_square

MAX_TERMS = 500

_RING, _z = ring("z", QQ)


class Series(NamedTuple):
    """The sum of coefficients[n] * t ** (first + step * n); t is 1/x at infinity."""

    first: int
    step: int
    coefficients: tuple[Rational, ...]


def _derivative(f: Any) -> Any:
    return -(_z**2) * f.diff(_z)


def _antiderivative(f: Any) -> Any:
    """The integral from infinity, without the logarithm that a term in 1/x gives."""
    return _RING({(k - 1,): -c / (k - 1) for (k,), c in f.items() if k > 1})


def _solve(rate: int, source: Any, order: int) -> Any:
    """The solution of f' = rate x f + source that vanishes at infinity, below z^order."""
    f = _RING.zero
    for k in range(1, order):
        # The terms in z^(k-1) of the equation fix the term in z^k of f.
        residual = _derivative(f.coeff(_z ** max(k - 2, 0)) * _z ** max(k - 2, 0)) - source
        f += residual.coeff(_z ** (k - 1)) / rate * _z**k
    return f


def derive(terms: int) -> dict[str, Series]:
    """The first `terms` coefficients of every series that lifmoments uses.

    At x -> -inf: g, G (less -log(-2x)/2 - gamma/4), h (the paper's a_n), H, g1 = g',
    r = g + x g' and S = x h + 2H. At x -> +inf: log_dawson = log(2x F), with F Dawson's
    integral. At t = 0: expm1 and atanh.

    Examples
    --------
    >>> derive(4)["h"].coefficients
    (-1/8, 5/16, -1, 65/16)
    """
    if not isinstance(terms, Integral) or not 1 <= terms <= MAX_TERMS:
        raise ValueError(f"terms must be from 1 to {MAX_TERMS}, and whole, got terms={terms!r}")
    order = 2 * terms + 5
    g = _solve(2, _RING.one, order)
    h = _solve(2, rs_square(g, _z, order), order)
    H = _antiderivative(h)
    g1 = _derivative(g)
    dawson = _solve(-2, _RING.one, order)
    expansions = {
        "g": (g, 2),
        "G": (_antiderivative(g), 2),
        "h": (h, 2),
        "H": (H, 2),
        "g1": (g1, 2),
        "r": (g + g1.exquo(_z), 2),
        "S": (h.exquo(_z) + 2 * H, 2),
        "log_dawson": (rs_log(2 * dawson.exquo(_z), _z, order - 1), 2),
        "expm1": (rs_exp(_z, _z, terms + 1) - 1, 1),
        "atanh": (rs_atanh(_z, _z, order), 2),
    }
    result = {}
    for name, (f, step) in expansions.items():
        first = f.tail_degree()
        coefficients = (QQ.to_sympy(f.coeff(_z ** (first + step * n))) for n in range(terms))
        result[name] = Series(first, step, tuple(coefficients))
    return result
