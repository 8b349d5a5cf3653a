"""Operations on matrices that may be dense or sparse. SciPy is imported only when it is needed."""

from typing import Any, TypeAlias

import numpy as np

from lifmoments._support.types import Array, Floats

# A NumPy array, or a SciPy CSR array with one entry for each connection. SciPy ships no types.
Matrix: TypeAlias = Any


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def entries(matrix: Matrix) -> Array:
    """All of a dense matrix, or the stored entries of a sparse one; not a copy."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.data)


def with_entries(pattern: Matrix, values: Array) -> Matrix:
    """The matrix with these `entries`, at the positions of another."""
    if isinstance(pattern, np.ndarray):
        return values
    return type(pattern)((values, pattern.indices, pattern.indptr), shape=pattern.shape)


def spread(pattern: Matrix, values: Array) -> Array:
    """The dense matrix that has a scalar, or these entries, at the positions of the pattern."""
    return dense(with_entries(pattern, np.broadcast_to(values, entries(pattern).shape)))


def by_row(factors: Array, matrix: Matrix) -> Array:
    """Each row's factor, in a form that broadcasts with `entries`."""
    if isinstance(matrix, np.ndarray):
        return factors[..., None]
    return np.repeat(factors, np.diff(matrix.indptr))


def by_column(factors: Array, matrix: Matrix) -> Array:
    return factors if isinstance(matrix, np.ndarray) else np.asarray(factors[matrix.indices])


def _same_positions(first: Matrix, second: Matrix) -> bool:
    return np.array_equal(first.indptr, second.indptr) and np.array_equal(
        first.indices, second.indices
    )


def at_entries(pattern: Matrix, matrix: Matrix) -> Floats:
    """A scalar or a matrix, in a form that broadcasts with the `entries` of the pattern."""
    if matrix.ndim == 0 or isinstance(pattern, np.ndarray):
        return dense(matrix).copy()
    if not isinstance(matrix, np.ndarray) and _same_positions(pattern, matrix):
        return entries(matrix)
    rows = by_row(np.arange(pattern.shape[0]), pattern)
    return np.ravel(matrix[rows, pattern.indices]) if pattern.nnz else np.empty(0)


def product(first: Matrix, second: Matrix) -> Matrix:
    """Element by element; sparse if either is."""
    if isinstance(first, np.ndarray):
        return first * second if isinstance(second, np.ndarray) else product(second, first)
    return with_entries(first, first.data * at_entries(first, second))


def scale_rows(factors: Array, matrix: Matrix) -> Matrix:
    return with_entries(matrix, by_row(factors, matrix) * entries(matrix))


def is_covariance(matrix: Floats, slack: float) -> bool:
    """Whether no eigenvalue of a symmetric matrix is below -slack times its largest variance."""
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] += slack * matrix.diagonal().max() + np.finfo(float).tiny
    try:
        # Not SciPy's: its BLAS has threads of its own, which would compete with NumPy's.
        return bool(np.isfinite(np.linalg.cholesky(shifted).trace()))
    except np.linalg.LinAlgError:
        return False
