"""The constant drive at which a network has given rates.

Where each population has one row, the rates fix all of its input but the drive, which is then the
root of a rising function. With a spread, the rates of the nodes are not known. They are the fixed
point of the usual equations, if each pass through the network chooses the drive anew.
"""

from dataclasses import dataclass, replace

import numpy as np

from lifmoments._support.errors import ConvergenceError
from lifmoments._support.types import Floats
from lifmoments._support.warnings import silenced
from lifmoments._theory.network.description import Description, describe
from lifmoments._theory.network.states import spreads
from lifmoments._theory.network.states.equations import Evaluation, RateEquations
from lifmoments._theory.network.states.relaxation import relax
from lifmoments._theory.numerics.linear import Operator
from lifmoments._theory.numerics.roots import roots_near

# The residual of the nodes' rates, and the most steps in which it must be reached.
_TOL, _MAX_ITERATIONS = 1e-10, 300
# The drive must reproduce each rate to this share of it.
_REPRODUCED = 1e-6


def _mu_ext(network: Description, rates: Floats, wanted: Floats) -> Floats:
    """The drive at which the populations put out `wanted`, while the rows have these rates."""
    nodes, neuron = network.nodes, network.model.neuron
    input_for = network.rule.by_current(rates)

    def excess(added: Floats) -> Floats:
        output = nodes.mean(input_for(nodes.repeated(added)).rates())
        # This is nearly the logarithm of the ratio, but it stays finite at a silent neuron.
        return np.asarray(np.arcsinh(output / wanted / _REPRODUCED) - np.arcsinh(1 / _REPRODUCED))

    step = float(np.max(neuron.leak * (neuron.v_threshold - neuron.v_reset)))
    with silenced():
        return network.model.mu_ext + roots_near(excess, np.zeros(len(wanted)), step)


def _driven(network: Description, mu_ext: Floats) -> Description:
    return describe(replace(network.model, mu_ext=mu_ext))


@dataclass(frozen=True, kw_only=True)
class _AtRates(RateEquations):
    """One pass through the network, with the drive that keeps the populations at `wanted`."""

    network: Description
    wanted: Floats

    def evaluate(self, state: Floats) -> Evaluation:
        mu_ext = _mu_ext(self.network, state[0], self.wanted)
        return _driven(self.network, mu_ext).equations.evaluate(state)

    def derivative(self, at: Evaluation) -> Operator:
        """The drive takes back what would change a population's mean rate."""
        free, nodes, (gain,) = super().derivative(at), self.rule.nodes, at.by_mean

        def held(change: Floats) -> Floats:
            return np.asarray(change - gain * nodes.repeated(nodes.mean(change) / nodes.mean(gain)))

        return (lambda change: held(free(change))) if callable(free) else held(free.T).T


def mu_ext_for(network: Description, wanted: Floats) -> Floats:
    """The rates must be positive, and below the inverse of the refractory period."""

    def find(network: Description, start: Floats) -> Evaluation:
        equations = _AtRates(network.rule, network=network, wanted=wanted)
        if network.nodes.number == 1:
            return equations.evaluate(start[None])
        with np.errstate(all="ignore"), silenced():
            return relax(equations, start[None], _TOL, _MAX_ITERATIONS)

    network, best = spreads.solve(network, network.nodes.repeated(wanted), find, _TOL)
    errors = np.abs(network.nodes.mean(best.output[0]) / wanted - 1)
    if not (errors.max() <= _REPRODUCED and best.residual <= _REPRODUCED):
        raise ConvergenceError(
            f"no drive was found that gives row {np.nan_to_num(errors, nan=np.inf).argmax()} its "
            "rate. Without noise, a neuron's rate rises from 0 too steeply for a very low one",
            None,
        )
    mu_ext = _mu_ext(network, best.state[0], wanted)
    equations = _driven(network, mu_ext).equations
    equations.warn_of_range(equations.evaluate(best.state))
    return mu_ext
