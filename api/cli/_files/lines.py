"""The lines of a text file, in whatever encoding it was saved."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from typing import BinaryIO

from lifmoments._support.text import detect_encoding

MAX_LINE = 1 << 20
_UNDECODED = re.compile("[\udc80-\udcff]")


def _as_windows_1252(match: re.Match[str]) -> str:
    return match[0].encode(errors="surrogateescape").decode("cp1252", "backslashreplace")


class Lines:
    """The lines of a binary stream as text, and a count of their characters."""

    def __init__(self, stream: BinaryIO, encoding: str | None, note: Callable[[str], None]) -> None:
        head = stream.read(1024)
        stream.seek(0)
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
