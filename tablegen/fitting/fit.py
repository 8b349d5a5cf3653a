"""Fit a polynomial to any function, in mpmath at the working precision."""

from collections.abc import Sequence
from functools import cache

from mpmath import mp

from lifmoments.reference.precision import Mpf


def chebyshev_nodes(lower: Mpf, upper: Mpf, count: int) -> list[Mpf]:
    """The zeros of the Chebyshev polynomial of degree `count`, moved to [lower, upper]."""
    return [(upper + lower) / 2 + (upper - lower) / 2 * c for c in _cosines(count, mp.prec)[1]]


@cache
def _cosines(count: int, bits: int) -> list[list[Mpf]]:
    angles = [mp.mpf(2 * j + 1) / (2 * count) for j in range(count)]
    return [[mp.cospi(k * angle) for angle in angles] for k in range(count + 1)]


def chebyshev_coefficients(values: Sequence[Mpf]) -> list[Mpf]:
    """The Chebyshev series through the values at `chebyshev_nodes`.

    Its first K + 1 terms are the least-squares fit of degree K to those values.
    """
    count = len(values)
    sums = [2 * mp.fdot(row, values) / count for row in _cosines(count, mp.prec)[:count]]
    return [sums[0] / 2, *sums[1:]]


def power_basis(lower: Mpf, upper: Mpf, centre: Mpf, count: int) -> list[list[Mpf]]:
    """The first `count` Chebyshev polynomials of [lower, upper], in powers of x - centre."""
    scale = 2 / (upper - lower)
    shift = (centre - (upper + lower) / 2) * scale
    basis = [[mp.one], [shift, scale]]
    while len(basis) < count:
        before, last = basis[-2:]
        terms = zip([*last, 0], [0, *last], [*before, 0, 0], strict=True)
        basis.append([2 * (shift * same + scale * raised) - old for same, raised, old in terms])
    return basis[:count]


def integrate(value: Mpf, slope_series: Sequence[Mpf], basis: Sequence[Sequence[Mpf]]) -> list[Mpf]:
    """The polynomial in x - centre that has `value` there, and this Chebyshev series as slope.

    Fitting the slope makes divided differences as accurate as values; a fit of the values
    themselves would lose the square of the degree in them.
    """
    pairs = list(zip(slope_series, basis, strict=False))
    slope = [mp.fdot((c, row[k]) for c, row in pairs[k:]) for k in range(len(pairs))]
    return [value, *(c / k for k, c in enumerate(slope, 1))]
