"""The free process: dx = (eta - x) dt and tau d(eta) = -eta dt + dW, without any threshold.

It is Gaussian. A spike happens at x = b, with the speed u = eta - b > 0.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# Below this many of the fastest decay times, the covariance's closed form cancels. Its series
# then has 17 digits with so many terms.
_SHORT, _TERMS = 0.25, 16


class Neuron(NamedTuple):
    """All that the statistics depend on. `upper` and `width` are b and b - a."""

    upper: float
    width: float
    tau: float  # tau_synapse * leak
    refractory: float  # t_refractory * leak

    @property
    def speed_unit(self) -> float:
        """The std of eta."""
        return 1 / math.sqrt(2 * self.tau)

    @property
    def slowest(self) -> float:
        """The longer of the two time constants."""
        return max(1.0, self.tau)

    @property
    def reach(self) -> float:
        """How far from its mean x can be when it fires: |b|, and three of its stds."""
        return abs(self.upper) + 3 / math.sqrt(2 + 2 * self.tau)

    @property
    def approach(self) -> float:
        """The time from the reset until x is that near."""
        return math.log1p(self.width / self.reach)


class Start(NamedTuple):
    """How a free stretch begins: this far below threshold, after eta has run alone for a time."""

    depth: float
    wait: float


class Gaussian(NamedTuple):
    """The density at threshold. That of x - b, and given x = b that of the speed."""

    offset: Array  # the mean of x - b
    variance: Array
    speed: Array  # its mean
    speed_variance: Array
    regression: Array  # of the speed on x

    @property
    def log_density(self) -> Array:
        return np.asarray(-(self.offset**2 / self.variance + np.log(2 * np.pi * self.variance)) / 2)


def impulse(t: Array, tau: float) -> tuple[Array, Array]:
    """What a unit of eta has become after the time t: in x, and in eta."""
    gap = abs(1 - 1 / tau) * t
    share = -np.expm1(-gap) / np.where(gap > 0, gap, 1) + (gap == 0)
    return t * np.exp(-t * min(1, 1 / tau)) * share, np.exp(-t / tau)


@lru_cache(maxsize=4)
def _short_series(tau: float) -> Array:
    """The covariances of x with itself and with eta, in the powers of t / min(1, tau) from 1 on."""
    unit, x_series, eta_series = min(1.0, tau), np.zeros(_TERMS), np.ones(_TERMS)
    for k in range(1, _TERMS):
        x_series[k] = (eta_series[k - 1] - x_series[k - 1]) * unit / k
        eta_series[k] = -eta_series[k - 1] * unit / tau / k
    products = np.array([np.convolve(x_series, x)[:_TERMS] for x in (x_series, eta_series)])
    return np.asarray(products / np.arange(1, _TERMS + 1) * unit / tau**2)


def _covariance(t: Array, tau: float) -> tuple[Array, Array, Array]:
    """Of x, of x with eta, and of eta: the integrals of the impulse's products, over tau²."""
    in_x, in_eta = impulse(t, tau)
    of_eta = -np.expm1(-2 * t / tau) / (2 * tau)
    mixed = (of_eta - in_x * in_eta / tau**2) / (1 + 1 / tau)
    if tau < 0.5:  # the other form would cancel to the order of tau; this one does near tau = 1
        cross = 2 * np.expm1(-t - t / tau) * tau / (1 + tau)
        of_x = (cross - np.expm1(-2 * t) / 2 + of_eta * tau**2) / (1 - tau) ** 2
    else:
        of_x = mixed - in_x**2 / (2 * tau**2)

    unit = min(1.0, tau)
    short = t < _SHORT * unit
    if short.any():
        powers = np.vander(t[short] / unit, _TERMS + 1, increasing=True).T[1:]
        of_x[short], mixed[short] = _short_series(tau) @ powers
    return of_x, mixed, of_eta


def mean_path(neuron: Neuron, start: Start, speeds: Array, t: Array) -> tuple[Array, Array]:
    """The means of x - b and of its rate of change. `speeds` and `t` broadcast."""
    b, (in_x, in_eta) = neuron.upper, impulse(t, neuron.tau)
    eta = (b + speeds) * math.exp(-start.wait / neuron.tau)
    offset = b * np.expm1(-t) - start.depth * np.exp(-t) + in_x * eta
    return offset, in_eta * eta - b - offset


def arrival(neuron: Neuron, start: Start, speeds: Array, t: Array) -> Gaussian:
    """By time and by the speed of the last spike. `t` has one axis; or two, and one of length 1."""
    tau, t = neuron.tau, t if t.ndim == 2 else t[:, None]
    (in_x, in_eta), (of_x, mixed, of_eta) = impulse(t, tau), _covariance(t, tau)
    gathered = -math.expm1(-2 * start.wait / tau) / (2 * tau)  # the variance of eta at the start
    determinant = of_x * of_eta - mixed**2
    determinant += gathered * (in_x**2 * of_eta - 2 * in_x * in_eta * mixed + in_eta**2 * of_x)
    variance = of_x + gathered * in_x**2
    regression = (mixed + gathered * in_x * in_eta) / variance
    offset, rise = mean_path(neuron, start, speeds, t)
    speed = rise + (1 - regression) * offset
    return Gaussian(
        *np.broadcast_arrays(offset, variance, speed, determinant / variance, regression)
    )


def stationary(neuron: Neuron) -> Gaussian:
    """`arrival` after an infinite time."""
    tau = neuron.tau
    fields = -neuron.upper, 1 / (2 + 2 * tau), 0.0, 1 / (2 * tau * (1 + tau)), 1.0
    return Gaussian(*(np.array([value]) for value in fields))
