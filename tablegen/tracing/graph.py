"""The back end that records: each value is a node, and equal expressions are the same node."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import Any

from lifmoments.fastpath.arithmetic.lanes import Kind, Vec, select
from lifmoments.fastpath.arithmetic.memory import Memory
from lifmoments.fastpath.formulas.pieces import Packed
from lifmoments.fastpath.table import Table, packing
from lifmoments.tablegen.tracing.unrolled import Unrolled

COMPARISONS = ("<", "<=", ">", ">=", "==")
_RESULTS: dict[str, Kind] = {"bits": "int", "from_bits": "float"}
_SERIALS = count()


class Node:
    """One operation of `lanes` on one lane, or a "constant", an "input" or a "load".

    The `label` is a constant's number, an input's name, or a load's offset in the packed table.
    A load's operand, if it has one, adds to that offset.
    """

    __slots__ = ("kind", "label", "operands", "operation", "serial")

    def __init__(self, operation: str, kind: Kind, operands: tuple[Node, ...], label: Any) -> None:
        self.operation, self.kind, self.operands, self.label = operation, kind, operands, label
        self.serial = next(_SERIALS)


_NODES: dict[tuple[Any, ...], Node] = {}


def node(operation: str, kind: Kind, operands: Iterable[Node] = (), label: Any = None) -> Node:
    operands = tuple(operands)
    key = operation, kind, operands, repr(label)
    return _NODES.get(key) or _NODES.setdefault(key, Node(operation, kind, operands, label))


def applied(operation: str, operands: Sequence[Node]) -> Node:
    kind = "bool" if operation in COMPARISONS else _RESULTS.get(operation, operands[-1].kind)
    if (operation, kind) == ("*", "int") and all(x.operation == "constant" for x in operands):
        return node("constant", kind, (), operands[0].label * operands[1].label)
    return node(operation, kind, operands)


def changes_only_where(mask: Node, new: Node, old: Node) -> bool:
    """Whether `new` is a selection that gives `old` wherever the mask is false."""
    return new.operation == "select" and new.operands[0] is mask and new.operands[2] is old


class _Recorder(Unrolled):
    """A `lanes.Backend`. An address in the table is (the nodes that add to it, offset)."""

    def constant(self, number: float, kind: Kind) -> Any:
        return (node("constant", kind, (), float(number) if kind == "float" else int(number)),)

    def apply(self, operation: str, operands: Sequence[Vec]) -> Any:
        rows = zip(*(operand.value for operand in operands), strict=True)
        return tuple(applied(operation, lanes) for lanes in rows)

    def if_any(self, mask: Vec, then: Callable[[], list[Vec]], otherwise: list[Vec]) -> list[Vec]:
        """For one lane, a branch is a selection. One that is there already is not repeated."""
        return [
            new if changes_only_where(of(mask), of(new), of(old)) else select(mask, new, old)
            for new, old in zip(then(), otherwise, strict=True)
        ]

    def while_any(self, condition: Any, body: Any, state: list[Vec]) -> list[Vec]:
        first = [of(part) for part in state]
        inside = [vector(node("state", x.kind, first, k)) for k, x in enumerate(first)]
        loop = [of(part) for part in (condition(inside), *body(inside))]
        return [vector(node("loop", x.kind, loop, k)) for k, x in enumerate(first)]

    def offset(self, address: Any, count: Vec) -> Any:
        (place, offset), step = address, of(count)
        if step.operation == "constant":
            return place, offset + step.label
        return ((node("+", "int", (*place, step)) if place else step),), offset

    def load(self, address: Any, width: int) -> Any:
        place, offset = address
        if isinstance(place, list):
            return tuple(place[offset : offset + width])
        return tuple(node("load", "float", place, offset + k) for k in range(width))


RECORDER = _Recorder()


def vector(lane: Node) -> Vec:
    return Vec(RECORDER, (lane,), lane.kind)


def of(x: Vec) -> Node:
    (lane,) = x.value
    return lane  # type: ignore[no-any-return]


def variable(name: str, kind: Kind = "float") -> Vec:
    return vector(node("input", kind, (), name))


def recorded(table: Table) -> Packed:
    """A piecewise table for the formulas to read."""
    return Packed(Memory(RECORDER, ((), 0)), packing(table).degree, packing(table).plain)


def ancestors(roots: Iterable[Node]) -> list[Node]:
    """The roots and all that they depend on, each after its operands."""
    seen = set(roots)
    waiting = list(seen)
    while waiting:
        new = set(waiting.pop().operands) - seen
        seen |= new
        waiting += new
    return sorted(seen, key=lambda x: x.serial)


def digest(roots: Sequence[Node]) -> str:
    """SHA-256 of the operations, whatever their order and names in the source."""
    hashes: dict[Node, bytes] = {}
    for x in ancestors(roots):
        parts = [
            f"{x.operation} {x.kind} {x.label!r}".encode(),
            *map(hashes.__getitem__, x.operands),
        ]
        hashes[x] = hashlib.sha256(b"".join(parts)).digest()
    return hashlib.sha256(b"".join(hashes[x] for x in roots)).hexdigest()


def match(pattern: Node, target: Node) -> dict[Node, Node] | None:
    """What each node of the pattern is in the target, if its inputs can be so chosen."""
    binding: dict[Node, Node] = {}
    waiting = [(pattern, target)]
    while waiting:
        ours, theirs = waiting.pop()
        if ours in binding:
            if binding[ours] is not theirs:
                return None
            continue
        binding[ours] = theirs
        if ours.kind != theirs.kind:
            return None
        if ours.operation != "input":
            shape = ours.operation, ours.label, len(ours.operands)
            if shape != (theirs.operation, theirs.label, len(theirs.operands)):
                return None
            waiting += zip(ours.operands, theirs.operands, strict=True)
    return binding


def substituted(roots: Sequence[Node], binding: dict[Node, Node]) -> list[Node]:
    """The roots, with the nodes of `binding` replaced."""
    new = dict(binding)
    for x in ancestors(roots):
        if x not in new:
            new[x] = node(x.operation, x.kind, map(new.__getitem__, x.operands), x.label)
    return [new[x] for x in roots]
