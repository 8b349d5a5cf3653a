"""A network, linearised around a stationary state (Trousdale et al. 2012).

Rates that vary as exp(z t) come back multiplied by the loop M(z). With the neurons' own noise N,
the cross-spectra are B N Bᴴ, where B = (1 - M)⁻¹.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifmoments._frequency import response_of_arrays
from lifmoments._support.types import Array, Complexes, Floats
from lifmoments._theory.network.description import Description
from lifmoments._theory.network.inputs.filters import Filters
from lifmoments._theory.network.inputs.synaptic import SynapticEquations
from lifmoments._theory.network.states.equations import Input, output_for
from lifmoments._theory.numerics.matrices import Matrix, by_row, entries, with_entries
from lifmoments.fastpath.neuron import LIF, is_exact, kernel_parameters
from lifmoments.fastpath.renewal.frequencies import DrivenNeurons
from lifmoments.fastpath.renewal.poles import Responders, WhiteResponders

# Pickles of release 0.2 look for the class here, by this name.
Circuit = Description


class NeuronResponses(NamedTuple):
    """Of each neuron on its own; with a leading axis, at each of several frequencies."""

    by_mean: Array
    by_variance: Array
    spectrum: Floats


@dataclass(frozen=True)
class Linearisation:
    """A network at its rates and inputs."""

    network: Description
    mean: Floats
    mu: Floats
    sigma: Floats

    @property
    def size(self) -> int:
        return len(self.mean)

    @property
    def is_dense(self) -> bool:
        return isinstance(self.network.equations.weights, np.ndarray)

    @cached_property
    def input(self) -> Input:
        equations = self.network.equations
        if isinstance(equations, SynapticEquations):
            return equations.input(self.mean[None])
        coupling = equations.weights, equations.squared_weights
        return Input(self.mu, self.sigma**2, equations.neuron, *coupling)

    @property
    def neuron(self) -> LIF:
        return self.input.neuron

    @property
    def leak(self) -> Floats:
        return np.asarray(self.neuron.leak)

    @cached_property
    def filters(self) -> Filters | None:
        """For the weights' entries, if they have synapses of their own."""
        equations = self.network.equations
        if not isinstance(equations, SynapticEquations):
            return None
        effective = by_row(np.broadcast_to(self.neuron.tau_synapse, self.size), equations.weights)
        return Filters(equations.at_entries(equations.channels.tau), effective)

    @cached_property
    def responders(self) -> Responders:
        if not is_exact(self.neuron):
            return WhiteResponders(DrivenNeurons.at(self.mu, self.sigma, self.neuron))
        from lifmoments._theory.neuron.exact_responders import exact_responders

        return exact_responders(self.mu, self.sigma, self.neuron)

    @property
    def traits(self) -> Floats:
        """By neuron, a row of its input and parameters."""
        return np.transpose(
            np.broadcast_arrays(self.mu, self.sigma, *kernel_parameters(self.neuron))
        )

    def without_infinities(self, by_variance: Array) -> Array:
        """With a filter it is infinite without noise; but then no input fires, or fluctuates."""
        return np.where(self.sigma > 0, by_variance, 0)

    def at_rest(self) -> NeuronResponses:
        found = output_for(self.mu, self.sigma**2, self.neuron)
        return NeuronResponses(
            found.gain, self.without_infinities(found.dmean_dvar), found.variance
        )

    def at_frequencies(self, omega: Floats) -> NeuronResponses:
        by_mean, by_variance, spectrum = response_of_arrays(
            self.mu, self.sigma, omega[:, None], self.neuron
        )
        return NeuronResponses(by_mean, self.without_infinities(by_variance), spectrum)

    def without_delays(self, z: complex | Complexes, by_mean: Array, by_variance: Array) -> Array:
        """The entries of `matrix`, were there no delays."""
        weights, squares = self.input.weights, self.input.squared_weights
        of_mean, of_variance = by_row(by_mean, weights), by_row(by_variance, weights)
        if self.filters and np.any(z):
            of_mean = of_mean * self.filters.of_mean(z)
            of_variance = of_variance * self.filters.of_variance(z)
        values = of_mean * entries(weights)
        values += of_variance * entries(squares)
        return np.asarray(values)

    def matrix(self, z: complex | Complexes, by_mean: Array, by_variance: Array) -> Matrix:
        """M(z): for one z; or, if the weights are dense, a stack for several."""
        values = self.without_delays(z, by_mean, by_variance)
        if np.any(z) and self.network.delays.longest > 0:
            factors, _ = self.network.delays.transform(np.atleast_1d(z))
            if np.ndim(z) == 0:
                values *= factors[0]
            else:
                values *= factors if factors.ndim > 1 else factors[:, None, None]
        return with_entries(self.input.weights, values)
