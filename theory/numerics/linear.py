"""Solve (shift - A) x = b, directly or by iteration. A is a loop matrix or a map's derivative."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from lifmoments._support.types import Array

# Up to this many unknowns, a dense solve is faster than an iteration.
SOLVED_DIRECTLY = 200
# GMRES keeps this many vectors before it starts again.
_KRYLOV_SIZE = 80
# By default, GMRES starts again this often. A step of a nonlinear solver that needs more is too
# long.
_RESTARTS = 3

# An operator is a dense matrix, which is factorised, or the function that multiplies a vector by
# the matrix.
Operator: TypeAlias = Array | Callable[[Array], Array]


def solve_shifted(
    shift: float, operator: Operator, target: Array, rtol: float, restarts: int = _RESTARTS
) -> tuple[Array, bool]:
    """Solve shift x - A x = target. Return x, and whether it was found to within `rtol`.

    If A is complex, the target must be so too.
    """
    size = len(target)
    if not callable(operator):
        with suppress(np.linalg.LinAlgError):
            return np.asarray(np.linalg.solve(shift * np.eye(size) - operator, target)), True
    from scipy.sparse.linalg import LinearOperator, gmres

    product = operator if callable(operator) else operator.dot
    shifted = LinearOperator((size, size), lambda x: shift * x - product(x), dtype=target.dtype)
    solution, failed = gmres(shifted, target, rtol=rtol, restart=_KRYLOV_SIZE, maxiter=restarts)
    return solution, not failed


def one_minus(matrices: Array) -> Array:
    """Subtract a dense matrix, or each matrix of a stack, from the identity."""
    difference = -matrices
    np.einsum("...ii->...i", difference)[...] += 1
    return difference
