"""Follow a curve of solutions of x = F(x, p) by its arclength, through the folds at which p
turns."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.numerics.linear import Operator, solve_shifted

# Newton's method gets this many steps to return to the curve. Each must be at most half as long as
# the one before.
_CORRECTIONS = 8
# This is the cosine of the largest angle by which the curve may turn in a step, about 25 degrees.
_LEAST_COSINE = 0.9
# A step that succeeds makes the next one longer by this factor. One that fails is halved.
_STEP_GROWTH = 1.6
_SHORTEST_STEP = 1e-13


class LinearisedEquations(NamedTuple):
    """The equations and their derivatives at one position, which is x with p appended.

    Both x and p should be scaled to a size of about 1.
    """

    flow: Floats  # F - x
    by_state: Operator  # dF/dx
    by_parameter: Floats  # dF/dp


class OnCurve(NamedTuple):
    """A point of the curve. Its `position` is x with p appended, and `tangent` is a unit vector."""

    position: Floats
    tangent: Floats

    @property
    def scaled_parameter(self) -> float:
        """This is p, the last coordinate of the position."""
        return float(self.position[-1])

    @property
    def parameter_slope(self) -> float:
        """This is the derivative of p along the curve. It changes its sign at a fold."""
        return float(self.tangent[-1])


Curve: TypeAlias = Callable[[Floats], LinearisedEquations]


def _solve_bordered(equations: LinearisedEquations, row: Floats, target: Floats) -> Floats:
    """Solve the linearised equations, bordered by one more row. The result is NaN on failure.

    It is the change of position whose effect on x - F, followed by its product with `row`, equals
    `target`.
    """
    last_row = np.append(np.zeros(len(row) - 1), 1.0) - row
    by_state = equations.by_state

    def product(change: Floats) -> Floats:
        assert callable(by_state)
        return np.append(
            by_state(change[:-1]) + equations.by_parameter * change[-1], last_row @ change
        )

    derivative: Operator = product
    if not callable(by_state):
        derivative = np.vstack([np.column_stack([by_state, equations.by_parameter]), last_row])
    solution, is_solved = solve_shifted(1.0, derivative, target, rtol=1e-8)
    return solution if is_solved else solution * np.nan


def tangent_at(equations: LinearisedEquations, onwards: Floats) -> Floats:
    """Return the curve's unit tangent, with the sign that points to the side of `onwards`."""
    tangent = _solve_bordered(equations, onwards, np.append(np.zeros(len(equations.flow)), 1.0))
    return np.asarray(tangent / np.linalg.norm(tangent))


def advance(curve: Curve, start: OnCurve, length: float, tol: float) -> OnCurve | None:
    """Take one predictor-corrector step of this length along the tangent.

    The result is None if Newton's corrections are too large, or do not shrink fast enough.
    """
    position, allowed = start.position + length * start.tangent, max(abs(length) / 3, tol)
    for _ in range(_CORRECTIONS):
        equations = curve(position)
        correction = _solve_bordered(equations, start.tangent, np.append(equations.flow, 0.0))
        size = float(np.linalg.norm(correction))
        if not size <= allowed:
            return None
        position, allowed = position + correction, max(size / 2, tol)
        if size <= tol:
            return OnCurve(position, tangent_at(equations, start.tangent))
    return None


def follow(curve: Curve, start: Floats, longest: float, tol: float) -> Iterator[OnCurve]:
    """Yield the curve's points from `start` on, first towards larger p, until no step succeeds."""
    towards_larger_p = np.append(np.zeros(len(start) - 1), 1.0)
    here, length = OnCurve(start, tangent_at(curve(start), towards_larger_p)), longest / 8
    yield here
    while length > _SHORTEST_STEP:
        # A short step needs a precise end, or the next could not tell the curve's direction.
        there = advance(curve, here, length, min(tol, length / 100) + _SHORTEST_STEP / 100)
        if there is None or not there.tangent @ here.tangent > _LEAST_COSINE:
            length /= 2
            continue
        here, length = there, min(_STEP_GROWTH * length, longest)
        yield here
