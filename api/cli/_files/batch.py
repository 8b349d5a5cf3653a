"""Evaluate the rows of a file."""

import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import Any, BinaryIO

from lifmoments.cli._files import binary, delimited
from lifmoments.cli._files.columns import INPUTS, Chunk
from lifmoments.fastpath.neuron import LIF, PARAMETERS
from lifmoments.fastpath.results import OUTPUTS
from lifmoments.fastpath.runtime.arrays import evaluate
from lifmoments.fastpath.table import Table

_BINARY = {b"PK\x03\x04": binary.read_npz, b"\x89HDF": binary.read_hdf5}
_HEAD = 1024


def read(
    source: str, encoding: str | None, decimal: str | None, note: Callable[[str], None]
) -> Iterator[Chunk]:
    """The rows of a file, or of standard input for "-". Its first bytes tell its format."""
    with ExitStack() as stack:
        stream: BinaryIO = (
            sys.stdin.buffer if source == "-" else stack.enter_context(open(source, "rb"))
        )
        if not stream.seekable() or stream.tell():  # a pipe waits on disk
            pipe, stream = stream, stack.enter_context(TemporaryFile())
            shutil.copyfileobj(pipe, stream)
            stream.seek(0)
        head = stream.read(_HEAD)
        stream.seek(0)
        if reader := _BINARY.get(head[:4]):
            yield from reader(stream, note)
        else:
            yield from delimited.read(stream, head, encoding, decimal, note)


def results(functions: Sequence[str], inputs: Mapping[str, Any], table: Table) -> dict[str, Any]:
    """The outputs of the functions by name, for inputs by name."""
    neuron = LIF(**{name: inputs[name] for name in PARAMETERS if name in inputs})
    found: dict[str, Any] = {}
    for function in functions:
        values = evaluate(function, (inputs["mu"], inputs["sigma"]), neuron, table)
        found.update(zip(OUTPUTS[function], values, strict=True))
    return found


def with_results(
    chunks: Iterable[Chunk], functions: Sequence[str], flags: Mapping[str, float], table: Table
) -> Iterator[Chunk]:
    """Append the outputs as columns. `flags` are the neuron's parameters given for all rows."""
    for names, columns, rows in chunks:
        inputs = {
            name: column for name, column in zip(names, columns, strict=True) if name in INPUTS
        }
        if both := sorted(inputs.keys() & flags.keys()):
            raise ValueError(f"{both[0]} is given both as a column and as a flag")
        try:
            found = results(functions, {**flags, **inputs}, table)
        except ValueError:
            for k, row in enumerate(rows):
                try:
                    results(functions[:1], {**flags, **{n: c[k] for n, c in inputs.items()}}, table)
                except ValueError as error:
                    name = str(error).split()[0]
                    where = f"row {row}, column {name}" if name in inputs else f"row {row}"
                    raise ValueError(f"{where}: {error}") from None
            raise
        kept = [f"input_{name}" if name in found else name for name in names]
        yield Chunk([*kept, *found], [*columns, *found.values()], rows)
