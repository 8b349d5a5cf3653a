"""Operations on matrices that may be dense or sparse. SciPy is imported only when it is needed."""

from typing import Any, TypeAlias

import numpy as np

from lifmoments._support.types import Array, Floats

# A matrix is a NumPy array, or a SciPy CSR array with one entry for each connection. SciPy ships no
# types.
Matrix: TypeAlias = Any


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def entries(matrix: Matrix) -> Array:
    """Return all of a dense matrix, or the stored entries of a sparse one, without a copy."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.data)


def with_entries(pattern: Matrix, values: Array) -> Matrix:
    """Build the matrix that has these values as its `entries`, at the positions of the pattern."""
    if isinstance(pattern, np.ndarray):
        return values
    return type(pattern)((values, pattern.indices, pattern.indptr), shape=pattern.shape)


def spread(pattern: Matrix, values: Array) -> Array:
    """Build the dense matrix that has a scalar, or these entries, at the pattern's positions."""
    return dense(with_entries(pattern, np.broadcast_to(values, entries(pattern).shape)))


def by_row(factors: Array, matrix: Matrix) -> Array:
    """Arrange one factor for each row so that they broadcast with the matrix's `entries`."""
    if isinstance(matrix, np.ndarray):
        return factors[..., None]
    return np.repeat(factors, np.diff(matrix.indptr))


def by_column(factors: Array, matrix: Matrix) -> Array:
    """Arrange one factor for each column so that they broadcast with the matrix's `entries`."""
    return factors if isinstance(matrix, np.ndarray) else np.asarray(factors[matrix.indices])


def _same_positions(first: Matrix, second: Matrix) -> bool:
    return np.array_equal(first.indptr, second.indptr) and np.array_equal(
        first.indices, second.indices
    )


def at_entries(pattern: Matrix, matrix: Matrix) -> Floats:
    """Arrange a scalar or a matrix so that it broadcasts with the `entries` of the pattern."""
    if matrix.ndim == 0 or isinstance(pattern, np.ndarray):
        return dense(matrix).copy()
    if not isinstance(matrix, np.ndarray) and _same_positions(pattern, matrix):
        return entries(matrix)
    rows = by_row(np.arange(pattern.shape[0]), pattern)
    return np.ravel(matrix[rows, pattern.indices]) if pattern.nnz else np.empty(0)


def diagonal_matrix(values: Floats, is_dense: bool) -> Matrix:
    """A sparse one has an entry in each row, even where the value is 0."""
    if is_dense:
        return np.diag(values)
    from scipy import sparse

    positions = np.arange(len(values) + 1)
    return sparse.csr_array((values, positions[:-1], positions), shape=(len(values),) * 2)


def scale_rows(factors: Array, matrix: Matrix) -> Matrix:
    return with_entries(matrix, by_row(factors, matrix) * entries(matrix))


def is_covariance(matrix: Floats, slack: float) -> bool:
    """Tell whether a symmetric matrix is positive semidefinite, but for rounding.

    No eigenvalue may be below -slack times the largest variance.
    """
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] += slack * matrix.diagonal().max() + np.finfo(float).tiny
    try:
        # SciPy's Cholesky is avoided, as the threads of its BLAS would compete with NumPy's.
        return bool(np.isfinite(np.linalg.cholesky(shifted).trace()))
    except np.linalg.LinAlgError:
        return False
