"""Check a user's intervals between spikes, and name the usual slips."""

from typing import Any

import numpy as np

from lifmoments._intake import axes, units
from lifmoments._intake.arguments import Argument, Signature
from lifmoments._intake.conversion import Units
from lifmoments._intake.neurons import counts_in_seconds
from lifmoments._support.types import Floats
from lifmoments._support.warnings import UnitWarning, warn
from lifmoments.fastpath.neuron import LIF

# Fewer say next to nothing about two parameters; and so many increase by chance once in 3.6
# million.
FEWEST = 10
# A mean interval below this share of the membrane time constant, 500 Hz by default, is suspect.
_SHORTEST_MEAN = 0.1
# Intervals must differ by this share of their mean, or they are those of a clock.
_LEAST_CV = 1e-5


_SIGNATURE = Signature(intervals=Argument(units.TIME, axes.ANY_SHAPE))


def _in_neurons_unit(intervals: Any, neuron: LIF) -> Floats:
    known = Units.SECONDS if counts_in_seconds(neuron) else Units.MILLISECONDS
    values: Floats = _SIGNATURE.take({"intervals": intervals}, known)["intervals"]
    return values


def checked_intervals(intervals: Any, neuron: LIF) -> Floats:
    values = _in_neurons_unit(intervals, neuron)
    if values.ndim > 1 and values.size != max(values.shape):
        raise ValueError(f"intervals must be those of one neuron, got shape {values.shape}")
    values = values.ravel()
    if len(values) < FEWEST:
        raise ValueError(f"too few intervals: a fit needs at least {FEWEST}, got {len(values)}")
    if values.std() <= _LEAST_CV * abs(values.mean()):
        raise ValueError(
            f"the intervals are all {values.mean():g}, to {_LEAST_CV:g} of that: there is no noise "
            "to fit. input_for(rate, 0) gives the mean input"
        )
    if np.all(np.diff(values) >= 0):
        raise ValueError(
            "the values never decrease, as spike times do. Give the intervals between them, "
            "numpy.diff(times), in the order of the recording"
        )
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
            f"the mean interval, {values.mean():g}, is far below the membrane time constant of "
            f"{1 / neuron.leak:g}. {seconds}",
        )
    return values
