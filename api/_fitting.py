"""The input under which recorded intervals are the likeliest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._intake import units
from lifmoments._intake.arguments import Argument, Signature
from lifmoments._intake.conversion import units_for
from lifmoments._intake.neurons import check_neuron
from lifmoments._intervals import checked_recording
from lifmoments._support.stored import version_of, versioned
from lifmoments._support.types import Floats
from lifmoments._theory.neuron.confidence import is_in_region
from lifmoments._theory.neuron.interval_fit import maximum_likelihood
from lifmoments._theory.neuron.interval_likelihood import Recording
from lifmoments._theory.neuron.trial_windows import Trials
from lifmoments.fastpath.neuron import DEFAULT_NEURON, LIF, refuse_exact

_PICKLE_VERSION = 1
_INPUT = Signature(mu=Argument(units.CURRENT), sigma=Argument(units.NOISE, may_be_negative=False))


def _given_neuron(recording: Recording) -> LIF | None:
    """The argument `neuron` of the fit. Only with None are the units known to be mV and ms."""
    return None if recording.neuron is DEFAULT_NEURON else recording.neuron


@dataclass(frozen=True, eq=False)
class IntervalFit:
    """What `fit_intervals` returns.

    Attributes
    ----------
    mu, sigma
        The likeliest input.
    cov
        Their covariance, from the likelihood's curvature; shape (2, 2). It holds for many
        intervals, and a warning says where it does not. It is NaN if short trials leave the
        likelihood without a maximum.
    log_likelihood
        The sum of `log_interval_density` there. With a window, it includes the correction.
    ks_distance
        The largest gap between the distribution functions of the intervals and of the model.
        With a window, each interval is compared with those that its trial still had room for.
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

    def covers(self, mu: ArrayLike, sigma: ArrayLike, level: float = 0.95) -> Any:
        """Whether an input lies in the confidence region, by the likelihood ratio.

        The region holds the inputs whose log-likelihood is at most -log(1 - level) below the
        fit's. Unlike the ellipse of `cov`, it follows a likelihood that is not Gaussian.

        Parameters
        ----------
        mu, sigma
            The input (mV/ms and mV/sqrt(ms)). They broadcast, and each pair costs one likelihood.
        level
            The confidence level, between 0 and 1.

        Returns
        -------
        A bool, or an array of them.

        Raises
        ------
        ValueError
            If the fit does not hold its intervals, as one that release 0.3.0 stored does not.
        """
        if (recording := self._recording) is None:
            raise ValueError(
                "covers needs the fitted intervals, and this fit does not hold them: release 0.3.0 "
                "stored it, or it was built from its fields. Call fit_intervals again"
            )
        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.95, got {level}")
        taken = _INPUT.take({"mu": mu, "sigma": sigma}, units_for(_given_neuron(recording)))
        means, noises = np.broadcast_arrays(taken["mu"], taken["sigma"])
        inside = is_in_region(recording, self.log_likelihood, means, noises, level)
        return inside if inside.ndim else bool(inside)

    # This is no field, so that the constructor and `dataclasses.asdict` know only the six above.
    @property
    def _recording(self) -> Recording | None:
        return vars(self).get("_recording")

    def _keep(self, recording: Recording) -> None:
        vars(self)["_recording"] = recording

    def __getstate__(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        if (recording := self._recording) is not None:
            state["intervals"] = recording.intervals
            state["neuron"] = _given_neuron(recording)
            if recording.trials is not None:
                state["counts"], state["windows"] = recording.trials
        return versioned(_PICKLE_VERSION, **state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        version_of(state, self, _PICKLE_VERSION)
        vars(self).update({field.name: state[field.name] for field in fields(self)})
        if "intervals" in state:
            trials = Trials(state["counts"], state["windows"]) if "windows" in state else None
            self._keep(Recording(state["intervals"], check_neuron(state["neuron"]), trials))


def fit_intervals(
    intervals: ArrayLike | Sequence[ArrayLike],
    neuron: LIF | None = None,
    *,
    window: ArrayLike | None = None,
) -> IntervalFit:
    """The constant input that best explains the intervals between one neuron's spikes.

    It is the maximum of the likelihood, sought from the input that `input_for` gives for the
    intervals' mean and CV. Exact filtering is refused.

    Parameters
    ----------
    intervals
        At least 10, in the order of the recording (ms). With `window`, a list that has the
        intervals of each trial, or a matrix with a trial in each row. A quantity is converted: to
        ms, or to seconds for a neuron whose `leak` is above 2.
    neuron
        One neuron, `LIF()` by default. Its parameters are taken as known.
    window
        The length of a trial (ms), or one length for each trial. A trial cuts off long intervals,
        and the likelihood is corrected for that. The neuron must be in its stationary state when a
        trial starts. Trials without an interval may be given or left out, and do not count.

    Raises
    ------
    ValueError
        For spike times, for an interval that is not longer than the refractory period, and for
        several trials without a window.

    Warns
    -----
    InputWarning
        If the model does not describe the intervals.
    AccuracyWarning
        If `cov` is unreliable, or if short trials leave the rate undetermined.

    Examples
    --------
    >>> import numpy as np
    >>> fit = fit_intervals(5 + np.random.default_rng(0).wald(50, 300, size=400))
    >>> print(f"{fit.mu:.2f} ± {fit.cov[0, 0] ** 0.5:.2f}, sigma {fit.sigma:.1f}")
    0.99 ± 0.01, sigma 0.9
    >>> fit.covers(1.0, 0.9), fit.covers(1.0, 1.5)
    (True, False)
    """
    refuse_exact(neuron := check_neuron(neuron), "fit_intervals")
    if neuron.shape:
        raise ValueError(
            f"fit_intervals takes one neuron, got a population of shape {neuron.shape}"
        )
    recording = checked_recording(intervals, window, neuron)
    fit = IntervalFit(*maximum_likelihood(recording))
    fit._keep(recording)
    return fit
