"""A kernel as a handler of XLA's foreign function interface, so that JAX calls it without Python.

`xla_layout` says where the fields of XLA's structures lie. The handler has no state. Its operands
are the packed table, the shared parameters, the message of its one error, and then the inputs. An
input is float32, float64, or float64 as pairs of uint32, and has one value or as many as a result.
"""

import math
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lifmoments.fastpath.results import OUTPUTS
from lifmoments.fastpath.runtime import xla_layout as layout
from lifmoments.fastpath.runtime.cache_keys import source_digest
from lifmoments.fastpath.runtime.compiler import c_address
from lifmoments.fastpath.runtime.intrinsics import Variant, literal_intrinsic, on_stack
from lifmoments.fastpath.runtime.kernels import run_loop
from lifmoments.fastpath.runtime.llvm import INT
from lifmoments.fastpath.runtime.packs import inner

# The places of a handler's operands.
_TABLE, _SHARED, _MESSAGE, _FIRST_INPUT = range(4)
# Points at once. Each chunk ends with part-filled vectors, and its rows should stay in the cache.
_CHUNK = 2048


@intrinsic  # type: ignore[untyped-decorator]
def _pointer(typing_context: Any, address: Any, kind: Any) -> Any:
    result = types.CPointer(kind.instance_type)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(result))

    return result(types.int64, kind), emit


@intrinsic  # type: ignore[untyped-decorator]
def _call(typing_context: Any, address: Any, argument: Any) -> Any:
    """Call the C function at this address, which takes a pointer and returns one."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(INT, [arguments[1].type])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [arguments[1]])

    return types.int64(types.int64, argument), emit


@literal_intrinsic
def _rows(typing_context: Any, count: Any, array: Any, length: Any) -> Any:
    """The spans of an array's first `count` rows, each cut to this length."""
    span = types.Tuple([types.CPointer(types.float64), types.intp])
    result = types.UniTuple(span, count.literal_value)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = context.make_array(array)(context, builder, arguments[1])
        _, width = cgutils.unpack_tuple(builder, rows.shape)
        starts = (builder.gep(rows.data, [builder.mul(width, INT(k))]) for k in range(result.count))
        pairs = [context.make_tuple(builder, span, [start, arguments[2]]) for start in starts]
        return context.make_tuple(builder, result, pairs)

    return result(count, array, types.intp), emit


@inner
def _words(address: int) -> Any:
    return _pointer(address, np.int64)


@inner
def _size(buffer: Any) -> int:
    size = 1
    for axis in range(buffer[layout.RANK]):
        size *= _words(buffer[layout.DIMENSIONS])[axis]
    return size // 2 if buffer[layout.DTYPE] & layout.LOW_HALF == layout.UINT32 else size


@inner
def _read(buffer: Any, start: int, count: int, row: Any) -> None:
    narrow, wide = (
        _pointer(buffer[layout.DATA], np.float32),
        _pointer(buffer[layout.DATA], np.float64),
    )
    is_narrow = buffer[layout.DTYPE] & layout.LOW_HALF == layout.FLOAT32
    if _size(buffer) == 1:
        value = narrow[0] if is_narrow else wide[0]
        for k in range(count):
            row[k] = value
    elif is_narrow:
        for k in range(count):
            row[k] = narrow[start + k]
    else:
        for k in range(count):
            row[k] = wide[start + k]


@inner
def _write(buffer: Any, start: int, count: int, row: Any) -> None:
    narrow, wide = (
        _pointer(buffer[layout.DATA], np.float32),
        _pointer(buffer[layout.DATA], np.float64),
    )
    if buffer[layout.DTYPE] & layout.LOW_HALF == layout.FLOAT32:
        for k in range(count):
            narrow[start + k] = row[k]
    else:
        for k in range(count):
            wide[start + k] = row[k]


@inner
def _describe(frame: Any) -> bool:
    """Answer XLA if it only asks about the handler. The caller has checked the layout."""
    if frame[layout.EXTENSION] == 0:
        return False
    extension = _words(frame[layout.EXTENSION])
    if extension[layout.EXTENSION_TYPE] & layout.LOW_HALF != layout.ASKS_FOR_METADATA:
        return False
    metadata = _words(extension[layout.METADATA])
    metadata[layout.VERSION], metadata[layout.TRAITS] = (
        _words(frame[layout.API])[layout.API_VERSION],
        0,
    )
    return True


@inner
def _error(frame: Any, message: int) -> int:
    arguments = on_stack(4, np.int64)  # their size in bytes, an extension, the message, its code
    arguments[0], arguments[1] = 28, 0
    arguments[2], arguments[3] = message, layout.INVALID_ARGUMENT
    return int(_call(_words(frame[layout.API])[layout.CREATE_ERROR], arguments))


@cache
def handler(variant: Variant, takes_variance: bool) -> tuple[str, int]:
    """A name that changes with the code, and the address. A negative noise is the error."""
    key = variant.key
    varying, results = variant.varying, len(OUTPUTS[variant.function])

    def handle(address: int) -> int:
        frame = _words(address)
        if _describe(frame):
            return 0
        given, wanted = _words(frame[layout.ARGUMENTS]), _words(frame[layout.RESULTS])
        table = _pointer(_words(given[_TABLE])[layout.DATA], np.float64)
        shared = _pointer(_words(given[_SHARED])[layout.DATA], np.float64)
        size = _size(_words(wanted[0]))
        rows = np.empty((varying + results, min(size, _CHUNK)))
        inputs, outputs, noise = rows[:varying], rows[varying:], rows[1]
        for start in range(0, size, _CHUNK):
            count = min(_CHUNK, size - start)
            for k in range(varying):
                _read(_words(given[_FIRST_INPUT + k]), start, count, inputs[k])
            for k in range(count):
                if noise[k] < 0:
                    return _error(frame, _words(given[_MESSAGE])[layout.DATA])
                if takes_variance:
                    noise[k] = math.sqrt(noise[k])
            spans = _rows(varying, inputs, count), _rows(results, outputs, count)
            run_loop(key, table, shared, spans[0], spans[1], count)
            for k in range(results):
                _write(_words(wanted[k]), start, count, outputs[k])
        return 0

    name = f"xla-{variant.key}-{int(takes_variance)}"
    address = c_address(handle, name, numba.int64(numba.int64))
    return f"lifmoments-{name}-{source_digest(__name__)}", address
