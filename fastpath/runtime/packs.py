"""Four floats as one Numba value, for loops that treat four populations at once.

LLVM does not vectorise a recurrence across populations on its own. The usual operators work on two
packs, or on a pack and a number.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from lifmoments.fastpath.runtime.compiler import entry_point

# With eight, a small network would wait twice as long, and many inputs would gain little.
LANES = 4
# What Python sees of one.
Pack = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def inner(function: _Function) -> _Function:
    """Compile a part of a loop. It allocates nothing, and so need not count references. It is
    inlined, as a call would copy each array's description."""
    options = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "forceinline": True}
    return cast(_Function, numba.extending.register_jitable(**options)(function))


def typed_once(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    """A cached `entry_point` for the types of its first call, which every later one must have.

    To find the types of many named tuples would take longer than a thousand steps do.
    """
    entry_points: list[Callable[..., Any]] = []

    def call(*arguments: Any) -> Any:
        if not entry_points:
            entry_points.append(entry_point(function, name, tuple(map(numba.typeof, arguments))))
        return entry_points[0](*arguments)

    return call


class _PackType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Pack")


_PACK = _PackType()
register_model(_PackType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _PACK:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _pointer(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, values[0])
    pairs = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    index = [context.cast(builder, x, kind, types.intp) for x, kind in pairs]
    address = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    return builder.bitcast(address, _VECTOR.as_pointer())


def _load(typing_context: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature.args, values), align=8)

    return _PACK(array, index), emit


def _store(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pack = _spread(context, builder, values[2], value)
        builder.store(pack, _pointer(context, builder, signature.args, values), align=8)

    return types.void(array, index, value), emit


def _filled(typing_context: Any, value: Any) -> Any:
    return _PACK(value), lambda context, builder, _, values: _spread(
        context, builder, values[0], value
    )


def _magnitude(typing_context: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{LANES}f64")
        return builder.call(function, values)

    return _PACK(value), emit


def _total(typing_context: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [builder.extract_element(values[0], ir.IntType(32)(k)) for k in range(LANES)]
        while len(terms) > 1:
            terms = list(map(builder.fadd, terms[::2], terms[1::2]))
        return terms[0]

    return types.float64(value), emit


# load(array, index) and store(array, index, value) take the floats from a tuple index on, along
# the last axis. filled(number) repeats one, and total(pack) sums the lanes.
load, store, filled, magnitude, total = map(intrinsic, (_load, _store, _filled, _magnitude, _total))


def _define(operations: tuple[Any, ...], instruction: str) -> None:
    def definition(typing_context: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            packs = [_spread(context, builder, value, kind) for value, kind in pairs]
            return getattr(builder, instruction)(*packs, flags=["contract"])

        return _PACK(first, second), emit

    operation = intrinsic(definition)

    def apply(first: Any, second: Any) -> Any:
        return operation(first, second)

    def implementation(first: Any, second: Any) -> Any:
        return apply if _PACK in (first, second) else None

    for name in operations:
        overload(name)(implementation)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul,), "fmul")
_define((operator.truediv,), "fdiv")
