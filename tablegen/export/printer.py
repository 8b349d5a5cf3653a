"""The back end that prints C: one statement for each operation on one lane.

A value is a tuple with a C expression, or a Python integer, for each lane. Integers are unsigned
in C, whose signed overflow is undefined.
"""

import math
import operator
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from lifmoments.fastpath.arithmetic.lanes import Kind, Vec
from lifmoments.tablegen.tracing.unrolled import Unrolled

_TYPES = {"float": "double", "int": "uint64_t", "bool": "int"}
_ANY = {
    "select": "{} ? {} : {}", "neg": "-{}", "abs": "fabs({})", "sqrt": "sqrt({})",
    "fma": "fma({}, {}, {})", "bits": "lm_bits_({})", "from_bits": "lm_from_bits_({})",
    "umin": "(uint32_t){0} < {1} ? (uint32_t){0} : {1}",
    ">>": "(uint64_t)((int64_t){} >> {})", "ushift": "{} >> {}",
}  # fmt: skip
_COMPARISONS = ("<", "<=", ">", ">=", "==")
_FOLDED = {"+": operator.add, "*": operator.mul}
_VARIABLE = re.compile(r"\bv\d+\b")


class _Statement(NamedTuple):
    """Kept only if one of the variables that it `defines` is needed."""

    defines: Sequence[str]
    text: str
    body: "list[_Statement] | None" = None


def literal(number: float) -> str:
    """In decimal, as hexadecimal floats came to C++ only in 2017. 17 digits read back exactly."""
    if math.isfinite(number):
        return repr(float(number))
    return "(double)NAN" if math.isnan(number) else f"{'-' * (number < 0)}HUGE_VAL"


def _text(lane: str | int) -> str:
    return lane if isinstance(lane, str) else f"UINT64_C({lane % 2**64})"


class Printer(Unrolled):
    """A `lanes.Backend`. An address is (array, offset): a C array's name, or a list of lanes."""

    def __init__(self) -> None:
        self._statements: list[_Statement] = []
        self._known: dict[str, str] = {}
        self._count = 0

    def _new_variable(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def _define(self, kind: Kind, expression: str) -> str:
        if expression not in self._known:
            name = self._known[expression] = self._new_variable()
            self._statements.append(_Statement([name], f"{_TYPES[kind]} {name} = {expression};"))
        return self._known[expression]

    def constant(self, number: float, kind: Kind) -> Any:
        if kind == "int":
            return (int(number),)
        return (f"({literal(number)})" if kind == "float" else str(int(number)),)

    def _lane(self, operation: str, kind: Kind, lanes: Sequence[str | int]) -> str | int:
        if operation in _FOLDED and all(isinstance(lane, int) for lane in lanes):
            return int(_FOLDED[operation](*lanes))
        form = _ANY.get(operation, f"{{}} {operation} {{}}")
        if operation in _COMPARISONS and kind == "int":
            form = f"(int64_t){{}} {operation} (int64_t){{}}"
        if operation == "*" and kind == "float":
            form = "lm_product_({}, {})"
        results: dict[str, Kind] = {"bits": "int", "from_bits": "float"}
        result = "bool" if operation in _COMPARISONS else results.get(operation, kind)
        return self._define(result, form.format(*map(_text, lanes)))

    def apply(self, operation: str, operands: Sequence[Vec]) -> Any:
        rows = zip(*(operand.value for operand in operands), strict=True)
        return tuple(self._lane(operation, operands[-1].kind, lanes) for lanes in rows)

    def if_any(self, mask: Vec, then: Callable[[], list[Vec]], otherwise: list[Vec]) -> list[Vec]:
        names = [self._new_variable() for _ in otherwise]
        for name, old in zip(names, otherwise, strict=True):
            (lane,) = old.value
            self._statements.append(
                _Statement([name], f"{_TYPES[old.kind]} {name} = {_text(lane)};")
            )
        outside = self._statements, self._known
        self._statements, self._known = [], dict(self._known)
        for name, new in zip(names, then(), strict=True):
            self._statements.append(_Statement([name], f"{name} = {_text(new.value[0])};"))
        body, (self._statements, self._known) = self._statements, outside
        self._statements.append(_Statement(names, f"if ({mask.value[0]})", body))
        return [old.holding((name,)) for name, old in zip(names, otherwise, strict=True)]

    def while_any(self, condition: Any, body: Any, state: list[Vec]) -> list[Vec]:
        raise NotImplementedError("the exported formulas have no loops")

    def offset(self, address: Any, count: Vec) -> Any:
        array, offset = address
        (lane,) = count.value
        if isinstance(lane, int):
            return array, offset + lane
        name, _, before = array.partition("+")
        return f"{name}+{self._lane('+', 'int', [before, lane]) if before else lane}", offset

    def load(self, address: Any, width: int) -> Any:
        array, offset = address
        if isinstance(array, list):
            return tuple(array[offset : offset + width])
        name, plus, moving = array.partition("+")
        places = (f"{name}[{offset + k}{plus}{moving}]" for k in range(width))
        return tuple(self._define("float", place) for place in places)

    def lines(self, last: Sequence[str]) -> list[str]:
        """The statements that the `last` ones need, and then those."""
        needed = set(_VARIABLE.findall(" ".join(last)))

        def backwards(statements: list[_Statement]) -> Iterator[str]:
            for defines, text, body in reversed(statements):
                if needed.intersection(defines):
                    if body is not None:
                        yield from ("}", *(f"    {line}" for line in backwards(body)))
                    needed.update(_VARIABLE.findall(text))
                    yield text if body is None else f"{text} {{"

        return [*reversed(list(backwards(self._statements))), *last]
