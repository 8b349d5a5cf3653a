"""Recognise physical units: on the quantities of other libraries, and written out as text.

A dimension is the pair of powers of voltage and time.
"""

import datetime
import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

Dimension: TypeAlias = tuple[int, float]

NUMBER, VOLTAGE, TIME, RATE = (0, 0), (1, 0), (0, 1), (0, -1)
CURRENT, NOISE, VARIANCE = (1, -1), (1, -0.5), (2, -1)

NAMES: dict[Dimension, str] = {
    NUMBER: "plain numbers", VOLTAGE: "mV", TIME: "ms", RATE: "1/ms", CURRENT: "mV/ms",
    NOISE: "mV/sqrt(ms)", VARIANCE: "mV^2/ms",
}  # fmt: skip
_SPELLINGS: dict[Dimension, tuple[str, ...]] = {
    NUMBER: ("1",),
    VOLTAGE: ("mv",),
    TIME: ("ms",),
    RATE: ("1/ms", "/ms", "ms1", "ms^1", "khz", "rad/ms"),
    CURRENT: ("mv/ms", "mvms1", "mvms^1"),
    NOISE: ("mv/√ms", "mv/sqrt(ms)", "mv/ms^0.5", "mv/ms^(1/2)", "mvms^0.5"),
    VARIANCE: ("mv2/ms", "mv^2/ms"),
}


def is_default_unit(text: str, dimension: Dimension) -> bool:
    """Whether the text is empty, or names the unit made of mV and ms."""
    plain = re.sub(r"[\s\-−]", "", unicodedata.normalize("NFKC", text).casefold())
    for word, symbol in (("milliseconds?", "ms"), ("millivolts?", "mv"), (r"\*\*", "^")):
        plain = re.sub(word, symbol, plain)
    return plain in ("", *_SPELLINGS[dimension])


def names_an_angle(unit: str) -> bool:
    """Whether it counts radians, or something that its library turns into radians."""
    return bool(re.search("rad|turn|rev|rpm|rps|cycle|circle|deg", unit))


def _from_brian(value: Any, dimension: Dimension) -> Any:
    from brian2 import is_dimensionless, ms, mV

    ratio = value / (mV ** dimension[0] * ms ** dimension[1])
    if not is_dimensionless(ratio):
        raise ValueError("the dimensions differ")
    return ratio


def without_times(value: Any) -> Any:
    """A signal or spike train of Neo as a plain quantity, without the times that Neo attaches.

    Neo checks those in each operation, and the differences of a spike train lie outside them.
    """
    from quantities import Quantity

    return Quantity(value.magnitude, value.dimensionality)


def _from_quantities(value: Any, dimension: Dimension) -> Any:
    return without_times(value).rescale(_named(dimension)).magnitude


def _named(dimension: Dimension) -> str:
    return "mV**({}) * ms**({})".format(*dimension)


_CONVERTERS: dict[str, Callable[[Any, Dimension], Any]] = {
    "astropy": lambda value, dimension: value.to_value(_named(dimension)),
    "brian2": _from_brian,
    "pint": lambda value, dimension: value.m_as(_named(dimension)),
    "quantities": _from_quantities,
    "unyt": lambda value, dimension: value.to_value(_named(dimension)),
}


@lru_cache(maxsize=256)
def _library_of_type(kind: type) -> str | None:
    roots = (base.__module__.partition(".")[0] for base in kind.__mro__)
    return next((root for root in roots if root in _CONVERTERS), None)


def _library(value: Any) -> str | None:
    kind: Any = type(value)
    return _library_of_type(kind)


def _holds_quantity(value: Any) -> bool:
    """Whether this is an array of xarray around a quantity, as pint-xarray makes it."""
    # `variable.data` would read a lazy array from its file. A quantity is never lazy in that way.
    return _library(getattr(getattr(value, "variable", None), "_data", None)) is not None


def unit_of(value: Any) -> str | None:
    """The unit in which the bare numbers of a quantity count; None for anything else."""
    if _library(value) is None:
        return unit_of(value.data) if _holds_quantity(value) else None
    unit = next(filter(None, (str(getattr(value, a, "")) for a in ("dim", "units", "unit"))), None)
    return None if unit in ("1", "dimensionless") else unit


def bare(value: Any) -> Any:
    """The numbers of a quantity, in its own unit. An array of xarray keeps its labels."""
    if _holds_quantity(value):
        return value.copy(deep=False, data=bare(value.data))
    return value.magnitude if hasattr(value, "magnitude") else np.asarray(value)


def in_default_units(value: Any, dimension: Dimension) -> Any:
    """The numbers of a quantity of this dimension, in mV and ms; anything else as it is."""
    library = _library(value)
    if library is None and _holds_quantity(value):
        numbers = in_default_units(value.data, dimension)
        return value if numbers is value.data else value.copy(deep=False, data=numbers)
    try:
        return value if library is None else _CONVERTERS[library](value, dimension)
    except Exception:  # each library has an error of its own for another dimension
        return value


def is_time_difference(value: Any) -> bool:
    """Whether it is one of Python, NumPy or pandas, or an array or a frame of them."""
    if isinstance(value, datetime.timedelta):
        return True
    dtypes = value.dtypes if hasattr(value, "columns") else [getattr(value, "dtype", None)]
    return len(dtypes) > 0 and all(getattr(dtype, "kind", None) == "m" for dtype in dtypes)


def milliseconds_of(name: str, differences: Any) -> Any:
    """Time differences as numbers, which keep their labels and their mask."""
    if isinstance(differences, datetime.timedelta):
        return differences / datetime.timedelta(milliseconds=1)
    # NumPy would take these to be in whatever unit it is asked for.
    if getattr(differences, "dtype", None) == np.dtype("timedelta64"):
        raise ValueError(f"{name} holds time differences without a unit, such as [ms]")
    if isinstance(differences, np.ma.MaskedArray):
        masked: Any = np.ma
        return masked.array(milliseconds_of(name, differences.data), mask=differences.mask)
    return differences / np.timedelta64(1, "ms")


def stated_unit(value: object) -> str:
    """The unit that an array of xarray names in its attributes; else nothing."""
    return str(getattr(value, "attrs", {}).get("units", ""))
