"""Turn the columns of text that hold nothing but numbers into numbers."""

import pickle
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from lifmoments.cli._files.columns import Chunk, Column
from lifmoments.cli._files.numerals import BadCellError, NumberReader

_WHOLE = re.compile(r"[+-]?\d{1,18}", re.ASCII)
# Such as 007, or more digits than a number keeps: these are names.
_IDENTIFIER = re.compile(r"0\d+|\d{19,}")
_KINDS = (np.int64, np.float64, str)


def _converted(cells: list[str], kind: int, decimal: str) -> Column:
    if _KINDS[kind] is np.int64:
        return np.array(list(map(int, cells)), np.int64)
    return cells if _KINDS[kind] is str else NumberReader("", decimal).read(cells)


def _kind(cells: list[str], decimal: str) -> int:
    if any(map(_IDENTIFIER.fullmatch, cells)):
        return 2
    if all(map(_WHOLE.fullmatch, cells)):
        return 0
    try:
        _converted(cells, 1, decimal)
    except BadCellError:
        return 2
    return 1


def with_numbers(chunks: Iterable[Chunk], folder: Path) -> Iterator[Chunk]:
    """The last row may decide a column's type, so the chunks wait in a file in `folder`."""
    kinds: dict[int, int] = {}
    with TemporaryFile(dir=folder) as spool:
        for chunk in chunks:
            pickle.dump(chunk, spool)
            for k, column in enumerate(chunk.columns):
                if isinstance(column, list):
                    # Text in a binary file is text on purpose.
                    kind = _kind(column, chunk.decimal) if chunk.shape is None else 2
                    kinds[k] = max(kinds.get(k, 0), kind)
        end = spool.tell()
        spool.seek(0)
        while spool.tell() < end:
            chunk = pickle.load(spool)
            for k, kind in kinds.items():
                chunk.columns[k] = _converted(list(chunk.columns[k]), kind, chunk.decimal)
            yield chunk
