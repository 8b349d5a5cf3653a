"""Confidence regions of a fit by the likelihood ratio, and whether an ellipse may stand for one."""

import numpy as np

from lifmoments._support.types import Booleans, Floats
from lifmoments._theory.neuron.interval_likelihood import Recording, SearchLikelihood

# Wilks: a 95% interval of one parameter ends where the profile log-likelihood has lost this much.
_LOSS_OF_ONE = 1.92
# The profile is sought within this distance in irregularity, and to the second number.
_PROFILE_RANGE, _PROFILE_TOLERANCE = 3.0, 3e-3
# The ellipse of this level is probed at so many points of its rim.
_LEVEL, _DIRECTIONS = 0.95, 16
# The rim of a true region loses the same log-likelihood everywhere. An ellipse misleads if a point
# loses this many times as much. In simulated fits, those below the limit covered the truth as often
# as they should, and coverage fell to 90% soon above it; docs/fitting.md has the figures.
_MOST_EXCESS = 2.0


def allowed_loss(level: float) -> float:
    """The log-likelihood that an input of the region may lose: half the quantile of χ²(2)."""
    return float(-np.log1p(-level))


def is_in_region(
    recording: Recording, highest: float, mu: Floats, sigma: Floats, level: float
) -> Booleans:
    """Whether each input is in the region about the log-likelihood's maximum, `highest`."""
    inside = np.zeros(mu.shape, bool)
    for place in np.ndindex(mu.shape):
        if sigma[place] != 0:  # without noise, the intervals would not differ
            loss = highest - recording.log_likelihood(float(mu[place]), float(sigma[place]))
            inside[place] = loss <= allowed_loss(level)
    return inside


def allows_half_the_rate(likelihood: SearchLikelihood, point: Floats) -> bool:
    """Whether twice the mean passage time lies in its 95% interval, by the profile likelihood."""
    from scipy.optimize import minimize_scalar

    highest = likelihood(point[None])[0]

    def loss(change: float) -> float:
        """The arcsinh keeps huge losses from misleading the search's parabolas."""
        slower = point + np.array([np.log(2), change])
        return float(np.arcsinh(min(highest - likelihood(slower[None])[0], 1e300)))

    bounds, options = (-_PROFILE_RANGE, _PROFILE_RANGE), {"xatol": _PROFILE_TOLERANCE}
    least = minimize_scalar(loss, bounds=bounds, method="bounded", options=options).fun
    return bool(np.sinh(least) < _LOSS_OF_ONE)


def ellipse_misleads(likelihood: SearchLikelihood, centre: Floats, cov: Floats) -> bool:
    """Whether the ellipse reaches inputs that the likelihood rules out.

    `centre` and `cov` are in mu and sigma of the unit neuron.
    """
    # These are the columns of a square root of cov. Only the first moves sigma.
    along_sigma = cov[1] / np.sqrt(cov[1, 1])
    along_mu = np.array([np.sqrt(max(cov[0, 0] - along_sigma[0] ** 2, 0)), 0])
    angles = 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
    offsets = np.outer(along_sigma, np.cos(angles)) + np.outer(along_mu, np.sin(angles))
    rim = centre[:, None] + np.sqrt(2 * allowed_loss(_LEVEL)) * offsets
    if not np.all(rim[1] > 0):
        return True
    highest, *on_rim = likelihood.at_inputs(np.column_stack([centre, rim]))
    return bool(highest - min(on_rim) > _MOST_EXCESS * allowed_loss(_LEVEL))
