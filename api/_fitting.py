"""The input under which recorded intervals are the likeliest."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import ArrayLike

from lifmoments._intervals import checked_intervals, warn_of_correlations
from lifmoments._inverse import from_unit_neuron
from lifmoments._support.types import Floats
from lifmoments._support.warnings import InputWarning, silenced, warn
from lifmoments.fastpath.dispatch.arrays import check_neuron
from lifmoments.fastpath.neuron import LIF, rebuilt, refuse_exact
from lifmoments.fastpath.renewal import inverse, log_interval_density

# The search takes the log density from a polynomial in log t, with the first of these numbers of
# nodes that gives the likelihood to the share _AGREEMENT.
_NODES, _AGREEMENT = (48, 144, 432), 1e-6
# For first and second derivatives: a point, its neighbours along each axis, and two diagonal ones.
_STENCIL = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]])
# Their spacing in irregularity; in log T it is this times the CV, up to 1.
_SPACING = 2e-3
# The search ends with a step of this many standard errors.
_LAST_STEP, _MOST_STEPS = 1e-3, 100
# The longest step, in units of the spacing, and the shares of a step that are tried.
_LONGEST_STEP, _SHARES = 1000.0, 0.4 ** np.arange(8.0)
# Below this p-value, a warning says that the model does not fit.
_REJECTED = 1e-3
_NO_INPUT = (
    "the likeliest input is closer to threshold than float64 can hold, as even the shortest "
    "interval lasts many membrane time constants. The intervals are too few, too regular for this "
    "neuron, or in another unit than its own"
)


@dataclass(frozen=True, eq=False)
class IntervalFit:
    """What `fit_intervals` returns.

    Attributes
    ----------
    mu, sigma
        The likeliest input.
    cov
        Their covariance, from the likelihood's curvature; shape (2, 2). It holds for many
        intervals.
    log_likelihood
        The sum of `log_interval_density` there.
    ks_distance
        The largest gap between the distribution functions of the intervals and of the model.
    p_value
        The chance of so large a gap, if the model held (Kolmogorov and Smirnov). It errs on the
        high side, as the model was fitted to the same intervals.
    """

    mu: float
    sigma: float
    cov: Floats
    log_likelihood: float
    ks_distance: float
    p_value: float


def _unit_inputs(points: Floats) -> Floats:
    """From rows of log T and irregularity, in which the likelihood is nearly Gaussian."""
    time = np.exp(points[:, 0])
    return np.array(inverse.unit_input(time, inverse.cv_of(time, points[:, 1])))


def _log_densities(points: Floats, passages: Floats) -> Floats:
    """By point and passage time, which is in units of 1/L."""
    with silenced():
        mu, sigma = _unit_inputs(points)[..., None]
        return np.asarray(log_interval_density(mu, sigma, passages, inverse.UNIT_NEURON))


class _Likelihood(NamedTuple):
    """The sum of a polynomial over the data is a weighted sum of its values at the nodes."""

    nodes: Floats
    weights: Floats

    @classmethod
    def of(cls, passages: Floats, count: int) -> _Likelihood:
        if len(passages) <= count:
            return cls(passages, np.ones(len(passages)))
        logs, roots = np.log(passages), chebyshev.chebpts1(count)
        middle, half = (logs.max() + logs.min()) / 2, np.ptp(logs) / 2
        angles = np.arccos(np.clip((logs - middle) / half, -1, 1))
        sums = [np.cos(k * angles).sum() for k in range(count)]
        weights = np.linalg.solve(chebyshev.chebvander(roots, count - 1).T, sums)
        return cls(np.exp(middle + half * roots), weights)

    def __call__(self, points: Floats) -> Floats:
        return np.nan_to_num(_log_densities(points, self.nodes) @ self.weights, nan=-np.inf)


def _climb(likelihood: _Likelihood, point: Floats, spacing: Floats) -> tuple[Floats, Floats]:
    """The maximum, and minus the second derivatives there in units of the spacing."""
    for _ in range(_MOST_STEPS):
        centre, *others = likelihood(point + _STENCIL * spacing)
        if not np.isfinite([centre, *others]).all():
            break
        forth, back = np.array(others[::2]), np.array(others[1::2])
        first, second, diagonal = 2 * centre - forth - back
        mixed = (diagonal - first - second) / 2
        curvature, slope = np.array([[first, mixed], [mixed, second]]), (forth - back)[:2] / 2
        # Where the likelihood bends upwards, Newton's step is turned round.
        bends, axes = np.linalg.eigh(curvature)
        step = axes @ (slope @ axes / np.maximum(np.abs(bends), 1e-300))
        if bends.min() > 0 and slope @ step < _LAST_STEP**2:
            return point + step * spacing, curvature
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        trials = point + _SHARES[:, None] * step * spacing
        if likelihood(trials[:1])[0] > centre:
            point = trials[0]
        elif (values := likelihood(trials)).max() > centre:
            point = trials[values.argmax()]
        elif bends.min() > 0 and slope @ step < 0.01:  # the differences' own error is left
            return point, curvature
        else:
            break
    raise ValueError(_NO_INPUT)


def _distance(point: Floats, passages: Floats) -> float:
    """Kolmogorov's. The model's distribution function is exact at up to 260 times, and a cubic
    in between."""
    from scipy.interpolate import CubicHermiteSpline

    logs = np.sort(np.log(passages))
    below = logs[0] - logs.std() * np.geomspace(1 / 16, 32, 20)
    even, ranked = np.linspace(logs[0], logs[-1], 120), logs[:: 1 + len(logs) // 120]
    edges = np.unique(np.concatenate([below, even, ranked]))
    roots, weights = legendre.leggauss(3)
    inner = (edges[:-1] + edges[1:])[:, None] / 2 + np.diff(edges)[:, None] / 2 * roots
    places = np.append(edges, inner)
    density = np.exp(_log_densities(point[None], np.exp(places))[0] + places)
    cells = density[len(edges) :].reshape(inner.shape) @ weights * np.diff(edges) / 2
    model = CubicHermiteSpline(edges, np.append(0, cells.cumsum()), density[: len(edges)])(logs)
    steps = np.arange(len(logs) + 1) / len(logs)
    return float(max((steps[1:] - model).max(), (model - steps[:-1]).max()))


def fit_intervals(intervals: ArrayLike, neuron: LIF | None = None) -> IntervalFit:
    """The constant input that best explains the intervals between one neuron's spikes.

    It is the maximum of the likelihood, sought from the input that `input_for` gives for the
    intervals' mean and CV. Exact filtering is refused.

    Parameters
    ----------
    intervals
        At least 10, in the order of the recording (ms). A quantity is converted: to ms, or to
        seconds for a neuron whose `leak` is above 2.
    neuron
        One neuron, `LIF()` by default. Its parameters are taken as known.

    Raises
    ------
    ValueError
        For spike times, and for an interval that is not longer than the refractory period.

    Examples
    --------
    >>> fit = fit_intervals([52, 31, 77, 45, 38, 104, 59, 41, 66, 35, 48, 83])
    >>> print(f"{fit.mu:.2f} ± {fit.cov[0, 0] ** 0.5:.2f}, sigma {fit.sigma:.1f}")
    1.00 ± 0.06, sigma 0.9
    """
    from scipy.stats import kstwo

    refuse_exact(neuron := check_neuron(neuron), "fit_intervals")
    if neuron.shape:
        raise ValueError(
            f"fit_intervals takes one neuron, got a population of shape {neuron.shape}"
        )
    values = checked_intervals(intervals, neuron)
    warn_of_correlations(values)
    passages = (values - neuron.t_refractory) * neuron.leak
    time, cv = passages.mean(), passages.std() / passages.mean()
    spacing = _SPACING * np.array([min(cv, 1), 1])
    # Among rare spikes, the CV is mostly chance. It is 1 less the share of the time that the neuron
    # needs to come near threshold, which the shortest interval tells.
    least_cv = 1 - passages.min() / time
    starts = [[np.log(time), inverse.irregularity(time, x)] for x in (cv, max(cv, least_cv), 1.0)]
    point = np.array(starts)[_Likelihood.of(passages, _NODES[0])(np.array(starts)).argmax()]
    for count in (*_NODES, len(passages)):
        likelihood = _Likelihood.of(passages, count)
        point, curvature = _climb(likelihood, point, spacing)
        exact = _log_densities(point[None], passages).sum()
        if abs(likelihood(point[None])[0] - exact) < _AGREEMENT * len(passages):
            break

    around = _unit_inputs(point + _STENCIL * spacing)
    mu, sigma = from_unit_neuron(around[0, 0], around[1, 0], neuron)
    with silenced():
        found = float(np.sum(log_interval_density(mu, sigma, values, neuron)))
    if not abs(found - exact - len(values) * np.log(neuron.leak)) < 0.01:
        raise ValueError(_NO_INPUT)
    # The conversion is linear but for a constant, in which small differences would drown.
    relative = rebuilt(neuron, v_threshold=0.0, v_reset=neuron.v_reset - neuron.v_threshold)
    inputs = np.array(from_unit_neuron(around[0], around[1], relative))
    slopes = (inputs[:, [1, 3]] - inputs[:, [2, 4]]) / 2
    cov = slopes @ np.linalg.solve(curvature, slopes.T)
    distance = _distance(point, passages)
    p_value = float(kstwo.sf(distance, len(values)))
    if p_value < _REJECTED:
        warn(
            InputWarning,
            f"no constant input to this neuron gives such intervals (p = {p_value:.1g}). The fit "
            "is the nearest one, and its covariance does not hold",
        )
    return IntervalFit(float(mu), float(sigma), (cov + cov.T) / 2, found, distance, p_value)
