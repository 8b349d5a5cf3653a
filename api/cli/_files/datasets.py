"""An HDF5 dataset's values, under the conventions of NetCDF-4 and of MATLAB."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lifmoments.cli._files.grids import Block, Stored

_PACKING = {"scale_factor", "add_offset", "missing_value", "valid_min", "valid_max", "valid_range"}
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


def _missing(dataset: Any) -> list[Any]:
    attributes = dataset.attrs
    marks = [
        x for key in ("_FillValue", "missing_value") for x in np.ravel(attributes.get(key, []))
    ]
    # NetCDF leaves its default fill value wherever nothing was written.
    if "_NCProperties" in dataset.file.attrs and dataset.dtype.itemsize > 1 and dataset.fillvalue:
        marks.append(dataset.fillvalue)
    return marks


def _unpacked(raw: NDArray[Any], attributes: Any, missing: list[Any], unsigned: bool) -> Any:
    """By the CF conventions: marks and limits apply to the stored numbers, then comes the scale."""
    absent = np.isin(raw, np.array(missing).astype(raw.dtype))
    raw = raw.view(raw.dtype.str.replace("i", "u")) if unsigned else raw

    def number(name: str, default: float) -> Any:
        return np.ravel(attributes.get(name, default))[0]

    limits = (number("valid_min", -np.inf), number("valid_max", np.inf))
    low, high = attributes.get("valid_range", limits)
    values = raw.astype(np.float64) * number("scale_factor", 1) + number("add_offset", 0)
    return np.where(absent | (raw < low) | (raw > high), np.nan, values)


def stored(label: str, dataset: Any) -> Stored:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"the dataset {label!r} is stored in other files, which are not read")
    if "MATLAB_class" in dataset.attrs:
        # MATLAB stores the transpose, and a vector as a matrix.
        shape = dataset.shape[::-1]
        axes = [k for k, length in enumerate(shape) if length != 1]

        def transposed(box: Block) -> NDArray[Any]:
            key = [box[axes.index(k)] if k in axes else 0 for k in range(len(shape))]
            return np.asarray(dataset[tuple(key[::-1])]).T

        return Stored(label, tuple(shape[k] for k in axes), dataset.dtype, transposed)
    missing = _missing(dataset) if dataset.dtype.kind in "iuf" else []
    packed = dataset.dtype.kind in "iuf" and _PACKING & dataset.attrs.keys()
    unsigned = text_attribute(dataset, "_Unsigned").lower() == "true"

    def read(box: Block) -> NDArray[Any]:
        raw = np.asarray(dataset[box])
        # Labels that are whole numbers stay so, unless they declare a mark for missing ones.
        if packed or unsigned or (missing and (is_measured or np.isin(raw, missing).any())):
            return np.asarray(_unpacked(raw, dataset.attrs, missing, unsigned))
        return raw

    is_measured = dataset.dtype.kind == "f" or "_FillValue" in dataset.attrs
    unit = text_attribute(dataset, "units") or text_attribute(dataset, "unit")
    return Stored(label, dataset.shape, dataset.dtype, read, unit, _axes(dataset))
