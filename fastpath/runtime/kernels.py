"""The loop that sorts points by route and feeds whole vectors to each."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import types

from lifmoments._support.types import Floats
from lifmoments.fastpath.results import OUTPUTS, SPECTRAL
from lifmoments.fastpath.runtime.compiler import entry_point, source_digest, vector_lanes
from lifmoments.fastpath.runtime.intrinsics import (
    Variant,
    classify,
    count_bits,
    lowest_bit,
    on_stack,
    run,
    spans,
)
from lifmoments.fastpath.runtime.streaming import copy_row, prefetch_row, streams, sweep

Kernel = Callable[[Floats, Floats, tuple[Floats, ...], tuple[Floats, ...]], bool]

# The vectors in one sweep.
_SWEPT = 32


@cache
def kernel(
    function: str, varying: int, constants: int, degree: int, plain: bool, bits: int
) -> Kernel:
    """The compiled loop for a public function, called as (table, shared, inputs, outputs).

    All arrays are flat and contiguous. The `varying` inputs have the outputs' length or length
    1, and overlap no output. The loop returns whether any point had no result, and so got NaN.
    """
    sweeps = function not in SPECTRAL
    lanes = vector_lanes()
    if not sweeps or (not plain and len(OUTPUTS[function]) > 1):
        lanes //= 2  # complex numbers, or several double-doubles, fill the registers
    variant = Variant(function, varying, constants, degree, int(plain), lanes, bits)
    key, real = f"{variant.key}-{source_digest()}", np.float32 if bits == 32 else np.float64
    routes, results, block_size = len(variant.routes), len(OUTPUTS[function]), variant.block_size
    # After the routes' queues comes that of the points which a sweep has left, not yet classified.
    capacity = 2 * lanes
    queues_size, counts_size = capacity * routes + lanes * (_SWEPT + 1), routes + 1

    def evaluate(packed: Floats, neuron: Floats, given: Any, written: Any) -> bool:
        (table, _), (shared, _) = spans((packed, neuron))
        inputs, outputs, size = spans(given), spans(written), written[0].size
        block, missed = on_stack(block_size, np.float64), on_stack(_SWEPT, np.int64)
        queues, waiting = on_stack(queues_size, np.int64), on_stack(counts_size, np.int64)
        for route in range(routes + 1):
            waiting[route] = 0
        sources = streams(key, inputs, on_stack(block_size, real))
        undefined, usual, due, start = False, sweeps, False, 0
        while True:
            # Take a full queue's points if there is one, else the next ones; in the end, any.
            queue = -1
            if due or start == size:
                for route in range(routes + 1):
                    if waiting[route] >= lanes:
                        queue = route
                        break
                    if waiting[route] and start == size:
                        queue = route
                due = queue >= 0
            if queue < 0 and start == size:
                return undefined
            if queue < 0 and usual and size - start >= lanes:
                count = min(_SWEPT, (size - start) // lanes)
                sweep(key, table, shared, sources, outputs, (start, start + count * lanes), missed)
                end = before = routes * capacity + waiting[routes]
                for k in range(count):
                    mask = missed[k]
                    while mask:
                        queues[end] = start + lowest_bit(mask)
                        end += 1
                        mask &= mask - 1
                    start += lanes
                waiting[routes] += end - before
                usual, due = 3 * (end - before) < count * lanes, True
                continue

            first, count = start, min(lanes, size - start if queue < 0 else waiting[queue])
            if queue < 0:
                start += count
            else:
                waiting[queue] -= count
                first = queue * capacity + waiting[queue]
            whole = queue < 0 and count == lanes
            for k in range(varying):
                source, length = inputs[k]
                if whole and length > 1:
                    prefetch_row(key, source, first)
                    copy_row(key, source, first, block, k * lanes)
                else:
                    for lane in range(lanes):
                        place = first + min(lane, count - 1)
                        place = place if queue < 0 else queues[place]
                        block[k * lanes + lane] = source[min(place, length - 1)]

            # A route that most of the block takes runs in place; the other points queue up.
            chosen, masks = queue, missed
            if queue < 0 or queue == routes:
                chosen, masks = -1, classify(key, table, shared, block)
                undefined |= masks[routes - 1] != 0
                for route in range(routes):
                    mask = masks[route] & ((1 << count) - 1)
                    if 4 * count_bits(mask) >= 3 * count:
                        chosen = route
                    elif mask:
                        end = waiting[route]
                        while mask:
                            place = first + lowest_bit(mask)
                            queues[route * capacity + end] = place if queue < 0 else queues[place]
                            end += 1
                            mask &= mask - 1
                        waiting[route] = end
                        due |= end >= lanes
                usual = (sweeps and chosen == 0) if queue < 0 else usual
            if chosen >= 0:
                run(key, chosen, table, shared, block)
                for k in range(results):
                    target, row = outputs[k][0], (varying + k) * lanes
                    if whole:
                        prefetch_row(key, target, first)
                        copy_row(key, block, row, target, first)
                    else:
                        for lane in range(count):
                            place = first + lane if queue < 0 else queues[first + lane]
                            target[place] = block[row + lane]

    constant = types.Array(types.float64, 1, "C", readonly=True)
    given, written = (
        types.Array(types.Float(f"float{bits}"), 1, "C", readonly=flag) for flag in (True, False)
    )
    signature = types.boolean(
        constant, constant, types.UniTuple(given, varying), types.UniTuple(written, results)
    )
    loop: Kernel = entry_point(evaluate, variant.key, signature)
    return loop
