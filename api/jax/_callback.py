"""Call a function of NumPy arrays from JAX, whether it is tracing or not.

It is a primitive of its own. So outside `jit` nothing is compiled, not even under `vmap`; and
within it, each platform gets the call that suits it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.experimental.buffer_callback import buffer_callback
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from lifmoments._support.types import Array

Shape = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Task:
    """All inputs have one dtype, which is that of the results."""

    compute: Callable[..., Sequence[Array]]
    shapes: Sequence[Shape]  # of the results
    # Whether `compute` takes inputs with further axes in front. If not, it is called for each.
    takes_batches: bool = False
    # The same function in JAX's own operations, for the CPU.
    native: Callable[..., Sequence[jax.Array]] | None = None

    def __repr__(self) -> str:
        return "lifmoments"


def varying(x: Any, like: Sequence[Any]) -> Any:
    """Under `shard_map`, mark x as differing between devices wherever one of `like` does."""

    def axes(array: Any) -> set[Any]:
        kind = jax.typeof(array)
        manual = getattr(kind, "manual_axis_type", None)
        return set(getattr(kind, "vma", ()) if manual is None else manual.varying)

    missing = tuple(set().union(*map(axes, like)) - axes(x))
    return jax.lax.pcast(x, missing, to="varying") if missing else x


def kinds_of(shapes: Sequence[Shape], dtype: Any) -> list[jax.ShapeDtypeStruct]:
    return [jax.ShapeDtypeStruct(x, dtype) for x in shapes]  # type: ignore[no-untyped-call,unused-ignore]


def _directly(*inputs: Any, task: Task) -> list[jax.Array]:
    """This lets errors through as they are."""
    return [jax.numpy.asarray(y, inputs[0].dtype) for y in task.compute(*map(np.asarray, inputs))]


def _abstractly(*inputs: Any, task: Task) -> list[Any]:
    return [jax.core.ShapedArray(x, inputs[0].dtype) for x in task.shapes]  # type: ignore[no-untyped-call,unused-ignore]


def _on_the_cpu(*inputs: jax.Array, task: Task) -> Sequence[jax.Array]:
    """`pure_callback` copies its arrays by XLA's threads, and deadlocks if none of them is free."""
    if task.native:
        return task.native(*inputs)

    def callback(context: object, outputs: Sequence[Any], *buffers: Any) -> None:
        for output, y in zip(outputs, task.compute(*map(np.asarray, buffers)), strict=True):
            np.asarray(output)[...] = y

    return list(buffer_callback(callback, kinds_of(task.shapes, inputs[0].dtype))(*inputs))


def _from_a_device(*inputs: jax.Array, task: Task) -> list[jax.Array]:
    # float64 travels as pairs of integers: a callback's thread may not know that x64 is on.
    dtype = inputs[0].dtype
    is_wide = dtype == np.float64

    def callback(*words: Array) -> list[Array]:
        arrays = (np.require(x, requirements="C") for x in words)
        results = task.compute(*(x.view(float)[..., 0] if is_wide else x for x in arrays))
        return [y[..., None].view(np.uint32) if is_wide else y.astype(dtype) for y in results]

    words = [jax.lax.bitcast_convert_type(x, np.uint32) if is_wide else x for x in inputs]
    kinds = kinds_of([x + (2,) * is_wide for x in task.shapes], words[0].dtype)
    return [
        jax.lax.bitcast_convert_type(y, dtype) for y in jax.pure_callback(callback, kinds, *words)
    ]


def _for_each(task: Task, *inputs: Array) -> list[Array]:
    results = [np.empty((len(inputs[0]), *shape), inputs[0].dtype) for shape in task.shapes]
    for k in range(len(inputs[0])):
        for result, y in zip(results, task.compute(*(x[k, ...] for x in inputs)), strict=True):
            result[k] = y
    return results


def _batched(inputs: Sequence[Any], axes: Sequence[int | None], task: Task) -> tuple[Any, Any]:
    pairs = list(zip(inputs, axes, strict=True))
    size = next(x.shape[axis] for x, axis in pairs if axis is not None)
    moved = [
        jax.numpy.broadcast_to(x, (size, *x.shape))
        if axis is None
        else jax.numpy.moveaxis(x, axis, 0)
        for x, axis in pairs
    ]
    compute = task.compute if task.takes_batches else partial(_for_each, task)
    batch = replace(task, compute=compute, shapes=[(size, *x) for x in task.shapes])
    return _ON_HOST.bind(*moved, task=batch), [0] * len(task.shapes)


_ON_HOST: Any = Primitive("lifmoments")
_ON_HOST.multiple_results = True
_ON_HOST.def_impl(_directly)
_ON_HOST.def_abstract_eval(_abstractly)
batching.primitive_batchers[_ON_HOST] = _batched
mlir.register_lowering(_ON_HOST, mlir.lower_fun(_on_the_cpu), platform="cpu")
mlir.register_lowering(_ON_HOST, mlir.lower_fun(_from_a_device))


def on_host(task: Task, inputs: Sequence[jax.Array]) -> list[jax.Array]:
    return [varying(y, inputs) for y in _ON_HOST.bind(*inputs, task=task)]
