"""The steps of the kernels' loop: points wait in queues until their route has a whole vector.

Numba inlines each step, so they cost no call. `key` names the kernel, as in `intrinsics.Variant`.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import numba

from lifmoments.fastpath.runtime.intrinsics import (
    Pointer,
    Spans,
    classify,
    count_bits,
    lowest_bit,
    run,
)
from lifmoments.fastpath.runtime.streaming import copy_row, prefetch_row, sweep

# The vectors in one sweep. What it leaves is sorted while it is still in the cache.
SWEPT = 32
# In place of the number of a route or of a queue.
NONE = -1

_Step = TypeVar("_Step", bound=Callable[..., object])


def _step(function: _Step) -> _Step:
    return cast(_Step, numba.njit(function, inline="always"))


class Work(NamedTuple):
    """What the steps of one call share.

    There is a queue for each route. After those comes the one numbered `routes`, of points that a
    sweep has left and that are not yet classified. A queue holds the points' places in the arrays.
    """

    table: Pointer
    shared: Pointer
    inputs: Spans
    outputs: Spans
    block: Pointer
    lanes: int
    routes: int  # the last is that of points without a result
    queues: Pointer
    lengths: Pointer
    places: Pointer  # of the points that are in the block


def queue_memory(routes: int, lanes: int) -> int:
    """Each queue holds less than one vector when more points arrive."""
    return routes * 2 * lanes + (SWEPT + 1) * lanes


@_step
def _queue_start(work: Work, queue: int) -> int:
    return queue * 2 * work.lanes


@_step
def sweep_first_route(
    key: str, work: Work, sources: Spans, missed: Pointer, start: int, vectors: int
) -> int:
    """Run it on these vectors, queue the points that it does not hold for, and count those."""
    stop = start + vectors * work.lanes
    sweep(key, work.table, work.shared, sources, work.outputs, (start, stop), missed)
    end = before = _queue_start(work, work.routes) + work.lengths[work.routes]
    for vector in range(vectors):
        mask = missed[vector]
        while mask:
            work.queues[end] = start + vector * work.lanes + lowest_bit(mask)
            end += 1
            mask &= mask - 1
    work.lengths[work.routes] += end - before
    return int(end - before)


@_step
def _gather(work: Work, count: int) -> None:
    """Fill the block from `places`. Spare lanes repeat the last point."""
    for k in range(len(work.inputs)):
        source, length = work.inputs[k]
        for lane in range(work.lanes):
            place = work.places[min(lane, count - 1)]
            work.block[k * work.lanes + lane] = source[min(place, length - 1)]


@_step
def _scatter(work: Work, count: int) -> None:
    for k in range(len(work.outputs)):
        target, _ = work.outputs[k]
        row = (len(work.inputs) + k) * work.lanes
        for lane in range(count):
            target[work.places[lane]] = work.block[row + lane]


@_step
def _sort(key: str, work: Work, count: int) -> int:
    """The route that three quarters of the block take, if any. The other points are queued."""
    masks, chosen = classify(key, work.table, work.shared, work.block), NONE
    for route in range(work.routes):
        mask = masks[route] & ((1 << count) - 1)
        if 4 * count_bits(mask) >= 3 * count:
            chosen = route
        elif mask:
            first, length = _queue_start(work, route), work.lengths[route]
            while mask:
                work.queues[first + length] = work.places[lowest_bit(mask)]
                length += 1
                mask &= mask - 1
            work.lengths[route] = length
    return chosen


@_step
def run_next_vector(key: str, work: Work, start: int) -> int:
    """Sort the whole vector of points from `start` on. Returns the route that was run on it."""
    for lane in range(work.lanes):
        work.places[lane] = start + lane
    for k in range(len(work.inputs)):
        source, length = work.inputs[k]
        if length > 1:
            prefetch_row(key, source, start)
            copy_row(key, source, start, work.block, k * work.lanes)
        else:
            for lane in range(work.lanes):
                work.block[k * work.lanes + lane] = source[0]
    route = _sort(key, work, work.lanes)
    if route != NONE:
        run(key, route, work.table, work.shared, work.block)
        for k in range(len(work.outputs)):
            target, _ = work.outputs[k]
            prefetch_row(key, target, start)
            copy_row(key, work.block, (len(work.inputs) + k) * work.lanes, target, start)
    return route


@_step
def queue_unsorted(work: Work, start: int, stop: int) -> None:
    end = _queue_start(work, work.routes) + work.lengths[work.routes]
    for k in range(stop - start):
        work.queues[end + k] = start + k
    work.lengths[work.routes] += stop - start


@_step
def due_queue(work: Work, finishing: bool) -> int:
    """The first that is full; else, once all points have been seen, the last that is not empty.

    So the routes' queues have room before more points are sorted into them.
    """
    due = NONE
    for queue in range(work.routes + 1):
        if work.lengths[queue] >= work.lanes:
            return queue
        if finishing and work.lengths[queue]:
            due = queue
    return due


@_step
def run_queue(key: str, work: Work, queue: int) -> int:
    """Take up to one vector of points from a queue. Returns the route that was run on them."""
    count = min(work.lanes, work.lengths[queue])
    work.lengths[queue] -= count
    first = _queue_start(work, queue) + work.lengths[queue]
    for lane in range(count):
        work.places[lane] = work.queues[first + lane]
    _gather(work, count)
    route = _sort(key, work, count) if queue == work.routes else queue
    if route != NONE:
        run(key, route, work.table, work.shared, work.block)
        _scatter(work, count)
    return route
