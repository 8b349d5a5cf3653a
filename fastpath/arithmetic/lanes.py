"""Vectors whose Python operators are carried out by a back end.

Code written on `Vec` runs once, and its back end may compile, print or analyse it. Every operation
is a single IEEE operation per lane, with no reassociation, so the results depend neither on the
vector width nor on the CPU.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeAlias

Kind: TypeAlias = Literal["float", "int", "bool"]
Operand: TypeAlias = "Vec | float"


class Backend(Protocol):
    """What executes the formulas. The values and addresses that it returns are its own affair."""

    def constant(self, number: float, kind: Kind) -> Any:
        """One lane."""

    def apply(self, operation: str, operands: Sequence[Vec]) -> Any:
        """A lane-wise operation on equally wide vectors; this module names them all."""

    def pick(self, first: Vec, second: Vec, lanes: Sequence[int]) -> Any:
        """These lanes of two equally wide vectors, numbered through."""

    def if_any(self, mask: Vec, then: Callable[[], list[Vec]], otherwise: list[Vec]) -> list[Vec]:
        """`then()` if any lane of the mask is set."""

    def repeat(self, stop: int, step: int, body: Callable[[Vec], None]) -> None:
        """`body` for each index in range(0, stop, step)."""

    def while_any(
        self,
        condition: Callable[[list[Vec]], Vec],
        body: Callable[[list[Vec]], list[Vec]],
        state: list[Vec],
    ) -> list[Vec]:
        """Replace the state by `body(state)` while any lane of `condition(state)` is set."""

    def scratch(self, size: int) -> Any:
        """The address of `size` floats, not initialised."""

    def offset(self, address: Any, count: Vec) -> Any: ...

    def load(self, address: Any, width: int) -> Any: ...

    def store(self, address: Any, vector: Vec) -> None: ...


def _binary(operation: str, reflected: bool = False) -> Callable[[Vec, Operand], Vec]:
    return lambda self, other: _apply(operation, (other, self) if reflected else (self, other))


def _comparison(symbol: str) -> Callable[[Vec, Operand], Vec]:
    return lambda self, other: _apply(symbol, (self, other), "bool")


@dataclass(frozen=True, eq=False)
class Vec:
    """Lanes of float64, int64 or booleans. Python numbers and one-lane vectors broadcast."""

    backend: Backend
    value: Any
    kind: Kind
    width: int = 1

    def holding(self, value: Any) -> Vec:
        """A vector like this one, with another value of the back end's."""
        return Vec(self.backend, value, self.kind, self.width)

    def constant(self, number: float, kind: Kind | None = None) -> Vec:
        kind = kind or self.kind
        return Vec(self.backend, self.backend.constant(number, kind), kind)

    def pick(self, lanes: Sequence[int], after: Vec | None = None) -> Vec:
        """The given lanes; those of the equally wide vector `after` are numbered on from these."""
        value = self.backend.pick(self, self if after is None else after, lanes)
        return Vec(self.backend, value, self.kind, len(lanes))

    def spread(self, width: int) -> Vec:
        return self if self.width == width else self.pick([0] * width)

    def bits(self) -> Vec:
        return _apply("bits", [self], "int")

    def from_bits(self) -> Vec:
        return _apply("from_bits", [self], "float")

    __add__ = __radd__ = _binary("+")
    __mul__ = __rmul__ = _binary("*")
    __sub__ = _binary("-")
    __rsub__ = _binary("-", reflected=True)
    __truediv__ = _binary("/")
    __rtruediv__ = _binary("/", reflected=True)
    __and__ = _binary("&")
    __or__ = _binary("|")
    __lshift__ = _binary("<<")
    __rshift__ = _binary(">>")
    __lt__ = _comparison("<")
    __le__ = _comparison("<=")
    __gt__ = _comparison(">")
    __ge__ = _comparison(">=")
    equals = _comparison("==")

    def __neg__(self) -> Vec:
        return _apply("neg", [self]) if self.kind == "float" else 0 - self

    def __invert__(self) -> Vec:
        return self.equals(0)

    def __abs__(self) -> Vec:
        return _apply("abs", [self])

    def __bool__(self) -> bool:
        raise TypeError("a Vec has no value at compile time: use select()")


def _common(operands: Sequence[Operand]) -> list[Vec]:
    """The operands as vectors of one width."""
    widest = max((v for v in operands if isinstance(v, Vec)), key=lambda v: v.width)
    return [
        (v if isinstance(v, Vec) else widest.constant(v)).spread(widest.width) for v in operands
    ]


def _apply(operation: str, operands: Sequence[Operand], kind: Kind | None = None) -> Vec:
    vectors = _common(operands)
    last = vectors[-1]
    return Vec(last.backend, last.backend.apply(operation, vectors), kind or last.kind, last.width)


def fma(a: Vec, b: Operand, c: Operand) -> Vec:
    """a b + c with one rounding; a CPU without the instruction calls the C library."""
    return _apply("fma", (a, b, c))


def sqrt(x: Vec) -> Vec:
    return _apply("sqrt", [x])


def unsigned_minimum(a: Vec, b: Operand) -> Vec:
    """min(a mod 2^32, b), for 0 <= b < 2^32. AVX2 has no minimum of 64 bits."""
    return _apply("umin", (a, b))


def unsigned_shift(a: Vec, count: Operand) -> Vec:
    """a >> count for a >= 0, in a third of the instructions on AVX2."""
    return _apply("ushift", (a, count))


def select(mask: Vec, if_true: Operand, if_false: Operand) -> Vec:
    """Choose lane by lane. Two Python numbers give integers or floats, as the first one is."""
    if not isinstance(if_true, Vec) and not isinstance(if_false, Vec):
        if_true = mask.constant(if_true, "int" if isinstance(if_true, int) else "float")
    return _apply("select", [mask, *_common((if_true, if_false))])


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

    def mixed() -> list[Vec]:
        return [select(mask, new, old) for new, old in zip(rare(), usual, strict=True)]

    return mask.backend.if_any(mask, mixed, usual)


def while_any(
    condition: Callable[[list[Vec]], Vec], body: Callable[[list[Vec]], list[Vec]], state: list[Vec]
) -> list[Vec]:
    """The back end's loop. The body must leave the lanes that have finished as they are."""
    width = max(part.width for part in [*state, condition(state)])
    return state[0].backend.while_any(condition, body, [part.spread(width) for part in state])
