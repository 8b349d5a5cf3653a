"""The loop that sorts points by route and feeds whole vectors to each."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import types

from lifmoments.fastpath.compiler import compiled, source_digest, vector_lanes
from lifmoments.fastpath.intrinsics import (
    Variant,
    classify,
    copy_row,
    count_bits,
    lowest_bit,
    new_block,
    run,
)
from lifmoments.fastpath.neuron import Floats
from lifmoments.fastpath.results import OUTPUTS

Kernel = Callable[[Floats, Floats, tuple[Floats, ...], tuple[Floats, ...]], bool]


@cache
def kernel(function: str, varying: int, degree: int) -> Kernel:
    """The compiled loop for a public function, called as (table, shared, inputs, outputs).

    All arrays are flat and contiguous. The `varying` inputs have the outputs' length or length
    1, and overlap no output. The loop returns whether any point had no result, and so got NaN.
    """
    variant = Variant(function, varying, degree, vector_lanes())
    key = f"{variant.key}-{source_digest()}"
    lanes, routes, results = variant.lanes, len(variant.routes), len(OUTPUTS[function])

    def evaluate(table: Floats, shared: Floats, inputs: Any, outputs: Any) -> bool:
        size = outputs[0].size
        block = new_block(key)
        queues = np.empty((routes, 2 * lanes), np.int64)
        waiting = np.zeros(routes, np.int64)
        undefined = False
        for start in range(0, size, lanes):
            count = min(lanes, size - start)
            for k in range(varying):
                source = inputs[k]
                if count == lanes and source.size > 1:
                    copy_row(key, source, start, block, k * lanes)
                else:
                    for lane in range(lanes):
                        block[k * lanes + lane] = source[min(start + lane, source.size - 1)]
            masks = classify(key, table, shared, block)
            undefined |= masks[routes - 1] != 0

            # A route that most of the block takes runs in place; the other points queue up.
            for route in range(routes):
                mask = masks[route] & ((1 << count) - 1)
                if 4 * count_bits(mask) >= 3 * count:
                    run(key, route, table, shared, block)
                    for k in range(results):
                        target = outputs[k]
                        if count == lanes:
                            copy_row(key, block, (varying + k) * lanes, target, start)
                        else:
                            for lane in range(count):
                                target[start + lane] = block[(varying + k) * lanes + lane]
                else:
                    end = waiting[route]
                    while mask:
                        queues[route, np.uint64(end)] = start + lowest_bit(mask)
                        end += 1
                        mask &= mask - 1
                    waiting[route] = end

            for route in range(routes):
                while waiting[route] >= (lanes if start + lanes < size else 1):
                    taken = min(lanes, waiting[route])
                    waiting[route] -= taken
                    first = waiting[route]
                    for k in range(varying):
                        source = inputs[k]
                        for lane in range(taken):
                            point = min(queues[route, np.uint64(first + lane)], source.size - 1)
                            block[k * lanes + lane] = source[np.uint64(point)]
                    run(key, route, table, shared, block)
                    for k in range(results):
                        target = outputs[k]
                        for lane in range(taken):
                            point = queues[route, np.uint64(first + lane)]
                            target[np.uint64(point)] = block[(varying + k) * lanes + lane]
        return undefined

    given, written = (types.Array(types.float64, 1, "C", readonly=flag) for flag in (True, False))
    signature = types.boolean(
        given, given, types.UniTuple(given, varying), types.UniTuple(written, results)
    )
    # The entry point skips Numba's search for a signature, which costs more than a point does.
    loop: Kernel = compiled(evaluate, variant.key, signature).get_overload(signature)
    return loop
