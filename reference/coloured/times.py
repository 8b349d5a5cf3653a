"""Integrals over time, on panels that grow geometrically and shrink round each sharp arrival."""

from __future__ import annotations

from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from lifmoments.reference.coloured.process import Array, Neuron, Start, arrival, mean_path
from lifmoments.reference.coloured.speeds import Basis, gauss_legendre

# In log t: the widest panel; and near an arrival, a panel spans so many of its widths, plus this
# share of its distance from it.
_WIDEST, _WIDTHS, _GRADING = 1.0, 2.5, 0.45
# The width, in t, of the arrival from a distant reset.
_RELAXATION = 0.3
# The panels end after so many of the slowest time constants. Later times hold only
# rounding errors, which the high moments would magnify.
_LONGEST = 42.0
# For weights that grow, a panel spans at most so many of them, and they end sooner.
_DECAY_PANEL, _DECAY_END = 4.0, 33.0
# Nodes of the basis with a smaller weight than this do not shape the panels.
_NEGLIGIBLE = 1e-18
# Arrivals are bracketed in cells of this width in log t, and then refined in at most so many steps.
_CELL, _MOST_STEPS = 0.25, 30
# A panel narrower than this in log t would be lost in the rounding of its edges.
_NARROWEST = 1e-14


def _arrivals(neuron: Neuron, start: Start, speeds: Array, first: float) -> tuple[Array, Array]:
    """In log t, for each speed whose mean path reaches threshold: when, and how sharply."""
    grid = np.arange(np.log(first), np.log(neuron.approach + _LONGEST * neuron.slowest), _CELL)
    above = mean_path(neuron, start, speeds, np.exp(grid)[:, None])[0] > 0
    crosses = above.any(axis=0)
    speeds, late = speeds[crosses], grid[above.argmax(axis=0)[crosses]]
    early, centre = late - _CELL, late - _CELL / 2
    # An arrival is no narrower in log t than about this, and must be found to within its width.
    precision = 1e-3 / (neuron.reach * (1 + neuron.approach) * neuron.slowest)
    for _ in range(_MOST_STEPS):  # Newton's method, which bisects where it would leave the bracket
        offset, rise = mean_path(neuron, start, speeds, np.exp(centre))
        early, late = np.where(offset > 0, early, centre), np.where(offset > 0, centre, late)
        slope = np.abs(rise) * np.exp(centre)
        step = offset / slope
        if not np.any(np.abs(step) > precision):
            break
        centre = centre - step
        centre = np.where((early <= centre) & (centre <= late), centre, (early + late) / 2)
    variance = arrival(neuron, start, speeds, np.exp(centre)[None]).variance[0]
    return centre, np.maximum(np.sqrt(variance) / slope, _NARROWEST)


def _edges(neuron: Neuron, basis: Basis, starts: list[Start]) -> Array:
    fastest = basis.speeds[-1] + abs(neuron.upper)
    # From threshold, the slowest spike returns once the noise has undone its speed. From below,
    # the way takes its time even at the highest speed, or by diffusion.
    first = min(
        min(start.depth / fastest, 1.0) / 4
        if start.depth
        else (basis.speeds[0] * neuron.tau) ** 2 / 50
        for start in starts
    )
    first = min(first, neuron.slowest / 100)
    centres, widths, last = *np.empty((2, 0)), _LONGEST * neuron.slowest
    for start in starts:
        if start.depth:
            speeds = basis.speeds[basis.weights > _NEGLIGIBLE]
            centres, widths = _arrivals(neuron, start, speeds, first)
            # Diffusion takes over from the relaxation, which lasts one time constant.
            near = np.array(
                [neuron.approach, np.log1p(start.depth * 2 * (1 + neuron.tau) * neuron.reach)]
            )
            near = near[: 1 + (neuron.upper > -neuron.reach / 2)]
            centres = np.append(centres, np.log(near))
            widths = np.append(widths, _RELAXATION / near)
            last += near[-1]
    edges = [np.log(first)]
    while edges[-1] < np.log(last):
        allowed = _WIDTHS * widths + _GRADING * np.abs(edges[-1] - centres)
        edges.append(edges[-1] + allowed.min(initial=_WIDEST))
    return np.append(0, np.minimum(np.exp(edges), last))


@cache
def _to_legendre(order: int) -> Array:
    """From values at the nodes to coefficients."""
    nodes, weights = gauss_legendre(order)
    values = legendre.legvander(2 * nodes - 1, order - 1)
    return np.asarray((2 * np.arange(order) + 1)[:, None] * values.T * weights)


def _legendre_transforms(c: Array, order: int) -> Array:
    """∫ exp(-c x) P_k(2x - 1) dx over [0, 1], along a new last axis."""
    result, slow = np.empty((*c.shape, order), complex), np.abs(c) < 2 * order
    nodes, weights = gauss_legendre(2 * order)
    values = weights[:, None] * legendre.legvander(2 * nodes - 1, order - 1)
    result[slow] = np.exp(-c[slow][:, None] * nodes) @ values
    # Elsewhere the recurrence of the spherical Bessel functions is stable upwards.
    fast = c[~slow]
    end = np.exp(-fast)
    terms = [(1 - end) / fast, (2 * (1 - end) / fast - 1 - end) / fast]
    for k in range(1, order - 1):
        terms.append(terms[k - 1] + (4 * k + 2) / fast * terms[k])
    result[~slow] = np.transpose(terms)
    return result


class Panels:
    """Each holds the nodes of Gauss and Legendre, and so a polynomial through any values there."""

    def __init__(self, edges: Array, order: int) -> None:
        self._starts, self._lengths, self._order = edges[:-1], np.diff(edges), order
        nodes, weights = gauss_legendre(order)
        self.t = (self._starts[:, None] + self._lengths[:, None] * nodes).ravel()
        self.weights = (self._lengths[:, None] * weights).ravel()

    @classmethod
    def covering(cls, neuron: Neuron, basis: Basis, starts: list[Start], order: int) -> Panels:
        """From before anything can arrive from these starts, to when the process has forgotten."""
        return cls(_edges(neuron, basis, starts), order)

    @classmethod
    def for_decay(cls, neuron: Neuron, basis: Basis, starts: list[Start], order: int) -> Panels:
        """For weights that grow with time: short to the end, which comes before rounding counts."""
        edges, longest = _edges(neuron, basis, starts), _DECAY_PANEL * neuron.slowest
        edges = edges[: 1 + np.argmax(np.diff(edges) > longest)]
        last = neuron.approach + _DECAY_END * neuron.slowest
        return cls(np.append(edges[:-1], np.arange(edges[-1], last + longest / 2, longest)), order)

    def laplace_weights(self, s: Array) -> Array:
        """By s and node: weights for ∫ exp(-s t) f dt, which are exact for each polynomial."""
        with np.errstate(under="ignore"):
            moments = _legendre_transforms(s[:, None] * self._lengths, self._order)
            moments *= (np.exp(-s[:, None] * self._starts) * self._lengths)[..., None]
        return np.asarray(moments.reshape(-1, self._order) @ _to_legendre(self._order)).reshape(
            len(s), -1
        )

    @cached_property
    def _to_panel_end(self) -> Array:
        nodes, _ = gauss_legendre(self._order)
        primitives = legendre.legint(_to_legendre(self._order), lbnd=1) / -2
        return np.asarray(legendre.legval(2 * nodes - 1, primitives).T)

    def remaining(self, values: Array) -> Array:
        """At each node, the integral from there on. Time is the first axis."""
        panels = values.reshape(len(self._starts), self._order, -1) * self._lengths[:, None, None]
        totals = gauss_legendre(self._order)[1] @ panels
        later = np.zeros_like(totals)
        later[:-1] = np.cumsum(totals[:0:-1], axis=0)[::-1]
        return np.asarray(self._to_panel_end @ panels + later[:, None]).reshape(values.shape)
