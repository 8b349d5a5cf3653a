"""The mean and the variance that a neuron's input would give its potential without a threshold.

Like all parts of the rule, this takes complex numbers: see `numerics/complex_step.py`.
"""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Array, Booleans
from lifmoments._theory.neuron.arrivals import Arrivals, Channels
from lifmoments._theory.numerics.complex_step import Sums, positive_part, ratio

# On its way from its mean to a spike, the potential gets its kicks 1 / (this + _SLOWNESS L tau) of
# that way below threshold. The most likely path of white noise would give 3.
_WAY, _SLOWNESS = 3.5, 0.2
# This share of the mean time constant is added to each before their harmonic mean is taken. With
# none, a trace of white noise would make the whole input white.
_SOFTENING = 0.1
# Noise below this share of the distance from reset to threshold counts as none. The powers of it
# that the corrections need would underflow.
_NO_NOISE = 1e-30


class FreePotential(NamedTuple):
    """The fields from `driving_force` on are by channel."""

    leak: Array  # the neuron's own, and that of the mean conductances
    mu: Array
    gap: Array  # The mean potential lies this far below threshold.
    has_noise: Booleans
    std: Array
    least_std: Array  # the same, but never 0
    tau_synapse: Array  # One exponential filter with this time constant stands for all channels.
    variance: Array  # White noise of this variance gives the potential its std, behind that filter.
    driving_force: Array  # a spike's jump over its weight
    shares: Array  # Each channel adds its share / (2 leak) to the potential's variance.
    # A synapse with a rise time acts as an exponential one with the time constant `tau`, whose
    # spikes are `stretch` times as large and as rare.
    tau: Array
    stretch: Array


def mean_input(arrivals: Arrivals, channels: Channels, total: Sums) -> tuple[Array, Array]:
    """Return the leak and mu, with the mean conductances in them (Richardson 2004)."""
    if not channels.is_conductance.any():
        return arrivals.leak, arrivals.current + total(arrivals.first)
    conductances = np.where(channels.is_conductance, arrivals.first, 0)
    currents = arrivals.first * np.where(channels.is_conductance, channels.reversal, 1)
    return arrivals.leak + total(conductances), arrivals.current + total(currents)


def _one_filter(shares: Array, all_shares: Array, tau: Array, total: Sums) -> Array:
    """Return the time constant that stands for all channels: a softened harmonic mean of theirs."""
    added = _SOFTENING * ratio(total(shares * tau), all_shares)
    return positive_part(ratio(all_shares, total(ratio(shares, tau + added))) - added)


def free_potential(arrivals: Arrivals, channels: Channels, total: Sums) -> FreePotential:
    leak, mu = mean_input(arrivals, channels, total)
    gap = arrivals.v_threshold - mu / leak

    # This stretch keeps the potential's mean, its variance and the variance of its slope.
    stretch, tau = np.ones(()), channels.tau
    if channels.rise.any():
        both = channels.rise + channels.tau
        stretch = 1 + leak * ratio(channels.rise * channels.tau, both)
        tau = stretch * both

    kicked_at = arrivals.v_threshold - positive_part(gap) / (_WAY + _SLOWNESS * leak * tau)
    driving_force = np.where(channels.is_conductance, channels.reversal - kicked_at, 1)
    shares = stretch * arrivals.second * driving_force**2 / (1 + leak * tau)
    all_shares = total(shares)
    free_variance = all_shares / (2 * leak)
    has_noise = free_variance.real > (_NO_NOISE * arrivals.span.real) ** 2

    # One filter gives the free potential its variance, and nearly that of its slope.
    one_tau = _one_filter(
        np.where(has_noise, shares, 0), np.where(has_noise, all_shares, 0), tau, total
    )
    std = np.sqrt(np.where(has_noise, free_variance, 0))
    return FreePotential(
        leak=leak,
        mu=mu,
        gap=gap,
        has_noise=has_noise,
        std=std,
        least_std=np.where(has_noise, std, _NO_NOISE * arrivals.span),
        tau_synapse=one_tau,
        variance=(1 + leak * one_tau) * all_shares,
        driving_force=driving_force,
        shares=shares,
        tau=tau,
        stretch=stretch,
    )
