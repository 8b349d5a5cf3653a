"""The layout of a table of a user's function.

The domain is a box, which is halved again and again along one axis at a time. Each piece holds a
Chebyshev sum for each output, with only the terms that the piece needs.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lifmoments._support.types import Floats, Integers

AXES = range(1, 5)
OUTPUTS = range(1, 65)
# A piece's number fits into 16 bits.
PIECES = range(1, 30_001)
# As float64, so many numbers fit into the 16 MiB of a table's file.
MOST_NUMBERS = 2_000_000
RUNS = TERMS = range(1, MOST_NUMBERS + 1)
DEGREE_LIMIT = 40  # along each axis; degrees are below it
# In the dataset function/splits, this stands for a box that is not split, and so is a piece.
PIECE = -1


class Tree(NamedTuple):
    """How the domain is divided. A child k is the split k if k >= 0, and else the piece ~k."""

    axis: Integers  # by split
    middle: Floats  # by split; a point on it belongs to the upper half
    children: Integers  # by split: the lower and the upper half
    boxes: Floats  # by piece and axis: the two ends


class Terms(NamedTuple):
    """Each field has a row for each term."""

    piece: Integers
    degrees: Integers  # by axis
    coefficients: Floats  # by output


def shapes(
    axes: int, outputs: int, pieces: int, runs: int, terms: int
) -> dict[str, tuple[int, ...]]:
    """A run is a piece, its degrees along all axes but the last, and its number of terms."""
    return {
        "function/domain": (axes, 2),
        "function/splits": (2 * pieces - 1,),
        "function/runs": (runs, axes + 1),
        "function/coefficients": (terms, outputs),
    }


def middle_of(low: Any, high: Any) -> Any:
    return low / 2 + high / 2


def rectangles(boxes: Floats) -> Floats:
    """The centre and half the width, in place of the two ends along the last axis."""
    low, high = boxes[..., 0], boxes[..., 1]
    return np.stack([middle_of(low, high), high / 2 - low / 2], axis=-1)


def halves(box: Floats, axis: int) -> tuple[Floats, Floats]:
    lower, upper = box.copy(), box.copy()
    lower[axis, 1] = upper[axis, 0] = middle_of(*box[axis])
    return lower, upper


def tree_of(arrays: Mapping[str, Floats]) -> Tree:
    """The dataset lists each box before its lower half, and that before its upper half."""
    axes: list[int] = []
    middles: list[float] = []
    boxes: list[Floats] = []
    # The root is nobody's child, and is written into a first slot that is dropped at the end.
    children, waiting = [0], [(0, arrays["function/domain"])]
    for axis in arrays["function/splits"].astype(int).tolist():
        slot, box = waiting.pop()
        if axis == PIECE:
            children[slot] = ~len(boxes)
            boxes.append(box)
            continue
        lower, upper = halves(box, axis)
        children[slot] = len(axes)
        waiting += [(len(children) + 1, upper), (len(children), lower)]
        children += [0, 0]
        axes.append(axis)
        middles.append(lower[axis, 1])
    pairs = np.array(children[1:], np.int64).reshape(-1, 2)
    return Tree(np.array(axes, np.int64), np.array(middles, np.float64), pairs, np.array(boxes))


def terms_of(arrays: Mapping[str, Floats]) -> Terms:
    runs = arrays["function/runs"].astype(np.int64)
    lengths = runs[:, -1]
    along = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    keys = np.repeat(runs[:, :-1], lengths, axis=0)
    return Terms(keys[:, 0], np.column_stack([keys[:, 1:], along]), arrays["function/coefficients"])


def _is_number(value: Any) -> bool:
    return type(value) is float and 0 <= value < math.inf


def _are_names(names: Any, count: int) -> bool:
    return (
        isinstance(names, list)
        and all(isinstance(name, str) and name.isidentifier() for name in names)
        and len(names) == len(set(names)) == count
    )


def _is_tree(settings: Mapping[str, Any], arrays: Mapping[str, Floats]) -> bool:
    splits = arrays["function/splits"]
    waiting = 1 + np.cumsum(np.where(splits == PIECE, -1, 1))
    if not np.isin(splits, range(PIECE, settings["axes"])).all():
        return False
    if waiting[-1] != 0 or (waiting[:-1] <= 0).any():
        return False
    return bool((rectangles(tree_of(arrays).boxes)[..., 1] >= np.finfo(float).tiny).all())


def _are_runs(settings: Mapping[str, Any], runs: Floats) -> bool:
    piece, degrees, length = runs[:, 0], runs[:, 1:-1], runs[:, -1]
    return bool(
        np.array_equal(runs, np.floor(runs))
        and np.array_equal(np.unique(piece), np.arange(settings["pieces"]))
        and np.all((degrees >= 0) & (degrees < DEGREE_LIMIT))
        and np.all((length > 0) & (length <= DEGREE_LIMIT))
        and length.sum() == settings["terms"]
    )


def fault(settings: Mapping[str, Any], arrays: Mapping[str, Floats]) -> str | None:
    """The kernel checks no index, so the splits and the runs must keep it within its arrays."""
    if settings.get("domain") != arrays["function/domain"].tolist():
        return "the dataset function/domain is not the domain of the specification"
    if not (_is_number(settings.get("rtol")) and _is_number(settings.get("atol"))):
        return "the specification's rtol or atol is missing or wrong"
    for key, count in (("input_names", settings["axes"]), ("output_names", settings["outputs"])):
        if not _are_names(settings.get(key), count):
            return f"the specification's {key} are missing or wrong"
    if not _is_tree(settings, arrays):
        return "the dataset function/splits does not divide the domain into the pieces"
    if not _are_runs(settings, arrays["function/runs"]):
        return "the dataset function/runs does not describe the coefficients"
    return None
