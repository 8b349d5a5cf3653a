"""Whether this jaxlib's foreign function interface is one that the native handlers can read."""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import jax
import numpy as np

from lifmoments.fastpath.runtime import xla_layout

# XLA keeps the address of each handler for the rest of the process.
_PROBES: list[xla_layout.Probe] = []


def _header_version() -> tuple[int, ...] | None:
    try:
        header = Path(jax.ffi.include_dir(), "xla", "ffi", "api", "c_api.h").read_text("utf-8")
    except OSError:
        return None
    return tuple(map(int, re.findall(r"#define XLA_FFI_API_M(?:AJ|IN)OR (\d+)", header)))


def _passes_the_probe() -> bool:
    _PROBES.append(probe := xla_layout.Probe())
    name = f"lifmoments-probe-{id(probe)}"
    try:
        # Before the backend has started, a handler that XLA refuses would keep it from starting.
        cpu = jax.local_devices(backend="cpu")[0]
        capsule = jax.ffi.pycapsule(probe.handler)  # type: ignore[no-untyped-call,unused-ignore]
        jax.ffi.register_ffi_target(name, capsule, platform="cpu")
        argument = jax.device_put(np.zeros(1, np.float32), cpu)
        jax.block_until_ready(jax.ffi.ffi_call(name, argument)(argument))  # type: ignore[no-untyped-call,unused-ignore]
    except RuntimeError:
        return False
    return probe.has_passed


@cache
def is_recognised() -> bool:
    """Whether the version is a known one, and a trial call had the layout of `xla_layout`."""
    if not xla_layout.HAS_USUAL_WORDS or _header_version() not in xla_layout.KNOWN_VERSIONS:
        return False
    # JAX keeps its traces and meshes by thread. In a new one, the trial call is really run.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(_passes_the_probe).result()
