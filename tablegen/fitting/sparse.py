"""Interpolate a function of several variables with only the Chebyshev terms that it needs.

Each term comes with one node, from a sequence of Leja's points along each axis. A set of degrees
that holds all lower ones with each of its members has exactly one interpolant (Chkifa, Cohen and
Schwab 2014). It grows wherever the newest nodes were missed by more than a tolerance.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from lifmoments._support.types import Array, Floats

# The first set holds all terms of up to this total degree, so that no symmetry ends it early.
_FIRST_DEGREE = 5


class Interpolant(NamedTuple):
    used: Array  # by the degree along each axis
    coefficients: Floats  # the same, and by function
    is_converged: bool


@cache
def leja_points(count: int) -> Floats:
    """From -1 on, each as far as can be from those before it."""
    candidates = np.cos(np.linspace(np.pi, 0, 20_001))
    points, distance = [], np.ones(len(candidates))
    for _ in range(count):
        # The slope decides ties, which rounding would decide differently on each machine.
        points.append(candidates[np.argmax(distance * (1 - 1e-9 * candidates))])
        distance *= 2 * np.abs(candidates - points[-1])
    return np.array(points)


@cache
def _newton_values(count: int) -> Floats:
    """By node and degree. Each polynomial is 1 at its own node, and 0 at the earlier ones."""
    points = leja_points(count)
    products = np.cumprod(np.column_stack([np.ones(count), points[:, None] - points[:-1]]), axis=1)
    return np.asarray(products / np.diag(products))


@cache
def _transforms(count: int) -> tuple[Floats, Floats]:
    """The matrices from values to surpluses, and from surpluses to Chebyshev coefficients."""
    newton, at_nodes = _newton_values(count), chebyshev.chebvander(leja_points(count), count - 1)
    return np.asarray(np.linalg.inv(newton), float), np.triu(np.linalg.solve(at_nodes, newton))


def _along_all_axes(matrix: Array, values: Array) -> Floats:
    for axis, size in enumerate(values.shape[:-1]):
        product: Array = np.tensordot(matrix[:size, :size], values, (1, axis))
        values = np.moveaxis(product, 0, axis)
    return values


def _grown(used: Array, missed: Array) -> Array:
    """With the next degree along each axis after each missed node, and all lower degrees."""
    result = used.copy()
    for axis in range(used.ndim):
        np.moveaxis(result, axis, 0)[1:] |= np.moveaxis(missed, axis, 0)[:-1]
    for axis in range(used.ndim):
        result = np.flip(np.logical_or.accumulate(np.flip(result, axis), axis), axis)
    return result


def attempt(
    function: Callable[[Floats], Floats],
    tolerances: Floats,
    axes: int,
    limit: int,
    most_terms: float = math.inf,
    beyond: Array | None = None,
) -> Interpolant:
    """`function` takes rows of points in [-1, 1], and gives a row of values for each.

    `tolerances` are by the degree along the first axis, and by function. The attempt ends
    unconverged where it would need the degree `limit`, or more than `most_terms`. With `beyond`,
    it starts from those terms of an earlier attempt and their neighbours.
    """
    points, (to_surpluses, to_chebyshev) = leja_points(limit), _transforms(limit)
    wanted = np.indices((limit,) * axes, np.int16).sum(axis=0) <= _FIRST_DEGREE
    if beyond is not None:
        wanted[tuple(map(slice, beyond.shape))] |= beyond
        wanted = _grown(wanted, wanted)
    used, values = np.zeros_like(wanted), np.zeros((*wanted.shape, tolerances.shape[1]))
    allowed = np.expand_dims(tolerances, tuple(range(1, axes)))
    is_stuck = False
    while not is_stuck and (new := wanted & ~used).any():
        values[new] = function(points[np.argwhere(new)])
        used = wanted
        box = tuple(slice(size + 1) for size in np.argwhere(used).max(axis=0))
        surpluses = _along_all_axes(to_surpluses, values[box]) * used[box][..., None]
        missed = np.zeros_like(used)
        missed[box] = (np.abs(surpluses) > allowed[box[0]]).any(axis=-1)
        wanted = _grown(used, missed)
        is_stuck = np.argwhere(missed).max(initial=0) == limit - 1
        is_stuck |= wanted.sum() > max(most_terms, used.sum())
    return Interpolant(used[box], _along_all_axes(to_chebyshev, surpluses), not is_stuck)


def interpolate(
    function: Callable[[Floats], Floats], tolerances: Floats, axes: int, limit: int
) -> tuple[Array, Floats]:
    """The terms and the coefficients of an `attempt` that must converge."""
    result = attempt(function, tolerances, axes, limit)
    if not result.is_converged:
        raise ArithmeticError(f"the tolerance is not met with degrees below {limit}")
    return result.used, result.coefficients
