"""What a synapse's own time constant changes, beside the one filter of a neuron's responses."""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Complexes, Floats

# Modes are sought up to this share of the way to a synapse's pole at -1 / tau.
_TOWARDS_POLE = 0.6


class Filters(NamedTuple):
    """Time constants that broadcast. A stack of z goes in front of two such axes."""

    own: Floats
    effective: Floats

    def _exchanged(self, z: complex | Complexes, order: int) -> Complexes:
        at = np.asarray(z)[..., None, None] if np.ndim(z) else z
        return np.asarray((order + at * self.effective) / (order + at * self.own))

    def of_mean(self, z: complex | Complexes) -> Complexes:
        return self._exchanged(z, 1)

    def of_variance(self, z: complex | Complexes) -> Complexes:
        """A current's variance relaxes twice as fast as its mean."""
        return self._exchanged(z, 2)

    @property
    def lowest_growth(self) -> float:
        slowest = float(self.own.max(initial=0))
        return -_TOWARDS_POLE / slowest if slowest else -np.inf
