"""Open a file of inputs, and tell its format from its first bytes."""

import bz2
import gzip
import lzma
import re
import shutil
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import Any, BinaryIO

from lifmoments.cli._files import delimited, hdf5, matlab_classic, npz
from lifmoments.cli._files.columns import Chunk, Reading

_HEAD = 1024
_COMPRESSED: dict[bytes, Callable[[BinaryIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_BINARY = {
    rb"PK\x03\x04": npz.read_archive,
    rb"\x93NUMPY": npz.read_records,
    rb"(.{512})?\x89HDF\r\n": hdf5.read,  # MATLAB puts a header of its own in front
    # MATLAB's v5 to v7 start with a text, and v4 with the sizes and the name of a matrix.
    rb"MATLAB 5\.0 MAT-file|\0\0\0\0.{8}\0\0\0\0.\0\0\0[A-Za-z]": matlab_classic.read,
}
_CSV = "save it as CSV"
_NOT_READ = {
    rb"PAR1[\x15\x19]": ("Parquet", _CSV),
    rb"ARROW1\0|FEA1\0": ("Arrow or Feather", _CSV),
    rb"CDF[\x01\x02\x05]": ("classic NetCDF", "save it as NetCDF-4"),
    rb"\xd0\xcf\x11\xe0": ("Excel (.xls)", _CSV),
    rb"\x80[\x02-\x05]": ("Python's pickle", _CSV),
    rb"X\n\0\0\0|RDX\d\n": ("R's data", "save it with write.csv"),
    rb"SQLite format 3\0": ("SQLite", _CSV),
    rb"\x28\xb5\x2f\xfd": ("Zstandard", "unpack it first"),
}


def _match(table: dict[bytes, Any], stream: BinaryIO) -> Any:
    head = stream.read(_HEAD)
    stream.seek(0)
    return next((entry for key, entry in table.items() if re.match(key, head, re.DOTALL)), None)


def _by_content(stream: BinaryIO, reading: Reading) -> Iterator[Chunk]:
    if foreign := _match(_NOT_READ, stream):
        raise ValueError("it is in {} format, which is not read; {}".format(*foreign))
    chunks: Iterator[Chunk] = (_match(_BINARY, stream) or delimited.read)(stream, reading)
    return chunks


def read(source: str, reading: Reading) -> Iterator[Chunk]:
    """The rows of a file, or of standard input for "-"."""
    with ExitStack() as stack:
        stream: BinaryIO = (
            sys.stdin.buffer if source == "-" else stack.enter_context(open(source, "rb"))
        )
        if not stream.seekable() or stream.tell():  # a pipe waits on disk
            pipe, stream = stream, stack.enter_context(TemporaryFile())
            shutil.copyfileobj(pipe, stream)
            stream.seek(0)
        unpack = _match(_COMPRESSED, stream)
        if unpack is None:
            yield from _by_content(stream, reading)
            return
        try:
            yield from _by_content(stack.enter_context(unpack(stream)), reading)
        except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
            raise ValueError(f"the compressed file is truncated or damaged ({error})") from None
