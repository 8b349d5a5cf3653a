"""g, G, h and H by quadrature of their defining integrals: the slow, independent method.

It shares no series, initial value or constant with `recurrences`. Where g is an inner integral it
is mpmath's erfc; in H the two outer integrals are exchanged, which leaves Dawson's integral inside.
"""

from collections.abc import Callable

from mpmath import mp

from lifmoments.reference.precision import Mpf, working_bits


def _inner_g(u: Mpf) -> Mpf:
    with mp.extraprec(2 * max(0, mp.mag(u))):
        if u < -1e6:  # mpmath's erfc overflows a float on very large arguments
            return mp.hyperu(0.5, 0.5, u * u) / 2
        return mp.sqrt(mp.pi) / 2 * mp.exp(u * u) * mp.erfc(-u)


def _inner_dawson(u: Mpf) -> Mpf:
    with mp.extraprec(2 * max(0, mp.mag(u))):
        return u * mp.hyp1f1(1, 1.5, -u * u)


def _integral(integrand: Callable[[Mpf], Mpf], points: list[Mpf], size: Mpf, bits: int) -> Mpf:
    """The integral, whose rough `size` turns mpmath's absolute tolerance into a relative one."""
    value, error = mp.quad(lambda u: integrand(u) / size, points, error=True, maxdegree=12)
    if error > mp.ldexp(max(abs(value), 1), -bits - 10):
        raise ArithmeticError(f"the quadrature did not reach {bits} bits")
    return value * size


def _gaussian_weighted(factor: Callable[[Mpf], Mpf], x: Mpf, bits: int) -> Mpf:
    """exp(x²) times the integral of exp(-u²) factor(u) up to x, in the variable t = x - u."""
    step = 1 / (1 + abs(x))
    points = sorted({mp.zero, step, 8 * step, 64 * step, max(x, 0), max(x + 8, 0), mp.inf})
    size = max(step * factor(x), mp.exp(x * x) if x > 0 else 0)
    return _integral(lambda t: mp.exp(t * (2 * x - t)) * factor(x - t), points, size, bits)


def _from_zero(integrand: Callable[[Mpf], Mpf], x: Mpf, bits: int) -> Mpf:
    """The integral from 0 to x, in a variable that is logarithmic far out."""
    if x == 0:
        return mp.zero
    end = mp.asinh(x)
    cuts = [end * k / 4 for k in range(5)]
    size = abs(integrand(x)) * (x / (1 + x * x) if x > 0 else -x)
    return _integral(lambda t: integrand(mp.sinh(t)) * mp.cosh(t), cuts, size, bits)


def _H(x: Mpf, bits: int) -> Mpf:
    def integrand(u: Mpf) -> Mpf:
        return _inner_dawson(u) * _inner_g(u) ** 2

    # H = F h - (the integral of F g² up to x). The tail is taken in t = split / u.
    split = min(x, -mp.one)
    rest = _integral(lambda t: integrand(split / t) * -split / t**2, [0, 1], split**-2, bits)
    if x > split:
        rest += _from_zero(integrand, x, bits) - _from_zero(integrand, split, bits)
    return _inner_dawson(x) * _h(x, bits) - rest


def _h(x: Mpf, bits: int) -> Mpf:
    return _gaussian_weighted(lambda u: _inner_g(u) ** 2, x, bits)


def integrate(name: str, x: Mpf, bits: int) -> Mpf:
    """The function called `name` at the exact number x, with a relative error below 2^-bits."""
    with working_bits(bits + 50 + (2 * max(0, mp.mag(x)) if x > 0 else 0)):
        if name == "g":
            return _gaussian_weighted(lambda _: 1, x, bits)
        if name == "G":
            return _from_zero(_inner_g, x, bits)
        return _h(x, bits) if name == "h" else _H(x, bits)
