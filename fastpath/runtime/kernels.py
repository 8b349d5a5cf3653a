"""The loop that sorts points by route and feeds whole vectors to each."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import types

from lifmoments._support.types import Floats
from lifmoments.fastpath.results import OUTPUTS, SPECTRAL
from lifmoments.fastpath.runtime.compiler import entry_point, source_digest, vector_lanes
from lifmoments.fastpath.runtime.intrinsics import Variant, on_stack, spans
from lifmoments.fastpath.runtime.queues import (
    NONE,
    SWEPT,
    Work,
    due_queue,
    queue_memory,
    queue_unsorted,
    run_next_vector,
    run_queue,
    sweep_first_route,
)
from lifmoments.fastpath.runtime.streaming import streams

Kernel = Callable[[Floats, Floats, tuple[Floats, ...], tuple[Floats, ...]], bool]


def lanes_of(function: str, plain: bool) -> int:
    """Complex numbers, or several double-doubles, fill the registers with half as many."""
    crowded = function in SPECTRAL or (not plain and len(OUTPUTS[function]) > 1)
    return vector_lanes() // 2 if crowded else vector_lanes()


@cache
def kernel(
    function: str, varying: int, constants: int, degree: int, plain: bool, bits: int
) -> Kernel:
    """The compiled loop for a public function, called as (table, shared, inputs, outputs).

    All arrays are flat and contiguous. The `varying` inputs have the outputs' length or length
    1, and overlap no output. The loop returns whether any point had no result, and so got NaN.
    """
    sweeps, lanes = function not in SPECTRAL, lanes_of(function, plain)
    variant = Variant(function, varying, constants, degree, int(plain), lanes, bits)
    key, real = f"{variant.key}-{source_digest()}", np.float32 if bits == 32 else np.float64
    routes, results, block_size = len(variant.routes), len(OUTPUTS[function]), variant.block_size
    queue_count, queues_size, without_result = routes + 1, queue_memory(routes, lanes), routes - 1

    def evaluate(packed: Floats, neuron: Floats, given: Any, written: Any) -> bool:
        (table, _), (shared, _) = spans((packed, neuron))
        block, places = on_stack(block_size, np.float64), on_stack(lanes, np.int64)
        queues, lengths = on_stack(queues_size, np.int64), on_stack(queue_count, np.int64)
        for queue in range(queue_count):
            lengths[queue] = 0
        inputs, outputs = spans(given), spans(written)
        work = Work(table, shared, inputs, outputs, block, lanes, routes, queues, lengths, places)
        sources, missed = (
            streams(key, inputs, on_stack(block_size, real)),
            on_stack(SWEPT, np.int64),
        )

        start, size, sweeping, undefined = 0, written[0].size, sweeps, False
        while start < size:
            vectors = min(SWEPT, (size - start) // lanes)
            if vectors == 0:
                queue_unsorted(work, start, size)
                start = size
            elif sweeping:
                left = sweep_first_route(key, work, sources, missed, start, vectors)
                start += vectors * lanes
                # Where a third of the points need another look, sorting first is faster.
                sweeping = 3 * left < vectors * lanes
            else:
                route = run_next_vector(key, work, start)
                start += lanes
                sweeping = sweeps and route == 0
                undefined |= route == without_result
            while True:
                queue = due_queue(work, start == size)
                if queue == NONE:
                    break
                undefined |= run_queue(key, work, queue) == without_result
        return undefined

    constant = types.Array(types.float64, 1, "C", readonly=True)
    given, written = (
        types.Array(types.Float(f"float{bits}"), 1, "C", readonly=flag) for flag in (True, False)
    )
    signature = types.boolean(
        constant, constant, types.UniTuple(given, varying), types.UniTuple(written, results)
    )
    loop: Kernel = entry_point(evaluate, variant.key, signature)
    return loop
