"""An HDF5 dataset's values, under the conventions of NetCDF-4 and of MATLAB."""

from typing import Any

import numpy as np

from lifmoments._support.types import Array
from lifmoments.cli._files import netcdf
from lifmoments.cli._files.grids import Block, Stored

_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def text_attribute(item: Any, name: str) -> str:
    value = np.ravel(item.attrs.get(name, ""))[:1].tolist() or [""]
    return value[0].decode(errors="replace") if isinstance(value[0], bytes) else str(value[0])


def holds_values(dataset: Any) -> bool:
    """Whether it is more than a placeholder, or an object of MATLAB's."""
    kind = text_attribute(dataset, "MATLAB_class")
    return not (
        dataset.shape is None
        or text_attribute(dataset, "NAME").startswith("This is a netCDF dimension but not")
        or "MATLAB_empty" in dataset.attrs
        or (kind and not kind.startswith(_MATLAB_NUMBERS))
    )


def _axes(dataset: Any) -> tuple[str, ...]:
    """The names of the dimensions, if each has one of its own."""
    if dataset.is_scale and dataset.ndim == 1:
        return (dataset.name,)
    names = tuple(axis[0].name if len(axis) else axis.label for axis in dataset.dims)
    return names if all(names) and len(set(names)) == len(names) else ()


def _of_matlab(label: str, dataset: Any) -> Stored:
    """MATLAB stores the transpose, and a vector as a matrix."""
    shape = dataset.shape[::-1]
    axes = [k for k, length in enumerate(shape) if length != 1]

    def transposed(box: Block) -> Array:
        key = [box[axes.index(k)] if k in axes else 0 for k in range(len(shape))]
        return np.asarray(dataset[tuple(key[::-1])]).T

    return Stored(label, tuple(shape[k] for k in axes), dataset.dtype, transposed)


def _padded(values: Array, box: Block) -> Array:
    """With missing values where the variable ends before the box does."""
    is_number = values.dtype.kind in "iuf"
    lengths = [part.stop - part.start for part in box]
    whole = np.full(lengths, np.nan) if is_number else np.full(lengths, "", object)
    whole[tuple(map(slice, values.shape))] = values
    return whole


def stored(label: str, dataset: Any) -> Stored:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"the dataset {label!r} is stored in other files, which are not read")
    if "MATLAB_class" in dataset.attrs:
        return _of_matlab(label, dataset)
    is_number, shape = dataset.dtype.kind in "iuf", netcdf.full_shape(dataset)
    marks = netcdf.missing_marks(dataset) if is_number else []
    unsigned = text_attribute(dataset, "_Unsigned").lower() == "true"
    # Labels that are whole numbers stay so, unless they declare a mark for missing ones.
    is_measured = dataset.dtype.kind == "f" or "_FillValue" in dataset.attrs
    unpacks = is_number and (netcdf.is_packed(dataset.attrs) or unsigned or (marks and is_measured))
    unit = text_attribute(dataset, "units") or text_attribute(dataset, "unit")
    is_date = is_number and netcdf.is_date(unit)

    def read(box: Block) -> Array:
        values = np.asarray(dataset[box])
        if unpacks or (marks and np.isin(values, marks).any()):
            values = netcdf.unpacked(values, dataset.attrs, marks, unsigned)
        if shape != dataset.shape and not dataset.dtype.names:
            values = _padded(values, box)
        if is_date:
            return netcdf.as_dates(values, unit, text_attribute(dataset, "calendar").lower())
        return values

    dtype = np.dtype(str) if is_date else dataset.dtype
    return Stored(label, dataset.shape if dtype.names else shape, dtype, read, unit, _axes(dataset))
