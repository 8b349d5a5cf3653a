"""The input of one neuron of a population whose neurons get different inputs.

Each channel's sums differ from neuron to neuron, and are taken to be Gaussian (Amit and Brunel
1997; Roxin et al. 2011). What matters is their total effect on the rate, which is counted as a
current. A neuron is known by its *position*: how many stds that current lies above the mean. It
gets the sums that the population's neurons have on average at this position.

Like all parts of the rule, this takes complex numbers: see `numerics/complex_step.py`.
"""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Array
from lifmoments._theory.neuron.arrivals import Arrivals, Channels
from lifmoments._theory.neuron.dead_time import Intervals, recovery_time
from lifmoments._theory.neuron.free_potential import FreePotential, free_potential
from lifmoments._theory.numerics.complex_step import Sums, positive_part, ratio

# The power of the sources' spikes is taken at this many times the leak. At the leak itself it would
# give the potential's variance, but a threshold also feels faster fluctuations. Simulated
# networks agreed about equally well from 1.5 to 2.5.
_FREQUENCY = 2.0
# The correction for regular sources is half there when the mean potentials have this spread, in
# stds of one neuron's potential. Thus a network without a spread keeps its Poisson spikes.
_ONSET = 0.1


class Spread(NamedTuple):
    """How the input differs across a population. The first four fields are by channel."""

    first_variance: Array  # the variance of the first sum
    second_variance: Array
    covariance: Array  # that of the first sum with the second
    busy: Array  # Σ rate² weight², which tells the rate of the neurons that send the noise
    current_variance: Array
    position: Array


def _factor(change: Array) -> Array:
    """1 + change, but from a half on it bends away smoothly, and so stays positive."""
    factor = 1 + change
    if (is_large := change.real < -1 / 2).any():
        factor[is_large] = -1 / (4 * change[is_large])
    return factor


def power_over_poisson(transform: Array, rate: Array, z: Array) -> Array:
    """The variance that a renewal process gives a filter which decays at the rate z, over that of
    a Poisson process. `transform` is the mean of exp(-z interval)."""
    return np.asarray(1 + 2 * transform / (1 - transform) - 2 * rate / z)


def _regularity(arrivals: Arrivals, spread: Spread, free: FreePotential, variance: Array) -> Array:
    """The factor by which each channel's noise is weaker than that of Poisson spikes.

    With a spread, most spikes come from the neurons that fire fast, and so regularly. Those are
    taken to have the target's own dead time, as the rule knows no other.
    """
    rate, z = ratio(spread.busy, arrivals.second), _FREQUENCY * free.leak
    sources = Intervals.at(rate, arrivals.t_refractory, recovery_time(arrivals, free))
    onset = ratio(variance, variance + (_ONSET * free.leak * free.std) ** 2)
    return np.asarray(1 + onset * (power_over_poisson(sources.transform(z), sources.rate, z) - 1))


def _currents_per_sum(
    arrivals: Arrivals, channels: Channels, free: FreePotential
) -> tuple[Array, Array]:
    """The currents that move the rate about as a unit of each channel's first and second sum do.

    Far below threshold, the rate depends on gap / std. Above it, the noise matters less and less.
    """
    per_first = np.where(channels.is_conductance, channels.reversal - arrivals.v_threshold, 1)
    per_variance = ratio(free.gap + np.sqrt(free.gap**2 + 2 * free.std**2), 4 * free.std**2)
    return per_first, free.leak * per_variance * ratio(free.shares, 2 * free.leak * arrivals.second)


def at_position(arrivals: Arrivals, spread: Spread, channels: Channels, total: Sums) -> Arrivals:
    """From the population's mean arrivals to those of the neuron at `spread.position`."""
    free = free_potential(arrivals, channels, total)
    per_first, per_second = _currents_per_sum(arrivals, channels, free)
    # These are the covariances of the two sums with that current, and then its variance.
    of_first = per_first * spread.first_variance + per_second * spread.covariance
    of_second = per_first * spread.covariance + per_second * spread.second_variance
    variance = total(per_first * of_first + per_second * of_second) + spread.current_variance

    # The position comes in last, as all before it is the same for a whole population.
    per_covariance, position = ratio(1.0, np.sqrt(positive_part(variance))), spread.position
    first = arrivals.first + per_covariance * of_first * position
    if channels.is_conductance.any():
        factor = _factor(ratio(per_covariance * of_first, arrivals.first) * position)
        first = np.where(channels.is_conductance, arrivals.first * factor, first)
    noise_factor = _factor(ratio(per_covariance * of_second, arrivals.second) * position)
    regularity = _regularity(arrivals, spread, free, variance)
    return arrivals._replace(
        first=first,
        second=regularity * arrivals.second * noise_factor,
        # The third cumulant of a regular train's counts falls as the square of the second.
        third=regularity**2 * arrivals.third * noise_factor,
        current=arrivals.current + per_covariance * spread.current_variance * position,
    )
