"""Test whether intervals are what the fit takes them for: independent, and of the model's law."""

import numpy as np
from numpy.polynomial import legendre

from lifmoments._support.types import Floats
from lifmoments._support.warnings import InputWarning, warn
from lifmoments._theory.neuron.interval_likelihood import log_densities

# Below this p-value, a warning says that the model does not fit.
_REJECTED = 1e-3
# Serial correlations are taken up to this lag. One is strong beyond the second number, and certain
# beyond so many standard errors: independent intervals pass both tests once in 70,000 trains.
_LAGS, _STRONG, _CERTAIN = 10, 0.1, 4.5


def model_quantiles(point: Floats, passages: Floats) -> Floats:
    """The model's distribution function at each passage time, in rising order.

    It is integrated up to 260 times, and is a cubic in between.
    """
    from scipy.interpolate import CubicHermiteSpline

    logs = np.sort(np.log(passages))
    below = logs[0] - logs.std() * np.geomspace(1 / 16, 32, 20)
    even, ranked = np.linspace(logs[0], logs[-1], 120), logs[:: 1 + len(logs) // 120]
    edges = np.unique(np.concatenate([below, even, ranked]))
    roots, weights = legendre.leggauss(3)
    inner = (edges[:-1] + edges[1:])[:, None] / 2 + np.diff(edges)[:, None] / 2 * roots
    places = np.append(edges, inner)
    density = np.exp(log_densities(point[None], np.exp(places))[0] + places)
    cells = density[len(edges) :].reshape(inner.shape) @ weights * np.diff(edges) / 2
    distribution = CubicHermiteSpline(edges, np.append(0, cells.cumsum()), density[: len(edges)])
    return np.asarray(distribution(logs))


def kolmogorov_smirnov(quantiles: Floats) -> tuple[float, float]:
    """The distance of sorted quantiles from uniform ones, and its p-value. A low one warns."""
    from scipy.stats import kstwo

    steps = np.arange(len(quantiles) + 1) / len(quantiles)
    distance = float(max((steps[1:] - quantiles).max(), (quantiles - steps[:-1]).max()))
    p_value = float(kstwo.sf(distance, len(quantiles)))
    if p_value < _REJECTED:
        warn(
            InputWarning,
            f"no constant input to this neuron gives such intervals: p_value is below {_REJECTED}. "
            "The fit is the nearest one, and its covariance does not hold",
        )
    return distance, p_value


def warn_of_serial_correlations(intervals: Floats) -> None:
    """The correlations are those of the ranks, so that no single interval counts for much."""
    from scipy.stats import rankdata

    count, lags = len(intervals), range(1, min(_LAGS, len(intervals) // 4) + 1)
    ranks = rankdata(intervals) - (count + 1) / 2
    by_lag = np.array([ranks[lag:] @ ranks[:-lag] for lag in lags]) / (ranks @ ranks)
    # Adaptation shows in neighbours, and a slow drift at all lags alike.
    for some, where in ((by_lag[:1], "between neighbours"), (by_lag, "over several lags")):
        if abs(some.mean()) > max(_STRONG, _CERTAIN / np.sqrt(count * len(some))):
            warn(
                InputWarning,
                f"the intervals have a serial correlation {where}, as from a drifting rate or from "
                "adaptation. The fit takes them to be independent, so its covariance and p_value "
                "do not hold",
            )
            return
