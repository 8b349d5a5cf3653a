"""The nodes of the quadrature by which a population with a spread of inputs is averaged.

Each population becomes several rows of the theory, one for each node, and next to each other. A
node stands for the neurons near its position, which `neuron/spread.py` explains. Without a spread,
there is one node, and the theory's rows are the network's own.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Array, Booleans, Floats
from lifmoments._theory.neuron.parameters import neurons_at
from lifmoments.fastpath.neuron import LIF

# The numbers of nodes, of which each is checked by the next. The last only checks. All are odd, so
# that a node lies at the median.
COUNTS = (9, 21, 41, 81, 161)
# Even grids reach this many stds to each side, which leaves out 2e-9 of the neurons.
_REACH = 6.0
# A node matters if it has at least this share of the spikes that the average node has.
_NOTICEABLE = 0.5


class Nodes(NamedTuple):
    """In the methods, the last axis of an array lists the populations, or else the rows."""

    positions: Floats
    weights: Floats  # the share of a population's neurons for which each node stands

    @property
    def number(self) -> int:
        return len(self.positions)

    def repeated(self, by_population: Array) -> Array:
        """The same value at each node."""
        return by_population if self.number == 1 else np.repeat(by_population, self.number, axis=-1)

    def row_weights(self, populations: int) -> Floats:
        return np.tile(self.weights, populations)

    def grouped(self, by_row: Array) -> Array:
        """The same values, with an axis of populations and a last one of nodes."""
        return by_row.reshape(*by_row.shape[:-1], by_row.shape[-1] // self.number, self.number)

    def mean(self, by_row: Array) -> Array:
        return by_row if self.number == 1 else np.asarray(self.grouped(by_row) @ self.weights)

    def deviations(self, by_row: Floats) -> Floats:
        """Each row's difference from the mean of its population."""
        # Counted from the median, equal rows differ by exactly 0.
        offsets = by_row - self.repeated(self.median(by_row))
        return np.asarray(offsets - self.repeated(self.mean(offsets)))

    def variance(self, by_row: Floats) -> Floats:
        return self.mean(self.deviations(by_row) ** 2)

    def matters(self, rates: Floats) -> Booleans:
        """Which rows fire a noticeable share of their population's spikes."""
        spikes = rates * self.row_weights(len(rates) // self.number)
        return spikes * self.number >= _NOTICEABLE * self.repeated(self.mean(rates))

    def median(self, by_row: Array) -> Array:
        return by_row[..., self.number // 2 :: self.number]

    def neuron_at_rows(self, neuron: LIF) -> LIF:
        if self.number == 1 or not neuron.shape:
            return neuron
        return neurons_at(neuron, self.repeated(np.arange(neuron.shape[0])))

    def median_neuron(self, neuron: LIF) -> LIF:
        if self.number == 1 or not neuron.shape:
            return neuron
        return neurons_at(neuron, self.median(np.arange(neuron.shape[0])))


@cache
def nodes_of(number: int) -> Nodes:
    """A few nodes are those of Gauss and Hermite. More are needed where the rate has a sharp bend,
    and then an even grid does better."""
    if number <= COUNTS[0]:
        positions, weights = np.polynomial.hermite_e.hermegauss(number)
    else:
        positions = np.linspace(-_REACH, _REACH, number)
        weights = np.exp(-(positions**2) / 2)
    return Nodes(positions, weights / weights.sum())
