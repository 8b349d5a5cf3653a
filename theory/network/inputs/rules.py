"""What a rule must provide, which joins the terms of the input into each neuron's mu and sigma.

There are two rules. `GaussianRule` adds up means and variances. `EffectiveRule` also gives each
neuron a leak and a filter that stand for its conductances and its several synapses.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.inputs.loop import Loop
from lifmoments._theory.network.inputs.terms import Slopes, Term
from lifmoments._theory.neuron.effective import Arrivals, Channels
from lifmoments.fastpath.neuron import LIF


class ParameterSlopes(NamedTuple):
    """How mu and the variance change with one of the neuron's parameters."""

    mu: Floats
    variance: Floats
    # Whether the neuron of the `Input` has the parameter too, and so depends on it directly.
    is_also_direct: bool


class Input(NamedTuple):
    """What a state makes of each neuron and its input, and how that changes with the state."""

    mu: Floats
    variance: Floats
    neuron: LIF
    loop: Loop
    slopes: Mapping[Term, Slopes]
    parameter_slopes: Mapping[str, ParameterSlopes]
    # The time constant of the filter that stands for all synapses. It is None where all terms do
    # pass the neuron's own filter.
    neuron_tau: Floats | None


class Rule(ABC):
    """The input of `size` rows of this neuron."""

    def __init__(self, terms: Sequence[Term], neuron: LIF, size: int) -> None:
        self.terms, self.neuron, self.size = tuple(terms), neuron, size

    @cached_property
    def channels(self) -> Channels:
        """Those of all terms, in their order."""
        fields = zip(*(term.channels for term in self.terms), strict=True)
        return Channels._make(np.concatenate(parts) for parts in fields)

    def arrivals(self, rates: Floats) -> Arrivals:
        """The moments of all terms, along `channels`."""
        moments = [term.moments(rates) for term in self.terms]
        return Arrivals(
            first=np.concatenate([x.first for x in moments]),
            second=np.concatenate([x.second for x in moments]),
            third=np.concatenate([x.third for x in moments]),
            current=np.asarray(sum((x.current for x in moments), np.zeros(self.size))),
            leak=np.broadcast_to(self.neuron.leak, self.size),
            v_threshold=np.broadcast_to(self.neuron.v_threshold, self.size),
        )

    def _loop(self, slopes: Mapping[Term, Slopes], neuron_tau: Floats | None) -> Loop:
        paths = (term.feedback(slopes[term], neuron_tau) for term in self.terms)
        return Loop(tuple(filter(None, paths)))

    @abstractmethod
    def input(self, state: Floats) -> Input:
        """The first row of the state has the rates, and its last the variances of the counts."""

    @abstractmethod
    def private_power(self, rates: Floats, recurrent: Floats) -> Floats | None:
        """By channel, the power of a neuron's input noise, without its `recurrent` part.

        It is None if the channels need not be told apart, as all pass the neuron's own filter.
        """

    @abstractmethod
    def warn_of_range(self, rates: Floats, log_gain: Floats) -> None:
        """Warn where the input is beyond what the rule was found to describe.

        `log_gain` is the derivative of each rate's logarithm with respect to mu.
        """

    def check_gradient(self, parameter: str) -> None:
        """Raise if the rates have no gradient with respect to this parameter of the neuron."""
        return

    @abstractmethod
    def needed_drive(self, mu: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        """The external mean and variance with which the whole input is mu and sigma."""
