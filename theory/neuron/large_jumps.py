"""The rate for instantaneous jumps of any size, as the mu at which white noise gives that rate.

With the leak L and the generating function Z of the free potential, the mean time from reset to
threshold is (Richardson and Swarbrick 2010; Olmi et al. 2017)

    T = (1 / L) ∫ (O(s) exp(s V_th) - exp(s V_reset)) / (s Z(s)) ds,    from 0 to infinity

O(s) is the mean of exp(s x) over the overshoot x. With only downward jumps it is 1, and T is exact.

Each channel counts as jumps of one size J, which give it its second and its third moment. With the
power P = rate J², it adds P s² φ(s J) / L to ln Z. White noise is a channel with J = 0.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Array, Floats
from lifmoments._theory.neuron import derivatives
from lifmoments._theory.neuron.arrivals import Arrivals
from lifmoments._theory.neuron.free_potential import FreePotential
from lifmoments._theory.numerics import exponentials
from lifmoments._theory.numerics.complex_step import Sums, positive_part, ratio
from lifmoments.fastpath.neuron import LIF, rebuilt

# The integral ends where its integrand has fallen by exp(-this), and has this many nodes.
_FALL, _NODES = 28.0, 48
# That end is sought between these two, in units of 1 / (the potential's scale), by so many
# bisections of its logarithm. An integral that has not ended by then belongs to a silent neuron.
_EARLIEST_END, _LATEST_END, _BISECTIONS = 0.1, 1e6, 7
# The potential's density at threshold acts on small jumps as if it came from at most this many of
# their size. Without that limit, many tiny jumps would count as a current that creeps over.
_MOST_SIZES = 0.5
# Far above its mean, the potential's density falls so steeply that the offset shrinks. It is
# divided by 1 + _STEEPNESS (offset / std) (gap / std)². This was fitted to 90 neurons in exact
# simulations.
_STEEPNESS = 15.0
# Newton's method for mu gets so many steps. It ends with one that is below this share of the scale.
_NEWTON_STEPS, _CONVERGED = 80, 1e-9
# One array of the quadrature holds about this many numbers, and so stays in the cache.
_BLOCK = 1 << 15


class Jumps(NamedTuple):
    """All that T depends on. The first four fields are by channel.

    O(s) = 1 + Σ sloped (e₂(s J) - 1 / 2) + flat (e₁(s J) - 1), with the eₖ of `exponentials`.
    """

    power: Array
    size: Array
    sloped: Array
    flat: Array
    gap: Array  # from the free potential's mean up to the threshold
    span: Array  # from reset to threshold
    leak: Array
    variance: Array  # of the white noise that is to give the same T

    @classmethod
    def of(
        cls, arrivals: Arrivals, free: FreePotential, by_jumps: Array, offset: Array, total: Sums
    ) -> "Jumps":
        """Near threshold, the potential's density is in proportion to its distance plus `offset`.

        So a jump J overshoots by x with a density in proportion to J - x + offset. The share
        `by_jumps` of the crossings has such an overshoot, and the others have none.
        """
        distance = ratio(positive_part(free.gap), free.std)
        offset = offset / (1 + _STEEPNESS * ratio(offset, free.std) * distance**2)
        power = arrivals.second * free.driving_force**2
        size = ratio(arrivals.third, arrivals.second) * free.driving_force
        # Half of white noise goes upwards.
        upward = power * (1 + np.sign(size.real)) / 2
        in_sizes = ratio(offset, size + offset / _MOST_SIZES)
        sloped = by_jumps * ratio(upward, total(upward * (1 / 2 + in_sizes)))
        return cls(
            power,
            size,
            sloped,
            sloped * in_sizes,
            free.gap,
            arrivals.span,
            free.leak,
            free.variance,
        )


_BY_CHANNEL = ("power", "size", "sloped", "flat")


@cache
def _legendre() -> tuple[Floats, Floats]:
    """Nodes and weights from 0 to 1, along a first axis."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return (nodes[:, None] + 1) / 2, weights[:, None] / 2


def _end_of_integral(jumps: Jumps, scale: Floats) -> Floats:
    """Find where a concave bound on the integrand's logarithm falls below -_FALL."""
    reach = jumps.gap + np.max(jumps.size, axis=0, where=jumps.sloped > 0, initial=0)
    low, high = _EARLIEST_END / scale, _LATEST_END / scale
    for _ in range(_BISECTIONS):
        s = np.sqrt(low * high)
        noise = (jumps.power * exponentials.at(s * jumps.size).phi).sum(axis=0) / jumps.leak
        has_fallen = s * reach - s**2 * noise < -_FALL
        low, high = np.where(has_fallen, low, s), np.where(has_fallen, s, high)
    return high


def _log_passage(jumps: Jumps) -> tuple[Floats, Jumps]:
    """Return ln T for neurons along one axis, and its derivative with respect to each field."""
    largest = np.max(jumps.size, axis=0, initial=0)
    scale = jumps.span + np.abs(jumps.gap) + np.sqrt(jumps.variance / jumps.leak) + largest
    # The nodes lie evenly up to s = 1 / scale, and evenly in the logarithm from there on.
    nodes, weights = _legendre()
    length = np.arcsinh(scale * _end_of_integral(jumps, scale))
    s = np.sinh(length * nodes) / scale
    log_weights = np.log(length * weights / np.tanh(length * nodes))  # of ds / s

    power, size, sloped, flat = (x[:, None] for x in jumps[: len(_BY_CHANNEL)])
    at = exponentials.at(s * size)
    noise = s**2 * (power * at.phi).sum(axis=0) / jumps.leak
    by_sloped, by_flat = at.e2 - 1 / 2, at.e1 - 1
    overshoot = (sloped * by_sloped + flat * by_flat).sum(axis=0)  # O - 1
    difference = overshoot - np.expm1(-s * jumps.span)
    exponents = s * jumps.gap - noise + log_weights
    top = (exponents + np.log(difference)).max(axis=0)
    factors = np.exp(exponents - top)
    integral = (factors * difference).sum(axis=0)
    factors /= integral
    shares = factors * difference  # of the integral, by node

    through_noise = shares * s**2 / jumps.leak
    overshoot_by_size = s * (sloped * (at.e2 - 2 * at.e3) + flat * (at.e1 - at.e2))
    slopes = Jumps(
        power=-(through_noise * at.phi).sum(axis=1),
        size=(factors * overshoot_by_size - through_noise * s * power * at.phi_slope).sum(axis=1),
        sloped=(factors * by_sloped).sum(axis=1),
        flat=(factors * by_flat).sum(axis=1),
        gap=(shares * s).sum(axis=0),
        span=(factors * s * np.exp(-s * jumps.span)).sum(axis=0),
        leak=((shares * noise).sum(axis=0) - 1) / jumps.leak,
        variance=np.zeros_like(scale),
    )
    return top + np.log(integral / jumps.leak), slopes


def _white_drive(jumps: Jumps, log_passage: Floats, guess: Floats) -> Floats:
    """The mu at which white noise gives this passage time, if the threshold is at 0.

    The logarithm of the rate is concave in mu, so that Newton's method converges from anywhere.
    """
    mu, sigma = guess.copy(), np.sqrt(jumps.variance)
    active = np.arange(len(mu))
    for _ in range(_NEWTON_STEPS):
        neuron = _at_threshold_zero(jumps.leak[active], jumps.span[active])
        request = derivatives.Request("log_firing_rate", 1)
        white = derivatives.computed(request, mu[active], sigma[active], neuron)
        step = -(log_passage[active] + white["log_mean"]) / white["dlog_mean_dmu"]
        mu[active] += step
        scale = np.abs(mu[active]) + sigma[active] * np.sqrt(neuron.leak)
        if not len(active := active[np.abs(step) > _CONVERGED * scale]):
            break
    return mu


def _at_threshold_zero(leak: Floats, span: Floats) -> LIF:
    return rebuilt(leak=leak, v_threshold=0.0, v_reset=-span, t_refractory=0.0)


def _drive_and_slopes(jumps: Jumps, guess: Floats) -> tuple[Floats, Jumps]:
    """Return the equivalent mu - L V_th, and its derivative with respect to each field."""
    log_passage, slopes = _log_passage(jumps)
    drive, sigma = _white_drive(jumps, log_passage, guess), np.sqrt(jumps.variance)
    request = derivatives.Request("log_firing_rate", 1, ("leak", "v_reset"))
    white = derivatives.computed(request, drive, sigma, _at_threshold_zero(jumps.leak, jumps.span))
    # ln T and the logarithm of white noise's rate add up to 0, and so do their changes.
    slopes = slopes._replace(
        span=slopes.span - white[request.slope("log_mean", "v_reset")],
        leak=slopes.leak + white[request.slope("log_mean", "leak")],
        variance=white["dlog_mean_dsigma"] / (2 * sigma),
    )
    return drive, Jumps._make(-slope / white["dlog_mean_dmu"] for slope in slopes)


class _Tangent(NamedTuple):
    """The equivalent mu - L V_th at real numbers, and its derivatives there."""

    at: Jumps
    drive: Floats
    slopes: Jumps


def _tangent(jumps: Jumps, guess: Floats, fastness: Floats) -> _Tangent:
    """A neuron keeps its guess where the result is not needed, or has overflowed."""
    shape, channels = fastness.shape, len(jumps.power)
    flat = Jumps._make(
        np.broadcast_to(x, (channels, *shape)).reshape(channels, -1)
        if name in _BY_CHANNEL
        else np.broadcast_to(x, shape).ravel()
        for name, x in jumps._asdict().items()
    )
    drive = np.array(np.broadcast_to(guess, shape)).ravel()
    slopes = Jumps._make(np.zeros(x.shape) for x in flat)
    needed = np.flatnonzero((fastness.ravel() > 0) & np.isfinite(drive))
    step = max(1, _BLOCK // (channels * _NODES))
    with np.errstate(all="ignore"):
        for start in range(0, len(needed), step):
            rows = needed[start : start + step]
            some = Jumps._make(x[..., rows] for x in flat)
            values, their_slopes = _drive_and_slopes(some, drive[rows])
            drive[rows] = np.where(np.isfinite(values), values, drive[rows])
            for field, slope in zip(slopes, their_slopes, strict=True):
                field[..., rows] = np.where(np.isfinite(slope), slope, 0)
    shaped = Jumps._make(x.reshape(x.shape[:-1] + shape) for x in slopes)
    return _Tangent(jumps, drive.reshape(shape), shaped)


def equivalent_drive(jumps: Jumps, guess: Array, fastness: Array, total: Sums) -> Array:
    """The mu - L V_th at which white noise gives the same rate, wherever `fastness` is not 0.

    The integral is taken in real numbers. A complex step passes through its tangent.
    """
    tangent = total.once(lambda: _tangent(jumps, guess, fastness))
    changes = [
        slope * (x - at) for slope, x, at in zip(tangent.slopes, jumps, tangent.at, strict=True)
    ]
    of_channels, of_rows = changes[: len(_BY_CHANNEL)], changes[len(_BY_CHANNEL) :]
    return np.asarray(tangent.drive + total(np.asarray(sum(of_channels))) + sum(of_rows))
