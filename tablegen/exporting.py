"""From a table to a C header."""

from __future__ import annotations

import os

from lifmoments._support.atomic import atomic_path, check_target
from lifmoments.fastpath.reader import TableLike, load_table
from lifmoments.fastpath.table import TableError
from lifmoments.tablegen.schemes import SCHEMES


def write_header(
    table: TableLike,
    path: str | os.PathLike[str] | None,
    overwrite: bool,
    float32: bool,
    name: str | None,
) -> list[str]:
    """`export_c`, which returns what a user should be told. The header can name its own file."""
    if path is not None:
        check_target(path, overwrite)
    loaded = load_table(table)
    export = SCHEMES[loaded.scheme].export
    if export is None:
        raise TableError("only a table of the piecewise scheme, or of a function, can be exported")
    header = export(loaded, float32, name)
    target = header.file_name if path is None else path
    check_target(target, overwrite)
    with atomic_path(target) as partial:
        partial.write_text(header.text, encoding="ascii", newline="\n")
    return [f"Wrote {target}", *header.notes]


def export_c(
    table: TableLike,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    float32: bool = False,
    name: str | None = None,
) -> None:
    """Write a table and its evaluator as one header for C, C++ and CUDA, whole or not at all.

    Parameters
    ----------
    table
        A `FunctionTable` gives ``void NAME_eval(const double *x, double *out)``. A table of the
        piecewise scheme gives lifmoments' own functions.
    path, overwrite
        The file to write, and whether to replace it if it exists.
    float32
        For a `FunctionTable`: store and compute wholly in float. The code is then compiled and
        graded, and a `TableError` says if float cannot hold the table's tolerance.
    name
        For a `FunctionTable`: the NAME in C, if it is not to be the table's name.
    """
    write_header(table, path, overwrite, float32, name)
