"""A network's neurons at complex growth rates, with exact filtering."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lifmoments._support.types import Complexes, Floats, Integers
from lifmoments._theory.neuron.exact_response import (
    FiringNeuron,
    distinct,
    solver_of,
    warn_of_errors,
)
from lifmoments.fastpath.dispatch import arrays
from lifmoments.fastpath.neuron import LIF, rebuilt
from lifmoments.fastpath.renewal.frequencies import DrivenNeurons
from lifmoments.fastpath.renewal.poles import AtGrowth, Responders, WhiteResponders
from lifmoments.reference.coloured.response import DECAY_LIMIT

# In units of the leak: the frequencies at which the resolution is chosen.
_PROBES = 2.0 ** np.arange(-1, 7.1, 0.25)


class _Kind:
    """Neurons that are all alike, at one resolution for all z."""

    def __init__(self, row: Sequence[float]) -> None:
        self.driven = FiringNeuron(*row)
        with np.errstate(all="ignore"):
            _, self.errors, level = self.driven.converged(self.driven.leak * _PROBES)
        self._solver = solver_of(self.driven.scaled, level)

    @property
    def lowest_growth(self) -> float:
        return float(-DECAY_LIMIT * self.driven.leak / self.driven.scaled.slowest)

    def at(self, z: Complexes) -> AtGrowth:
        by_mean, by_variance, _ = self.driven.in_units(self._solver, z)
        memory, on_axis = np.ones(len(z)), z.real == 0
        if on_axis.any():
            memory[on_axis] = self._solver.memory(z.imag[on_axis] / self.driven.leak)
        return AtGrowth(by_mean, by_variance, self.clearing(z), memory)

    def clearing(self, z: Complexes) -> Complexes:
        return self._solver.denominator(z / self.driven.leak)


class _ExactResponders:
    """`kinds` has the solver of each distinct neuron; white noise and silence need none."""

    def __init__(
        self,
        kinds: Sequence[_Kind],
        owners: Integers,
        white: WhiteResponders,
        mean: Floats,
    ) -> None:
        self._kinds, self._owners, self._white, self.mean = kinds, owners, white, mean
        self._used = [(kinds[k], owners == k) for k in np.unique(owners[owners >= 0])]

    @property
    def lowest_growth(self) -> float:
        return max([self._white.lowest_growth] + [kind.lowest_growth for kind, _ in self._used])

    def chosen(self, rows: Integers) -> _ExactResponders:
        return _ExactResponders(
            self._kinds, self._owners[rows], self._white.chosen(rows), self.mean[rows]
        )

    def at(self, z: Complexes) -> AtGrowth:
        found = self._white.at(z)
        for kind, columns in self._used:
            for field, values in zip(found, kind.at(z), strict=True):
                field[:, columns] = values[:, None]
        return found

    def hidden_poles(self, growth: float) -> Integers:
        return np.where(self._owners < 0, self._white.hidden_poles(growth), 0)

    def clearing(self, z: Complexes) -> Complexes:
        found = self._white.clearing(z)
        for kind, columns in self._used:
            found[:, columns] = kind.clearing(z)[:, None]
        return found


def exact_responders(mu: Floats, sigma: Floats, neuron: LIF) -> Responders:
    """For neurons along one axis."""
    (mean,) = arrays.evaluate("firing_rate", (mu, sigma), neuron)
    rows, owners = distinct(mu, sigma, neuron)
    is_solved = (mean > 0) & (neuron.tau_synapse > 0)
    chosen, places = np.unique(owners[is_solved], return_inverse=True)
    owners = np.full(len(mean), -1)
    owners[is_solved] = places
    kinds = [_Kind(row) for row in rows[chosen].tolist()]
    warn_of_errors([kind.driven for kind in kinds], [kind.errors for kind in kinds])
    # Those that are silent stay so with this much less noise.
    white = DrivenNeurons.at(
        mu, sigma / np.sqrt(1 + neuron.tau_synapse * neuron.leak), rebuilt(neuron, tau_synapse=0)
    )
    return _ExactResponders(kinds, owners, WhiteResponders(white), mean)
