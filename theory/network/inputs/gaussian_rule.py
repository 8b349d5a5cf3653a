"""The diffusion approximation (Brunel 2000): the terms' means add up, and so do their variances."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._support.warnings import ApproximationWarning, warn
from lifmoments._theory.network.inputs.loop import Loop
from lifmoments._theory.network.inputs.nonlinear_rule import Ingredients, Joined, NonlinearRule
from lifmoments._theory.network.inputs.rules import Input, Rule, SteadyInput
from lifmoments._theory.network.inputs.terms import PLAIN_SLOPES, Moments, Slopes, Term
from lifmoments._theory.neuron import ranges
from lifmoments._theory.neuron.arrivals import Arrivals, Channels
from lifmoments._theory.neuron.effective import effective_input
from lifmoments._theory.neuron.free_potential import mean_input
from lifmoments._theory.numerics.complex_step import PLAIN_SUMS, Sums
from lifmoments._theory.numerics.linear import Operator, solve_shifted
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.neuron import LIF, rebuilt

# The network's own variance may pass the wanted one by this factor, which is rounding.
_ROUNDING = 1 + 1e-9
# A warning comes where the jumps are estimated to move a rate by this share. That leaves room below
# 10% for the error of the estimate.
_NOTICEABLE = 0.08
# A rate counts as at least this share of the leak, which is 0.5 Hz for 20 ms.
_LOWEST_RATE = 0.01
# Beyond this many rows, that estimate does without the formula for instantaneous jumps.
_MOST_ROWS = 2000
# The relative residual to which the loop is solved for it.
_RESIDUAL = 1e-2
_REMEDY = "Network with synapses= and external= corrects for the size of the jumps"


def _behind_filter(channels: Channels, neuron: LIF) -> Channels:
    """All channels but those of adaptation pass the neuron's own filter."""
    return channels._replace(tau=np.where(channels.tau == 0, neuron.tau_synapse, channels.tau))


def _warn_of_jumps(
    rule: Rule,
    arrivals: Arrivals,
    channels: Channels,
    rates: Floats,
    log_gain: Floats,
    loop: Operator,
) -> None:
    """The effective rule tells by how much the size of the jumps would change the rates."""
    effective = effective_input(arrivals, channels, is_rough=rule.size > _MOST_ROWS)
    alone = np.nan_to_num(rates * log_gain * (effective.mu - effective.free.mu), posinf=0, neginf=0)
    changes, _ = solve_shifted(1.0, loop, alone, _RESIDUAL)
    nodes = rule.nodes
    scale = np.maximum(nodes.mean(rates), _LOWEST_RATE * nodes.mean(arrivals.leak))
    # The error is measured against the corrected rate.
    is_off = np.abs(nodes.mean(changes)) > _NOTICEABLE * (scale + nodes.mean(changes))
    if (is_large := ranges.has_large_jumps(effective, log_gain)).any():
        ranges.warn_of_jumps(is_large, f"and a rate can be 20% off and more. {_REMEDY}")
    elif is_off.any():
        warn(
            ApproximationWarning,
            "this network takes its input to be Gaussian, but the size of its jumps is estimated "
            f"to move a rate by about 10% or more. {_REMEDY}",
        )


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

    def warn_of_range(self, rates: Floats, log_gain: Floats, loop: Operator) -> None:
        arrivals = self.arrivals(self.moments(rates))
        _warn_of_jumps(
            self, arrivals, _behind_filter(self.channels, self.neuron), rates, log_gain, loop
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

    def warn_of_range(self, rates: Floats, log_gain: Floats, loop: Operator) -> None:
        given = self.ingredients(self.moments(rates))
        _warn_of_jumps(self, given.own_arrivals(), given.channels, rates, log_gain, loop)
