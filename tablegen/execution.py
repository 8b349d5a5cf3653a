"""Run tasks on any executor: in order, with progress, in flat memory, and resumably."""

import hashlib
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from tqdm import tqdm

from lifmoments._support.atomic import atomic_path
from lifmoments._support.extras import require
from lifmoments._support.progress import patient_bar
from lifmoments._support.types import Floats
from lifmoments._support.workers import worker_count

# A task is the arguments of a pure function that returns an array. The first is an array with
# one row for each unit of progress.
Task: TypeAlias = tuple[Any, ...]

_IN_FLIGHT = 256


@dataclass(frozen=True)
class Runner:
    """An executor, and the folder in which finished tasks wait in case the run is interrupted."""

    executor: Executor
    journal: Path | None
    # If it is None, a long step shows its progress in a terminal or a notebook.
    progress: bool | None

    def bar(self, total: int | None, title: str) -> Any:
        """A progress bar, which is hidden unless it is wanted."""
        if self.progress is None:
            return patient_bar(title, "it", total)
        return tqdm(total=total, desc=title, mininterval=1, disable=not self.progress)

    def map(
        self, function: Callable[..., Floats], tasks: Iterable[Task], total: int | None, title: str
    ) -> Iterator[Floats]:
        """The results, in the order of the tasks."""
        pending: deque[tuple[Task, Path | None, Future[Floats] | Floats]] = deque()

        def oldest() -> Floats:
            task, path, result = pending.popleft()
            if isinstance(result, Future):
                result = result.result()
                if path:
                    with atomic_path(path) as partial:
                        np.save(partial, result)
            bar.update(len(task[0]))
            return result

        with self.bar(total, title) as bar:
            try:
                for task in tasks:
                    path = self.journal and self.journal / f"{_key(function, task)}.npy"
                    kept = _recall(path)
                    result = self.executor.submit(function, *task) if kept is None else kept
                    pending.append((task, path, result))
                    while pending and (len(pending) >= _IN_FLIGHT or _finished(pending[0][2])):
                        yield oldest()
                while pending:
                    yield oldest()
            finally:
                for *_, result in pending:
                    if isinstance(result, Future):
                        result.cancel()

    def map_rows(
        self,
        function: Callable[..., Floats],
        arrays: Sequence[Floats],
        *shared: Any,
        per_task: int,
        title: str,
    ) -> Floats:
        """function(*arrays, *shared), computed `per_task` rows of the arrays at a time."""
        count = len(arrays[0])
        tasks = (
            (*(array[k : k + per_task] for array in arrays), *shared)
            for k in range(0, count, per_task)
        )
        return np.concatenate(list(self.map(function, tasks, count, title)))


def _finished(result: "Future[Floats] | Floats") -> bool:
    return not isinstance(result, Future) or result.done()


@cache
def _version() -> str:
    return version("lifmoments")


def _key(function: Callable[..., Floats], task: Task) -> str:
    digest = hashlib.sha256(f"{_version()} {function.__qualname__}".encode())
    tables = (getattr(x, "describe", None) for x in task)
    digest.update(repr([describe() for describe in tables if describe]).encode())
    for array in (np.asarray(x) for x in task if not hasattr(x, "describe")):
        digest.update(f"{array.shape}{array.dtype}".encode() + array.tobytes())
    return digest.hexdigest()[:32]


def _recall(path: Path | None) -> Floats | None:
    if path is not None:
        with suppress(OSError, ValueError, EOFError):  # absent or damaged: compute it again
            return np.asarray(np.load(path))
    return None


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end when it does."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def open_executor(workers: int = -1, scheduler: str | None = None) -> Iterator[Executor]:
    """Local processes, or the Dask cluster whose scheduler has this address."""
    if scheduler is not None:
        with require("distributed", "dask").Client(scheduler, timeout=20) as client:
            yield client.get_executor(pure=False)
        return
    count = worker_count(workers)
    pool = ProcessPoolExecutor(count, initializer=_start_worker) if count > 1 else None
    with pool or ThreadPoolExecutor(1) as executor:
        yield executor


@contextmanager
def running(
    executor: Executor | None,
    resume: str | os.PathLike[str] | None,
    progress: bool | None,
    in_process: bool = False,
) -> Iterator[Runner]:
    """A `Runner`, on local processes by default. What it kept in `resume` goes when all is done.

    With `in_process`, the default is one thread, for tasks that cannot be sent to a process.
    """
    if executor is None:
        workers = 1 if in_process else -1
        with open_executor(workers) as local, running(local, resume, progress) as runner:
            yield runner
        return
    journal = None if resume is None else Path(resume)
    if journal:
        journal.mkdir(exist_ok=True)
    try:
        yield Runner(executor, journal, progress)
        digest = "[0-9a-f]" * 32
        for pattern in (f"{digest}.npy", f".{digest}.*.npy"):
            for path in journal.glob(pattern) if journal else ():
                path.unlink()
    finally:
        if journal:
            with suppress(OSError):  # not empty
                journal.rmdir()
