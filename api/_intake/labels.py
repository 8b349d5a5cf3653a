"""The labels of pandas and xarray objects, which must agree wherever arrays pair by position."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from lifmoments._support.warnings import InputWarning, warn

# The labels of each axis that has them, by its position from the end. They are an index of pandas,
# or a tuple of names. An axis without labels may have the name of its dimension instead.
Labels: TypeAlias = dict[int, Any]


def labels_of(value: Any) -> Labels:
    """The indexes of a pandas or xarray object."""
    if hasattr(value, "iloc"):
        axes = value.axes
    elif hasattr(value, "indexes"):
        axes = [value.indexes.get(dimension) for dimension in value.dims]
    else:
        return {}
    return {k: axis for k, axis in enumerate(axes, -len(axes)) if axis is not None}


def with_dimension_names(labels: Labels, values: Iterable[Any]) -> Labels:
    """The same labels, and the name of each further axis that one of these values has named."""
    named = {position: name for x in values for name, position in dimension_names(x).items()}
    return named | labels


def check_named_axes(values: Mapping[str, Any], beside: Mapping[str, Labels]) -> None:
    """Raise if an object, such as a neuron, has one of the values' dimensions in another place."""
    for owner, labels in beside.items():
        for position, axis in labels.items():
            dimension = axis if isinstance(axis, str) else getattr(axis, "name", None)
            for name, value in values.items():
                if dimension_names(value).get(str(dimension), position) != position:
                    raise ValueError(
                        f"{owner} and {name} have the dimension {dimension!r} in different places, "
                        "and would be paired by position; transpose the inputs so that it has the "
                        "same place from the end"
                    )


def matrix_labels(name: str, matrix: Any) -> dict[str, Labels]:
    """For `check_labels`: a square matrix's rows and columns both stand for a vector's axis."""
    labels = labels_of(matrix)
    rows = {k + 1: axis for k, axis in labels.items() if k < -1}
    return {f"the rows of {name}": rows, name: {-1: labels[-1]} if -1 in labels else {}}


def row_names(names: Iterable[Any] | None) -> Labels:
    """The labels of a network's rows, which need no pandas."""
    return {} if names is None else {-1: tuple(names)}


def _are_equal(first: Any, second: Any) -> bool:
    if isinstance(first, tuple) or isinstance(second, tuple):
        return tuple(first) == tuple(second)
    return bool(first.equals(second))


def _are_reordered(first: Any, second: Any) -> bool:
    if isinstance(first, tuple) or isinstance(second, tuple):
        return set(first) == set(second)
    return bool(first.isin(second).all() and second.isin(first).all())


def check_labels(named: Mapping[str, Labels]) -> Labels:
    """The labels that arguments share. Raise or warn where pairing by position contradicts them."""
    first: dict[int, tuple[str, Any]] = {}
    for name, labels in named.items():
        for position, axis in labels.items():
            if isinstance(axis, str) or len(axis) < 2:
                continue
            other, known = first.setdefault(position, (name, axis))
            if len(known) != len(axis) or _are_equal(known, axis):
                continue
            if _are_reordered(known, axis):
                raise ValueError(
                    f"{other} and {name} have the same index labels in another order, and would be "
                    "paired by position; align them first, as with .reindex_like()"
                )
            warn(
                InputWarning,
                f"{other} and {name} have different index labels, and are paired by position; if "
                "that is meant, pass .to_numpy()",
            )
    return {position: axis for position, (_, axis) in first.items()}


def dimension_names(value: Any) -> dict[str, int]:
    """The position from the end of each dimension that the user of an xarray object has named."""
    dims = value.dims if hasattr(value, "indexes") else ()
    names = {str(name): position for position, name in enumerate(dims, -len(dims))}
    return {name: k for name, k in names.items() if not re.fullmatch(r"dim_\d+", name)}


def check_dimension_names(named: Mapping[str, Any]) -> None:
    """Raise if arrays that are paired by position have one dimension in different places."""
    first: dict[str, tuple[str, int]] = {}
    for name, value in named.items():
        for dimension, position in dimension_names(value).items():
            other, known = first.setdefault(dimension, (name, position))
            if known != position:
                raise ValueError(
                    f"{other} and {name} have the dimension {dimension!r} in different places, and "
                    "would be paired by position; align them first, as with xarray.broadcast()"
                )
