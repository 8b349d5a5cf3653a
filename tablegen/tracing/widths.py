"""Show that each lane of a vector computes the one-lane graph, from its own inputs alone.

The formulas run at a real width, with all their shuffles and transposes. Each lane holds its node
of the one-lane graph, and the set of lanes whose inputs have reached it.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

from lifmoments.fastpath.arithmetic.lanes import Kind, Vec
from lifmoments.fastpath.arithmetic.memory import Memory
from lifmoments.fastpath.formulas import dawson, moments
from lifmoments.fastpath.formulas.pieces import Packed
from lifmoments.fastpath.results import DAWSON, OUTPUTS
from lifmoments.fastpath.table import Table
from lifmoments.tablegen.tracing import graph, kernels
from lifmoments.tablegen.tracing.graph import RECORDER, Node, of
from lifmoments.tablegen.tracing.unrolled import Unrolled


class _Lane(NamedTuple):
    node: Node
    sources: int  # one bit for each lane


class _Tracker(Unrolled):
    """A `lanes.Backend`. An address in the table is (the recorder's address, its sources)."""

    def constant(self, number: float, kind: Kind) -> tuple[_Lane]:
        return (_Lane(*RECORDER.constant(number, kind), 0),)  # type: ignore[call-arg]

    def apply(self, operation: str, operands: Sequence[Vec]) -> tuple[_Lane, ...]:
        made: dict[tuple[Node, ...], Node] = {}  # most lanes have the same operands
        result = []
        for lanes in zip(*(operand.value for operand in operands), strict=True):
            nodes, sources = zip(*lanes, strict=True)
            if nodes not in made:
                made[nodes] = graph.applied(operation, nodes)
            result.append(_Lane(made[nodes], reduce(operator.or_, sources)))
        return tuple(result)

    def if_any(self, mask: Vec, then: Callable[[], list[Vec]], otherwise: list[Vec]) -> list[Vec]:
        """A lane that the branch changes although its own mask is false depends on all lanes."""
        everywhere = reduce(operator.or_, (lane.sources for lane in mask.value))

        def merged(guard: _Lane, new: _Lane, old: _Lane) -> _Lane:
            if graph.changes_only_where(guard.node, new.node, old.node):
                return new
            return _Lane(new.node, new.sources | everywhere)

        return [
            new.holding(tuple(map(merged, mask.spread(new.width).value, new.value, old.value)))
            for new, old in zip(then(), otherwise, strict=True)
        ]

    def while_any(self, condition: Any, body: Any, state: list[Vec]) -> list[Vec]:
        raise NotImplementedError("no kernel of the theorem has a loop")

    def offset(self, address: Any, count: Vec) -> Any:
        ((step, more),), (place, offset) = count.value, address
        if isinstance(place, list):  # scratch memory
            return place, offset + step.label
        return RECORDER.offset(place, graph.vector(step)), offset | more

    def load(self, address: Any, width: int) -> tuple[_Lane, ...]:
        place, offset = address
        if isinstance(place, list):
            return tuple(place[offset : offset + width])
        return tuple(_Lane(node, offset) for node in RECORDER.load(place, width))


_TRACKER = _Tracker()
_Part = Callable[[Packed, Sequence[Vec]], list[Vec]]


def _parts(function: str) -> Iterator[_Part]:
    """The classifiers and the routes of one kernel."""
    formulas: Any = dawson if function in DAWSON else moments
    yield formulas.classify
    yield lambda table, inputs: [formulas.surely_first(table, inputs)]
    for route in formulas.ROUTES:
        yield lambda table, inputs, route=route: route(table, inputs, OUTPUTS[function])  # type: ignore[misc]


def _spread(x: Vec, width: int, varies: bool) -> Vec:
    if not varies:
        return Vec(_TRACKER, (_Lane(of(x), 0),), x.kind)
    return Vec(_TRACKER, tuple(_Lane(of(x), 1 << k) for k in range(width)), x.kind, width)


def lanes_agree(table: Table, function: str, width: int) -> bool:
    """For a single neuron and for a population, with and without a filter."""
    narrow = graph.recorded(table)
    wide = Packed(Memory(_TRACKER, (narrow.memory.address, 0)), narrow.degree, narrow.plain)
    kinds = [([graph.variable("x")], 1)]
    if function not in DAWSON:
        both = (kernels.inputs(filtered) for filtered in (False, True))
        kinds = [(inputs, varying) for inputs in both for varying in (2, len(inputs))]
    for (inputs, varying), part in product(kinds, _parts(function)):
        vectors = [_spread(x, width, k < varying) for k, x in enumerate(inputs)]
        for proven, real in zip(part(narrow, inputs), part(wide, vectors), strict=True):
            for k, lane in enumerate(real.spread(width).value):
                if lane.node is not of(proven) or lane.sources & ~(1 << k):
                    return False
    return True
