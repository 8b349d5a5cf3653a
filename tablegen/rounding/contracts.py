"""Prove a part of the kernels once, and use the result wherever a graph holds that very part."""

import hashlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

from lifmoments._support.types import Floats
from lifmoments.fastpath.arithmetic.double_double import DD
from lifmoments.fastpath.arithmetic.extended import Extended
from lifmoments.fastpath.arithmetic.lanes import Vec
from lifmoments.fastpath.formulas.pieces import Packed
from lifmoments.fastpath.schemes import layout
from lifmoments.fastpath.table import Table, packing
from lifmoments.tablegen.rounding.algebra import Exact, PerBox, rational, size_of
from lifmoments.tablegen.rounding.analysis import Analysis, Power
from lifmoments.tablegen.rounding.forms import Form
from lifmoments.tablegen.rounding.hand_arguments import ANY, LEAST_EXPONENT
from lifmoments.tablegen.tracing import graph
from lifmoments.tablegen.tracing.graph import Node, of, variable
from lifmoments.tablegen.tracing.kernels import operations_digest
from lifmoments.tablegen.tracing.machine import Unproven

# An argument's error must be below this, for `ShapeBounds.inheriting` to cover its effect.
SMALL_ERROR = 2.0**-10


class Approximation(NamedTuple):
    """The proven relative errors of a polynomial, series or constant that is evaluated exactly.

    A series holds up to the argument `reach`; one in 1/x, up to that |1/x|.
    """

    value: PerBox
    slope: PerBox = math.inf
    reach: float = 0.0


@dataclass(frozen=True)
class Premises:
    """A table, and the proven relative errors of its numbers when they are evaluated exactly.

    `pieces` is by piece, function, and value or slope. `series` has the constants too.
    """

    table: Table
    pieces: Floats
    series: dict[str, Approximation]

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
        name = max(
            (n for n, k in layout.OFFSETS.items() if k <= load.label),
            key=layout.OFFSETS.__getitem__,
        )
        number = float(packing(self.table).numbers[load.label])
        if name not in self.table.arrays:  # a count, which is exact
            return analysis.constant(number)
        pair, is_low = divmod(load.label - layout.OFFSETS[name], 2)
        exact = analysis.space.zero if is_low else self.stored(analysis, name)[pair]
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


class Call(NamedTuple):
    """A place in a graph that is a contract's code."""

    contract: Contract
    inputs: list[Node]
    outputs: list[Node]


def calls(contracts: Iterable[Contract], results: Iterable[Vec]) -> list[Call]:
    """Every place where the graph of the results is, operation for operation, a contract's code."""
    found, nodes = [], graph.ancestors(map(of, results))
    for contract in contracts:
        key = contract.outputs[contract.key]
        for x in nodes:
            if x.operation == key.operation and (binding := graph.match(key, x)):
                given = {name: binding[name] for name in contract.inputs}
                outputs = graph.substituted(contract.outputs, given)
                found.append(Call(contract, list(given.values()), outputs))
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

    error: PerBox
    low: PerBox
    least: PerBox = 0.0
    most: PerBox = 0.0

    def bounds(self, more_error: PerBox = 0.0) -> "ShapeBounds":
        return ShapeBounds(self.error + more_error, self.low, -self.least, self.most)

    def assume(self, analysis: Analysis, nodes: Sequence[Node], value: Exact) -> None:
        """Take it that these parts stand for `value`, and have this shape."""
        if any(x in analysis.values for x in nodes):
            raise Unproven("two numbers share a part")
        space, mantissa, (_, _, *exponent) = analysis.space, value, nodes
        if exponent and value:
            scale = space.number(value.coefficient)
            shift, sign = math.log2(size_of(value.coefficient)), (value / scale).range.sign
            mantissa = scale * space.sized(self.least - shift, self.most - shift, sign)
            analysis.assign(exponent[0], Power(value / mantissa))
        elif exponent:
            analysis.assign(exponent[0], Power(space.sized(LEAST_EXPONENT, ANY)))
        total = Form.of(mantissa) + Form.error(mantissa, self.error)
        assume_pair(analysis, nodes, total, Form.error(mantissa, self.low))


class ShapeBounds(NamedTuple):
    """A `Shape` as upper bounds alone, so that the largest of several holds for them all."""

    error: PerBox
    low: PerBox
    minus_least: PerBox
    most: PerBox

    def shape(self) -> Shape:
        return Shape(self.error, self.low, -self.minus_least, self.most)

    def inheriting(self, share: PerBox) -> Shape:
        """For a function whose argument's error changes it by this small share.

        Twice that covers the products of errors, and one more octave the change in size.
        """
        error, low = self.error + 2 * share, self.low * (1 + 2 * share)
        return Shape(error, low, -self.minus_least - 1, self.most + 1)


def measured(analysis: Analysis, nodes: Sequence[Node]) -> tuple[Exact, Shape]:
    """The exact value that these parts stand for, and their shape."""
    high, low, *exponent = nodes
    total = analysis.sum([high, low])
    if not total.exact:
        raise Unproven("a result has cancelled to nothing")
    value = total.exact * analysis.plain(*exponent) if exponent else total.exact
    tail: Form = analysis(low)
    size = tail.error_beside(total.exact) + (tail.exact / total.exact).largest
    return value, Shape(total.relative_error, size, total.exact.range.least, total.exact.range.most)


def same(ours: Exact, wanted: Exact, what: str) -> None:
    if not ours.equals(wanted):
        raise Unproven(f"without rounding, the kernel would not compute {what}")


def on_grid(analysis: Analysis, nodes: Iterable[Node], grid: float) -> None:
    """Take it that these are multiples of 2^grid."""
    for x in nodes:
        analysis.assign(x, replace(analysis(x), grid=grid))
