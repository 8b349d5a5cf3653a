"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from lifmoments._support.types import Floats

_NAMES = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
# One mark before three digits: a fraction, or thousands.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_MISSING = ("", "NA", "N/A", "#N/A", "<NA>", "NULL", "NONE", "MISSING")
_LOOKALIKES = str.maketrans("−–－＋．\xa0\u202f\u2009", "---+.   ", "\u200b\ufeff")


class BadCellError(ValueError):
    """The cell at `index` is no number, or may be either of two."""

    def __init__(self, index: int, reason: str) -> None:
        super().__init__(reason)
        self.index = index


def _tidy(cell: str) -> str:
    return cell.translate(_LOOKALIKES).strip()


def _mark_shown(text: str) -> str | None:
    """The decimal mark, if this cell leaves no doubt of it."""
    marks = re.findall(r"[.,]", text)
    if not marks or _EITHER.fullmatch(text):
        return None
    last: str = marks[-1]
    return _OTHER[last] if marks.count(last) > 1 else last


class NumberReader:
    """Reads the cells of one file, which has one decimal mark throughout.

    The mark is the stated one, or else that of the first cell that shows it. If none does, 1,234
    is a fraction between semicolons, and 1.234 is one between any other separators.
    """

    def __init__(self, separator: str, stated: str | None) -> None:
        self.mark, self.stated = stated, stated is not None
        self.usual = "," if separator == ";" else "."

    def observe(self, cells: Iterable[str]) -> None:
        if self.mark is None:
            self.mark = next(filter(None, (_mark_shown(_tidy(cell)) for cell in cells)), None)

    def read(self, cells: Sequence[str]) -> Floats:
        joined = "\n".join(cells)
        if self.mark is None and self.usual in joined:
            self.mark = self.usual
        mark = self.mark or self.usual
        if _OTHER[mark] not in joined and "_" not in joined:
            with suppress(ValueError):
                plain = cells if mark == "." else [cell.replace(",", ".") for cell in cells]
                values = np.fromiter(map(float, plain), np.float64, len(cells))
                if not np.isinf(values).any():
                    return values
        return np.array([self._read_cell(k, cell, mark) for k, cell in enumerate(cells)])

    def _read_cell(self, index: int, cell: str, mark: str) -> float:
        text, shown = _tidy(cell), repr(cell[:60])
        if text.upper() in _MISSING:
            return math.nan
        if _EITHER.fullmatch(text) and mark not in text and not self.stated:
            raise BadCellError(
                index,
                f"{shown} is ambiguous: a fraction, or thousands? "
                "Say which mark is the decimal one with --decimal point or --decimal comma",
            )
        if (grouped := _GROUPED.fullmatch(text)) and grouped[1] != mark:
            text = text.replace(grouped[1], "")
        try:
            value = float(text.replace(",", ".").replace("_", "?"))
        except ValueError:
            raise BadCellError(index, f"{shown} is not a number") from None
        if _OTHER[mark] in text:
            raise BadCellError(index, f"{shown} does not use the file's decimal {_NAMES[mark]}")
        if math.isinf(value) and "inf" not in text.lower():
            raise BadCellError(index, f"{shown} is too large for a float64")
        return value
