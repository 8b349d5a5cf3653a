"""Read CSV and TSV, in whatever encoding and with whatever separator they were saved."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any, BinaryIO

from lifmoments._support.text import detect_encoding
from lifmoments.cli._files.columns import (
    CHUNK_CELLS,
    INPUTS,
    Chunk,
    Column,
    column_names,
    has_inputs,
    input_name,
)
from lifmoments.cli._files.numerals import BadCellError, NumberReader

MAX_LINE = 1 << 20
MAX_TITLE_LINES = 100
_CHUNK_CHARACTERS = 1 << 22
_SEPARATORS = ",;\t| "
_UNDECODED = re.compile("[\udc80-\udcff]")


def _as_windows_1252(match: re.Match[str]) -> str:
    return match[0].encode(errors="surrogateescape").decode("cp1252", "backslashreplace")


class _Lines:
    """The lines of a binary stream as text, and a count of their characters."""

    def __init__(
        self, stream: BinaryIO, head: bytes, encoding: str | None, note: Callable[[str], None]
    ) -> None:
        self.encoding, self.note, self.characters = encoding or detect_encoding(head), note, 0
        self.guess = encoding is None and self.encoding == "utf-8"
        try:
            # Escaping bad bytes lets the message name their row; UTF-16 and -32 do not allow it.
            wide = codecs.lookup(self.encoding).name.startswith(("utf-16", "utf-32"))
            errors = "strict" if wide else "surrogateescape"
            self.text = io.TextIOWrapper(stream, self.encoding, errors)
        except LookupError:
            raise ValueError(f"there is no text encoding {self.encoding!r}") from None

    def __iter__(self) -> Iterator[str]:
        number, noted = 0, False
        try:
            while line := self.text.readline(MAX_LINE):
                number += 1
                self.characters += len(line)
                if len(line) == MAX_LINE:
                    raise ValueError(f"row {number} is longer than the limit of 1 MiB")
                if not line.isascii() and _UNDECODED.search(line):
                    if not self.guess:
                        raise ValueError(f"row {number} is not valid {self.encoding}")
                    line = _UNDECODED.sub(_as_windows_1252, line)
                    if not noted:
                        self.note(
                            f"row {number} is not UTF-8; read as Windows-1252 (see --encoding)"
                        )
                        noted = True
                yield line
        except UnicodeError:
            raise ValueError(
                f"the text after row {number} is not valid {self.encoding}; "
                "name its encoding with --encoding"
            ) from None


def _reader(lines: Iterable[str], separator: str, strict: bool = True) -> Any:
    if separator == " ":
        lines = (line.strip().removeprefix("#").strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _find_header(head: list[str]) -> tuple[int, str]:
    """The index of the header line, and its separator. A title may mention mu and sigma too."""
    candidates = []
    for index, line in enumerate(head):
        following = [other for other in head[index + 1 :] if re.search(r"\w", other)][:1]
        for separator in _SEPARATORS:
            try:
                labels: list[str] = next(_reader([line], separator, strict=False), [])
                below: list[str] = next(_reader(following, separator, strict=False), [])
            except csv.Error:
                continue
            if has_inputs(labels):
                cell = below[list(map(input_name, labels)).index("mu") :][:1]
                over_data = bool(cell and re.fullmatch(r"[-+−\d.,eE\s]+", cell[0]))
                candidates.append((separator == " ", not over_data, index, separator))
    if not candidates:
        first = next((line.strip() for line in head if line.strip()), None)
        raise ValueError(
            f"no header with the columns mu and sigma in the first {MAX_TITLE_LINES} lines; "
            + (f"the first is {first[:80]!r}" if first else "the file is empty")
        )
    return min(candidates)[2:]


def _records(lines: Iterable[str], separator: str, skipped: int) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the number of its first line."""
    reader = _reader(lines, separator)
    number = skipped + 1
    try:
        for cells in reader:
            if "".join(cells).strip().strip("\x1a"):
                yield number, cells
            number = skipped + reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"row {number}: bad quoting or an overlong cell ({error})") from None


def read(
    stream: BinaryIO,
    head: bytes,
    encoding: str | None,
    decimal: str | None,
    note: Callable[[str], None],
) -> Iterator[Chunk]:
    """The rows of a stream that starts with `head`; at least one chunk, which may be empty."""
    source = _Lines(stream, head, encoding, note)
    lines = iter(source)
    top = list(islice(lines, MAX_TITLE_LINES + 1))
    start, separator = _find_header(top)
    records = _records(chain(top[start:], lines), separator, start)
    _, labels = next(records)
    while not labels[-1].strip():
        labels.pop()
    names, numbers = column_names(labels), NumberReader(separator, decimal)
    width = len(names)

    def chunk(rows: list[int], table: list[list[str]]) -> Chunk:
        texts = list(zip(*table, strict=True)) or [()] * width
        numbers.observe(
            c for n, cells in zip(names, texts, strict=True) if n in INPUTS for c in cells
        )
        columns: list[Column] = []
        for name, cells in zip(names, texts, strict=True):
            try:
                columns.append(
                    numbers.read(cells) if name in INPUTS else [c.strip() for c in cells]
                )
            except BadCellError as error:
                raise ValueError(f"row {rows[error.index]}, column {name}: {error}") from None
        return Chunk(names, columns, rows)

    rows: list[int] = []
    table: list[list[str]] = []
    usual = 0  # cells in the first row, which may end in separators that the header lacks
    for number, cells in records:
        if len(cells) != width:
            if len(cells) < width and cells[0].startswith("#"):
                continue
            if len(cells) > (usual or len(cells)) or "".join(cells[width:]).strip():
                hint = "; put numbers with a comma in quotes" if separator == "," else ""
                raise ValueError(f"row {number} has {len(cells)} cells, the header {width}{hint}")
        usual = usual or max(width, len(cells))
        rows.append(number)
        table.append(cells if len(cells) == width else (cells + [""] * width)[:width])
        if len(rows) * width >= CHUNK_CELLS or source.characters >= _CHUNK_CHARACTERS:
            yield chunk(rows, table)
            rows, table, source.characters = [], [], 0
    yield chunk(rows, table)
