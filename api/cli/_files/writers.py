"""Write chunks of rows as CSV, TSV, .npz or HDF5."""

import io
import math
import re
import zipfile
from collections.abc import Iterable
from itertools import chain, repeat
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, BinaryIO

import h5py
import numpy as np

from lifmoments._support.atomic import atomic_path
from lifmoments.cli._files.columns import Chunk, Column
from lifmoments.cli._files.grids import blocks
from lifmoments.cli._files.typed import with_numbers

BINARY_SUFFIXES = (".npz", ".h5", ".hdf5", ".hdf")
# In characters: a cell this long is refused if its column, padded, would pass the second figure.
_LONG_TEXT, _MOST_PADDING = 1000, 1 << 24

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_NUMBER = re.compile(r"[+-](\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
# Any separator that a spreadsheet may split at, whatever ours is.
_NEEDS_QUOTES = re.compile(r'[,;\t"\r\n]')


def _text_cell(text: str, guarded: bool) -> str:
    """An apostrophe keeps what a spreadsheet would run as a formula as text."""
    if guarded and _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _cells(column: Column, guarded: bool) -> Iterable[str]:
    if isinstance(column, list):
        return map(_text_cell, column, repeat(guarded))
    return map(str, column.tolist())


def write_text(
    chunks: Iterable[Chunk], stream: BinaryIO, separator: str = ",", guarded: bool = True
) -> None:
    """UTF-8, with the shortest digits that read back as the same float64."""
    for k, chunk in enumerate(chunks):
        header = [] if k else [_cells(chunk.names, guarded)]
        rows = chain(header, zip(*map(_cells, chunk.columns, repeat(guarded)), strict=True))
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
        start = 0
        for chunk in chunks:
            stop = start + len(chunk.rows)
            for key, column in zip(_keys(chunk.names), chunk.columns, strict=True):
                values = (
                    np.array(column, h5py.string_dtype()) if isinstance(column, list) else column
                )
                if key not in file and chunk.shape is None:
                    file.create_dataset(key, (0,), values.dtype, maxshape=(None,), chunks=(4096,))
                elif key not in file:
                    file.create_dataset(key, chunk.shape, values.dtype)
                dataset = file[key]
                if chunk.shape is None:
                    dataset.resize((stop,))
                for box in blocks(dataset.shape, start, stop):
                    lengths = [part.stop - part.start for part in box]
                    part, values = np.split(values, [math.prod(lengths)])
                    dataset[box] = part.reshape(lengths)
                raw.check()
            start = stop
    raw.check()


def _write_npz(chunks: Iterable[Chunk], path: Path) -> None:
    # A zip file takes one array after another, so the chunks wait in a file until all are known.
    with TemporaryFile(dir=path.parent) as spool, zipfile.ZipFile(path, "w") as archive:
        places: dict[str, list[int]] = {}
        dtypes: dict[str, np.dtype[Any]] = {}
        size, longest, shape = 0, 0, None
        for chunk in chunks:
            size, shape = size + len(chunk.rows), chunk.shape
            for key, column in zip(_keys(chunk.names), chunk.columns, strict=True):
                if isinstance(column, list):
                    longest = max(longest, max(map(len, column), default=0))
                    if longest > _LONG_TEXT and longest * size > _MOST_PADDING:
                        raise ValueError(
                            f"a cell has {longest:,} characters, and .npz pads every cell of a "
                            "column to the longest; write .h5 or .csv"
                        )
                array = np.array(column, dtype=str) if isinstance(column, list) else column
                dtypes[key] = np.promote_types(dtypes.get(key, array.dtype), array.dtype)
                places.setdefault(key, []).append(spool.tell())
                np.save(spool, array)
        for key, dtype in dtypes.items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                header = {"descr": dtype.str, "fortran_order": False, "shape": (size,)}
                header |= {} if shape is None else {"shape": shape}
                np.lib.format.write_array_header_1_0(member, header)  # type: ignore[no-untyped-call,unused-ignore]
                for place in places[key]:
                    spool.seek(place)
                    member.write(np.load(spool).astype(dtype).tobytes())


def write_file(
    chunks: Iterable[Chunk], target: Path, keep_shape: bool = False, guarded: bool = True
) -> None:
    """In the format that the suffix names, CSV by default; whole or not at all."""
    suffix = target.suffix.lower()
    if suffix in (
        ".xls",
        ".xlsx",
        ".ods",
        ".json",
        ".parquet",
        ".npy",
        ".gz",
        ".zip",
        ".mat",
        ".nc",
    ):
        raise ValueError(f"cannot write {suffix} files; use .csv, .tsv, .npz or .h5")
    with atomic_path(target) as partial:
        if keep_shape:
            chunks = with_numbers(chunks, partial.parent)
        else:
            chunks = (chunk._replace(shape=None) for chunk in chunks)
        if suffix == ".npz":
            _write_npz(chunks, partial)
        elif suffix in BINARY_SUFFIXES:
            _write_hdf5(chunks, partial)
        else:
            with partial.open("wb") as stream:
                write_text(chunks, stream, "\t" if suffix in (".tsv", ".tab") else ",", guarded)
