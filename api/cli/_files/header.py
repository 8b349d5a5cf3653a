"""Find the header of a text file, and with it the separator."""

import csv
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from lifmoments.cli._files.columns import Reading

MAX_TITLE_LINES = 100
_SEPARATORS = "\t,;| "
_NUMERAL = re.compile(r"[-+−\d.,eE\s]+")
_SETTING = re.compile(r"(\w+)\s*[=:]\s*[-+−]?\.?\d")


class Header(NamedTuple):
    line: int
    labels: list[str]
    separator: str  # of the rows


def reader(lines: Iterable[str], separator: str, strict: bool = True) -> Any:
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(reader([line], separator, strict=False), [])
    except csv.Error:  # an overlong cell, which reading the rows reports
        return []


def _labels(line: str, separator: str) -> list[str]:
    if separator == " ":  # a unit in brackets belongs to the name before it
        line = re.sub(r"(?<=\w)\s+(?=[(\[])", "", line.strip().removeprefix("#"))
    labels = _cells(line, separator)
    while labels and not labels[-1].strip():
        labels.pop()
    return labels


def _row_separator(line: str, row: str, labels: list[str], separator: str) -> str:
    """NumPy's savetxt writes its header as it was given, whatever separates the numbers."""
    for other in _SEPARATORS if line.startswith("#") or separator == " " else "":
        cells = [cell.strip() for cell in _cells(row, other)]
        numeric = all(re.fullmatch(r"[-+\d.eE]+|nan|-?inf", cell) for cell in cells)
        if len(cells) == len(labels) > 1 and numeric:
            return " " if separator == " " and other == "\t" else other
    return separator


def _has_row_names(line: str, rows: list[str], header: Header) -> bool:
    """R's write.table starts each row with a name, quoted or counting up, that has no label."""
    table = [_cells(row, header.separator) for row in rows]
    if not table or any(len(cells) != len(header.labels) + 1 for cells in table):
        return False
    quoted = line.startswith('"') and all(row.startswith('"') for row in rows)
    counting = [cells[0] for cells in table] == [str(k + 1) for k in range(len(table))]
    filled = any(cells[-1].strip() for cells in table)
    return filled and (quoted or (counting and len(table) > 1 and header.separator != ","))


def find_header(top: list[str], reading: Reading) -> Header:
    """The header among the first lines. A title may mention mu and sigma too."""
    data = [(k, line) for k, line in enumerate(top) if re.match(r"(?!\s*#)\W*\w", line)]
    candidates = []
    for index, line in enumerate(top):
        row = next((text for k, text in data if k > index), "")
        for separator in _SEPARATORS:
            labels = _labels(line, separator)
            if reading.has_inputs(labels):
                header = Header(index, labels, _row_separator(line, row, labels, separator))
                first = next(k for k, label in enumerate(labels) if reading.input_name(label))
                below = _cells(row, header.separator)[first : first + 1]
                over_data = bool(below and _NUMERAL.fullmatch(below[0]))
                # Of several comments above the rows, the header is the shortest.
                length = len(labels) if line.lstrip().startswith("#") and separator == " " else 0
                candidates.append(((separator == " ", not over_data, length, index), header))
    if not candidates:
        first_line = next((line.strip() for line in top if line.strip()), None)
        if first_line is None:
            reason = "the file is empty"
        elif any("\0" in line for line in top):
            reason = "it is a binary file, of a format that is not read"
        else:
            reason = f"the first is {first_line[:80]!r}. Other names need --column"
        raise ValueError(
            f"no header with the columns {reading.needed} in the first {MAX_TITLE_LINES} lines; "
            + reason
        )
    header = min(candidates, key=lambda candidate: candidate[0])[1]
    for title in top[: header.line]:
        for name in _SETTING.findall(title[:1000]):
            if reading.input_name(name) not in (
                *reading.flags,
                *filter(None, map(reading.input_name, header.labels)),
            ):
                reading.note_unused("title's setting", name)
    if _has_row_names(top[header.line], [text for k, text in data if k > header.line], header):
        return header._replace(labels=["row", *header.labels])
    return header
