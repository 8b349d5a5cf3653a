"""The one aligned allocator."""

import numpy as np
import pytest

from lifmoments._support.aligned import aligned_empty, aligned_part, aligned_zeros


@pytest.mark.parametrize("offset", range(8))
def test_any_room_has_an_aligned_part(offset):
    part = aligned_part(np.empty(40)[offset : offset + 21], 8)
    assert (len(part), part.ctypes.data % 64) == (13, 0)


def test_new_arrays_have_their_size_and_alignment():
    empty, zeros = aligned_empty(5, 512), aligned_zeros(5)
    assert (len(empty), empty.ctypes.data % 4096) == (5, 0)
    assert (zeros.tolist(), zeros.ctypes.data % 64) == ([0] * 5, 0)
