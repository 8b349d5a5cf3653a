"""Move whole vectors between the caller's arrays and the kernels, for Numba."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from lifmoments.fastpath.arithmetic.memory import Memory
from lifmoments.fastpath.formulas.pieces import Packed
from lifmoments.fastpath.results import OUTPUTS, SPECTRAL
from lifmoments.fastpath.runtime.intrinsics import Variant, literal_intrinsic
from lifmoments.fastpath.runtime.llvm import INT, Emitter

# Blocks are read and written in bursts, which the CPU's own prefetcher follows poorly.
_AHEAD = 64


def _position(builder: Any, pointer: Any, index: Any) -> Memory:
    return Memory(Emitter(builder), builder.gep(pointer, [index]))


@literal_intrinsic
def streams(typing_context: Any, key: Any, inputs: Any, room: Any) -> Any:
    """The sources for `sweep`. An input of one value is repeated in `room`, and stays there."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes, pairs = Variant.parse(key.literal_value).lanes, []
        for k, span in enumerate(cgutils.unpack_tuple(builder, arguments[1])):
            pointer, length = cgutils.unpack_tuple(builder, span)
            repeated = _position(builder, arguments[2], INT(k * lanes))
            repeated.store(0, _position(builder, pointer, INT(0)).load(0).spread(lanes))
            advances = builder.icmp_signed(">", length, INT(1))
            pair = builder.select(advances, pointer, repeated.address), builder.zext(advances, INT)
            pairs.append(context.make_tuple(builder, inputs[0], pair))
        return context.make_tuple(builder, inputs, pairs)

    return inputs(key, inputs, room), emit


@literal_intrinsic
def sweep(
    typing_context: Any,
    key: Any,
    table: Any,
    shared: Any,
    sources: Any,
    targets: Any,
    span: Any,
    missed: Any,
) -> Any:
    """Run the first route on the whole vectors in a span, straight from array to array.

    Each source is a pointer, and 0 or 1 as it repeats or advances. For each vector, `missed` gets
    the lanes that need another look. What all points share is computed once, outside the loop.
    """

    def emit(context: Any, caller: Any, signature: Any, arguments: Any) -> None:
        variant = Variant.parse(key.literal_value)
        if variant.function in SPECTRAL:
            return
        given, written, ends = (cgutils.unpack_tuple(caller, x) for x in arguments[3:6])
        pointers = [caller.extract_value(x, 0) for x in (*given, *written)]
        steps = [caller.extract_value(x, 1) for x in given]
        values = [*arguments[1:3], arguments[6], *ends, *pointers, *steps]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        function = ir.Function(caller.module, kind, f"lifmoments.{variant.key}.sweep")
        function.linkage = "internal"
        function.attributes.add("noinline")
        for pointer in function.args[:3]:
            pointer.add_attribute("noalias")
        builder = ir.IRBuilder(function.append_basic_block())
        _sweep(Emitter(builder), variant, *function.args)
        builder.ret_void()
        caller.call(function, values)

    return types.void(key, table, shared, sources, targets, span, missed), emit


def _sweep(emitter: Emitter, variant: Variant, *arguments: Any) -> None:
    builder, lanes, names = emitter.builder, variant.lanes, OUTPUTS[variant.function]
    packed, shared, missed, first, last, *rest = arguments
    sources, targets = rest[: variant.varying], rest[variant.varying : -variant.varying]
    table = Packed(Memory(emitter, packed), variant.degree, bool(variant.plain))
    with cgutils.for_range_slice(builder, first, last, INT(lanes)) as (start, number):
        pairs = zip(sources, rest[-variant.varying :], strict=True)
        rows = [_position(builder, source, builder.mul(start, step)) for source, step in pairs]
        outputs = [_position(builder, target, start) for target in targets]
        for row in rows + outputs:
            _prefetch(emitter, row.at(_AHEAD), variant)
        inputs = [row.load(0, lanes) for row in rows]
        inputs += [Memory(emitter, shared).load(k) for k in range(variant.shared)]
        others = emitter.bitmask(~variant.formulas.surely_first(table, inputs))
        builder.store(others, builder.gep(missed, [number]))
        for row, value in zip(outputs, variant.routes[0](table, inputs, names), strict=True):
            row.store(0, value.spread(lanes))


def _prefetch(emitter: Emitter, row: Memory, variant: Variant) -> None:
    for offset in range(0, variant.lanes, 512 // variant.bits):
        emitter.prefetch(row.at(offset).address)


@literal_intrinsic
def copy_row(
    typing_context: Any, key: Any, source: Any, start: Any, target: Any, position: Any
) -> Any:
    """target[position:][:lanes] = source[start:][:lanes]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = Variant.parse(key.literal_value).lanes
        row = _position(builder, *arguments[1:3]).load(0, lanes)
        _position(builder, *arguments[3:]).store(0, row)

    return types.void(key, source, types.int64, target, types.int64), emit


@literal_intrinsic
def prefetch_row(typing_context: Any, key: Any, source: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        row = _position(builder, *arguments[1:]).at(_AHEAD)
        _prefetch(Emitter(builder), row, Variant.parse(key.literal_value))

    return types.void(key, source, types.int64), emit
