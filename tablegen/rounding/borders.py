"""Which bounds b and widths w each route can be given, by the kernels' own classifier."""

import operator
from collections.abc import Callable
from functools import reduce
from itertools import product

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.arithmetic.lanes import Vec
from lifmoments.fastpath.formulas import bounds, moments
from lifmoments.fastpath.table import packing
from lifmoments.tablegen.rounding.algebra import Array
from lifmoments.tablegen.rounding.contracts import Premises, intervals
from lifmoments.tablegen.rounding.drive import ESTIMATED, LARGEST_INPUT, SATURATED
from lifmoments.tablegen.tracing import kernels
from lifmoments.tablegen.tracing.graph import Node, of
from lifmoments.tablegen.tracing.machine import Ends, Machine, Unproven

_MOST_BOXES, _MOST_ROUNDS = 400_000, 24

# A box is a row: the ends of b, and those of w. An end at SATURATED stands for all beyond it.
B_EDGES = np.concatenate(
    [
        [-SATURATED],
        1 - 2 ** np.linspace(6, 0, 73),
        np.arange(1, 64) / 16,
        2 ** np.linspace(2, 6.25, 35),
    ]
)
B_EDGES = np.append(B_EDGES, SATURATED)
_W_EDGES = np.array([0, *2 ** np.arange(-13, 3, 1 / 8), *2 ** np.arange(3, 8.1, 1 / 4), SATURATED])


def _widened(low: Floats, high: Floats) -> Ends:
    low, high = (np.where(abs(x) >= SATURATED, x * SATURATED**3, x) for x in (low, high))
    return low - ESTIMATED * (1 + abs(low)), high + ESTIMATED * (1 + abs(high))


def _comparisons(mask: Node) -> list[Node]:
    """The comparisons of floats that a mask is made of."""
    if mask.operands and mask.operands[0].kind == "bool":
        return list(dict.fromkeys(x for part in mask.operands for x in _comparisons(part)))
    return [mask] if mask.operands else []


def _can_hold(
    premises: Premises, inputs: list[Vec], moderate: bool, mask: Vec, boxes: Floats
) -> Array:
    """Whether the mask holds for some outcome of the comparisons that a box leaves open."""
    packed, flag = packing(premises.table).numbers, of(bounds.is_moderate(inputs))
    known: dict[Node, Ends] = {flag: (np.array(moderate),) * 2}
    given = known | {
        of(inputs[0]): (-LARGEST_INPUT, LARGEST_INPUT),
        of(inputs[1]): (0.0, LARGEST_INPUT),
    }
    ends = [_widened(*boxes.T[:2]), _widened(*boxes.T[2:])]
    given |= zip(map(of, bounds.Bounds(premises.packed, inputs).high_parts), ends, strict=True)
    for parts in (
        bounds.estimates(inputs),
        bounds.Bounds(premises.packed, inputs, True).high_parts,
    ):
        # For other inputs than moderate ones, these may be anything.
        given |= zip(map(of, parts), ends if moderate else [(-1e300, 1e300)] * 2, strict=True)
    open_ = [x for x in _comparisons(of(mask)) if x not in _comparisons(flag)]
    machine, outcomes = Machine(packed, given), np.arange(1 << len(open_))
    with np.errstate(over="ignore"):
        bits = [np.broadcast_arrays(*machine(x), boxes[:, 0])[:2] for x in open_]
    surely, possibly = np.tensordot(1 << np.arange(len(open_)), bits, 1)
    known |= {x: (outcomes >> k & 1 == 1,) * 2 for k, x in enumerate(open_)}
    holding = outcomes[np.broadcast_to(Machine(packed, known).value(of(mask)), outcomes.shape)]
    kinds, kind = np.unique(surely << 32 | possibly, return_inverse=True)
    surely, possibly = kinds[:, None] >> 32, kinds[:, None] & 0xFFFFFFFF
    return ((holding & surely == surely) & (holding | possibly == possibly)).any(axis=1)[kind]


def _possible(premises: Premises, route: int, moderate_only: bool, boxes: Floats) -> Array:
    found = np.zeros(len(boxes), bool)
    for filtered, moderate in product((False, True), repeat=2):
        inputs = kernels.inputs(filtered)
        masks = [moments.classify(premises.packed, inputs)[route]]
        masks += [moments.surely_first(premises.packed, inputs)] if route == 0 else []
        for mask in masks:
            found |= (here := _can_hold(premises, inputs, moderate, mask, boxes))
            if moderate_only and not moderate and np.any(here):
                raise Unproven("a route for moderate inputs can be given others")
    return found


def reached(premises: Premises, route: int, moderate: bool, fits: Callable[..., Array]) -> Floats:
    """Boxes that hold all inputs of a route, after showing that each input `fits` its lemma."""
    grid = np.array([[*b, *w] for b in intervals(B_EDGES) for w in intervals(_W_EDGES)])
    found = boxes = grid[_possible(premises, route, moderate, grid)]
    for _ in range(_MOST_ROUNDS):
        boxes = boxes[~fits(*boxes.T)]
        if not len(boxes):
            return np.asarray(found)
        if len(boxes) > _MOST_BOXES:
            break
        example = boxes[0]
        for column in (0, 2):
            middle, halves = (
                (boxes[:, column] + boxes[:, column + 1]) / 2,
                [boxes.copy(), boxes.copy()],
            )
            halves[0][:, column + 1] = halves[1][:, column] = middle
            boxes = np.vstack(halves)
        boxes = boxes[_possible(premises, route, moderate, boxes)]
    raise Unproven(
        f"the route can be given b = {example[0]:.6g}, w = {example[2]:.6g}, where it fails"
    )


def leave_no_gap(premises: Premises) -> None:
    """Shows that some route takes each input, however the comparisons of b and w turn out."""
    everything = np.array([[-SATURATED, SATURATED, 0, SATURATED]])
    for filtered, moderate in product((False, True), repeat=2):
        inputs = kernels.inputs(filtered)
        none = ~reduce(operator.or_, moments.classify(premises.packed, inputs))
        if _can_hold(premises, inputs, moderate, none, everything).any():
            raise Unproven("an input can be left without a route")
