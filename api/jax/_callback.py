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
from lifmoments.jax import _interface
from lifmoments.jax._sharding import Splits, joint_splits, on_shards, resharded, splits_of


@dataclass(frozen=True, eq=False)
class Task:
    """All inputs have one dtype, which is that of the results."""

    compute: Callable[..., Sequence[Array]]
    # For each result: the place of the input whose shape and sharding it has.
    like: Sequence[int]
    # Whether `compute` takes inputs with further axes in front. If not, it is called for each.
    takes_batches: bool = False
    # Each device may compute its own part, so long as it has the whole of so many last axes. With
    # None, each device computes everything.
    whole_axes: int | None = None
    # The same function by a handler of XLA's, for the CPU.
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


def kinds_of(arrays: Sequence[Any]) -> list[jax.ShapeDtypeStruct]:
    return [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in arrays]  # type: ignore[no-untyped-call,unused-ignore]


def _placed(result: Array, like: Any) -> jax.Array:
    """A result with the dtype of an input, and on its devices if the user has chosen those."""
    if getattr(like, "committed", False):
        placed: jax.Array = jax.device_put(np.asarray(result, like.dtype), like.sharding)
        return placed
    return jax.numpy.asarray(result, like.dtype)


def _directly(*inputs: Any, task: Task) -> list[jax.Array]:
    """This lets errors through as they are."""
    results = task.compute(*map(np.asarray, inputs))
    return [_placed(y, inputs[k]) for y, k in zip(results, task.like, strict=True)]


def _abstractly(*inputs: Any, task: Task) -> list[Any]:
    models = (inputs[k] for k in task.like)
    return [jax.core.ShapedArray(x.shape, x.dtype, sharding=x.sharding) for x in models]  # type: ignore[no-untyped-call,unused-ignore]


def _on_the_cpu(*inputs: jax.Array, task: Task) -> Sequence[jax.Array]:
    """`pure_callback` copies its arrays by XLA's threads, and deadlocks if none of them is free."""
    if task.native and _interface.is_recognised():
        return task.native(*inputs)

    def callback(context: object, outputs: Sequence[Any], *buffers: Any) -> None:
        for output, y in zip(outputs, task.compute(*map(np.asarray, buffers)), strict=True):
            np.asarray(output)[...] = y

    return list(buffer_callback(callback, kinds_of([inputs[k] for k in task.like]))(*inputs))


def _from_a_device(*inputs: jax.Array, task: Task) -> list[jax.Array]:
    # float64 travels as pairs of integers: a callback's thread may not know that x64 is on.
    dtype = inputs[0].dtype
    is_wide = dtype == np.float64

    def callback(*words: Array) -> list[Array]:
        arrays = (np.require(x, requirements="C") for x in words)
        results = task.compute(*(x.view(float)[..., 0] if is_wide else x for x in arrays))
        return [y[..., None].view(np.uint32) if is_wide else y.astype(dtype) for y in results]

    words = [jax.lax.bitcast_convert_type(x, np.uint32) if is_wide else x for x in inputs]
    kinds = kinds_of([words[k] for k in task.like])
    return [
        jax.lax.bitcast_convert_type(y, dtype) for y in jax.pure_callback(callback, kinds, *words)
    ]


def _lowering(call: Callable[..., Sequence[jax.Array]]) -> Any:
    def sharded(*inputs: jax.Array, task: Task) -> list[jax.Array]:
        return on_shards(partial(call, task=task), inputs, task.like, task.whole_axes)

    return mlir.lower_fun(sharded)


def _for_each(task: Task, *inputs: Array) -> list[Array]:
    results = [np.empty(inputs[k].shape, inputs[k].dtype) for k in task.like]
    for k in range(len(inputs[0])):
        for result, y in zip(results, task.compute(*(x[k, ...] for x in inputs)), strict=True):
            result[k] = y
    return results


def _batch_splits(inputs: Sequence[Any]) -> list[Splits]:
    """The splits of each input, if all split their first axis alike."""
    shared = joint_splits([splits_of(x)[:1] for x in inputs])
    return [joint_splits([shared + (None,) * (x.ndim - 1), splits_of(x)]) for x in inputs]


def _batched(inputs: Sequence[Any], axes: Sequence[int | None], task: Task) -> tuple[Any, Any]:
    pairs = list(zip(inputs, axes, strict=True))
    size = next(x.shape[axis] for x, axis in pairs if axis is not None)
    moved = [
        jax.numpy.broadcast_to(x, (size, *x.shape))
        if axis is None
        else jax.numpy.moveaxis(x, axis, 0)
        for x, axis in pairs
    ]
    moved = [
        resharded(x, splits, moved) for x, splits in zip(moved, _batch_splits(moved), strict=True)
    ]
    compute = task.compute if task.takes_batches else partial(_for_each, task)
    return _ON_HOST.bind(*moved, task=replace(task, compute=compute)), [0] * len(task.like)


_ON_HOST: Any = Primitive("lifmoments")
_ON_HOST.multiple_results = True
_ON_HOST.def_impl(_directly)
_ON_HOST.def_abstract_eval(_abstractly)
batching.primitive_batchers[_ON_HOST] = _batched
mlir.register_lowering(_ON_HOST, _lowering(_on_the_cpu), platform="cpu")
mlir.register_lowering(_ON_HOST, _lowering(_from_a_device))


def on_host(task: Task, inputs: Sequence[jax.Array]) -> list[jax.Array]:
    return [varying(y, inputs) for y in _ON_HOST.bind(*inputs, task=task)]
