"""The arguments that are no quantities: tolerances, counts and choices of rows."""

import numbers
from typing import Any

import numpy as np

from lifmoments._intake.arrays import plain_numbers
from lifmoments._intake.labels import Labels, check_labels, labels_of
from lifmoments._support.types import Integers

# The density solver cannot reach a tighter tolerance, and its estimate fails for a looser one.
_TIGHTEST_IN_TIME, _LOOSEST_IN_TIME = 1e-7, 0.1


def check_effort(tol: float, max_iterations: int) -> None:
    if not 0 < tol < 1:
        raise ValueError(f"tol must be between 0 and 1, got tol={tol!r}")
    if max_iterations < 1:
        raise ValueError(f"max_iterations must be positive, got max_iterations={max_iterations!r}")


def check_tolerance_in_time(tol: float) -> None:
    if not _TIGHTEST_IN_TIME <= tol <= _LOOSEST_IN_TIME:
        raise ValueError(
            f"tol must be from {_TIGHTEST_IN_TIME:g} to {_LOOSEST_IN_TIME:g}, got tol={tol!r}"
        )


def check_count(name: str, count: int) -> None:
    if not (isinstance(count, numbers.Integral) and count > 0):
        raise ValueError(f"{name} must be a positive integer, got {name}={count!r}")


def chosen_rows(rows: Any, size: int, labels: Labels) -> Integers:
    """The indices that an index, a list of them, a slice or a boolean mask chooses."""
    key = rows if isinstance(rows, slice) else np.asarray(plain_numbers("rows", rows))
    if getattr(key, "dtype", None) == np.bool_:
        check_labels({"the network": labels, "rows": labels_of(rows)})
    try:
        chosen = np.asarray(np.arange(size)[key])
    except IndexError as error:
        raise ValueError(f"rows must choose among {size} rows: {error}") from None
    if chosen.ndim > 1:
        raise ValueError(f"rows must have one axis, got shape {chosen.shape}")
    return chosen
