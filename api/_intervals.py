"""Check a user's intervals between spikes, and name the usual slips."""

from typing import Any

import numpy as np

from lifmoments._intake import units
from lifmoments._intake.arrays import check_stated_unit, finite_array, plain_numbers
from lifmoments._support.types import Floats
from lifmoments._support.warnings import UnitWarning, warn
from lifmoments.fastpath.neuron import LIF

# Fewer say next to nothing about two parameters; and so many increase by chance once in 3.6
# million.
FEWEST = 10
# A leak above this is per second: a membrane time constant of 0.5 is not one in ms.
_LEAK_IN_SI = 2.0
# A mean interval below this share of the membrane time constant, 500 Hz by default, is suspect.
_SHORTEST_MEAN = 0.1
# Intervals must differ by this share of their mean, or they are those of a clock.
_LEAST_CV = 1e-5


def _in_milliseconds(value: Any) -> Any:
    """A quantity of time, or time differences of NumPy or pandas; anything else stays as it is."""
    dtype = getattr(value, "dtype", None)
    if getattr(dtype, "kind", None) == "m":
        if dtype == np.dtype("timedelta64"):  # NumPy would take these to be in any unit asked for
            raise ValueError("intervals are time differences without a unit, such as [ms]")
        return np.asarray(plain_numbers("intervals", value)) / np.timedelta64(1, "ms")
    return units.in_default_units(value, units.TIME)


def _in_neurons_unit(intervals: Any, neuron: LIF) -> Floats:
    check_stated_unit("intervals", intervals, units.TIME)
    is_listed = isinstance(intervals, list | tuple) and any(map(units.unit_of, intervals[:1]))
    given = list(intervals) if is_listed else [intervals]
    converted = list(map(_in_milliseconds, given))
    for before, after in zip(given, converted, strict=True):
        if before is after and (unit := units.unit_of(before)):
            raise ValueError(f"intervals must be times, got a quantity in {unit}")
    values = finite_array("intervals", converted if is_listed else converted[0])
    return values / 1000 if converted[0] is not given[0] and neuron.leak > _LEAK_IN_SI else values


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
