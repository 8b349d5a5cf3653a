"""Which bounds b and widths w each route can be given, by the kernels' own classifier."""

import operator
from collections.abc import Callable
from functools import reduce
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from lifmoments.fastpath.arithmetic.lanes import Vec
from lifmoments.fastpath.formulas import bounds, moments
from lifmoments.fastpath.table import packing
from lifmoments.tablegen.rounding.algebra import PerBox, Span
from lifmoments.tablegen.rounding.boxes import count, crossed, joined, spans, take
from lifmoments.tablegen.rounding.contracts import Premises
from lifmoments.tablegen.rounding.drive import ESTIMATED, SATURATED
from lifmoments.tablegen.rounding.hand_arguments import LARGEST_INPUT
from lifmoments.tablegen.tracing import kernels
from lifmoments.tablegen.tracing.graph import Node, of
from lifmoments.tablegen.tracing.machine import Ends, Machine, Unproven

# Halving boxes gives up after this much work.
_MOST_BOXES, _MOST_ROUNDS = 400_000, 24
# Larger than any b or w that the classifier sees.
_ANYTHING = 1e300


class Region(NamedTuple):
    """Boxes of b and w. An end at SATURATED stands for all beyond it."""

    b: Span
    w: Span


Fits: TypeAlias = Callable[[Region], PerBox]

# The first boxes are spaced as the pieces are, but more coarsely. Finer ones would only tighten the
# bounds: twelve an octave below 0, sixteen a unit up to 4, and eight an octave from there.
B_EDGES = np.array(
    [
        -SATURATED,
        *(1 - 2 ** np.linspace(6, 0, 73)),
        *np.arange(1, 64) / 16,
        *2 ** np.linspace(2, 6.25, 35),
        SATURATED,
    ]
)
_W_EDGES = np.array([0, *2 ** np.arange(-13, 3, 1 / 8), *2 ** np.arange(3, 8.1, 1 / 4), SATURATED])


def _as_estimated(exact: Span) -> Ends:
    """Where the classifier's estimate of a number in this span can be."""
    low, high = (np.where(abs(x) >= SATURATED, np.sign(x) * _ANYTHING, x) for x in exact)
    return low - ESTIMATED * (1 + abs(low)), high + ESTIMATED * (1 + abs(high))


def _comparisons(mask: Node) -> list[Node]:
    """The comparisons of floats that a mask is made of."""
    if mask.operands and mask.operands[0].kind == "bool":
        return list(dict.fromkeys(x for part in mask.operands for x in _comparisons(part)))
    return [mask] if mask.operands else []


def _classifier_inputs(
    premises: Premises, inputs: list[Vec], moderate: bool, boxes: Region
) -> dict[Node, Ends]:
    """The ranges of all that the classifier compares, for inputs in these boxes."""
    mu, sigma, *_ = inputs
    given: dict[Node, Ends] = {
        of(mu): (-LARGEST_INPUT, LARGEST_INPUT),
        of(sigma): (0.0, LARGEST_INPUT),
    }
    estimated = [_as_estimated(boxes.b), _as_estimated(boxes.w)]
    given |= zip(map(of, bounds.Bounds(premises.packed, inputs).high_parts), estimated, strict=True)
    # These two ways to b and w hold for moderate inputs only.
    ends = estimated if moderate else [(-_ANYTHING, _ANYTHING)] * 2
    given |= zip(map(of, bounds.estimates(inputs)), ends, strict=True)
    without_exponents = bounds.Bounds(premises.packed, inputs, moderate=True).high_parts
    return given | dict(zip(map(of, without_exponents), ends, strict=True))


def _can_hold(
    premises: Premises, inputs: list[Vec], moderate: bool, mask: Vec, boxes: Region
) -> PerBox:
    """Whether the mask holds for some outcome of the comparisons that a box leaves open.

    An outcome of all comparisons is an integer, with one bit for each.
    """
    numbers, flag = packing(premises.table).numbers, of(bounds.is_moderate(inputs))
    fixed: dict[Node, Ends] = {flag: (np.array(moderate), np.array(moderate))}
    comparisons = [x for x in _comparisons(of(mask)) if x not in _comparisons(flag)]

    outcomes = np.arange(1 << len(comparisons))
    truths = {x: (outcomes >> k & 1 == 1,) * 2 for k, x in enumerate(comparisons)}
    holds = Machine(numbers, fixed | truths).value(of(mask))
    holding = outcomes[np.broadcast_to(holds, outcomes.shape)]

    machine = Machine(numbers, fixed | _classifier_inputs(premises, inputs, moderate, boxes))
    surely, possibly = np.zeros((2, count(boxes)), np.int64)
    with np.errstate(over="ignore"):
        for k, x in enumerate(comparisons):
            always, sometimes = machine(x)
            surely |= np.where(always, 1 << k, 0)
            possibly |= np.where(sometimes, 1 << k, 0)

    # Many boxes leave the same comparisons open, so each such kind is looked at once.
    kinds, kind_of_box = np.unique(surely << 32 | possibly, return_inverse=True)
    surely, possibly = np.divmod(kinds[:, None], 1 << 32)
    allowed = (holding & surely == surely) & (holding | possibly == possibly)
    return allowed.any(axis=1)[kind_of_box]


def _possible(premises: Premises, route: int, moderate_only: bool, boxes: Region) -> Region:
    """Those of the boxes from which the route can be given an input."""
    found = np.zeros(count(boxes), bool)
    for filtered, moderate in product((False, True), repeat=2):
        inputs = kernels.inputs(filtered)
        masks = [moments.classify(premises.packed, inputs)[route]]
        if route == 0:
            masks.append(moments.surely_first(premises.packed, inputs))
        for mask in masks:
            found |= (here := _can_hold(premises, inputs, moderate, mask, boxes))
            if moderate_only and not moderate and np.any(here):
                raise Unproven("a route for moderate inputs can be given others")
    return take(boxes, found)


def _halves(span: Span) -> tuple[Span, Span]:
    middle = (span.low + span.high) / 2
    return Span(span.low, middle), Span(middle, span.high)


def reached(premises: Premises, route: int, moderate: bool, fits: Fits) -> Region:
    """Boxes that hold all inputs of a route, after showing that each input `fits` its lemma."""
    grid = Region(*crossed(spans(B_EDGES), spans(_W_EDGES)))
    found = boxes = _possible(premises, route, moderate, grid)
    for _ in range(_MOST_ROUNDS):
        unfit = take(boxes, ~fits(boxes))
        if not count(unfit):
            return found
        if count(unfit) > _MOST_BOXES:
            break
        quarters = joined([Region(b, w) for w in _halves(unfit.w) for b in _halves(unfit.b)])
        boxes = _possible(premises, route, moderate, quarters)
    example = take(unfit, 0)
    raise Unproven(
        f"the route can be given b = {example.b.low:.6g}, w = {example.w.low:.6g}, where it fails"
    )


def leave_no_gap(premises: Premises) -> None:
    """Shows that some route takes each input, however the comparisons of b and w turn out."""
    everything = Region(spans([-SATURATED, SATURATED]), spans([0, SATURATED]))
    for filtered, moderate in product((False, True), repeat=2):
        inputs = kernels.inputs(filtered)
        none = ~reduce(operator.or_, moments.classify(premises.packed, inputs))
        if _can_hold(premises, inputs, moderate, none, everything).any():
            raise Unproven("an input can be left without a route")
