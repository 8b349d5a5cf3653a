"""The values of a recorded graph at actual inputs: the very bits that the theorem is about.

It shares nothing with the compiled kernels but the formulas: no neuron, no loop and no vectors.
"""

import operator
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from lifmoments._support.types import Array, Floats
from lifmoments.fastpath.arithmetic.lanes import Vec
from lifmoments.fastpath.formulas import dawson, moments
from lifmoments.fastpath.results import OUTPUTS
from lifmoments.fastpath.runtime.fused import fused_multiply_add
from lifmoments.fastpath.table import Table, packing
from lifmoments.tablegen.tracing import graph, kernels
from lifmoments.tablegen.tracing.graph import Node, of

_OPERATIONS: dict[str, Callable[..., Array]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "&": operator.and_, "|": operator.or_, "<<": operator.lshift, ">>": operator.rshift,
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq,
    "neg": operator.neg, "abs": np.abs, "sqrt": np.sqrt, "fma": fused_multiply_add,
    "select": np.where, "bits": lambda x: x.view("i8"), "from_bits": lambda x: x.view("f8"),
    "umin": lambda a, b: np.minimum(a % 2**32, b),
    "ushift": lambda a, count: (a.view("u8") >> count.view("u8")).view("i8"),
}  # fmt: skip


def _run(numbers: Floats, given: Mapping[Node, Floats], roots: Sequence[Node]) -> list[Array]:
    values: dict[Node, Array] = dict(given)
    for x in graph.ancestors(roots):
        operands = [values[operand] for operand in x.operands]
        if x.operation == "constant":
            values[x] = np.array([x.label], x.kind)
        elif x.operation == "load":
            values[x] = numbers[sum(operands, np.array([x.label]))]
        elif x.operation != "input":
            values[x] = _OPERATIONS[x.operation](*operands)
    return [values[x] for x in roots]


class _Interpreter:
    """For `columns` with a row for x; or for mu, sigma and each parameter."""

    def __init__(self, table: Table, columns: Floats) -> None:
        self._packed, self._numbers = graph.recorded(table), packing(table).numbers
        self._columns = columns
        self._routes: Sequence[moments.Route]
        self.route_names: Sequence[str]
        if len(columns) == 1:
            self._inputs = [graph.variable("x")]
            self._routes, self.route_names = dawson.ROUTES, kernels.DAWSON_ROUTES
            masks = dawson.classify(self._packed, self._inputs)
        else:
            self._inputs = kernels.inputs(filtered=True)[: len(columns)]
            self._routes, self.route_names = moments.ROUTES, kernels.ROUTES
            masks = moments.classify(self._packed, self._inputs)
        self.masks = self._at(columns, masks)

    def _at(self, columns: Floats, results: Sequence[Vec]) -> list[Array]:
        given = dict(zip(map(of, self._inputs), columns, strict=True))
        with np.errstate(all="ignore"):
            return _run(self._numbers, given, [of(y) for y in results])

    def outputs(self, names: Sequence[str]) -> Floats:
        found = np.full((len(names), self._columns.shape[1]), np.nan)
        for mask, route in zip(self.masks, self._routes, strict=True):
            results = self._at(self._columns[:, mask], route(self._packed, self._inputs, names))
            for row, values in zip(found, results, strict=True):
                row[mask] = values
        return found


def interpret(table: Table, function: str, columns: Floats) -> Floats:
    """A row for each of the function's outputs, from one for each input."""
    return _Interpreter(table, columns).outputs(OUTPUTS[function])


def routes_of(table: Table, points: Floats) -> Array:
    """The name of the route that each point takes. A point is a row."""
    interpreter = _Interpreter(table, np.array(points.T))
    return np.asarray(np.take(interpreter.route_names, np.argmax(interpreter.masks, axis=0)))
