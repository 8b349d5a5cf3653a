"""The responses of neurons that adapt.

A network's loop carries the adaptation, so the responses themselves are those without it. But each
adaptation gives its neuron's row of the loop a pole at -1 / tau, which the search for modes must
know of. This class counts those poles among the neurons' own.
"""

from typing import Self

import numpy as np

from lifmoments._support.types import Complexes, Floats, Integers
from lifmoments._theory.neuron.responses.interface import AtGrowth, NeuronResponses, Responses


class AdaptingResponses(Responses):
    """`taus` has the decay times by adaptation and neuron, and 0 where a neuron has no such one."""

    def __init__(self, alone: Responses, taus: Floats) -> None:
        super().__init__(alone.mu, alone.sigma, alone.neuron)
        self._alone, self.has_short_reach = alone, alone.has_short_reach
        # Two adaptations that decay alike share one pole.
        ordered = np.sort(taus, axis=0)
        self._taus = np.where(np.diff(ordered, axis=0, prepend=0) > 0, ordered, 0)

    @property
    def traits(self) -> Floats:
        return np.hstack([self._alone.traits, self._taus.T])

    def at_frequencies(self, omega: Floats, workers: int = 1) -> NeuronResponses:
        return self._alone.at_frequencies(omega, workers)

    @property
    def solver_count(self) -> int:
        return self._alone.solver_count

    @property
    def lowest_growth(self) -> float:
        return self._alone.lowest_growth

    def chosen(self, rows: Integers) -> Self:
        return type(self)(self._alone.chosen(rows), self._taus[:, rows])

    def at(self, z: Complexes) -> AtGrowth:
        return self._alone.at(z)

    def hidden_poles(self, growth: float) -> Integers:
        return np.asarray(self._alone.hidden_poles(growth) + (growth * self._taus < -1).sum(axis=0))

    def pole_factor(self, z: Complexes) -> Complexes:
        of_adaptation = (1 + z[:, None, None] * self._taus).prod(axis=1)
        return np.asarray(self._alone.pole_factor(z) * of_adaptation)
