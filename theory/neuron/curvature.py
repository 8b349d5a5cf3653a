"""Second derivatives of the rate and of its logarithm, by mu and sigma.

g' = 2xg + 1 makes g a Laplace transform, and so is the mean interval. With p = mu - V_th L and
D = (V_th - V_res) L,

    L / rate = L T_ref + ∫ exp(-2pk - L sigma² k²) (1 - exp(-2Dk)) dk / k

Normalised, this is a distribution of k, in which the refractory period is a mass at 0. The
logarithm's second derivatives are covariances in it, and need no difference of nearly equal values
of g. docs/mathematics.md has the formulas.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.filtered.threshold import excess_over_threshold
from lifmoments.fastpath.neuron import LIF, parameters_by_name
from lifmoments.fastpath.schemes.layout import SHIFT_FACTOR

# The integrand counts until it has fallen by exp(-_FALL).
_FALL = 50.0
# The trapezoid rule in x, for k = exp(x - exp(-x)). Its step resolves the peak at b = _PEAKED.
_X = np.linspace(-3.4, 4.0, 128)
_NODES = np.exp(_X - np.exp(-_X) - _X[-1])
_WEIGHTS = (_X[1] - _X[0]) * (1 + np.exp(-_X))  # of dk / k
# From this b on, only a Gaussian peak counts. These are its nodes, in units of the noise.
_PEAKED = 6.0
_AROUND_PEAK = np.linspace(-5.9, 5.9, len(_X))
# Below this, D k goes into series, whose next terms are under 1e-15 of the first.
_SERIES = 0.02
# A neuron that is refractory for more than this share of the time is far from linear.
_WAITING = 0.01
# No derivative of a rate with a lower logarithm is a float.
_NOTHING = -3000.0
# Points at once: their nodes stay in the cache.
_CHUNK = 1 << 7


class Curvature(NamedTuple):
    mu_mu: Floats
    mu_sigma: Floats
    sigma_sigma: Floats


class _Points(NamedTuple):
    """Each field is a column."""

    excess: Floats  # p
    span: Floats  # D
    sigma: Floats
    leak: Floats
    t_refractory: Floats
    shift: Floats  # by how much a unit of sigma lowers p, through the synapse
    log_rate: Floats

    @property
    def scale(self) -> Floats:
        return np.asarray(np.sqrt(self.leak) * self.sigma)


class _Distribution(NamedTuple):
    """By point and node. `weights` leave out the mass `waiting` at 0."""

    k: Floats
    weights: Floats
    waiting: Floats
    origin: Floats  # 0, or the peak if that has most of the mass
    offsets: Floats  # k - origin, without its rounding

    def moments(self) -> Iterator[Floats]:
        """The first four, about the origin."""
        terms, at_zero = self.weights, self.waiting
        for _ in range(4):
            terms, at_zero = terms * self.offsets, at_zero * -self.origin
            yield _total(terms) + at_zero


def _total(values: Floats) -> Floats:
    return np.asarray(values.sum(axis=1, keepdims=True))


def _distribution(at: _Points) -> _Distribution:
    scale, p = at.scale, at.excess - at.shift * at.sigma
    is_peaked, peak = -p > _PEAKED * scale, -p / scale / scale
    root = _FALL**0.5
    reach = np.where(p > 0, _FALL / (p + np.hypot(p, root * scale)), root / scale + peak)
    k = np.where(is_peaked, peak + _AROUND_PEAK / scale, reach * _NODES)
    width = -np.expm1(-2 * at.span * k)
    # Not the sum of the weights, as a very wide interval has mass at k below the nodes.
    spread = _WEIGHTS * width * np.exp(at.log_rate - k * (2 * p + scale * (scale * k))) / at.leak
    # The peak's height exp(b²) may overflow.
    peaked = np.exp(-(_AROUND_PEAK**2)) * (_AROUND_PEAK[1] - _AROUND_PEAK[0]) * width / (scale * k)
    at_zero = at.leak * at.t_refractory * np.exp(p * peak)
    whole = _total(peaked) + at_zero
    waiting = np.where(is_peaked, at_zero / whole, at.t_refractory * np.exp(at.log_rate))
    is_centred = is_peaked & (waiting < 0.5)
    return _Distribution(
        k,
        np.where(is_peaked, peaked / whole, spread),
        waiting,
        np.where(is_centred, peak, 0),
        np.where(is_centred, _AROUND_PEAK / scale, k),
    )


def _of_logarithm(at: _Points, found: _Distribution) -> tuple[Curvature, Floats, Floats]:
    """Its second derivatives, and its slopes by mu and by sigma."""
    first, second, third, fourth = found.moments()
    origin, of_square = found.origin, 2 * at.leak * at.sigma
    variance, mixed = second - first**2, third - first * second
    mean_square = origin * (origin + 2 * first) + second
    # The exponent's slope by sigma, as a polynomial in k - origin.
    linear = 2 * origin * of_square - 2 * at.shift
    spread = linear**2 * variance + of_square * (
        2 * linear * mixed + of_square * (fourth - second**2)
    )
    curvature = Curvature(
        -4 * variance,
        -2 * (linear * variance + of_square * mixed),
        2 * at.leak * mean_square - spread,
    )
    by_mu = 2 * (origin + first)
    return curvature, by_mu, of_square * mean_square - at.shift * by_mu


def _where_nearly_linear(at: _Points, found: _Distribution, plain: Curvature) -> Curvature:
    """Under strong drive or noise, a rate without a refractory period is nearly proportional to mu
    or to sigma, and the terms of its curvature cancel. Integration by parts takes them out."""
    centre = at.excess + at.span / 2
    driven, may_cancel = centre - at.shift * at.sigma, found.waiting < _WAITING
    is_driven = may_cancel & (driven > np.maximum(2 * at.span, at.scale))
    is_noisy = may_cancel & (at.scale > np.maximum(at.span, np.abs(centre))) & (found.origin == 0)
    if not np.any(is_driven | is_noisy):
        return plain
    k, x, active = found.k, at.span * found.k, _total(found.weights)
    square = x * x
    series = square * (1 / 3 - square * (1 / 45 - square * (2 / 945 - square / 4725)))
    coth = np.where(x < _SERIES, series, x / np.tanh(x) - 1)
    series = -square * (1 / 3 - square * (1 / 15 - square * (2 / 189 - square / 675)))
    csch = np.where(x < _SERIES, series, (x / np.sinh(x)) ** 2 - 1)

    def mean(values: Floats) -> Floats:
        return _total(found.weights * values) / active

    def along(rest: Floats, extra: Floats | float) -> Floats:
        """The curvature by the logarithm of the large input, if the exponent has this rest."""
        own = mean(csch + extra) + 2 * mean(rest) ** 2 - mean(rest**2)
        return np.asarray(active * (own - 2 * found.waiting * (1 + mean(rest)) ** 2))

    of_noise, rest = 2 * (at.scale * k) ** 2, coth - 2 * centre * k
    lost = 2 * found.waiting * (1 + mean(rest))
    mixed = active * (mean(2 * k) * (2 * mean(rest) - lost) - mean(2 * k * rest))
    return Curvature(
        np.where(is_driven, along(coth - of_noise, of_noise) / driven**2, plain.mu_mu),
        np.where(is_noisy, mixed / at.sigma, plain.mu_sigma),
        np.where(is_noisy, along(rest, 0.0) / at.sigma**2, plain.sigma_sigma),
    )


def _of_chunk(at: _Points, of_rate: bool) -> Floats:
    found = _distribution(at)
    curvature, by_mu, by_sigma = _of_logarithm(at, found)
    is_silent = at.log_rate == -np.inf
    if not of_rate:
        # At threshold itself there are no derivatives, and the first ones are given as 0 too.
        limits = np.where(at.excess == 0, 0, np.array([-np.inf, np.inf, -np.inf]))
        return np.where(is_silent, limits, np.hstack(curvature))
    products = by_mu**2, by_mu * by_sigma, by_sigma**2
    plain = Curvature(*map(np.add, curvature, products))
    relative = np.hstack(_where_nearly_linear(at, found, plain))
    # The rate may underflow where the product does not.
    result = np.copysign(np.exp(at.log_rate + np.log(np.abs(relative))), relative)
    return np.where(at.log_rate < _NOTHING, 0, result)


def second_derivatives(
    mu: Floats, sigma: Floats, neuron: LIF, log_rate: Floats, of_rate: bool
) -> Curvature:
    """Of the rate, or else of its logarithm; in the shape of `log_rate`."""
    leak, threshold, reset, refractory, tau = map(np.asarray, parameters_by_name(neuron).values())
    found = np.empty((log_rate.size, len(Curvature._fields)))
    with np.errstate(all="ignore"):
        excess, span = excess_over_threshold(mu, threshold, leak), (threshold - reset) * leak
        shift = SHIFT_FACTOR[0] * np.sqrt(tau) * leak
        columns = np.broadcast_arrays(excess, span, sigma, leak, refractory, shift, log_rate)
        for start in range(0, len(found), _CHUNK):
            part = slice(start, start + _CHUNK)
            found[part] = _of_chunk(_Points(*(x.flat[part][:, None] for x in columns)), of_rate)
    return Curvature(*found.T.reshape(found.shape[1], *log_rate.shape))
