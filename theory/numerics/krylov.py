"""The outer eigenvalues of a matrix, and how far those that were not resolved may reach.

This is Arnoldi's iteration without restarts. ARPACK's gives nothing where it does not converge, and
on the rim of a random network's disc of eigenvalues it hardly ever does.
"""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Complexes
from lifmoments._theory.numerics.matrices import Matrix, dense

# Up to this size, all eigenvalues cost less than the iteration.
ALL_EIGENVALUES = 16
# An estimate counts as an eigenvalue if its residual is below this share of it.
_RESOLVED = 0.01
# A new direction that is this much shorter than the first is rounding error.
_EXHAUSTED = 1e-12


class OuterEigenvalues(NamedTuple):
    """The eigenvalues that stand out of a matrix's spectrum, and the size of the remaining bulk."""

    resolved: Complexes
    unresolved: Complexes  # These are estimates, which lie within the bulk.
    bulk_radius: float  # This estimates the largest size of the eigenvalues that are not resolved.

    @property
    def radius(self) -> float:
        """Estimate the spectral radius."""
        return float(np.abs(self.resolved).max(initial=self.bulk_radius))


def outer_eigenvalues(matrix: Matrix, steps: int = 16) -> OuterEigenvalues:
    """Take this many steps of Arnoldi's iteration. A small matrix gets all its eigenvalues."""
    size = matrix.shape[0]
    if size <= ALL_EIGENVALUES:
        return OuterEigenvalues(
            np.linalg.eigvals(dense(matrix)).astype(complex), np.empty(0, complex), 0.0
        )
    basis = np.empty((steps + 1, size), matrix.dtype)
    hessenberg = np.zeros((steps + 1, steps), matrix.dtype)
    # The offset gives the start a part along the uniform vector.
    start = np.random.default_rng(0).normal(0.5, 1, size)
    basis[0] = start / np.linalg.norm(start)
    for k in range(steps):
        vector = matrix @ basis[k]
        for _ in range(2):  # Two passes of Gram-Schmidt are enough for orthogonality.
            overlaps = (basis[: k + 1] @ vector.conj()).conj()
            vector -= overlaps @ basis[: k + 1]
            hessenberg[: k + 1, k] += overlaps
        length = np.linalg.norm(vector)
        if not length > _EXHAUSTED * np.abs(hessenberg).max():
            values = np.linalg.eigvals(hessenberg[: k + 1, : k + 1]).astype(complex)
            return OuterEigenvalues(values, np.empty(0, complex), 0.0)
        hessenberg[k + 1, k], basis[k + 1] = length, vector / length
    values, vectors = np.linalg.eig(hessenberg[:-1])
    lengths = np.abs(hessenberg.diagonal(-1))
    resolved = lengths[-1] * np.abs(vectors[-1]) < _RESOLVED * np.abs(values)
    # The estimates lie well inside a disc of eigenvalues, but the late lengths equal its radius.
    bulk_radius = np.abs(values[~resolved]).max(initial=lengths[steps // 2 :].mean())
    return OuterEigenvalues(
        values[resolved].astype(complex), values[~resolved].astype(complex), float(bulk_radius)
    )


def largest_estimate(matrix: Matrix) -> complex:
    """Estimate the eigenvalue of the largest size, from ten steps of the iteration."""
    outer = outer_eigenvalues(matrix, steps=10)
    return complex(max([*outer.resolved, *outer.unresolved], key=abs))


def largest_eigenvalues(matrices: Complexes) -> Complexes:
    """Return `largest_estimate` for each matrix of a stack, or NaN if the matrix is not finite."""
    is_finite = np.isfinite(matrices).all(axis=(1, 2))
    largest = np.full(len(matrices), np.nan, complex)
    if matrices.shape[-1] <= ALL_EIGENVALUES:
        values = np.linalg.eigvals(matrices[is_finite])
        largest[is_finite] = values[np.arange(len(values)), np.abs(values).argmax(axis=1)]
    else:
        largest[is_finite] = [largest_estimate(matrix) for matrix in matrices[is_finite]]
    return largest
