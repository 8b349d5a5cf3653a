"""Run a graph on ranges of actual float64 and int64 values, with the machine's own rounding.

Each operation here is monotone in each operand, rounding included, so its results at the corners
enclose all others. This follows the code that picks a piece or a route, bit operations and all.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.tablegen.tracing.graph import Node

Ends: TypeAlias = tuple[Any, Any]

_MONOTONE: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "<<": operator.lshift, ">>": operator.rshift, "neg": operator.neg, "umin": np.minimum,
    "ushift": operator.rshift,
    "bits": lambda x: x.view("i8"), "from_bits": lambda x: x.view("f8"),
}  # fmt: skip
_NEED_POSITIVE = ("umin", "ushift", "bits", "from_bits")


class Unproven(ArithmeticError):
    """A step of a proof does not hold, or cannot be followed."""


class Machine:
    """The ends of every node, from those that are `given`."""

    def __init__(self, packed: Floats, given: dict[Node, Ends]) -> None:
        self._packed, self._ends = packed, dict(given)

    def __call__(self, x: Node) -> Ends:
        if x not in self._ends:
            self._ends[x] = self._enclose(x)
        return self._ends[x]

    def surely(self, mask: Node) -> bool:
        return bool(np.all(self(mask)[0]))

    def possibly(self, mask: Node) -> bool:
        return bool(np.any(self(mask)[1]))

    def value(self, x: Node) -> Any:
        """The one value that a node has in each box."""
        low, high = self(x)
        if not np.all(low == high):
            raise Unproven("what should be the same for a whole piece is not")
        return low

    def _enclose(self, x: Node) -> Ends:
        operation = x.operation
        if operation == "constant":
            return (np.array(x.label, x.kind),) * 2
        if operation == "load":
            return (self._packed[x.label + sum(map(self.value, x.operands))],) * 2
        if operation == "select":
            return self._select(*x.operands)
        if operation == "==" and x.operands[0] is x.operands[1]:  # no input is NaN
            return np.True_, np.True_
        ends = [self(operand) for operand in x.operands]
        if operation == "==":
            (low, high), (first, last) = ends
            return (low == last) & (high == first), (low <= last) & (high >= first)
        if operation in ("&", "|") and x.kind == "bool":
            join = np.logical_and if operation == "&" else np.logical_or
            return join(ends[0][0], ends[1][0]), join(ends[0][1], ends[1][1])
        if operation == "abs":
            ((low, high),) = ends
            return np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)
        return self._corners(operation, ends)

    def _select(self, mask: Node, if_true: Node, if_false: Node) -> Ends:
        surely, possibly = self(mask)
        if np.all(surely) or not np.any(possibly):
            return self(if_true if np.all(surely) else if_false)
        low, high = (
            np.where(surely, yes, np.where(possibly, either(yes, no), no))
            for either, yes, no in zip(
                (np.minimum, np.maximum), self(if_true), self(if_false), strict=True
            )
        )
        return low, high

    def _corners(self, operation: str, ends: list[Ends]) -> Ends:
        if operation not in _MONOTONE:
            raise Unproven(f"cannot follow {operation!r} on ranges of machine numbers")
        positive = ends if operation in _NEED_POSITIVE else ends[1:] if operation == "/" else []
        corners = [_MONOTONE[operation](*map(np.asarray, c)) for c in product(*ends)]
        low, high = np.minimum.reduce(corners), np.maximum.reduce(corners)
        if any(np.any(np.signbit(first)) for first, _ in positive) or np.any(low != low):
            raise Unproven(f"{operation!r} is not monotone on its range")
        if operation == "umin" and any(np.any(last >= 2**32) for _, last in ends):
            raise Unproven("'umin' drops bits of its operand")
        return low, high
