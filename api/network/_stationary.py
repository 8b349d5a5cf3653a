"""The stationary state of a recurrent network."""

import os
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._support.inputs import check_labels, labels_of, matrix_labels, real_array
from lifmoments.fastpath.neuron import LIF, Floats
from lifmoments.fastpath.reader import TableLike
from lifmoments.fastpath.runtime.arrays import check_neuron
from lifmoments.network import _sweeps as covariances
from lifmoments.network._relaxation import Network, relax

# A covariance matrix may miss symmetry and definiteness by this much, as float32 data do.
_SLACK = 1e-6
# Above this fraction of non-zero weights, W C Wᵀ is faster with dense matrices.
_DENSE = 0.03


class StationaryState(NamedTuple):
    """The output of every neuron in a network.

    Attributes
    ----------
    mean
        Firing rates (1/ms), shape (n,).
    cov
        Covariance of the spike counts per unit time (1/ms), shape (n, n); without correlations,
        the variances, shape (n,).
    residual
        The largest change of a rate or covariance in one more pass through the network, over the
        largest rate or variance.
    """

    mean: Floats
    cov: Floats
    residual: float


class ConvergenceError(RuntimeError):
    """No stationary state was found. The attribute `state` holds the solver's best attempt."""

    def __init__(self, message: str, state: StationaryState) -> None:
        super().__init__(message)
        self.state = state

    def __reduce__(self) -> tuple[type["ConvergenceError"], tuple[str, StationaryState]]:
        return type(self), (str(self), self.state)


def _finite(name: str, value: ArrayLike) -> Floats:
    array = real_array(name, value).astype(np.float64, copy=False)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {array[~np.isfinite(array)][0]}")
    return array


def _weight_matrix(weights: Any) -> Any:
    """`weights` in float64: an array, or a CSR array with one entry for each connection."""
    from scipy import sparse

    matrix = weights if sparse.issparse(weights) else _finite("weights", weights)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"weights must be a square matrix, got shape {matrix.shape}")
    if not sparse.issparse(matrix):
        return np.ascontiguousarray(matrix)
    matrix = sparse.csr_array(matrix)
    values = _finite("weights", matrix.data)
    matrix = sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()  # It shares its arrays with the caller's.
        matrix.sum_duplicates()
    return matrix


def _squared(weights: Any) -> Any:
    if isinstance(weights, np.ndarray):
        return weights**2
    return type(weights)((weights.data**2, weights.indices, weights.indptr), shape=weights.shape)


def _vector(name: str, value: ArrayLike, size: int, other: str = "") -> Floats:
    array = _finite(name, value)
    if array.shape not in ((), (1,), (size,)):
        raise ValueError(
            f"{name} must be a scalar or have shape ({size},){other} for {size} neurons, "
            f"got shape {array.shape}"
        )
    return np.broadcast_to(array, size)


def _not_negative(name: str, values: Floats) -> Floats:
    if np.any(values < 0):
        index = values.argmin()
        raise ValueError(f"{name} must not be negative, got {values[index]} for neuron {index}")
    return values


def _covariance(name: str, value: Any, size: int, correlations: bool) -> Floats:
    """A scalar, variances or a matrix, as a matrix if `correlations` and else as variances."""
    from scipy import sparse

    is_matrix = np.shape(value) == (size, size)
    if sparse.issparse(value):
        value = value.diagonal() if is_matrix and not correlations else value.toarray()
    array = _finite(name, value)
    is_matrix = array.shape == (size, size)
    variances = array.diagonal() if is_matrix else _vector(name, array, size, f" or {size, size}")
    _not_negative(f"the variances in {name}", variances)
    if not correlations:
        return variances
    if not is_matrix:
        return np.diag(variances)
    if np.abs(array - array.T).max() > _SLACK * variances.max():
        raise ValueError(f"{name} must be symmetric")
    if not covariances.is_covariance(array, _SLACK * np.sqrt(size)):
        raise ValueError(f"{name} must be positive semidefinite, as every covariance matrix is")
    return (array + array.T) / 2


def _check_memory(size: int) -> None:
    if "SC_PHYS_PAGES" not in getattr(os, "sysconf_names", ()):
        return
    needed = covariances.MATRICES * 8 * size**2
    if needed > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") > 0:
        raise MemoryError(
            f"the correlations of {size} neurons need about {needed / 1e9:.0f} GB, more than this "
            "machine has; pass correlations=False to keep variances only"
        )


def stationary_state(
    weights: Any,
    mu_ext: ArrayLike,
    cov_ext: Any,
    *,
    neuron: LIF | None = None,
    correlations: bool = True,
    initial: StationaryState | tuple[ArrayLike, ArrayLike] = (0.0, 0.0),
    tol: float = 1e-10,
    max_iterations: int = 1000,
    table: TableLike = None,
) -> StationaryState:
    """Find rates m and a covariance C that a recurrent network reproduces.

    They satisfy ``(m, C) = propagate(W m + mu_ext, W C Wᵀ + cov_ext)``. Whether a spiking network
    stays in that state also depends on its delays and time constants, and is not tested.

    Parameters
    ----------
    weights
        W, shape (n, n), dense or in any `scipy.sparse` format. ``weights[i, j]`` is the jump of
        neuron i's potential when neuron j fires (mV).
    mu_ext
        Mean of the external input (mV/ms): a scalar, or shape (n,).
    cov_ext
        Its covariance (mV²/ms), shape (n, n); or, for independent inputs, their variance (not
        their std): a scalar, or shape (n,).
    neuron
        The neurons, `LIF()` by default. Each parameter is a scalar or has shape (n,).
    correlations
        If false, neurons are taken to fire independently, and only variances are kept. Time and
        memory then grow with the number of connections, not with n³ and n².
    initial
        Where to start: an earlier result, or a pair (mean, cov) shaped as `mu_ext` and `cov_ext`
        may be. It selects between several stationary states. The default is a silent network.
    tol
        The largest residual to accept.
    max_iterations
        The most steps to take.
    table
        Another table file, as for `activation`.

    Returns
    -------
    StationaryState
        `mean` (1/ms), `cov` (1/ms; variances if `correlations` is false) and `residual`.

    Raises
    ------
    ConvergenceError
        If no state within `tol` is found.
    ValueError
        If an argument has the wrong shape, is not finite, or is not a covariance.

    Notes
    -----
    The equations know only the correlations that come from shared input, and not those by which
    strong inhibitory feedback cancels them. In inhibition-dominated networks they overestimate
    correlations, and with them the rates; ``correlations=False`` can then be far more accurate.

    Examples
    --------
    Two neurons that inhibit each other and share half of their input noise:

    >>> state = stationary_state([[0, -2], [-2, 0]], 1.5, [[1, 0.5], [0.5, 1]])
    >>> state.mean.round(4)
    array([0.0357, 0.0357])
    >>> float((state.cov[0, 1] / state.cov[0, 0]).round(2))
    0.38
    """
    neuron = check_neuron(neuron)
    if not 0 < tol < 1:
        raise ValueError(f"tol must be between 0 and 1, got tol={tol!r}")
    if max_iterations < 1:
        raise ValueError(f"max_iterations must be positive, got max_iterations={max_iterations!r}")
    if not isinstance(initial, StationaryState) and not (
        isinstance(initial, tuple) and len(initial) == 2
    ):
        raise TypeError("initial must be a StationaryState or a tuple (mean, cov)")
    labels = matrix_labels("weights", weights) | matrix_labels("cov_ext", cov_ext)
    vectors = {"mu_ext": labels_of(mu_ext), "the initial mean": labels_of(initial[0])}
    check_labels(labels | vectors | {"the neuron": neuron._labels})
    matrix = _weight_matrix(weights)
    size = matrix.shape[0]
    if neuron.shape not in ((), (1,), (size,)):
        raise ValueError(
            f"the neuron's parameters must be scalars or have shape ({size},), "
            f"got shape {neuron.shape}"
        )
    mu = _vector("mu_ext", mu_ext, size)
    if size == 0:
        return StationaryState(np.empty(0), np.empty((0, 0) if correlations else 0), 0.0)
    if correlations:
        _check_memory(size)
        if not isinstance(matrix, np.ndarray) and matrix.nnz > _DENSE * size**2:
            matrix = matrix.toarray()
    external = _covariance("cov_ext", cov_ext, size, correlations)
    mean = _not_negative("the initial mean", _vector("the initial mean", initial[0], size))
    cov = _covariance("the initial cov", initial[1], size, correlations)

    # Runaway excitation overflows; that shows in the residual, and is reported below.
    with np.errstate(over="ignore", invalid="ignore"):
        variances = external.diagonal() if correlations else external
        network = Network(matrix, _squared(matrix), mu, variances, neuron, table)
        if correlations:
            mean, cov, residual = covariances.solve(
                network, external, mean, cov, tol, max_iterations
            )
        else:
            point = relax(network, np.array([mean, cov]), tol, max_iterations)
            (mean, cov), residual = point.state, point.residual
    state = StationaryState(mean, cov, residual)
    if not residual <= tol:
        raise ConvergenceError(
            f"no stationary state found: the residual is {residual:.2g}, above tol={tol:g}, with "
            f"max_iterations={max_iterations}. The network may have none (runaway excitation), or "
            "only unstable ones. Try more iterations or another initial state, or scale the "
            "weights up in stages and start each from the last.",
            state,
        )
    return state
