"""The stationary state of a recurrent network."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._intake.labels import check_labels, labels_of, matrix_labels
from lifmoments._support.memory import check_memory
from lifmoments._support.types import Floats
from lifmoments._support.warnings import ApproximationWarning, silenced, warn
from lifmoments._theory.network.inputs.validity import warn_of_input
from lifmoments._theory.network.states import sweeps as covariances
from lifmoments._theory.network.states.equations import RateEquations, output_for
from lifmoments._theory.network.states.relaxation import find_state, require_convergence
from lifmoments._theory.numerics.krylov import outer_eigenvalues
from lifmoments._theory.numerics.matrices import Matrix, dense, entries, product, scale_rows
from lifmoments.fastpath.dispatch.arrays import check_neuron
from lifmoments.fastpath.neuron import LIF, labels_of_neuron
from lifmoments.fastpath.reader import TableLike
from lifmoments.network import _arguments as arguments

# Above this fraction of non-zero weights, W C Wᵀ is faster with dense matrices.
_DENSE = 0.03
# At this gain, the variance of a pattern is wrong by a factor of 2.
_STRONG_FEEDBACK = 1 / 3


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


def _covariance(name: str, value: Matrix | ArrayLike, size: int, correlations: bool) -> Floats:
    """A scalar, variances or a matrix, as a matrix if `correlations` and else as variances."""
    variances, shared = arguments.covariance(name, value, size, correlations)
    if not correlations:
        return variances
    return np.diag(variances) if shared is None else np.diag(variances) + dense(shared)


def _warn_of_feedback(equations: RateEquations, mean: Floats, cov: Floats, cov_ext: Floats) -> None:
    """These equations get the variance of a pattern that is fed back with the gain x wrong.

    They have 1 / (1 - x²) where a spiking network has 1 / (1 - x)².
    """
    mu = equations.weights @ mean + equations.mu_ext
    variance = covariances.transmit(equations.weights, cov).diagonal() + cov_ext.diagonal()
    gain = output_for(mu, variance, equations.neuron, equations.table).gain
    largest = outer_eigenvalues(scale_rows(gain, equations.weights)).radius
    if largest > _STRONG_FEEDBACK:
        warn(
            ApproximationWarning,
            f"the network feeds a pattern of activity back with a gain of {largest:.2g}. "
            "stationary_state misses how such feedback shapes correlations, so its covariances, "
            "and with them its rates, can be far off. Use lifmoments.Network",
        )


# An earlier result, or a mean and a covariance.
Start: TypeAlias = StationaryState | tuple[ArrayLike, ArrayLike]


def stationary_state(
    weights: Matrix | ArrayLike,
    mu_ext: ArrayLike,
    cov_ext: Matrix | ArrayLike,
    *,
    neuron: LIF | None = None,
    correlations: bool = True,
    initial: Start = (0.0, 0.0),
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
    correlations, and with them the rates. It warns when the feedback is that strong; `Network`
    has equations that hold there.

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
    arguments.check_effort(tol, max_iterations)
    if not isinstance(initial, StationaryState) and not (
        isinstance(initial, tuple) and len(initial) == 2
    ):
        raise TypeError("initial must be a StationaryState or a tuple (mean, cov)")
    labels = matrix_labels("weights", weights) | matrix_labels("cov_ext", cov_ext)
    vectors = {"mu_ext": labels_of(mu_ext), "the initial mean": labels_of(initial[0])}
    check_labels(labels | vectors | labels_of_neuron(neuron))
    matrix = arguments.square("weights", weights)
    size = matrix.shape[0]
    arguments.check_population(
        neuron, size, entries(matrix), "for populations, give lifmoments.Network in_degrees"
    )
    mu = arguments.vector("mu_ext", mu_ext, size)
    if size == 0:
        return StationaryState(np.empty(0), np.empty((0, 0) if correlations else 0), 0.0)
    if correlations:
        check_memory(
            f"the correlations of {size} neurons",
            covariances.MATRICES * size**2,
            "pass correlations=False to keep variances only",
        )
        if not isinstance(matrix, np.ndarray) and matrix.nnz > _DENSE * size**2:
            matrix = matrix.toarray()
    external = _covariance("cov_ext", cov_ext, size, correlations)
    mean = arguments.vector("the initial mean", initial[0], size)
    arguments.check_not_negative("the initial mean", mean)
    cov = _covariance("the initial cov", initial[1], size, correlations)

    # Runaway excitation overflows; that shows in the residual, and is reported below.
    with np.errstate(over="ignore", invalid="ignore"):
        variances = external.diagonal() if correlations else external
        equations = RateEquations(matrix, product(matrix, matrix), mu, variances, neuron, table)
        if correlations:
            mean, cov, residual = covariances.solve(
                equations, external, mean, cov, tol, max_iterations
            )
        else:
            point = find_state(equations, np.array([mean, cov]), tol, max_iterations)
            (mean, cov), residual = point.state, point.residual
    state = StationaryState(mean, cov, residual)
    require_convergence(state, residual, tol, max_iterations)
    with silenced():
        as_poisson = equations.evaluate(mean[None])
    warn_of_input(equations, as_poisson)
    if correlations:
        _warn_of_feedback(equations, mean, cov, external)
    return state
