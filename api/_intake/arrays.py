"""Turn users' values into arrays without losing a unit or a mask in silence."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lifmoments._intake import units
from lifmoments._support.warnings import UnitWarning, warn

# Values of these types carry no unit, no mask and no labels.
PLAIN = frozenset({float, int, bool, np.ndarray, np.float64})
# NumPy takes no more axes than these. The limit ends the search in a list that holds itself.
_MOST_AXES = 64


def leaves(value: Any) -> Iterator[Any]:
    """Whatever is more than plain numbers, in a value or in nested lists."""
    items: Any = [value]
    for _ in range(_MOST_AXES):
        if PLAIN.issuperset(kinds := set(map(type, items))):
            return
        if not kinds <= {list, tuple}:
            yield from (x for x in items if not isinstance(x, list | tuple))
            items = (x for x in items if isinstance(x, list | tuple))
        items = list(chain.from_iterable(items))


def _stripped(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_stripped, value))
    return units.bare(value) if units.unit_of(value) else value


def without_unit(name: str, value: Any, unit: str) -> Any:
    """The bare numbers of a quantity, or of those in a list, with a warning."""
    warn(
        UnitWarning,
        f"{name} has a unit, which is dropped: its numbers in {unit} are used as they are. Give "
        "plain numbers, in one system of units with the neuron (mV and ms by default)",
    )
    return _stripped(value)


def plain_numbers(name: str, value: Any) -> Any:
    """`value` without its unit, of which it warns. Raises if a mask hides part of it."""
    unit, seen = None, set()
    for leaf in leaves(value):
        if type(leaf) in seen:
            continue
        if isinstance(leaf, np.ma.MaskedArray) and np.ma.is_masked(leaf):
            raise ValueError(f"{name} has masked values, which would be used; fill or remove them")
        unit = unit or units.unit_of(leaf)
        if isinstance(leaf, np.generic | str):
            seen.add(type(leaf))
    # A quantity may hide a mask.
    return value if unit is None else plain_numbers(name, without_unit(name, value, unit))


def real_array(name: str, value: Any) -> NDArray[Any]:
    """`value` as an array of real numbers, without a copy where it is one."""
    numbers = value if type(value) in PLAIN else plain_numbers(name, value)
    try:
        array = np.asarray(numbers)
    except ValueError as error:
        raise ValueError(f"{name} must be an array, with rows of one length: {error}") from None
    if array.dtype.kind in "fiub":
        return array
    if array.dtype.kind == "O" and not any(isinstance(v, str | bytes | None) for v in array.flat):
        with suppress(TypeError, ValueError):
            return array.astype(np.float64)
    raise TypeError(f"{name} must be real numbers, got values of type {array.dtype}")


def finite_array(name: str, value: Any) -> NDArray[np.float64]:
    array = real_array(name, value).astype(np.float64, copy=False)
    if not (np.isfinite(array).all() if array.ndim else math.isfinite(array)):
        raise ValueError(f"{name} must be finite, got {array[~np.isfinite(array)][0]}")
    return array


def common_shape(shapes: Mapping[str, tuple[int, ...]]) -> tuple[int, ...]:
    """What the shapes of these arguments broadcast to."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"the shapes do not broadcast: {listed}") from None
