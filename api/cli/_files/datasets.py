"""An HDF5 dataset's values, under the conventions of NetCDF-4."""

from typing import Any

import h5py
import numpy as np

from lifmoments._support.types import Array
from lifmoments.cli._files import netcdf
from lifmoments.cli._files.grids import Block, Stored


def text_attribute(item: Any, name: str) -> str:
    value = np.ravel(item.attrs.get(name, ""))[:1].tolist() or [""]
    return value[0].decode(errors="replace") if isinstance(value[0], bytes) else str(value[0])


def is_bare_dimension(dataset: Any) -> bool:
    """NetCDF stores a placeholder for each dimension that has no coordinates."""
    return text_attribute(dataset, "NAME").startswith("This is a netCDF dimension but not")


def members(group: Any) -> dict[str, Any]:
    """The datasets and groups in a group. Soft and external links are not followed."""
    hard = (key for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink))
    return {key: group[key] for key in hard}


def check_is_inside(label: str, dataset: Any) -> None:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"the dataset {label!r} is stored in other files, which are not read")


def _axes(dataset: Any) -> tuple[str, ...]:
    """The names of the dimensions, if each has one of its own."""
    if dataset.is_scale and dataset.ndim == 1:
        return (dataset.name,)
    names = tuple(axis[0].name if len(axis) else axis.label for axis in dataset.dims)
    return names if all(names) and len(set(names)) == len(names) else ()


def _padded(values: Array, box: Block) -> Array:
    """With missing values where the variable ends before the box does."""
    is_number = values.dtype.kind in "iuf"
    lengths = [part.stop - part.start for part in box]
    whole = np.full(lengths, np.nan) if is_number else np.full(lengths, "", object)
    whole[tuple(map(slice, values.shape))] = values
    return whole


def stored(label: str, dataset: Any) -> Stored:
    check_is_inside(label, dataset)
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
