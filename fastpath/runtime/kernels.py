"""The loop that sorts points by route and feeds whole vectors to each."""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types

from lifmoments._support.types import Floats
from lifmoments.fastpath.results import OUTPUTS, SPECTRAL
from lifmoments.fastpath.runtime.compiler import entry_point, vector_lanes
from lifmoments.fastpath.runtime.intrinsics import Pointer, Spans, Variant, literal_intrinsic, spans
from lifmoments.fastpath.runtime.llvm import Emitter
from lifmoments.fastpath.runtime.queues import (
    STRETCH,
    Work,
    queue_memory,
    queue_unsorted,
    run_queue,
    step,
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


@literal_intrinsic
def _constants(typing_context: Any, key: Any) -> Any:
    """The four numbers of `Work`, and whether the first route is swept."""
    variant = Variant.parse(key.literal_value)
    values = [variant.block_size, variant.batch, variant.lanes, len(variant.routes)]
    values.append(variant.function not in SPECTRAL)
    kinds = types.Tuple([*[types.int64] * 4, types.boolean])

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_tuple(builder, kinds, list(map(context.get_constant, kinds, values)))

    return kinds(key), emit


@literal_intrinsic
def _memory(typing_context: Any, key: Any) -> Any:
    """On the stack: blocks, queues, their lengths, a sweep's misses, and its repeated inputs."""
    variant = Variant.parse(key.literal_value)
    routes, real = len(variant.routes), types.Float(f"float{variant.bits}")
    parts = [
        (types.float64, variant.batch * variant.block_size),
        (types.int32, queue_memory(routes, variant.lanes)),
        (types.int64, routes + 1),
        (types.int64, STRETCH),
        (real, variant.block_size),
    ]
    kinds = types.Tuple([types.CPointer(kind) for kind, _ in parts])

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = [Emitter(builder).scratch(size) for _, size in parts]
        pointers = map(builder.bitcast, addresses, map(context.get_value_type, kinds))
        return context.make_tuple(builder, kinds, list(pointers))

    return kinds(key), emit


@step
def run_loop(
    key: str, table: Pointer, shared: Pointer, inputs: Spans, outputs: Spans, size: int
) -> bool:
    """For compiled code only: fill the outputs, and return whether any point got no result."""
    block_size, batch, lanes, routes, sweeps = _constants(key)
    blocks, queues, lengths, missed, room = _memory(key)
    for queue in range(routes + 1):
        lengths[queue] = 0
    work = Work(
        table, shared, inputs, outputs, blocks, block_size, batch, lanes, routes, queues, lengths
    )
    sources = streams(key, inputs, room)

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
            undefined |= queue == routes - 1 and taken > 0
            if queue == 0 and not has_swept:
                left = count - taken
        sweeping = sweeps and left < _MOST_LEFT * count
    return undefined


@cache
def kernel(
    function: str, varying: int, constants: int, degree: int, plain: bool, bits: int
) -> Kernel:
    """The compiled loop for a public function, called as (table, shared, inputs, outputs).

    All arrays are flat and contiguous. The `varying` inputs have the outputs' length or length
    1, and overlap no output. That length is below 2^31. The loop returns whether any point had no
    result, and so got NaN.
    """
    variant = variant_of(function, varying, constants, degree, plain, bits)
    key = variant.key

    def evaluate(packed: Floats, neuron: Floats, given: Any, written: Any) -> bool:
        (table, _), (shared, _) = spans((packed, neuron))
        return run_loop(key, table, shared, spans(given), spans(written), written[0].size)

    constant = types.Array(types.float64, 1, "C", readonly=True)
    given, written = (
        types.Array(types.Float(f"float{bits}"), 1, "C", readonly=flag) for flag in (True, False)
    )
    results = types.UniTuple(written, len(OUTPUTS[function]))
    signature = types.boolean(constant, constant, types.UniTuple(given, varying), results)
    loop: Kernel = entry_point(evaluate, key, signature, bare=True)
    return loop
