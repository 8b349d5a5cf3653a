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
    BATCH,
    STRETCH,
    Work,
    queue_memory,
    queue_unsorted,
    run_queue,
    sweep_first_route,
)
from lifmoments.fastpath.runtime.streaming import streams

Kernel = Callable[[Floats, Floats, tuple[Floats, ...], tuple[Floats, ...]], bool]

# Where a sweep leaves more than this share of the points, sorting first is faster.
_MOST_LEFT = 0.2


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
    blocks_size = BATCH * block_size
    queue_count, queues_size, without_result = routes + 1, queue_memory(routes, lanes), routes - 1

    def loop(
        key: str, table: Pointer, shared: Pointer, inputs: Spans, outputs: Spans, size: int
    ) -> bool:
        blocks, missed = on_stack(blocks_size, np.float64), on_stack(STRETCH, np.int64)
        queues, lengths = on_stack(queues_size, np.int64), on_stack(queue_count, np.int64)
        for queue in range(queue_count):
            lengths[queue] = 0
        work = Work(
            table, shared, inputs, outputs, blocks, block_size, lanes, routes, queues, lengths
        )
        sources = streams(key, inputs, on_stack(block_size, real))

        start, sweeping, undefined = 0, sweeps, False
        while start < size:
            count, left = min(STRETCH * lanes, size - start), 0
            has_swept = sweeping and count >= lanes
            if has_swept:
                count -= count % lanes
                left = sweep_first_route(key, work, sources, missed, start, count // lanes)
            else:
                queue_unsorted(work, start, start + count)
            start += count
            # The unsorted points go first, as they fill the other queues.
            for queue in range(routes, -1, -1):
                taken = run_queue(key, work, queue, start == size)
                undefined |= queue == without_result and taken > 0
                if queue == 0 and not has_swept:
                    left = count - taken
            sweeping = sweeps and left < _MOST_LEFT * count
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
