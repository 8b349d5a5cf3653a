"""Follow a curve of solutions of x = F(x, p) by its arclength, through the folds at which p
turns."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.numerics.linear import Operator, solve_shifted

# Newton's method gets so many steps to return to the curve, each at most half the last.
_CORRECTIONS = 8
# The cosine of the largest angle by which the curve may turn in a step, about 25 degrees.
_STRAIGHT = 0.9
_SHORTEST_STEP = 1e-13


class LinearisedEquations(NamedTuple):
    """The equations at one place, which is x with p appended. Both should be of the size 1."""

    flow: Floats  # F - x
    by_state: Operator  # of F
    by_parameter: Floats


class OnCurve(NamedTuple):
    place: Floats
    tangent: Floats


Curve: TypeAlias = Callable[[Floats], LinearisedEquations]


def _bordered(equations: LinearisedEquations, row: Floats, target: Floats) -> Floats:
    """The change whose effect on x - F, and whose product with `row`, make up the target."""
    last = np.append(np.zeros(len(row) - 1), 1.0) - row
    by_state = equations.by_state

    def product(change: Floats) -> Floats:
        assert callable(by_state)
        return np.append(by_state(change[:-1]) + equations.by_parameter * change[-1], last @ change)

    derivative: Operator = product
    if not callable(by_state):
        derivative = np.vstack([np.column_stack([by_state, equations.by_parameter]), last])
    found, solved = solve_shifted(1.0, derivative, target, rtol=1e-8)
    return found if solved else found * np.nan


def tangent_at(equations: LinearisedEquations, onwards: Floats) -> Floats:
    """Of length 1, and on the side of `onwards`."""
    tangent = _bordered(equations, onwards, np.append(np.zeros(len(equations.flow)), 1.0))
    return np.asarray(tangent / np.linalg.norm(tangent))


def advance(curve: Curve, start: OnCurve, length: float, tol: float) -> OnCurve | None:
    """The point that lies this far along the tangent, if Newton's method plainly finds it."""
    place, largest = start.place + length * start.tangent, max(abs(length) / 3, tol)
    for _ in range(_CORRECTIONS):
        equations = curve(place)
        change = _bordered(equations, start.tangent, np.append(equations.flow, 0.0))
        size = float(np.linalg.norm(change))
        if not size <= largest:
            return None
        place, largest = place + change, max(size / 2, tol)
        if size <= tol:
            return OnCurve(place, tangent_at(equations, start.tangent))
    return None


def follow(curve: Curve, start: Floats, longest: float, tol: float) -> Iterator[OnCurve]:
    """The points from `start` on, first towards larger p. It ends where no step succeeds."""
    onwards = np.append(np.zeros(len(start) - 1), 1.0)
    here, length = OnCurve(start, tangent_at(curve(start), onwards)), longest / 8
    yield here
    while length > _SHORTEST_STEP:
        # A short step needs a precise end, or the next could not tell the curve's direction.
        there = advance(curve, here, length, min(tol, length / 100) + _SHORTEST_STEP / 100)
        if there is None or not there.tangent @ here.tangent > _STRAIGHT:
            length /= 2
            continue
        here, length = there, min(1.6 * length, longest)
        yield here
