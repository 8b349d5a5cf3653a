"""The bridge from Numba to the code that `llvm` emits.

A kernel works on a block: one row of `lanes` values for each input that varies, then one for
each output, then one integer for each route, whose bits mark the lanes that take it. The inputs
that all lanes share follow a pointer of their own. One call takes some blocks that lie in a row.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lifmoments.fastpath.arithmetic.lanes import (
    Vec,
)
from lifmoments.fastpath.arithmetic.memory import Memory
from lifmoments.fastpath.formulas import dawson, moments, passage, spectral
from lifmoments.fastpath.formulas.pieces import Packed
from lifmoments.fastpath.results import DAWSON, OUTPUTS, PASSAGE, SPECTRAL
from lifmoments.fastpath.runtime.llvm import DOUBLE, INT, Emitter

# Types that exist only in compiled code: an address, and a tuple of (address, size).
Pointer: TypeAlias = Any
Spans: TypeAlias = Any


def _undefined(table: Packed, inputs: Sequence[Vec], names: Sequence[str]) -> list[Vec]:
    return [inputs[0].constant(math.nan)] * len(names)


class Variant(NamedTuple):
    """What one compiled kernel is for. Numba sees it as the literal string `key`."""

    function: str
    varying: int
    shared: int
    degree: int
    plain: int
    lanes: int
    bits: int = 64  # of the varying inputs and of the outputs

    @property
    def key(self) -> str:
        return "-".join(map(str, self))

    @classmethod
    def parse(cls, key: str) -> "Variant":
        function, *numbers = key.split("-")
        return cls(function, *map(int, numbers))

    @property
    def formulas(self) -> Any:
        """The module with its `classify` and `ROUTES`."""
        if self.function in SPECTRAL:
            return passage if self.function == PASSAGE else spectral
        return dawson if self.function in DAWSON else moments

    @property
    def routes(self) -> tuple[moments.Route, ...]:
        """The last route takes the lanes that have no result."""
        return (*self.formulas.ROUTES, _undefined)

    @property
    def batch(self) -> int:
        """The most blocks in one call, which computes what they share once.

        The long routes in frequency gain nothing from that, and run a tenth slower in a loop.
        """
        return 1 if self.function in SPECTRAL else 16

    @property
    def masks_offset(self) -> int:
        return (self.varying + len(OUTPUTS[self.function])) * self.lanes

    @property
    def block_size(self) -> int:
        """In whole cache lines."""
        return self.masks_offset + 8 * math.ceil(len(self.routes) / 8)


def _procedure(
    module: Any, variant: Variant, name: str, body: Callable[[Packed, list[Vec], Memory], None]
) -> Any:
    """The LLVM function (table, shared, blocks, count) with this body for each block."""
    name = f"lifmoments.{variant.key}.{name}"
    if name in module.globals:
        return module.globals[name]
    kind = ir.FunctionType(ir.VoidType(), [*[DOUBLE.as_pointer()] * 3, INT])
    function = ir.Function(module, kind, name)
    function.linkage = "internal"
    function.attributes.add("noinline")
    builder = ir.IRBuilder(function.append_basic_block())
    *pointers, count = function.args
    for pointer in pointers:
        pointer.add_attribute("noalias")
    emitter = Emitter(builder)
    table, shared, blocks = (Memory(emitter, pointer) for pointer in pointers)
    with cgutils.for_range(builder, count if variant.batch > 1 else INT(1)) as loop:
        block = blocks.at(emitter.lane(loop.index) * variant.block_size)
        inputs = [block.load(k * variant.lanes, variant.lanes) for k in range(variant.varying)]
        inputs += [shared.load(k) for k in range(variant.shared)]
        body(Packed(table, variant.degree, bool(variant.plain)), inputs, block)
    builder.ret_void()
    return function


def literal_intrinsic(definition: Callable[..., Any]) -> Any:
    return intrinsic(prefer_literal=True)(definition)


@literal_intrinsic
def on_stack(typing_context: Any, size: Any, kind: Any) -> Any:
    """A pointer to `size` values of a 64-bit type, not initialised."""
    pointer = types.CPointer(kind.instance_type)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = Emitter(builder).scratch(size.literal_value)
        return builder.bitcast(address, context.get_value_type(pointer))

    return pointer(size, kind), emit


@literal_intrinsic
def spans(typing_context: Any, arrays: Any) -> Any:
    """(pointer, size) for each of a tuple of arrays. Unlike arrays, these count no references."""
    span = types.Tuple([types.CPointer(arrays[0].dtype), types.intp])
    result = types.UniTuple(span, len(arrays))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = zip(arrays, cgutils.unpack_tuple(builder, arguments[0]), strict=True)
        found = (context.make_array(kind)(context, builder, value) for kind, value in values)
        pairs = [context.make_tuple(builder, span, [array.data, array.nitems]) for array in found]
        return context.make_tuple(builder, result, pairs)

    return result(arrays), emit


@literal_intrinsic
def classify(
    typing_context: Any, key: Any, table: Any, shared: Any, blocks: Any, count: Any
) -> Any:
    """Mark the route of each lane; returns a pointer to the first block's marks."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        variant = Variant.parse(key.literal_value)

        def body(table: Packed, inputs: list[Vec], block: Memory) -> None:
            masks = variant.formulas.classify(table, inputs)
            rest = ~masks[0]
            for mask in masks[1:]:
                rest &= ~mask
            emitter = block.backend
            assert isinstance(emitter, Emitter)
            for k, mask in enumerate([*masks, rest]):
                block.store(variant.masks_offset + k, emitter.lane(emitter.bitmask(mask)))

        builder.call(_procedure(builder.module, variant, "classify", body), arguments[1:])
        marks = Memory(Emitter(builder), arguments[3]).at(variant.masks_offset)
        return builder.bitcast(marks.address, INT.as_pointer())

    return types.CPointer(types.int64)(key, table, shared, blocks, types.int64), emit


@literal_intrinsic
def run(
    typing_context: Any, key: Any, route: Any, table: Any, shared: Any, blocks: Any, count: Any
) -> Any:
    """Fill the blocks' outputs by one route, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        variant = Variant.parse(key.literal_value)
        done = builder.append_basic_block()
        switch = builder.switch(arguments[1], done)
        for number, compute in enumerate(variant.routes):

            def body(
                table: Packed, inputs: list[Vec], block: Memory, compute: moments.Route = compute
            ) -> None:
                outputs = compute(table, inputs, OUTPUTS[variant.function])
                for row, value in enumerate(outputs, variant.varying):
                    block.store(row * variant.lanes, value.spread(variant.lanes))

            builder.position_at_end(builder.append_basic_block())
            switch.add_case(INT(number), builder.block)
            builder.call(_procedure(builder.module, variant, f"route{number}", body), arguments[2:])
            builder.branch(done)
        builder.position_at_end(done)

    return types.void(key, types.int64, table, shared, blocks, types.int64), emit
