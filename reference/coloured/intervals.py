"""The statistics of the intervals, from the map P(s) between the fluxes of successive spikes.

P(s) = (1 + S)⁻¹ R weighs each passage time T by exp(-s T). S and R are the transforms of the free
flux from threshold and from reset, and each is q / s plus a regular part. All are power series in s
here, with their coefficients along the first axis.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from lifmoments.reference.coloured import fluxes
from lifmoments.reference.coloured.fluxes import Resolution
from lifmoments.reference.coloured.process import Array, Neuron, Start, arrival
from lifmoments.reference.coloured.speeds import Basis
from lifmoments.reference.coloured.times import Panels

# Where the mean drives the firing, a quotient has a common root near s = 0. It is divided out if it
# is within this share of the series' radius, for which they need this many terms; else three do.
_NEAR, _LONG_SERIES, _SHORT_SERIES = 0.3, 16, 3
# Of the series' last terms at that root. A variance loses 100 times this, as it would if the root
# were left in.
_LARGEST_TAIL = 2e-9


class Intervals(NamedTuple):
    """Of the passage times, in membrane time constants."""

    log_mean: float
    variance: float  # of one, over the squared mean
    summed_variance: float  # the same, with its covariances with all others
    flux: Array  # at a spike, with the total 1


class _Threshold(NamedTuple):
    """All that does not depend on the reset."""

    basis: Basis
    free: fluxes.Stationary
    inverse: Array  # of 1 + the regular part of S


def _series(
    neuron: Neuron, start: Start, basis: Basis, free: fluxes.Stationary, resolution: Resolution
) -> Array:
    """The regular part of S or R, in powers of s times the slowest time constant."""
    panels = Panels.covering(neuron, basis, [start], resolution.time_nodes)
    found = arrival(neuron, start, basis.speeds, panels.t)
    by_node = fluxes.hermite_fluxes(found, neuron, basis, resolution.speed_nodes, orders=1)[0]
    by_node -= math.exp(free.log_scale) * free.fluxes[0]
    terms = _LONG_SERIES if neuron.upper < 0 else _SHORT_SERIES
    powers = polynomial.polyvander(-panels.t / neuron.slowest, terms - 1).T
    weights = powers * panels.weights / np.array([math.factorial(k) for k in range(terms)])[:, None]
    return np.asarray(np.tensordot(weights, by_node, 1).swapaxes(1, 2) @ basis.masses)


def _product(first: Array, second: Array) -> Array:
    """Of two series of matrices."""
    product = np.zeros((len(second), first.shape[1], second.shape[2]))
    for k in range(len(second)):
        product[k:] += first[k] @ second[: len(second) - k]
    return product


@lru_cache(maxsize=4)
def _at_threshold(upper: float, tau: float, resolution: Resolution) -> _Threshold:
    neuron = Neuron(upper, 0.0, tau, 0.0)
    basis = Basis(neuron, resolution.polynomials)
    free = fluxes.stationary_flux(neuron, basis, resolution.speed_nodes)
    returns = _series(neuron, Start(0.0, 0.0), basis, free, resolution)
    inverse = np.zeros_like(returns)
    inverse[0] = np.linalg.inv(np.eye(basis.size) + returns[0])
    for k in range(1, len(returns)):
        inverse[k] = -inverse[0] @ np.sum(returns[1 : k + 1] @ inverse[k - 1 :: -1], axis=0)
    return _Threshold(basis, free, inverse)


def _common_root(numerator: Array, denominator: Array) -> float | None:
    """None if it is so far from 0 that it does no harm, and the series do not reach it."""
    if not denominator[0] < _NEAR * denominator[1]:
        return None
    root, slope = 0.0, polynomial.polyder(denominator)
    for _ in range(8):  # Newton's method
        step = polynomial.polyval(root, denominator) / polynomial.polyval(root, slope)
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


def _spike_map(neuron: Neuron, resolution: Resolution) -> tuple[Array, float]:
    """The first three coefficients of P, and the logarithm of the time in whose units s counts.

    With k = (1 + S_regular)⁻¹ q and P° = (1 + S_regular)⁻¹ R_regular, the totals Σ give
    P = P° + k (Σ - ΣP°) / (s + Σk).
    """
    basis, free, inverse = _at_threshold(neuron.upper, neuron.tau, resolution)
    direct = _product(
        inverse, _series(neuron, Start(neuron.width, neuron.refractory), basis, free, resolution)
    )
    late, log_unit = inverse @ free.fluxes[0] * neuron.slowest, math.log(neuron.slowest)
    if neuron.upper > 0:  # the unit of time grows with the passage time, so that nothing overflows
        shrink = np.exp(free.log_scale * np.arange(len(direct)))
        direct, late = direct * shrink[:, None, None], late * shrink[:, None]
        log_unit -= free.log_scale
    else:
        late *= math.exp(free.log_scale)
    missing, denominator = -direct[:, 0], late[:, 0].copy()
    missing[0, 0] += 1
    denominator[1] += 1
    if neuron.upper < 0 and (root := _common_root(missing, denominator)) is not None:
        missing, denominator = _without_root(missing, root), _without_root(denominator, root)
    waiting = _quotient(missing, denominator)
    return direct[:_SHORT_SERIES] + _product(late[:, :, None], waiting[:, None]), log_unit


def solve(neuron: Neuron, resolution: Resolution) -> Intervals:
    """The logarithm of the leading eigenvalue of P(s) is -s E[T] + s² V / 2 - ...

    That eigenvalue is 1 at s = 0, but for the error. Dividing by its computed value keeps that
    error out of a small variance.
    """
    (whole, first, second), log_unit = _spike_map(neuron, resolution)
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
    return Intervals(math.log(mean) + log_unit, variance / mean**2, summed / mean**2, right)
