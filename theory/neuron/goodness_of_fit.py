"""Test whether intervals are what the fit takes them for: independent, and of the model's law."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from lifmoments._support.types import Floats, Integers
from lifmoments._support.warnings import InputWarning, warn
from lifmoments._theory.neuron.interval_likelihood import Recording, log_densities, unit_inputs

# Below this p-value of a test, a warning says that the model does not fit.
_REJECTED = 1e-3
# Serial correlations are taken up to this lag. One is strong beyond the second number, and certain
# beyond so many standard errors: independent intervals pass both tests once in 70,000 trains.
_LAGS, _STRONG, _CERTAIN = 10, 0.1, 4.5


class Goodness(NamedTuple):
    """The result of Kolmogorov and Smirnov's test, and whether any test has warned."""

    ks_distance: float
    p_value: float
    is_rejected: bool


def _sorted_quantiles(inputs: Floats, passages: Floats) -> Floats:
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
    density = np.exp(log_densities(inputs, np.exp(places))[0] + places)
    cells = density[len(edges) :].reshape(inner.shape) @ weights * np.diff(edges) / 2
    distribution = CubicHermiteSpline(edges, np.append(0, cells.cumsum()), density[: len(edges)])
    return np.asarray(distribution(logs))


def _kolmogorov_smirnov(quantiles: Floats) -> tuple[float, float]:
    """The distance of sorted quantiles from uniform ones, and its p-value."""
    from scipy.stats import kstwo

    steps = np.arange(len(quantiles) + 1) / len(quantiles)
    distance = float(max((steps[1:] - quantiles).max(), (quantiles - steps[:-1]).max()))
    return distance, float(kstwo.sf(distance, len(quantiles)))


def _is_serially_correlated(values: Floats, owners: Integers, lags: range) -> bool:
    """Whether values at these distances within a trial are strongly and certainly correlated.

    The correlation is that of the ranks, so that no single value counts for much.
    """
    from scipy.stats import rankdata

    ranks = rankdata(values) - (len(values) + 1) / 2
    ranks /= ranks.std()
    pairs, products, variance = 0, 0.0, 0.0
    for lag in lags:
        is_pair = owners[:-lag] == owners[lag:]
        earlier, later = ranks[:-lag][is_pair], ranks[lag:][is_pair]
        pairs += len(earlier)
        products += earlier @ later
        # In a short window, it is mostly the short intervals that another one follows.
        variance += earlier @ earlier
    return bool(abs(products) > max(_STRONG * pairs, _CERTAIN * np.sqrt(variance)))


def _warn_of_serial_correlations(values: Floats, owners: Integers) -> bool:
    """Warn if the values are not independent, and return whether they drew the warning."""
    # Adaptation shows in neighbours, and a slow drift at all lags alike.
    for longest in (1, min(_LAGS, len(values) // 4)):
        if _is_serially_correlated(values, owners, range(1, longest + 1)):
            warn(
                InputWarning,
                "the intervals have a serial correlation, as from adaptation, from a drifting rate "
                "or from cells that differ. The fit takes them to be independent, so its "
                "covariance and p_value do not hold",
            )
            return True
    return False


def assess(recording: Recording, point: Floats) -> Goodness:
    """Test the model at this point of the search, and warn of what it does not describe."""
    count, inputs = len(recording.intervals), unit_inputs(point[None])
    if recording.trials is None or recording.correction is None:
        is_correlated = _warn_of_serial_correlations(recording.intervals, np.zeros(count, int))
        quantiles = _sorted_quantiles(inputs, recording.passages)
        # This is the chance that none of so many intervals is longer than the longest seen.
        is_cut_off = min(quantiles[-1], 1) ** count < _REJECTED
    else:
        log_density = log_densities(inputs, recording.correction.nodes)[0]
        quantiles = recording.correction.quantiles(log_density)
        is_correlated = _warn_of_serial_correlations(quantiles, recording.trials.owners())
        is_cut_off = False
    distance, p_value = _kolmogorov_smirnov(np.sort(quantiles))
    if is_cut_off:
        warn(
            InputWarning,
            "no constant input to this neuron gives such intervals: the long ones are missing. If "
            "short recordings cut them off, the fitted rate is too high. Then give a list with "
            "each trial's intervals, and the length of a trial as window",
        )
    elif p_value < _REJECTED:
        warn(
            InputWarning,
            f"no constant input to this neuron gives such intervals: p_value is below {_REJECTED}. "
            "The fit is the nearest one, and its covariance does not hold",
        )
    return Goodness(distance, p_value, bool(is_correlated or is_cut_off or p_value < _REJECTED))
