"""Find the time axis of a value that knows it, and move it to the end."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lifmoments._intake import units
from lifmoments._intake.arrays import leaves
from lifmoments._intake.labels import dimension_names, labels_of

_NAMES_OF_TIME = ("t", "time", "times")


class InTime(NamedTuple):
    """Arguments whose time axis is the last, as far as that is known."""

    values: dict[str, Any]
    # For each argument that knew its time axis, where that was, counted from the end.
    positions: dict[str, int]


def _is_neo_signal(value: Any) -> bool:
    kinds = (kind.__name__ for kind in type(value).__mro__ if kind.__module__.startswith("neo."))
    return "BaseSignal" in kinds


def _holds_the_times(index: Any, t: Any) -> bool:
    """Whether these labels are times by their type, or are the values of t."""
    if index.dtype.kind in "mM":
        return True
    has_units = any(map(units.unit_of, leaves(t)))
    return index.dtype.kind in "fiu" and not has_units and np.array_equal(index, np.asarray(t))


def _time_position(value: Any, t: Any) -> int | None:
    """The position of the time axis from the end, if the value tells it."""
    if _is_neo_signal(value):
        return -int(value.ndim)
    indexes = labels_of(value)
    names = dimension_names(value) or {str(index.name): k for k, index in indexes.items()}
    for name, position in names.items():
        if name.casefold() in _NAMES_OF_TIME or name in dimension_names(t):
            return position
    positions = [k for k, index in indexes.items() if _holds_the_times(index, t)]
    # The index that pandas gives by default may equal the times by chance.
    if len(positions) != 1 or type(indexes[positions[0]]).__name__ == "RangeIndex":
        return None
    return positions[0]


def _check_order(name: str, index: Any, t: Any) -> None:
    """The samples are paired with t by position, and t increases."""
    if index is None or index.is_monotonic_increasing or index.dtype.kind not in "fiumM":
        return
    if _holds_the_times(index.sort_values(), t):
        raise ValueError(
            f"the times of {name} do not increase, and its values would be paired with t by "
            "position; sort it by time first"
        )


def with_time_last(given: Mapping[str, Any], t: Any) -> InTime:
    """Arrays of xarray are also brought to the same order of their other dimensions."""
    known = {name: _time_position(value, t) for name, value in given.items()}
    positions = {name: position for name, position in known.items() if position is not None}
    values, others = dict(given), []
    for name, position in positions.items():
        value = given[name]
        _check_order(name, labels_of(value).get(position), t)
        if _is_neo_signal(value):
            values[name] = units.without_times(value).T
        elif hasattr(value, "dims"):
            time = value.dims[position]
            others += [x for x in value.dims if x != time and x not in others]
            values[name] = value.transpose(..., time)
        elif position != -1:
            values[name] = value.T
    for name, value in values.items():
        if not (others and hasattr(value, "dims")):
            continue
        if name not in positions:
            is_named = len(dimension_names(value)) == value.ndim
            if not (is_named and set(value.dims) <= set(others)):
                continue  # it is paired by position, and its last axis counts as time
            value = value.expand_dims("constant in time", axis=-1)
        missing = [x for x in others if x not in value.dims]
        values[name] = value.expand_dims(missing).transpose(*others, value.dims[-1])
    return InTime(values, positions)
