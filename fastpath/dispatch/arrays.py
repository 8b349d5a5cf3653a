"""NumPy's conventions around a kernel: broadcasting, casting, `out=` and threads."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from lifmoments._intake.arrays import common_shape, real_array
from lifmoments._intake.axes import check_not_negative
from lifmoments._intake.neurons import check_neuron
from lifmoments._support.types import Array, Floats
from lifmoments._support.workers import map_in_threads, worker_count
from lifmoments.fastpath.filtered import activation as filtered
from lifmoments.fastpath.neuron import (
    LIF,
    is_exact,
    kernel_parameters,
    shared_parameters,
)
from lifmoments.fastpath.reader import TableLike, load_table
from lifmoments.fastpath.results import DAWSON, OUTPUTS
from lifmoments.fastpath.runtime.buffers import allocate
from lifmoments.fastpath.runtime.kernels import kernel
from lifmoments.fastpath.schemes.records import SCHEMES
from lifmoments.fastpath.table import Table, TableError, packing

Out: TypeAlias = Array | Sequence[Array | None] | None
_Loop: TypeAlias = Callable[[tuple[Floats, ...], tuple[Floats, ...]], bool]

FLOAT32_TABLE, SYNAPTIC_TABLE = "float32", "synaptic"
_FLOAT64, _FLOAT32 = np.dtype(np.float64), np.dtype(np.float32)
_NOTHING = np.empty(0)
_ravel = np.ndarray.ravel
# Points per copy of inputs that are strided, broadcast or not float64.
_BUFFER = 1 << 13
# Points that are corrected for a synapse at once. With fewer, the calls of NumPy would count.
_CORRECTED = 1 << 16
# Points per call, at most and (with threads) at least. Ctrl-C is heard between calls.
_LONGEST, _SHORTEST = 1 << 19, 1 << 15


def evaluate(
    function: str,
    arguments: Sequence[ArrayLike],
    neuron: LIF | None = None,
    table: TableLike = None,
    out: Out = None,
    workers: int = 1,
    dtype: DTypeLike | None = None,
) -> list[Any]:
    """The outputs of `function` at (x,) or (mu, sigma), as scalars if the inputs are."""
    shared, has_sigma, exact = _NOTHING, function not in DAWSON, False
    if has_sigma:
        inputs = [real_array("mu", arguments[0]), real_array("sigma", arguments[1])]
        neuron = check_neuron(neuron)
        exact = is_exact(neuron)
        if (vector := shared_parameters(neuron)) is None:
            inputs += map(np.asarray, kernel_parameters(neuron))
        else:
            shared = vector
    else:
        inputs = [real_array("x", arguments[0])]
    threads = 1 if workers == 1 else worker_count(workers)
    result: np.dtype[Any] = _FLOAT64
    kind = result
    if dtype is not None and (result := result_type(dtype)) == _FLOAT32 and not exact:
        table = FLOAT32_TABLE if table is None else table
        kind = _FLOAT32 if all(map(_fits_float32, inputs)) and _holds_float32(out) else kind
    if exact:
        loop, names = _exact_loop(function, table, shared), filtered.output_names(function)
    else:
        loop = _loop(function, load_table(table), shared, len(inputs), kind)
        names = OUTPUTS[function]
    shape, size = inputs[0].shape, inputs[0].size

    if out is None and 0 < size <= _SHORTEST and result is kind and _all_ready(inputs, shape, kind):
        # A small, plain call, in which each step of Python counts.
        flat = len(shape) == 1
        outputs = list(map(np.empty, [size] * len(names), [kind] * len(names)))
        if loop(tuple(inputs if flat else map(_ravel, inputs)), tuple(outputs)) and has_sigma:
            check_not_negative("sigma", inputs[1])
        if flat:
            return outputs
        return [y.reshape(shape) for y in outputs] if shape else [y[0] for y in outputs]

    shape = _broadcast_shape(inputs)
    if out is None:
        outputs = [allocate(shape, result) for _ in names]
    else:
        outputs = _check_out(out, len(names), shape, result)
        if has_sigma:  # before anything is overwritten
            check_not_negative("sigma", inputs[1])
        inputs = [
            x.copy() if any(np.may_share_memory(x, y) for y in outputs) else x for x in inputs
        ]
    if _run(loop, inputs, outputs, threads, kind) and has_sigma:
        check_not_negative("sigma", inputs[1])
    return [output[()] for output in outputs] if out is None and not shape else outputs


def fill(function: str, inputs: list[Array], outputs: list[Array], workers: int = 1) -> bool:
    """Run a kernel on all of its inputs, with the default table. Returns whether it gave a NaN."""
    loop = _loop(function, load_table(), _NOTHING, len(inputs), _FLOAT64)
    # These points take long enough for threads to pay on far fewer of them.
    return _run(loop, inputs, outputs, worker_count(workers), _FLOAT64, _SHORTEST // 16)


def result_type(dtype: DTypeLike | None) -> np.dtype[Any]:
    for known in (_FLOAT64, _FLOAT32):
        if np.dtype(dtype) == known:
            return known
    raise ValueError(f"dtype must be float64 or float32, got dtype={np.dtype(dtype)}")


def _fits_float32(x: Array) -> bool:
    """Whether float32 holds the input exactly, as far as is cheap to tell."""
    with np.errstate(over="ignore"):
        return np.can_cast(x.dtype, _FLOAT32) or (
            x.size == 1 and x.astype(_FLOAT32).item() == x.item()
        )


def _holds_float32(out: Out) -> bool:
    given = out if isinstance(out, tuple | list) else [out]
    return all(getattr(array, "dtype", _FLOAT32) == _FLOAT32 for array in given)


def _broadcast_shape(inputs: Sequence[Array]) -> tuple[int, ...]:
    try:
        return inputs[0].shape if len(inputs) == 1 else np.broadcast(*inputs).shape
    except ValueError:  # the intake's slower way raises an error that names the arguments
        neuron = np.broadcast_shapes(*(x.shape for x in inputs[2:]))
        return common_shape({"mu": inputs[0].shape, "sigma": inputs[1].shape, "the neuron": neuron})


def _check_out(out: Out, count: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> list[Array]:
    given: list[Any] = list(out) if isinstance(out, tuple | list) else [out]
    if len(given) != count:
        raise ValueError(f"out must be a tuple of {count} array(s), got {len(given)}")
    arrays = [array for array in given if array is not None]
    for array in arrays:
        if not isinstance(array, np.ndarray) or array.dtype.kind != "f":
            kind = getattr(array, "dtype", type(array).__name__)
            raise TypeError(f"out must hold NumPy arrays of floats, got {kind}")
        if not array.flags.writeable:
            raise ValueError("out holds a read-only array")
    full = arrays[0].shape if arrays else shape
    fits = all(n in (1, m) for n, m in zip(shape[::-1], full[::-1], strict=False))
    if not fits or len(shape) > len(full) or any(array.shape != full for array in arrays):
        raise ValueError(f"out has shapes {[a.shape for a in arrays]}; the result's is {shape}")
    return [np.empty(full, dtype) if array is None else array for array in given]


def _loop(function: str, table: Table, shared: Floats, varying: int, kind: np.dtype[Any]) -> _Loop:
    scheme = SCHEMES[table.scheme]
    if scheme.has_kernels:
        packed, degree, plain = packing(table)
        return partial(
            kernel(function, varying, len(shared), degree, plain, 8 * kind.itemsize), packed, shared
        )
    if (in_numpy := scheme.in_numpy) is None:
        raise TableError(
            f"the table {table.name} is of the {table.scheme} scheme, which {scheme.purpose}"
        )

    def plain_numpy(inputs: tuple[Floats, ...], outputs: tuple[Floats, ...]) -> bool:
        wide = (x.astype(np.float64, copy=False) for x in inputs)
        with np.errstate(over="ignore"):
            in_numpy(function, table.arrays, (*wide, *shared[:, None]), outputs)
        return True

    return plain_numpy


def _white(table: Table, function: str, inputs: Sequence[Floats]) -> dict[str, Floats]:
    """A `filtered.White`."""
    is_shared = all(x.ndim == 0 for x in inputs[2:])
    varying, shared = (inputs[:2], np.array(inputs[2:])) if is_shared else (inputs, _NOTHING)
    outputs = tuple(np.empty(len(inputs[0])) for _ in OUTPUTS[function])
    given = tuple(np.require(x.ravel(), requirements="C") for x in varying)
    _loop(function, table, shared, len(varying), _FLOAT64)(given, outputs)
    return dict(zip(OUTPUTS[function], outputs, strict=True))


def _exact_loop(function: str, table: TableLike, shared: Floats) -> _Loop:
    """The user's table stands for that of its own kind: the corrections, or white noise."""
    given = load_table(None if table == FLOAT32_TABLE else table)
    is_synaptic = SCHEMES[given.scheme].corrects_for_synapse
    corrections = given if is_synaptic else load_table(SYNAPTIC_TABLE)
    white = partial(_white, load_table() if is_synaptic else given)

    def loop(inputs: tuple[Floats, ...], outputs: tuple[Floats, ...]) -> bool:
        check_not_negative("sigma", inputs[1])
        size = len(outputs[0])
        point = [np.broadcast_to(x, size) for x in inputs[:2]]
        neuron = [x.reshape(()) if x.size == 1 else x for x in (*inputs[2:], *shared[:, None])]
        for start in range(0, size, _CORRECTED):
            part = slice(start, start + _CORRECTED)
            at = filtered.Inputs(*(x[part] if x.ndim else x for x in point + neuron))
            for y, values in zip(
                outputs, filtered.evaluate(function, at, corrections, white), strict=True
            ):
                y[part] = values
        return False

    return loop


def _all_ready(arrays: Sequence[Array], shape: tuple[int, ...], kind: np.dtype[Any]) -> bool:
    """Whether the arrays have this shape, and a kernel can use their own memory."""
    for array in arrays:
        flags = array.flags
        if not (array.dtype == kind and array.shape == shape):
            return False
        if not (flags.c_contiguous and flags.aligned):
            return False
    return True


def _run(
    loop: _Loop,
    inputs: list[Array],
    outputs: list[Array],
    threads: int,
    kind: np.dtype[Any],
    shortest: int = _SHORTEST,
) -> bool:
    """Fill the outputs; returns whether any point was without a result."""
    size = outputs[0].size
    if size == 0:
        return True
    inputs = [x.astype(kind).ravel() if x.size == 1 else x for x in inputs]
    direct = _all_ready([x for x in inputs if x.size > 1] + outputs, outputs[0].shape, kind)
    if direct:
        flat = tuple([x.ravel() for x in inputs]), tuple([y.ravel() for y in outputs])
        if size <= shortest:
            return loop(*flat)

    def stretch(span: tuple[int, int]) -> bool:
        if direct:
            part = slice(*span)
            given = tuple(x if x.size == 1 else x[part] for x in flat[0])
            return loop(given, tuple(y[part] for y in flat[1]))
        with np.errstate(over="ignore", under="ignore"):  # of casts
            return sum(loop(*chunk) for chunk in _buffered(inputs, outputs, span, kind)) > 0

    step = min(_LONGEST, max(shortest, -(-size // threads)))
    spans = [(start, min(start + step, size)) for start in range(0, size, step)]
    return sum(map_in_threads(stretch, spans, threads)) > 0


def _buffered(
    inputs: list[Array], outputs: list[Array], span: tuple[int, int], kind: np.dtype[Any]
) -> Iterator[tuple[tuple[Floats, ...], tuple[Floats, ...]]]:
    """Flat chunks of the points in `span`; the outputs' chunks are written back."""
    varying = [x for x in inputs if x.size > 1]
    access: list[Any] = [["readonly", "contig", "aligned"]] * len(varying)
    access += [["writeonly", "contig", "aligned"]] * len(outputs)
    with np.nditer(
        varying + outputs,
        ["buffered", "delay_bufalloc", "external_loop", "ranged"],
        access,
        [kind] * len(access),
        order="C",
        casting="same_kind",
        buffersize=_BUFFER,
    ) as iterator:
        iterator.iterrange = span  # type: ignore[misc]
        for chunk in iterator:
            parts = iter(chunk if isinstance(chunk, tuple) else [chunk])
            given = tuple(next(parts) if x.size > 1 else x for x in inputs)
            yield given, tuple(parts)
