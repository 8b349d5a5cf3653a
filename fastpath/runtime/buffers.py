"""Memory for large outputs.

The system clears each new page at its first touch, which costs a tenth of a call on a million
points. So outputs lie on whole huge pages, which NumPy asks Linux for, and a few that the caller
has let go are kept for the next call.
"""

import math
import weakref
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lifmoments._support.aligned import aligned_empty
from lifmoments._support.types import Floats

_HUGE_PAGE = 1 << 18  # float64 in 2 MiB
# At most nine blocks of 8 MiB. A deque's append and pop are safe between threads.
_LARGEST_KEPT = 4 * _HUGE_PAGE
_spare: deque[Floats] = deque(maxlen=9)


def _block(words: int) -> Floats:
    try:
        if len(block := _spare.pop()) == words:
            return block
    except IndexError:
        pass
    return aligned_empty(words, _HUGE_PAGE)


def allocate(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    size = math.prod(shape)
    words = -(-size * dtype.itemsize // 8)
    if words < _HUGE_PAGE:
        return np.empty(shape, dtype)
    block = _block(words + -words % _HUGE_PAGE)
    # Every view of the result keeps `owner` alive, since its own base is no array.
    owner = np.frombuffer(memoryview(block), dtype, size)  # type: ignore[arg-type,unused-ignore]
    if len(block) <= _LARGEST_KEPT:
        weakref.finalize(owner, _spare.append, block).atexit = False
    return owner.reshape(shape)
