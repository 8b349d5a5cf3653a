"""Read named arrays from .npz and HDF5 as the columns of a table."""

import math
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from lifmoments.cli._files.columns import (
    CHUNK_CELLS,
    INPUTS,
    Chunk,
    Column,
    column_names,
    has_inputs,
    input_name,
)


class _Array(NamedTuple):
    """An array on disk; `open` gives something to index."""

    label: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    open: Callable[[], Any]
    field: str | None = None

    def fields(self) -> list["_Array"]:
        """Itself, or one array for each field of a record array."""
        names = self.dtype.names or ()
        return [self._replace(label=n, dtype=self.dtype[n], field=n) for n in names] or [self]

    def read(self, start: int, stop: int) -> NDArray[Any]:
        source = self.open()
        if math.prod(self.shape) == 1:
            values = np.repeat(np.ravel(source[()]), stop - start)
        else:
            values = np.concatenate(list(_flat(source, (), start, stop)))
        return values[self.field] if self.field else values


def _flat(source: Any, index: tuple[int, ...], start: int, stop: int) -> Iterator[NDArray[Any]]:
    """The elements start:stop of source[index] in C order, reading little more than those."""
    inner = max(1, math.prod(source.shape[len(index) + 1 :]))
    first, last = start // inner, -(-stop // inner)
    if inner <= CHUNK_CELLS:
        yield np.ravel(source[(*index, slice(first, last))])[start - first * inner :][
            : stop - start
        ]
        return
    for k in range(first, last):
        yield from _flat(
            source, (*index, k), max(start - k * inner, 0), min(stop - k * inner, inner)
        )


def _column(name: str, values: NDArray[Any]) -> Column:
    if name in INPUTS:
        return values.astype(np.float64)
    if values.dtype.kind in "biuf":
        return values
    items = values.tolist() if values.dtype.kind in "SUO" else values
    return [x.decode(errors="backslashreplace") if isinstance(x, bytes) else str(x) for x in items]


def _chunks(stored: list[_Array], note: Callable[[str], None]) -> Iterator[Chunk]:
    arrays = [field for array in stored for field in array.fields()]
    labels = [array.label for array in arrays]
    if not has_inputs(labels):
        raise ValueError(f"it needs arrays named mu and sigma, and has {labels[:20]}")
    named = list(zip(column_names(labels), arrays, strict=True))
    shapes = {name: a.shape for name, a in named if name in INPUTS and math.prod(a.shape) != 1}
    if len(set(shapes.values())) > 1:
        raise ValueError(f"the inputs must be single numbers or of one shape, got {shapes}")
    shape = next(iter(shapes.values()), ())
    columns = []
    for name, array in named:
        if name in INPUTS and array.dtype.kind not in "iuf":
            raise ValueError(f"column {name} must hold real numbers, got {array.dtype}")
        if array.dtype.shape or (array.shape != shape and math.prod(array.shape) != 1):
            note(f"{name!r} is left out: it does not have one value for each row")
        else:
            columns.append((name, array))
    size, step = math.prod(shape), max(1, CHUNK_CELLS // len(columns))
    for start in range(0, max(size, 1), step):
        stop = min(start + step, size)
        values = [_column(name, array.read(start, stop)) for name, array in columns]
        yield Chunk([name for name, _ in columns], values, range(start + 1, stop + 1))


def _mapped(label: str, path: Path) -> _Array:
    # Mapping the file anew for each chunk lets go of the pages already read.
    def mapping() -> Any:
        return np.load(path, mmap_mode="r")

    try:
        array = mapping()
    except (ValueError, EOFError) as error:
        raise ValueError(f"the array {label!r} is damaged or pickled ({error})") from None
    return _Array(label, array.shape, array.dtype, mapping)


def read_npz(stream: BinaryIO, note: Callable[[str], None]) -> Iterator[Chunk]:
    with TemporaryDirectory() as folder:
        arrays = []
        try:
            with zipfile.ZipFile(stream) as archive:
                members = [m for m in archive.infolist() if m.filename.endswith(".npy")]
                if not members:
                    raise ValueError("it is a zip file without arrays; save a spreadsheet as CSV")
                if sum(member.file_size for member in members) > shutil.disk_usage(folder).free:
                    raise ValueError("unpacked, it would not fit in the temporary folder")
                for k, member in enumerate(members):
                    path = Path(folder, f"{k}.npy")
                    with archive.open(member) as source, path.open("wb") as target:
                        shutil.copyfileobj(source, target)
                    arrays.append(_mapped(member.filename.removesuffix(".npy"), path))
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise ValueError(f"the .npz file is truncated or damaged ({error})") from None
        yield from _chunks(arrays, note)


def _stored(label: str, source: Any) -> _Array:
    if getattr(source, "external", None) or getattr(source, "is_virtual", False):
        raise ValueError(f"the dataset {label!r} is stored in other files, which are not read")
    return _Array(label, source.shape, source.dtype, lambda: source)


def read_hdf5(stream: BinaryIO, note: Callable[[str], None]) -> Iterator[Chunk]:
    """The datasets of the one group that has mu and sigma; its attributes may give the neuron."""
    try:
        file = h5py.File(stream)
    except OSError as error:
        raise ValueError(f"the HDF5 file is truncated or damaged ({error})") from None
    with file:
        groups: dict[str, list[_Array]] = {"/": []}

        def visit(path: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset) and item.shape is not None:
                group, _, label = path.rpartition("/")
                groups.setdefault(f"/{group}", []).append(_stored(label, item))

        file.visititems(visit)  # it follows no soft or external link
        found = [
            path
            for path, arrays in groups.items()
            if has_inputs([field.label for array in arrays for field in array.fields()])
        ] or ["/"]
        if len(found) > 1 and "/" not in found:
            raise ValueError(f"several groups hold mu and sigma: {', '.join(found[:10])}")
        group = file[found[0]]
        order = {label: k for k, label in enumerate(group)}
        arrays = sorted(groups[found[0]], key=lambda array: order[array.label])
        for label in filter(input_name, group):
            if not isinstance(group.get(label, getlink=True), h5py.HardLink):
                raise ValueError(f"{label!r} is a soft or external link, which is not followed")
        arrays += [
            _stored(key, np.asarray(group.attrs[key])) for key in group.attrs if input_name(key)
        ]
        yield from _chunks(arrays, note)
