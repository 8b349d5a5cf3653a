"""What the axes of an argument can stand for. Those of networks are in `rows`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lifmoments._intake.arrays import common_shape, finite_array, real_array
from lifmoments._intake.labels import Labels, labels_of, matrix_labels
from lifmoments._support.types import Array


@dataclass
class Extent:
    """What the arguments of a call have fixed so far."""

    rows: int | None = None  # of the network
    times: int | None = None
    # The shapes that must broadcast with each other, by the name that an error gives each.
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    # The shapes of the objects that go with the arguments, such as the neuron.
    beside: dict[str, tuple[int, ...]] = field(default_factory=dict)
    # For each argument that told where its time axis was, that position from the end.
    time_positions: dict[str, int] = field(default_factory=dict)

    def common_shape(self) -> tuple[int, ...]:
        """The shape to which all broadcast. In a network, an object has a value for each row."""
        if self.rows is None:
            return common_shape(self.shapes | self.beside)
        for name, shape in self.beside.items():
            if shape not in ((), (1,), (self.rows,)):
                raise ValueError(
                    f"the parameters of {name} must be scalars, or have shape ({self.rows},) with "
                    f"a value for each row; got shape {shape}"
                )
        return (self.rows,)


def check_not_negative(name: str, values: Array) -> None:
    if values.size and (least := np.fmin.reduce(values, axis=None)) < 0:
        raise ValueError(f"{name} must be zero or positive, got {name}={float(least)!r}")


class Axes:
    """Any shape, which goes with no other argument. Subclasses state what else they need."""

    # Whether one axis is time. Where a value tells which, `time_axes` first moves it to the end.
    runs_in_time = False

    def from_time_last(self, value: Any) -> Any:
        """Move that axis on to its own place."""
        return value

    def labels(self, name: str, value: Any) -> dict[str, Labels]:
        """The labels that must agree with those of the other arguments."""
        return {}

    def array(self, name: str, value: Any, finite: bool) -> Any:
        """The value as an array of real numbers. A finite one is in float64."""
        return finite_array(name, value) if finite else real_array(name, value)

    def shaped(self, name: str, array: Any, extent: Extent) -> Any:
        """The array in the form that the theory takes. Raises if its shape does not fit."""
        return array

    def check_not_negative(self, name: str, array: Any) -> None:
        check_not_negative(name, np.asarray(array))


class _Elements(Axes):
    """Element by element: the arguments broadcast with each other and with the neuron."""

    def labels(self, name: str, value: Any) -> dict[str, Labels]:
        return {name: labels_of(value)}

    def shaped(self, name: str, array: Array, extent: Extent) -> Array:
        extent.shapes[name] = array.shape
        return array


class _Courses(_Elements):
    """Elements whose last axis is time."""

    runs_in_time = True


class _Scalar(Axes):
    def shaped(self, name: str, array: Array, extent: Extent) -> float:
        if array.size != 1:
            raise ValueError(f"{name} must be one number, got shape {array.shape}")
        return float(array.item())


class _Listing(Axes):
    """One axis of its own."""

    def shaped(self, name: str, array: Array, extent: Extent) -> Array:
        if array.ndim != 1:
            raise ValueError(f"{name} must have one axis, got shape {array.shape}")
        return array.copy()


class _Times(_Elements):
    """The increasing times at which the courses of the other arguments are given."""

    def __init__(self, position: int) -> None:
        self._position = position  # of the time axis in those arguments, from the end

    def labels(self, name: str, value: Any) -> dict[str, Labels]:
        own = labels_of(value)
        return {name: {self._position: own[-1]} if -1 in own else {}}

    def shaped(self, name: str, array: Array, extent: Extent) -> Array:
        if array.ndim != 1 or not len(array):
            raise ValueError(
                f"{name} must have one axis and at least one time, got shape {array.shape}"
            )
        # The solver counts from the first time, and that subtraction may round.
        if np.any(is_late := np.diff(array - array[0]) <= 0):
            k = int(is_late.argmax())
            raise ValueError(
                f"{name} must increase, and has {array[k + 1]:g} after {array[k]:g}. For a step in "
                "the input, give two times that are close"
            )
        extent.times = len(array)
        return super().shaped(name, array.copy(), extent)


def check_matrix(name: str, matrix: tuple[int, ...], vector: tuple[int, ...]) -> None:
    """Raise unless these are the shapes (..., n, n) and (..., n), up to broadcasting."""
    square = len(matrix) >= 2 and matrix[-1] == matrix[-2]
    axes = zip(vector[::-1], matrix[-2::-1], strict=False)
    if not (
        square
        and tuple(vector[-1:]) in ((), (1,), (matrix[-1],))
        and all(n == m or n == 1 or m == 1 for n, m in axes)
    ):
        raise ValueError(
            f"{name} must have shape (..., n, n) for inputs of shape (..., n), "
            f"got {tuple(matrix)} for {tuple(vector)}"
        )


class _Matrices(Axes):
    """The shape (..., n, n), after elements of the shape (..., n)."""

    def labels(self, name: str, value: Any) -> dict[str, Labels]:
        return matrix_labels(name, value)

    def shaped(self, name: str, array: Array, extent: Extent) -> Array:
        for shape in (extent.shapes | extent.beside).values():
            check_matrix(name, array.shape, shape)
        return array


ANY_SHAPE, SCALAR, LISTING = Axes(), _Scalar(), _Listing()
ELEMENTS, MATRICES, COURSES = _Elements(), _Matrices(), _Courses()
TIMES_OF_COURSES, TIMES_OF_ROWS = _Times(position=-1), _Times(position=-2)
