"""Halve the domain until each box can be fitted, and gather the pieces into a table's datasets."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.schemes import function as layout
from lifmoments.fastpath.table import TableError
from lifmoments.tablegen.criteria import contains, spread, stratified
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.functions import obstacles
from lifmoments.tablegen.functions.piece import can_float_hold, fit_piece
from lifmoments.tablegen.functions.problem import Problem
from lifmoments.tablegen.functions.target import values_of

# The function is first scanned at so many points, which every piece must then meet. That finds a
# peak which the nodes of a large box would miss. A vectorized function affords more of them.
_WITNESSES, _VECTORIZED_WITNESSES = 512, 8192
_WITNESSES_PER_TASK = 32
# A first descent follows only so many boxes at each depth. It estimates the table's size (Knuth
# 1975), and meets a singularity long before a complete descent would.
_SCOUTS = 12
# An estimate is believed only if it is this many times the limit.
_SURE = 2.0
# Float needs smaller pieces where a function spans many decades. A table that would then have more
# than these is too large for a small device anyway, and is built for float64 alone.
_MOST_PIECES_FOR_FLOAT = 1000


class _TooLargeForFloat(Exception):
    """The build must start again, without regard for float."""


@dataclass
class _Box:
    """A box of the subdivision. Once it is tried, it has either terms or an axis and halves."""

    ends: Floats
    witnesses: Floats
    terms: Floats | None = None
    axis: int = layout.PIECE
    halves: tuple["_Box", ...] = ()

    def settle(self, result: Floats) -> None:
        if result.ndim == 2:
            self.terms = result
            return
        self.axis, points = int(result[0]), self.witnesses[:, : len(self.ends)]
        self.halves = tuple(
            _Box(half, self.witnesses[contains(half, points)])
            for half in layout.halves(self.ends, self.axis)
        )

    def numbers(self) -> int:
        """How many numbers the box adds to the table's file."""
        if self.terms is None:
            return 1
        axes = len(self.ends)
        runs = np.count_nonzero(self.terms[:, axes - 1] == 0)
        return int(1 + runs * (axes + 1) + self.terms[:, axes:].size)


def _scan(problem: Problem, runner: Runner) -> Floats:
    """Rows of a point and the function's values. They are never taken from an interrupted build,
    because they tell whether the function is still the same."""
    vectorized = problem.target.vectorized
    count = _VECTORIZED_WITNESSES if vectorized else _WITNESSES
    points = spread(
        problem.domain, stratified(count, len(problem.domain), np.random.default_rng(1))
    )
    per_task = count // 8 if vectorized else _WITNESSES_PER_TASK
    values = replace(runner, journal=None).map_rows(
        values_of, [points], problem.target, per_task=per_task, title="Scanning the function"
    )
    obstacles.check_signs(problem, points, values)
    return np.hstack([points, values])


def _refuse_size(problem: Problem, box: _Box) -> NoReturn:
    raise TableError(
        f"the table would pass the limit of {layout.PIECES[-1]:,} pieces or "
        f"{layout.MOST_NUMBERS:,} numbers (16 MB). It needs very small pieces near "
        f"{problem.place(box.ends.mean(axis=1))}, where the function may oscillate, have a kink, "
        "pass through zero or be noisy. Raise rtol or atol, or shrink the domain"
    )


def _descend(
    root: _Box, problem: Problem, runner: Runner, most: float, report: Callable[[], object]
) -> int:
    """Try the boxes depth by depth, and halve at most `most` of each depth. Returns the number of
    boxes that are still to try, which is an estimate if any were passed over."""
    random = np.random.default_rng(0)
    level, depth = [root], 0
    weight, pieces, numbers, tried = 1.0, 0.0, float(root.ends.size), 0
    while level:
        new = [box for box in level if box.terms is None and not box.halves]
        tasks = ((box.ends[None], box.witnesses, depth, problem) for box in new)
        for box, result in zip(new, runner.map(fit_piece, tasks, len(new), ""), strict=True):
            box.settle(result)
            report()
        halved = [box for box in level if box.halves]
        tried += len(level)
        pieces += weight * (len(level) - len(halved))
        numbers += weight * sum(box.numbers() for box in level)
        expected = pieces + 2 * weight * len(halved)
        if problem.is_for_float and most < math.inf and expected > _MOST_PIECES_FOR_FLOAT:
            raise _TooLargeForFloat
        margin = 1.0 if weight == 1 else _SURE
        if expected > margin * layout.PIECES[-1] or numbers > margin * layout.MOST_NUMBERS:
            _refuse_size(problem, (halved or level)[0])
        if len(halved) > most:
            weight *= len(halved) / most
            halved = [halved[k] for k in np.sort(random.permutation(len(halved))[: int(most)])]
        level, depth = [half for box in halved for half in box.halves], depth + 1
    return max(round(2 * pieces - 1) - tried, 0)


def _datasets(root: _Box) -> dict[str, Floats]:
    splits, runs, coefficients = [], list[Floats](), []
    axes, waiting = len(root.ends), [root]
    while waiting:
        box = waiting.pop()
        splits.append(box.axis)
        waiting += reversed(box.halves)
        if box.terms is not None:
            starts = np.flatnonzero(box.terms[:, axes - 1] == 0)
            piece, lengths = np.full(len(starts), len(runs)), np.diff(starts, append=len(box.terms))
            runs.append(np.column_stack([piece, box.terms[starts, : axes - 1], lengths]))
            coefficients.append(box.terms[:, axes:])
    return {
        "function/domain": root.ends,
        "function/splits": np.array(splits, np.float64),
        "function/runs": np.concatenate(runs),
        "function/coefficients": np.concatenate(coefficients),
    }


def _subdivide(problem: Problem, witnesses: Floats, runner: Runner) -> _Box:
    root, quiet = _Box(problem.domain, witnesses), replace(runner, progress=False)
    with runner.bar(None, "Fitting boxes") as bar:
        remaining = _descend(root, problem, quiet, _SCOUTS, bar.update)
        bar.total = bar.n + remaining
        _descend(root, problem, quiet, math.inf, bar.update)
        bar.total = bar.n  # It was an estimate.
    return root


def build_arrays(problem: Problem, runner: Runner) -> dict[str, Floats]:
    witnesses = _scan(problem, runner)
    problem = replace(problem, target=problem.target.known_by(witnesses))
    if can_float_hold(problem.tolerance, witnesses[:, len(problem.domain) :]):
        with suppress(_TooLargeForFloat):
            return _datasets(_subdivide(replace(problem, is_for_float=True), witnesses, runner))
    return _datasets(_subdivide(problem, witnesses, runner))
