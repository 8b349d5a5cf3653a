"""From a table to a C header."""

from __future__ import annotations

import os

from lifmoments._support.atomic import atomic_path, check_target
from lifmoments.fastpath.reader import TableLike, load_table
from lifmoments.fastpath.table import TableError
from lifmoments.tablegen.schemes import SCHEMES


def export_c(table: TableLike, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a table and the kernels' formulas as one C header, whole or not at all."""
    check_target(path, overwrite)
    loaded = load_table(table)
    export = SCHEMES[loaded.scheme].export
    if export is None:
        raise TableError("only a table of the piecewise scheme can be exported")
    text = export(loaded)
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="ascii", newline="\n")
