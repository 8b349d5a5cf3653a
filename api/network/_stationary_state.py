"""The stationary state of a recurrent network."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._intake import options, rows, slips, units
from lifmoments._intake.arguments import Argument, Signature
from lifmoments._intake.axes import Axes
from lifmoments._intake.conversion import units_for
from lifmoments._intake.neurons import check_neuron, neuron_outline
from lifmoments._support.types import Floats
from lifmoments._theory.network.states import moment_network
from lifmoments._theory.network.states.relaxation import require_convergence
from lifmoments._theory.network.states.sweeps import Circuit
from lifmoments._theory.numerics.matrices import Matrix, dense, entries
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.reader import TableLike
from lifmoments.network import StationaryState


def _signature(covariances: Axes) -> Signature:
    initial = {
        "the initial mean": Argument(units.RATE, rows.ROWS, may_be_negative=False),
        "the initial cov": Argument(units.RATE, covariances),
    }
    return Signature(
        weights=Argument(units.VOLTAGE, rows.PAIRS),
        mu_ext=Argument(units.CURRENT, rows.ROWS),
        cov_ext=Argument(units.VARIANCE, covariances),
        **initial,
    ).checking_stated_units()


_WITH_CORRELATIONS, _INDEPENDENT = _signature(rows.COVARIANCES), _signature(rows.VARIANCES)


def _in_full(covariance: rows.Covariance, correlations: bool) -> Floats:
    """A matrix if there are `correlations`, and else the variances."""
    variances, shared = covariance
    if not correlations:
        return variances
    return np.diag(variances) if shared is None else np.diag(variances) + dense(shared)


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
    options.check_effort(tol, max_iterations)
    if not isinstance(initial, StationaryState) and not (
        isinstance(initial, tuple) and len(initial) == 2
    ):
        raise TypeError("initial must be a StationaryState or a tuple (mean, cov)")
    given = {"weights": weights, "mu_ext": mu_ext, "cov_ext": cov_ext}
    given |= {"the initial mean": initial[0], "the initial cov": initial[1]}
    signature = _WITH_CORRELATIONS if correlations else _INDEPENDENT
    taken = signature.take(given, units_for(neuron), neuron_outline(neuron))
    (size,), own = taken.shape, check_neuron(neuron)
    if size == 0:
        return StationaryState(np.empty(0), np.empty((0, 0) if correlations else 0), 0.0)
    advice = "for populations, give lifmoments.Network in_degrees"
    slips.warn_of_large_jumps(entries(taken["weights"]), own, advice)
    slips.warn_of_transposition(taken["weights"])
    if correlations:
        moment_network.check_size(size)

    circuit = Circuit(taken["weights"], taken["mu_ext"], taken["cov_ext"].variances, own, table)
    external = _in_full(taken["cov_ext"], correlations)
    start = taken["the initial mean"], _in_full(taken["the initial cov"], correlations)
    solution = moment_network.solve(circuit, external, *start, tol, max_iterations)
    state = StationaryState(*solution)
    require_convergence(state, state.residual, tol, max_iterations)
    moment_network.warn_of_range(circuit, external, solution)
    return state
