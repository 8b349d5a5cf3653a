"""Check the arguments that describe a network, with errors that name them."""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._support.inputs import real_array
from lifmoments._support.types import Floats
from lifmoments._support.warnings import ApproximationWarning, warn
from lifmoments.fastpath.neuron import LIF
from lifmoments.network._matrices import is_covariance

# A covariance matrix may miss symmetry and definiteness by this much, as float32 data do.
_SLACK = 1e-6
# A sparse covariance of more neurons is checked pair by pair, and not for definiteness.
_FACTORISED = 2000


def _is_sparse(value: Any) -> bool:
    test = getattr(sys.modules.get("scipy.sparse"), "issparse", None)
    return bool(test and test(value))


def dense(matrix: Any) -> Any:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def finite(name: str, value: Any) -> Floats:
    array = real_array(name, dense(value) if _is_sparse(value) else value)
    array = array.astype(np.float64, copy=False)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {array[~np.isfinite(array)][0]}")
    return array


def check_not_negative(name: str, values: Any) -> None:
    entries = values if isinstance(values, np.ndarray) else values.data
    if np.any(entries < 0):
        where = f" for neuron {entries.argmin()}" if values.ndim == 1 else ""
        raise ValueError(f"{name} must not be negative, got {entries.min()}{where}")


def square(name: str, value: Any) -> Any:
    """In float64: an array, or a CSR array with one entry for each connection."""
    matrix = value if _is_sparse(value) else finite(name, value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix, got shape {matrix.shape}")
    if isinstance(matrix, np.ndarray):
        return np.ascontiguousarray(matrix)
    from scipy import sparse

    matrix = sparse.csr_array(matrix)
    values = finite(name, matrix.data)
    matrix = sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()  # It shares its arrays with the caller's.
        matrix.sum_duplicates()
    return matrix


def per_connection(name: str, value: Any, size: int) -> Any:
    """A scalar or a matrix, not negative. A vector could be by source or by target."""
    checked = value if _is_sparse(value) else finite(name, value)
    if checked.shape not in ((), (size, size)):
        raise ValueError(
            f"{name} must be a scalar or have the weights' shape {size, size}, "
            f"got shape {checked.shape}"
        )
    checked = square(name, checked) if checked.shape else checked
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


def covariance(name: str, value: Any, size: int, correlations: bool = True) -> tuple[Floats, Any]:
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
        valid: Any = is_covariance(dense(matrix), _SLACK * np.sqrt(size))
    else:
        pairs = shared.tocoo()
        valid = np.all(
            pairs.data**2 <= (variances[pairs.row] + slack) * (variances[pairs.col] + slack)
        )
    if not valid:
        raise ValueError(f"{name} must be positive semidefinite, as every covariance matrix is")
    return variances, shared


def check_population(neuron: LIF, weights: Any, advice: str) -> None:
    size = weights.shape[0]
    if neuron.shape not in ((), (1,), (size,)):
        raise ValueError(
            f"the neuron's parameters must be scalars or have shape ({size},), "
            f"got shape {neuron.shape}"
        )
    entries = weights if isinstance(weights, np.ndarray) else weights.data
    largest = max(entries.max(initial=0), -entries.min(initial=0))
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


def _memory() -> float:
    """The bytes of this machine, or of the container that it allows this process."""
    if "SC_PHYS_PAGES" not in getattr(os, "sysconf_names", ()):
        return np.inf
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical


def check_memory(what: str, floats: float, advice: str) -> None:
    if 8 * floats > _memory() > 0:
        raise MemoryError(
            f"{what} need about {8 * floats / 1e9:.0f} GB, more than this machine has; {advice}"
        )
