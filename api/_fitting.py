"""The input under which recorded intervals are the likeliest."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from lifmoments._intervals import checked_intervals
from lifmoments._support.types import Floats
from lifmoments._theory.neuron.interval_fit import maximum_likelihood
from lifmoments.fastpath.dispatch.arrays import check_neuron
from lifmoments.fastpath.neuron import LIF, refuse_exact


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
    refuse_exact(neuron := check_neuron(neuron), "fit_intervals")
    if neuron.shape:
        raise ValueError(
            f"fit_intervals takes one neuron, got a population of shape {neuron.shape}"
        )
    return IntervalFit(*maximum_likelihood(checked_intervals(intervals, neuron), neuron))
