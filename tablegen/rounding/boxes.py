"""Records whose fields hold one number for each of many boxes.

The prover treats all boxes of inputs at once. What describes them, and what is found about them, is
a named tuple of arrays, or a dictionary or named tuple of such records.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.tablegen.rounding.algebra import PerBox, Span

Record = TypeVar("Record")
Other = TypeVar("Other")


def spans(edges: Sequence[float] | Floats) -> Span:
    """One box between each edge and the next."""
    cuts = np.asarray(edges, np.float64)
    return Span(cuts[:-1], cuts[1:])


def each(function: Callable[..., PerBox], *records: Record) -> Record:
    """The record whose every field is the function of that field in all of these."""
    first: Any = records[0]
    parts: Sequence[Any] = records
    if isinstance(first, dict):
        return type(first)({key: each(function, *(r[key] for r in parts)) for key in first})  # type: ignore[return-value]
    if isinstance(first, tuple):
        return type(first)(*(each(function, *fields) for fields in zip(*parts, strict=True)))  # type: ignore[return-value]
    return function(*records)  # type: ignore[no-any-return]


def fields(record: object) -> Iterator[PerBox]:
    if isinstance(record, dict | tuple):
        for part in record.values() if isinstance(record, dict) else record:
            yield from fields(part)
    else:
        yield record


def count(boxes: object) -> int:
    return len(next(fields(boxes)))


def take(boxes: Record, chosen: PerBox) -> Record:
    return each(lambda field: field[chosen], boxes)


def joined(records: Sequence[Record]) -> Record:
    return each(lambda *parts: np.concatenate([np.atleast_1d(part) for part in parts]), *records)


def crossed(first: Record, second: Other) -> tuple[Record, Other]:
    """Each box of the first with each box of the second."""
    of_first, of_second = np.indices((count(first), count(second))).reshape(2, -1)
    return take(first, of_first), take(second, of_second)


class Steps(Generic[Record]):
    """Upper bounds on adjoining intervals, and from them those on any range of intervals."""

    def __init__(self, edges: Floats, bounds: Record) -> None:
        self.edges, self._largest = edges, each(_running_maxima, bounds)

    def covers(self, low: PerBox, high: PerBox) -> PerBox:
        return (low >= self.edges[0]) & (high <= self.edges[-1])

    def __call__(self, low: PerBox, high: PerBox) -> Record:
        """Each field's largest value from low to high; infinite beyond the edges."""
        low, high = np.broadcast_arrays(*np.atleast_1d(low, high))
        first, last = (
            np.clip(np.searchsorted(self.edges, x, "right") - 1, 0, len(self.edges) - 2)
            for x in (low, np.maximum(low, high))
        )
        # Two runs of 2^level intervals, one from each end, cover the range.
        level = np.frexp(last - first + 1)[1] - 1
        second, inside = last + 1 - (1 << level), self.covers(low, high)

        def largest(maxima: Floats) -> PerBox:
            return np.where(inside, np.maximum(maxima[level, first], maxima[level, second]), np.inf)

        return each(largest, self._largest)


def _running_maxima(values: Floats) -> Floats:
    """Entry [k, i] is the largest of the 2^k values from the i-th on."""
    levels = [values]
    while (step := 1 << (len(levels) - 1)) < len(values):
        last = levels[-1]
        levels.append(np.maximum(last, np.append(last[step:], last[-step:])))
    return np.array(levels)
