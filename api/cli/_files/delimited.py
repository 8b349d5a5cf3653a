"""Read the rows of CSV and TSV, with whatever separator they were saved."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import BinaryIO

from lifmoments.cli._files.columns import CHUNK_CELLS, Chunk, Column, Reading
from lifmoments.cli._files.header import COMMENT_MARKS, MAX_TITLE_LINES, Header, find_header, reader
from lifmoments.cli._files.lines import Lines
from lifmoments.cli._files.numerals import BadCellError, NumberReader

_CHUNK_CHARACTERS = 1 << 22
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")


def _is_comment(line: str, header: Header, starts_with_input: bool) -> bool:
    """A line that starts with # or %, unless that may begin a whole row's label, such as #7."""
    text = line.lstrip(" ")
    if not text.startswith(tuple(COMMENT_MARKS)) or _SPREADSHEET_ERROR.match(text):
        return False
    if starts_with_input or re.match(r"[#%][\s#%]", text):
        return True
    return len(next(reader([text[:100_000]], header.separator, False))) < len(header.labels)


def _records(
    lines: Iterable[str], header: Header, starts_with_input: bool
) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank or a comment, with the number of its first line."""
    number, within = 0, False

    def uncommented() -> Iterator[str]:
        nonlocal number, within
        for k, line in enumerate(lines, header.line + 2):
            if not within:  # a quoted cell may go on over several lines
                if ("#" in line or "%" in line) and _is_comment(line, header, starts_with_input):
                    continue
                number, within = k, True
            yield line

    try:
        for cells in reader(uncommented(), header.separator):
            within = False
            if "".join(cells).strip().strip("\x1a"):
                yield number, cells
    except csv.Error as error:
        cause = "a cell is too long" if "field limit" in str(error) else "bad quoting"
        raise ValueError(f"row {number}: {cause} ({error})") from None


def read(stream: BinaryIO, reading: Reading) -> Iterator[Chunk]:
    """The rows of a stream; at least one chunk, which may be empty."""
    source = Lines(stream, reading.encoding, reading.note)
    lines = iter(source)
    top = list(islice(lines, MAX_TITLE_LINES + 1))
    header = find_header(top, reading)
    names, inputs = reading.identify(header.labels)
    numbers, width = NumberReader(header.separator, reading.decimal), len(names)
    # Between spaces, nothing shows which cell is missing.
    least = width if header.separator == " " else max(k + 1 for k in range(width) if inputs[k])

    def chunk(rows: list[int], table: list[list[str]]) -> Chunk:
        texts = list(zip(inputs, list(zip(*table, strict=True)) or [()] * width, strict=True))
        numbers.observe(cell for name, cells in texts if name for cell in cells)
        columns: list[Column] = []
        for name, cells in texts:
            try:
                columns.append(numbers.read(cells) if name else [c.strip() for c in cells])
            except BadCellError as error:
                raise ValueError(f"row {rows[error.index]}, column {name}: {error}") from None
        return Chunk(names, columns, rows, inputs, decimal=numbers.mark or numbers.usual)

    rows: list[int] = []
    table: list[list[str]] = []
    usual = 0  # cells in the first row, which may end in separators that the header lacks
    for number, cells in _records(chain(top[header.line + 1 :], lines), header, bool(inputs[0])):
        if number == header.line + 2 and reading.is_row_of_units(inputs, cells):
            reading.note(f"row {number} is taken as the columns' units")
            continue
        if len(cells) != width and (
            not least <= len(cells) <= (usual or len(cells)) or "".join(cells[width:]).strip()
        ):
            commas = header.separator == "," and len(cells) > width
            hint = "; put numbers with a comma in quotes" if commas else ""
            raise ValueError(f"row {number} has {len(cells)} cells, the header {width}{hint}")
        usual = usual or max(width, len(cells))
        rows.append(number)
        table.append(cells if len(cells) == width else (cells + [""] * width)[:width])
        if len(rows) * width >= CHUNK_CELLS or source.characters >= _CHUNK_CHARACTERS:
            yield chunk(rows, table)
            rows, table, source.characters = [], [], 0
    yield chunk(rows, table)
