"""The Hermite function of complex order, at the working precision, by four classical methods."""

from typing import Any

from mpmath import mp

from lifmoments.reference.precision import Mpf

_LIMITS = {"maxterms": 10**6, "maxprec": 10**6}


def hermite(s: Any, x: Mpf) -> Any:
    """2^s H(-s, -x). For x < 0 it is Tricomi's U(s/2, 1/2, x²)."""
    if x < 0 and x * x > 4 * abs(s) + 1.5 * mp.prec:  # the series at -inf gets small enough
        series = mp.hyp2f0(s / 2, (s + 1) / 2, -1 / (x * x), force_series=True, **_LIMITS)
        return (-x) ** -s * series
    if x < 0 and mp.re(s) > max(4 * mp.prec, 2 * abs(mp.im(s))):
        return _by_quadrature(s, x)
    if x < -7 and abs(s) < 4 * x * x:
        return _tricomi(s / 2, x * x)
    # For x < 0 the even and the odd solution cancel, by about exp(2|x| Re sqrt(x² + 2s)).
    wanted = mp.prec
    extra = 30 + int(x < 0) * int(1.5 * (abs(x) + abs(mp.sqrt(x * x + 2 * s).real)) * abs(x))
    while True:
        with mp.extraprec(extra):
            even, odd = (
                (2 * x) ** k * mp.rgamma((s + 1 - k) / 2) * _kummer((s + k) / 2, k, x * x)
                for k in (0, 1)
            )
            if mp.mag(even) - mp.mag(even + odd) < mp.prec - wanted - 10:
                return mp.sqrt(mp.pi) * (even + odd)
        extra *= 2


def _by_quadrature(s: Any, x: Mpf) -> Any:
    """2^s / Γ(s) times the integral of t^(s-1) exp(2xt - t²), in log t and through its saddle.

    For a large s the integrand is nearly Gaussian, and the trapezoid rule takes few nodes.
    """
    wanted = mp.prec
    with mp.extraprec(30 + mp.mag(s)):
        peak = s / (mp.sqrt(x * x + 2 * s) - x)
        # For a Gaussian, twice this step would give 2^-wanted.
        step = 2.6 / mp.sqrt(wanted * abs(s + 2 * peak**2))
        total = mp.one
        for direction in (-step, step):
            term, y = mp.one, mp.zero
            while mp.mag(term) > -wanted - 10:
                y += direction
                term = mp.exp(s * y + 2 * x * peak * mp.expm1(y) - peak**2 * mp.expm1(2 * y))
                total += term
        return (2 * peak) ** s * mp.exp(peak * (2 * x - peak)) * mp.rgamma(s) * total * step


def _kummer(a: Any, odd: int, z: Mpf) -> Any:
    """1F1(a, 1/2 + odd, z) by its power series; `hyp1f1` would first try one that diverges."""
    return mp.hypsum(1, 1, ("C", "R"), [mp.mpc(a), mp.mpf(odd + 0.5)], z, **_LIMITS)


def _tricomi(a: Any, z: Mpf) -> Any:
    """U(a, 1/2, z), from z^-a = Σ (a)_k (a + 1/2)_k U(a + k) / k! (Temme 1983).

    The ratios of the U come from their recurrence, downwards from a start that doubles.
    """
    wanted, count, previous = mp.prec, 32 + int(abs(a) ** 2 / z), None
    while True:
        with mp.extraprec(20 + count // 2):
            ratio = total = factor = mp.zero
            for k in range(count, -1, -1):
                ratio = 1 / (2 * (a + k) + 1.5 + z - factor * ratio)
                factor = (a + k) * (a + k + 0.5)
                total = 1 + factor * ratio * total / (k + 1)
            if previous is not None and abs(total - previous) < mp.ldexp(abs(total), -wanted):
                return z**-a / total
        count, previous = 2 * count, total
