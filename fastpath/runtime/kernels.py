"""The loop that sorts points by route and feeds whole vectors to each."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import types

from lifmoments.fastpath.neuron import Floats
from lifmoments.fastpath.results import OUTPUTS, SPECTRAL
from lifmoments.fastpath.runtime.compiler import entry_point, source_digest, vector_lanes
from lifmoments.fastpath.runtime.intrinsics import (
    Variant,
    classify,
    copy_row,
    count_bits,
    lowest_bit,
    on_stack,
    prefetch_row,
    run,
    spans,
)

Kernel = Callable[[Floats, Floats, tuple[Floats, ...], tuple[Floats, ...]], bool]

# Blocks are read and written in bursts, which the CPU's own prefetcher follows poorly.
_AHEAD = 64


@cache
def kernel(function: str, varying: int, constants: int, degree: int) -> Kernel:
    """The compiled loop for a public function, called as (table, shared, inputs, outputs).

    All arrays are flat and contiguous. The `varying` inputs have the outputs' length or length
    1, and overlap no output. The loop returns whether any point had no result, and so got NaN.
    """
    halved = function in SPECTRAL  # complex numbers take twice the registers
    variant = Variant(function, varying, constants, degree, vector_lanes() // (1 + halved))
    key = f"{variant.key}-{source_digest()}"
    lanes, routes, results = variant.lanes, len(variant.routes), len(OUTPUTS[function])

    block_size, capacity, queues_size = variant.block_size, 2 * lanes, 2 * lanes * routes

    def evaluate(packed: Floats, neuron: Floats, given: Any, written: Any) -> bool:
        (table, _), (shared, _) = spans((packed, neuron))
        inputs, outputs, size = spans(given), spans(written), written[0].size
        block = on_stack(block_size, np.float64)
        queues, waiting = on_stack(queues_size, np.int64), on_stack(routes, np.int64)
        for route in range(routes):
            waiting[route] = 0
        undefined = False
        for start in range(0, size, lanes):
            count = min(lanes, size - start)
            for k in range(varying):
                source, length = inputs[k]
                if count == lanes and length > 1:
                    prefetch_row(key, source, start + _AHEAD)
                    copy_row(key, source, start, block, k * lanes)
                else:
                    for lane in range(lanes):
                        block[k * lanes + lane] = source[min(start + lane, length - 1)]
            masks = classify(key, table, shared, block)
            undefined |= masks[routes - 1] != 0

            # A route that most of the block takes runs in place; the other points queue up.
            due = start + lanes >= size
            for route in range(routes):
                mask = masks[route] & ((1 << count) - 1)
                if 4 * count_bits(mask) >= 3 * count:
                    run(key, route, table, shared, block)
                    for k in range(results):
                        target, row = outputs[k][0], (varying + k) * lanes
                        if count == lanes:
                            prefetch_row(key, target, start + _AHEAD)
                            copy_row(key, block, row, target, start)
                        else:
                            for lane in range(count):
                                target[start + lane] = block[row + lane]
                elif mask:
                    end = waiting[route]
                    while mask:
                        queues[route * capacity + end] = start + lowest_bit(mask)
                        end += 1
                        mask &= mask - 1
                    waiting[route] = end
                    due |= end >= lanes

            for route in range(routes if due else 0):
                while waiting[route] >= (lanes if start + lanes < size else 1):
                    taken = min(lanes, waiting[route])
                    waiting[route] -= taken
                    first = route * capacity + waiting[route]
                    for k in range(varying):
                        source, length = inputs[k]
                        for lane in range(taken):
                            block[k * lanes + lane] = source[min(queues[first + lane], length - 1)]
                    run(key, route, table, shared, block)
                    for k in range(results):
                        target, row = outputs[k][0], (varying + k) * lanes
                        for lane in range(taken):
                            target[queues[first + lane]] = block[row + lane]
        return undefined

    given, written = (types.Array(types.float64, 1, "C", readonly=flag) for flag in (True, False))
    signature = types.boolean(
        given, given, types.UniTuple(given, varying), types.UniTuple(written, results)
    )
    loop: Kernel = entry_point(evaluate, variant.key, signature)
    return loop
