"""What a rule must provide, which joins the terms of the input into each neuron's mu and sigma.

`GaussianRule` adds up means and variances. `EffectiveRule` also gives each neuron a leak and a
filter that stand for its conductances and its several synapses. A spread or an adaptation makes the
Gaussian rule nonlinear, and then it shares `nonlinear_rule.py` with the effective one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.inputs.loop import Loop
from lifmoments._theory.network.inputs.nodes import Nodes, nodes_of
from lifmoments._theory.network.inputs.terms import Moments, Slopes, Term
from lifmoments._theory.neuron.arrivals import Arrivals, Channels
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.neuron import LIF


class ParameterSlopes(NamedTuple):
    """How mu and the variance change with one of the neuron's parameters."""

    mu: Floats
    variance: Floats
    # Whether the neuron of the `Input` has the parameter too, and so depends on it directly.
    is_also_direct: bool


class SteadyInput(NamedTuple):
    """What some rates make of each neuron and its input."""

    mu: Floats
    variance: Floats
    neuron: LIF

    def rates(self) -> Floats:
        return np.asarray(
            evaluate("firing_rate", (self.mu, np.sqrt(self.variance)), self.neuron)[0]
        )


class Input(NamedTuple):
    """What a state makes of each neuron and its input, and how that changes with the state."""

    mu: Floats
    variance: Floats
    neuron: LIF
    loop: Loop
    slopes: Mapping[Term, Slopes]
    # The time constant of the filter that stands for all synapses. It is None where all terms do
    # pass the neuron's own filter.
    neuron_tau: Floats | None


class Rule(ABC):
    """The input of `size` rows of this neuron, of which each population has one for each node."""

    def __init__(
        self, terms: Sequence[Term], neuron: LIF, size: int, nodes: Nodes | None = None
    ) -> None:
        self.terms, self.neuron, self.size = tuple(terms), neuron, size
        self.nodes = nodes or nodes_of(1)

    @cached_property
    def channels(self) -> Channels:
        """Those of all terms, in their order."""
        return Channels.joined([term.channels for term in self.terms])

    def moments(self, rates: Floats) -> list[Moments]:
        return [term.moments(rates) for term in self.terms]

    def arrivals(self, moments: Sequence[Moments]) -> Arrivals:
        """The moments of all terms, along `channels`."""
        neuron = self.neuron
        parameters = neuron.leak, neuron.v_threshold, neuron.v_reset, neuron.t_refractory
        return Arrivals(
            np.concatenate([x.first for x in moments]),
            np.concatenate([x.second for x in moments]),
            np.concatenate([x.third for x in moments]),
            np.asarray(sum((x.current for x in moments), np.zeros(self.size))),
            *(np.broadcast_to(x, self.size) for x in parameters),
        )

    def _loop(self, slopes: Mapping[Term, Slopes], neuron_tau: Floats | None) -> Loop:
        paths = (term.feedback(slopes[term], neuron_tau) for term in self.terms)
        return Loop(tuple(filter(None, paths)))

    @abstractmethod
    def input(self, state: Floats) -> Input:
        """The first row of the state has the rates, and its last the variances of the counts."""

    @abstractmethod
    def by_current(self, rates: Floats) -> Callable[[Floats], SteadyInput]:
        """The input at these rates, as a function of a current that is added to each row."""

    def rates_at(self, rates: Floats, positions: Floats) -> Floats:
        """By population and position, the rates of neurons in a network that has these rates."""
        return np.repeat(rates[:, None], len(positions), axis=1)

    def parameter_slopes(self, rates: Floats) -> dict[str, ParameterSlopes]:
        """For those of the neuron's parameters on which the input itself depends."""
        return {}

    def noise_factors(self, rates: Floats) -> Floats | float:
        """By channel, each row's own second moment over that which the terms give it."""
        return 1.0

    def private_power(self, rates: Floats, recurrent: Floats) -> Floats | None:
        """By channel, the power of a neuron's input noise, without its `recurrent` part.

        It is None if the channels need not be told apart, as all pass the neuron's own filter.
        """
        return None

    @abstractmethod
    def warn_of_range(self, rates: Floats, log_gain: Floats) -> None:
        """Warn where a neuron's input is beyond what the rule was found to describe.

        `log_gain` is the derivative of each rate's logarithm with respect to mu. It is 0 for rows
        that do not matter.
        """

    def neglected_mu(self, rates: Floats) -> Floats | None:
        """If the rule leaves out the size of the jumps, the change of mu that would stand for
        it."""
        return None

    def check_gradient(self, parameter: str) -> None:
        """Raise if the rates have no gradient with respect to this parameter of the neuron."""
        return

    def needed_drive(self, mu: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        """The external mean and variance with which the whole input is mu and sigma."""
        raise ValueError(
            "external_input does not take a network with synapses=, external=, adaptation= or a "
            "spread: its input is more than mu and sigma. mu_ext_for takes any network"
        )
