"""The recorded kernels, and the digest that binds a certificate to them."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

from lifmoments.fastpath.arithmetic.lanes import Vec
from lifmoments.fastpath.formulas import dawson, moments, passage, spectral
from lifmoments.fastpath.neuron import PARAMETERS
from lifmoments.fastpath.results import DAWSON, OUTPUTS, PASSAGE, SPECTRAL
from lifmoments.fastpath.schemes import layout
from lifmoments.fastpath.table import Table
from lifmoments.tablegen.tracing import graph
from lifmoments.tablegen.tracing.graph import Node

# Names for `dawson.ROUTES` and `moments.ROUTES`.
DAWSON_ROUTES = ("tabulated", "far")
ROUTES = ("direct", "steep", "wide", "narrow", "long", "far", "silent")
CERTIFIED = ("firing_rate", "log_firing_rate", "activation", "spike_statistics", "jacobian")


def inputs(filtered: bool) -> list[Vec]:
    """mu, sigma and the neuron's parameters."""
    return [graph.variable(name) for name in ("mu", "sigma", *PARAMETERS[: 4 + filtered])]


def _graphs(table: Table) -> Iterator[list[Node]]:
    """The results of each classifier and of each route, for each certified function."""
    packed = graph.recorded(table)
    kernels: list[tuple[Any, list[Vec], Iterable[str]]] = [(dawson, [graph.variable("x")], DAWSON)]
    kernels += [(moments, inputs(filtered), CERTIFIED) for filtered in (False, True)]
    if not packed.plain:
        responses = [name for name in SPECTRAL if name != PASSAGE]
        for module, names in ((spectral, responses), (passage, [PASSAGE])):
            kernels.append((module, list(map(graph.variable, module.INPUTS)), names))
    for formulas, given, functions in kernels:
        masks = formulas.classify(packed, given)
        masks += [] if formulas in (spectral, passage) else [formulas.surely_first(packed, given)]
        yield list(map(graph.of, masks))
        for route, name in product(formulas.ROUTES, functions):
            yield list(map(graph.of, route(packed, given, OUTPUTS[name])))


def operations_digest(table: Table) -> str:
    """SHA-256 of every operation between the kernels' inputs and outputs."""
    return graph.digest([x for results in _graphs(table) for x in results])


def low_parts_read(table: Table) -> dict[str, list[bool]]:
    """For each pair of a series or constant: whether all that read the high part read the low."""
    dropped: set[int] = set()
    for results in _graphs(table):
        read = {
            x.label for x in graph.ancestors(results) if x.operation == "load" and not x.operands
        }
        dropped |= {offset for offset in read if offset + 1 not in read}
    return {
        name: [start + k not in dropped for k in range(0, table.arrays[name].size, 2)]
        for name, start in layout.OFFSETS.items()
        if name in table.arrays
    }
