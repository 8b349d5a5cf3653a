"""The input that gives a neuron with exact filtering a certain mean passage time and CV.

The neuron has the leak 1, the threshold 0 and the reset -1. The unknowns are asinh B and log W. For
each W, Newton's method finds the B that gives the passage time. Along that curve the CV falls as W
grows, and a second Newton's method, which keeps a bracket, finds W.
"""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Array, Floats, Integers
from lifmoments._support.warnings import silenced
from lifmoments.fastpath.dispatch import arrays
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.results import OUTPUTS
from lifmoments.fastpath.schemes import synaptic

_KERNEL = "spike_statistics_jacobian"
# The largest |log W|, as for white noise.
_WIDEST = 230.0
# Relative errors below this are those of rounding.
_CONVERGED = 2e-13
# The longest steps in asinh B and in log W, and the most steps of either method.
_UPPER_STEP, _WIDTH_STEP, _MOST_STEPS = 1.0, 4.0, 80
# A CV that is missed by less than the table's own error is not beyond the table's range.
_TABLE_ERROR = 1e-4


class Targets(NamedTuple):
    """Times count in membrane time constants. The last two may be one number for all points."""

    passage_mean: Floats
    cv: Floats  # of the whole interval
    refractory: Floats
    tau: Floats

    def chosen(self, rows: Integers) -> "Targets":
        return Targets(*(field[rows] if field.ndim else field for field in self))


class _Miss(NamedTuple):
    """The logarithm of a result over its target, with its slopes in asinh B and in log W."""

    value: Floats
    by_upper: Floats
    by_width: Floats


def _input(upper: Floats, width: Floats, tau: Floats) -> tuple[Floats, Floats]:
    per_width = np.exp(-width)
    return -np.sinh(upper) * per_width, np.sqrt(1 + tau) * per_width


def _misses(upper: Floats, width: Floats, targets: Targets) -> list[_Miss]:
    """Those of the passage time and of the CV."""
    mu, sigma = _input(upper, width, targets.tau)
    neuron = LIF(1.0, 0.0, -1.0, targets.refractory, targets.tau, "exact")
    results = dict(
        zip(OUTPUTS[_KERNEL], arrays.evaluate(_KERNEL, (mu, sigma), neuron), strict=True)
    )
    misses = []
    for name, target in (("passage_mean", targets.passage_mean), ("cv", targets.cv)):
        by_mu, by_sigma = (results[f"d{name}_d{x}"] / results[name] for x in ("mu", "sigma"))
        by_upper, by_width = (
            -by_mu * np.cosh(upper) * np.exp(-width),
            -mu * by_mu - sigma * by_sigma,
        )
        misses.append(_Miss(np.log(results[name] / target), by_upper, by_width))
    return misses


def _match_passage(upper: Floats, width: Floats, targets: Targets) -> tuple[Floats, Floats, Floats]:
    """Move `upper` in place until the passage time is met.

    It returns the CV's miss there, and the slopes of that miss and of `upper` along the curve.
    """
    miss, slope, drift = np.empty((3, len(upper)))
    sought = np.arange(len(upper))
    for _ in range(_MOST_STEPS):
        passage, cv = _misses(upper[sought], width[sought], targets.chosen(sought))
        # A passage time that overflows gives no slope, and calls for a lower B.
        step = np.nan_to_num(-passage.value / passage.by_upper, nan=-_UPPER_STEP)
        upper[sought] += np.clip(step, -_UPPER_STEP, _UPPER_STEP)
        drift[sought] = -passage.by_width / passage.by_upper
        miss[sought] = cv.value + cv.by_upper * step
        slope[sought] = cv.by_width + cv.by_upper * drift[sought]
        # After a step as small as this, the error is about its square.
        sought = sought[~(np.abs(passage.value) < _CONVERGED**0.5)]
        if not len(sought):
            break
    return miss, slope, drift


def unit_input(
    targets: Targets, white_mu: Floats, white_sigma: Floats
) -> tuple[Floats, Floats, Array]:
    """Return mu and sigma, from the input that meets the targets with white noise.

    The third result marks the CVs that no noise within the table's range gives.
    """
    narrowest = np.broadcast_to(
        np.where(targets.tau > 0, synaptic.WIDTH_EDGES[0], -_WIDEST), white_mu.shape
    )
    upper = np.arcsinh(-white_mu / white_sigma)
    width = np.clip(-np.log(white_sigma), narrowest, _WIDEST)
    low, high = np.full((2, len(width)), [[-np.inf], [np.inf]])
    sought, is_beyond = np.arange(len(width)), np.zeros(len(width), bool)
    with silenced():
        for _ in range(_MOST_STEPS):
            here, moved = width[sought], upper[sought]
            miss, slope, drift = _match_passage(moved, here, targets.chosen(sought))
            low[sought[miss > 0]], high[sought[miss < 0]] = here[miss > 0], here[miss < 0]
            step = np.where(slope < 0, -miss / slope, np.sign(miss) * _WIDTH_STEP)
            following = here + np.clip(step, -_WIDTH_STEP, _WIDTH_STEP)
            is_inside = (low[sought] <= following) & (following <= high[sought])
            following = np.where(is_inside, following, (low[sought] + high[sought]) / 2)
            following = np.clip(following, narrowest[sought], _WIDEST)
            is_beyond[sought] = (here == narrowest[sought]) & (miss < -_TABLE_ERROR)
            goes_on = (np.abs(miss) > _CONVERGED) & (np.abs(following - here) > _CONVERGED)
            upper[sought] = np.where(goes_on, moved + drift * (following - here), moved)
            width[sought] = np.where(goes_on, following, here)
            if not len(sought := sought[goes_on]):
                break
    return *_input(upper, width, targets.tau), is_beyond
