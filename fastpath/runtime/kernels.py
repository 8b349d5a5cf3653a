"""The loop that sorts points by route and feeds whole vectors to each."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from lifmoments._support.types import Floats
from lifmoments.fastpath.results import OUTPUTS, SPECTRAL
from lifmoments.fastpath.runtime.compiler import OPTIONS, entry_point, source_digest, vector_lanes
from lifmoments.fastpath.runtime.intrinsics import Pointer, Spans, Variant, on_stack, spans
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


def variant_of(
    function: str, varying: int, constants: int, degree: int, plain: bool, bits: int
) -> Variant:
    return Variant(
        function, varying, constants, degree, int(plain), lanes_of(function, plain), bits
    )


def run_loop(
    key: str, table: Pointer, shared: Pointer, inputs: Spans, outputs: Spans, size: int
) -> bool:
    """For compiled code only: fill the outputs, and return whether any point got no result."""
    raise NotImplementedError("the kernels exist only as compiled code")


@overload(run_loop, prefer_literal=True, strict=False, jit_options=OPTIONS)  # type: ignore[untyped-decorator]
def _loop(key: Any, table: Any, shared: Any, inputs: Any, outputs: Any, size: Any) -> Any:
    variant = Variant.parse(key.literal_value)
    sweeps, lanes = variant.function not in SPECTRAL, variant.lanes
    real = np.float32 if variant.bits == 32 else np.float64
    routes, block_size = len(variant.routes), variant.block_size
    queue_count, queues_size, without_result = routes + 1, queue_memory(routes, lanes), routes - 1

    def loop(
        key: str, table: Pointer, shared: Pointer, inputs: Spans, outputs: Spans, size: int
    ) -> bool:
        block, places = on_stack(block_size, np.float64), on_stack(lanes, np.int64)
        queues, lengths = on_stack(queues_size, np.int64), on_stack(queue_count, np.int64)
        for queue in range(queue_count):
            lengths[queue] = 0
        work = Work(table, shared, inputs, outputs, block, lanes, routes, queues, lengths, places)
        sources, missed = (
            streams(key, inputs, on_stack(block_size, real)),
            on_stack(SWEPT, np.int64),
        )

        start, sweeping, undefined = 0, sweeps, False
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

    return loop


@cache
def kernel(
    function: str, varying: int, constants: int, degree: int, plain: bool, bits: int
) -> Kernel:
    """The compiled loop for a public function, called as (table, shared, inputs, outputs).

    All arrays are flat and contiguous. The `varying` inputs have the outputs' length or length
    1, and overlap no output. The loop returns whether any point had no result, and so got NaN.
    """
    variant = variant_of(function, varying, constants, degree, plain, bits)
    key = f"{variant.key}-{source_digest()}"

    def evaluate(packed: Floats, neuron: Floats, given: Any, written: Any) -> bool:
        (table, _), (shared, _) = spans((packed, neuron))
        return run_loop(key, table, shared, spans(given), spans(written), written[0].size)

    constant = types.Array(types.float64, 1, "C", readonly=True)
    given, written = (
        types.Array(types.Float(f"float{bits}"), 1, "C", readonly=flag) for flag in (True, False)
    )
    results = types.UniTuple(written, len(OUTPUTS[function]))
    signature = types.boolean(constant, constant, types.UniTuple(given, varying), results)
    loop: Kernel = entry_point(evaluate, variant.key, signature, bare=True)
    return loop
