"""What a matrix A(z) and its slope A' tell of its determinant and of its nearest singular point."""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Complexes, Integers
from lifmoments._theory.numerics.krylov import (
    ALL_EIGENVALUES,
    largest_eigenvalues,
    largest_estimate,
)


def wrapped(change: Complexes) -> Complexes:
    """Wrap the imaginary part of a logarithm's change, which is a phase, into [-pi, pi)."""
    return change.real + 1j * ((change.imag + np.pi) % (2 * np.pi) - np.pi)


class _Factorisation(NamedTuple):
    """The LU factorisation of a matrix, as LAPACK stores it, and the determinant's logarithm."""

    log_det: complex
    factors: Complexes
    pivots: Integers


def _factorised(matrix: Complexes) -> _Factorisation:
    from scipy.linalg.lapack import zgetrf

    factors, pivots, _ = zgetrf(matrix)
    swaps = np.count_nonzero(pivots != np.arange(len(pivots)))
    return _Factorisation(np.log(factors.diagonal()).sum() + 1j * np.pi * swaps, factors, pivots)


def log_determinants(matrices: Complexes) -> Complexes:
    # SciPy and NumPy each have threads of their own, so large matrices keep to one of them.
    if matrices.shape[-1] > ALL_EIGENVALUES:
        return np.array([_factorised(matrix).log_det for matrix in matrices])
    sign, log_size = np.linalg.slogdet(matrices)
    return np.asarray(log_size + 1j * np.angle(sign))


def _of_one_large_matrix(matrix: Complexes, slope: Complexes) -> tuple[complex, complex]:
    """Compute both results of `log_det_and_inverse_distance` from one factorisation.

    The matrix A⁻¹ A' is never formed.
    """
    from scipy.linalg.blas import zgemv
    from scipy.linalg.lapack import zgetrs
    from scipy.sparse.linalg import LinearOperator

    log_det, factors, pivots = _factorised(matrix)
    if not (np.isfinite(log_det) and np.isfinite(slope).all()):
        return log_det, np.nan

    def ratio(x: Complexes) -> Complexes:
        return np.asarray(zgetrs(factors, pivots, zgemv(1, slope.T, x, trans=1))[0])

    return log_det, largest_estimate(LinearOperator(matrix.shape, ratio, dtype=complex))


def log_det_and_inverse_distance(
    matrices: Complexes, slopes: Complexes
) -> tuple[Complexes, Complexes]:
    """For each matrix of a stack, return log det A and the largest eigenvalue of A⁻¹ A'.

    Were A linear in z, that eigenvalue would be 1 / (z - the nearest singular point). It is NaN if
    A is singular.
    """
    if matrices.shape[-1] > ALL_EIGENVALUES:
        log_det, largest = np.array(list(map(_of_one_large_matrix, matrices, slopes))).T
        return log_det, largest
    log_det, ratios = log_determinants(matrices), np.full_like(slopes, np.nan)
    regular = np.isfinite(log_det)
    ratios[regular] = np.linalg.solve(matrices[regular], slopes[regular])
    return log_det, largest_eigenvalues(ratios)
