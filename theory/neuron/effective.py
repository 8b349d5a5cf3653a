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
# The imaginary step. Its square vanishes beside any sum that is not _NO_NOISE.
_STEP = 1e-150
# Numbers in one array of `slopes`.
_BLOCK = 1 << 17

# A warning comes where `doubt` is beyond this; time constants are this far apart; and both of them
# have at least this share of the potential's variance.
_LARGE_DOUBT, _FAR_APART, _LEAST_SHARE = 0.4, 10.0, 1e-3
# The doubt grows no further from this many stds below threshold, where rates are about 0.5 Hz.
_RARE = 3.0
# A threshold that is further than this many stds and so many jumps together is never reached.
_REACH_IN_STDS, _REACH_IN_JUMPS = 6.0, 4.0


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
    """Along the first axis: inputs that have one kind of synapse, and weights of one sign."""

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
    """All that the rule takes but the `Channels`. The sums have their first axis."""

    first: Array  # Σ rate weight
    second: Array  # Σ rate weight², to which Gaussian noise adds its variance
    third: Array  # Σ rate weight³
    current: Array
    leak: Array
    v_threshold: Array


def moment_sums(inputs: Sequence[SpikesLike], shape: tuple[int, ...]) -> Floats:
    """By power of the weight, and then by input."""
    terms = [[np.broadcast_to(x.rate * x.weight**k, shape) for x in inputs] for k in (1, 2, 3)]
    return np.reshape(terms, (3, len(inputs), *shape))


class Effective(NamedTuple):
    """The neuron and input that `activation` takes, and what else was found on the way."""

    mu: Array
    variance: Array
    leak: Array
    tau_synapse: Array
    force: Array  # by channel: a spike's jump over its weight
    shares: Array  # by channel: 2 leak times what it adds to the potential's variance
    spread: Array  # the free potential's std
    distance: Array  # from its mean to threshold, in such stds
    unsigned_skew: Array  # its skewness, were all jumps upwards
    overshoot: Array  # by how much the jumps raise the threshold, in stds

    def neuron(self, given: LIF) -> LIF:
        tau = self.tau_synapse if self.tau_synapse.any() else 0.0
        return rebuilt(given, leak=self.leak, tau_synapse=tau, filtering="exact")


def _positive_part(x: Array) -> Array:
    return np.where(x.real > 0, x, 0)


def _ratio(top: Array, bottom: Array) -> Array:
    """0 where there is nothing to divide by."""
    is_valid = bottom.real > 0
    return np.where(is_valid, top / np.where(is_valid, bottom, 1), 0)


def _one_filter(shares: Array, tau: Floats) -> Array:
    total = shares.sum(axis=0)
    added = _SOFTENING * _ratio((shares * tau).sum(axis=0), total)
    return _positive_part(_ratio(total, _ratio(shares, tau + added).sum(axis=0)) - added)


def _mean_overshoot(at: Arrivals, force: Array, is_upward: Booleans) -> Array:
    """A third of the upward jumps' size (Siegmund 1979), unless the current itself crosses."""
    first, second, third = (
        np.where(is_upward, sums * force**power, 0).sum(axis=0)
        for power, sums in enumerate((at.first, at.second, at.third), 1)
    )
    creeping = _positive_part(at.current - at.leak * at.v_threshold)
    return np.asarray(_ratio(third, 3 * second) * _ratio(first, first + creeping))


def effective_input(at: Arrivals, channels: Channels, span: float | Floats) -> Effective:
    """`span` is the distance from reset to threshold."""
    tau, is_conductance = channels.tau, channels.is_conductance
    leak = at.leak + np.where(is_conductance, at.first, 0).sum(axis=0)
    mu = at.current + (at.first * np.where(is_conductance, channels.reversal, 1)).sum(axis=0)
    gap = at.v_threshold - mu / leak
    kicked_at = at.v_threshold - _positive_part(gap) / (_WAY + _SLOWNESS * leak * tau)
    force = np.where(is_conductance, channels.reversal - kicked_at, 1)
    is_upward = channels.is_positive == (force.real > 0)

    # One filter gives the free potential its variance, and nearly that of its slope.
    shares = at.second * force**2 / (1 + leak * tau)
    free_variance = shares.sum(axis=0) / (2 * leak)
    has_noise = free_variance.real > (_NO_NOISE * span) ** 2
    one_tau = _one_filter(np.where(has_noise, shares, 0), tau)
    variance = (1 + leak * one_tau) * shares.sum(axis=0)
    spread = np.sqrt(np.where(has_noise, free_variance, 0))
    distance = _ratio(gap, spread)

    # A filter raises the threshold by about `blur`, and hides jumps that are smaller than that.
    blur_squared, jump = variance * one_tau, _mean_overshoot(at, force, is_upward)
    blur, both = (np.sqrt(_positive_part(x)) for x in (blur_squared, blur_squared + jump**2))
    overshoot = _ratio(both - blur, spread)

    # The skew moves the quantile at threshold (Cornish and Fisher 1938), unless the mean is beyond.
    cumulants = 2 * at.third * force**3 / (3 * leak * (1 + 2 * leak * tau) * (2 + leak * tau))
    skews = _ratio(cumulants, spread**3)
    skew, below, above = skews.sum(axis=0), _positive_part(distance), _positive_part(-distance)
    smoothness = np.where(both.real > 0, _ratio(blur, both), 0)
    quantile = skew * (below**2 - smoothness * np.exp(-(above**2) / 2)) / 6
    quantile = quantile / np.sqrt(1 + (_TAMING * skew) ** 2 * (1 + below**2))

    corrected = mu + leak * spread * (quantile - overshoot)
    unsigned = np.where(is_upward, skews, -skews).sum(axis=0)
    return Effective(
        corrected, variance, leak, one_tau, force, shares, spread, distance, unsigned, overshoot
    )


def slopes(at: Arrivals, channels: Channels, span: Floats, changes: Arrivals) -> Floats:
    """Of `mu`, `variance`, `leak` and `tau_synapse`: by direction, and then by neuron.

    The neurons lie along one axis. In `changes`, that axis lists the directions instead. This is
    the complex step (Squire and Trapp 1998), in which nothing cancels.
    """
    size, directions = len(span), len(changes.current)
    found, step = np.empty((4, directions, size)), max(1, _BLOCK // changes.first.size)
    for start in range(0, size, step):
        part = slice(start, start + step)
        pairs = zip(at, changes, strict=True)
        moved = Arrivals(*(x[..., None, part] + 1j * _STEP * dx[..., None] for x, dx in pairs))
        some = Channels._make(x[:, None, part] for x in channels)
        there = effective_input(moved, some, span[part])
        wanted = there.mu, there.variance, there.leak, there.tau_synapse
        found[..., part] = np.imag(wanted) / _STEP
    return found


def doubt(found: Effective, log_gain: Floats) -> Floats:
    """By how much skew and overshoot would change the rate's logarithm, if none of them cancelled.

    `log_gain` is the slope of that logarithm by mu.
    """
    per_std = np.fmin(log_gain * found.leak * found.spread, _RARE)
    shift = found.unsigned_skew * np.clip(found.distance, 1, _RARE) ** 2 / 6 + found.overshoot
    # A jump is about 1.5 times the skewness, in stds.
    reach = _REACH_IN_STDS + _REACH_IN_JUMPS * 1.5 * found.unsigned_skew
    return np.where(found.distance < reach, per_std * shift, 0.0)


def warn_of_jumps(found: Effective, log_gain: Floats, consequence: str) -> None:
    if (is_large := doubt(found, log_gain) > _LARGE_DOUBT).any():
        where = f" at {is_large.sum()} of {is_large.size} neurons" if is_large.size > 1 else ""
        warn(
            ApproximationWarning,
            f"the input{where} is too few and too large jumps to be nearly Gaussian: the skew of "
            f"the potential matters much, {consequence}",
        )


def warn_of_range(found: Effective, channels: Channels, log_gain: Floats) -> None:
    warn_of_jumps(found, log_gain, "and in spite of its correction a rate can be 10% off and more")
    counts = found.shares > _LEAST_SHARE * found.shares.sum(axis=0)
    slowest = np.max(channels.tau, axis=0, where=counts, initial=0)
    fastest = np.min(channels.tau, axis=0, where=counts, initial=np.inf)
    if np.any(slowest > _FAR_APART * (1 + 1e-12) * fastest):  # the product is rounded
        warn(
            ApproximationWarning,
            "the synapses' time constants are more than ten times apart, and one filter stands for "
            "them all: a rate can be 10% off and more. White noise has the time constant 0",
        )
