"""Find what no halving of the domain would cure: a jump, a pole, or a zero without an atol.

A jump along a curve would double the number of pieces at every other halving. A search that closes
in on one point of the curve ends the build after some hundred calls of the function.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.table import TableError
from lifmoments.tablegen.functions.problem import Problem

# A search samples lines of this many points, and goes on in a window of a quarter of the line.
_LINE, _WINDOW = 17, 4
# The weights of a fourth difference add up to this. A greater difference, in tolerances, cannot
# come from errors within the tolerance.
_WEIGHTS = 16
# A function whose size grows by this factor as the search closes in has a pole.
_POLE_GROWTH = 1e4
# rtol times a smaller value would underflow.
_LEAST_SIZE = 1e-290
_BISECTIONS = 60


class _Suspicion(NamedTuple):
    """The place on a line at which a search should go on."""

    position: int
    output: int


class _Line(NamedTuple):
    """A line that a search has sampled, and what it suspects there."""

    point: Floats
    values: Floats  # along the line, of the output under suspicion
    output: int
    is_shortest: bool


def _close_in(
    problem: Problem,
    box: Floats,
    start: Floats,
    suspect: Callable[[Floats, Floats], _Suspicion | None],
) -> Iterator[_Line]:
    """Sample ever shorter lines along each axis in turn, while `suspect` finds a place on one."""
    point, widths = start.copy(), np.ptp(box, axis=1)
    is_suspect = True
    while is_suspect:
        is_suspect = False
        for axis, (low, high) in enumerate(box):
            width = max(widths[axis], problem.least_widths(point)[axis])
            first = max(low, min(point[axis] - width / 2, high - width))
            line = np.tile(point, (_LINE, 1))
            line[:, axis] = np.linspace(first, min(first + width, high), _LINE)
            values = problem.target(line)
            if suspicion := suspect(line[:, axis], values):
                is_suspect, point = True, line[suspicion.position]
                is_shortest = width > widths[axis]
                yield _Line(point, values[:, suspicion.output], suspicion.output, is_shortest)
        widths = widths * _WINDOW / (_LINE - 1)


def check_smooth(problem: Problem, box: Floats, start: Floats) -> None:
    """Raise if the function stays rough down to the resolution of float64."""

    def roughest(x: Floats, values: Floats) -> _Suspicion | None:
        windows = np.lib.stride_tricks.sliding_window_view(values, _WINDOW + 1, axis=0)
        allowed = problem.tolerance.allowed(windows).max(axis=-1)
        # The points are evenly spaced only to within a rounding of x.
        rounding = np.spacing(np.abs(x).max()) / (x[1] - x[0])
        allowed += rounding * np.median(np.abs(np.diff(windows)), axis=-1) + _LEAST_SIZE
        roughness = np.abs(np.diff(values, _WINDOW, axis=0))
        roughness[roughness <= _WEIGHTS * allowed] = 0
        if not roughness.any():
            return None
        output = int(np.argmax((roughness / allowed).max(axis=0)))
        return _Suspicion(int(roughness[:, output].argmax()) + _WINDOW // 2, output)

    first_sizes: dict[int, float] = {}
    for line in _close_in(problem, box, start, roughest):
        size = first_sizes.setdefault(line.output, float(np.median(np.abs(line.values))))
        if not line.is_shortest:
            continue
        subject, place = problem.target.subject(line.output), problem.place(line.point)
        if np.abs(line.values).min() > _POLE_GROWTH * size:
            raise TableError(
                f"{subject} has a pole near {place}. Shrink the domain so that it leaves this "
                "place out, or tabulate the function without its singular factor"
            )
        raise TableError(
            f"{subject} jumps by {np.abs(np.diff(line.values)).max():.2g} near {place}, or is "
            "singular there. Split the domain at this place, and build a table for each side. If "
            "the jump is the function's own rounding error, raise rtol or atol"
        )


def _zero(problem: Problem, output: int, what: str, point: Floats) -> TableError:
    return TableError(
        f"{problem.target.subject(output)} {what} {problem.place(point)}, where no table can meet "
        "a purely relative tolerance. Give an atol above 0, or shrink the domain so that it leaves "
        "this place out"
    )


def check_signs(problem: Problem, points: Floats, values: Floats) -> None:
    """Without an atol, raise if these values show that an output passes through zero."""
    if problem.tolerance.atol > 0:
        return
    for output, column in enumerate(values.T):
        if np.abs(column).min() < _LEAST_SIZE:
            raise _zero(
                problem, output, "is zero or underflows at", points[np.abs(column).argmin()]
            )
        if column.min() < 0 < column.max():
            below, above = points[column.argmin()], points[column.argmax()]
            for _ in range(_BISECTIONS):
                middle = below / 2 + above / 2
                value = problem.target(middle[None])[0, output]
                below, above = (middle, above) if value < 0 else (below, middle)
            # The sign also changes at a pole or a jump, for which an atol is no remedy.
            if abs(value) > np.abs(column).min():
                check_smooth(problem, problem.domain, middle)
            raise _zero(problem, output, "passes through zero at", middle)


def check_no_zero(problem: Problem, box: Floats, start: Floats) -> None:
    """Without an atol, raise if an output touches zero, though it does not change its sign."""

    def lowest(x: Floats, values: Floats) -> _Suspicion | None:
        sizes = np.abs(values)
        depths = sizes.min(axis=0) / np.maximum(sizes.max(axis=0), _LEAST_SIZE)
        output = int(depths.argmin())
        return _Suspicion(int(sizes[:, output].argmin()), output) if depths[output] < 0.5 else None

    if problem.tolerance.atol == 0:
        for line in _close_in(problem, box, start, lowest):
            if line.is_shortest:
                raise _zero(problem, line.output, "touches zero near", line.point)
