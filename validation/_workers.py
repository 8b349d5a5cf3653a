"""Run simulations in worker processes, which also leaves the caller's NEST kernel alone."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np
from tqdm import tqdm

from lifmoments._support.types import Floats

Task: TypeAlias = Callable[[], Floats]
Runner: TypeAlias = Callable[[str, Sequence[Task]], list[Floats]]


def draw_seed(rng: np.random.Generator) -> int:
    """A seed that NEST accepts. Each task has its own, so the number of workers changes nothing."""
    return int(rng.integers(1, 2**31))


def _perform(task: Task) -> Floats:
    return task()


@contextmanager
def processes(count: int, progress: bool) -> Iterator[Runner]:
    """Yield a function that performs a labelled list of tasks and returns results in order."""
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(
        count,
        mp_context=multiprocessing.get_context("spawn"),
        # Ctrl-C is for the parent, which ends the workers.
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    )

    def run(label: str, tasks: Sequence[Task]) -> list[Floats]:
        results = pool.map(_perform, tasks)
        return list(tqdm(results, label, len(tasks), unit="run", disable=not progress))

    try:
        yield run
    except BaseException:
        # Shutting down alone would wait for the simulations that have started.
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
