"""How many workers a `workers` argument asks for, and the threads that do their tasks."""

import numbers
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


def worker_count(workers: int) -> int:
    """As in SciPy: -1 is all cores, -2 all but one, and so on."""
    if isinstance(workers, numbers.Integral) and workers > 0:
        return int(workers)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if isinstance(workers, numbers.Integral) and -(cores or 1) <= workers < 0:
        return (cores or 1) + 1 + int(workers)
    raise ValueError(f"workers must be positive, or from -1 to -{cores}, got workers={workers!r}")


def map_in_threads(
    function: Callable[[_Task], _Result],
    tasks: Sequence[_Task],
    workers: int,
    cancel: Callable[[], object] | None = None,
) -> list[_Result]:
    """The result of each task, in their order, from at most `workers` threads at a time.

    The threads end with the call, so that none is missing in a forked child. After an error or an
    interrupt, the tasks that have not begun are dropped. The call waits for those that are running,
    which `cancel` may tell to stop.
    """
    if workers == 1 or len(tasks) <= 1:
        return [function(task) for task in tasks]
    # Where each task has a thread to itself, this thread takes the first. That saves starting one.
    own = 1 if len(tasks) <= workers else 0
    pool = ThreadPoolExecutor(workers - own)
    try:
        futures = [pool.submit(function, task) for task in tasks[own:]]
        return [function(task) for task in tasks[:own]] + [future.result() for future in futures]
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)
        if cancel is not None:
            cancel()
        raise
    finally:
        pool.shutdown()
