"""Vectors whose Python operators emit LLVM instructions.

Code written on `Vec` runs once, at compile time. Every operation is a single IEEE operation per
lane, with no reassociation, so the results depend neither on the vector width nor on the CPU.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils

DOUBLE, INT = ir.DoubleType(), ir.IntType(64)
_LANE_INDEX = ir.IntType(32)

Operand: TypeAlias = "Vec | float"


def _binary(on_floats: str, on_ints: str, reflected: bool = False) -> Callable[[Vec, Operand], Vec]:
    def operator(self: Vec, other: Operand) -> Vec:
        operands = _common(self, other)
        emit = getattr(self.builder, on_floats if self.kind == DOUBLE else on_ints)
        return Vec(self.builder, emit(*(operands[::-1] if reflected else operands)))

    return operator


def _comparison(symbol: str) -> Callable[[Vec, Operand], Vec]:
    def operator(self: Vec, other: Operand) -> Vec:
        emit = self.builder.fcmp_ordered if self.kind == DOUBLE else self.builder.icmp_signed
        return Vec(self.builder, emit(symbol, *_common(self, other)))

    return operator


class Vec:
    """Lanes of float64, int64 or booleans. Python numbers and one-lane vectors broadcast."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value
        self.kind, self.width = value.type.element, int(value.type.count)

    @classmethod
    def of(cls, builder: Any, scalar: Any) -> Vec:
        """One lane that holds an LLVM scalar."""
        empty = ir.Constant(ir.VectorType(scalar.type, 1), None)
        return cls(builder, builder.insert_element(empty, scalar, _LANE_INDEX(0)))

    def constant(self, number: float, kind: Any = None) -> Vec:
        return Vec(self.builder, ir.Constant(ir.VectorType(kind or self.kind, 1), [number]))

    def scalar(self) -> Any:
        """The first lane as an LLVM scalar."""
        return self.builder.extract_element(self.value, _LANE_INDEX(0))

    def pick(self, lanes: Sequence[int], after: Vec | None = None) -> Vec:
        """The given lanes; those of the equally wide vector `after` are numbered on from these."""
        mask_type = ir.VectorType(_LANE_INDEX, len(lanes))
        mask = ir.Constant(mask_type, list(lanes) if any(lanes) else None)
        second = self if after is None else after
        return Vec(self.builder, self.builder.shuffle_vector(self.value, second.value, mask))

    def spread(self, width: int) -> Vec:
        return self if self.width == width else self.pick([0] * width)

    def convert(self, instruction: str, kind: Any) -> Vec:
        emit = getattr(self.builder, instruction)
        return Vec(self.builder, emit(self.value, ir.VectorType(kind, self.width)))

    def bits(self) -> Vec:
        return self.convert("bitcast", INT)

    def from_bits(self) -> Vec:
        return self.convert("bitcast", DOUBLE)

    def bitmask(self) -> Any:
        """The booleans as the bits of an LLVM int64."""
        return self.builder.zext(self.builder.bitcast(self.value, ir.IntType(self.width)), INT)

    __add__ = __radd__ = _binary("fadd", "add")
    __mul__ = __rmul__ = _binary("fmul", "mul")
    __sub__ = _binary("fsub", "sub")
    __rsub__ = _binary("fsub", "sub", reflected=True)
    __truediv__ = _binary("fdiv", "sdiv")
    __rtruediv__ = _binary("fdiv", "sdiv", reflected=True)
    __and__ = _binary("", "and_")
    __or__ = _binary("", "or_")
    __lshift__ = _binary("", "shl")
    __rshift__ = _binary("", "ashr")
    __lt__ = _comparison("<")
    __le__ = _comparison("<=")
    __gt__ = _comparison(">")
    __ge__ = _comparison(">=")
    equals = _comparison("==")

    def __neg__(self) -> Vec:
        return Vec(self.builder, self.builder.fneg(self.value)) if self.kind == DOUBLE else 0 - self

    def __invert__(self) -> Vec:
        return self.equals(0)

    def __abs__(self) -> Vec:
        return intrinsic("fabs", self)

    def __bool__(self) -> bool:
        raise TypeError("a Vec has no value at compile time: use select()")


def _common(*operands: Operand) -> list[Any]:
    """The operands as LLVM values of one vector type."""
    widest = max((v for v in operands if isinstance(v, Vec)), key=lambda v: v.width)
    vectors = (v if isinstance(v, Vec) else widest.constant(v) for v in operands)
    return [v.spread(widest.width).value for v in vectors]


def intrinsic(name: str, first: Vec, *others: Operand) -> Vec:
    """Call the element-wise LLVM intrinsic `llvm.<name>`."""
    values = _common(first, *others)
    vector = values[0].type
    full_name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    signature = ir.FunctionType(vector, [vector] * len(values))
    function = cgutils.get_or_insert_function(first.builder.module, signature, full_name)
    return Vec(first.builder, first.builder.call(function, values))


def fma(a: Vec, b: Operand, c: Operand) -> Vec:
    """a b + c with one rounding; a CPU without the instruction calls the C library."""
    return intrinsic("fma", a, b, c)


def select(mask: Vec, if_true: Operand, if_false: Operand) -> Vec:
    """Choose lane by lane. Two Python numbers give integers or floats, as the first one is."""
    if not isinstance(if_true, Vec) and not isinstance(if_false, Vec):
        if_true = mask.constant(if_true, INT if isinstance(if_true, int) else DOUBLE)
    choices = [Vec(mask.builder, value) for value in _common(if_true, if_false)]
    width = max(mask.width, choices[0].width)
    return Vec(
        mask.builder, mask.builder.select(*(v.spread(width).value for v in [mask, *choices]))
    )


def maximum(a: Vec, b: Operand) -> Vec:
    return select(a > b, a, b)


def minimum(a: Vec, b: Operand) -> Vec:
    return select(a < b, a, b)


def concatenate(parts: Sequence[Vec]) -> Vec:
    """Join a power of two of equally wide vectors."""
    if len(parts) == 1:
        return parts[0]
    first, second = concatenate(parts[: len(parts) // 2]), concatenate(parts[len(parts) // 2 :])
    return first.pick(range(2 * first.width), second)


def replace_where(mask: Vec, rare: Callable[[], list[Vec]], usual: list[Vec]) -> list[Vec]:
    """`rare()` in the lanes of `mask`, else `usual`; `rare` is skipped if no lane needs it."""
    builder = mask.builder
    before = builder.block
    with builder.if_then(builder.icmp_unsigned("!=", mask.bitmask(), INT(0))):
        mixed = [select(mask, new, old) for new, old in zip(rare(), usual, strict=True)]
        inside = builder.block
    merged = []
    for new, old in zip(mixed, usual, strict=True):
        phi = builder.phi(old.value.type)
        phi.add_incoming(old.value, before)
        phi.add_incoming(new.value, inside)
        merged.append(Vec(builder, phi))
    return merged


@contextmanager
def loop(builder: Any, stop: int, step: int) -> Iterator[Vec]:
    """Emit the body once, to run for each index in range(0, stop, step)."""
    with cgutils.for_range_slice(builder, INT(0), INT(stop), INT(step)) as (index, _):
        yield Vec.of(builder, index)


class Memory:
    """A run of float64 values; offsets count values."""

    def __init__(self, builder: Any, pointer: Any) -> None:
        self.builder, self.pointer = builder, pointer

    @classmethod
    def on_stack(cls, builder: Any, size: int) -> Memory:
        with builder.goto_entry_block():
            builder.position_at_start(builder.block)
            pointer = builder.alloca(DOUBLE, size)
            pointer.align = 64
        return cls(builder, pointer)

    @classmethod
    def holding(cls, vector: Vec) -> Memory:
        memory = cls.on_stack(vector.builder, vector.width)
        memory.store(0, vector)
        return memory

    def at(self, offset: Vec | int) -> Memory:
        index = offset.scalar() if isinstance(offset, Vec) else INT(offset)
        return Memory(self.builder, self.builder.gep(self.pointer, [index]))

    def load(self, offset: Vec | int, width: int = 1) -> Vec:
        pointer_type = ir.VectorType(DOUBLE, width).as_pointer()
        address = self.builder.bitcast(self.at(offset).pointer, pointer_type)
        return Vec(self.builder, self.builder.load(address, align=8))

    def store(self, offset: Vec | int, vector: Vec) -> None:
        address = self.builder.bitcast(self.at(offset).pointer, vector.value.type.as_pointer())
        self.builder.store(vector.value, address, align=8)

    def prefetch(self, offset: int) -> None:
        """A hint to the cache; it reads nothing, and any address is allowed."""
        address = self.builder.bitcast(self.at(offset).pointer, cgutils.voidptr_t)
        signature = ir.FunctionType(ir.VoidType(), [address.type, *[_LANE_INDEX] * 3])
        function = cgutils.get_or_insert_function(
            self.builder.module, signature, "llvm.prefetch.p0"
        )
        self.builder.call(function, [address, *map(_LANE_INDEX, (0, 3, 1))])

    def columns_of_four(self, rows: int) -> list[Vec]:
        """The columns of a matrix with four values a row.

        Two rounds of even and odd lanes, a register at a time; LLVM would take one wide shuffle
        apart into scalars.
        """
        width = min(rows, 8)
        chunks = []
        for start in range(0, 4 * rows, 4 * width):
            v = [self.load(start + k * width, width) for k in range(4)]
            for _ in range(2):
                v = [
                    v[k].pick(range(odd, 2 * width, 2), v[k + 1]) for odd in (0, 1) for k in (0, 2)
                ]
            chunks.append(v)
        return [concatenate(column) for column in zip(*chunks, strict=True)]
