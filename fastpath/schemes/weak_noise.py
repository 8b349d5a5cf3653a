"""Coloured noise against white where the mean drives the firing, to first order in the variance.

The passage then takes about the noiseless time T, and what the noise adds is linear in it.
docs/coloured.md derives the formulas. Time counts in membrane time constants.
"""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.schemes.layout import SHIFT_FACTOR

# A faster synapse, white noise included, counts as this fast, which keeps 1 / tau finite.
_FASTEST = 1e-40
# For a passage shorter than this share of both time constants, the variance's closed form cancels.
_SHORT = 1e-6


class Point(NamedTuple):
    """All that the exact statistics depend on. The last two may be one number for all points."""

    upper: Floats  # B = b sqrt(1 + tau)
    width: Floats  # W = (b - a) sqrt(1 + tau)
    travel: Floats  # T = log(1 - W / B), which counts only where B < 0
    tau: Floats  # tau_synapse * leak
    memory: Floats  # rho = exp(-t_refractory / tau_synapse)

    def chosen(self, rows: "np.ndarray[tuple[int, ...], np.dtype[np.intp]]") -> "Point":
        return Point(*(field[rows] if field.ndim else field for field in self))


class Corrections(NamedTuple):
    """Logarithms of the exact over the white-noise statistics of the passage time, at one B and
    W."""

    mean: Floats
    slope: Floats  # of `mean`, by B
    summed: Floats  # of the variance with all covariances between intervals, over the squared mean
    single: Floats  # of one interval's variance, over the squared mean


def corrections(
    point: Point, least_drive: Floats | float, waiting: Floats | None = None
) -> Corrections:
    """For B up to -least_drive.

    Passages scatter, so eta keeps more than exp(-T / tau) of itself. Its rate of decay is lowered
    to allow for that. This is of higher order, and leaves a remainder that is much smoother in tau.
    For the time `waiting`, which a table counts as refractory, the rate is the true one.
    """
    drive, travel, memory = -point.upper, point.travel, point.memory
    tau = np.maximum(point.tau, _FASTEST)
    root = np.sqrt(tau * (tau + 2 / least_drive**2))
    rate = 2 / (tau + root)
    if waiting is not None:
        memory = memory * np.exp(waiting * rate * (tau - root) / (2 * tau))
    # What is left of the reset and of eta after the passage, and each less 1.
    reset_lost, eta_lost = np.expm1(-travel), np.expm1(-rate * travel)
    reset_left, eta_left = drive / (drive + point.width), 1 + eta_lost
    gap = np.maximum(np.abs(rate - 1), _FASTEST)
    # What a unit of eta at the reset adds to x at threshold.
    impulse = np.maximum(reset_left, eta_left) * np.expm1(-gap * travel) / -gap
    mixed = (reset_lost + eta_lost * reset_left) / -2  # the covariance of x and eta there
    white = reset_lost * (1 + reset_left) / -2  # the variance of x with white noise
    carried = memory / (1 - memory - memory * eta_lost)  # sums over all later intervals

    both = (1 + rate) * travel
    single = np.where(both < _SHORT, both / 2, 1 - reset_left * impulse / white)
    summed = single + 2 * mixed * impulse * carried / white

    # The mean passage is longer than with white noise by delay / B².
    impulse_slope, bias = eta_left - impulse, rate * carried
    delay = mixed * (1 - bias * impulse) + reset_left * impulse / 2
    delay_slope = (
        (1 + rate) * reset_left * eta_left * (1 - bias * impulse) / 2
        - mixed * bias * (impulse_slope - bias * eta_left * impulse)
        + reset_left * (impulse_slope - impulse) / 2
    )
    # That holds once the drive outruns eta. This factor joins it to the shift of fast synapses.
    speed, shift = drive * np.sqrt(point.tau), 2 * SHIFT_FACTOR[0]
    onset = -np.expm1(-speed * (speed + shift))
    onset_slope = (1 - onset) * (2 * speed + shift) * speed  # by log(-B)

    unit = 1 / (drive * drive * travel)
    by_log_drive = onset * ((delay_slope - delay / travel) * reset_lost - 2 * delay)
    slope = (by_log_drive + onset_slope * delay) * unit / point.upper
    mean = onset * delay * unit
    return Corrections(mean, slope, np.log(summed) - 2 * mean, np.log(single) - 2 * mean)
