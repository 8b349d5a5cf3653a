"""The gradient of a function of the stationary rates, with respect to the network's arguments.

With m = F(m, x), a gradient g by the rates is one by x of λ ∂F/∂x, where (1 - ∂F/∂m)ᵀ λ = g.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.description import Description
from lifmoments._theory.network.inputs.synaptic import SynapticEquations
from lifmoments._theory.network.states.equations import (
    SOLVED_DIRECTLY,
    output_for,
    solve_shifted,
)
from lifmoments._theory.network.states.relaxation import ConvergenceError
from lifmoments._theory.neuron import derivatives
from lifmoments.fastpath.neuron import PARAMETERS

# Of the linear solve: its relative residual, and the gain beyond which no digit of it is right.
_RESIDUAL, _SINGULAR = 1e-12, 1e14


def _adjoint(loop: Floats, gradient: Floats) -> Floats:
    """By iteration for a large network, and directly if that fails."""
    if not np.isfinite(gradient).all():
        return gradient * np.nan
    if len(loop) > SOLVED_DIRECTLY:
        adjoint, is_solved = solve_shifted(1.0, loop.T.dot, gradient, _RESIDUAL)
    if len(loop) <= SOLVED_DIRECTLY or not is_solved:
        adjoint, is_solved = solve_shifted(1.0, loop.T, gradient, _RESIDUAL)
    if not (is_solved and np.abs(adjoint).max() <= _SINGULAR * np.abs(gradient).max()):
        raise ConvergenceError("the rates have no gradient here: the state lies on a fold", None)
    return adjoint


def of_rates(
    network: Description,
    given: Mapping[str, Floats],
    state: Floats,
    gradient: Floats,
    wanted: Collection[str],
) -> dict[str, Floats]:
    equations = network.equations
    at = equations.evaluate(state[None])
    mu, variance, neuron, weights, squares = at.input
    loop = at.by_mean.T * weights
    loop += at.by_variance.T * squares
    adjoint = _adjoint(loop, gradient)
    by_mu, by_variance = adjoint * at.by_mean[0], adjoint * at.by_variance[0]

    request = derivatives.Request("firing_rate", 1, tuple(x for x in PARAMETERS if x in wanted))
    slopes = derivatives.computed(request, mu, np.sqrt(variance), neuron)
    # A slope may be infinite, as the shift's is without noise; that is no reason for a NaN.
    direct = {name: slopes[request.slope("mean", name)] for name in request.parameters}
    direct |= {"mu_ext": at.by_mean[0], "cov_ext": output_for(mu, variance, neuron).dmean_dvar}
    found = {name: np.where(adjoint == 0, 0, adjoint * x) for name, x in direct.items()}
    by_sums = [by_mu[:, None], by_variance[:, None]]  # of K J m and K J² m, for each entry
    if isinstance(equations, SynapticEquations):
        if "tau_synapse" in wanted:
            raise ValueError("beside synapses=, the neuron has no tau_synapse to differentiate by")
        of = equations.sensitivity(state, equations.effective(state))
        by_channel, found["mu_ext"], found["cov_ext"], found["leak"], by_threshold = (
            by_mu * x.mu + by_variance * x.variance for x in of
        )
        found["v_threshold"] = found.get("v_threshold", 0) + by_threshold
        by_sums = list(map(equations.at_entries, by_channel))

    jumps, terms = given["weights"], list(enumerate(by_sums, 1))
    if "in_degrees" in wanted:
        found["in_degrees"] = state * np.sum([by * jumps**k for k, by in terms], axis=0)
    if "weights" in wanted:
        total = sum((k * by * jumps ** (k - 1) for k, by in terms[1:]), by_sums[0])
        found["weights"] = total * state * given["in_degrees"]
    if given["cov_ext"].ndim == 2:
        found["cov_ext"] = np.diag(found["cov_ext"])
    return found
