"""Operations on matrices that may be dense or sparse. SciPy is imported only when it is needed."""

from typing import Any

import numpy as np

from lifmoments._support.types import Floats

_ALL_EIGENVALUES = 64


def product(first: Any, second: Any) -> Any:
    """Element by element; sparse if either is."""
    if isinstance(first, np.ndarray):
        return first * second if isinstance(second, np.ndarray) else product(second, first)
    if first is second:
        return with_values(first, first.data**2)
    return first.multiply(second).tocsr() if np.ndim(second) else first * second[()]


def with_values(pattern: Any, values: Any) -> Any:
    """A CSR array that shares the positions of another."""
    return type(pattern)((values, pattern.indices, pattern.indptr), shape=pattern.shape)


def scale_rows(factors: Any, matrix: Any) -> Any:
    if isinstance(matrix, np.ndarray):
        return factors[..., None] * matrix
    return with_values(matrix, np.repeat(factors, np.diff(matrix.indptr)) * matrix.data)


def is_covariance(matrix: Floats, slack: float) -> bool:
    """Whether no eigenvalue of a symmetric matrix is below -slack times its largest variance."""
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] += slack * matrix.diagonal().max() + np.finfo(float).tiny
    try:
        # Not SciPy's: its BLAS has threads of its own, which would compete with NumPy's.
        return bool(np.isfinite(np.linalg.cholesky(shifted).trace()))
    except np.linalg.LinAlgError:
        return False


def leading_eigenvalues(matrix: Any, which: str) -> Any:
    """All of a small matrix; else those that a short Arnoldi iteration finds, which may be none."""
    from scipy.sparse.linalg import ArpackError, eigs

    size = matrix.shape[0]
    if size <= _ALL_EIGENVALUES:
        return np.linalg.eigvals(matrix @ np.eye(size))
    start = np.random.default_rng(0).random(size)
    try:
        return eigs(matrix, 1, which=which, v0=start, ncv=16, maxiter=4, tol=0.03)[0]
    except ArpackError as error:
        return getattr(error, "eigenvalues", np.empty(0))
