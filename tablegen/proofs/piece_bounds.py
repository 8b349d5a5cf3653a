"""Proven bounds on the distance between a piece's stored polynomials and the true functions."""

import math
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from flint import arb, arb_mat, arb_poly, fmpq

from lifmoments._support.types import Floats
from lifmoments.fastpath.schemes import layout
from lifmoments.tablegen.fitting.targets import family
from lifmoments.tablegen.proofs import enclosures
from lifmoments.tablegen.proofs.enclosures import Ball, Poly, majorant

_CHEBYSHEV_TERMS = 32


@cache
def _to_chebyshev() -> Any:
    """s^n = 2^(1-n) times the sum of C(n, j) T_(n-2j)(s), with the term in T_0 halved."""
    matrix = arb_mat(_CHEBYSHEV_TERMS, _CHEBYSHEV_TERMS)
    for n in range(_CHEBYSHEV_TERMS):
        for k in range(n % 2, n + 1, 2):
            matrix[k, n] = fmpq(math.comb(n, (n - k) // 2) * (2 if k else 1), 2**n)
    return matrix


def value_range(poly: Poly, reach: Ball) -> Ball:
    """A ball that holds poly(t) for all |t| <= reach. The Chebyshev basis keeps it tight."""
    head = arb_mat([[poly[n] * reach**n] for n in range(_CHEBYSHEV_TERMS)])
    mean, *waves = (_to_chebyshev() * head).entries()
    tail = majorant(poly.right_shift(_CHEBYSHEV_TERMS))(reach) * reach**_CHEBYSHEV_TERMS
    return mean + enclosures.plus_minus(sum(map(abs, waves), tail))


def upper_ratio(error: Ball, size: Ball) -> float:
    """A float that is at least |error / size|; infinite if the size may be 0."""
    if not size.abs_lower() > 0 or not error.is_finite():
        return math.inf
    return math.nextafter(float((error.abs_upper() / size.abs_lower()).upper()), math.inf)


def _bound_piece(row: Floats, coefficients: Floats, corrections: Floats) -> Floats:
    centre, lower, upper, scaled = row.tolist()
    stored = [
        arb_poly(high.tolist()) + arb_poly(low.tolist())
        for high, low in zip(coefficients, corrections, strict=True)
    ]
    # Short stretches keep the Cauchy estimates small, and each function well away from 0.
    longest = 1 / 16 if upper > -1 and not scaled else 1 / 2
    cuts = np.linspace(lower, upper, 1 + math.ceil((upper - lower) / longest)).tolist()
    bounds = np.zeros((len(stored), 2))
    for left, right in pairwise(cuts):
        middle, reach = (arb(left) + right) / 2, (arb(right) - left) / 2
        x = arb_poly([middle, 1])
        true = family(x, *enclosures.models(middle, reach, bool(scaled)))
        for k, (name, growth) in enumerate(layout.GROWTH.items()):
            value = stored[k](x - centre)
            slope = value.derivative() + (2 * growth if scaled else 0) * x * value
            found = [
                upper_ratio(value_range(ours - exact, reach), value_range(exact, reach))
                for ours, exact in zip((value, slope), true[name], strict=True)
            ]
            bounds[k] = np.maximum(bounds[k], found)
    if centre == 0 and stored[0][0] == 0:
        # G and its polynomial vanish at 0. As g > 0, integrating carries the slope's bound over.
        bounds[0, 0] = bounds[0, 1]
    return bounds


def bound_pieces(rows: Floats, coefficients: Floats, corrections: Floats) -> Floats:
    """For each piece and function: the relative error of value and of slope, at most."""
    with enclosures.ball_precision():
        pieces = zip(rows, coefficients, corrections, strict=True)
        return np.array([_bound_piece(*piece) for piece in pieces])
