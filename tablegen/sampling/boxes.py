"""Points in a domain that a user has named, and their rounding for a float32 evaluator."""

from collections.abc import Iterator

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.tablegen.criteria import spread, stratified

# Points in each Latin hypercube. A longer sample is a sequence of them, in flat memory.
_BATCH = 4096
# Points close in on an end of a range, or on 0, over so many decades.
_DECADES = 16
_LARGEST_FLOAT32 = float(np.finfo(np.float32).max)


def _sizes(count: int) -> Iterator[int]:
    return (min(_BATCH, count - start) for start in range(0, count, _BATCH))


def inside(box: Floats, count: int, random: np.random.Generator) -> Iterator[Floats]:
    """Points that are spread evenly, a batch at a time."""
    return (spread(box, stratified(size, len(box), random)) for size in _sizes(count))


def edges(box: Floats, count: int, random: np.random.Generator) -> Iterator[Floats]:
    """Points on the faces, edges and corners, and at every scale of distance from those and 0."""
    low, high = box.T
    for size in _sizes(count):
        shape = size, len(box)
        landmarks = np.choose(random.integers(0, 3, shape), [low, high, np.clip(0, low, high)])
        steps = 10 ** random.uniform(-_DECADES, 0, shape) * random.integers(-1, 2, shape)
        near = np.clip(landmarks + steps * (high - low), low, high)
        is_near = random.random(shape) < 0.5
        is_near[np.arange(size), random.integers(0, len(box), size)] = True
        yield np.where(is_near, near, spread(box, random.random(shape)))


def rounded_to_float32(points: Floats, box: Floats | None = None) -> Floats:
    """The nearest finite float32 of each number, as float64. With `box`, the nearest in that."""
    with np.errstate(under="ignore"):
        rounded = np.clip(points, -_LARGEST_FLOAT32, _LARGEST_FLOAT32).astype(np.float32)
    if box is not None:
        low, high = box.T
        is_flat = low == high  # A fixed input is simply rounded.
        rounded = np.where((rounded < low) & ~is_flat, np.nextafter(rounded, np.inf), rounded)
        rounded = np.where((rounded > high) & ~is_flat, np.nextafter(rounded, -np.inf), rounded)
    return rounded.astype(np.float64)
