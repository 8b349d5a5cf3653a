"""Warn where an input is beyond what the effective neuron was found to describe.

docs/mathematics.md says how each limit was measured.
"""

import numpy as np

from lifmoments._support.types import Booleans, Floats
from lifmoments._support.warnings import ApproximationWarning, warn
from lifmoments._theory.neuron.adaptation import kicks
from lifmoments._theory.neuron.arrivals import Arrivals, Channels
from lifmoments._theory.neuron.dead_time import reach
from lifmoments._theory.neuron.effective import Effective
from lifmoments._theory.neuron.free_potential import FreePotential
from lifmoments._theory.numerics.complex_step import ratio

# A warning comes where `log_rate_correction` is beyond this.
_LARGE_CORRECTION = 0.4
# Without a filter, the formula for instantaneous jumps holds up to this correction. Its lead fades
# with this filter, in membrane time constants.
_WITH_FORMULA, _FADING = 1.1, 0.002
# Behind a filter, the limit is only this where the unsigned skewness is above the second number. It
# is so too where the filter is below _BRIEF membrane time constants and all jumps go downwards, so
# that the mean overshoot is below _NO_OVERSHOOT stds.
_BEHIND_FILTER, _LARGE_SKEW, _BRIEF, _NO_OVERSHOOT = 0.13, 0.55, 0.1, 1e-3
# Large conductances make the leak itself fluctuate, which the rule leaves out. So the limit is only
# this where a spike's conductance takes the potential more than the second share of the way to its
# reversal, or where the leak's CV within a membrane time constant is above the third number.
_WITH_CONDUCTANCES, _LARGE_KICK, _UNSTEADY_LEAK = 0.12, 0.1, 0.15
# The rule for adaptation needs a neuron without bursts, whose `reach` is below this share of the
# distance from reset to threshold. With a rise time, a spike's kick must be below so many stds.
_BURSTING, _DEEPEST_KICK = 0.7, 4.0
# A warning comes where two time constants are more than this factor apart, and both have at least
# this share of the potential's variance.
_FAR_APART, _LEAST_SHARE = 10.0, 1e-3
# `log_rate_correction` grows no further from this many stds below threshold, where rates are about
# 0.5 Hz.
_RARE = 3.0
# A threshold that is further than this many stds and so many jumps together is never reached.
_REACH_IN_STDS, _REACH_IN_JUMPS = 6.0, 4.0
# In stds, a jump is about this many times the skewness.
_JUMP_PER_SKEW = 1.5


def log_rate_correction(effective: Effective, log_gain: Floats) -> Floats:
    """Estimate how much skew and overshoot would change the rate's logarithm, if none cancelled.

    `log_gain` is the slope of that logarithm with respect to mu.
    """
    per_std = np.fmin(log_gain * effective.free.leak * effective.free.std, _RARE)
    shift = (
        effective.unsigned_skew * np.clip(effective.distance, 1, _RARE) ** 2 / 6
        + effective.overshoot
    )
    limit = _REACH_IN_STDS + _REACH_IN_JUMPS * _JUMP_PER_SKEW * effective.unsigned_skew
    return np.where(effective.distance < limit, per_std * shift, 0.0)


def has_large_jumps(effective: Effective, log_gain: Floats) -> Booleans:
    """Where the corrections for skew and overshoot are too large to be relied on."""
    return log_rate_correction(effective, log_gain) > _LARGE_CORRECTION


def warn_of_jumps(is_large: Booleans, consequence: str, nodes: int = 1) -> None:
    """So many neighbouring `nodes` stand for one of the user's neurons."""
    if is_large.any():
        is_large = np.asarray(is_large.reshape(-1, nodes).any(axis=1))
        where = f" at {is_large.sum()} of {is_large.size} neurons" if is_large.size > 1 else ""
        warn(
            ApproximationWarning,
            f"the input{where} is too few and too large jumps to be nearly Gaussian: the skew of "
            f"the potential matters much, {consequence}",
        )


def _has_large_conductances(
    free: FreePotential, arrivals: Arrivals, channels: Channels
) -> Booleans:
    squares = np.where(channels.is_conductance, free.stretch * arrivals.second, 0)
    per_leak = 1 + free.leak * free.tau
    kicks = ratio(squares, arrivals.first) / per_leak
    squared_cv = (squares / per_leak).sum(axis=0) / (2 * free.leak)
    matters = free.shares > _LEAST_SHARE * free.shares.sum(axis=0)
    has_large_kicks = np.any(matters & (kicks > _LARGE_KICK), axis=0)
    return np.asarray(has_large_kicks | (squared_cv > _UNSTEADY_LEAK**2))


def warn_of_adaptation(
    free: FreePotential, arrivals: Arrivals, channels: Channels, log_gain: Floats
) -> None:
    is_bursting = reach(free) > _BURSTING * arrivals.span
    is_deep = (channels.rise > 0) & (kicks(free, channels) > _DEEPEST_KICK)
    if np.any((channels.own_weight != 0) & (is_bursting | is_deep) & (log_gain > 0)):
        warn(
            ApproximationWarning,
            "a neuron adapts while its noise is as large as the distance from reset to threshold, "
            "or by a strong adaptation with a rise time: its rate can be 10% off and more",
        )


def warn_of_range(
    effective: Effective, arrivals: Arrivals, channels: Channels, log_gain: Floats, nodes: int = 1
) -> None:
    free, correction = effective.free, log_rate_correction(effective, log_gain)
    lead = (_WITH_FORMULA - _LARGE_CORRECTION) * np.exp(-free.leak * free.tau_synapse / _FADING)
    is_large = correction > _LARGE_CORRECTION + lead
    filter_time = free.leak * free.tau_synapse
    is_downward = (filter_time < _BRIEF) & (effective.overshoot < _NO_OVERSHOOT)
    is_skewed = is_downward | (effective.unsigned_skew > _LARGE_SKEW)
    is_large |= is_skewed & (filter_time > _FADING) & (correction > _BEHIND_FILTER)
    warn_of_jumps(is_large, "and in spite of its correction a rate can be 10% off and more", nodes)
    warn_of_adaptation(free, arrivals, channels, log_gain)
    is_unsteady = _has_large_conductances(free, arrivals, channels)
    if np.any(is_unsteady & (correction > _WITH_CONDUCTANCES) & ~is_large):
        warn(
            ApproximationWarning,
            "the conductances are too few and too large for a steady leak, and a rate can be 10% "
            "off and more. A weight is the integral of the conductance over time, divided by the "
            "capacitance, as in nS ms / pF",
        )
    shares, tau = effective.free.shares, channels.tau + channels.rise
    matters = shares > _LEAST_SHARE * shares.sum(axis=0)
    slowest = np.max(tau, axis=0, where=matters, initial=0)
    fastest = np.min(tau, axis=0, where=matters, initial=np.inf)
    # The margin allows for the rounding of the product.
    if np.any(slowest > _FAR_APART * (1 + 1e-12) * fastest):
        warn(
            ApproximationWarning,
            "the synapses' time constants are more than ten times apart, and one filter stands for "
            "them all: a rate can be 10% off and more. White noise has the time constant 0",
        )
