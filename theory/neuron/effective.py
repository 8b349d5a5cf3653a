"""The Gaussian input, leak and filter that stand for spikes through several kinds of synapse.

docs/mathematics.md explains the rule, and says how its constants were measured. It also takes
complex numbers: see `numerics/complex_step.py`.
"""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Array, Booleans
from lifmoments._theory.neuron import large_jumps
from lifmoments._theory.neuron.arrivals import Arrivals, Channels
from lifmoments._theory.neuron.free_potential import FreePotential, free_potential
from lifmoments._theory.numerics.complex_step import PLAIN_SUMS, Sums, positive_part, ratio
from lifmoments.fastpath.neuron import LIF, rebuilt

# The skew's correction levels off where skewness times distance is the inverse of this.
_TAMING = 0.5
# From this filter on, in membrane time constants, the formula for instantaneous jumps has no part.
_SLOW = 0.1
# A filter within this share of that limit is at it, but for rounding.
_ROUNDING = 1e-12


class Effective(NamedTuple):
    """The neuron and input that `activation` takes, and the rule's intermediate results."""

    mu: Array
    free: FreePotential
    distance: Array  # The free potential's mean lies this many stds below threshold.
    unsigned_skew: Array  # The free potential would have this skewness, were all jumps upwards.
    overshoot: Array  # The jumps raise the threshold by this many stds.

    def neuron(self, given: LIF) -> LIF:
        return effective_neuron(given, self.free.leak, self.free.tau_synapse)


def effective_neuron(given: LIF, leak: Array, tau_synapse: Array) -> LIF:
    tau = tau_synapse if tau_synapse.any() else 0.0
    return rebuilt(given, leak=leak, tau_synapse=tau, filtering="exact")


class _UpwardJumps(NamedTuple):
    """How the potential gets over the threshold."""

    by_jumps: Array  # the share of the crossings that a jump makes, and not the constant current
    overshoot: Array  # on average over those, a third of the jumps' size (Siegmund 1979)


def _upward_jumps(
    arrivals: Arrivals, driving_force: Array, is_upward: Booleans, total: Sums
) -> _UpwardJumps:
    first, second, third = (
        total(np.where(is_upward, sums * driving_force**power, 0))
        for power, sums in enumerate((arrivals.first, arrivals.second, arrivals.third), 1)
    )
    creeping = positive_part(arrivals.current - arrivals.leak * arrivals.v_threshold)
    return _UpwardJumps(ratio(first, first + creeping), ratio(third, 3 * second))


class _Shifts(NamedTuple):
    """By how many stds of the free potential the size of the jumps moves two things up."""

    quantile: Array  # the potential that is as rare as the threshold would be for Gaussian input
    threshold: Array


def _shifts(
    free: FreePotential, skew: Array, distance: Array, jump: Array, tau_synapse: Array
) -> _Shifts:
    """`jump` is the mean overshoot without a filter."""
    # A filter raises the threshold by about `blur`, and hides jumps that are smaller than that.
    blur_squared = free.variance * tau_synapse
    blur, blur_with_jump = (
        np.sqrt(positive_part(x)) for x in (blur_squared, blur_squared + jump**2)
    )
    # The skew moves the quantile at threshold (Cornish and Fisher 1938), unless the mean is beyond.
    below, above = positive_part(distance), positive_part(-distance)
    smoothness = ratio(blur, blur_with_jump)
    quantile = skew * (below**2 - smoothness * np.exp(-(above**2) / 2)) / 6
    quantile = quantile / np.sqrt(1 + (_TAMING * skew) ** 2 * (1 + below**2))
    return _Shifts(quantile, ratio(blur_with_jump - blur, free.std))


def _fastness(free: FreePotential) -> Array:
    """It falls smoothly from 1 without a filter to 0 at `_SLOW`."""
    left = positive_part(1 - free.leak * free.tau_synapse / _SLOW)
    return np.where(free.has_noise & (left.real > _ROUNDING), left**2 * (3 - 2 * left), 0)


def effective_input(
    arrivals: Arrivals, channels: Channels, total: Sums = PLAIN_SUMS, is_rough: bool = False
) -> Effective:
    """Apply the rule, to arrivals in which any adaptation is part of the current and the leak.

    If it `is_rough`, it does without the formula for instantaneous jumps, which costs the most.
    """
    free = free_potential(arrivals, channels, total)
    leak, tau, force = free.leak, free.tau, free.driving_force
    is_upward = channels.is_positive == (force.real > 0)
    upward = _upward_jumps(arrivals, force, is_upward, total)
    jump, distance = upward.overshoot * upward.by_jumps, ratio(free.gap, free.std)

    cubes = free.stretch**2 * arrivals.third * force**3
    skews = ratio(2 * cubes / (3 * leak * (1 + 2 * leak * tau) * (2 + leak * tau)), free.std**3)
    skew = total(skews)

    def corrected(shifts: _Shifts) -> Array:
        return np.asarray(free.mu + leak * free.std * (shifts.quantile - shifts.threshold))

    shifts, fastness = _shifts(free, skew, distance, jump, free.tau_synapse), _fastness(free)
    mu = corrected(shifts)
    if not is_rough and total.once(lambda: bool(fastness.any())):
        # Without a filter, the formula tells what these two corrections miss.
        unfiltered = corrected(_shifts(free, skew, distance, jump, np.zeros(())))
        rough = unfiltered - leak * arrivals.v_threshold
        jumps = large_jumps.Jumps.of(arrivals, free, upward.by_jumps, upward.overshoot, total)
        mu = mu + fastness * (large_jumps.equivalent_drive(jumps, rough, fastness, total) - rough)
    unsigned = np.where(is_upward, skews, -skews).sum(axis=0)
    return Effective(mu, free, distance, unsigned, shifts.threshold)
