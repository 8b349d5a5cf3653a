"""The constant current and leak that have the same effect on the rate as a neuron's adaptation.

Adaptation is strongest just after a spike, when the neuron would not fire anyway. So only a share
of its mean counts. That share is what the adaptation has done to the potential by the next spike,
over what a constant of the same mean would have done. It is an average over the intervals of
`dead_time.py`.

docs/mathematics.md has the formulas, and says how the constants were measured. Like all parts of
the rule, this takes complex numbers: see `numerics/complex_step.py`.
"""

from collections.abc import Callable

import numpy as np

from lifmoments._support.types import Array, Floats
from lifmoments._support.warnings import silenced
from lifmoments._theory.neuron.arrivals import Arrivals, Channels
from lifmoments._theory.neuron.dead_time import Intervals, recovery_time
from lifmoments._theory.neuron.free_potential import (
    FreePotential,
    free_potential,
    mean_input,
)
from lifmoments._theory.numerics.complex_step import Sums, exprel, log1p, positive_part, ratio
from lifmoments._theory.numerics.roots import roots_between

# An adaptation lengthens the dead time by _SLOW (tau + 1 / L) ln(1 + _DEEP kick), where the kick is
# what one spike does to the potential, in stds. It counts 1 + _OVERLAP rate tau times less, as the
# kicks of many spikes are smooth.
_SLOW, _DEEP, _OVERLAP = 0.9, 0.45, 2.2
# The CV falls by the gain of the adaptation, as far as that decays within this share of an
# interval.
_OF_INTERVAL = 0.6
# A rise time stays this share away from the decay time, as their difference is divided by. That
# changes the result by about its square.
_APART = 1e-2
# Adaptation can only lower a rate. This factor leaves room for the errors of the table of rates.
_ROOM = 1.01


def _felt_share(intervals: Intervals, leak: Array, tau: Array) -> Array:
    """The share of the mean that counts, for an adaptation that decays with this time constant.

    With the Laplace transform f of the passage time, the adaptation at the start of a passage is in
    proportion to exp(-t_ref / tau) / (1 - exp(-t_ref / tau) f(1 / tau)). By the next spike, it has
    moved the potential by (f(1 / tau) - f(L)) / (L - 1 / tau) times as much. A constant has moved
    it by (1 - f(L)) / L. No step divides by the rate or by L - 1 / tau.
    """
    nu, dead, waiting = intervals.passage_rate, intervals.dead_time, intervals.waiting
    is_slow = (leak * tau).real > 1
    slower, faster = np.where(is_slow, 1 / tau, leak), np.where(is_slow, leak, 1 / tau)
    # This is the divided difference of f, over the passage rate.
    moved = waiting + (nu + slower * waiting) * dead * exprel((slower - faster) * dead)
    moved = moved * np.exp(-slower * dead) / ((nu + slower * waiting) * (nu + faster * waiting))
    at_start = np.exp(-intervals.t_refractory / tau) / (tau * (1 - intervals.transform(1 / tau)))
    per_rate = 1 / (1 - intervals.rate * intervals.t_refractory)
    return np.asarray(per_rate * at_start * moved * leak / (1 - intervals.passage_transform(leak)))


def _for_rise(unadapted: Intervals, leak: Array, tau: Floats, rise: Floats) -> Array:
    """The share of an adaptation with a rise time, over that of an exponential one as long.

    The first is the difference of two exponentials. The dead time that the adaptation itself causes
    stands for its saturation, which depends on its height alone, and so has no part here.
    """
    middle, half = (tau + rise) / 2, np.abs(tau - rise) / 2
    half = np.maximum(half, _APART * middle / 2)
    slow, fast = middle + half, middle - half
    of_fast = fast * _felt_share(unadapted, leak, np.where(fast > 0, fast, 1))
    share = (slow * _felt_share(unadapted, leak, slow) - of_fast) / (slow - fast)
    return ratio(share, _felt_share(unadapted, leak, tau + rise))


def kicks(free: FreePotential, channels: Channels) -> Array:
    """By channel, about how far one of the neuron's own spikes lowers its potential, in stds."""
    charges = positive_part(-channels.own_weight * free.driving_force)
    return np.asarray(charges / (1 + free.leak * (channels.tau + channels.rise)) / free.least_std)


def _felt_shares(arrivals: Arrivals, channels: Channels, total: Sums) -> Array:
    """For each channel of adaptation. Those of the other channels mean nothing."""
    free, is_own = free_potential(arrivals, channels, total), channels.own_weight != 0
    leak, tau = free.leak, np.where(is_own, channels.tau, 1)
    length, recovery = tau + channels.rise, recovery_time(arrivals, free)
    rate = np.where(is_own, arrivals.first, 0) / np.where(is_own, channels.own_weight, 1)
    depth = _DEEP * kicks(free, channels) / (1 + _OVERLAP * rate * length)
    longer = _SLOW * total((length + 1 / leak) * log1p(depth))
    shares = _felt_share(Intervals.at(rate, arrivals.t_refractory, recovery + longer), leak, length)
    if not np.any(is_own & (channels.rise > 0)):
        return shares
    unadapted = Intervals.at(rate, arrivals.t_refractory, recovery)
    return np.asarray(shares * _for_rise(unadapted, leak, tau, channels.rise))


def with_adaptation(arrivals: Arrivals, channels: Channels, total: Sums) -> Arrivals:
    """Move what the channels of adaptation do into the constant current and the leak."""
    is_own = channels.own_weight != 0
    if not is_own.any():
        return arrivals
    shares = _felt_shares(arrivals, channels, total)
    felt = arrivals._replace(first=np.where(is_own, shares * arrivals.first, 0))
    leak, current = mean_input(felt, channels, total)
    return arrivals._replace(first=np.where(is_own, 0, arrivals.first), leak=leak, current=current)


def with_own_rate(arrivals: Arrivals, channels: Channels, rate: Floats) -> Arrivals:
    """The arrivals while the neuron itself fires at this rate."""
    own = channels.own_weight
    return arrivals._replace(first=np.where(own != 0, own * rate, arrivals.first))


def steady_rate(rate_for: Callable[[Floats], Floats], channels: Channels) -> Floats:
    """The rate that reproduces itself. `rate_for` gives the rate after adapting to a rate."""
    silent = np.zeros(channels.tau.shape[1:])
    if not channels.own_weight.any():
        return rate_for(silent)
    with silenced():
        highest = _ROOM * rate_for(silent)
        return roots_between(lambda rate: rate - rate_for(rate), silent, highest)


def cv_divisor(gain: Floats, rate: Floats, tau: Floats) -> Floats:
    """What one adaptation adds to the number by which the effective neuron's CV is divided.

    `gain` is the fall of the rate that comes back through the adaptation, over a rise of that rate.
    An adaptation that decays within an interval steepens the approach to the threshold.
    """
    with np.errstate(divide="ignore"):
        return np.asarray(-gain * np.expm1(-_OF_INTERVAL / (rate * tau)))
