"""Declare a public function's numerical arguments, and take users' values for them.

_SIGNATURE = Signature(mu=Argument(units.CURRENT), t=Argument(units.TIME, axes.LISTING))

def function(mu, t, neuron=None):
    taken = _SIGNATURE.take({"mu": mu, "t": t}, units_for(neuron), neuron_outline(neuron))
    return theory(taken["mu"], taken["t"], check_neuron(neuron))
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from lifmoments._intake import axes, conversion, time_axes, units
from lifmoments._intake.arrays import PLAIN
from lifmoments._intake.axes import Axes, Extent
from lifmoments._intake.conversion import Units
from lifmoments._intake.labels import (
    Labels,
    check_dimension_names,
    check_labels,
    check_named_axes,
    with_dimension_names,
)


@dataclass(frozen=True)
class Argument:
    """What a function takes for one of its arguments."""

    dimension: units.Dimension | None  # None if no one unit holds for it
    axes: Axes = axes.ELEMENTS
    # If it need not be finite, it keeps its dtype, and NaN passes on to the result.
    finite: bool = True
    may_be_negative: bool = True
    is_optional: bool = False  # None is then passed on
    is_angular: bool = False  # it is a frequency in radians
    # Whether a unit that is stated as text must be in mV and ms, also with a neuron of the user's.
    checks_stated_unit: bool = False


class Outline(NamedTuple):
    """The shape and the labels of an object that arguments go with, such as a neuron."""

    shape: tuple[int, ...]
    labels: Labels


@dataclass(frozen=True)
class Taken:
    """The checked arguments of a call. Index it by an argument's name."""

    arrays: dict[str, Any]
    shape: tuple[int, ...]  # that to which the element-wise ones broadcast, or (rows,)
    labels: Labels  # those that the arguments share
    # For each argument that told where its time axis was, that position from the end.
    time_positions: dict[str, int] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        return self.arrays[name]

    @property
    def outline(self) -> Outline:
        return Outline(self.shape, self.labels)


class Signature:
    """The numerical arguments of a function, by name."""

    def __init__(self, /, **arguments: Argument) -> None:
        self.arguments = arguments

    def checking_stated_units(self) -> "Signature":
        """The same arguments, each with `checks_stated_unit`."""
        declared = self.arguments.items()
        return Signature(**{name: replace(x, checks_stated_unit=True) for name, x in declared})

    def with_dimension(self, name: str, dimension: units.Dimension | None) -> "Signature":
        """The same arguments, for a call in which one of them has another dimension."""
        changed = replace(self.arguments[name], dimension=dimension)
        return Signature(**self.arguments | {name: changed})

    def numbers(self, name: str, value: Any, known: Units) -> Any:
        """One value without its unit, in the container in which it came."""
        argument = self.arguments[name]
        # An array may hold time differences.
        if type(value) in PLAIN and not (type(value) is np.ndarray and value.dtype.kind in "mO"):
            return value
        if known is not Units.UNKNOWN or argument.checks_stated_unit:
            conversion.warn_of_stated_unit(name, value, argument.dimension)
            if argument.is_angular:
                conversion.warn_of_cycles(name, value, known)
        return conversion.numbers_of(name, value, argument.dimension, known)

    def shared_labels(self, given: Mapping[str, Any], beside: Mapping[str, Outline]) -> Labels:
        """The labels of these values and objects. Raises or warns where they contradict."""
        labels: dict[str, Labels] = {}
        with_same_axes: dict[Axes, dict[str, Any]] = {}
        for name, value in given.items():
            if type(value) not in PLAIN:
                own_axes = self.arguments[name].axes
                labels |= own_axes.labels(name, value)
                with_same_axes.setdefault(own_axes, {})[name] = value
        for group in with_same_axes.values():
            check_dimension_names(group)
        of_objects = {name: outline.labels for name, outline in beside.items()}
        elements = with_same_axes.get(axes.ELEMENTS, {})
        check_named_axes(elements, of_objects)
        shared = check_labels(labels | of_objects)
        return with_dimension_names(shared, elements.values())

    def take(
        self,
        given: Mapping[str, Any],
        known: Units,
        beside: Mapping[str, Outline] | None = None,
        rows: int | None = None,
    ) -> Taken:
        """Check some of the declared arguments, in the order in which they are given.

        `beside` has the objects whose shapes and labels must fit. `rows` is the size of a network
        that exists already.
        """
        beside, declared = beside or {}, self.arguments
        values = {k: x for k, x in given.items() if x is not None or not declared[k].is_optional}
        extent = Extent(rows, beside={name: outline.shape for name, outline in beside.items()})
        if courses := {k: x for k, x in values.items() if declared[k].axes.runs_in_time}:
            courses, extent.time_positions = time_axes.with_time_last(courses, values["t"])
            values |= courses
        values = {name: self.numbers(name, value, known) for name, value in values.items()}
        values |= {k: declared[k].axes.from_time_last(values[k]) for k in extent.time_positions}
        labels = self.shared_labels(values, beside)

        arrays: dict[str, Any] = dict.fromkeys(given)
        for name, value in values.items():
            argument = declared[name]
            array = argument.axes.array(name, value, argument.finite)
            arrays[name] = argument.axes.shaped(name, array, extent)
            if not argument.may_be_negative:
                argument.axes.check_not_negative(name, arrays[name])
        return Taken(arrays, extent.common_shape(), labels, extent.time_positions)
