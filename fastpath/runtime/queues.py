"""The steps of the kernels' loop: points wait in queues until their route has whole vectors.

Each step is inlined, so they cost no call. `key` names the kernel, as in `intrinsics.Variant`.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import numba
from numba.extending import overload

from lifmoments.fastpath.runtime.compress import compress
from lifmoments.fastpath.runtime.intrinsics import Pointer, Spans, classify, run
from lifmoments.fastpath.runtime.streaming import copy_row, prefetch_row, sweep

# The vectors in one stretch of the arrays. Its points are sorted while they are still in the cache.
STRETCH = 64

_Step = TypeVar("_Step", bound=Callable[..., object])


def step(function: _Step) -> _Step:
    return cast(_Step, numba.njit(function, inline="always"))


def _part(function: _Step) -> _Step:
    """A step without formulas. LLVM inlines it, in far less time than Numba would take."""
    options = {
        "_nrt": False,
        "forceinline": True,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
    }
    overload(function, prefer_literal=True, strict=False, jit_options=options)(lambda *_: function)
    return function


class Work(NamedTuple):
    """What the steps of one call share.

    There is a queue for each route. After those comes the one numbered `routes`, of points that are
    not yet classified. A queue holds the points' places in the arrays, as int32 in rising order.
    """

    table: Pointer
    shared: Pointer
    inputs: Spans
    outputs: Spans
    blocks: Pointer
    block_size: int
    batch: int
    lanes: int
    routes: int  # the last is that of points without a result
    queues: Pointer
    lengths: Pointer


def queue_memory(routes: int, lanes: int) -> int:
    """A queue holds less than a vector when a stretch begins, and so does the unsorted one.

    So what `compress` writes beyond its last point is still within it.
    """
    return (routes + 1) * (STRETCH + 2) * lanes


@_part
def _queue_start(work: Work, queue: int) -> int:
    return queue * (STRETCH + 2) * work.lanes


@step
def sweep_first_route(
    key: str, work: Work, sources: Spans, missed: Pointer, start: int, vectors: int
) -> int:
    """Run it on these vectors, queue the points that it does not hold for, and count those."""
    stop = start + vectors * work.lanes
    sweep(key, work.table, work.shared, sources, work.outputs, (start, stop), missed)
    end = before = _queue_start(work, work.routes) + work.lengths[work.routes]
    queue_unsorted(work, start, stop)
    for vector in range(vectors):
        end += compress(key, work.queues, before + vector * work.lanes, missed[vector], end)
    work.lengths[work.routes] = end - _queue_start(work, work.routes)
    return int(end - before)


@_part
def queue_unsorted(work: Work, start: int, stop: int) -> None:
    end = _queue_start(work, work.routes) + work.lengths[work.routes]
    for k in range(stop - start):
        work.queues[end + k] = start + k
    work.lengths[work.routes] += stop - start


@_part
def _is_unbroken(work: Work, first: int) -> bool:
    """Whether the vector of points from this position in `queues` on are neighbours."""
    return bool(work.queues[first + work.lanes - 1] - work.queues[first] == work.lanes - 1)


@_part
def _gather(key: str, work: Work, first: int, block: int, is_whole: bool) -> None:
    """Fill a block with the points from this position in `queues` on."""
    is_unbroken, place = is_whole and _is_unbroken(work, first), work.queues[first]
    for k in range(len(work.inputs)):
        source, length = work.inputs[k]
        row = block * work.block_size + k * work.lanes
        if length == 1:
            for lane in range(work.lanes):
                work.blocks[row + lane] = source[0]
        elif is_unbroken:
            prefetch_row(key, source, place)
            copy_row(key, source, place, work.blocks, row)
        else:
            for lane in range(work.lanes):
                work.blocks[row + lane] = source[work.queues[first + lane]]
    for k in range(len(work.outputs) if is_unbroken else 0):
        prefetch_row(key, work.outputs[k][0], place)


@_part
def _scatter(key: str, work: Work, first: int, block: int, is_whole: bool) -> None:
    start = block * work.block_size + len(work.inputs) * work.lanes
    if is_whole and _is_unbroken(work, first):
        for k in range(len(work.outputs)):
            target, _ = work.outputs[k]
            copy_row(key, work.blocks, start + k * work.lanes, target, work.queues[first])
    else:
        for lane in range(work.lanes):
            place = work.queues[first + lane]
            for k in range(len(work.outputs)):
                target, _ = work.outputs[k]
                target[place] = work.blocks[start + k * work.lanes + lane]


@_part
def _sort(key: str, work: Work, masks: Pointer, first: int, vectors: int, count: int) -> None:
    """Queue the `count` points that are in the blocks by their routes."""
    last = vectors - 1
    for route in range(work.routes):
        masks[last * work.block_size + route] &= (1 << (count - last * work.lanes)) - 1
        end = _queue_start(work, route) + work.lengths[route]
        for block in range(vectors):
            mask = masks[block * work.block_size + route]
            if mask:
                end += compress(key, work.queues, first + block * work.lanes, mask, end)
        work.lengths[route] = end - _queue_start(work, route)


@step
def run_queue(key: str, work: Work, queue: int, finishing: bool) -> int:
    """Take a queue's whole vectors, or at the finish all its points. Returns how many it took."""
    start, length = _queue_start(work, queue), work.lengths[queue]
    taken = length if finishing else length - length % work.lanes
    if taken == 0:
        return 0
    for spare in range(length, taken + -taken % work.lanes):  # these lanes repeat the last point
        work.queues[start + spare] = work.queues[start + length - 1]
    for done in range(0, taken, work.batch * work.lanes):
        first, count = start + done, min(work.batch * work.lanes, taken - done)
        vectors, whole = -(-count // work.lanes), count // work.lanes
        for block in range(vectors):
            _gather(key, work, first + block * work.lanes, block, block < whole)
        if queue == work.routes:
            masks = classify(key, work.table, work.shared, work.blocks, vectors)
            _sort(key, work, masks, first, vectors, count)
        else:
            run(key, queue, work.table, work.shared, work.blocks, vectors)
            for block in range(vectors):
                _scatter(key, work, first + block * work.lanes, block, block < whole)
    for k in range(length - taken):
        work.queues[start + k] = work.queues[start + taken + k]
    work.lengths[queue] = length - taken
    return int(taken)
