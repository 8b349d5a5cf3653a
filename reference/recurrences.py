"""g, G, h and H from their differential equations: the fast method.

With q = g², the equations g' = 2xg + 1, q' = 4xq + 2g and h' = 2xh + q are linear, so the terms
of the series at 0 and at infinity follow from two-step recurrences. They run on Python integers
in fixed point.
"""

import math
from itertools import count

from mpmath import mp

from lifmoments.reference.precision import Mpf, working_bits

_GUARD = 40


def dawson(x: Mpf, bits: int) -> tuple[Mpf, Mpf, Mpf, Mpf]:
    """(g, G, h, H) at the exact number x, each with a relative error below 2^-bits."""
    bits += _GUARD
    # The smallest term of a series at infinity is exp(-x²) times a low power of x.
    if abs(x) < math.sqrt((bits + _GUARD) * math.log(2)):
        return _at_zero(x, bits)
    return _at_minus_infinity(x, bits) if x < 0 else _at_plus_infinity(x, bits)


def _at_zero(x: Mpf, bits: int) -> tuple[Mpf, Mpf, Mpf, Mpf]:
    square = float(x) ** 2
    if x < 0:  # the terms alternate and reach exp(2x²)
        bits += math.ceil(2 * square / math.log(2))
    with working_bits(bits):
        root_pi = mp.sqrt(mp.pi)
        x1, x2 = int(mp.ldexp(x, bits)), int(mp.ldexp(x * x, bits))
        g, q, h = (int(mp.ldexp(v, bits)) for v in (root_pi / 2, mp.pi / 4, root_pi * mp.ln2 / 4))
        g_last = q_last = h_last = g_sum = G_sum = h_sum = H_sum = 0
        for n in count(1):
            g_sum, G_sum, h_sum, H_sum = g_sum + g, G_sum + g // n, h_sum + h, H_sum + h // n
            g, q, h, g_last, q_last, h_last = (
                x1 if n == 1 else (2 * x2 * g_last >> bits) // n,
                (4 * x2 * q_last + 2 * x1 * g >> bits) // n,
                (2 * x2 * h_last + x1 * q >> bits) // n,
                g, q, h,
            )  # fmt: skip
            if n > 8 * square and abs(q) + abs(q_last) + abs(h) + abs(h_last) + abs(g) < 256:
                break
        g_x, G_x, h_x, H_x = (mp.ldexp(v, -bits) for v in (g_sum, G_sum, h_sum, H_sum))
        return g_x, x * G_x, h_x, mp.pi**2 / 64 + x * H_x


def _sums_at_infinity(y: Mpf, bits: int) -> list[Mpf]:
    """x g, G less its logarithm and constant, x³ h and x² H, as series in y = 1/x²."""
    y1 = int(mp.ldexp(y, bits))
    g, q, h = -(1 << bits) // 2, (1 << bits) // 4, -(1 << bits) // 8
    g_sum = G_sum = h_sum = H_sum = 0
    for n in count(1):
        g_sum, h_sum, H_sum = g_sum + g, h_sum + h, H_sum - h // (2 * n)
        g = -((2 * n - 1) * g * y1 >> bits) // 2
        q = -((n * q * y1 >> bits) + g) // 2
        h = -(((2 * n + 1) * h * y1 >> bits) + q) // 2
        G_sum -= g // (2 * n)
        if abs(g) + abs(h) < 256:
            break
    return [mp.ldexp(v, -bits) for v in (g_sum, G_sum, h_sum, H_sum)]


def _at_minus_infinity(x: Mpf, bits: int) -> tuple[Mpf, Mpf, Mpf, Mpf]:
    with working_bits(bits):
        g, G, h, H = _sums_at_infinity(1 / x**2, bits)
        return g / x, G - mp.euler / 4 - mp.log(-2 * x) / 2, h / x**3, H / x**2


def _at_plus_infinity(x: Mpf, bits: int) -> tuple[Mpf, Mpf, Mpf, Mpf]:
    # Dawson's integral F has the series of -g with 1/x² negated. Terms left out are
    # exp(-x²) x log x times the result.
    with working_bits(bits):
        F = -_sums_at_infinity(-1 / x**2, bits)[0] / x
        g = mp.sqrt(mp.pi) * mp.exp(mp.fmul(x, x, exact=True))
        return g, g * F, g * g * F, (g * F) ** 2 / 2
