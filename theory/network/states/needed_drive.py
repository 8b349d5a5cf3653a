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
from lifmoments._theory.network.states.equations import Evaluation, RateEquations
from lifmoments._theory.network.states.relaxation import relax
from lifmoments._theory.network.states.spreads import Solved, with_enough_nodes
from lifmoments._theory.neuron.inverse import warn_of_hertz
from lifmoments._theory.numerics.linear import Operator
from lifmoments._theory.numerics.roots import roots_near

# The residual of the nodes' rates, and the most steps in which it must be reached.
_TOL, _MAX_ITERATIONS = 1e-10, 300
# The drive must reproduce each rate to this share of it.
_REPRODUCED = 1e-6


def _driven(network: Description, rates: Floats, wanted: Floats) -> Description:
    """The network with the drive at which it puts out `wanted`, while its rows have these rates."""
    nodes, neuron = network.nodes, network.model.neuron
    input_for = network.rule.by_current(rates)

    def excess(added: Floats) -> Floats:
        output = nodes.mean(input_for(nodes.repeated(added)).rates())
        # This is nearly the logarithm of the ratio, but it stays finite at a silent neuron.
        return np.asarray(np.arcsinh(output / wanted / _REPRODUCED) - np.arcsinh(1 / _REPRODUCED))

    step = float(np.max(neuron.leak * (neuron.v_threshold - neuron.v_reset)))
    with silenced():
        added = roots_near(excess, np.zeros(len(wanted)), step)
    return describe(replace(network.model, mu_ext=network.model.mu_ext + added))


@dataclass(frozen=True, kw_only=True)
class _AtRates(RateEquations):
    """One pass through the network, with the drive that keeps the populations at `wanted`."""

    network: Description
    wanted: Floats

    def evaluate(self, state: Floats) -> Evaluation:
        return _driven(self.network, state[0], self.wanted).equations.evaluate(state)

    def derivative(self, at: Evaluation) -> Operator:
        """The drive takes back what would change a population's mean rate."""
        free, nodes, (gain,) = super().derivative(at), self.rule.nodes, at.by_mean

        def held(change: Floats) -> Floats:
            return np.asarray(change - gain * nodes.repeated(nodes.mean(change) / nodes.mean(gain)))

        return (lambda change: held(free(change))) if callable(free) else held(free.T).T


def mu_ext_for(network: Description, wanted: Floats) -> Floats:
    """The rates must be positive, and below the inverse of the refractory period."""
    warn_of_hertz(wanted, network.model.neuron, is_reachable=True)

    def find(network: Description, start: Floats) -> Solved:
        state = start[None]
        if network.nodes.number > 1:
            equations = _AtRates(network.rule, network=network, wanted=wanted)
            with np.errstate(all="ignore"), silenced():
                state = relax(equations, state, _TOL, _MAX_ITERATIONS).state
        driven = _driven(network, state[0], wanted)
        return Solved(driven, driven.equations.evaluate(state))

    network, best = with_enough_nodes(network, network.nodes.repeated(wanted), find, _REPRODUCED)
    errors = np.abs(network.nodes.mean(best.output[0]) / wanted - 1)
    if not (errors.max() <= _REPRODUCED and best.residual <= _REPRODUCED):
        raise ConvergenceError(
            f"no drive was found that gives row {np.nan_to_num(errors, nan=np.inf).argmax()} its "
            "rate. Without noise, a neuron's rate rises from 0 too steeply for a very low one",
            None,
        )
    network.equations.warn_of_range(best)
    return network.model.mu_ext
