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
# The integral is taken by the trapezoid rule in x, for k = exp(x - exp(-x)). Its step resolves the
# peak at b = _PEAKED.
_X = np.linspace(-3.4, 4.0, 128)
_NODES = np.exp(_X - np.exp(-_X) - _X[-1])
_WEIGHTS = (_X[1] - _X[0]) * (1 + np.exp(-_X))  # These are the weights for dk / k.
# From this b on, only a Gaussian peak counts. These are its nodes, in units of the noise.
_PEAKED = 6.0
_AROUND_PEAK = np.linspace(-5.9, 5.9, len(_X))
# Below this, D k goes into series, whose next terms are under 1e-15 of the first.
_SERIES = 0.02
# A neuron that is refractory for more than this share of the time is far from linear.
_MOST_REFRACTORY_MASS = 0.01
# No derivative of a rate with a lower logarithm is a float.
_LOWEST_LOG_RATE = -3000.0
# This many points are taken at once, so that their nodes stay in the cache.
_CHUNK = 1 << 7


class Curvature(NamedTuple):
    mu_mu: Floats
    mu_sigma: Floats
    sigma_sigma: Floats


class _Points(NamedTuple):
    """Neurons at their inputs. Each field is a column, with one row for each point."""

    excess: Floats  # p
    span: Floats  # D
    sigma: Floats
    leak: Floats
    t_refractory: Floats
    shift: Floats  # A unit of sigma lowers p by this much, through the synapse.
    log_rate: Floats

    @property
    def scale(self) -> Floats:
        return np.asarray(np.sqrt(self.leak) * self.sigma)


class _Distribution(NamedTuple):
    """The distribution of k, with a row for each point and a column for each node.

    The `weights` leave out the `refractory_mass`, which lies at k = 0.
    """

    k: Floats
    weights: Floats
    refractory_mass: Floats
    origin: Floats  # This is 0, or the peak if that has most of the mass.
    offsets: Floats  # These are k - origin, without the rounding of that difference.

    def moments(self) -> Iterator[Floats]:
        """Yield the first four moments of k about the origin."""
        terms, at_zero = self.weights, self.refractory_mass
        for _ in range(4):
            terms, at_zero = terms * self.offsets, at_zero * -self.origin
            yield _total(terms) + at_zero


def _total(values: Floats) -> Floats:
    return np.asarray(values.sum(axis=1, keepdims=True))


def _distribution(points: _Points) -> _Distribution:
    """Place the nodes around the Gaussian peak where only that counts, and else from 0 on."""
    scale, p = points.scale, points.excess - points.shift * points.sigma
    is_peaked, peak = -p > _PEAKED * scale, -p / scale / scale
    root = _FALL**0.5
    reach = np.where(p > 0, _FALL / (p + np.hypot(p, root * scale)), root / scale + peak)
    k = np.where(is_peaked, peak + _AROUND_PEAK / scale, reach * _NODES)
    width = -np.expm1(-2 * points.span * k)
    # The rate normalises the weights. Their sum would not do, as a very wide interval has mass at k
    # below the nodes.
    broad = (
        _WEIGHTS * width * np.exp(points.log_rate - k * (2 * p + scale * (scale * k))) / points.leak
    )
    # The peak's height exp(b²) may overflow.
    peaked = np.exp(-(_AROUND_PEAK**2)) * (_AROUND_PEAK[1] - _AROUND_PEAK[0]) * width / (scale * k)
    at_zero = points.leak * points.t_refractory * np.exp(p * peak)
    whole = _total(peaked) + at_zero
    refractory_mass = np.where(
        is_peaked, at_zero / whole, points.t_refractory * np.exp(points.log_rate)
    )
    is_centred = is_peaked & (refractory_mass < 0.5)
    return _Distribution(
        k,
        np.where(is_peaked, peaked / whole, broad),
        refractory_mass,
        np.where(is_centred, peak, 0),
        np.where(is_centred, _AROUND_PEAK / scale, k),
    )


def _derivatives_of_log_rate(
    points: _Points, distribution: _Distribution
) -> tuple[Curvature, Floats, Floats]:
    """Return the second derivatives of the rate's logarithm, and its slopes by mu and by sigma."""
    first, second, third, fourth = distribution.moments()
    origin, of_square = distribution.origin, 2 * points.leak * points.sigma
    variance, mixed = second - first**2, third - first * second
    mean_square = origin * (origin + 2 * first) + second
    # The exponent's slope by sigma is a polynomial in k - origin. `linear` and `of_square` are its
    # coefficients, with their signs turned.
    linear = 2 * origin * of_square - 2 * points.shift
    slope_variance = linear**2 * variance + of_square * (
        2 * linear * mixed + of_square * (fourth - second**2)
    )
    curvature = Curvature(
        -4 * variance,
        -2 * (linear * variance + of_square * mixed),
        2 * points.leak * mean_square - slope_variance,
    )
    by_mu = 2 * (origin + first)
    return curvature, by_mu, of_square * mean_square - points.shift * by_mu


def _where_nearly_linear(
    points: _Points, distribution: _Distribution, plain: Curvature
) -> Curvature:
    """Replace the `plain` curvature of the rate where its terms cancel.

    Under strong drive or noise, a rate without a refractory period is nearly proportional to mu or
    to sigma. Integration by parts takes the cancelling terms out.
    """
    centre = points.excess + points.span / 2
    driven = centre - points.shift * points.sigma
    may_cancel = distribution.refractory_mass < _MOST_REFRACTORY_MASS
    is_driven = may_cancel & (driven > np.maximum(2 * points.span, points.scale))
    is_noisy = (
        may_cancel
        & (points.scale > np.maximum(points.span, np.abs(centre)))
        & (distribution.origin == 0)
    )
    if not np.any(is_driven | is_noisy):
        return plain
    k, x, active = distribution.k, points.span * distribution.k, _total(distribution.weights)
    square = x * x
    series = square * (1 / 3 - square * (1 / 45 - square * (2 / 945 - square / 4725)))
    coth = np.where(x < _SERIES, series, x / np.tanh(x) - 1)
    series = -square * (1 / 3 - square * (1 / 15 - square * (2 / 189 - square / 675)))
    csch = np.where(x < _SERIES, series, (x / np.sinh(x)) ** 2 - 1)

    def mean(values: Floats) -> Floats:
        return _total(distribution.weights * values) / active

    def by_log_input(rest: Floats, extra: Floats | float) -> Floats:
        """Return the curvature by the large input's logarithm, if the exponent has this rest."""
        without_refractory = mean(csch + extra) + 2 * mean(rest) ** 2 - mean(rest**2)
        return np.asarray(
            active * (without_refractory - 2 * distribution.refractory_mass * (1 + mean(rest)) ** 2)
        )

    of_noise, rest = 2 * (points.scale * k) ** 2, coth - 2 * centre * k
    lost = 2 * distribution.refractory_mass * (1 + mean(rest))
    mixed = active * (mean(2 * k) * (2 * mean(rest) - lost) - mean(2 * k * rest))
    return Curvature(
        np.where(is_driven, by_log_input(coth - of_noise, of_noise) / driven**2, plain.mu_mu),
        np.where(is_noisy, mixed / points.sigma, plain.mu_sigma),
        np.where(is_noisy, by_log_input(rest, 0.0) / points.sigma**2, plain.sigma_sigma),
    )


def _of_chunk(points: _Points, of_rate: bool) -> Floats:
    """Return a row for each point, with the three fields of `Curvature` as its columns."""
    distribution = _distribution(points)
    curvature, by_mu, by_sigma = _derivatives_of_log_rate(points, distribution)
    is_silent = points.log_rate == -np.inf
    if not of_rate:
        # At threshold itself there are no derivatives, and the first ones are given as 0 too.
        limits = np.where(points.excess == 0, 0, np.array([-np.inf, np.inf, -np.inf]))
        return np.where(is_silent, limits, np.hstack(curvature))
    products = by_mu**2, by_mu * by_sigma, by_sigma**2
    plain = Curvature(*map(np.add, curvature, products))
    relative = np.hstack(_where_nearly_linear(points, distribution, plain))
    # The rate may underflow where the product does not.
    result = np.copysign(np.exp(points.log_rate + np.log(np.abs(relative))), relative)
    return np.where(points.log_rate < _LOWEST_LOG_RATE, 0, result)


def second_derivatives(
    mu: Floats, sigma: Floats, neuron: LIF, log_rate: Floats, of_rate: bool
) -> Curvature:
    """Return the second derivatives of the rate if `of_rate`, and else those of its logarithm.

    They have the shape of `log_rate`.
    """
    leak, threshold, reset, refractory, tau = map(np.asarray, parameters_by_name(neuron).values())
    results = np.empty((log_rate.size, len(Curvature._fields)))
    with np.errstate(all="ignore"):
        excess, span = excess_over_threshold(mu, threshold, leak), (threshold - reset) * leak
        shift = SHIFT_FACTOR[0] * np.sqrt(tau) * leak
        columns = np.broadcast_arrays(excess, span, sigma, leak, refractory, shift, log_rate)
        for start in range(0, len(results), _CHUNK):
            part = slice(start, start + _CHUNK)
            results[part] = _of_chunk(_Points(*(x.flat[part][:, None] for x in columns)), of_rate)
    return Curvature(*results.T.reshape(results.shape[1], *log_rate.shape))
