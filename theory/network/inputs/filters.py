"""What a synapse's own time constant changes, beside the one filter of a neuron's responses."""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Complexes, Floats

# Modes are sought up to this share of the way to a synapse's pole at -1 / tau.
_TOWARDS_POLE = 0.6


class Filters(NamedTuple):
    """The factors that put a synapse's own filter in the place of the neuron's effective one.

    The two time constants broadcast to a matrix. Several z give a stack of such matrices.
    """

    synapse_tau: Floats
    neuron_tau: Floats

    def _ratio(self, z: complex | Complexes, order: int) -> Complexes:
        stacked = np.asarray(z)[..., None, None] if np.ndim(z) else z
        return np.asarray(
            (order + stacked * self.neuron_tau) / (order + stacked * self.synapse_tau)
        )

    def of_mean(self, z: complex | Complexes) -> Complexes:
        """Return the factor for the response to the mean."""
        return self._ratio(z, 1)

    def of_variance(self, z: complex | Complexes) -> Complexes:
        """Return the factor for the response to the variance, which relaxes twice as fast."""
        return self._ratio(z, 2)

    @property
    def lowest_growth(self) -> float:
        slowest = float(self.synapse_tau.max(initial=0))
        return -_TOWARDS_POLE / slowest if slowest else -np.inf
