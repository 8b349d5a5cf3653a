"""Call a function of NumPy arrays from JAX, whether it is tracing or not."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from lifmoments._support.types import Array

Shape = tuple[int, ...]


def is_traced(inputs: Sequence[object]) -> bool:
    return any(isinstance(x, jax.core.Tracer) for x in inputs)


def varying(x: Any, like: Sequence[Any]) -> Any:
    """Under `shard_map`, mark x as differing between devices wherever one of `like` does."""

    def axes(array: Any) -> set[Any]:
        kind = jax.typeof(array)
        manual = getattr(kind, "manual_axis_type", None)
        return set(getattr(kind, "vma", ()) if manual is None else manual.varying)

    missing = tuple(set().union(*map(axes, like)) - axes(x))
    return jax.lax.pcast(x, missing, to="varying") if missing else x


def on_host(
    compute: Callable[..., Sequence[Array]],
    shapes: Sequence[Shape],
    inputs: Sequence[jax.Array],
    vmap_method: str,
) -> list[jax.Array]:
    """The results have these shapes, and the one dtype of all inputs."""
    dtype = inputs[0].dtype
    if not is_traced(inputs):
        # A direct call lets errors through as they are, and has nothing to compile.
        return [jax.numpy.asarray(y, dtype) for y in compute(*map(np.asarray, inputs))]
    # float64 travels as pairs of integers: a callback's thread may not know that x64 is on.
    is_wide = dtype == np.float64

    def callback(*words: Array) -> list[Array]:
        arrays = (np.require(x, requirements="C") for x in words)
        results = compute(*(x.view(float)[..., 0] if is_wide else x for x in arrays))
        return [y[..., None].view(np.uint32) if is_wide else y.astype(dtype) for y in results]

    words = [jax.lax.bitcast_convert_type(x, np.uint32) if is_wide else x for x in inputs]
    kinds = [jax.ShapeDtypeStruct(x + (2,) * is_wide, words[0].dtype) for x in shapes]  # type: ignore[no-untyped-call,unused-ignore]
    results = jax.pure_callback(callback, kinds, *words, vmap_method=vmap_method)
    return [varying(jax.lax.bitcast_convert_type(y, dtype), inputs) for y in results]
