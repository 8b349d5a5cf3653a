"""The manual's rule for units: when a quantity is converted, and when it draws a warning."""

from enum import Enum, auto
from typing import Any

import numpy as np

from lifmoments._intake import units
from lifmoments._intake.arrays import leaves, without_unit
from lifmoments._support.warnings import UnitWarning, warn


class Units(Enum):
    """What is known of the units in which a call counts."""

    # The neuron is the default one, so quantities are converted to mV and ms.
    DEFAULT = auto()
    # The neuron is the user's own, and may count in any units. A quantity gives its bare numbers.
    UNKNOWN = auto()
    # The arguments are recorded times. They are converted to this unit, also within lists, and a
    # quantity that is no time is an error.
    MILLISECONDS = auto()
    SECONDS = auto()


def units_for(neuron: object) -> Units:
    """The units of a call whose argument `neuron` is this."""
    return Units.DEFAULT if neuron is None else Units.UNKNOWN


def warn_of_stated_unit(name: str, value: Any, dimension: units.Dimension | None) -> None:
    """xarray and pandas keep a unit as text in an attribute, which nothing converts."""
    stated = units.stated_unit(value)
    if stated and (dimension is None or not units.is_default_unit(stated, dimension)):
        warn(
            UnitWarning,
            f"{name} says that its unit is {stated!r}, which is not converted. Give all numbers in "
            "one system of units with the neuron (mV and ms by default)",
        )


def warn_of_cycles(name: str, value: Any, known: Units) -> None:
    """An angular frequency whose unit names no angle may be meant to count cycles.

    A unit that is not converted has a warning of its own.
    """
    stated, unit = units.stated_unit(value), units.unit_of(value)
    is_stated = stated and "rad" not in stated and units.is_default_unit(stated, units.RATE)
    is_converted = known is Units.DEFAULT and units.in_default_units(value, units.RATE) is not value
    if is_stated or (is_converted and unit and not units.names_an_angle(unit)):
        warn(
            UnitWarning,
            f"{name} is in {stated or unit}, which counts as radians: give 2 pi times a frequency "
            "in Hz",
        )


def _holds_times(value: Any, is_time: Any) -> bool:
    """Whether a list, or an array of objects, has items of which `is_time` holds."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    return isinstance(value, list | tuple) and any(map(is_time, leaves(value)))


def _has_unit(value: Any) -> bool:
    return bool(units.unit_of(value)) or units.is_time_difference(value)


def _recorded_times(name: str, value: Any, milliseconds_per_unit: float) -> Any:
    if _holds_times(value, _has_unit):
        return [_recorded_times(name, item, milliseconds_per_unit) for item in value]
    if units.is_time_difference(value):
        return units.milliseconds_of(name, value) / milliseconds_per_unit
    if (unit := units.unit_of(value)) is None:
        return value
    milliseconds = units.in_default_units(value, units.TIME)
    if milliseconds is value:
        raise ValueError(f"{name} must be times, got a quantity in {unit}")
    return milliseconds / milliseconds_per_unit


def numbers_of(name: str, value: Any, dimension: units.Dimension | None, known: Units) -> Any:
    """The value without its unit. It stays in its container, with its labels and its mask."""
    if known in (Units.MILLISECONDS, Units.SECONDS):
        return _recorded_times(name, value, 1000.0 if known is Units.SECONDS else 1.0)
    if known is Units.DEFAULT and dimension is not None:
        is_difference = units.is_time_difference
        if dimension == units.TIME and (is_difference(value) or _holds_times(value, is_difference)):
            return _recorded_times(name, value, 1.0)
        value = units.in_default_units(value, dimension)
    unit = units.unit_of(value)
    return value if unit is None else without_unit(name, value, unit)
