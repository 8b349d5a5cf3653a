"""A network, linearised around a stationary state (Trousdale et al. 2012).

Rates that vary as exp(z t) come back multiplied by the loop M(z). With the neurons' own noise N,
the cross-spectra are B N Bᴴ, where B = (1 - M)⁻¹.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifmoments._support.types import Array, Complexes, Floats
from lifmoments._theory.network.description import Description
from lifmoments._theory.network.inputs.loop import Gains, Loop
from lifmoments._theory.network.inputs.rules import Input
from lifmoments._theory.neuron.responses import responses_of
from lifmoments._theory.neuron.responses.adapting import AdaptingResponses
from lifmoments._theory.neuron.responses.interface import AtGrowth, NeuronResponses, Responses
from lifmoments._theory.numerics.matrices import Matrix
from lifmoments.fastpath.neuron import LIF


@dataclass(frozen=True)
class Linearisation:
    """A network at its rates and inputs."""

    network: Description
    mean: Floats
    mu: Floats
    sigma: Floats

    @classmethod
    def at(cls, network: Description, rates: Floats) -> "Linearisation":
        total = network.rule.input(rates[None])
        return cls(network, rates, total.mu, np.sqrt(total.variance))

    @property
    def size(self) -> int:
        return len(self.mean)

    @cached_property
    def input(self) -> Input:
        return self.network.rule.input(self.mean[None])

    @property
    def loop(self) -> Loop:
        return self.input.loop

    @property
    def neuron(self) -> LIF:
        return self.input.neuron

    @property
    def leak(self) -> Floats:
        return np.asarray(self.neuron.leak)

    @cached_property
    def responses(self) -> Responses:
        """The neurons on their own, at their inputs."""
        alone = responses_of(self.mu, self.sigma, self.neuron)
        if not self.network.adaptation:
            return alone
        taus = [np.where(term.weight != 0, term.tau, 0) for term in self.network.adaptation]
        return AdaptingResponses(alone, np.array(taus))

    def without_infinities(self, by_variance: Array) -> Array:
        """With a filter, the response to the variance is infinite without noise. It does not count
        there, as no source of that neuron fires or fluctuates."""
        return np.where(self.sigma > 0, by_variance, 0)

    def gains(self, responses: NeuronResponses | AtGrowth) -> Gains:
        return Gains(responses.by_mean, self.without_infinities(responses.by_variance))

    def matrix(self, z: complex | Complexes, responses: NeuronResponses | AtGrowth) -> Matrix:
        """M at one z; or, if the loop is dense, a stack of M for several."""
        return self.loop.matrix(z, self.gains(responses))
