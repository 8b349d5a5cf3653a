"""What is asked of independent neurons at their inputs: at rest, in frequency, and at complex z."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from lifmoments._support.types import Array, Complexes, Floats, Integers
from lifmoments._theory.neuron.parameters import neurons_at
from lifmoments._theory.neuron.stationary import output_for
from lifmoments.fastpath.neuron import LIF, kernel_parameters


class NeuronResponses(NamedTuple):
    """The responses of the rates to mu and to sigma², and the spectra of the spike trains."""

    by_mean: Array
    by_variance: Array
    spectrum: Floats


class AtGrowth(NamedTuple):
    """The responses at complex growth rates, by z and neuron."""

    by_mean: Complexes
    by_variance: Complexes
    # It is zero at the responses' poles, but for those that `hidden_poles` counts. On the
    # imaginary axis its phase stays within ±pi.
    denominator: Complexes
    memory: Floats  # |F|: how much of its phase a neuron keeps from one spike to the next


class Responses(ABC):
    """The methods that take a complex z serve the search for a network's modes. For them, the
    neurons must lie along one axis."""

    # Whether `lowest_growth` is so near the axis that a network's leading mode may lie beyond it.
    has_short_reach = False

    def __init__(self, mu: Floats, sigma: Floats, neuron: LIF) -> None:
        self.mu, self.sigma, self.neuron = mu, sigma, neuron

    @property
    def traits(self) -> Floats:
        """For each neuron, a row of its input and its parameters."""
        columns = np.broadcast_arrays(self.mu, self.sigma, *kernel_parameters(self.neuron))
        return np.stack(columns, axis=-1)

    def _inputs_of(self, rows: Integers) -> tuple[Floats, Floats, LIF]:
        """The arguments of the constructor for some of the neurons."""
        return self.mu[rows], self.sigma[rows], neurons_at(self.neuron, rows)

    def at_rest(self) -> NeuronResponses:
        """The limits at frequency 0."""
        output = output_for(self.mu, self.sigma**2, self.neuron)
        return NeuronResponses(output.gain, output.dmean_dvar, output.variance)

    @abstractmethod
    def at_frequencies(self, omega: Floats, workers: int = 1) -> NeuronResponses:
        """The angular frequencies broadcast with the inputs. A result that is in doubt warns."""

    @property
    def solver_count(self) -> int:
        """How many integral equations the methods that take a complex z would have to keep."""
        return 0

    @property
    @abstractmethod
    def lowest_growth(self) -> float:
        """The responses can be had to the right of this growth rate."""

    @abstractmethod
    def chosen(self, rows: Integers) -> Self:
        """The responses of some of the neurons."""

    @abstractmethod
    def at(self, z: Complexes) -> AtGrowth:
        """The responses to an input that varies as exp(z t), for each z of a vector."""

    def at_one(self, z: complex) -> AtGrowth:
        """The same for one z, without its axis."""
        return AtGrowth._make(field[0] for field in self.at(np.array([z])))

    @abstractmethod
    def hidden_poles(self, growth: float) -> Integers:
        """For each neuron, the number of the responses' poles to the right of this line, less that
        of the denominator's zeros, plus that of the denominator's poles."""

    @abstractmethod
    def pole_factor(self, z: Complexes) -> Complexes:
        """A function without poles, whose zeros are the poles of the responses."""
