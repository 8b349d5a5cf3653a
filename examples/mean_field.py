"""Relax an excitatory and an inhibitory population to their fixed point, in a Numba loop."""

import numba
import numpy as np
from numpy.typing import NDArray

from lifmoments.numba import activation

INPUTS = np.array([400, 100])  # from each population, to every neuron
WEIGHTS = np.array([[0.1, -0.5], [0.15, -0.6]])  # mV, [to, from]
MU_EXT, VARIANCE_EXT = 1.2, 2.0


@numba.njit
def relax(steps: int, step_size: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    rate, variance = np.zeros(2), np.zeros(2)
    for _ in range(steps):
        for i in range(2):
            mu = MU_EXT + np.sum(INPUTS * WEIGHTS[i] * rate)
            sigma = np.sqrt(VARIANCE_EXT + np.sum(INPUTS * WEIGHTS[i] ** 2 * variance))
            mean, std, _ = activation(mu, sigma)
            rate[i] += step_size * (mean - rate[i])
            variance[i] += step_size * (std**2 - variance[i])
    return rate, variance


rate, variance = relax(2000, 0.05)
print("rates (Hz)", (1000 * rate).round(2), " Fano factors", (variance / rate).round(3))
