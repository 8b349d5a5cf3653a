"""Fit one box of the domain, or say along which axis it must be halved.

The error is held to the least tolerance anywhere in the box, because a polynomial spreads its error
over all of it. The error of the fit is sampled. That of the dropped terms is bounded by their sum.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from lifmoments._support.types import Array, Floats
from lifmoments.fastpath.schemes.function import rectangles
from lifmoments.fastpath.table import TableError
from lifmoments.tablegen.criteria import Tolerance, spread, stratified
from lifmoments.tablegen.fitting import sparse
from lifmoments.tablegen.functions import obstacles
from lifmoments.tablegen.functions.problem import Problem


class _Budget(NamedTuple):
    """How much a piece may hold. More terms make a table smaller, and slower."""

    degree_limit: int
    most_terms: int  # before the negligible ones are dropped
    checks: int  # points at which the fit is checked
    grid: int  # points along each axis, on which the least size of the fit is sought


# By the number of axes. They were chosen with benchmarks/function_tables.py.
_BUDGETS = {
    1: _Budget(28, 28, 96, 257),
    2: _Budget(22, 200, 192, 49),
    3: _Budget(18, 1000, 512, 21),
    4: _Budget(16, 3000, 1024, 13),
}
# The table takes this share of the tolerance. The rest is for the rounding of an export in float.
SHARE = 0.7
# Between the points that were checked, the error may be this many times what they showed.
_UNSEEN = 2.0
# In each pass, the fit goes on until its new nodes are missed by less than this share.
_SURPLUS_SHARES = (0.1, 0.02, 0.004)
# A fit by least squares takes so many points for each term.
_POINTS_PER_TERM = 3
_EPSILON, _FLOAT_EPSILON = 2.0**-52, 2.0**-23
# The error of a sum in float, in epsilons of the sum of its terms' sizes. Up to 2 were measured.
_FLOAT_ROUNDINGS = 3
# Around a zero each halving gains little. There, a piece is halved for the sake of float only if
# its rounding in float is over the limit by no more than this factor.
_FLOAT_REACH = 8.0
# A function decays exponentially if this share of its values is in the lower half of its decades.
_DECAYING = 0.3
# A search for obstacles costs about as much as a fit. It is made after every so many halvings.
_SEARCH_EVERY = 3


def _sum_at(coefficients: Floats, coordinates: Floats) -> Floats:
    """A dense Chebyshev sum at rows of coordinates, by point and output."""
    bases = [chebvander(t, n - 1) for t, n in zip(coordinates.T, coefficients.shape, strict=False)]
    total: Array = np.tensordot(bases[0], coefficients, 1)
    for basis in bases[1:]:
        total = np.einsum("pk,pk...->p...", basis, total)
    return total


class _Samples:
    """The function's values in one box. None is computed twice."""

    def __init__(self, problem: Problem, box: Floats) -> None:
        self.problem, self.box = problem, box
        self.centre, self.half = rectangles(box).T
        self._known: dict[bytes, Floats] = {}

    def at(self, points: Floats) -> Floats:
        keys = [point.tobytes() for point in points]
        if new := [k for k, key in enumerate(keys) if key not in self._known]:
            values = self.problem.target(points[new])
            self._known.update(zip((keys[k] for k in new), values, strict=True))
        return np.array([self._known[key] for key in keys])

    def at_nodes(self, nodes: Floats) -> Floats:
        return self.at(spread(self.box, (nodes + 1) / 2))

    def coordinates(self, points: Floats) -> Floats:
        """They are computed as the evaluator does, and so carry the same rounding."""
        return np.asarray((points - self.centre) * (1 / self.half))

    def missed_by(self, coefficients: Floats, points: Floats, values: Floats) -> Floats:
        return values - _sum_at(coefficients, self.coordinates(points))

    def all(self) -> tuple[Floats, Floats]:
        points = np.frombuffer(b"".join(self._known)).reshape(-1, len(self.box))
        return points, np.array(list(self._known.values()))


def _least_sizes(coefficients: Floats, count: int) -> Floats:
    """By output, a low estimate of the least |f| in the box. It is 0 where f may be 0."""
    values: Array = coefficients
    axes = tuple(range(coefficients.ndim - 1))
    for axis in axes:
        basis = chebvander(np.linspace(-1, 1, count), coefficients.shape[axis] - 1)
        values = np.moveaxis(np.tensordot(basis, values, (1, axis)), 0, axis)
    # Between two points of the grid, a parabola sags by an eighth of its second difference.
    sizes = values * np.sign(values[(0,) * len(axes)])
    lowest = sizes.copy()
    for axis in axes:
        ends = [(1, 1) if k == axis else (0, 0) for k in range(values.ndim)]
        lowest -= np.pad(np.maximum(np.diff(sizes, 2, axis), 0), ends, mode="edge") / 4
    return np.asarray(np.maximum(lowest.min(axis=axes), 0))


def _scattered(box: Floats, count: int, seed: int) -> Floats:
    """The corners, and points that crowd towards the faces as the error's ripples do."""
    corners = np.array(list(itertools.product((0.0, 1.0), repeat=len(box))))
    angles = np.pi * stratified(count, len(box), np.random.default_rng(seed))
    return spread(box, np.vstack([corners, (1 - np.cos(angles)) / 2]))


def _noise(samples: _Samples) -> Floats:
    """By output, the surpluses that rounding alone makes: that of the values, and of the nodes.

    A surplus is a difference along each axis, and each of them doubles the noise.
    """
    _, values = samples.all()
    node_errors = np.abs(samples.box).max(axis=1) / samples.half
    rounding = 2 * np.abs(values).max(axis=0) + node_errors.max() * np.ptp(values, axis=0)
    return np.asarray(2 ** len(samples.box) * _EPSILON * rounding)


def _polished(samples: _Samples, fit: Floats, used: Array) -> Floats:
    """Correct the used terms by least squares. That averages noise, which interpolation raises."""
    degrees = np.argwhere(used)
    points = _scattered(samples.box, _POINTS_PER_TERM * len(degrees) + 32, seed=1)
    missed = samples.missed_by(fit, points, samples.at(points))
    # A correction needs few digits, and float32 halves its time and memory.
    basis = np.ones((len(points), len(degrees)), np.float32)
    for t, along in zip(samples.coordinates(points).T, degrees.T, strict=True):
        basis *= chebvander(t, along.max()).astype(np.float32)[:, along]
    scale = np.abs(missed).max(axis=0) + np.finfo(float).tiny
    corrected = fit.copy()
    projected = basis.T @ (missed / scale).astype(np.float32)
    corrected[used] += scale * np.linalg.solve(basis.T @ basis, projected)
    return corrected


def _pruned(coefficients: Floats, spare: Floats) -> Floats:
    """Rows of degrees and coefficients, without the ends of runs that add up to at most `spare`."""
    shares = np.abs(coefficients) / spare
    # A term is worth as much as the greatest from it to the end of its run.
    worth = np.maximum.accumulate(shares.max(axis=-1)[..., ::-1], axis=-1)[..., ::-1]
    worth.flat[0] = np.inf
    order = np.argsort(worth, axis=None, kind="stable")
    dropped = np.cumsum(shares.reshape(worth.size, -1)[order], axis=0).max(axis=1)
    first_kept = min(int(np.searchsorted(dropped, 1.0)), worth.size - 1)
    kept = worth >= worth.flat[order[first_kept]]
    return np.column_stack([np.argwhere(kept), coefficients[kept]])


def can_float_hold(tolerance: Tolerance, values: Floats) -> bool:
    """Whether float has the digits for this tolerance, and the range for these values."""
    limits = np.finfo(np.float32)
    # With fewer roundings to spare, even a function that hardly varies would need many pieces.
    has_digits = (1 - SHARE) * tolerance.rtol >= 4 * _FLOAT_ROUNDINGS * _FLOAT_EPSILON
    least, greatest = tolerance.allowed(values).min(), np.abs(values).max()
    return has_digits and bool(least > float(limits.tiny) and greatest < float(limits.max))


def _is_rounded_off(fit: Floats, least: Floats, values: Floats, problem: Problem) -> Array:
    """By output, whether the rounding of the greatest values would spoil the least ones.

    The rounding in float64 always counts. That in float counts if the table is meant for float,
    and a few halvings can mend it.
    """
    tolerance, sizes = problem.tolerance, np.abs(fit).reshape(-1, len(least)).sum(axis=0)
    allowed = tolerance.allowed(least)
    in_float64 = _UNSEEN * 2 * _EPSILON * sizes >= SHARE * allowed
    if not problem.is_for_float:
        return np.asarray(in_float64)
    rounding, room = _FLOAT_ROUNDINGS * _FLOAT_EPSILON * sizes, (1 - SHARE) * allowed
    middle = np.sqrt(allowed) * np.sqrt(tolerance.allowed(sizes))
    is_decaying = (tolerance.allowed(values) < middle).mean(axis=0) > _DECAYING
    can_be_mended = (least > tolerance.floor) | is_decaying | (rounding <= _FLOAT_REACH * room)
    return np.asarray(in_float64 | ((rounding > room) & can_be_mended))


def _hardest_axis(coefficients: Floats, negligible: Floats) -> Floats:
    """By axis, the bits that halving would save. It halves a term once for each of its degrees."""
    bits = np.log2(np.maximum((np.abs(coefficients) / negligible).max(axis=-1), 1))
    return np.array([np.minimum(bits, degree).sum() for degree in np.indices(bits.shape)])


def _steepest_axis(samples: _Samples, output: int, starts: Floats) -> Floats:
    """By axis, how much an output's tolerance varies along the lines through these points."""
    variations = np.zeros(len(samples.box))
    for start, (axis, (low, high)) in itertools.product(starts, enumerate(samples.box)):
        line = np.tile(start, (5, 1))
        line[:, axis] = np.linspace(low, high, len(line))
        allowed = samples.problem.tolerance.allowed(samples.at(line)[:, output])
        variations[axis] += np.ptp(np.log(allowed + np.finfo(float).tiny))
    return variations


class _Failure(NamedTuple):
    gains: Floats  # by axis: how much halving promises
    worst: Floats  # the point that was missed most


def _fit(samples: _Samples, witnesses: Floats) -> Floats | _Failure:
    """Interpolate and check, in up to three passes of more and more terms."""
    problem, box = samples.problem, samples.box
    axes, tolerance, budget = len(box), problem.tolerance, _BUDGETS[len(box)]
    checks, witnessed = _scattered(box, budget.checks, seed=0), witnesses[:, axes:]
    # The corners and a few more points give a first idea of the least tolerance.
    first = np.vstack([samples.at(checks[: 2**axes + 4]), witnessed])
    has_one_sign = (first > 0).all(axis=0) | (first < 0).all(axis=0)
    allowed = tolerance.allowed(np.where(has_one_sign, np.abs(first).min(axis=0), 0))
    used = None
    for share in _SURPLUS_SHARES:
        noise = _noise(samples)
        negligible = np.maximum(share * allowed, noise) + np.finfo(float).tiny
        limits = np.tile(negligible, (budget.degree_limit, 1))
        used, fit, is_converged = sparse.attempt(
            samples.at_nodes, limits, axes, budget.degree_limit, budget.most_terms, used
        )
        obstacles.check_signs(problem, *samples.all())
        if not is_converged:
            return _Failure(_hardest_axis(fit, negligible), samples.centre)

        points = np.vstack([checks, witnesses[:, :axes]])
        values = np.vstack([samples.at(checks), witnessed])
        least = np.minimum(_least_sizes(fit, budget.grid), np.abs(values).min(axis=0))
        allowed = tolerance.allowed(least)
        if (spoiled := _is_rounded_off(fit, least, values, problem)).any():
            output = int(spoiled.argmax())
            extremes = points[np.abs(values[:, output]).argsort()[[0, -1]]]
            return _Failure(_steepest_axis(samples, output, extremes), extremes[0])
        if (noise > share * allowed).any():
            fit = _polished(samples, fit, used)
        errors = np.abs(samples.missed_by(fit, points, values)) / allowed
        spare = SHARE - _UNSEEN * errors.max(axis=0)
        if (spare > 0).all():
            return _pruned(fit, spare * allowed)
    # The nodes do not see what the checks do, and so the terms cannot tell which axis is to blame.
    return _Failure(np.zeros(axes), points[errors.max(axis=1).argmax()])


def fit_piece(boxes: Floats, witnesses: Floats, depth: int, problem: Problem) -> Floats:
    """For each term, a row of its degrees and coefficients; or a vector with the axis to halve.

    `boxes` holds the one box, which `depth` halvings have made. `witnesses` are rows of a point in
    the box and the function's values there.
    """
    (box,) = boxes
    samples = _Samples(problem, box)
    with np.errstate(over="ignore", under="ignore"):
        result = _fit(samples, witnesses)
        if not isinstance(result, _Failure):
            return result
        widths = np.ptp(box, axis=1)
        # Between equal gains, the axis that was halved least wins.
        axis = np.lexsort((widths / np.ptp(problem.domain, axis=1), result.gains))[-1]
        is_narrowest = widths[axis] < problem.least_widths(np.abs(box).max(axis=1))[axis]
        if depth % _SEARCH_EVERY == 0 or is_narrowest:
            obstacles.check_smooth(problem, box, result.worst)
            obstacles.check_no_zero(problem, box, result.worst)
    if is_narrowest:
        raise TableError(
            f"the tolerance cannot be met near {problem.place(result.worst)}, however small the "
            "pieces are: the function jumps, is singular or is noisy there, or atol is too small "
            "for a zero. Shrink the domain so that it leaves this place out, or raise rtol or atol"
        )
    return np.array([float(axis)])
