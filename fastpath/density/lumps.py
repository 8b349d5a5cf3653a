"""The past in lumps, so that a distribution of delays costs the same however short the steps were.

Each run of 1, 2, 4, ... steps that starts at a multiple of its length is a *stretch*. Its spikes
are lumped onto Gauss's nodes in such a way that their first moments in time are kept. So the lumps
stand for the spikes wherever the delays' density is nearly a polynomial over the stretch.
"""

import numpy as np

from lifmoments.fastpath.density.records import LUMPS, History, Lumps
from lifmoments.fastpath.runtime.packs import inner

# Gauss's rule on a stretch from 0 to 1.
NODES, WEIGHTS = (np.polynomial.legendre.leggauss(LUMPS) + np.array([[1], [0]])) / 2
# Lagrange's polynomial for a node is this times the product of the distances from the others.
_SCALES = 1 / (NODES[:, None] - NODES + np.eye(LUMPS)).prod(axis=1)


@inner
def place_of(last: int, steps: int) -> int:
    """Where the stretch of so many steps is kept that ends with this one."""
    return 2 * last - steps - 1


@inner
def _add_half(history: History, lumps: Lumps, last: int, steps: int, half_last: int) -> None:
    times, spikes = history.times, lumps.spikes
    whole, half = place_of(last, steps), place_of(half_last, steps // 2)
    start, half_start = times[last - steps], times[half_last - steps // 2]
    for j in range(LUMPS):
        x = (half_start - start + NODES[j] * (times[half_last] - half_start)) / (
            times[last] - start
        )
        for k in range(LUMPS):
            share = _SCALES[k]
            for other in range(LUMPS):
                share *= 1.0 if other == k else x - NODES[other]
            for lane in range(spikes.shape[2]):
                spikes[whole, k, lane] += share * spikes[half, j, lane]


@inner
def join_stretches(history: History, lumps: Lumps, last: int) -> None:
    """Lump the longer stretches that end with this step, whose own lumps are there."""
    steps = 2
    while last % steps == 0:
        for half_last in (last - steps // 2, last):
            _add_half(history, lumps, last, steps, half_last)
        steps *= 2
