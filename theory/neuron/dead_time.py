"""A simple model of the intervals between spikes, in closed form, for use within the rule.

An interval is the refractory period, a dead time in which the potential comes up from the reset,
and an exponential wait. Like all parts of the rule, this takes complex numbers: see
`numerics/complex_step.py`.
"""

from typing import NamedTuple, Self

import numpy as np

from lifmoments._support.types import Array
from lifmoments._theory.neuron.arrivals import Arrivals
from lifmoments._theory.neuron.free_potential import FreePotential
from lifmoments._theory.numerics.complex_step import log1p, positive_part, ratio

# The dead time lasts until the potential has come from the reset to within _NEAR stds of its mean.
# Behind a filter tau, that is 1 + _BURSTS L tau times as many. docs/mathematics.md says how these
# and the next constant were fitted.
_NEAR, _BURSTS = 0.7, 2.0
# The dead time cannot outlast the mean interval. Their inverses add in the norm of this power.
_NORM = 1.4
# A rate at which the neuron would be refractory for more than this share of the time counts as
# that.
_BUSIEST = 1 - 1e-9


def reach(free: FreePotential) -> Array:
    """The distance from its mean within which the potential has recovered from the reset."""
    return np.asarray(_NEAR * free.least_std * (1 + _BURSTS * free.leak * free.tau_synapse))


def recovery_time(arrivals: Arrivals, free: FreePotential) -> Array:
    """The dead time of a neuron that fires rarely."""
    return np.asarray(log1p(arrivals.span / reach(free)) / free.leak)


class Intervals(NamedTuple):
    """A passage is an interval without its refractory period."""

    t_refractory: Array
    rate: Array
    passage_rate: Array  # 1 / (dead time + mean wait)
    dead_time: Array

    @classmethod
    def at(cls, rate: Array, t_refractory: Array, recovery: Array) -> Self:
        is_possible = (rate * t_refractory).real < _BUSIEST
        rate = np.where(is_possible, rate, ratio(_BUSIEST, t_refractory))
        passage_rate = rate / (1 - rate * t_refractory)
        shortening = (1 + positive_part(passage_rate * recovery) ** _NORM) ** (1 / _NORM)
        return cls(t_refractory, rate, passage_rate, recovery / shortening)

    @property
    def waiting(self) -> Array:
        """The wait's share of the mean passage."""
        return np.asarray(1 - self.passage_rate * self.dead_time)

    def passage_transform(self, z: Array) -> Array:
        """The mean of exp(-z passage)."""
        nu = self.passage_rate
        return np.asarray(nu * np.exp(-z * self.dead_time) / (nu + z * self.waiting))

    def transform(self, z: Array) -> Array:
        """The mean of exp(-z interval)."""
        return np.asarray(np.exp(-z * self.t_refractory) * self.passage_transform(z))
