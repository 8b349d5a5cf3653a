"""Read NumPy's files: the arrays of an .npz, or the fields of an .npy."""

import shutil
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, BinaryIO

import numpy as np

from lifmoments._support.types import Array
from lifmoments.cli._files import grids
from lifmoments.cli._files.columns import Chunk, Reading


def _mapped(label: str, source: IO[bytes], path: Path) -> grids.Stored:
    with path.open("wb") as target:
        shutil.copyfileobj(source, target)
    try:
        array = np.load(path, mmap_mode="r")
    except (ValueError, EOFError) as error:
        raise ValueError(f"the array {label!r} is damaged or pickled ({error})") from None
    # Mapping the file anew for each box lets go of the pages already read.
    return grids.Stored(
        label, array.shape, array.dtype, lambda box: np.array(np.load(path, mmap_mode="r")[box])
    )


def _column(matrix: grids.Stored, k: int) -> grids.Stored:
    def read(box: grids.Block) -> Array:
        return matrix.read((*box, slice(k, k + 1)))[:, 0]

    return grids.Stored(str(k + 1), matrix.shape[:1], matrix.dtype, read)


def read_records(stream: BinaryIO, reading: Reading) -> Iterator[Chunk]:
    with TemporaryDirectory() as folder:
        array = _mapped("in the file", stream, Path(folder, "records.npy"))
        if array.dtype.names:
            yield from grids.chunks([array], reading)
        elif len(array.shape) == 2 and reading.positions:
            yield from grids.chunks([_column(array, k) for k in range(array.shape[1])], reading)
        else:
            raise ValueError(
                "its array has no named fields; save named arrays with numpy.savez, or number the "
                "columns of a matrix, as in --column mu=1 --column sigma=2"
            )


def read_archive(stream: BinaryIO, reading: Reading) -> Iterator[Chunk]:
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
                    with archive.open(member) as source:
                        label = member.filename.removesuffix(".npy")
                        try:
                            arrays.append(_mapped(label, source, Path(folder, f"{k}.npy")))
                        except ValueError:
                            if reading.input_name(label):
                                raise
                            reading.note(f"{label!r} is left out: it is pickled or damaged")
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise ValueError(f"the .npz file is truncated or damaged ({error})") from None
        yield from grids.chunks(arrays, reading)
