"""Find a table by name or path, and read it with every check that comes before a kernel."""

from __future__ import annotations

import io
import json
import math
import os
import re
import stat
from functools import cache, lru_cache
from importlib import resources
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np

from lifmoments.fastpath.function_table import FunctionTable
from lifmoments.fastpath.schemes.records import SCHEMES
from lifmoments.fastpath.table import (
    FORMAT,
    FORMAT_VERSION,
    Table,
    TableError,
    dataset_shapes,
    label_hash,
)

TableLike: TypeAlias = Table | str | os.PathLike[str] | None

MAX_FILE_BYTES = 16 << 20
MAX_TEXT_BYTES = 16 << 10


@cache
def released_tables() -> dict[str, Path]:
    """The tables that come with the package, as "name-version"; a bare name is its newest."""
    folder = Path(str(resources.files("lifmoments.data")))
    matches = (re.fullmatch(r"(.+)-(\d+)\.h5", path.name) for path in folder.iterdir())
    paths = {}
    for name, version in sorted((match[1], int(match[2])) for match in matches if match):
        paths[name] = paths[f"{name}-{version}"] = folder / f"{name}-{version}.h5"
    return paths


def load_table(table: TableLike = None) -> Table:
    """Read and check a table. That of a user's function comes back as a `FunctionTable`.

    Parameters
    ----------
    table
        A path, or the name of a released table such as "default-1". None is the newest default.

    Raises
    ------
    TableError
        If the file is missing, truncated, altered, foreign, too large or of a newer format.

    Examples
    --------
    >>> load_table("default-1").specification["degree"]
    11
    """
    if isinstance(table, Table):
        return table
    if table is None or (isinstance(table, str) and table in released_tables()):
        return _released(table or "default")
    path = os.path.abspath(table)
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise TableError("it is not a regular file")
        return _read(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    except FileNotFoundError:
        reason = f"no such file, and the released tables are {', '.join(released_tables())}"
    except OSError as error:
        reason = error.strerror or str(error)
    except TableError as error:
        reason = str(error)
    raise TableError(f"cannot use the table {os.fspath(table)}: {reason}")


@cache
def _released(name: str) -> Table:
    return load_table(released_tables()[name])


@lru_cache(maxsize=16)
def _read(path: str, stamp: tuple[int, ...]) -> Table:
    """`stamp` is there to key the cache, so that a file which has changed is read again."""
    with open(path, "rb") as stream:
        content = stream.read(MAX_FILE_BYTES + 1)
    if not content.startswith(b"\x89HDF\r\n\x1a\n"):
        raise TableError("it is not an HDF5 file" if content else "the file is empty")
    if len(content) > MAX_FILE_BYTES:
        raise TableError(f"it is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    try:
        with h5py.File(io.BytesIO(content)) as file:
            return _parse(file)
    except TableError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:
        raise TableError(f"the file is truncated or damaged ({error})") from None


def _attribute(file: Any, name: str, kind: type) -> Any:
    if name not in file.attrs:
        raise TableError(f"the attribute {name} is missing")
    stored = file.attrs.get_id(name)
    if stored.shape == () and stored.dtype.itemsize <= MAX_TEXT_BYTES:
        value = file.attrs[name]
        value = value.item() if isinstance(value, np.generic) else value
        value = value.decode() if isinstance(value, bytes) else value
        if type(value) is kind and len(str(value)) <= MAX_TEXT_BYTES:
            return value
    raise TableError(f"the attribute {name} is not one {kind.__name__} of at most 16 KiB")


def _json_object(name: str, text: str) -> dict[str, Any]:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise TableError(f"the attribute {name} is not a JSON object")
    return value


def _datasets(group: Any, prefix: str, shapes: dict[str, tuple[int, ...]]) -> dict[str, Any]:
    """The datasets under `group`, each checked before anything follows a link or reads data."""
    datasets: dict[str, Any] = {}
    for key in group:
        name = prefix + key
        if not isinstance(group.get(key, getlink=True), h5py.HardLink):
            raise TableError(f"{name} is an external or soft link, which a table may not have")
        item = group[key]
        if isinstance(item, h5py.Group) and any(other.startswith(f"{name}/") for other in shapes):
            datasets |= _datasets(item, f"{name}/", shapes)
        elif not isinstance(item, h5py.Dataset) or name not in shapes:
            raise TableError(f"it holds {name!r}, which is not part of the format")
        elif item.external or item.is_virtual:
            raise TableError(f"the dataset {name} uses external storage")
        elif item.shape != shapes[name]:
            raise TableError(f"the dataset {name} has shape {item.shape}, not {shapes[name]}")
        elif item.dtype != np.dtype("<f8") or item.chunks:
            raise TableError(f"the dataset {name} is not contiguous, little-endian float64")
        else:
            datasets[name] = item
    return datasets


def _parse(file: Any) -> Table:
    if "format" not in file.attrs or _attribute(file, "format", str) != FORMAT:
        raise TableError("it is an HDF5 file, but not a lifmoments table")
    format_version = _attribute(file, "format_version", int)
    if format_version > FORMAT_VERSION:
        raise TableError(
            f"its format version {format_version} is newer than this release reads "
            f"({FORMAT_VERSION}); upgrade lifmoments"
        )
    if format_version < 1:
        raise TableError(f"there is no format version {format_version}")
    text = {key: _attribute(file, key, str) for key in ("name", "specification", "provenance")}
    version = _attribute(file, "version", int)
    specification = _json_object("specification", text["specification"])
    shapes = dataset_shapes(specification)
    if 8 * sum(map(math.prod, shapes.values())) > MAX_FILE_BYTES:
        raise TableError(f"its datasets are larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    datasets = _datasets(file, "", shapes)
    if missing := sorted(shapes.keys() - datasets.keys()):
        raise TableError(f"the dataset {missing[0]} is missing")
    if label_hash(text, version) != _attribute(file, "label_hash", str):
        raise TableError("its name, version, specification or provenance was altered (label hash)")
    arrays = {name: dataset[()] for name, dataset in datasets.items()}
    provenance = _json_object("provenance", text["provenance"])
    kind = FunctionTable if SCHEMES[specification["scheme"]].is_of_a_function else Table
    table = kind(text["name"], version, specification, provenance, arrays)
    if table.content_hash != _attribute(file, "content_hash", str):
        raise TableError("its numbers were altered: they do not match its content hash")
    return table
