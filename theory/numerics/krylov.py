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


class Outer(NamedTuple):
    resolved: Complexes
    unresolved: Complexes  # estimates, which lie among the other eigenvalues
    reach: float  # an estimate of the others' largest size

    @property
    def radius(self) -> float:
        return float(np.abs(self.resolved).max(initial=self.reach))


def outer_eigenvalues(matrix: Matrix, steps: int = 16) -> Outer:
    size = matrix.shape[0]
    if size <= ALL_EIGENVALUES:
        return Outer(np.linalg.eigvals(dense(matrix)).astype(complex), np.empty(0, complex), 0.0)
    basis = np.empty((steps + 1, size), matrix.dtype)
    projected = np.zeros((steps + 1, steps), matrix.dtype)
    start = np.random.default_rng(0).normal(0.5, 1, size)  # with some of the mean pattern
    basis[0] = start / np.linalg.norm(start)
    for k in range(steps):
        vector = matrix @ basis[k]
        for _ in range(2):  # twice is enough to be orthogonal
            overlaps = (basis[: k + 1] @ vector.conj()).conj()
            vector -= overlaps @ basis[: k + 1]
            projected[: k + 1, k] += overlaps
        length = np.linalg.norm(vector)
        if not length > _EXHAUSTED * np.abs(projected).max():
            values = np.linalg.eigvals(projected[: k + 1, : k + 1]).astype(complex)
            return Outer(values, np.empty(0, complex), 0.0)
        projected[k + 1, k], basis[k + 1] = length, vector / length
    values, vectors = np.linalg.eig(projected[:-1])
    lengths = np.abs(projected.diagonal(-1))
    resolved = lengths[-1] * np.abs(vectors[-1]) < _RESOLVED * np.abs(values)
    # The estimates lie well inside a disc of eigenvalues, but the late lengths equal its radius.
    reach = np.abs(values[~resolved]).max(initial=lengths[steps // 2 :].mean())
    return Outer(values[resolved].astype(complex), values[~resolved].astype(complex), float(reach))


def largest_estimate(matrix: Matrix) -> complex:
    """The eigenvalue of the largest size, as well as ten steps tell."""
    outer = outer_eigenvalues(matrix, steps=10)
    return complex(max([*outer.resolved, *outer.unresolved], key=abs))


def largest_eigenvalues(matrices: Complexes) -> Complexes:
    """`largest_estimate` for each of a stack; NaN where it is not finite."""
    finite, found = np.isfinite(matrices).all(axis=(1, 2)), np.full(len(matrices), np.nan, complex)
    if matrices.shape[-1] <= ALL_EIGENVALUES:
        values = np.linalg.eigvals(matrices[finite])
        found[finite] = values[np.arange(len(values)), np.abs(values).argmax(axis=1)]
    else:
        found[finite] = [largest_estimate(matrix) for matrix in matrices[finite]]
    return found
