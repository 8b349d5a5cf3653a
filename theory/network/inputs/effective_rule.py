"""The effective neuron: one leak, one filter and one Gaussian input stand for all synapses.

The rule itself is in `neuron/effective.py`. This module applies it to a network's terms, and
differentiates it.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.inputs.rules import Input, ParameterSlopes, Rule
from lifmoments._theory.network.inputs.terms import PLAIN_SLOPES, MomentName, Slopes, Term
from lifmoments._theory.neuron import derivatives, effective
from lifmoments._theory.neuron.effective import Arrivals, Effective


class _Directions(NamedTuple):
    """A unit change of each number that can vary, one in each direction."""

    changes: Arrivals  # its last axis lists the directions
    # The directions of each term's moments: one for the current, and else one for each channel.
    of_terms: dict[Term, dict[MomentName, int | slice]]
    of_leak: int
    of_threshold: int


class EffectiveRule(Rule):
    """The state has only its row of rates, as the spikes count as Poisson."""

    @cached_property
    def _span(self) -> Floats:
        return np.broadcast_to(self.neuron.v_threshold - self.neuron.v_reset, self.size)

    @cached_property
    def _directions(self) -> _Directions:
        of_terms: dict[Term, dict[MomentName, int | slice]] = {term: {} for term in self.terms}
        varied: list[tuple[str, tuple[int, ...]]] = []  # a field of `Arrivals`, and its channel
        first_channel = 0
        for term in self.terms:
            channels = range(first_channel, first_channel + len(term.channels.tau))
            first_channel = channels.stop
            for name in term.variable_moments:
                if name == "current":
                    of_terms[term][name] = len(varied)
                    varied.append((name, ()))
                else:
                    of_terms[term][name] = slice(len(varied), len(varied) + len(channels))
                    varied += [(name, (channel,)) for channel in channels]
        varied += [("leak", ()), ("v_threshold", ())]
        count = len(varied)
        changes = Arrivals._make([*np.zeros((3, first_channel, count)), *np.zeros((3, count))])
        for direction, (field, channel) in enumerate(varied):
            getattr(changes, field)[(*channel, direction)] = 1
        return _Directions(changes, of_terms, of_leak=count - 2, of_threshold=count - 1)

    def _effective(self, arrivals: Arrivals) -> Effective:
        return effective.effective_input(arrivals, self.channels, self._span)

    def _equivalent_changes(self, arrivals: Arrivals, rule: Effective) -> tuple[Floats, Floats]:
        """By direction and row, the changes of mu and of the variance that have the same effect.

        A change of the effective leak or filter counts as the change of mu that moves the rate as
        it does.
        """
        changes = self._directions.changes
        mu, variance, leak, tau = effective.slopes(arrivals, self.channels, self._span, changes)
        neuron, sigma = rule.neuron(self.neuron), np.sqrt(rule.variance)
        request = derivatives.Request("log_firing_rate", 1, ("leak", "tau_synapse"))
        of_rate = derivatives.computed(request, rule.mu, sigma, neuron)
        for name, change in (("leak", leak), ("tau_synapse", tau)):
            # Without any noise or filter there is no such slope, and nothing that fluctuates.
            with np.errstate(all="ignore"):
                ratio = of_rate[request.slope("log_mean", name)] / of_rate["dlog_mean_dmu"]
            mu += change * np.nan_to_num(ratio, posinf=0, neginf=0)
        return mu, variance

    def _after_runaway(self) -> Input:
        """The input at rates that have overflowed. Its NaN tells the solver to step back."""
        unknown, slopes = np.full(self.size, np.nan), dict.fromkeys(self.terms, PLAIN_SLOPES)
        return Input(unknown, unknown, self.neuron, self._loop(slopes, None), slopes, {}, None)

    def input(self, state: Floats) -> Input:
        (rates,) = state
        arrivals, directions = self.arrivals(rates), self._directions
        rule = self._effective(arrivals)
        if not np.isfinite([rule.mu, rule.variance, rule.leak, rule.tau_synapse]).all():
            return self._after_runaway()
        mu, variance = self._equivalent_changes(arrivals, rule)
        slopes = {
            term: Slopes(
                mu={name: mu[own] for name, own in of_term.items()},
                variance={name: variance[own] for name, own in of_term.items()},
            )
            for term, of_term in directions.of_terms.items()
        }
        leak, threshold = directions.of_leak, directions.of_threshold
        by_parameter = {
            "leak": ParameterSlopes(mu[leak], variance[leak], is_also_direct=False),
            "v_threshold": ParameterSlopes(mu[threshold], variance[threshold], is_also_direct=True),
        }
        loop, neuron = self._loop(slopes, rule.tau_synapse), rule.neuron(self.neuron)
        return Input(rule.mu, rule.variance, neuron, loop, slopes, by_parameter, rule.tau_synapse)

    def private_power(self, rates: Floats, recurrent: Floats) -> Floats:
        arrivals = self.arrivals(rates)
        return np.asarray(
            (arrivals.second - recurrent) * self._effective(arrivals).driving_force ** 2
        )

    def warn_of_range(self, rates: Floats, log_gain: Floats) -> None:
        effective.warn_of_range(self._effective(self.arrivals(rates)), self.channels, log_gain)

    def check_gradient(self, parameter: str) -> None:
        if parameter == "tau_synapse":
            raise ValueError("beside synapses=, the neuron has no tau_synapse to differentiate by")

    def needed_drive(self, mu: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        raise ValueError(
            "external_input does not take a network with synapses= or external=: its input is more "
            "than mu and sigma"
        )
