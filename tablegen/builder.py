"""From a specification to a table, and from a table to its file."""

from __future__ import annotations

import io
import os
from concurrent.futures import Executor
from importlib.metadata import version
from typing import Any

import h5py
import numpy as np

from lifmoments._support.atomic import atomic_path, check_target
from lifmoments.fastpath.table import FORMAT_VERSION, Table, text_attributes
from lifmoments.tablegen.execution import running
from lifmoments.tablegen.schemes import SCHEMES
from lifmoments.tablegen.specification import Specification


def build(
    specification: Specification | None = None,
    *,
    executor: Executor | None = None,
    resume: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Table:
    """Fit a table to the reference. The same specification always gives the same content hash.

    A synaptic table is the exception: its reference works in float64, whose last digits differ
    between machines.

    Parameters
    ----------
    specification
        What to build; by default, the content of the released table.
    executor
        Any `concurrent.futures` executor; by default, one local process for each core.
    resume
        A folder that keeps finished work, so that an interrupted call can go on when repeated.
    progress
        Show progress bars on standard error.
    """
    specification = specification or Specification()
    with running(executor, resume, progress) as runner:
        fitted = SCHEMES[specification.scheme].build(specification.settings(), runner)
    origin = provenance(fitted.working_bits)
    return Table(specification.name, specification.version, fitted.settings, origin, fitted.arrays)


def provenance(working_bits: int) -> dict[str, Any]:
    """What a table records of how it was built."""
    libraries = ("lifmoments", "mpmath", "sympy", "numpy", "h5py")
    versions = {name: version(name) for name in libraries}
    return {"working_precision_bits": working_bits, "versions": versions}


def save(table: Table, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write the table as HDF5, whole or not at all."""
    image = io.BytesIO()
    # Some versions of h5py stamp the time on each group, unless they are told not to.
    creation, of_groups = (
        h5py.h5p.create(h5py.h5p.FILE_CREATE),
        h5py.h5p.create(h5py.h5p.GROUP_CREATE),
    )
    for properties in (creation, of_groups):
        properties.set_obj_track_times(False)
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_fileobj_driver(h5py.h5fd.fileobj_driver, image)
    # From the 1.8 format on, HDF5 keeps checksums of its own structures.
    access.set_libver_bounds(h5py.h5f.LIBVER_V18, h5py.h5f.LIBVER_V18)
    with h5py.File(h5py.h5f.create(repr(image).encode(), fcpl=creation, fapl=access)) as file:
        file.attrs["format_version"] = np.int64(FORMAT_VERSION)
        file.attrs["version"] = np.int64(table.version)
        for name, text in text_attributes(table).items():
            encoded = text.encode()
            file.attrs.create(name, encoded, dtype=h5py.string_dtype("utf-8", len(encoded)))
        for name in sorted(table.arrays):
            if (group := name.partition("/")[0]) not in file:
                h5py.h5g.create(file.id, group.encode(), gcpl=of_groups)
            file.create_dataset(name, data=table.arrays[name], track_times=False)
    check_target(path, overwrite)
    with atomic_path(path) as partial:
        partial.write_bytes(image.getvalue())
