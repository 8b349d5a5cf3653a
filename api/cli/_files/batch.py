"""Append results to the rows of a file."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from lifmoments._support.types import Array
from lifmoments.cli._files.columns import Chunk, Reading


class Evaluator(Protocol):
    """It takes inputs by name, each a number or one for each row."""

    def check(self, inputs: Mapping[str, Any]) -> None: ...

    def slips(self, inputs: Mapping[str, Any]) -> list[str]: ...

    def __call__(self, inputs: Mapping[str, Any]) -> dict[str, Any]: ...


def _results(
    evaluator: Evaluator,
    flags: Mapping[str, float],
    columns: Mapping[str, Array],
    rows: Sequence[int],
) -> dict[str, Array]:
    """With errors that name the row."""
    try:
        return evaluator({**flags, **columns})
    except ValueError:
        for k, row in enumerate(rows):
            try:
                evaluator({**flags, **{name: column[k] for name, column in columns.items()}})
            except ValueError as error:
                name = str(error).split()[0]
                where = f"row {row}, column {name}" if name in columns else f"row {row}"
                raise ValueError(f"{where}: {error}") from None
        raise


def with_results(
    chunks: Iterable[Chunk], evaluator: Evaluator, reading: Reading
) -> Iterator[Chunk]:
    """A row that lacks an input gets NaN."""
    incomplete, noted = 0, set()
    for k, chunk in enumerate(chunks):
        pairs = zip(chunk.inputs, chunk.columns, strict=True)
        columns = {name: np.asarray(column) for name, column in pairs if name}
        if k == 0:
            evaluator.check({**reading.flags, **columns})
        whole = np.asarray(~np.isnan(list(columns.values())).any(axis=0))
        if whole.all():
            outputs = _results(evaluator, reading.flags, columns, chunk.rows)
        else:
            incomplete += int(np.count_nonzero(~whole))
            columns = {name: column[whole] for name, column in columns.items()}
            outputs = _results(
                evaluator, reading.flags, columns, np.asarray(chunk.rows)[whole].tolist()
            )
            for name, values in outputs.items():
                outputs[name] = np.full(len(whole), np.nan)
                outputs[name][whole] = values
        for slip in evaluator.slips({**reading.flags, **columns}):
            if slip not in noted:
                noted.add(slip)
                reading.note(slip)
        kept = [f"input_{name}" if name in outputs else name for name in chunk.names]
        yield chunk._replace(names=[*kept, *outputs], columns=[*chunk.columns, *outputs.values()])
    if incomplete:
        rows_lack = "1 row lacks" if incomplete == 1 else f"{incomplete:,} rows lack"
        reading.note(f"{rows_lack} an input value, for which the results are NaN")
