"""The flux of the free process up through threshold, at each time after a start."""

from typing import NamedTuple

import numpy as np

from lifmoments.reference.coloured.process import (
    Array,
    Gaussian,
    Neuron,
    stationary,
)
from lifmoments.reference.coloured.speeds import Basis

# A time and a start are left out where the density has fallen by more than exp(-this).
_NEGLIGIBLE = 38.0


class Resolution(NamedTuple):
    polynomials: int  # in the speed
    speed_nodes: int
    time_nodes: int  # in each panel


# The change from each to the next measures the error.
RESOLUTIONS = tuple(
    Resolution(*x) for x in ((16, 40, 10), (24, 44, 12), (32, 52, 16), (48, 64, 20))
)


def hermite_fluxes(free: Gaussian, neuron: Neuron, basis: Basis, nodes: int, orders: int) -> Array:
    """By order, time, starting node and polynomial: the flux, times 1, z or z² - 1.

    z is the score of the speed at threshold. The higher orders make up the flux's derivatives.
    """
    depth = free.offset**2 / free.variance + np.minimum(free.speed, 0) ** 2 / free.speed_variance
    # A polynomial can be as large as the inverse root of the weight.
    counts = depth - np.log(basis.weights) < 2 * _NEGLIGIBLE
    speeds, variances = (
        free.speed[counts],
        np.broadcast_to(free.speed_variance, counts.shape)[counts],
    )
    density, fluxes = (
        np.exp(free.log_density[counts]),
        np.zeros((orders, *counts.shape, basis.size)),
    )
    for order in range(orders):
        fluxes[order][counts] = (basis.fluxes(speeds, variances, order, nodes) * density).T
    return fluxes


class Stationary(NamedTuple):
    """The stationary process. Its flux is exp(log_scale) times these, lest it underflow."""

    fluxes: Array  # by order and polynomial, as in `hermite_fluxes`
    log_scale: float

    @property
    def is_negligible(self) -> bool:
        return not self.fluxes.any()


def stationary_flux(neuron: Neuron, basis: Basis, nodes: int) -> Stationary:
    gaussian = stationary(neuron)
    log_scale = float(gaussian.log_density[0])
    # Under strong drive it is negligible, and far outside where the polynomials are tame.
    if neuron.upper < 0 and log_scale < -_NEGLIGIBLE:
        return Stationary(np.zeros((3, basis.size)), log_scale)
    by_order = [basis.fluxes(gaussian.speed, gaussian.speed_variance, k, nodes) for k in range(3)]
    return Stationary(np.array(by_order)[:, :, 0], log_scale)
