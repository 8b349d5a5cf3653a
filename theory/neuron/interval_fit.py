"""The input under which recorded intervals are the likeliest, and its covariance."""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._support.warnings import silenced
from lifmoments._theory.neuron import goodness_of_fit
from lifmoments._theory.neuron.interval_likelihood import (
    SearchLikelihood,
    log_densities,
    unit_inputs,
)
from lifmoments._theory.neuron.inverse import from_unit_neuron
from lifmoments.fastpath.neuron import LIF, rebuilt
from lifmoments.fastpath.renewal import inverse, log_interval_density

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
# Rounding mu and sigma to float64 may cost this much of the log-likelihood.
_ROUNDING_LOSS = 0.01
_NO_INPUT = (
    "the likeliest input is closer to threshold than float64 can hold, as even the shortest "
    "interval lasts many membrane time constants. The intervals are too few, too regular for this "
    "neuron, or in another unit than its own"
)


class Estimate(NamedTuple):
    """The fields of `IntervalFit`."""

    mu: float
    sigma: float
    cov: Floats
    log_likelihood: float
    ks_distance: float
    p_value: float


def _start(passages: Floats) -> Floats:
    """The likeliest of a few points that have the intervals' mean."""
    mean, cv = passages.mean(), passages.std() / passages.mean()
    # Among rare spikes, the CV is mostly chance. It is 1 less the share of the time that the neuron
    # needs to come near threshold, which the shortest interval tells.
    least_cv = 1 - passages.min() / mean
    cvs = (cv, max(cv, least_cv), 1.0)
    starts = np.array([[np.log(mean), inverse.irregularity(mean, x)] for x in cvs])
    return np.asarray(starts[SearchLikelihood.of(passages, _NODE_COUNTS[0])(starts).argmax()])


def _climb(likelihood: SearchLikelihood, point: Floats, spacing: Floats) -> tuple[Floats, Floats]:
    """Newton's method. Gives the maximum, and the observed information in units of the spacing."""
    for _ in range(_MOST_STEPS):
        centre, *others = likelihood(point + _STENCIL * spacing)
        if not np.isfinite([centre, *others]).all():
            break
        forth, back = np.array(others[::2]), np.array(others[1::2])
        first, second, diagonal = 2 * centre - forth - back
        mixed = (diagonal - first - second) / 2
        information, slope = np.array([[first, mixed], [mixed, second]]), (forth - back)[:2] / 2
        # Where the likelihood bends upwards, Newton's step is turned round.
        bends, axes = np.linalg.eigh(information)
        step = axes @ (slope @ axes / np.maximum(np.abs(bends), 1e-300))
        if bends.min() > 0 and slope @ step < _LAST_STEP**2:
            return point + step * spacing, information
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        trials = point + _SHARES[:, None] * step * spacing
        if likelihood(trials[:1])[0] > centre:
            point = trials[0]
        elif (values := likelihood(trials)).max() > centre:
            point = trials[values.argmax()]
        elif bends.min() > 0 and slope @ step < _UNRESOLVED_STEP**2:
            return point, information
        else:
            break
    raise ValueError(_NO_INPUT)


def _covariance(around: Floats, information: Floats, neuron: LIF) -> Floats:
    """The covariance of mu and sigma, from the unit neuron's inputs on the stencil."""
    # The conversion is linear but for a constant, in which small differences would drown.
    relative = rebuilt(neuron, v_threshold=0.0, v_reset=neuron.v_reset - neuron.v_threshold)
    inputs = np.array(from_unit_neuron(around[0], around[1], relative))
    slopes = (inputs[:, [1, 3]] - inputs[:, [2, 4]]) / 2
    cov = slopes @ np.linalg.solve(information, slopes.T)
    return np.asarray((cov + cov.T) / 2)


def maximum_likelihood(intervals: Floats, neuron: LIF) -> Estimate:
    """Fit mu and sigma, and warn if the model does not describe the intervals."""
    goodness_of_fit.warn_of_serial_correlations(intervals)
    passages = (intervals - neuron.t_refractory) * neuron.leak
    spacing = _SPACING * np.array([min(passages.std() / passages.mean(), 1), 1])
    point = _start(passages)
    for node_count in (*_NODE_COUNTS, len(passages)):
        likelihood = SearchLikelihood.of(passages, node_count)
        point, information = _climb(likelihood, point, spacing)
        exact = log_densities(point[None], passages).sum()
        if abs(likelihood(point[None])[0] - exact) < _AGREEMENT * len(passages):
            break

    around = unit_inputs(point + _STENCIL * spacing)
    mu, sigma = map(float, from_unit_neuron(around[0, 0], around[1, 0], neuron))
    with silenced():
        highest = float(
            np.sum(log_interval_density(np.array(mu), np.array(sigma), intervals, neuron))
        )
    if not abs(highest - exact - len(intervals) * np.log(neuron.leak)) < _ROUNDING_LOSS:
        raise ValueError(_NO_INPUT)
    test = goodness_of_fit.kolmogorov_smirnov(goodness_of_fit.model_quantiles(point, passages))
    return Estimate(mu, sigma, _covariance(around, information, neuron), highest, *test)
