"""The statistics of the intervals, from the map P(s) between the fluxes of successive spikes.

P(s) = (1 + S)⁻¹ R weighs each passage time T by exp(-s T). S and R are the transforms of the free
flux from threshold and from reset, and each is q / s plus a regular part. All are power series in s
here, with their coefficients along the first axis.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lifmoments.reference.coloured import fluxes
from lifmoments.reference.coloured.fluxes import Resolution
from lifmoments.reference.coloured.process import Array, Neuron, Start, arrival
from lifmoments.reference.coloured.speeds import Basis
from lifmoments.reference.coloured.times import Panels

# Where the mean drives the firing, a quotient has a common root near s = 0. It is divided out if it
# is within this share of the series' radius, for which they need this many terms; else three do.
_NEAR, _LONG_SERIES, _SHORT_SERIES = 0.3, 16, 3
_FACTORIALS = np.array([float(math.factorial(k)) for k in range(_LONG_SERIES)])
# Of the series' last terms at that root. A variance loses 100 times this, as it would if the root
# were left in.
_LARGEST_TAIL = 2e-9
# A total that is further than this from 1 is that of a start too rare to have been followed.
_LARGEST_LEAK = 1e-4
# The relative error of a sum of many rounded terms.
_ROUNDING = 4 * np.finfo(float).eps


class Intervals(NamedTuple):
    """Of the passage times, in membrane time constants."""

    log_mean: float
    variance: float  # of one, over the squared mean
    summed_variance: float  # the same, with its covariances with all others
    flux: Array  # at a spike, with the total 1
    rounding: float  # an estimate of the variances' relative error from rounding alone


class Threshold(NamedTuple):
    """All that does not depend on the reset."""

    basis: Basis
    free: fluxes.Stationary
    inverse: Array  # of 1 + the regular part of S


class _SpikeMap(NamedTuple):
    """The series of P(s) exp(s origin)."""

    series: Array
    log_unit: float  # of the time in whose inverse s counts
    origin: float  # in that unit


def _series(
    neuron: Neuron, start: Start, basis: Basis, free: fluxes.Stationary, resolution: Resolution
) -> tuple[Array, float]:
    """The regular part of S or R, in powers of s times the slowest time constant; and the time from
    which it counts. Its columns are the starting nodes.

    Without a stationary flux, R counts time from the mean arrival. A tiny variance then does not
    have to be taken as the difference of two moments.
    """
    panels = Panels.covering(neuron, basis, [start], resolution.time_nodes)
    gaussian = arrival(neuron, start, basis.speeds, panels.t)
    by_node = fluxes.hermite_fluxes(gaussian, neuron, basis, resolution.speed_nodes, orders=1)[0]
    origin = 0.0
    if not free.is_negligible:
        by_node -= math.exp(free.log_scale) * free.fluxes[0]
    elif start.depth:
        arrived = panels.weights * (by_node[:, :, 0] @ basis.weights)
        origin = float(arrived @ panels.t / arrived.sum())
    terms = _LONG_SERIES if neuron.upper < 0 and not free.is_negligible else _SHORT_SERIES
    powers = np.vander((origin - panels.t) / neuron.slowest, terms, increasing=True).T
    weights = powers * panels.weights / _FACTORIALS[:terms, None]
    series = weights @ by_node.reshape(len(by_node), -1)
    return series.reshape(terms, basis.size, basis.size).swapaxes(1, 2), origin


def _product(first: Array, second: Array) -> Array:
    """Of two series of matrices."""
    product = np.zeros((len(second), first.shape[1], second.shape[2]))
    for k in range(len(second)):
        product[k:] += first[k] @ second[: len(second) - k]
    return product


def _totals(first: Array, second: Array) -> Array:
    """The first rows of `_product`."""
    rows, totals = first[:, 0] @ second, np.zeros((len(second), second.shape[2]))
    for k in range(len(second)):
        totals[k:] += rows[k, : len(second) - k]
    return totals


@lru_cache(maxsize=4)
def at_threshold(upper: float, tau: float, resolution: Resolution) -> Threshold:
    neuron = Neuron(upper, 0.0, tau, 0.0)
    basis = Basis(neuron, resolution.polynomials)
    free = fluxes.stationary_flux(neuron, basis, resolution.speed_nodes)
    returns = _series(neuron, Start(0.0, 0.0), basis, free, resolution)[0] @ basis.masses
    inverse = np.zeros_like(returns)
    inverse[0] = np.linalg.inv(np.eye(basis.size) + returns[0])
    for k in range(1, len(returns)):
        inverse[k] = -inverse[0] @ np.sum(returns[1 : k + 1] @ inverse[k - 1 :: -1], axis=0)
    return Threshold(basis, free, inverse)


def _common_root(numerator: Array, denominator: Array) -> float | None:
    """None if it is so far from 0 that it does no harm, and the series do not reach it."""
    if not denominator[0] < _NEAR * denominator[1]:
        return None
    root, degrees = 0.0, np.arange(len(denominator))
    slope = (degrees * denominator)[1:]
    for _ in range(8):  # Newton's method
        powers = root**degrees
        step = (denominator @ powers) / (slope @ powers[:-1])
        root -= step
    last = np.abs(numerator[-2:]).max() + np.abs(denominator[-2:]).max()
    tail = last * abs(root) ** (_LONG_SERIES - _SHORT_SERIES) / denominator[1]
    return root if abs(step) + tail < _LARGEST_TAIL else None


def _without_root(series: Array, root: float) -> Array:
    """Divided by s - root, from the highest power down. What remains is only an error."""
    quotient = np.zeros_like(series)
    for k in range(len(series) - 1, 0, -1):
        quotient[k - 1] = series[k] + root * quotient[k]
    return quotient


def _quotient(numerator: Array, denominator: Array) -> Array:
    found = np.zeros_like(numerator[:_SHORT_SERIES])
    for k in range(_SHORT_SERIES):
        found[k] = (numerator[k] - denominator[k:0:-1] @ found[:k]) / denominator[0]
    return found


def _conserving(by_node: Array) -> Array:
    """Scale the series of P so that each start leads to exactly one spike.

    A slow synapse would add up the quadrature's error over all the intervals that it remembers.
    """
    totals = by_node[0, 0]
    return np.asarray(by_node / np.where(np.abs(totals - 1) < _LARGEST_LEAK, totals, 1))


def _spike_map(neuron: Neuron, resolution: Resolution, threshold: Threshold) -> _SpikeMap:
    """The first three coefficients of P.

    With k = (1 + S_regular)⁻¹ q and P° = (1 + S_regular)⁻¹ R_regular, the totals Σ give
    P = P° + k (Σ - ΣP°) / (s + Σk).
    """
    basis, free, inverse = threshold
    reset = Start(neuron.width, neuron.refractory)
    arrivals, origin = _series(neuron, reset, basis, free, resolution)
    direct, log_unit = _product(inverse, arrivals[:_SHORT_SERIES]), math.log(neuron.slowest)
    if free.is_negligible:
        return _SpikeMap(_conserving(direct) @ basis.masses, log_unit, origin / neuron.slowest)
    # Only the totals are needed to the full length of the series.
    direct, totals = direct @ basis.masses, _totals(inverse, arrivals) @ basis.masses
    late = inverse @ free.fluxes[0] * neuron.slowest
    if neuron.upper > 0:  # the unit of time grows with the passage time, so that nothing overflows
        shrink = np.exp(free.log_scale * np.arange(len(direct)))
        direct *= shrink[:, None, None]
        totals, late = totals * shrink[:, None], late * shrink[:, None]
        log_unit -= free.log_scale
    else:
        late *= math.exp(free.log_scale)
    missing, denominator = -totals, late[:, 0].copy()
    missing[0, 0] += 1
    denominator[1] += 1
    if neuron.upper < 0 and (root := _common_root(missing, denominator)) is not None:
        missing, denominator = _without_root(missing, root), _without_root(denominator, root)
    waiting = _quotient(missing, denominator)
    whole = direct + _product(late[:_SHORT_SERIES, :, None], waiting[:, None])
    return _SpikeMap(whole, log_unit, 0.0)


def solve(neuron: Neuron, resolution: Resolution, threshold: Threshold | None = None) -> Intervals:
    """The logarithm of the leading eigenvalue of P(s) is -s E[T] + s² V / 2 - ...

    That eigenvalue is 1 at s = 0, but for the error. Dividing by its computed value keeps that
    error out of a small variance. A caller that has kept the result of `at_threshold` may pass it.
    """
    threshold = threshold or at_threshold(neuron.upper, neuron.tau, resolution)
    (whole, first, second), log_unit, origin = _spike_map(neuron, resolution, threshold)
    identity = np.eye(len(whole))
    value, right, left = 1.0, identity[0], identity[0]
    for _ in range(3):  # Newton's method, on the system with a border that makes it regular
        inverse = np.linalg.inv(value * identity - whole + np.outer(right, left))
        right, left = inverse @ right, left @ inverse
        right /= right[0]
        left /= left @ right
        value = left @ whole @ right
    mean = -(left @ first @ right) / value
    variance = 2 * (left @ second @ right) / value - mean**2
    centred = first @ right + mean * value * right
    covariances = (left @ first + mean * value * left) @ inverse @ centred / value
    summed = variance + 2 * covariances
    passage = origin + mean
    # A variance is a difference of two moments, and the rounding of the times blurs it too.
    rounding = _ROUNDING * (mean**2 / abs(variance) + passage / np.sqrt(abs(variance)))
    return Intervals(
        math.log(passage) + log_unit, variance / passage**2, summed / passage**2, right, rounding
    )
