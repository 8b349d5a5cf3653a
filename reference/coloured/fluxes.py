"""The flux of the free process up through threshold, at each time after a start."""

from typing import NamedTuple

import numpy as np

from lifmoments.reference.coloured.process import (
    Array,
    Gaussian,
    Neuron,
    stationary,
)
from lifmoments.reference.coloured.speeds import Basis, Quadrature, flux_quadrature

# A time and a start are left out where the density has fallen by more than exp(-this).
_NEGLIGIBLE = 38.0
# So many pairs of them, with their quadratures, fit in the second-level cache.
_CHUNK = 384


class Resolution(NamedTuple):
    polynomials: int  # in the speed
    speed_nodes: int
    time_nodes: int  # in each panel


# The change from each to the next measures the error. Tables are made with the second.
RESOLUTIONS = tuple(
    Resolution(*x) for x in ((16, 32, 10), (24, 36, 12), (32, 48, 16), (48, 64, 20))
)


def hermite_fluxes(found: Gaussian, neuron: Neuron, basis: Basis, nodes: int, orders: int) -> Array:
    """By order, time, starting node and polynomial: the flux, times 1, z or z² - 1.

    z is the score of the speed at threshold. The higher orders make up the flux's derivatives.
    """
    depth = (
        found.offset**2 / found.variance + np.minimum(found.speed, 0) ** 2 / found.speed_variance
    )
    # A polynomial can be as large as the inverse root of the weight.
    counting = np.flatnonzero(depth - np.log(basis.weights) < 2 * _NEGLIGIBLE)
    flat = Gaussian(*(field.ravel()[counting] for field in found))
    fluxes = np.zeros((orders, depth.size, basis.size))
    for start in range(0, len(counting), _CHUNK):
        part = slice(start, start + _CHUNK)
        gaussian = Gaussian(*(field[part] for field in flat))
        rule = flux_quadrature(gaussian, neuron.speed_unit, nodes, gaussian.log_density)
        fluxes[:, counting[part]] = _by_order(rule, basis, orders)
    return fluxes.reshape(orders, *depth.shape, basis.size)


def _by_order(rule: Quadrature, basis: Basis, orders: int) -> list[Array]:
    found = [basis.integrals(rule.roots, rule.weights)]
    if orders > 1:
        for factor in (rule.scores, rule.scores**2 - 1):
            found.append(basis.integrals(rule.roots, rule.weights * factor))
    return found


class Stationary(NamedTuple):
    """The stationary process. Its flux is exp(log_scale) times these, lest it underflow."""

    fluxes: Array  # by order and polynomial, as in `hermite_fluxes`
    log_scale: float


def stationary_flux(neuron: Neuron, basis: Basis, nodes: int) -> Stationary:
    gaussian = stationary(neuron)
    log_scale = float(gaussian.log_density[0])
    # Under strong drive it is negligible, and far outside where the polynomials are tame.
    if neuron.upper < 0 and log_scale < -_NEGLIGIBLE:
        return Stationary(np.zeros((3, basis.size)), log_scale)
    rule = flux_quadrature(gaussian, neuron.speed_unit, nodes)
    return Stationary(np.array(_by_order(rule, basis, 3))[:, 0], log_scale)
