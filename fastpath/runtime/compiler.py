"""Compile a kernel with Numba, and keep it in Numba's cache on disk."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NoReturn

import numba
from llvmlite.binding import get_host_cpu_name, get_process_triple
from numba.core.caching import FunctionCache
from numba.core.codegen import get_host_cpu_features
from numba.core.runtime import rtsys

from lifmoments._support.extras import SetupError
from lifmoments.fastpath.runtime.cache_keys import source_digest

# Compiled code lives only as long as its function does.
_CALLED_FROM_C: list[Any] = []


@cache
def _cpu_features() -> str:
    chosen: str | None = numba.config.CPU_FEATURES
    return str(get_host_cpu_features()) if chosen is None else chosen


def vector_lanes() -> int:
    """The points that a kernel takes at once: a few registers' worth, to hide latency."""
    features = _cpu_features().split(",")
    if "+avx512f" in features:
        return 32
    if "+fma" in features:
        return 16
    # Every 64-bit Arm processor has NEON, though LLVM may list no features at all for Apple's.
    if "+neon" in features or get_process_triple().startswith(("aarch64", "arm64")):
        return 8
    return 4


def target_cpu() -> dict[str, Any]:
    """What the kernels are compiled for."""
    return {
        "llvm_target": numba.config.CPU_NAME or get_host_cpu_name(),
        "vector_lanes": vector_lanes(),
    }


class _Cache(FunctionCache):  # type: ignore[misc]
    """A cache whose failure costs time, and nothing else."""

    def _load(self, sig: Any, target_context: Any) -> Any:
        return super().load_overload(sig, target_context)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return self._load(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that cannot be replaced
            super().save_overload(sig, data)


class _BareCache(_Cache):
    """For code that calls nothing of Numba's but its memory management.

    Numba would first import all that it can compile, and SciPy's BLAS with it. That takes as long
    as the rest of a first call does, with all imports.
    """

    def _load(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


def _needs_the_compiler(*arguments: Any, **options: Any) -> NoReturn:
    raise SetupError(
        "lifmoments' kernels exist only as compiled code, and NUMBA_DISABLE_JIT is set. Unset it; "
        "to debug one function of your own, call its .py_func"
    )


def jit(function: Callable[..., Any]) -> Any:
    """`function` as a Numba function that releases the GIL, whoever calls it first.

    Numba hands a caller's options down to each function that leaves them open, and `fastmath`
    would undo the double-double arithmetic.
    """
    if numba.config.DISABLE_JIT:
        return _needs_the_compiler
    options = {"fastmath": False, "error_model": "numpy", "forceinline": False, "_nrt": True}
    return numba.njit(function, nogil=True, **options)


def compiled(function: Callable[..., Any], name: str, bare: bool = False) -> Any:
    """`jit`, with the compiled code kept on disk under this name. See `_BareCache` for `bare`."""
    # Each kernel and CPU gets cache files of its own, so that processes which compile different
    # kernels at the same time never write to one index. So does each version of the sources.
    version = f"{target_cpu()} {_cpu_features()} {source_digest(function.__module__)}"
    key = hashlib.sha256(version.encode()).hexdigest()[:16]
    function.__qualname__ = f"{name.replace('-', '_')}_{key}"
    if name[0].isupper():  # g and G must differ on file systems that ignore case
        function.__qualname__ = f"capital_{function.__qualname__}"
    dispatcher = jit(function)
    with suppress(RuntimeError, OSError):  # no folder for the cache is writable
        dispatcher._cache = (_BareCache if bare else _Cache)(function)
    return dispatcher


def entry_point(function: Callable[..., Any], name: str, signature: Any, bare: bool = False) -> Any:
    """`compiled` for one signature, without Numba's search, which costs more than a point does."""
    if numba.config.DISABLE_JIT:
        _needs_the_compiler()
    dispatcher = compiled(function, name, bare)
    dispatcher.compile(signature)
    return dispatcher.get_overload(signature)


def c_address(function: Callable[..., Any], name: str, signature: Any) -> int:
    """`compiled`, as a C function that stays valid for the rest of the process."""
    if numba.config.DISABLE_JIT:
        _needs_the_compiler()
    _CALLED_FROM_C.append(dispatcher := compiled(function, name))
    dispatcher.compile(signature)
    return int(numba.types.CompileResultWAP(dispatcher.overloads[signature.args]).address)
