"""Read a synaptic table: find a point's piece, join pieces smoothly, and go on beyond the last."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from lifmoments._support.types import Array, Floats, Integers
from lifmoments.fastpath.chebyshev import sums as chebyshev
from lifmoments.fastpath.schemes import synaptic, weak_noise
from lifmoments.fastpath.schemes.synaptic import GEOMETRY, UPPER_EDGES, WIDTH_EDGES
from lifmoments.fastpath.schemes.weak_noise import Corrections, Point
from lifmoments.fastpath.table import Table

# Within this of an edge, in asinh B or log W, the two pieces are blended. Their values differ by
# their errors, and a jump would leave a network without a fixed point. Outer edges reach as far.
OVERLAP = 1e-3
_LOWEST, _HIGHEST = np.sinh(UPPER_EDGES[[0, -1]])
_WIDEST = np.exp(WIDTH_EDGES[-1])
# Rows of corrections, as in `Corrections`. `single` follows them if it is asked for.
_MEAN, _SLOPE, _SUMMED = range(3)
# By piece, where the next one along each axis begins to have a share.
_NEXT_UPPER = np.append(UPPER_EDGES[1:-1] - OVERLAP, np.inf).repeat(synaptic.COLUMNS)
_NEXT_WIDTH = np.resize(np.append(WIDTH_EDGES[1:-1] - OVERLAP, np.inf), synaptic.PIECES)
# Those of tau and rho come in the range from -1 to 1.
_RECTANGLES = np.tile([0.0, 1.0], (synaptic.PIECES, 4, 1))
_RECTANGLES[:, 0] = np.column_stack([GEOMETRY.upper_centre, GEOMETRY.upper_half])
_RECTANGLES[:, 1] = np.column_stack([GEOMETRY.width_centre, GEOMETRY.width_half])

# For B and one W: the white-noise neuron's 1 / E[T], and its slope by B.
WhiteRate = Callable[[Floats, float], tuple[Floats, Floats]]


class Place(NamedTuple):
    """Each point's piece; and for those near an edge, the others that have a share in them."""

    piece: Integers
    near: Integers  # a point can be listed three times
    neighbour: Integers
    share: Floats


def _interval(x: Floats, edges: Floats) -> Array:
    """The interval in which each x lies. Near an edge, that is the interval below."""
    index = np.zeros(len(x), np.int8)
    for edge in edges[1:-1]:
        index += (x > edge + OVERLAP).view(np.int8)
    return index


def _share_of_next(within: Floats) -> Floats:
    t = np.clip(np.nan_to_num(within / (2 * OVERLAP)), 0, 1)
    return np.asarray(t * t * (3 - 2 * t))


def place_of(point: Point) -> Place:
    x, y = np.arcsinh(point.upper), np.log(point.width)
    row, column = _interval(x, UPPER_EDGES), _interval(y, WIDTH_EDGES)
    piece = (row * synaptic.COLUMNS + column).astype(np.intp)
    next_x, next_y = _NEXT_UPPER.take(piece), _NEXT_WIDTH.take(piece)
    near = np.flatnonzero((x > next_x) | (y > next_y))
    up, right = _share_of_next(x[near] - next_x[near]), _share_of_next(y[near] - next_y[near])
    shares = np.array([up * (1 - right), (1 - up) * right, up * right])
    direction, which = np.nonzero(shares)
    steps = np.array([synaptic.COLUMNS, 1, synaptic.COLUMNS + 1])
    near = near[which]
    return Place(piece, near, piece[near] + steps[direction], shares[direction, which])


def _neuron_coordinates(piece: Integers, tau: Floats, memory: Floats) -> tuple[Floats, Floats]:
    root = np.sqrt(np.minimum(tau, synaptic.SLOWEST * (1 + OVERLAP)))
    return (
        synaptic.stretched(root, 1 / GEOMETRY.per_root_tau[piece], synaptic.SLOWEST**0.5),
        synaptic.stretched(1 - memory, GEOMETRY.forgetting[piece], 1.0),
    )


def _relaxation(point: Point) -> Floats:
    """From a reset beyond the table, x first relaxes for this long, as if it were refractory."""
    upper = np.clip(point.upper, _LOWEST, _HIGHEST)
    return np.asarray(np.log((np.maximum(point.width, _WIDEST) - upper) / (_WIDEST - upper)))


class _Terms(NamedTuple):
    """For each term of a table, its piece and its degrees."""

    piece: Integers
    upper: Integers
    tau: Integers
    memory: Integers
    width: Integers


@lru_cache(maxsize=2)
def _terms(table: Table) -> _Terms:
    *keys, lengths = table.arrays["synaptic/runs"].astype(np.intp).T
    width = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    piece, upper, tau, memory = (np.repeat(key, lengths) for key in keys)
    return _Terms(piece, upper, tau, memory, width)


def _columns(second: str) -> list[int]:
    """The columns of a table's coefficients that hold the mean, and this variance."""
    return [synaptic.FUNCTIONS.index(name) for name in ("mean", second)]


@lru_cache(maxsize=4)
def _all_neurons(table: Table, second: str) -> chebyshev.Sums:
    """The sums for any neuron. The axis of tau has the most terms, and so goes last."""
    of = _terms(table)
    degrees = np.column_stack([of.upper, of.width, of.memory, of.tau])
    return chebyshev.arrange(
        of.piece, degrees, table.arrays["synaptic/coefficients"][:, _columns(second)]
    )


@lru_cache(maxsize=32)
def _one_neuron(table: Table, second: str, tau: float, memory: float) -> chebyshev.Sums:
    """The sums for one neuron, in which the axes of tau and rho are summed already."""
    of, limit = _terms(table), synaptic.DEGREE_LIMIT
    coordinates = _neuron_coordinates(np.arange(synaptic.PIECES), *np.array([tau, memory]))
    of_tau, of_memory = (chebvander(x, limit - 1) for x in coordinates)
    factors = of_tau[of.piece, of.tau] * of_memory[of.piece, of.memory]
    places = (of.piece * limit + of.upper) * limit + of.width
    (used,), coefficients = np.nonzero(np.bincount(places)), table.arrays["synaptic/coefficients"]
    summed = [np.bincount(places, coefficients[:, k] * factors)[used] for k in _columns(second)]
    piece, *degrees = np.unravel_index(used, (synaptic.PIECES, limit, limit))
    return chebyshev.arrange(piece, np.column_stack(degrees), np.column_stack(summed))


class Reader(NamedTuple):
    """A table's `Corrections`. Unless `with_single`, `single` repeats `summed`."""

    table: Table
    white_rate: WhiteRate
    with_single: bool

    def _sums(self, point: Point, piece: Integers) -> Floats:
        """The fields of `Corrections` as rows, for B and W within the table."""
        is_shared = point.tau.ndim == point.memory.ndim == 0
        coordinates = np.empty((2 if is_shared else 4, len(piece)))
        np.arcsinh(point.upper, out=coordinates[0])
        np.log(point.width, out=coordinates[1])
        if not is_shared:
            coordinates[3], coordinates[2] = _neuron_coordinates(piece, point.tau, point.memory)

        def with_second(second: str) -> Floats:
            sums = (
                _one_neuron(self.table, second, float(point.tau), float(point.memory))
                if is_shared
                else _all_neurons(self.table, second)
            )
            return chebyshev.with_slope(sums, piece, coordinates, _RECTANGLES)

        rows = with_second("summed")
        rows[_SLOPE] /= np.cosh(coordinates[0])
        return np.vstack([rows, with_second("single")[_SUMMED]]) if self.with_single else rows

    def _remainders(self, point: Point, piece: Integers, driven: Integers) -> Floats:
        """The part of the corrections that the formulas for weak noise do not give."""
        upper = np.clip(point.upper, _LOWEST, _HIGHEST)
        width = np.clip(point.width, np.exp(WIDTH_EDGES[0] - OVERLAP), _WIDEST)
        inside = point._replace(upper=upper, width=width)
        rows = self._sums(inside, piece)

        if len(wide := np.flatnonzero(point.width > _WIDEST)):
            far = inside.chosen(wide)
            extra = _relaxation(point.chosen(wide))
            memory = far.memory * np.exp(-extra / far.tau)
            rows[:, wide] = self._sums(far._replace(memory=np.nan_to_num(memory)), piece[wide])

        drive, mean = -upper[driven], rows[_MEAN][driven]
        unit = synaptic.remainder_unit(drive, width[driven])
        rows[_MEAN][driven] = mean * unit
        rows[_SLOPE][driven] = rows[_SLOPE][driven] * unit + mean * (unit + 1 / drive**2) / drive

        if len(wide):  # the time that the synapse adds is then a smaller share of the passage
            rate, rate_slope = self.white_rate(far.upper, _WIDEST)
            added, share = np.expm1(rows[_MEAN, wide]), 1 - extra * rate / (1 + extra * rate)
            slope = (1 + added) * share * rows[_SLOPE, wide] - added * extra * share**2 * rate_slope
            mean = np.log1p(added * share)
            rows[_SUMMED:, wide] += 2 * (rows[_MEAN, wide] - mean)
            rows[_MEAN, wide] = mean
            rows[_SLOPE, wide] = slope / (1 + added * share)

        if len(low := np.flatnonzero(point.upper < _LOWEST)):  # the remainder fades
            rows[:, low] *= (_LOWEST / point.upper[low]) ** 4
        if len(high := np.flatnonzero(point.upper > _HIGHEST)):  # towards Rice's rate
            rare = point.chosen(high)
            spread = 4 * np.pi * rare.tau
            rows[_MEAN, high] += (
                np.log((1 + spread * rare.upper**2) / (1 + spread * _HIGHEST**2)) / 2
            )
            rows[_SLOPE, high] = spread * rare.upper / (1 + spread * rare.upper**2)
        return rows

    def _parts(self, point: Point, piece: Integers) -> tuple[Floats, Floats]:
        driven = np.flatnonzero(piece < synaptic.DRIVEN_ROWS * synaptic.COLUMNS)
        remainders = self._remainders(point, piece, driven)
        weak = np.zeros_like(remainders)
        if len(driven):
            chosen = point.chosen(driven)
            waiting = _relaxation(chosen) if np.any(chosen.width > _WIDEST) else None
            of_weak_noise = weak_noise.corrections(
                chosen, synaptic.least_drive(piece[driven]), waiting
            )
            for row, values in zip(weak, of_weak_noise, strict=False):
                row[driven] = values
        return weak, remainders

    def disagreement(self, point: Point) -> Floats:
        """The most by which the corrections of the pieces that share a point differ."""
        place = place_of(point)
        shared, largest = point.chosen(place.near), np.zeros(len(place.piece))
        own, other = (
            np.add(*self._parts(shared, piece))
            for piece in (place.piece[place.near], place.neighbour)
        )
        difference = np.abs(other - own)
        # chi has the slope as a share of that of log E[T], which is about this.
        difference[_SLOPE] /= shared.upper + np.hypot(shared.upper, 2**0.5)
        np.maximum.at(largest, place.near, difference.max(axis=0))
        return largest

    def parts(self, point: Point, place: Place) -> tuple[Floats, Floats]:
        """What weak noise gives and the rest, whose small changes a sum would round away."""
        count, near = len(place.piece), place.near
        if not len(near):
            return self._parts(point, place.piece)
        both = Point(*(np.append(x, x[near]) if x.ndim else x for x in point))
        weak, remainders = self._parts(both, np.append(place.piece, place.neighbour))
        for part in (weak, remainders):
            np.add.at(part.T, near, (place.share * (part[:, count:] - part[:, near])).T)
        return weak[:, :count], remainders[:, :count]


def named(rows: Floats) -> Corrections:
    return Corrections(rows[_MEAN], rows[_SLOPE], rows[_SUMMED], rows[-1])
