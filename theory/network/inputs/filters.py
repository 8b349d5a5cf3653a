"""What a synapse's own time constants change, beside the one filter of a neuron's responses."""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Complexes, Floats

# Modes are sought up to this share of the way to a synapse's pole at -1 / tau.
_TOWARDS_POLE = 0.6
_NO_RISE = np.zeros(())


def _stacked(z: complex | Complexes) -> Complexes:
    return np.asarray(z)[..., None, None] if np.ndim(z) else np.asarray(z)


def times_of_mean(tau: Floats, rise: Floats) -> Floats:
    """Return the time constants of the three exponential filters in a row that a mean passes.

    A time constant of 0 is no filter.
    """
    return np.array(np.broadcast_arrays(tau, rise, 0.0))


def times_of_variance(tau: Floats, rise: Floats) -> Floats:
    """Return the same for a variance. It passes the filter that is the square of the synapse's."""
    both = rise + tau
    return np.array(
        np.broadcast_arrays(tau / 2, rise / 2, rise * tau / np.where(both > 0, both, 1))
    )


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
        _, of_rise, of_both = times_of_variance(self.synapse_tau, self.rise)
        return np.asarray(factor / ((1 + z * of_rise) * (1 + z * of_both)))

    def lowest_growth(self, knows_decay: bool) -> float:
        """The filters are used to the right of this growth rate.

        If the search for modes `knows_decay`, it goes past the poles of the decay times.
        """
        slowest = float(self.rise.max(initial=0))
        if not knows_decay:
            slowest = max(slowest, float(self.synapse_tau.max(initial=0)))
        return -_TOWARDS_POLE / slowest if slowest else -np.inf
