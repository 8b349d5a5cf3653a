"""The back end that emits LLVM vector instructions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from lifmoments.fastpath.arithmetic.lanes import Kind, Vec

DOUBLE, INT = ir.DoubleType(), ir.IntType(64)
_LANE_INDEX = ir.IntType(32)
_TYPES = {"float": DOUBLE, "int": INT, "bool": ir.IntType(1)}

_ON_FLOATS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv", "neg": "fneg", "select": "select"}
_ON_INTEGERS = {
    "+": "add", "-": "sub", "*": "mul", "&": "and_", "|": "or_", "<<": "shl", ">>": "ashr",
    "ushift": "lshr", "select": "select",
}  # fmt: skip
_INTRINSICS = {"fma": "fma", "sqrt": "sqrt", "abs": "fabs"}
_CASTS = {"bits": INT, "from_bits": DOUBLE}


@dataclass(frozen=True)
class Emitter:
    """A `lanes.Backend` that appends to an llvmlite builder."""

    builder: Any

    def lane(self, scalar: Any) -> Vec:
        """An LLVM int64 as a vector of one lane."""
        empty = ir.Constant(ir.VectorType(INT, 1), None)
        return Vec(self, self.builder.insert_element(empty, scalar, _LANE_INDEX(0)), "int")

    def bitmask(self, mask: Vec) -> Any:
        """The booleans as the bits of an LLVM int64."""
        return self.builder.zext(self.builder.bitcast(mask.value, ir.IntType(mask.width)), INT)

    def _call(self, name: str, result: Any, arguments: list[Any]) -> Any:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.{name}")
        return self.builder.call(function, arguments)

    def prefetch(self, address: Any) -> None:
        """A hint to the cache; it reads nothing, and any address is allowed."""
        pointer = self.builder.bitcast(address, cgutils.voidptr_t)
        self._call("prefetch.p0", ir.VoidType(), [pointer, *map(_LANE_INDEX, (0, 3, 1))])

    def constant(self, number: float, kind: Kind) -> Any:
        return ir.Constant(ir.VectorType(_TYPES[kind], 1), [number])

    def apply(self, operation: str, operands: Sequence[Vec]) -> Any:
        builder, values = self.builder, [operand.value for operand in operands]
        floats, vector = operands[-1].kind == "float", values[-1].type
        if operation in _CASTS:
            return builder.bitcast(values[0], ir.VectorType(_CASTS[operation], vector.count))
        if operation == "umin":
            return self._minimum_of_halves(*values)
        if operation in _INTRINSICS:
            suffix = f"v{vector.count}{vector.element.intrinsic_name}"
            return self._call(f"{_INTRINSICS[operation]}.{suffix}", vector, values)
        if instruction := (_ON_FLOATS if floats else _ON_INTEGERS).get(operation):
            return getattr(builder, instruction)(*values)
        return (builder.fcmp_ordered if floats else builder.icmp_signed)(operation, *values)

    def _minimum_of_halves(self, first: Any, second: Any) -> Any:
        """The upper halves come out as 0. The mask tells LLVM so, which shortens a product."""
        builder, whole = self.builder, first.type
        halves = ir.VectorType(ir.IntType(32), 2 * whole.count)
        operands = [builder.bitcast(value, halves) for value in (first, second)]
        least = self._call(f"umin.v{halves.count}i32", halves, operands)
        return builder.and_(builder.bitcast(least, whole), whole([2**32 - 1] * whole.count))

    def pick(self, first: Vec, second: Vec, lanes: Sequence[int]) -> Any:
        mask_type = ir.VectorType(_LANE_INDEX, len(lanes))
        mask = ir.Constant(mask_type, list(lanes) if any(lanes) else None)
        return self.builder.shuffle_vector(first.value, second.value, mask)

    def if_any(self, mask: Vec, then: Callable[[], list[Vec]], otherwise: list[Vec]) -> list[Vec]:
        builder, before = self.builder, self.builder.block
        with builder.if_then(builder.icmp_unsigned("!=", self.bitmask(mask), INT(0))):
            results = then()
            inside = builder.block
        merged = []
        for new, old in zip(results, otherwise, strict=True):
            phi = builder.phi(old.value.type)
            phi.add_incoming(old.value, before)
            phi.add_incoming(new.value, inside)
            merged.append(old.holding(phi))
        return merged

    def repeat(self, stop: int, step: int, body: Callable[[Vec], None]) -> None:
        with cgutils.for_range_slice(self.builder, INT(0), INT(stop), INT(step)) as (index, _):
            body(self.lane(index))

    def while_any(
        self,
        condition: Callable[[list[Vec]], Vec],
        body: Callable[[list[Vec]], list[Vec]],
        state: list[Vec],
    ) -> list[Vec]:
        builder, before = self.builder, self.builder.block
        head, inside, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        current = [part.holding(builder.phi(part.value.type)) for part in state]
        going = builder.icmp_unsigned("!=", self.bitmask(condition(current)), INT(0))
        builder.cbranch(going, inside, after)
        builder.position_at_end(inside)
        for phi, first, following in zip(current, state, body(current), strict=True):
            phi.value.add_incoming(first.value, before)
            phi.value.add_incoming(following.value, builder.block)
        builder.branch(head)
        builder.position_at_end(after)
        return current

    def scratch(self, size: int) -> Any:
        with self.builder.goto_entry_block():
            self.builder.position_at_start(self.builder.block)
            pointer = self.builder.alloca(DOUBLE, size)
            pointer.align = 64
        return pointer

    def offset(self, address: Any, count: Vec) -> Any:
        index = self.builder.extract_element(count.value, _LANE_INDEX(0))
        return self.builder.gep(address, [index])

    def load(self, address: Any, width: int) -> Any:
        """Memory may hold float32 too, which is widened here and rounded in `store`."""
        stored = ir.VectorType(address.type.pointee, width)
        value = self.builder.load(self.builder.bitcast(address, stored.as_pointer()), align=4)
        return (
            value
            if stored.element == DOUBLE
            else self.builder.fpext(value, ir.VectorType(DOUBLE, width))
        )

    def store(self, address: Any, vector: Vec) -> None:
        value = vector.value
        if address.type.pointee == ir.FloatType():
            value = self.builder.fptrunc(value, ir.VectorType(ir.FloatType(), vector.width))
        self.builder.store(value, self.builder.bitcast(address, value.type.as_pointer()), align=4)
