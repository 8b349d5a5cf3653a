"""Sparse Chebyshev sums on boxes. Points are grouped by piece, and then go in blocks."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from lifmoments._support.aligned import aligned_part, aligned_zeros
from lifmoments._support.types import Array, Floats, Integers
from lifmoments.fastpath.runtime.compiler import compiled
from lifmoments.fastpath.runtime.vector_sums import BLOCK, add_run_of_one, add_run_of_two, recur

# Successive points count their piece in different counters, so that none waits for the one before.
_COUNTERS = 4


class Sums(NamedTuple):
    """Functions of one to four coordinates. A run has the degrees from 0 on along the last axis."""

    first_run: Array  # by piece, and one more
    first_term: Array  # by run, and one more
    degrees: Array  # by run and each other axis; in the order of the first
    counts: Array  # by piece and axis: how many polynomials are needed
    coefficients: Floats  # by term and function


def arrange(piece: Integers, degrees: Integers, coefficients: Floats) -> Sums:
    """Gather terms into runs. The arguments have a row for each term, and each piece has a term."""
    keys, along = np.column_stack([piece, degrees[:, :-1]]), degrees[:, -1]
    shape = keys.max(axis=0) + 1
    codes, run = np.unique(np.ravel_multi_index(keys.T, shape), return_inverse=True)
    keys, lengths = np.column_stack(np.unravel_index(codes, shape)), np.zeros(len(codes), np.int64)
    np.maximum.at(lengths, run, along + 1)
    first_term = np.append(0, np.cumsum(lengths))
    terms = np.zeros((first_term[-1], coefficients.shape[1]))
    terms[first_term[run] + along] = coefficients
    first_run = np.searchsorted(keys[:, 0], np.arange(shape[0] + 1))
    counts = np.maximum.reduceat(np.column_stack([keys[:, 1:] + 1, lengths]), first_run[:-1])
    return Sums(
        first_run.astype(np.int32),
        first_term.astype(np.int32),
        keys[:, 1:].astype(np.int8, order="C"),
        counts.astype(np.int8, order="C"),
        terms,
    )


def _by_piece(piece: Integers, pieces: int) -> tuple[Array, Integers]:
    """A counting sort: the order of the points, and where each piece starts in it.

    Unsigned indices spare Numba its test for negative ones, here and wherever they are used.
    """
    places = np.zeros(_COUNTERS * pieces + 1, np.uint32)
    for point in range(len(piece)):
        places[np.uint64(_COUNTERS * piece[point] + point % _COUNTERS + 1)] += 1
    starts = np.zeros(pieces + 1, np.int64)
    for counter in range(1, len(places)):
        places[counter] += places[counter - 1]
    for here in range(pieces + 1):
        starts[here] = places[_COUNTERS * here]
    order = np.empty(len(piece), np.uint32)
    for point in range(len(piece)):
        own = np.uint64(_COUNTERS * piece[point] + point % _COUNTERS)
        place = places[own]
        order[place], places[own] = point, place + 1
    return order, starts


def _add_runs(
    sums: Sums, piece: int, points: int, with_slope: bool, basis: Floats, totals: Floats
) -> None:
    """Add a piece's runs to `totals`, which has a row for each function and one for the slope.

    A run takes the polynomials of two other axes as factors. A fourth axis, or a slope, needs a
    second stage: the runs of one degree along the first axis are gathered in further rows.
    """
    degrees, terms, last, rows = sums.degrees, sums.coefficients, len(basis) - 2, basis.shape[1]
    functions, is_staged = terms.shape[1], with_slope or last == 3
    target, axis = (functions + 1, 1) if is_staged else (0, 0)
    end = sums.first_run[piece + 1]
    for run in range(sums.first_run[piece], end):
        first = sums.first_term[run]
        count = sums.first_term[run + 1] - first
        # Row 0 is the polynomial 1, which stands in for an axis that is not there.
        one = axis * rows + degrees[run, axis] if axis < last else 0
        other = (axis + 1) * rows + degrees[run, axis + 1] if axis + 1 < last else 0
        for f in range(0, functions - 1, 2):
            add_run_of_two(
                totals, basis, terms, points, target, f, first, count, last * rows, one, other
            )
        if functions % 2:
            f = functions - 1
            add_run_of_one(
                totals, basis, terms, points, target, f, first, count, last * rows, one, other
            )
        if is_staged and (run + 1 == end or degrees[run + 1, 0] != degrees[run, 0]):
            i = degrees[run, 0]
            if with_slope:
                for p in range(BLOCK):
                    totals[functions, p] += totals[target, p] * basis[last + 1, i, p] * i
            for f in range(functions):
                for p in range(BLOCK):
                    totals[f, p] += totals[target + f, p] * basis[0, i, p]
                    totals[target + f, p] = 0.0


def _evaluate_piece(
    sums: Sums,
    piece: int,
    points: Array,
    coordinates: Floats,
    rectangles: Floats,
    with_slope: bool,
    basis: Floats,
    totals: Floats,
    out: Floats,
    offset: int,
) -> None:
    """Evaluate the points of one piece, a block at a time."""
    axes, rows, functions = len(coordinates), basis.shape[1], sums.coefficients.shape[1]
    shift = np.uint64(offset)
    for start in range(0, len(points), BLOCK):
        block = points[start : start + BLOCK]
        for axis in range(axes):
            centre, per_half = rectangles[piece, axis, 0], 1 / rectangles[piece, axis, 1]
            given, scaled = coordinates[axis], basis[axis, 1]
            for p in range(len(block)):
                scaled[p] = (given[block[p]] - centre) * per_half
            recur(basis, len(block), axis * rows, sums.counts[piece, axis], axis * rows + 1)
        if with_slope:
            recur(basis, len(block), axes * rows, sums.counts[piece, 0], 1)
        _add_runs(sums, piece, len(block), with_slope, basis, totals)
        for f in range(functions + with_slope):
            row, scale = f, 1.0
            if f == functions:
                row, scale = 1, 1 / rectangles[piece, 0, 1]
            elif with_slope and f > 0:
                row = f + 1
            total, results = totals[f], out[row]
            for p in range(len(block)):
                results[shift + block[p]] = total[p] * scale
            for p in range(BLOCK):
                total[p] = 0.0


register_jitable(_by_piece)
register_jitable(aligned_part)
register_jitable(aligned_zeros)
# These allocate nothing. Without Numba's runtime, they do not count references in each block.
register_jitable(fastmath={"contract"}, _nrt=False)(_add_runs)
register_jitable(_nrt=False)(_evaluate_piece)


def _evaluate(
    sums: Sums,
    piece: Integers,
    coordinates: Floats,
    rectangles: Floats,
    with_slope: bool,
    out: Floats,
    offset: int,
) -> None:
    (pieces, axes), functions = sums.counts.shape, sums.coefficients.shape[1]
    rows = max(sums.counts.max(), 2)
    basis = aligned_zeros((axes + 1) * rows * BLOCK).reshape((axes + 1, rows, BLOCK))
    basis[:axes, 0] = 1.0
    # The slope of the polynomial k is k times that of the second kind k - 1, which is row k here.
    basis[axes, 1] = 1.0
    totals = aligned_zeros((2 * functions + 1) * BLOCK).reshape((2 * functions + 1, BLOCK))
    order, starts = _by_piece(piece, pieces)
    for here in range(pieces):
        points = order[starts[here] : starts[here + 1]]
        _evaluate_piece(
            sums, here, points, coordinates, rectangles, with_slope, basis, totals, out, offset
        )


@cache
def _kernel() -> Any:
    return compiled(_evaluate, "chebyshev-sums")


def fill(
    sums: Sums, piece: Integers, coordinates: Floats, rectangles: Floats, out: Floats, offset: int
) -> None:
    """Write each function into its row of `out`, from the column `offset` on.

    By piece and axis, `rectangles` has the centre and half the width of the coordinate's range.
    """
    _kernel()(sums, piece, coordinates, rectangles, False, out, offset)


def with_slope(sums: Sums, piece: Integers, coordinates: Floats, rectangles: Floats) -> Floats:
    """The rows are the first function, its slope along the first of two or more axes, and the
    other functions."""
    out = np.empty((sums.coefficients.shape[1] + 1, len(piece)))
    _kernel()(sums, piece, coordinates, rectangles, True, out, 0)
    return out
