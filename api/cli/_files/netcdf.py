"""The CF conventions of NetCDF-4, which plain HDF5 files may follow too."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from lifmoments._support.types import Array, Floats

_PACKING = {"scale_factor", "add_offset", "missing_value", "valid_min", "valid_max", "valid_range"}
_MICROSECONDS = {
    "nanosecond": 1e-3, "microsecond": 1, "millisecond": 1e3, "second": 1e6, "minute": 6e7,
    "hour": 3.6e9, "day": 8.64e10,
}  # fmt: skip
_PLAIN_TIME_UNIT = re.compile(
    r"(?P<step>[a-z]+?)s? since (?P<day>\d{4}-\d\d-\d\d)(?:[ T](?P<time>\d\d:\d\d[:.\d]*))?"
    r" ?(?:Z|UTC|\+00:?00)?",
    re.IGNORECASE,
)
# NumPy's calendar is the proleptic one, which the standard one equals from this date on.
_GREGORIAN_START = np.datetime64("1582-10-15")


def full_shape(dataset: Any) -> tuple[int, ...]:
    """An unlimited dimension is as long as the longest variable on it, and others may end early."""
    shape = list(dataset.shape)
    for k, axis in enumerate(dataset.dims):
        scale = dataset if dataset.is_scale and k == 0 else axis[0] if len(axis) else None
        if scale is not None and scale.maxshape[0] is None:
            users = scale.attrs.get("REFERENCE_LIST", [])
            shape[k] = max([len(scale), *(dataset.file[user].shape[j] for user, j in users)])
    return tuple(shape)


def missing_marks(dataset: Any) -> list[Any]:
    attributes = dataset.attrs
    marks = [
        x for key in ("_FillValue", "missing_value") for x in np.ravel(attributes.get(key, []))
    ]
    # NetCDF leaves its default fill value wherever nothing was written.
    if "_NCProperties" in dataset.file.attrs and dataset.dtype.itemsize > 1 and dataset.fillvalue:
        marks.append(dataset.fillvalue)
    return marks


def is_packed(attributes: Mapping[str, Any]) -> bool:
    return bool(_PACKING & attributes.keys())


def unpacked(raw: Array, attributes: Mapping[str, Any], marks: list[Any], unsigned: bool) -> Floats:
    """Marks and limits apply to the stored numbers; then comes the scale."""

    def as_stored(numbers: Any) -> Array:
        """An attribute's numbers, as the variable means them."""
        values = np.asarray(numbers)
        if raw.dtype.kind == "f":
            with np.errstate(over="ignore"):
                return values.astype(raw.dtype)
        if unsigned and values.dtype.kind == "i":
            return np.where(values < 0, values + 2.0 ** (8 * raw.itemsize), values)
        return values

    def number(name: str, default: float) -> Any:
        return np.ravel(attributes.get(name, default))[0]

    stored = as_stored(raw)
    limits = attributes.get(
        "valid_range", (number("valid_min", -np.inf), number("valid_max", np.inf))
    )
    low, high = map(as_stored, limits)
    absent = np.isin(stored, [as_stored(mark) for mark in marks]) | (stored < low) | (stored > high)
    values = stored.astype(np.float64) * number("scale_factor", 1) + number("add_offset", 0)
    return np.where(absent, np.nan, values)


def is_date(unit: str) -> bool:
    return " since " in unit.lower()


def as_dates(values: Array, unit: str, calendar: str) -> Array:
    """As ISO text. Where the date is not plain to NumPy, the text is the number with its unit."""
    match = _PLAIN_TIME_UNIT.fullmatch(unit.strip())
    if match and match["step"].lower() in _MICROSECONDS:
        step = match["step"].lower()
        origin = np.datetime64(f"{match['day']}T{match['time'] or '00'}", "us")
        standard = calendar in ("", "standard", "gregorian") and origin >= _GREGORIAN_START
        if standard or calendar == "proleptic_gregorian":
            offsets = np.round(values * float(_MICROSECONDS[step])).astype("timedelta64[us]")
            return np.asarray(np.datetime_as_string(origin + offsets, unit="auto"))
    return np.char.add(values.astype(str), f" {unit}")
