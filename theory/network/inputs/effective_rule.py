"""The effective neuron: one leak, one filter and one Gaussian input stand for all synapses.

The rule itself is in `neuron/effective.py`. This module applies it to a network's terms.
"""

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.inputs.nonlinear_rule import Ingredients, Joined, NonlinearRule
from lifmoments._theory.neuron import ranges
from lifmoments._theory.neuron.effective import effective_input, effective_neuron
from lifmoments._theory.neuron.free_potential import free_potential
from lifmoments._theory.numerics.complex_step import PLAIN_SUMS, Sums
from lifmoments.fastpath.neuron import LIF


class EffectiveRule(NonlinearRule):
    has_own_filters = True

    def joined(self, ingredients: Ingredients, total: Sums = PLAIN_SUMS) -> Joined:
        mu, free, *_ = effective_input(ingredients.own_arrivals(total), ingredients.channels, total)
        return Joined(mu, free.variance, free.leak, free.tau_synapse)

    def _neuron_for(self, given: LIF, joined: Joined) -> LIF:
        return effective_neuron(given, joined.leak, joined.tau_synapse)

    def private_power(self, rates: Floats, recurrent: Floats) -> Floats:
        arrivals = self.ingredients(self.moments(rates)).own_arrivals()
        force = free_potential(arrivals, self.channels, PLAIN_SUMS).driving_force
        return np.asarray((arrivals.second - recurrent) * force**2)

    def warn_of_range(self, rates: Floats, log_gain: Floats) -> None:
        arrivals = self.ingredients(self.moments(rates)).own_arrivals()
        rule = effective_input(arrivals, self.channels, is_rough=True)
        ranges.warn_of_range(rule, arrivals, self.channels, log_gain, self.nodes.number)

    def check_gradient(self, parameter: str) -> None:
        if parameter == "tau_synapse":
            raise ValueError("beside synapses=, the neuron has no tau_synapse to differentiate by")
