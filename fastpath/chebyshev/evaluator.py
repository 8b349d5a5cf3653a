"""Evaluate the table of a user's function, and its derivatives, on arrays of any shape."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from lifmoments._support.types import Array, Floats
from lifmoments.fastpath.chebyshev import search, series, sums
from lifmoments.fastpath.runtime.buffers import allocate
from lifmoments.fastpath.schemes import function
from lifmoments.fastpath.schemes.function import Terms

# Points that are sorted by piece at once. The fewest stay in the second-level cache. A table of
# many pieces takes more, so that its blocks fill. Ctrl-C is heard between chunks.
_FEWEST, _MOST, _PER_PIECE = 1 << 14, 1 << 18, 256

Arranged: TypeAlias = sums.Sums | series.Series


def _differentiated(terms: Terms, axis: int, half_widths: Floats) -> Terms:
    """T_k' = 2k (T_{k-1} + T_{k-3} + ...), in which T_0 counts half."""
    degree = terms.degrees[:, axis]
    # A constant gives one term of 0, so that no piece is left without a term.
    counts = np.maximum((degree + 1) // 2, 1)
    source = np.repeat(np.arange(len(degree)), counts)
    step = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    piece, degrees = terms.piece[source], terms.degrees[source]
    degrees[:, axis] = np.maximum(degree[source] - 1 - 2 * step, 0)
    weights = np.where(degrees[:, axis] == 0, 1, 2) * degree[source] / half_widths[piece]
    shape = (len(half_widths), *degrees.max(axis=0) + 1)
    codes, target = np.unique(np.ravel_multi_index((piece, *degrees.T), shape), return_inverse=True)
    merged = [np.bincount(target, weights * column[source]) for column in terms.coefficients.T]
    piece, *along_axes = np.unravel_index(codes, shape)
    return Terms(piece, np.column_stack(along_axes), np.column_stack(merged))


class Evaluator:
    """A table's datasets, arranged for the kernels."""

    def __init__(self, arrays: Mapping[str, Floats]) -> None:
        tree = function.tree_of(arrays)
        self._arrays = arrays
        self.search = search.prepare(arrays["function/domain"], tree)
        self.rectangles = function.rectangles(tree.boxes)
        self._method: Any = series if len(self.search.domain) == 1 else sums
        self.values: Arranged = self._method.arrange(*function.terms_of(arrays))

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self.search, self.rectangles, *self.values))

    @cached_property
    def derivatives(self) -> list[Arranged]:
        """The sums for the derivatives with respect to each input."""
        terms = function.terms_of(self._arrays)
        return [
            self._method.arrange(*_differentiated(terms, axis, half_widths))
            for axis, half_widths in enumerate(self.rectangles[..., 1].T)
        ]

    def evaluate(
        self, wanted: Sequence[Arranged], inputs: Sequence[Array], shape: tuple[int, ...]
    ) -> tuple[list[Floats], bool]:
        """For each of the sums an array by output; and whether a number was outside the domain.

        The inputs broadcast to `shape`. A NaN gives NaN, and does not count as outside.
        """
        size, outputs = math.prod(shape), self._arrays["function/coefficients"].shape[1]
        results = [allocate((outputs, size), np.dtype(np.float64)) for _ in wanted]
        step = min(max(_FEWEST, _PER_PIECE * len(self.rectangles)), _MOST)
        flat = [_flat(x, shape) for x in inputs]
        low, high = self.search.domain.T[..., None]
        is_any_outside = False
        for start in range(0, size, step):
            stop = min(start + step, size)
            coordinates = np.empty((len(inputs), stop - start))
            for row, x in zip(coordinates, flat, strict=True):
                row[:] = x[start:stop]
            piece, are_all_inside = search.locate(self.search, coordinates)
            for chosen, out in zip(wanted, results, strict=True):
                self._method.fill(chosen, piece, coordinates, self.rectangles, out, start)
            if not are_all_inside:
                outside = ((coordinates < low) | (coordinates > high)).any(axis=0)
                is_any_outside |= bool(outside.any())
                for out in results:
                    out[:, start:stop][:, outside | np.isnan(coordinates).any(axis=0)] = np.nan
        return [out.reshape(outputs, *shape) for out in results], is_any_outside


def _flat(x: Array, shape: tuple[int, ...]) -> "Array | np.flatiter[Array]":
    """The broadcast values in C order, as something to take slices of. Nothing is copied."""
    if x.size == 1:
        return np.broadcast_to(x.ravel(), math.prod(shape)) if shape else x.ravel()
    if x.shape == shape and (x.ndim == 1 or x.flags.c_contiguous):
        return x.reshape(-1)
    return np.broadcast_to(x, shape).flat
