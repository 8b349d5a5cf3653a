"""The Chebyshev sums of a synaptic table. Points are grouped by piece, and then go in blocks."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from lifmoments._support.aligned import aligned_part, aligned_zeros
from lifmoments._support.types import Floats, Integers
from lifmoments.fastpath.runtime.compiler import compiled
from lifmoments.fastpath.runtime.vector_sums import BLOCK, add_run


class Sums(NamedTuple):
    """Two functions of two or four coordinates. A run has the degrees from 0 on along the last."""

    first_run: Integers  # by piece, and one more
    first_term: Integers  # by run, and one more
    degrees: Integers  # by run and each other axis; in the order of the first
    counts: Integers  # by piece and axis: how many polynomials are needed
    coefficients: Floats  # by term and function


def arrange(piece: Integers, degrees: Integers, coefficients: Floats) -> Sums:
    """From a row for each term. Every piece has one."""
    keys, along = np.column_stack([piece, degrees[:, :-1]]), degrees[:, -1]
    shape = keys.max(axis=0) + 1
    codes, run = np.unique(np.ravel_multi_index(keys.T, shape), return_inverse=True)
    keys, lengths = np.column_stack(np.unravel_index(codes, shape)), np.zeros(len(codes), np.int64)
    np.maximum.at(lengths, run, along + 1)
    first_term = np.append(0, np.cumsum(lengths))
    terms = np.zeros((first_term[-1], 2))
    terms[first_term[run] + along] = coefficients
    first_run = np.searchsorted(keys[:, 0], np.arange(shape[0] + 1))
    counts = np.maximum.reduceat(np.column_stack([keys[:, 1:] + 1, lengths]), first_run[:-1])
    return Sums(first_run, first_term, keys[:, 1:].copy(), np.ascontiguousarray(counts), terms)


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


def _recur(basis: Floats, axis: int, along: int, count: int) -> None:
    """Chebyshev's polynomials of either kind, from the first two rows."""
    for k in range(2, count):
        for p in range(BLOCK):
            basis[axis, k, p] = (
                2 * basis[along, 1, p] * basis[axis, k - 1, p] - basis[axis, k - 2, p]
            )


def _add_runs(sums: Sums, piece: int, basis: Floats, row: Floats, totals: Floats) -> None:
    """`row` gathers the runs that have one degree along the first axis."""
    degrees, last, rows = sums.degrees, sums.degrees.shape[1], basis.shape[1]
    end = sums.first_run[piece + 1]
    for run in range(sums.first_run[piece], end):
        first, i = sums.first_term[run], degrees[run, 0]
        # With two axes, both factors are the polynomial 0, which is 1.
        one, other = (rows + degrees[run, 1], 2 * rows + degrees[run, 2]) if last > 1 else (0, 0)
        add_run(
            row,
            basis,
            sums.coefficients,
            first,
            sums.first_term[run + 1] - first,
            last * rows,
            one,
            other,
        )
        if run + 1 == end or degrees[run + 1, 0] != i:
            for p in range(BLOCK):
                totals[p] += row[p] * basis[0, i, p]
                totals[BLOCK + p] += row[p] * basis[last + 1, i, p] * i
                totals[2 * BLOCK + p] += row[BLOCK + p] * basis[0, i, p]
                row[p] = row[BLOCK + p] = 0.0


register_jitable(_by_piece)
register_jitable(aligned_part)
register_jitable(aligned_zeros)
register_jitable(fastmath={"contract"})(_recur)
register_jitable(fastmath={"contract"})(_add_runs)


def _evaluate(
    sums: Sums, piece: Integers, coordinates: Floats, rectangles: Floats, out: Floats
) -> None:
    pieces, axes = sums.counts.shape
    rows = max(sums.counts.max(), 2)
    basis = aligned_zeros((axes + 1) * rows * BLOCK).reshape((axes + 1, rows, BLOCK))
    basis[:axes, 0] = 1.0
    # The slope of the polynomial k is k times that of the second kind k - 1, which is row k here.
    basis[axes, 1] = 1.0
    row, totals = aligned_zeros(2 * BLOCK), aligned_zeros(3 * BLOCK)
    order, starts = _by_piece(piece, pieces)
    for here in range(pieces):
        for start in range(starts[here], starts[here + 1], BLOCK):
            count = min(BLOCK, starts[here + 1] - start)
            for axis in range(axes):
                centre, per_half = rectangles[here, axis, 0], 1 / rectangles[here, axis, 1]
                for p in range(count):
                    basis[axis, 1, p] = (coordinates[axis, order[start + p]] - centre) * per_half
                _recur(basis, axis, axis, sums.counts[here, axis])
            _recur(basis, axes, 0, sums.counts[here, 0])
            _add_runs(sums, here, basis, row, totals)
            per_half = 1 / rectangles[here, 0, 1]
            for p in range(count):
                point = order[start + p]
                out[0, point], out[2, point] = totals[p], totals[2 * BLOCK + p]
                out[1, point] = totals[BLOCK + p] * per_half
            totals[:] = 0.0


@cache
def _kernel() -> Any:
    return compiled(_evaluate, "synaptic-sums")


def evaluate(sums: Sums, piece: Integers, coordinates: Floats, rectangles: Floats) -> Floats:
    """Rows: the first function, its slope along the first coordinate, and the second function.

    By piece and axis, `rectangles` has the centre and half the width of the coordinate's range.
    """
    out = np.empty((3, len(piece)))
    _kernel()(sums, piece, coordinates, rectangles, out)
    return out
