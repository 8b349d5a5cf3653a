"""The diffusion approximation (Brunel 2000): the terms' means add up, and so do their variances."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.inputs.loop import Loop
from lifmoments._theory.network.inputs.nonlinear_rule import Ingredients, Joined, NonlinearRule
from lifmoments._theory.network.inputs.rules import Input, Rule, SteadyInput
from lifmoments._theory.network.inputs.terms import PLAIN_SLOPES, Moments, Slopes, Term
from lifmoments._theory.neuron import ranges
from lifmoments._theory.neuron.arrivals import Arrivals, Channels
from lifmoments._theory.neuron.effective import effective_input
from lifmoments._theory.neuron.free_potential import mean_input
from lifmoments._theory.numerics.complex_step import PLAIN_SUMS, Sums
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.neuron import LIF, rebuilt

# The network's own variance may pass the wanted one by this factor, which is rounding.
_ROUNDING = 1 + 1e-9
# Beyond this many rows, the effect of the jumps is estimated without the formula for instantaneous
# ones, which would take longer than the solution.
_MOST_ROWS = 300


def _behind_filter(channels: Channels, neuron: LIF) -> Channels:
    """All channels but those of adaptation pass the neuron's own filter."""
    return channels._replace(tau=np.where(channels.tau == 0, neuron.tau_synapse, channels.tau))


def _warn_of_range(
    arrivals: Arrivals, channels: Channels, log_gain: Floats, nodes: int = 1
) -> None:
    effective = effective_input(arrivals, channels, is_rough=True)
    ranges.warn_of_adaptation(effective.free, arrivals, channels, log_gain)
    is_large = ranges.has_large_jumps(effective, log_gain)
    ranges.warn_of_jumps(
        is_large,
        "and a rate can be 20% off and more. Network with synapses= corrects some of that",
        nodes,
    )


def _neglected_mu(arrivals: Arrivals, channels: Channels) -> Floats:
    """The effective rule tells by how much the size of the jumps would change the input."""
    effective = effective_input(arrivals, channels, is_rough=len(arrivals.current) > _MOST_ROWS)
    return np.asarray(effective.mu - effective.free.mu)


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
        return Input(mu, variance, self.neuron, self._constant_loop, self._slopes, None)

    def by_current(self, rates: Floats) -> Callable[[Floats], SteadyInput]:
        total = self.input(rates[None])
        return lambda added: SteadyInput(total.mu + added, total.variance, self.neuron)

    def warn_of_range(self, rates: Floats, log_gain: Floats) -> None:
        channels = _behind_filter(self.channels, self.neuron)
        _warn_of_range(self.arrivals(self.moments(rates)), channels, log_gain)

    def neglected_mu(self, rates: Floats) -> Floats:
        channels = _behind_filter(self.channels, self.neuron)
        return _neglected_mu(self.arrivals(self.moments(rates)), channels)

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


class NonlinearGaussianRule(NonlinearRule):
    """The same sums, for a network with a spread of inputs or with adaptation."""

    has_own_filters = False

    def ingredients(self, moments: Sequence[Moments]) -> Ingredients:
        given = super().ingredients(moments)
        return given._replace(channels=_behind_filter(self.channels, self.neuron))

    def joined(self, ingredients: Ingredients, total: Sums = PLAIN_SUMS) -> Joined:
        arrivals = ingredients.own_arrivals(total)
        leak, mu = mean_input(arrivals, ingredients.channels, total)
        # The last channel is that of the Gaussian drive, which passes the neuron's own filter.
        return Joined(mu, total(arrivals.second), leak, ingredients.channels.tau[-1])

    def _neuron_for(self, given: LIF, joined: Joined) -> LIF:
        return rebuilt(given, leak=joined.leak) if self.channels.is_conductance.any() else given

    def warn_of_range(self, rates: Floats, log_gain: Floats) -> None:
        given = self.ingredients(self.moments(rates))
        _warn_of_range(given.own_arrivals(), given.channels, log_gain, self.nodes.number)

    def neglected_mu(self, rates: Floats) -> Floats:
        given = self.ingredients(self.moments(rates))
        return _neglected_mu(given.own_arrivals(), given.channels)
