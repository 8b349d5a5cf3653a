"""What a window of finite length does to the likelihood of the intervals in it.

Let the intervals have the mean m, the density f, and the chance S(t) to outlast t. In a stationary
train, the first spike of a window comes at t with the density S(t) / m. The window W then shows the
whole intervals x_1 ... x_k, and no more, with the density

    f(x_1) ... f(x_k) C(W - x_1 - ... - x_k) / m,    C(u) = ∫ S(t) S(u - t) dt,

since the time u that they leave is shared by two cut intervals, one at each end. It shows at least
one whole interval with the chance

    B(W) / m,    B(W) = ∫ f(x) A(W - x) dx,    A(u) = the integral of S from 0 to u.

The likelihood of a trial is the quotient of the two. It does not depend on whether the trials
without an interval were kept, which we cannot know. Times are in units of 1/L.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from lifmoments._support.types import Floats, Integers

# The log density is a quartic in log t on each cell. These are the widest cell in log t, and the
# width among the data in standard deviations of their logarithms.
_DEGREE, _WIDEST_CELL, _CELL_AMONG_DATA = 4, 0.5, 0.5
# Away from the data, a cell is wider by this share of its distance from them.
_WIDENING = 0.3
# Each cell has so many steps, on which the density is an exponential. The error of that, about
# 3e-5, is the largest of this module.
_STEPS = 32
# The cells start this far below the shortest passage time, in log t. What a neuron could hide
# below that would be bursts, of which the data would show the longer ones.
_BELOW = 7.0
# From the first of these times on, the density is one exponential, even where the noise is 1e-100
# of the distance from reset to threshold. The second time gives its slope.
_SETTLED, _FAR = 300.0, 1e200
# log C and log B are computed at up to so many times, and are linear in between.
_MOST_KNOTS = 256
# Intervals that fill their window leave this share of it, so that log C stays finite.
_LEAST_REMAINDER = 1e-9
# If the steps miss the total mass of 1 by this factor, most of it is below them, or in a peak far
# narrower than the data. Such an input cannot have given the data, and its likelihood counts as 0.
_MOST_MASS_ERROR = 2.0
# Intervals at once, for their quantiles. Each takes a row with a number for every step.
_CHUNK = 256


class Trials(NamedTuple):
    """How many intervals each trial has, which is at least one, and how long it is."""

    counts: Integers
    windows: Floats

    def owners(self) -> Integers:
        """The number of each interval's trial."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def totals(self, intervals: Floats) -> Floats:
        """The sum of each trial's intervals."""
        return np.asarray(np.bincount(self.owners(), intervals), float)


class _Law(NamedTuple):
    """The law of the passage time on the steps."""

    log_masses: Floats  # the chance to end within each step
    log_survival: Floats  # log S, at the steps' ends
    integral: Floats  # A, at the steps' ends


def _cell_edges(passages: Floats, longest: float) -> Floats:
    """Edges in log t, from far below the data up to the longest time that is needed."""
    logs = np.log(passages)
    lowest, highest, narrowest = logs.min(), logs.max(), _CELL_AMONG_DATA * logs.std()
    edges = [lowest - _BELOW]
    while edges[-1] < np.log(longest):
        distance = max(lowest - edges[-1], edges[-1] - highest, 0)
        edges.append(edges[-1] + min(narrowest + _WIDENING * distance, _WIDEST_CELL))
    return np.array(edges)


def _within_cells(edges: Floats, places: Floats) -> Floats:
    """The times at these places of each cell, which run from -1 to 1. Neighbours share an end."""
    logs = edges[:-1, None] + np.diff(edges)[:, None] * (places[:-1] + 1) / 2
    return np.asarray(np.exp(np.append(logs, edges[-1])))


def _knots(times: Floats) -> Floats:
    """All of these times, or else some that follow their ranks and some that are evenly spaced."""
    distinct = np.unique(times)
    if len(distinct) <= _MOST_KNOTS:
        return distinct
    shares = np.linspace(0, 1, _MOST_KNOTS // 2)
    return np.union1d(np.quantile(times, shares), distinct[0] + np.ptp(distinct) * shares)


class WindowCorrection:
    """The integrals of one recording. Its methods take the log density at `nodes`.

    The nodes depend on the data alone, so that the results are smooth in the input.
    """

    def __init__(self, passages: Floats, t_refractory: float, trials: Trials) -> None:
        self._passages, self._t_refractory, self._trials = passages, t_refractory, trials
        edges = _cell_edges(passages, max(trials.windows.max(), _SETTLED))
        nodes, steps = chebyshev.chebpts2(_DEGREE + 1), np.linspace(-1, 1, _STEPS + 1)
        self.nodes = np.append(_within_cells(edges, nodes), _FAR)
        self._times = _within_cells(edges, steps)
        self._to_steps = np.linalg.solve(
            chebyshev.chebvander(nodes, _DEGREE).T, chebyshev.chebvander(steps[:-1], _DEGREE).T
        )
        remainders = trials.windows - trials.totals(passages + t_refractory)
        self._remainders = np.maximum(remainders, _LEAST_REMAINDER * trials.windows)
        self._remainder_knots, self._window_knots = _knots(self._remainders), _knots(trials.windows)
        self._cuts, weights = self._rule_for_ends(edges)
        with np.errstate(divide="ignore"):  # a panel beyond u has no width
            self._log_weights = np.log(weights)

    def _rule_for_ends(self, edges: Floats) -> tuple[Floats, Floats]:
        """Gauss's nodes t and weights for C(u) / u, with a row for each knot u.

        The integrand is symmetric, so t runs to u / 2. Panels end wherever t or u - t is an edge.
        """
        u = self._remainder_knots[:, None]
        borders = self._t_refractory + np.append(0, np.exp(edges))
        folded = np.maximum(np.minimum(borders, u - borders), 0)
        ends = np.sort(np.hstack([np.zeros_like(u), folded, u / 2]))[..., None]
        roots, weights = legendre.leggauss(3)
        widths = np.diff(ends, axis=1)
        nodes = ends[:, :-1] + widths * (roots + 1) / 2
        return nodes.reshape(len(u), -1), (widths * weights).reshape(len(u), -1) / u

    def _law(self, log_density: Floats) -> _Law:
        from scipy.integrate import cumulative_trapezoid
        from scipy.special import exprel

        last, far = log_density[-2:]
        cells = np.lib.stride_tricks.sliding_window_view(log_density[:-1], _DEGREE + 1)[::_DEGREE]
        # Far in a tail the logarithm is huge, and its polynomial may overshoot by as much.
        logs = np.minimum(cells @ self._to_steps, cells.max(axis=1, keepdims=True) + 1)
        logs = np.append(logs, last)
        mean_shares = exprel(-np.abs(np.diff(logs)))
        log_masses = np.maximum(logs[:-1], logs[1:]) + np.log(np.diff(self._times) * mean_shares)
        # If the density has not decayed by then, the neuron is silent and all its mass lies beyond.
        log_beyond = min(last - np.log((last - far) / _FAR), 0) if last - far > 1 else 0.0
        log_survival = np.logaddexp.accumulate(np.append(log_masses, log_beyond)[::-1])[::-1]
        survival = np.exp(np.minimum(log_survival, 0))
        before = (self._t_refractory + self._times[0]) * survival[0]
        integral = before + cumulative_trapezoid(survival, self._times, initial=0)
        return _Law(log_masses, log_survival, integral)

    def _room(self, law: _Law, available: Floats) -> Floats:
        """A(available - x), with a row for each available time and the interval x of each step."""
        ends = self._t_refractory + self._times
        left = available[:, None] - (ends[:-1] + ends[1:]) / 2
        return np.asarray(np.interp(left, np.append(0, ends), np.append(0, law.integral)))

    def log_factor(self, log_density: Floats) -> float:
        """The sum of log(C / B) over the trials, or NaN where the density is not known."""
        from scipy.special import logsumexp

        if not np.isfinite(log_density).all():
            return np.nan
        law, ends = self._law(log_density), self._t_refractory + self._times
        if abs(law.log_survival[0]) > np.log(_MOST_MASS_ERROR):
            return -np.inf
        first = np.interp(self._cuts, ends, law.log_survival)
        last = np.interp(self._remainder_knots[:, None] - self._cuts, ends, law.log_survival)
        log_means = logsumexp(first + last + self._log_weights, axis=1)
        log_c = np.log(self._remainders) + np.interp(
            self._remainders, self._remainder_knots, log_means
        )
        with np.errstate(divide="ignore"):  # no room is left for intervals beyond the window
            log_room = np.log(self._room(law, self._window_knots))
        log_b = logsumexp(law.log_masses + log_room, axis=1)
        return float(np.sum(log_c - np.interp(self._trials.windows, self._window_knots, log_b)))

    def quantiles(self, log_density: Floats) -> Floats:
        """The quantile of each interval, given that it is seen and given those before it.

        If those leave the time r, its density is f(x) A(r - x) / B(r). Under the model, the
        quantiles are uniform and independent, although the intervals of a short trial are not.
        """
        law, owners = self._law(log_density), self._trials.owners()
        intervals = self._passages + self._t_refractory
        earlier = np.cumsum(intervals) - intervals
        firsts = np.cumsum(self._trials.counts) - self._trials.counts
        available = self._trials.windows[owners] - (earlier - earlier[firsts][owners])
        masses, quantiles = np.exp(law.log_masses), np.empty(len(intervals))
        for start in range(0, len(intervals), _CHUNK):
            some = slice(start, start + _CHUNK)
            seen = masses * self._room(law, available[some])
            passed = (self._passages[some, None] - self._times[:-1]) / np.diff(self._times)
            below = (seen * np.clip(passed, 0, 1)).sum(axis=1)
            quantiles[some] = below / np.maximum(seen.sum(axis=1), np.finfo(float).tiny)
        return quantiles
