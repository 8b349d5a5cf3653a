"""Read one group of an HDF5 file. NetCDF-4 and MATLAB v7.3 files are HDF5 too."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import h5py
import numpy as np

from lifmoments.cli._files import datasets, grids, matlab, matlab_hdf5
from lifmoments.cli._files.columns import Chunk, Reading


def _arrays(group: Any) -> dict[str, Any]:
    return {
        key: item
        for key, item in datasets.members(group).items()
        if isinstance(item, h5py.Dataset)
        and item.shape is not None
        and not datasets.is_bare_dimension(item)
    }


def _labels(group: Any) -> list[str]:
    return [name for key, item in _arrays(group).items() for name in item.dtype.names or [key]]


def _attributes(group: Any, reading: Reading) -> list[grids.Stored]:
    """Inputs among the attributes of the group, its input datasets and its parents.

    One of the group's own counts as a column. The others yield to what is nearer, and to flags.
    """
    own = [grids.in_memory(key, group.attrs[key]) for key in group.attrs if reading.input_name(key)]
    taken = {*map(reading.input_name, [*_labels(group), *group.attrs]), *reading.flags}
    holders = [
        item
        for key, item in _arrays(group).items()
        if any(map(reading.input_name, item.dtype.names or [key]))
    ]
    parent = group
    while parent.name != "/":
        holders.append(parent := parent.parent)
    values = {reading.input_name(array.label): array.read(()) for array in own}
    for holder in [group, *holders]:
        for key in holder.attrs:
            name = reading.input_name(key)
            if name is None:
                reading.note_unused("attribute", key)
            elif name not in taken:
                taken.add(name)
                values[name] = holder.attrs[key]
                own.append(grids.in_memory(key, values[name]))
            elif name not in values or not np.array_equal(values[name], holder.attrs[key]):
                reading.note(f"the attribute {key!r} of {holder.name} yields to another {name}")
    return own


def _note_unread(group: Any, reading: Reading) -> None:
    """Say so if a member that holds no values is named like a parameter."""
    members = datasets.members(group)
    for label in group:
        if label not in members:
            if reading.input_name(label):
                raise ValueError(f"{label!r} is a soft or external link, which is not followed")
            reading.note_unread("link", label)
        elif isinstance(members[label], h5py.Group):
            reading.note_unread("group", label)
        elif isinstance(members[label], h5py.Dataset) and members[label].shape is None:
            reading.note_unread("empty dataset", label)


def _chunks(file: Any, reading: Reading) -> Iterator[Chunk]:
    groups = {"/": file["/"]}  # older h5py keeps the order of a group, but not of a file

    def visit(path: str, item: Any) -> None:
        if isinstance(item, h5py.Group):
            groups[f"/{path}"] = item

    file.visititems(visit)  # it follows no soft or external link
    group = groups[reading.choose_group({path: _labels(x) for path, x in groups.items()})]
    labels = _labels(group)
    hidden = not reading.has_inputs(labels) or any("values_block" in x for x in labels)
    if hidden and any("pandas_type" in other.attrs for other in groups.values()):
        raise ValueError("it is in pandas' own HDF5 format, which is not read; use to_csv")
    _note_unread(group, reading)
    for path, other in groups.items():
        if other != group and not reading.has_inputs(_labels(other)):
            # The attributes of the group's parents are read, and get their notes there.
            is_parent = f"{group.name}/".startswith(path.rstrip("/") + "/")
            for label in (*_labels(other), *(() if is_parent else other.attrs)):
                reading.note_unused(f"entry of {path} named", label)
    arrays = [datasets.stored(key, item) for key, item in _arrays(group).items()]
    yield from grids.chunks(arrays + _attributes(group, reading), reading)


def read(stream: BinaryIO, reading: Reading) -> Iterator[Chunk]:
    try:
        file = h5py.File(stream)
    except OSError as error:
        raise ValueError(f"the HDF5 file is truncated or damaged ({error})") from None
    with file:
        if matlab_hdf5.is_matlab(file):
            yield from matlab.chunks(matlab_hdf5.variables(file), reading)
        else:
            yield from _chunks(file, reading)
