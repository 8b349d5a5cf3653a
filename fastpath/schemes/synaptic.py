"""The layout of a table of the synaptic scheme, which corrects white noise for a synapse.

The plane of asinh B and log W is cut into rectangles. Each holds Chebyshev sums in those two, in
tau and in rho, for `Corrections.mean`, `summed` and `single`. Under strong drive it holds only what
the weak-noise formulas leave of them, in units of `remainder_unit`.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats, Integers

# Nothing falls on a round B, such as 0, where users would put a test of the derivatives.
UPPER_EDGES = np.arcsinh([-3e4, -910.0, -93.0, -16.3, -4.1, -1.45, 0.11, 1.7, 4.3, 12.3, 40.0])
# Beyond the last, a wider reset acts as a longer refractory period does, to 1 / W.
WIDTH_EDGES = np.log([0.3, 2.3, 33.0, 1.1e3, 1e6])
SLOWEST = 10.0  # tau_synapse * leak
DRIVEN_ROWS = 4  # of pieces, from the lowest B on: those that build on weak noise
COLUMNS = len(WIDTH_EDGES) - 1
PIECES = (len(UPPER_EDGES) - 1) * COLUMNS

DEGREE_LIMIT = 40  # along each axis; degrees are below it
RUNS = range(PIECES, 100_001)
TERMS = range(PIECES, 400_001)
FUNCTIONS = ("mean", "summed", "single")


class Pieces(NamedTuple):
    """By piece: its rectangle, and the scales that stretch its other two axes."""

    upper_centre: Floats
    upper_half: Floats
    width_centre: Floats
    width_half: Floats
    per_root_tau: Floats  # the synapse matters from where this times sqrt(tau) is 1
    forgetting: Floats  # the refractory period matters from where 1 - rho is this


def _pieces() -> Pieces:
    row, column = np.divmod(np.arange(PIECES), COLUMNS)
    upper = (UPPER_EDGES[row + 1] + UPPER_EDGES[row]) / 2
    width = (WIDTH_EDGES[column + 1] + WIDTH_EDGES[column]) / 2
    shortest = np.log1p(np.exp(WIDTH_EDGES[column]) / (1 + np.maximum(-np.sinh(upper), 0)))
    return Pieces(
        upper,
        UPPER_EDGES[row + 1] - upper,
        width,
        WIDTH_EDGES[column + 1] - width,
        per_root_tau=2 + np.abs(np.sinh(upper)) + np.exp(-WIDTH_EDGES[column]),
        # The floor keeps the logarithm real a small step beyond rho = 1.
        forgetting=np.maximum(2 * shortest / SLOWEST, 2e-3),
    )


GEOMETRY = _pieces()


def stretched(value: Floats, scale: Floats, largest: float) -> Floats:
    """Maps 0 to -1 and `largest` to 1: evenly below `scale`, and as the logarithm above."""
    return np.asarray(2 * np.log1p(value / scale) / np.log1p(largest / scale) - 1)


def unstretched(x: Floats, scale: Floats, largest: float) -> Floats:
    return np.asarray(scale * np.expm1((x + 1) / 2 * np.log1p(largest / scale)))


def least_drive(piece: Integers | int) -> Floats:
    """-B at the end of a driven piece. But the first row leads on to no noise at all, where the
    weak-noise formulas must be exact."""
    return np.asarray(np.append(np.inf, -np.sinh(UPPER_EDGES[2:])).repeat(COLUMNS)[piece])


def remainder_unit(drive: Floats, width: Floats) -> Floats:
    """The order of what the weak-noise formulas leave, at B = -drive."""
    return np.asarray((1 / drive + 1 / width) / drive)


def shapes(runs: int, terms: int) -> dict[str, tuple[int, ...]]:
    """A run is a piece, the degrees in B, tau and rho, and how many degrees in W they have."""
    return {"synaptic/runs": (runs, 5), "synaptic/coefficients": (terms, len(FUNCTIONS))} | {
        name: array.shape for name, array in geometry().items()
    }


def geometry() -> dict[str, Floats]:
    """Stored with a table, so that it can be read without this code. Rounding makes it the same
    with any mathematical library."""
    return {"synaptic/pieces": np.column_stack(GEOMETRY).round(9)}


def fault(arrays: Mapping[str, Floats]) -> str | None:
    """The kernel checks no index, so the runs must keep it within its arrays."""
    runs = arrays["synaptic/runs"]
    piece, degrees, length = runs[:, 0], runs[:, 1:4], runs[:, 4]
    is_valid = (
        np.array_equal(runs, np.floor(runs))
        and np.array_equal(np.unique(piece), np.arange(PIECES))
        and np.all(np.diff(piece) >= 0)
        and np.all((degrees >= 0) & (degrees < DEGREE_LIMIT))
        and np.all((length > 0) & (length <= DEGREE_LIMIT))
        and length.sum() == len(arrays["synaptic/coefficients"])
    )
    return None if is_valid else "the dataset synaptic/runs does not describe the coefficients"
