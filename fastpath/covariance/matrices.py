"""Scale a batch of covariance matrices by gains on both sides, in one pass over each.

Products are formed in float64 and rounded once, so float32 matrices lose nothing to tiny gains.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from lifmoments._support.types import Array, Floats
from lifmoments._support.workers import map_in_threads
from lifmoments.fastpath.runtime.compiler import compiled

_ENTRIES_PER_THREAD = 1 << 17


def _forward(
    matrices: Array, which: Array, gain: Floats, diagonal: Floats, bound: Floats, out: Array
) -> bool:
    beyond = False
    for k in range(len(which)):
        g, limit = gain[k], bound[k]
        for i in range(len(g)):
            source, target, own, own_limit = matrices[which[k], i], out[k, i], g[i], limit[i]
            for j in range(len(g)):
                target[j] = own * g[j] * source[j]
                beyond |= abs(source[j]) > own_limit * limit[j]
            target[i] = diagonal[k, i]
    return beyond


@numba.njit(fastmath={"reassoc"})  # type: ignore[untyped-decorator]
def _dot(x: Floats, y: Floats) -> float:
    total = 0.0
    for j in range(len(x)):
        total += x[j] * y[j]
    return total


def _backward(
    matrices: Array,
    which: Array,
    grads: Array,
    which_grad: Array,
    gain: Floats,
    by_gain: Floats,
    by_matrix: Array,
) -> bool:
    products = np.empty(gain.shape[1])
    for k in range(len(which)):
        g, total = gain[k], by_gain[k]
        for i in range(len(g)):
            source, grad, own = matrices[which[k], i], grads[which_grad[k], i], g[i]
            target = by_matrix[k, i]
            for j in range(len(g)):
                target[j] = own * g[j] * grad[j]
                products[j] = np.float64(grad[j]) * source[j]
            target[i] = products[i] = 0.0
            for j in range(len(g)):
                total[j] += own * products[j]
            total[i] += _dot(products, g)
    return False


@cache
def _kernel(function: Callable[..., bool], *dtypes: np.dtype[Any]) -> Any:
    return compiled(function, "-".join([function.__name__, *map(str, dtypes)]))


def _stacked(matrix: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The distinct matrices as one contiguous stack, and each batch element's place in it."""
    batch, matrix = shape[:-2], np.broadcast_to(matrix, (*matrix.shape[:-2], *shape[-2:]))
    distinct = matrix[tuple(slice(None if step else 1) for step in matrix.strides[:-2])]
    count = int(np.prod(distinct.shape[:-2]))
    places = np.broadcast_to(np.arange(count).reshape(distinct.shape[:-2]), batch).flatten()
    dtype = np.float32 if matrix.dtype == np.float32 else np.float64
    stack = np.require(distinct, dtype, ["C", "A"]).reshape(count, *matrix.shape[-2:])
    stack.flags.writeable = False
    return stack, places


def _rows(vector: Array, shape: tuple[int, ...]) -> Floats:
    return np.array(np.broadcast_to(vector, shape), np.float64, order="C").reshape(-1, shape[-1])


def _in_parts(call: Callable[[slice], bool], out: Array, threads: int) -> bool:
    count = min(threads, len(out), 1 + out.size // _ENTRIES_PER_THREAD)
    parts = [slice(len(out) * k // count, len(out) * (k + 1) // count) for k in range(count)]
    return any(map_in_threads(call, parts, count))


def sandwich(
    gain: Array, matrix: Array, diagonal: Array, bound: Array, out: Array, threads: int = 1
) -> bool:
    """out_ij = gain_i gain_j matrix_ij, with a diagonal of its own; all broadcast to `out`.

    Returns whether any |matrix_ij| exceeds bound_i bound_j.
    """
    if out.size == 0:
        return False
    stack, which = _stacked(matrix, out.shape)
    vectors = [_rows(vector, out.shape[:-1]) for vector in (gain, diagonal, bound)]
    flat, kernel = out.reshape(-1, *out.shape[-2:]), _kernel(_forward, stack.dtype, out.dtype)
    return _in_parts(
        lambda part: kernel(stack, which[part], *(v[part] for v in vectors), flat[part]),
        flat,
        threads,
    )


def sandwich_gradients(
    gain: Array, matrix: Array, grad: Array, by_matrix: Array, threads: int = 1
) -> Floats:
    """Pull `grad` back through `sandwich`: fill `by_matrix`, and return the gains' gradient."""
    shape = by_matrix.shape[:-1]
    if by_matrix.size == 0:
        return np.zeros(shape)
    (stack, which), (grads, which_grad) = (_stacked(m, by_matrix.shape) for m in (matrix, grad))
    gains, flat = _rows(gain, shape), by_matrix.reshape(-1, *by_matrix.shape[-2:])
    by_gain = np.zeros_like(gains)
    kernel = _kernel(_backward, stack.dtype, grads.dtype, flat.dtype)
    _in_parts(
        lambda k: kernel(stack, which[k], grads, which_grad[k], gains[k], by_gain[k], flat[k]),
        flat,
        threads,
    )
    return by_gain.reshape(shape)
