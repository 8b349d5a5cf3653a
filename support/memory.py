"""Refuse work that the machine's memory cannot hold."""

import math
import os
from pathlib import Path


def _available_bytes() -> float:
    """Those of this machine, or of the container that it allows this process."""
    if "SC_PHYS_PAGES" not in getattr(os, "sysconf_names", ()):
        return math.inf
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical


def check_memory(what: str, floats: float, advice: str) -> None:
    if 8 * floats > _available_bytes() > 0:
        raise MemoryError(
            f"{what} need about {8 * floats / 1e9:.0f} GB, more than this machine has; {advice}"
        )
