"""Run a stage of the proof along every path that its comparisons allow."""

from collections.abc import Callable, Mapping

import numpy as np

from lifmoments.tablegen.rounding.algebra import PerBox
from lifmoments.tablegen.rounding.analysis import Analysis, Fork
from lifmoments.tablegen.rounding.boxes import Other, Record, count, each, fields, take
from lifmoments.tablegen.tracing.graph import Node
from lifmoments.tablegen.tracing.machine import Unproven


def explore(
    stage: Callable[[Analysis, Record], Other],
    boxes: Record,
    decided: Mapping[Node, bool] | None = None,
) -> Other:
    """For each box, the largest of each of the stage's results over all paths.

    So a stage reports a lower bound as its negative. A requirement that fails in some box is an
    error.
    """
    decided, size = decided or {}, count(boxes)
    analysis = Analysis(decided)
    try:
        with np.errstate(all="ignore"):
            result = stage(analysis, boxes)
    except Fork as raised:
        fork = raised
    else:
        result = each(lambda bound: np.broadcast_to(bound, size).astype(float), result)
        for bound in fields(result):
            analysis.require(~np.isnan(bound), "every error has a bound")
        for what, failed in analysis.failures.items():
            box = each(float, take(boxes, np.argmax(np.broadcast_to(failed, size))))
            raise Unproven(f"cannot show that {what}, in {box}")
        return result

    holds, fails = np.broadcast_to(fork.can_hold, size), np.broadcast_to(fork.can_fail, size)

    def larger(if_true: PerBox, if_false: PerBox) -> PerBox:
        bound = np.full(size, -np.inf)
        bound[holds] = if_true
        bound[fails] = np.maximum(bound[fails], if_false)
        return bound

    return each(
        larger,
        explore(stage, take(boxes, holds), {**decided, fork.comparison: True}),
        explore(stage, take(boxes, fails), {**decided, fork.comparison: False}),
    )


def require_everywhere(stage: Callable[[Analysis, Record], None], boxes: Record) -> None:
    """`explore`, for a stage that only makes requirements."""

    def without_bounds(analysis: Analysis, box: Record) -> dict[str, PerBox]:
        stage(analysis, box)
        return {}

    explore(without_bounds, boxes)
