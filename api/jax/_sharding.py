"""Explicit sharding, in which an array's type says how its axes are split among devices."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
from jax.sharding import NamedSharding, PartitionSpec

# For each axis of an array: the mesh's axis or axes that split it, or None.
Splits = tuple[Any, ...]


def splits_of(x: Any) -> Splits:
    kind = jax.typeof(x)
    spec = kind.sharding.spec
    return tuple(spec[axis] if axis < len(spec) else None for axis in range(kind.ndim))


def _spec(splits: Splits) -> Any:
    return PartitionSpec(*splits)  # type: ignore[no-untyped-call,unused-ignore]


def _mesh_axes(splits: Splits) -> set[Any]:
    return set(jax.tree.leaves(splits))


def _first_split(arrays: Sequence[Any]) -> Any:
    """The first of these arrays that is split, or None."""
    return next((x for x in arrays if any(splits_of(x))), None)


def joint_splits(splits: Sequence[Splits]) -> Splits:
    """The splits of a result that these broadcast to. Where they disagree, the first one counts."""
    joint: list[Any] = [None] * max(map(len, splits))
    for own in splits:
        for axis in range(-len(own), 0):
            if joint[axis] is None and not _mesh_axes((own[axis],)) & _mesh_axes(tuple(joint)):
                joint[axis] = own[axis]
    return tuple(joint)


@partial(jax.jit, static_argnums=1, keep_unused=True)
def _reshard(x: Any, splits: Splits, split: Any) -> Any:
    """The array `split` tells JAX the devices, where the user has not set a mesh."""
    mesh = jax.typeof(split).sharding.mesh
    return jax.sharding.reshard(x, NamedSharding(mesh, _spec(splits)))  # type: ignore[no-untyped-call,unused-ignore]


def resharded(x: Any, splits: Splits, beside: Sequence[Any]) -> Any:
    """x with these splits, on the mesh of the arrays `beside`."""
    return x if splits_of(x) == splits else _reshard(x, splits, _first_split(beside))


def on_shards(
    function: Callable[..., Sequence[Any]],
    inputs: Sequence[Any],
    like: Sequence[int],
    whole_axes: int | None,
) -> list[Any]:
    """Call a function that knows nothing of sharding. See `Task` for `like` and `whole_axes`."""
    split = _first_split(inputs)
    if split is None:
        return list(function(*inputs))
    mesh = jax.typeof(split).sharding.mesh

    def kept(x: Any) -> Splits:
        free = 0 if whole_axes is None else max(x.ndim - whole_axes, 0)
        return (*splits_of(x)[:free], *[None] * (x.ndim - free))

    specs = tuple(_spec(kept(x)) for x in inputs)
    on_each_device: Callable[..., list[Any]] = jax.shard_map(
        lambda *shards: list(function(*shards)),
        mesh=mesh,
        in_specs=specs,
        out_specs=[specs[k] for k in like],
        axis_names=set(mesh.axis_names) - set(mesh.manual_axes),
        check_vma=False,
    )
    results = on_each_device(*(resharded(x, kept(x), inputs) for x in inputs))
    return [resharded(y, splits_of(inputs[k]), inputs) for y, k in zip(results, like, strict=True)]
