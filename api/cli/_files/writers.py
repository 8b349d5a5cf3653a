"""Write chunks of rows as CSV, TSV, .npz or HDF5."""

import io
import re
import zipfile
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, BinaryIO

import h5py
import numpy as np

from lifmoments._support.atomic import atomic_path
from lifmoments.cli._files.columns import Chunk, Column

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_NUMBER = re.compile(r"[+-](\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
# Any separator that a spreadsheet may split at, whatever ours is.
_NEEDS_QUOTES = re.compile(r'[,;\t"\r\n]')


def _text_cell(text: str) -> str:
    """An apostrophe keeps what a spreadsheet would run as a formula as text."""
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _cells(column: Column) -> Iterable[str]:
    return map(_text_cell, column) if isinstance(column, list) else map(str, column.tolist())


def write_text(chunks: Iterable[Chunk], stream: BinaryIO, separator: str = ",") -> None:
    """UTF-8, with the shortest digits that read back as the same float64."""
    for k, chunk in enumerate(chunks):
        header = [] if k else [_cells(chunk.names)]
        rows = chain(header, zip(*map(_cells, chunk.columns), strict=True))
        stream.write("".join([separator.join(row) + "\n" for row in rows]).encode(errors="replace"))


def _keys(names: list[str]) -> list[str]:
    """The names, made distinct and fit to name an array."""
    keys: list[str] = []
    for k, name in enumerate(names, 1):
        key = re.sub(r"[/\\\0]", "_", name) if name.strip(".") else f"column_{k}"
        while key in keys or (key != name and key in names):
            key += "_"
        keys.append(key)
    return keys


class _HeldErrors(io.FileIO):
    """A file that keeps a failed write from HDF5, which would crash on closing after one."""

    error: OSError | None = None

    def write(self, data: Any, /) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0

    def check(self) -> None:
        if self.error:
            raise self.error


def _write_hdf5(chunks: Iterable[Chunk], path: Path) -> None:
    with _HeldErrors(path, "w+") as raw, h5py.File(raw, "w", track_order=True) as file:
        for chunk in chunks:
            for key, column in zip(_keys(chunk.names), chunk.columns, strict=True):
                if key not in file:
                    dtype = h5py.string_dtype() if isinstance(column, list) else column.dtype
                    file.create_dataset(key, (0,), dtype, maxshape=(None,), chunks=(4096,))
                if len(column):
                    dataset = file[key]
                    dataset.resize((len(dataset) + len(column),))
                    dataset[-len(column) :] = column
                raw.check()
    raw.check()


def _write_npz(chunks: Iterable[Chunk], path: Path) -> None:
    # A zip file takes one array after another, so the chunks wait in a file until all are known.
    with TemporaryFile(dir=path.parent) as spool, zipfile.ZipFile(path, "w") as archive:
        places: dict[str, list[int]] = {}
        dtypes: dict[str, np.dtype[Any]] = {}
        size = 0
        for chunk in chunks:
            size += len(chunk.rows)
            for key, column in zip(_keys(chunk.names), chunk.columns, strict=True):
                array = np.array(column, dtype=str) if isinstance(column, list) else column
                dtypes[key] = np.promote_types(dtypes.get(key, array.dtype), array.dtype)
                places.setdefault(key, []).append(spool.tell())
                np.save(spool, array)
        for key, dtype in dtypes.items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                header = {"descr": dtype.str, "fortran_order": False, "shape": (size,)}
                np.lib.format.write_array_header_1_0(member, header)
                for place in places[key]:
                    spool.seek(place)
                    member.write(np.load(spool).astype(dtype).tobytes())


def write_file(chunks: Iterable[Chunk], target: Path) -> None:
    """In the format that the suffix names, CSV by default; whole or not at all."""
    suffix = target.suffix.lower()
    if suffix in (".xls", ".xlsx", ".ods", ".json", ".parquet", ".npy", ".gz", ".zip", ".mat"):
        raise ValueError(f"cannot write {suffix} files; use .csv, .tsv, .npz or .h5")
    with atomic_path(target) as partial:
        if suffix == ".npz":
            _write_npz(chunks, partial)
        elif suffix in (".h5", ".hdf5", ".hdf"):
            _write_hdf5(chunks, partial)
        else:
            with partial.open("wb") as stream:
                write_text(chunks, stream, "\t" if suffix in (".tsv", ".tab") else ",")
