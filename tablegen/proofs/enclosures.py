"""Rigorous enclosures of g, G, h and H, in ball arithmetic and apart from the mpmath reference.

A function on an interval is a polynomial with ball coefficients: at every point of the interval,
some choice of coefficients gives its exact value. Sums and products keep that property.

Taken as known: the differential equations, h(0) = sqrt(pi) ln(2) / 4, H(0) = pi²/64, and the
constant -gamma/4 in G at -inf.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeAlias

from flint import arb, arb_poly, ctx, fmpq, fmpq_poly

Ball: TypeAlias = Any
Poly: TypeAlias = Any

BITS = 448
ORDER = 64
# From here down, _FAR_TERMS terms of the series at -inf give some 400 bits.
_FAR, _FAR_TERMS = -24, 110
_LOCK = threading.RLock()


@contextmanager
def ball_precision(bits: int = BITS) -> Iterator[None]:
    """Set flint's precision and restore it. It is global, so threads take turns."""
    with _LOCK:
        previous, ctx.prec = ctx.prec, bits
        try:
            yield
        finally:
            ctx.prec = previous


def plus_minus(bound: Ball) -> Ball:
    return arb(0, bound.abs_upper())


def majorant(poly: Poly) -> Poly:
    return type(poly)([abs(c) for c in poly.coeffs()])


def _taylor(x: Ball, values: list[Ball], count: int) -> list[list[Ball]]:
    """Taylor coefficients at x of g, G, h and H, from their values there; q is g²."""
    g, G, h, H = ([arb(0), value] for value in values)  # with a term of order -1
    q = [arb(0), g[1] * g[1]]
    for n in range(1, count):
        G.append(g[n] / n)
        H.append(h[n] / n)
        h.append((2 * (x * h[n] + h[n - 1]) + q[n]) / n)
        q.append((4 * (x * q[n] + q[n - 1]) + 2 * g[n]) / n)
        g.append((2 * (x * g[n] + g[n - 1]) + int(n == 1)) / n)
    return [f[1:] for f in (g, G, h, H)]


def _envelope(size: Ball) -> Ball:
    """A bound on |f(z)| exp(-k max(Re z, 0)²) for |z| <= size, with k as in `layout.GROWTH`.

    From g(z) = ∫ exp(2zt - t²) dt and h(z) = ∫ exp(2zt - t²) g(z - t)² dt over t > 0 follow
    |g(z)| <= g(Re z) and |h(z)| <= h(Re z). For x > 0, g(x) <= sqrt(pi) exp(x²) and
    h(x) <= (1 + pi x) exp(2x²). G and H are their integrals from 0, along a straight path.
    """
    return (2 + arb.pi() * size) ** 2


def _cauchy_tail(bound: Ball, ratio: Ball, count: int) -> Ball:
    """All terms after the first `count`, at `ratio` times the radius on which |f| <= bound."""
    if not ratio < 1:
        raise ArithmeticError("a point is outside the disc of its Cauchy estimate")
    return plus_minus(bound * ratio**count / (1 - ratio))


@cache
def _maclaurin(count: int, bits: int) -> list[Poly]:
    with ball_precision(bits):
        root = arb.pi().sqrt()
        at_zero = [root / 2, arb(0), root * arb.const_log2() / 4, arb.pi() ** 2 / 64]
        return [arb_poly(f) for f in _taylor(arb(0), at_zero, count)]


def values_from_zero(x: Ball) -> list[Ball]:
    """g, G, h, H at x, from their series at 0."""
    square = float(x) ** 2
    count = 1 << math.ceil(math.log2(12 * square + 2 * BITS))
    bits = BITS + (2048 if x < 0 else 0)  # for terms that alternate and reach exp(2x²)
    polys = _maclaurin(count, bits)
    with ball_precision(bits):
        radius = (arb(count) / 4).sqrt()
        tail = _cauchy_tail(_envelope(radius) * (2 * radius**2).exp(), abs(x) / radius, count)
        return [poly(x) + tail for poly in polys]


def rational_series(name: str, terms: int) -> Poly:
    """A series of the sympy derivation, as a polynomial. The proofs do not trust it."""
    first, step, coefficients = _derived(terms)[name]
    dense = [fmpq(0)] * (first + step * terms)
    dense[first::step] = [fmpq(int(c.p), int(c.q)) for c in coefficients]
    return fmpq_poly(dense)


@cache
def _derived(terms: int) -> Any:
    from lifmoments.reference.expansions import derive

    return derive(terms)


def by_x(poly: Poly) -> Poly:
    """d/dx of a polynomial in z = 1/x."""
    return -poly.derivative().left_shift(2)


@cache
def _series_and_remainders(terms: int) -> list[tuple[Poly, Poly]]:
    """For g, G (less its logarithm and constant), h, H: a polynomial in z, and its error in |z|.

    If p misses f' = 2xf + source by a residual that grows with |z|, then f - p is exp(x²) times
    the integral of exp(-u²) residual(u) up to x, which is at most |residual(x)| |z| / 2.
    """
    g, G, h, H = (rational_series(name, terms) for name in "gGhH")
    z = fmpq_poly([0, 1])

    def integrated(error: Poly) -> Poly:
        return error.right_shift(2).integral()

    g_error = majorant(by_x(g) - 2 * g.right_shift(1) - 1) * z / 2
    source_error = g_error * (2 * majorant(g) + g_error)
    h_error = (majorant(by_x(h) - 2 * h.right_shift(1) - g * g) + source_error) * z / 2
    G_slope_error, H_slope_error = majorant(by_x(G) - z / 2 - g), majorant(by_x(H) - h)
    errors = [g_error, g_error + G_slope_error, h_error, h_error + H_slope_error]
    if any(error[k] != 0 for error in errors for k in range(3)):
        raise ArithmeticError("a series at infinity does not solve its differential equation")
    return [(g, g_error), (G, integrated(errors[1])), (h, h_error), (H, integrated(errors[3]))]


def with_remainder(poly: Poly, error: Poly, reach: Ball) -> Poly:
    """One ball polynomial for poly(z) ± error(|z|) on |z| <= reach."""
    order = next(k for k, c in enumerate(error.coeffs()) if c != 0)
    remainder = plus_minus(arb_poly(error.right_shift(order))(reach))
    return arb_poly(poly) + arb_poly([remainder]).left_shift(order)


def series_models(reach: Ball, terms: int) -> list[Poly]:
    """g, G (less its logarithm and constant), h and H in z = 1/x, for -reach <= z < 0."""
    return [with_remainder(poly, error, reach) for poly, error in _series_and_remainders(terms)]


def values_from_infinity(x: Ball) -> list[Ball]:
    """g, G, h, H at x < 0, from their series at -inf."""
    g, G, h, H = (model(1 / x) for model in series_models(-1 / x, _FAR_TERMS))
    return [g, G - arb.const_euler() / 4 - (-2 * x).log() / 2, h, H]


def models(centre: Ball, reach: Ball, scaled: bool) -> list[Poly]:
    """g, G, h, H and 1 in t = x - centre, for |t| <= reach; if scaled, times exp(-k x²)."""
    values = values_from_infinity(centre) if centre <= _FAR else values_from_zero(centre)
    polys = [arb_poly(f) for f in _taylor(centre, values, ORDER)] + [arb_poly([1])]
    radius = arb(4 if scaled else 2)
    # |exp(-z²)| = exp(Im(z)² - Re(z)²), and Im(z)² - min(Re z, 0)² <= radius² on the circle.
    exponent = radius**2 if scaled else (centre + radius).max(0) ** 2
    bound = _envelope(abs(centre) + radius) * (2 * exponent).exp()
    if scaled:
        terms = [arb(0), (-centre * centre).exp()]
        for n in range(1, ORDER):
            terms.append(-2 * (centre * terms[n] + terms[n - 1]) / n)
        decay = arb_poly(terms[1:])
        for k in (0, 1, 2, 2, 3, 3, 4):
            polys[k] = (polys[k] * decay).truncate(ORDER)
    return [poly + _cauchy_tail(bound, reach / radius, ORDER) for poly in polys]
