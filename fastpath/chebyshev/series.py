"""Chebyshev sums of a single coordinate.

They are so short that sorting the points by piece, as `sums.py` does, would cost more than the sums
themselves. So each point reads the row of its own piece.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lifmoments._support.types import Floats, Integers
from lifmoments.fastpath.runtime.compiler import compiled
from lifmoments.fastpath.runtime.vector_series import POINTS, sum_series


class Series(NamedTuple):
    coefficients: Floats  # by function, piece and degree; zeros fill the rows to one even length


def arrange(piece: Integers, degrees: Integers, coefficients: Floats) -> Series:
    """The arguments have a row for each term, and each piece has a term."""
    rows = np.zeros((coefficients.shape[1], piece.max() + 1, (degrees.max() | 1) + 1))
    rows[:, piece, degrees[:, 0]] = coefficients.T
    return Series(rows)


def _evaluate(
    rows: Floats, piece: Integers, x: Floats, rectangles: Floats, out: Floats, offset: int
) -> None:
    whole = len(x) - len(x) % POINTS
    # The points that are left over go in one more group, which the last point fills up.
    last_piece, last_x, last_out = np.empty(POINTS, np.int64), np.empty(POINTS), np.empty(POINTS)
    for p in range(POINTS):
        point = min(whole + p, len(x) - 1)
        last_piece[p], last_x[p] = piece[point], x[point]
    for function in range(len(rows)):
        series, results = rows[function], out[function, offset:]
        for start in range(0, whole, POINTS):
            sum_series(series, rectangles, piece, x, results, start)
        sum_series(series, rectangles, last_piece, last_x, last_out, 0)
        for point in range(whole, len(x)):
            results[point] = last_out[point - whole]


@cache
def _kernel() -> Any:
    return compiled(_evaluate, "chebyshev-series")


def fill(
    series: Series,
    piece: Integers,
    coordinates: Floats,
    rectangles: Floats,
    out: Floats,
    offset: int,
) -> None:
    """As `sums.fill`, for at least one point."""
    _kernel()(series.coefficients, piece, coordinates[0], rectangles, out, offset)
