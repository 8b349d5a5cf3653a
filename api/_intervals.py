"""Check a user's intervals between spikes, and name the usual slips."""

import math
from typing import Any

import numpy as np

from lifmoments._intake import axes, units
from lifmoments._intake.arguments import Argument, Signature
from lifmoments._intake.conversion import Units
from lifmoments._intake.neurons import counts_in_seconds
from lifmoments._support.types import Floats
from lifmoments._support.warnings import UnitWarning, warn
from lifmoments._theory.neuron.interval_likelihood import Recording
from lifmoments._theory.neuron.trial_windows import Trials
from lifmoments.fastpath.neuron import LIF

# Fewer intervals say next to nothing about two parameters. So many rise by chance once in 3.6
# million trains, and values that are as unlikely to rise are taken for spike times.
FEWEST = 10
# A mean interval below this share of the membrane time constant, 500 Hz by default, is suspect.
_SHORTEST_MEAN = 0.1
# Intervals must differ by this share of their mean, or they are those of a clock.
_LEAST_CV = 1e-5
# A trial's intervals may exceed its window by this share, as spike times in float32 are rounded.
_ROUNDING = 1e-6
_NEEDS_WINDOW = (
    "If these are its trials, give their length as window: a trial cuts off long intervals, and "
    "the fit must correct for that. If no time limit ended them, join them with numpy.concatenate"
)
_TIMES = Argument(units.TIME, axes.ANY_SHAPE)


def _times(name: str, value: Any, neuron: LIF) -> Floats:
    """Intervals or windows, in the neuron's unit of time."""
    known = Units.SECONDS if counts_in_seconds(neuron) else Units.MILLISECONDS
    times: Floats = Signature(**{name: _TIMES}).take({name: value}, known)[name]
    return times


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _is_vector(values: Floats) -> bool:
    return values.ndim <= 1 or values.size == max(values.shape)


def _lists_sequences(intervals: Any) -> bool:
    """Whether it is a list, or a vector of objects, whose items are sequences."""
    holds_objects = str(getattr(intervals, "dtype", "")) == "object" and intervals.ndim == 1
    is_list = isinstance(intervals, list | tuple) or holds_objects
    return is_list and any(map(_is_sequence, intervals))


def _one_train(intervals: Any, neuron: LIF) -> Floats:
    """The intervals of a call without a window. A single row or column is a train too."""
    if _lists_sequences(intervals):
        lengths = {len(item) if _is_sequence(item) else 1 for item in intervals}
        if len(intervals) > 1 and lengths != {1}:
            raise ValueError(
                f"intervals must be those of one neuron, got {len(intervals)} sequences. "
                + _NEEDS_WINDOW
            )
    values = _times("intervals", intervals, neuron)
    if not _is_vector(values):
        raise ValueError(
            f"intervals must be those of one neuron, got shape {values.shape}. {_NEEDS_WINDOW}"
        )
    return values.ravel()


def _trains(intervals: Any, neuron: LIF) -> list[Floats]:
    """The intervals of each trial. A matrix has a trial in each row, and a vector is one trial."""
    if not _lists_sequences(intervals):
        values = _times("intervals", intervals, neuron)
        if values.ndim > 2:
            raise ValueError(f"intervals must be a list of trials, got shape {values.shape}")
        return [values.ravel()] if _is_vector(values) else list(values)
    trains = []
    for k, trial in enumerate(intervals):
        is_empty = _is_sequence(trial) and not len(trial)  # it may then be of any type
        values = np.empty(0) if is_empty else _times(f"intervals[{k}]", trial, neuron)
        if not _is_vector(values):
            raise ValueError(f"intervals[{k}] must be those of one trial, got shape {values.shape}")
        trains.append(values.ravel())
    return trains


def _trials(trains: list[Floats], window: Any, neuron: LIF) -> Trials:
    """The counts and the windows of the trials that have an interval."""
    windows = _times("window", window, neuron)
    if windows.shape not in ((), (len(trains),)):
        raise ValueError(
            f"window must be one length, or one for each of the {len(trains)} trials, got shape "
            f"{windows.shape}"
        )
    if np.any(windows <= 0):
        raise ValueError(f"window must be positive, got {windows.min():g}")
    windows = np.broadcast_to(windows, len(trains))
    for k, (train, length) in enumerate(zip(trains, windows, strict=True)):
        if train.sum() > length * (1 + _ROUNDING):
            raise ValueError(
                f"the intervals of trial {k} add up to {train.sum():g}, which is more than its "
                f"window of {length:g}. Give a list with the intervals of each trial apart, and "
                "the window in their unit"
            )
    counts = np.array([len(train) for train in trains])
    return Trials(counts[counts > 0], windows[counts > 0])


def _refuse_spike_times(trains: list[Floats]) -> None:
    """k independent intervals rise throughout with the chance 1 / k!."""
    log_odds = math.fsum(math.lgamma(len(train) + 1) for train in trains)
    if log_odds >= math.lgamma(FEWEST + 1) and all(np.all(np.diff(x) >= 0) for x in trains):
        raise ValueError(
            "the values never decrease, as spike times do. Give the intervals between them, "
            "numpy.diff(times), in the order of the recording"
        )


def _check_lengths(values: Floats, neuron: LIF) -> None:
    """Refuse intervals within the refractory period, and name those that look like seconds."""
    seconds = "If they are in seconds and the neuron in ms, multiply them by 1000"
    is_brief = 0 < values.mean() * neuron.leak < _SHORTEST_MEAN
    if too_short := np.count_nonzero(values <= neuron.t_refractory):
        remedy = "Give the neuron a shorter t_refractory, or remove spikes that are not its own"
        raise ValueError(
            f"{too_short} of {len(values)} intervals are not longer than the refractory period of "
            f"{neuron.t_refractory:g}; the shortest is {values.min():g}. "
            + (seconds if is_brief and values.min() > 0 else remedy)
        )
    if is_brief:
        warn(
            UnitWarning,
            f"the mean interval is far below the membrane time constant. {seconds}",
        )


def checked_recording(intervals: Any, window: Any, neuron: LIF) -> Recording:
    """The arguments of `fit_intervals`, in the neuron's unit and in arrays of our own."""
    trains = [_one_train(intervals, neuron)] if window is None else _trains(intervals, neuron)
    values = np.concatenate(trains)
    if len(values) < FEWEST:
        raise ValueError(f"too few intervals: a fit needs at least {FEWEST}, got {len(values)}")
    if values.std() <= _LEAST_CV * abs(values.mean()):
        raise ValueError(
            f"the intervals are all {values.mean():g}, to {_LEAST_CV:g} of that: there is no noise "
            "to fit. input_for(rate, 0) gives the mean input"
        )
    _refuse_spike_times(trains)
    _check_lengths(values, neuron)
    return Recording(values, neuron, None if window is None else _trials(trains, window, neuron))
