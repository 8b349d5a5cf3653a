"""The diffusion approximation (Brunel 2000): the terms' means add up, and so do their variances."""

from functools import cached_property

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.inputs.loop import Loop
from lifmoments._theory.network.inputs.rules import Input, Rule
from lifmoments._theory.network.inputs.terms import PLAIN_SLOPES, Slopes, Term
from lifmoments._theory.neuron import effective
from lifmoments.fastpath.dispatch.arrays import evaluate

# The network's own variance may pass the wanted one by this factor, which is rounding.
_ROUNDING = 1 + 1e-9


class GaussianRule(Rule):
    """Every term passes the neuron's own filter, if that has one. The input is linear."""

    @cached_property
    def _slopes(self) -> dict[Term, Slopes]:
        return dict.fromkeys(self.terms, PLAIN_SLOPES)

    @cached_property
    def _constant_loop(self) -> Loop:
        return self._loop(self._slopes, None)

    def input(self, state: Floats) -> Input:
        first, *others = self.terms
        mu, variance = first.mean_and_variance(state)
        for term in others:
            added_mu, added_variance = term.mean_and_variance(state)
            mu, variance = mu + added_mu, variance + added_variance
        return Input(mu, variance, self.neuron, self._constant_loop, self._slopes, {}, None)

    def private_power(self, rates: Floats, recurrent: Floats) -> None:
        return None

    def warn_of_range(self, rates: Floats, log_gain: Floats) -> None:
        """The effective rule tells by how much the size of the jumps would change the rates."""
        neuron = self.neuron
        channels = self.channels._replace(tau=self.channels.tau + neuron.tau_synapse)
        span = neuron.v_threshold - neuron.v_reset
        effective.warn_of_jumps(
            effective.effective_input(self.arrivals(rates), channels, span),
            log_gain,
            "and a rate can be 20% off and more. Network with synapses= corrects some of that",
        )

    def needed_drive(self, mu: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        (rates,) = evaluate("firing_rate", (mu, sigma), self.neuron)
        mean, variance = self._constant_loop.input_for(rates, rates)
        if np.any(is_too_noisy := variance > sigma**2 * _ROUNDING):
            k = is_too_noisy.argmax()
            raise ValueError(
                f"sigma={sigma[k]:g} in row {k} would need a negative external variance: at these "
                f"rates, the network alone gives it sigma={np.sqrt(variance[k]):g}"
            )
        return mu - mean, np.maximum(sigma**2 - variance, 0)
