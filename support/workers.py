"""How many threads or processes a `workers` argument asks for."""

import numbers
import os


def worker_count(workers: int) -> int:
    """As in SciPy: -1 is all cores, -2 all but one, and so on."""
    if isinstance(workers, numbers.Integral) and workers > 0:
        return int(workers)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if isinstance(workers, numbers.Integral) and -(cores or 1) <= workers < 0:
        return (cores or 1) + 1 + int(workers)
    raise ValueError(f"workers must be positive, or from -1 to -{cores}, got workers={workers!r}")
