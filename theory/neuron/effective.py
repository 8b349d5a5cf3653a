"""The Gaussian input, leak and filter that stand for spikes through several kinds of synapse.

docs/conductances.md explains the rule, and says how its constants were measured. It also takes
complex numbers, by which `slopes` differentiates it: so a branch must look at real parts alone.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._support.types import Array, Booleans, Floats
from lifmoments._support.warnings import ApproximationWarning, warn
from lifmoments.fastpath.neuron import LIF, rebuilt

# On its way from its mean to a spike, the potential gets its kicks 1 / (this + _SLOWNESS L tau) of
# that way below threshold. The most likely path of white noise would give 3.
_WAY, _SLOWNESS = 3.5, 0.2
# This share of the mean time constant is added to each before their harmonic mean is taken. With
# none, a trace of white noise would make the whole input white.
_SOFTENING = 0.1
# The skew's correction levels off where skewness times distance is the inverse of this.
_TAMING = 0.5
# Noise below this share of the distance from reset to threshold gets no correction, whose powers
# would underflow.
_NO_NOISE = 1e-30
# This is the imaginary step. Its square vanishes beside any sum that is not _NO_NOISE.
_STEP = 1e-150
# One array of `slopes` holds about this many numbers.
_BLOCK = 1 << 17

# A warning comes where `log_rate_correction` is beyond this.
_LARGE_CORRECTION = 0.4
# Another comes where two time constants are more than this factor apart, and both have at least
# this share of the potential's variance.
_FAR_APART, _LEAST_SHARE = 10.0, 1e-3
# `log_rate_correction` grows no further from this many stds below threshold, where rates are about
# 0.5 Hz.
_RARE = 3.0
# A threshold that is further than this many stds and so many jumps together is never reached.
_REACH_IN_STDS, _REACH_IN_JUMPS = 6.0, 4.0
# In stds, a jump is about this many times the skewness.
_JUMP_PER_SKEW = 1.5


class SynapseLike(Protocol):
    """The numbers of a `Synapse`."""

    @property
    def tau(self) -> float | Floats: ...

    @property
    def reversal(self) -> float | Floats | None: ...


class SpikesLike(Protocol):
    """The numbers of a `SpikeInput`."""

    @property
    def rate(self) -> float | Floats: ...

    @property
    def weight(self) -> float | Floats: ...

    @property
    def synapse(self) -> SynapseLike: ...


class Channels(NamedTuple):
    """The channels of a neuron's input, which lie along the first axis of each field.

    A channel is an input that has one kind of synapse, and weights of one sign.
    """

    tau: Floats
    reversal: Floats
    is_conductance: Booleans
    is_positive: Booleans

    @classmethod
    def of(
        cls,
        synapses: Sequence[SynapseLike],
        is_positive: Sequence[ArrayLike],
        shape: tuple[int, ...],
    ) -> "Channels":
        columns = (
            [kind.tau for kind in synapses],
            [0.0 if kind.reversal is None else kind.reversal for kind in synapses],
            [kind.reversal is not None for kind in synapses],
            is_positive,
        )
        return cls(*(np.array([np.broadcast_to(x, shape) for x in field]) for field in columns))


class Arrivals(NamedTuple):
    """All that the rule takes but the `Channels`. The three sums have a first axis of channels."""

    first: Array  # Σ rate weight
    second: Array  # Σ rate weight², to which Gaussian noise adds its variance
    third: Array  # Σ rate weight³
    current: Array
    leak: Array
    v_threshold: Array


def moment_sums(inputs: Sequence[SpikesLike], shape: tuple[int, ...]) -> Floats:
    """Return rate times weight to the powers 1, 2 and 3. The axes are power, input and `shape`."""
    terms = [[np.broadcast_to(x.rate * x.weight**k, shape) for x in inputs] for k in (1, 2, 3)]
    return np.reshape(terms, (3, len(inputs), *shape))


class Effective(NamedTuple):
    """The neuron and input that `activation` takes, and the rule's intermediate results."""

    mu: Array
    variance: Array
    leak: Array
    tau_synapse: Array
    driving_force: Array  # For each channel, this is a spike's jump over its weight.
    shares: Array  # Each channel adds its share / (2 leak) to the potential's variance.
    free_std: Array  # This is the std of the free potential, which has no threshold.
    distance: Array  # The free potential's mean lies this many stds below threshold.
    unsigned_skew: Array  # The free potential would have this skewness, were all jumps upwards.
    overshoot: Array  # The jumps raise the threshold by this many stds.

    def neuron(self, given: LIF) -> LIF:
        tau = self.tau_synapse if self.tau_synapse.any() else 0.0
        return rebuilt(given, leak=self.leak, tau_synapse=tau, filtering="exact")


def _positive_part(x: Array) -> Array:
    return np.where(x.real > 0, x, 0)


def _ratio(top: Array, bottom: Array) -> Array:
    """Divide where the denominator is positive, and give 0 elsewhere."""
    is_valid = bottom.real > 0
    return np.where(is_valid, top / np.where(is_valid, bottom, 1), 0)


def _one_filter(shares: Array, tau: Floats) -> Array:
    """Return the time constant that stands for all channels: a softened harmonic mean of theirs."""
    total = shares.sum(axis=0)
    added = _SOFTENING * _ratio((shares * tau).sum(axis=0), total)
    return _positive_part(_ratio(total, _ratio(shares, tau + added).sum(axis=0)) - added)


def _mean_overshoot(arrivals: Arrivals, driving_force: Array, is_upward: Booleans) -> Array:
    """Return by how much the potential overshoots the threshold, on average.

    That is a third of the upward jumps' size (Siegmund 1979), unless the current itself crosses.
    """
    first, second, third = (
        np.where(is_upward, sums * driving_force**power, 0).sum(axis=0)
        for power, sums in enumerate((arrivals.first, arrivals.second, arrivals.third), 1)
    )
    creeping = _positive_part(arrivals.current - arrivals.leak * arrivals.v_threshold)
    return np.asarray(_ratio(third, 3 * second) * _ratio(first, first + creeping))


def effective_input(arrivals: Arrivals, channels: Channels, span: float | Floats) -> Effective:
    """Apply the rule. `span` is the distance from reset to threshold."""
    tau, is_conductance = channels.tau, channels.is_conductance
    leak = arrivals.leak + np.where(is_conductance, arrivals.first, 0).sum(axis=0)
    mean_currents = arrivals.first * np.where(is_conductance, channels.reversal, 1)
    mu = arrivals.current + mean_currents.sum(axis=0)
    gap = arrivals.v_threshold - mu / leak
    kicked_at = arrivals.v_threshold - _positive_part(gap) / (_WAY + _SLOWNESS * leak * tau)
    driving_force = np.where(is_conductance, channels.reversal - kicked_at, 1)
    is_upward = channels.is_positive == (driving_force.real > 0)

    # One filter gives the free potential its variance, and nearly that of its slope.
    shares = arrivals.second * driving_force**2 / (1 + leak * tau)
    free_variance = shares.sum(axis=0) / (2 * leak)
    has_noise = free_variance.real > (_NO_NOISE * span) ** 2
    one_tau = _one_filter(np.where(has_noise, shares, 0), tau)
    variance = (1 + leak * one_tau) * shares.sum(axis=0)
    free_std = np.sqrt(np.where(has_noise, free_variance, 0))
    distance = _ratio(gap, free_std)

    # A filter raises the threshold by about `blur`, and hides jumps that are smaller than that.
    blur_squared, jump = variance * one_tau, _mean_overshoot(arrivals, driving_force, is_upward)
    blur, blur_with_jump = (
        np.sqrt(_positive_part(x)) for x in (blur_squared, blur_squared + jump**2)
    )
    overshoot = _ratio(blur_with_jump - blur, free_std)

    # The skew moves the quantile at threshold (Cornish and Fisher 1938), unless the mean is beyond.
    cumulants = (
        2 * arrivals.third * driving_force**3 / (3 * leak * (1 + 2 * leak * tau) * (2 + leak * tau))
    )
    skews = _ratio(cumulants, free_std**3)
    skew, below, above = skews.sum(axis=0), _positive_part(distance), _positive_part(-distance)
    smoothness = np.where(blur_with_jump.real > 0, _ratio(blur, blur_with_jump), 0)
    quantile = skew * (below**2 - smoothness * np.exp(-(above**2) / 2)) / 6
    quantile = quantile / np.sqrt(1 + (_TAMING * skew) ** 2 * (1 + below**2))

    corrected = mu + leak * free_std * (quantile - overshoot)
    unsigned = np.where(is_upward, skews, -skews).sum(axis=0)
    return Effective(
        corrected,
        variance,
        leak,
        one_tau,
        driving_force,
        shares,
        free_std,
        distance,
        unsigned,
        overshoot,
    )


def slopes(arrivals: Arrivals, channels: Channels, span: Floats, changes: Arrivals) -> Floats:
    """Differentiate the effective `mu`, `variance`, `leak` and `tau_synapse` along `changes`.

    Each of the four results has a row for each direction, and a column for each neuron.

    The neurons lie along one axis. In `changes`, that axis lists the directions instead. This is
    the complex step (Squire and Trapp 1998), in which nothing cancels.
    """
    size, directions = len(span), len(changes.current)
    result, step = np.empty((4, directions, size)), max(1, _BLOCK // changes.first.size)
    for start in range(0, size, step):
        part = slice(start, start + step)
        pairs = zip(arrivals, changes, strict=True)
        moved = Arrivals(*(x[..., None, part] + 1j * _STEP * dx[..., None] for x, dx in pairs))
        their_channels = Channels._make(x[:, None, part] for x in channels)
        perturbed = effective_input(moved, their_channels, span[part])
        wanted = perturbed.mu, perturbed.variance, perturbed.leak, perturbed.tau_synapse
        result[..., part] = np.imag(wanted) / _STEP
    return result


def log_rate_correction(effective: Effective, log_gain: Floats) -> Floats:
    """Estimate how much skew and overshoot would change the rate's logarithm, if none cancelled.

    `log_gain` is the slope of that logarithm by mu.
    """
    per_std = np.fmin(log_gain * effective.leak * effective.free_std, _RARE)
    shift = (
        effective.unsigned_skew * np.clip(effective.distance, 1, _RARE) ** 2 / 6
        + effective.overshoot
    )
    reach = _REACH_IN_STDS + _REACH_IN_JUMPS * _JUMP_PER_SKEW * effective.unsigned_skew
    return np.where(effective.distance < reach, per_std * shift, 0.0)


def warn_of_jumps(effective: Effective, log_gain: Floats, consequence: str) -> None:
    if (is_large := log_rate_correction(effective, log_gain) > _LARGE_CORRECTION).any():
        where = f" at {is_large.sum()} of {is_large.size} neurons" if is_large.size > 1 else ""
        warn(
            ApproximationWarning,
            f"the input{where} is too few and too large jumps to be nearly Gaussian: the skew of "
            f"the potential matters much, {consequence}",
        )


def warn_of_range(effective: Effective, channels: Channels, log_gain: Floats) -> None:
    warn_of_jumps(
        effective, log_gain, "and in spite of its correction a rate can be 10% off and more"
    )
    matters = effective.shares > _LEAST_SHARE * effective.shares.sum(axis=0)
    slowest = np.max(channels.tau, axis=0, where=matters, initial=0)
    fastest = np.min(channels.tau, axis=0, where=matters, initial=np.inf)
    # The margin allows for the rounding of the product.
    if np.any(slowest > _FAR_APART * (1 + 1e-12) * fastest):
        warn(
            ApproximationWarning,
            "the synapses' time constants are more than ten times apart, and one filter stands for "
            "them all: a rate can be 10% off and more. White noise has the time constant 0",
        )
