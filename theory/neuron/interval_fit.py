"""The input under which recorded intervals are the likeliest, and its covariance."""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._support.warnings import AccuracyWarning, silenced, warn
from lifmoments._theory.neuron import confidence, goodness_of_fit
from lifmoments._theory.neuron.interval_likelihood import Recording, SearchLikelihood, unit_inputs
from lifmoments._theory.neuron.inverse import from_unit_neuron
from lifmoments.fastpath.neuron import LIF, rebuilt
from lifmoments.fastpath.renewal import inverse

# The search takes the log density from a polynomial with the first of these numbers of nodes that
# gives the log-likelihood to _AGREEMENT for each interval.
_NODE_COUNTS, _AGREEMENT = (48, 144, 432), 1e-6
# For first and second derivatives: a point, its neighbours along each axis, and two diagonal ones.
_STENCIL = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]])
# Their spacing in irregularity; in log T it is this times the CV, up to 1.
_SPACING = 2e-3
# The search ends with a step of this many standard errors.
_LAST_STEP, _MOST_STEPS = 1e-3, 100
# If no step gains any more, one of this many standard errors is the differences' own error.
_UNRESOLVED_STEP = 0.1
# The longest step, in units of the spacing, and the shares of a step that are tried.
_LONGEST_STEP, _SHARES = 1000.0, 0.4 ** np.arange(8.0)
# A window hides the long intervals, so the search may start at these multiples of the seen mean.
_STRETCHES = (1, 2, 5, 20, 100)
# If no trial holds two intervals, the likelihood may rise for ever as the rate falls. Once the mean
# passage time is this many windows for each interval, it can gain only about the inverse of that.
_MOST_WINDOWS = 100.0
# Rounding mu and sigma to float64 may cost this much of the log-likelihood.
_ROUNDING_LOSS = 0.01
_NO_INPUT = (
    "the likeliest input is closer to threshold than float64 can hold, as even the shortest "
    "interval lasts many membrane time constants. The intervals are too few, too regular for this "
    "neuron, or in another unit than its own"
)
_RATE_IS_OPEN = (
    "the trials leave the rate undetermined: about half the fitted rate explains their intervals "
    "too, and cov does not hold. Give longer trials, or more of them. IntervalFit.covers tells "
    "which inputs they allow"
)
_COV_IS_UNRELIABLE = (
    "cov is unreliable: with so few intervals the likelihood is far from Gaussian in mu and sigma, "
    "and the ellipse of cov misses the true input too often. Use IntervalFit.covers"
)


class Estimate(NamedTuple):
    """The fields of `IntervalFit`."""

    mu: float
    sigma: float
    cov: Floats
    log_likelihood: float
    ks_distance: float
    p_value: float


class _Summit(NamedTuple):
    """Where a search ended. If that is no maximum, the information is None."""

    point: Floats
    information: Floats | None  # the observed one, in units of the spacing


def _start(recording: Recording) -> Floats:
    """The likeliest of a few points with the intervals' mean, or with a longer one."""
    passages, starts = recording.passages, []
    cv = passages.std() / passages.mean()
    for stretch in (1,) if recording.trials is None else _STRETCHES:
        mean = stretch * passages.mean()
        # Among rare spikes, the CV is mostly chance. It is 1 less the share of the time that the
        # neuron needs to come near threshold, which the shortest interval tells.
        least_cv = 1 - passages.min() / mean
        starts += [
            [np.log(mean), inverse.irregularity(mean, x)] for x in (cv, max(cv, least_cv), 1.0)
        ]
    likelihood = SearchLikelihood.of(recording, _NODE_COUNTS[0])
    return np.array(starts[likelihood(np.array(starts)).argmax()])


def _climb(likelihood: SearchLikelihood, point: Floats, spacing: Floats, longest: float) -> _Summit:
    """Newton's method, by differences. It gives up at a mean passage time above `longest`."""
    for _ in range(_MOST_STEPS):
        centre, *others = likelihood(point + _STENCIL * spacing)
        if not np.isfinite([centre, *others]).all() or point[0] > np.log(longest):
            break
        forth, back = np.array(others[::2]), np.array(others[1::2])
        first, second, diagonal = 2 * centre - forth - back
        mixed = (diagonal - first - second) / 2
        information, slope = np.array([[first, mixed], [mixed, second]]), (forth - back)[:2] / 2
        # Where the likelihood bends upwards, Newton's step is turned round.
        bends, axes = np.linalg.eigh(information)
        step = axes @ (slope @ axes / np.maximum(np.abs(bends), 1e-300))
        if bends.min() > 0 and slope @ step < _LAST_STEP**2:
            return _Summit(point + step * spacing, information)
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        trials = point + _SHARES[:, None] * step * spacing
        if likelihood(trials[:1])[0] > centre:
            point = trials[0]
        elif (values := likelihood(trials)).max() > centre:
            point = trials[values.argmax()]
        elif bends.min() > 0 and slope @ step < _UNRESOLVED_STEP**2:
            return _Summit(point, information)
        else:
            break
    return _Summit(point, None)


def _covariance(around: Floats, information: Floats | None, neuron: LIF) -> Floats:
    """The covariance of mu and sigma, from the unit neuron's inputs on the stencil."""
    if information is None:
        return np.full((2, 2), np.nan)
    # The conversion is linear but for a constant, in which small differences would drown.
    relative = rebuilt(neuron, v_threshold=0.0, v_reset=neuron.v_reset - neuron.v_threshold)
    inputs = np.array(from_unit_neuron(around[0], around[1], relative))
    slopes = (inputs[:, [1, 3]] - inputs[:, [2, 4]]) / 2
    cov = slopes @ np.linalg.solve(information, slopes.T)
    return np.asarray((cov + cov.T) / 2)


def _search(recording: Recording, spacing: Floats) -> tuple[_Summit, SearchLikelihood, float]:
    """The summit, the approximate likelihood that led there, and the exact one's value there."""
    count, point, longest = len(recording.passages), _start(recording), np.inf
    if recording.trials is not None:
        window = float(recording.trials.windows.max() * recording.neuron.leak)
        longest = _MOST_WINDOWS * count * window
    for node_count in (*_NODE_COUNTS, count):
        likelihood = SearchLikelihood.of(recording, node_count)
        summit = _climb(likelihood, point, spacing, longest)
        point = summit.point
        exact = SearchLikelihood.of(recording, count)(point[None])[0]
        if summit.information is None:
            break
        if abs(likelihood(point[None])[0] - exact) < _AGREEMENT * count:
            break
    return summit, likelihood, float(exact)


def maximum_likelihood(recording: Recording) -> Estimate:
    """Fit mu and sigma. Warn if the model does not describe the intervals, or cov does not hold."""
    passages, neuron = recording.passages, recording.neuron
    spacing = _SPACING * np.array([min(passages.std() / passages.mean(), 1), 1])
    (point, information), likelihood, in_unit_time = _search(recording, spacing)
    around = unit_inputs(point + _STENCIL * spacing)
    mu, sigma = map(float, from_unit_neuron(around[0, 0], around[1, 0], neuron))
    with silenced():
        highest = recording.log_likelihood(mu, sigma)
    if not abs(highest - in_unit_time - len(passages) * np.log(neuron.leak)) < _ROUNDING_LOSS:
        raise ValueError(_NO_INPUT)
    has_windows = recording.trials is not None
    is_rate_open = has_windows and confidence.allows_half_the_rate(likelihood, point)
    if information is None and not is_rate_open:
        raise ValueError(_NO_INPUT)

    goodness = goodness_of_fit.assess(recording, point)
    if is_rate_open:
        warn(AccuracyWarning, _RATE_IS_OPEN)
    elif not goodness.is_rejected:  # otherwise, a warning has said that cov does not hold
        unit_cov = _covariance(around, information, inverse.UNIT_NEURON)
        if confidence.ellipse_misleads(likelihood, around[:, 0], unit_cov):
            warn(AccuracyWarning, _COV_IS_UNRELIABLE)
    cov = _covariance(around, information, neuron)
    return Estimate(mu, sigma, cov, highest, goodness.ks_distance, goodness.p_value)
