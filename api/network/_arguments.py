"""Check the arguments that describe a network, with errors that name them."""

import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._intake.arrays import finite_array
from lifmoments._support.types import Floats
from lifmoments._support.warnings import ApproximationWarning, warn
from lifmoments._theory.numerics.matrices import Matrix, dense, entries, is_covariance
from lifmoments.fastpath.neuron import LIF

# A covariance matrix may miss symmetry and definiteness by this much, as float32 data do.
_SLACK = 1e-6
# A sparse covariance of more neurons is checked pair by pair, and not for definiteness.
_FACTORISED = 2000


def _is_sparse(value: object) -> bool:
    test = getattr(sys.modules.get("scipy.sparse"), "issparse", None)
    return bool(test and test(value))


def finite(name: str, value: Any) -> Floats:
    return finite_array(name, dense(value) if _is_sparse(value) else value)


def check_not_negative(name: str, values: Matrix) -> None:
    numbers = entries(values)
    if np.any(numbers < 0):
        where = f" for neuron {numbers.argmin()}" if values.ndim == 1 else ""
        raise ValueError(f"{name} must not be negative, got {numbers.min()}{where}")


def _compressed(name: str, matrix: Matrix, repeats_add: bool) -> Matrix:
    """In float64 before anything is summed: a narrow integer would wrap."""
    from scipy import sparse

    if matrix.format == "csr" and repeats_add:  # the largest networks come so, and need no detour
        parts = finite(name, matrix.data), matrix.indices, matrix.indptr
        result = sparse.csr_array(parts, shape=matrix.shape, copy=True)
        result.sum_duplicates()
        return result
    listed = matrix.tocoo()
    values, rows, columns = finite(name, listed.data), listed.row, listed.col
    if not repeats_add:
        pairs = rows.astype(np.int64) * matrix.shape[1] + columns
        _, first, pair = np.unique(pairs, return_index=True, return_inverse=True)
        if np.any(differs := values != values[first][pair]):
            k = differs.argmax()
            raise ValueError(
                f"{name} lists the pair [{rows[k]}, {columns[k]}] more than once, with different "
                "values. Give it once, and a spread as delay_std"
            )
        values, rows, columns = values[first], rows[first], columns[first]
    return sparse.csr_array((values, (rows, columns)), shape=matrix.shape)


def square(name: str, value: Any, repeats_add: bool = True) -> Matrix:
    """In float64. A pair that a sparse matrix lists twice gets the sum, if `repeats_add`."""
    matrix = value if _is_sparse(value) else finite(name, value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix, got shape {matrix.shape}")
    if isinstance(matrix, np.ndarray):
        return np.ascontiguousarray(matrix)
    return _compressed(name, matrix, repeats_add)


def per_connection(name: str, value: Any, size: int, repeats_add: bool = True) -> Matrix:
    """A scalar or a matrix, not negative. A vector could be by source or by target."""
    checked = value if _is_sparse(value) else finite(name, value)
    if checked.shape not in ((), (size, size)):
        raise ValueError(
            f"{name} must be a scalar or have the weights' shape {size, size}, "
            f"got shape {checked.shape}"
        )
    checked = square(name, checked, repeats_add) if checked.shape else checked
    check_not_negative(name, checked)
    return checked


def vector(name: str, value: ArrayLike, size: int, other: str = "") -> Floats:
    array = finite(name, value)
    if array.shape not in ((), (1,), (size,)):
        raise ValueError(
            f"{name} must be a scalar or have shape ({size},){other} for {size} neurons, "
            f"got shape {array.shape}"
        )
    return np.broadcast_to(array, size).copy()


def over_time(name: str, value: ArrayLike, shape: tuple[int, int]) -> Floats:
    values = finite(name, value)
    values = values[:, None] if values.ndim == 1 and shape[1] == 1 else values
    try:
        return np.array(np.broadcast_to(values, shape), order="C")
    except ValueError:
        raise ValueError(
            f"{name} must broadcast to (len(t), n) = {shape}, got shape {values.shape}. One course "
            f"for all rows has the shape ({shape[0]}, 1)"
        ) from None


def listing(name: str, value: ArrayLike) -> Floats:
    values = finite(name, value)
    if values.ndim != 1:
        raise ValueError(f"{name} must have one axis, got shape {values.shape}")
    return values.copy()


def covariance(
    name: str, value: Any, size: int, correlations: bool = True
) -> tuple[Floats, Matrix | None]:
    """The variances, and the rest of the matrix if there is any and `correlations` asks for it."""
    given = value if _is_sparse(value) else finite(name, value)
    matrix = square(name, given) if given.shape == (size, size) else None
    variances = vector(
        name, given if matrix is None else matrix.diagonal(), size, f" or {size, size}"
    )
    check_not_negative(f"the variances in {name}", variances)
    if matrix is None or not correlations or size == 0:
        return variances, None
    slack = _SLACK * variances.max()
    if abs(matrix - matrix.T).max() > slack:
        raise ValueError(f"{name} must be symmetric")
    shared = (matrix + matrix.T) / 2
    if isinstance(shared, np.ndarray):
        np.fill_diagonal(shared, 0)
    else:
        shared.setdiag(0)
    if not abs(shared).max():
        return variances, None
    if isinstance(shared, np.ndarray) or size <= _FACTORISED:
        valid = is_covariance(dense(matrix), _SLACK * np.sqrt(size))
    else:
        pairs = shared.tocoo()
        valid = bool(
            np.all(pairs.data**2 <= (variances[pairs.row] + slack) * (variances[pairs.col] + slack))
        )
    if not valid:
        raise ValueError(f"{name} must be positive semidefinite, as every covariance matrix is")
    return variances, shared


def check_population(neuron: LIF, size: int, jumps: Floats, advice: str) -> None:
    if neuron.shape not in ((), (1,), (size,)):
        raise ValueError(
            f"the neuron's parameters must be scalars or have shape ({size},), "
            f"got shape {neuron.shape}"
        )
    largest = max(jumps.max(initial=0), -jumps.min(initial=0))
    if largest > np.max(neuron.v_threshold - neuron.v_reset, initial=0):
        warn(
            ApproximationWarning,
            f"a weight of {largest:g} exceeds the distance from reset to threshold, and the theory "
            f"needs small jumps. A weight is that of one synapse, in the threshold's unit; "
            f"{advice}",
        )


def check_effort(tol: float, max_iterations: int) -> None:
    if not 0 < tol < 1:
        raise ValueError(f"tol must be between 0 and 1, got tol={tol!r}")
    if max_iterations < 1:
        raise ValueError(f"max_iterations must be positive, got max_iterations={max_iterations!r}")
