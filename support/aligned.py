"""Flat float64 arrays that start on a boundary. Numba can compile these functions too.

A vector that lies across two cache lines takes twice as long to load.
"""

import numpy as np

from lifmoments._support.types import Floats

# The float64 values in a cache line of 64 bytes.
CACHE_LINE = 8


def aligned_part(room: Floats, alignment: int) -> Floats:
    """All but `alignment` values of `room`, from an address that is a multiple of so many."""
    start = -(np.int64(room.ctypes.data) // room.itemsize) % alignment
    return room[start : start + len(room) - alignment]


def aligned_empty(size: int, alignment: int = CACHE_LINE) -> Floats:
    return aligned_part(np.empty(size + alignment), alignment)


def aligned_zeros(size: int) -> Floats:
    return aligned_part(np.zeros(size + CACHE_LINE), CACHE_LINE)
