"""The remainders of the series of exp(x) and of its integral, without cancellation near 0.

eₖ(x) = Σ xⁿ / (n + k)!                so that e₁ = (exp(x) - 1) / x
φ(x)  = Σ xⁿ / ((n + 2) (n + 2)!)      so that x + x² φ = ∫ (exp(u) - 1) / u du, from 0 to x
"""

from math import factorial
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats

# Below this size of x the series are used, whose 16 terms leave less than 1e-16.
_SMALL, _TERMS = 1.0, 16
# A larger x counts as this one, so that sums and products of the results do not overflow.
_LARGEST = 600.0
# By power of x, the coefficients of e₃ and of (φ - 1 / 4) / x.
_SERIES = np.array(
    [[1 / factorial(n + 3), 1 / ((n + 3) * factorial(n + 3))] for n in range(_TERMS)]
)


class Exponentials(NamedTuple):
    e1: Floats
    e2: Floats
    e3: Floats
    phi: Floats
    phi_slope: Floats


def _by_series(x: Floats) -> Exponentials:
    e3, rest = np.polynomial.polynomial.polyval(x, _SERIES)
    e2 = 1 / 2 + x * e3
    return Exponentials(1 + x * e2, e2, e3, 1 / 4 + x * rest, e3 - 2 * rest)


def _by_quotients(x: Floats) -> Exponentials:
    from scipy.special import expi

    e1 = np.expm1(x) / x
    e2 = (e1 - 1) / x
    phi = (expi(x) - np.log(np.abs(x)) - np.euler_gamma - x) / x**2
    return Exponentials(e1, e2, (e2 - 1 / 2) / x, phi, (e2 - 2 * phi) / x)


def at(x: Floats) -> Exponentials:
    results = _by_series(np.clip(x, -_SMALL, _SMALL))
    if (is_large := np.abs(x) > _SMALL).any():
        large = _by_quotients(np.minimum(x[is_large], _LARGEST))
        for field, values in zip(results, large, strict=True):
            field[is_large] = values
    return results
