"""The Chebyshev sums of a synaptic table. Points are grouped by piece, and then go in blocks."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from lifmoments._support.types import Floats, Integers
from lifmoments.fastpath.runtime.compiler import compiled

# The polynomials of a block's points fit in the first-level cache.
_BLOCK = 64
# So many terms with successive degrees along the last axis are added at once, in registers.
_GROUP = 4


class Sums(NamedTuple):
    """Two functions of two or four coordinates, in groups of terms."""

    first_group: Integers  # by piece, and one more
    degrees: Integers  # by group and axis, of its first term; in the order of the first axis
    counts: Integers  # by piece and axis: how many polynomials are needed
    coefficients: Floats  # by group, term and function


def arrange(piece: Integers, degrees: Integers, coefficients: Floats) -> Sums:
    """From a row for each term. Every piece has one."""
    keys, within = np.column_stack([piece, degrees]), degrees[:, -1] % _GROUP
    keys[:, -1] -= within
    shape = keys.max(axis=0) + 1
    codes, group = np.unique(np.ravel_multi_index(keys.T, shape), return_inverse=True)
    keys = np.column_stack(np.unravel_index(codes, shape))
    grouped = np.zeros((len(keys), _GROUP, 2))
    grouped[group, within] = coefficients
    first_group = np.searchsorted(keys[:, 0], np.arange(shape[0] + 1))
    counts = np.maximum.reduceat(keys[:, 1:], first_group[:-1]) + 1
    counts[:, -1] += _GROUP - 1
    return Sums(first_group, keys[:, 1:].copy(), np.ascontiguousarray(counts), grouped)


def _by_piece(piece: Integers, pieces: int) -> tuple[Integers, Integers]:
    """A counting sort: the order of the points, and where each piece starts in it."""
    starts = np.zeros(pieces + 2, np.int64)
    for p in piece:
        starts[p + 2] += 1
    starts, order = np.cumsum(starts), np.empty(len(piece), np.int64)
    for point, p in enumerate(piece):
        order[starts[p + 1]] = point
        starts[p + 1] += 1
    return order, starts


def _aligned_zeros(count: int) -> Floats:
    """They start on a cache line of 64 bytes. A vector that spans two takes twice as long."""
    room = np.zeros(count + 8)
    start = (64 - np.int64(room.ctypes.data) % 64) // 8
    return room[start : start + count]


def _recur(basis: Floats, axis: int, along: int, count: int) -> None:
    """Chebyshev's polynomials of either kind, from the first two rows."""
    for k in range(2, count):
        for p in range(_BLOCK):
            basis[axis, k, p] = (
                2 * basis[along, 1, p] * basis[axis, k - 1, p] - basis[axis, k - 2, p]
            )


def _add_groups(sums: Sums, piece: int, basis: Floats, row: Floats, totals: Floats) -> None:
    """`row` gathers the groups that have one degree along the first axis."""
    degrees, terms, last = sums.degrees, sums.coefficients, sums.degrees.shape[1] - 1
    end = sums.first_group[piece + 1]
    for g in range(sums.first_group[piece], end):
        a0, a1, a2, a3 = terms[g, 0, 0], terms[g, 1, 0], terms[g, 2, 0], terms[g, 3, 0]
        b0, b1, b2, b3 = terms[g, 0, 1], terms[g, 1, 1], terms[g, 2, 1], terms[g, 3, 1]
        i, k = degrees[g, 0], degrees[g, last]
        # With two axes, the factor is that of the polynomials 0, which are 1.
        j, m = (degrees[g, 1], degrees[g, 2]) if last > 1 else (0, 0)
        for p in range(_BLOCK):
            t0, t1 = basis[last, k, p], basis[last, k + 1, p]
            t2, t3 = basis[last, k + 2, p], basis[last, k + 3, p]
            factor = basis[1, j, p] * basis[last - 1, m, p]
            row[p] += factor * (a0 * t0 + a1 * t1 + a2 * t2 + a3 * t3)
            row[_BLOCK + p] += factor * (b0 * t0 + b1 * t1 + b2 * t2 + b3 * t3)
        if g + 1 == end or degrees[g + 1, 0] != i:
            for p in range(_BLOCK):
                totals[p] += row[p] * basis[0, i, p]
                totals[_BLOCK + p] += row[p] * basis[last + 1, i, p] * i
                totals[2 * _BLOCK + p] += row[_BLOCK + p] * basis[0, i, p]
                row[p] = row[_BLOCK + p] = 0.0


register_jitable(_by_piece)
register_jitable(_aligned_zeros)
register_jitable(fastmath={"contract"})(_recur)
register_jitable(fastmath={"contract"})(_add_groups)


def _evaluate(sums: Sums, piece: Integers, coordinates: Floats, out: Floats) -> None:
    pieces, axes = sums.counts.shape
    basis = _aligned_zeros((axes + 1) * sums.counts.max() * _BLOCK).reshape((axes + 1, -1, _BLOCK))
    basis[:axes, 0] = 1.0
    # The slope of the polynomial k is k times that of the second kind k - 1, which is row k here.
    basis[axes, 1] = 1.0
    row, totals = _aligned_zeros(2 * _BLOCK), _aligned_zeros(3 * _BLOCK)
    order, starts = _by_piece(piece, pieces)
    for here in range(pieces):
        for start in range(starts[here], starts[here + 1], _BLOCK):
            count = min(_BLOCK, starts[here + 1] - start)
            for axis in range(axes):
                for p in range(count):
                    basis[axis, 1, p] = coordinates[axis, order[start + p]]
                _recur(basis, axis, axis, sums.counts[here, axis])
            _recur(basis, axes, 0, sums.counts[here, 0])
            _add_groups(sums, here, basis, row, totals)
            for p in range(count):
                for result in range(3):
                    out[result, order[start + p]] = totals[result * _BLOCK + p]
            totals[:] = 0.0


@cache
def _kernel() -> Any:
    return compiled(_evaluate, "synaptic-sums")


def evaluate(sums: Sums, piece: Integers, coordinates: Floats) -> Floats:
    """Rows: the first function, its slope along the first coordinate, and the second function."""
    out = np.empty((3, len(piece)))
    _kernel()(sums, piece, coordinates, out)
    return out
