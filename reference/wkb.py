"""The Liouville-Green (WKB) series behind the frequency response, derived with sympy.

z = u' / (s u) obeys z' = 2 + 2xz - s z². With q = sqrt(x² + 2s), t = x / q and z0 = 2 / (q - x),

    z  = z0 (1 + sum of P_n(t) / q^(2n) over n >= 1)
    ∫z = log z0 + s z0² / 4 + log(1 - t) / (2s) + sum of Q_n(t) (z0 / 2q)^n over n >= 2
"""

from typing import Any

from sympy import QQ, Rational, ring

_RING, _t = ring("t", QQ)


def _rising(poly: Any) -> tuple[Rational, ...]:
    return tuple(QQ.to_sympy(poly.coeff(_t**k)) for k in range(poly.degree() + 1))


def derive(terms: int) -> dict[str, list[tuple[Rational, ...]]]:
    """The coefficients of P_1 to P_terms and of Q_2 to Q_terms, in rising powers of t.

    Examples
    --------
    >>> derive(2)
    {'ratio': [(-1/2,), (1/8, -5/8)], 'integral': [(1/3, -5/12)]}
    """
    P = [_RING.one]
    for n in range(1, terms + 1):
        # The terms in q^(-2n) of the equation, by dq/dx = t and dt/dx = (1 - t²) / q.
        slope = P[-1] + (1 - _t**2) * P[-1].diff(_t) - 2 * (n - 1) * _t * P[-1]
        square = sum((P[k] * P[n - k] for k in range(1, n)), _RING.zero)
        P.append(-(slope + (1 + _t) * square) / 2)
    Q = []
    for n in range(2, terms + 1):
        # In t, the term is this polynomial over (2s)^n, and z0 / 2q = (1 + t) / 2s.
        integrand = 2 * P[n] * (1 + _t) ** (n - 1) * (1 - _t) ** (n - 2)
        integral = _RING({(k + 1,): c / (k + 1) for (k,), c in integrand.items()})
        Q.append((integral - integral(-1)).exquo((1 + _t) ** n))
    return {"ratio": list(map(_rising, P[1:])), "integral": list(map(_rising, Q))}
