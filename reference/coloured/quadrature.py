"""The compiled loop of the solver: integrals of polynomials against the flux of normal densities.

In NumPy it would take nine tenths of the solver's time.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, cast

import numba
import numpy as np

from lifmoments.reference.coloured.process import Array

# A normal distribution is followed for this many stds, where it has fallen to 2e-16.
REACH = 8.5
# So many densities are taken at once. The rows of all their polynomials fit in the first cache.
_BLOCK = 64
# The C library's exp would keep the loop from using vectors. So exp is a power of its own series,
# taken about the middle of the exponent's range. That is right to 1e-14.
_MIDDLE, _SQUARINGS = REACH**2 / 4, 5
_SERIES = tuple(1 / math.factorial(k) / 2 ** (_SQUARINGS * k) for k in range(14, -1, -1))
# The recurrence takes this many steps in each pass over a block.
STEPS = 4


class Recurrence(NamedTuple):
    """p[k + 1](y) = (scale y - shifts[k]) p[k](y) - drops[k] p[k - 1](y), from p[0] = 1 on."""

    scale: float  # It keeps the polynomials from underflowing where their weight is narrow.
    shifts: Array  # Their number is a multiple of `STEPS`.
    drops: Array


def _integrals(
    means: Array, stds: Array, order: int, nodes: Array, weights: Array, recurrence: Recurrence
) -> Array:
    """By polynomial and density: ∫ u exp(-z² / 2) He(z) p(√u) du / std over u > 0.

    z is the score of u, and He is Hermite's polynomial of this order, up to 2. The nodes and
    weights are those of a rule on [0, 1].
    """
    scale, shifts, drops = recurrence
    size, integrals = len(shifts), np.empty((len(shifts), len(means)))
    work, sums = np.zeros((9, _BLOCK)), np.empty((size, _BLOCK))
    first, length, below, per_std = work[0], work[1], work[2], work[3]
    peak, factor, root, before, current = work[4], work[5], work[6], work[7], work[8]
    constant, linear, square = (
        (order == 0) - 1.0 * (order == 2),
        1.0 * (order == 1),
        1.0 * (order == 2),
    )
    for start in range(0, len(means), _BLOCK):
        count = min(_BLOCK, len(means) - start)
        for c in range(count):
            mean, std = means[start + c], stds[start + c]
            # With a negative mean, the density falls to the same depth sooner.
            negative = min(mean, 0.0)
            highest = mean + math.sqrt(negative * negative + (REACH * std) ** 2)
            first[c] = math.sqrt(max(mean - REACH * std, 0.0))
            length[c] = math.sqrt(max(highest, 0.0)) - first[c]
            below[c], per_std[c] = first[c] * first[c] - mean, 1 / std
            peak[c] = _MIDDLE + (negative / std) ** 2 / 2
            factor[c] = 2 * length[c] / std * math.exp(-peak[c])
        for k in range(size):
            for c in range(_BLOCK):
                sums[k, c] = 0.0
        for node in range(len(nodes)):
            place, weight = nodes[node], weights[node]
            for c in range(_BLOCK):
                step = place * length[c]
                y, z = first[c] + step, (below[c] + step * (2 * first[c] + step)) * per_std[c]
                exponent, density = peak[c] - z * z / 2, 0.0
                for coefficient in _SERIES:
                    density = density * exponent + coefficient
                for _ in range(_SQUARINGS):
                    density *= density
                hermite = constant + z * (linear + z * square)
                root[c], before[c] = scale * y, 0.0
                current[c] = weight * y * y * y * hermite * density
            for k in range(0, size, STEPS):
                a, b, d, e = shifts[k], shifts[k + 1], shifts[k + 2], shifts[k + 3]
                p, q, r, s = drops[k], drops[k + 1], drops[k + 2], drops[k + 3]
                for c in range(_BLOCK):
                    y, zeroth = root[c], current[c]
                    one = (y - a) * zeroth - p * before[c]
                    two = (y - b) * one - q * zeroth
                    three = (y - d) * two - r * one
                    before[c], current[c] = three, (y - e) * three - s * two
                    sums[k, c] += zeroth
                    sums[k + 1, c] += one
                    sums[k + 2, c] += two
                    sums[k + 3, c] += three
        for k in range(size):
            for c in range(count):
                integrals[k, start + c] = sums[k, c] * factor[c]
    return integrals


@cache
def compiled_integrals() -> Callable[..., Array]:
    options = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
    try:
        return cast(Callable[..., Array], numba.njit(_integrals, cache=True, **options))
    except RuntimeError:  # no folder for the cache is writable
        return cast(Callable[..., Array], numba.njit(_integrals, **options))
