"""What a synapse's own time constants change, beside the one filter of a neuron's responses."""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Complexes, Floats

# Modes are sought up to this share of the way to a synapse's pole at -1 / tau.
_TOWARDS_POLE = 0.6
_NO_RISE = np.zeros(())


def _stacked(z: complex | Complexes) -> Complexes:
    return np.asarray(z)[..., None, None] if np.ndim(z) else np.asarray(z)


class Filters(NamedTuple):
    """The factors that put a synapse's own filter in the place of the neuron's effective one.

    The time constants broadcast to a matrix. Several z give a stack of such matrices.
    """

    synapse_tau: Floats
    neuron_tau: Floats
    rise: Floats = _NO_RISE

    def of_mean(self, z: complex | Complexes) -> Complexes:
        """Return the factor for the response to the mean."""
        z = _stacked(z)
        factor = (1 + z * self.neuron_tau) / (1 + z * self.synapse_tau)
        return np.asarray(factor / (1 + z * self.rise) if self.rise.any() else factor)

    def of_variance(self, z: complex | Complexes) -> Complexes:
        """Return the factor for the response to the variance, which relaxes twice as fast.

        With a rise time, the variance passes the filter that is the square of the synapse's.
        """
        z = _stacked(z)
        factor = (2 + z * self.neuron_tau) / (2 + z * self.synapse_tau)
        if not self.rise.any():
            return np.asarray(factor)
        both = self.rise + self.synapse_tau
        mixed = self.rise * self.synapse_tau / np.where(both > 0, both, 1)
        return np.asarray(factor / ((1 + z * self.rise / 2) * (1 + z * mixed)))

    def lowest_growth(self, knows_decay: bool) -> float:
        """The filters are used to the right of this growth rate.

        If the search for modes `knows_decay`, it goes past the poles of the decay times.
        """
        slowest = float(self.rise.max(initial=0))
        if not knows_decay:
            slowest = max(slowest, float(self.synapse_tau.max(initial=0)))
        return -_TOWARDS_POLE / slowest if slowest else -np.inf
