"""Compile a kernel with Numba, and keep it in Numba's cache on disk."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import get_host_cpu_name
from numba.core.codegen import get_host_cpu_features


@cache
def _cpu_features() -> str:
    chosen: str | None = numba.config.CPU_FEATURES
    return str(get_host_cpu_features()) if chosen is None else chosen


def vector_lanes() -> int:
    """The points that a kernel takes at once: a few registers' worth, to hide latency."""
    features = _cpu_features().split(",")
    if "+avx512f" in features:
        return 32
    return 16 if "+fma" in features else 8 if "+neon" in features else 4


def target_cpu() -> dict[str, Any]:
    """What the kernels are compiled for."""
    return {
        "llvm_target": numba.config.CPU_NAME or get_host_cpu_name(),
        "vector_lanes": vector_lanes(),
    }


@cache
def source_digest() -> str:
    """Changes with any file of the kernels. Numba itself watches only the file of a function."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def compiled(function: Callable[..., Any], name: str, signature: Any = None) -> Any:
    """`function` as a Numba function that releases the GIL; with a signature, compiled at once."""
    # Each kernel and CPU gets cache files of its own, so that processes which compile different
    # kernels at the same time never write to one index.
    cpu = hashlib.sha256(f"{target_cpu()} {_cpu_features()}".encode()).hexdigest()[:8]
    function.__qualname__ = f"{name.replace('-', '_')}_{cpu}"
    if name[0].isupper():  # g and G must differ on file systems that ignore case
        function.__qualname__ = f"capital_{function.__qualname__}"
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(signature, cache=True, **options)(function)
    except (RuntimeError, OSError):  # no folder for the cache is writable
        return numba.njit(signature, **options)(function)
