"""Prove a part of the kernels once, and use the result wherever a graph holds that very part."""

import hashlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.arithmetic.double_double import DD
from lifmoments.fastpath.arithmetic.extended import Extended
from lifmoments.fastpath.arithmetic.lanes import Vec
from lifmoments.fastpath.formulas.pieces import Packed
from lifmoments.fastpath.schemes import layout
from lifmoments.fastpath.table import Table, packing
from lifmoments.tablegen.rounding.algebra import Array, Exact, rational, size_of
from lifmoments.tablegen.rounding.analysis import Analysis, Power
from lifmoments.tablegen.rounding.forms import Form
from lifmoments.tablegen.tracing import graph
from lifmoments.tablegen.tracing.graph import Node, of, variable
from lifmoments.tablegen.tracing.kernels import operations_digest
from lifmoments.tablegen.tracing.machine import Unproven

# Numbers with exponents of their own stay within 2^±ANY, even where sigma = 0.
ANY = 2.0**22


@dataclass(frozen=True)
class Premises:
    """A table, and the proven relative errors of its numbers when they are evaluated exactly.

    `pieces` is by piece, function, and value or slope. `series` holds those two by name, and the
    largest argument (for a series in 1/x, the largest |1/x|); for a constant, its error alone.
    """

    table: Table
    pieces: Floats
    series: dict[str, tuple[float, ...]]

    def describe(self) -> list[Any]:
        """What a result that was kept for resuming must have been made from."""
        bounds = hashlib.sha256(self.pieces.tobytes()).hexdigest()
        return [self.table.describe(), self._operations, bounds, self.series]

    @cached_property
    def _operations(self) -> str:
        return operations_digest(self.table)

    @property
    def packed(self) -> Packed:
        return graph.recorded(self.table)

    def stored(self, analysis: Analysis, dataset: str) -> list[Exact]:
        """The sums of high and low part, of a series or a constant."""
        pairs = self.table.arrays[dataset].reshape(-1, 2).tolist()
        return [analysis.space.number(rational(high) + rational(low)) for high, low in pairs]

    def read(self, analysis: Analysis, load: Node) -> Form:
        """A number before the rows. A high part stands for its pair's sum, a low part for 0."""
        if load.operands or load.label >= layout.ROWS_OFFSET:
            raise Unproven("a piece is read in a way that no lemma covers")
        name, start = max(
            (pair for pair in layout.OFFSETS.items() if pair[1] <= load.label), key=lambda p: p[1]
        )
        number, (pair, low) = (
            float(packing(self.table).numbers[load.label]),
            divmod(load.label - start, 2),
        )
        exact = self.stored(analysis, name)[pair] * (1 - low) if "/" in name else None
        return analysis.constant(number, exact)


class Contract(NamedTuple):
    """Code on `inputs`. From the nodes that they and the `outputs` are, `conclude` assigns these.

    The output with the number `key` depends on every input. Usually that is a low part.
    """

    inputs: Sequence[Node]
    outputs: Sequence[Node]
    conclude: Callable[[Analysis, list[Node], list[Node]], None]
    key: int = 1

    @classmethod
    def of(
        cls, x: Extended | DD, result: Extended | DD, conclude: Callable[..., None]
    ) -> "Contract":
        return cls(nodes_of(x), nodes_of(result), conclude)


Call = tuple[Contract, list[Node], list[Node]]


def calls(contracts: Iterable[Contract], results: Iterable[Vec]) -> list[Call]:
    """Every place where the graph of the results is, operation for operation, a contract's code."""
    found, nodes = [], graph.ancestors(map(of, results))
    for contract in contracts:
        key = contract.outputs[contract.key]
        for x in nodes:
            if x.operation == key.operation and (binding := graph.match(key, x)):
                given = {name: binding[name] for name in contract.inputs}
                outputs = graph.substituted(contract.outputs, given)
                found.append((contract, list(given.values()), outputs))
    return found


def prepare(analysis: Analysis, premises: Premises, known: Iterable[Call] = ()) -> None:
    """Let the analysis read the table's series, and use these calls' contracts."""
    analysis.load, analysis.summaries = partial(premises.read, analysis), {}
    for contract, inputs, outputs in known:
        conclude = partial(contract.conclude, analysis, inputs, outputs)
        analysis.summaries |= dict.fromkeys(outputs, conclude)


def pair(name: str) -> DD:
    return DD(variable(f"{name}.hi"), variable(f"{name}.lo"))


def extended(name: str) -> Extended:
    return Extended(pair(name), variable(f"{name}.exponent", "int"))


def nodes_of(x: Extended | DD) -> list[Node]:
    """The high part, the low part and, if there is one, the exponent."""
    x = Extended(x) if isinstance(x, DD) else x
    if x.mantissa.lo is None:
        raise Unproven("a number has no low part")
    return [of(part) for part in (*x.mantissa.parts, x.exponent) if part is not None]


def assume_pair(analysis: Analysis, nodes: Sequence[Node], value: Form, low: Form) -> None:
    """Take it that a high and a low part add up to `value`, and that the second is `low`."""
    analysis.assign(nodes[0], value - low)
    analysis.assign(nodes[1], low)


class Shape(NamedTuple):
    """Of a number in parts: its error and its low part, as shares of it, and how large the
    mantissa is. A number that can be 0 must be exactly that, or have no exponent."""

    error: Array
    low: Array
    least: Array = 0.0
    most: Array = 0.0

    def row(self, more_error: Array = 0.0) -> list[Array]:
        """So that the largest of several rows holds for them all."""
        return [self.error + more_error, self.low, -self.least, self.most]

    @classmethod
    def of_row(cls, row: Floats, inherited: Array) -> "Shape":
        """For a function whose argument's error changes it by the small share `inherited`."""
        return cls(row[0] + 2 * inherited, row[1] * (1 + 2 * inherited), -row[2] - 1, row[3] + 1)

    def assume(self, analysis: Analysis, nodes: Sequence[Node], value: Exact) -> None:
        if any(x in analysis.values for x in nodes):
            raise Unproven("two numbers share a part")
        space, mantissa = analysis.space, value
        if nodes[2:] and value:
            scale = space.number(value.coefficient)
            shift, sign = math.log2(size_of(value.coefficient)), (value / scale).range.sign
            mantissa = scale * space.sized(self.least - shift, self.most - shift, sign)
        if nodes[2:]:
            analysis.assign(nodes[2], Power(value / mantissa if value else space.sized(-1e13, ANY)))
        total = Form.of(mantissa) + Form.error(mantissa, self.error)
        assume_pair(analysis, nodes, total, Form.error(mantissa, self.low))


def measured(analysis: Analysis, nodes: Sequence[Node]) -> tuple[Exact, Shape]:
    """The exact value that these parts stand for, and their shape."""
    total = analysis.sum(nodes[:2])
    low: Form = analysis(nodes[1])
    if not total.exact:
        raise Unproven("a result has cancelled to nothing")
    value = total.exact * analysis.plain(nodes[2]) if nodes[2:] else total.exact
    size = low.shares(total.exact)[0] + (low.exact / total.exact).largest
    return value, Shape(total.relative_error, size, *total.exact.range[:2])


def same(ours: Exact, wanted: Exact, what: str) -> None:
    if not ours.equals(wanted):
        raise Unproven(f"without rounding, the kernel would not compute {what}")


def on_grid(analysis: Analysis, nodes: Iterable[Node], grid: float) -> None:
    """Take it that these are multiples of 2^grid."""
    for x in nodes:
        analysis.assign(x, replace(analysis(x), grid=grid))


class Steps:
    """A row of bounds for each of some adjoining intervals."""

    def __init__(self, edges: Floats, rows: Floats) -> None:
        self.edges, self._levels = edges, [rows]
        while (step := 1 << (len(self._levels) - 1)) < len(rows):
            last = self._levels[-1]
            self._levels.append(np.maximum(last, np.vstack([last[step:], last[-step:]])))
        self._largest = np.array(self._levels)

    def covers(self, low: Array, high: Array) -> Array:
        return (low >= self.edges[0]) & (high <= self.edges[-1])

    def __call__(self, low: Array, high: Array) -> Floats:
        """Each column's largest value from low to high; infinite beyond the edges."""
        low, high = np.broadcast_arrays(*np.atleast_1d(low, high))
        first, last = (
            np.clip(np.searchsorted(self.edges, x, "right") - 1, 0, len(self.edges) - 2)
            for x in (low, np.maximum(low, high))
        )
        level = np.frexp(last - first + 1)[1] - 1
        found = np.maximum(
            self._largest[level, first], self._largest[level, last + 1 - (1 << level)]
        )
        return np.where(self.covers(low, high), found.T, np.inf)


def intervals(edges: Floats) -> Floats:
    return np.column_stack([edges[:-1], edges[1:]])
