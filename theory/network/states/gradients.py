"""The gradient of a function of the stationary rates, with respect to the network's arguments.

Let the rates be m = F(m, x), and let g be the gradient with respect to m. That with respect to x
is then λ ∂F/∂x, where the adjoint λ solves (1 - ∂F/∂m)ᵀ λ = g.
"""

from collections.abc import Collection

import numpy as np

from lifmoments._support.errors import ConvergenceError
from lifmoments._support.types import Floats
from lifmoments._theory.network.description import Description
from lifmoments._theory.network.inputs.loop import Gains
from lifmoments._theory.neuron import derivatives
from lifmoments._theory.neuron.stationary import output_for
from lifmoments._theory.numerics.linear import SOLVED_DIRECTLY, solve_shifted
from lifmoments.fastpath.neuron import PARAMETERS

# The relative residual of the linear solve, and the gain beyond which no digit of it is right.
_RESIDUAL, _SINGULAR = 1e-12, 1e14


def _adjoint(loop: Floats, gradient: Floats) -> Floats:
    """A large network is solved by iteration, and directly if that fails."""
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
    network: Description, rates: Floats, gradient: Floats, wanted: Collection[str]
) -> dict[str, Floats]:
    """The gradients for at least the `wanted` arguments of a network with dense weights.

    That for `cov_ext` is with respect to its variances, and those for the neuron's parameters have
    a value for each row.
    """
    parameters = tuple(name for name in PARAMETERS if name in wanted)
    for name in parameters:
        network.rule.check_gradient(name)
    at = network.equations.evaluate(rates[None])
    total = at.input
    adjoint = _adjoint(total.loop.matrix(0, Gains(at.by_mean[0], at.by_variance[0])), gradient)

    def through(slope: Floats) -> Floats:
        """A slope may be infinite, as the shift's is without noise. That is no reason for a NaN."""
        return np.where(adjoint == 0, 0, adjoint * slope)

    by_mu = through(at.by_mean[0])
    by_variance = through(output_for(total.mu, total.variance, total.neuron).dmean_dvar)
    request = derivatives.Request("firing_rate", 1, parameters)
    direct = derivatives.computed(request, total.mu, np.sqrt(total.variance), total.neuron)
    gradients = {name: through(direct[request.slope("mean", name)]) for name in parameters}
    parameter_slopes = network.rule.parameter_slopes(rates) if parameters else {}
    for name in gradients.keys() & parameter_slopes:
        slopes = parameter_slopes[name]
        indirect = by_mu * slopes.mu + by_variance * slopes.variance
        gradients[name] = gradients[name] + indirect if slopes.is_also_direct else indirect
    for term, of_term in total.slopes.items():
        changed = (x for x in term.variable_moments if x in of_term.mu or x in of_term.variance)
        by_moment = {name: of_term.chained(name, by_mu, by_variance) for name in changed}
        for name, part in term.gradient(rates, by_moment, wanted).items():
            gradients[name] = gradients[name] + part if name in gradients else part
    return gradients
