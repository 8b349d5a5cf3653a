"""Find the header of a text file, and with it the separator."""

import csv
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from lifmoments.cli._files.columns import Reading, settings_in

MAX_TITLE_LINES = 100
COMMENT_MARKS = "#%"  # NumPy's, and MATLAB's
_SEPARATORS = "\t,;| "
_NUMERAL = re.compile(r"[-+−\d.,eE\s]+")
_NUMBER = re.compile(r"\s*[-+−]?([\d.,]*\d[\d.,]*([eE][-+]?\d+)?|nan|inf)\s*", re.IGNORECASE)


class Header(NamedTuple):
    line: int
    labels: list[str]
    separator: str  # of the rows


def reader(lines: Iterable[str], separator: str, strict: bool = True) -> Any:
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(tuple(COMMENT_MARKS))


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(reader([line], separator, strict=False), [])
    except csv.Error:  # an overlong cell, which reading the rows reports
        return []


def _labels(line: str, separator: str) -> list[str]:
    if separator == " ":  # a unit in brackets belongs to the name before it
        line = re.sub(r"(?<=\w)\s+(?=[(\[])", "", line.strip().lstrip(COMMENT_MARKS))
    labels = _cells(line, separator)
    while labels and not labels[-1].strip():
        labels.pop()
    return labels


def _row_separator(line: str, row: str, labels: list[str], separator: str) -> str:
    """NumPy's savetxt writes its header as it was given, whatever separates the numbers."""
    for other in _SEPARATORS if _is_comment(line) or separator == " " else "":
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


def _first_numbers(line: str, reading: Reading) -> tuple[str, list[str]] | None:
    """The separator and the cells, if the line has numbers at the positions that were asked for."""
    # A comma may be a decimal mark, so it comes after the separators that cannot be.
    for separator in "\t;|, ":
        cells = _labels(line, separator)
        splits_numbers = separator == "," and (reading.decimal == "," or re.search(r"\d +\d", line))
        if (separator not in line and separator != " ") or splits_numbers:
            continue
        if all(k <= len(cells) and _NUMBER.fullmatch(cells[k - 1]) for k in reading.positions):
            return separator, cells
    return None


def _by_position(top: list[str], reading: Reading) -> Header | None:
    """Columns that are chosen by number get it as their label. Others keep theirs, if any."""
    for index, line in enumerate(top):
        if _is_comment(line) or not (numbers := _first_numbers(line, reading)):
            continue
        separator, cells = numbers
        if separator == "," and [x for x in cells if x] == [
            str(k) for k in range(len(cells) - cells.count(""))
        ]:
            reading.note("the first row is taken as pandas' header, whose labels count from 0")
            return None
        labels = _labels(top[index - 1], separator) if index else []
        if len(labels) != len(cells) or any(map(_NUMBER.fullmatch, labels)):
            labels = [f"column_{k + 1}" for k in range(len(cells))]
            if not all(map(_is_comment, filter(str.strip, top[:index]))):
                reading.note(f"the rows start in line {index + 1}; those above it are skipped")
        for position in reading.positions:
            labels[position - 1] = str(position)
        return Header(index - 1, labels, separator) if reading.has_inputs(labels) else None
    return None


def find_header(top: list[str], reading: Reading) -> Header:
    """The header among the first lines. A title may mention mu and sigma too."""
    if reading.positions and (numbered := _by_position(top, reading)):
        return numbered
    data = [(k, line) for k, line in enumerate(top) if re.match(r"(?!\s*[#%])\W*\w", line)]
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
                length = len(labels) if _is_comment(line) and separator == " " else 0
                candidates.append(((separator == " ", not over_data, length, index), header))
    if not candidates:
        first_line = next((line.strip() for line in top if line.strip()), None)
        if first_line is None:
            reason = "the file is empty"
        elif any("\0" in line for line in top):
            reason = "it is a binary file, of a format that is not read"
        else:
            reason = f"the first is {first_line[:80]!r}. Name the columns with --column, by their "
            reason += "labels or their numbers: --column mu=1 --column sigma=2"
        raise ValueError(
            f"no header with the columns {reading.needed} in the first {MAX_TITLE_LINES} lines; "
            + reason
        )
    header = min(candidates, key=lambda candidate: candidate[0])[1]
    for title in top[: header.line]:
        for name in settings_in(title):
            if reading.input_name(name) not in (
                *reading.flags,
                *filter(None, map(reading.input_name, header.labels)),
            ):
                reading.note_unused("title's setting", name)
    if _has_row_names(top[header.line], [text for k, text in data if k > header.line], header):
        return header._replace(labels=["row", *header.labels])
    return header
