"""The network's rates behind their delays.

The past is kept as each row's count of spikes at the ends of the steps. It is interpolated on even
times, where any distribution of delays is a filter with fixed weights. So a step's cost does not
depend on how short the steps before it were.
"""

from typing import NamedTuple, Self

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.time.blocks.links import Signals
from lifmoments.fastpath.synaptic_density.signals import (
    Taps,
    convolved,
    cubic_weights,
    interpolated,
)

# A distribution is followed over so many stds to each side, which leaves out 6e-7 of it. It is
# sampled so many times for each even step that the widest one spans, within these bounds.
_REACH, _PER_STEP, _FEWEST_NODES, _MOST_NODES = 5.0, 4, 64, 4096
# One array of nodes holds about this many numbers.
_CHUNK = 1 << 18
# A cubic has so many knots.
_KNOTS = 4


class Past(NamedTuple):
    """Each row's count of spikes at some times. It is 0 at the last."""

    times: Floats
    counts: Floats

    @classmethod
    def steady(cls, rates: Floats, memory: float, step: float) -> Self:
        times = step * np.arange(-int(memory / step) - _KNOTS, 1)
        return cls(times, times[:, None] * rates)

    def extended(self, ends: Floats, rates: Floats) -> "Past":
        """Add the steps between `ends`, of which the first is the last time so far."""
        added = np.cumsum(rates * (ends[1:] - ends[:-1])[:, None], axis=0)
        counts = np.concatenate([self.counts, added])
        return Past(np.concatenate([self.times, ends[1:]]), counts - added[-1])

    def recent(self, memory: float) -> "Past":
        first = max(int(self.times.searchsorted(self.times[-1] - memory)) - _KNOTS, 0)
        return Past(self.times[first:], self.counts[first:])

    def predicted(self, ends: Floats) -> Floats:
        """Return the rates in the next steps, along the line through those of the last two."""
        early, middle, last = self.times[-3:]
        before = (self.counts[-2] - self.counts[-3]) / (middle - early)
        latest = -self.counts[-2] / (last - middle)
        ahead = (ends[1:] + ends[:-1] - (middle + last)) / (last - early)
        return np.asarray(np.maximum(latest + ahead[:, None] * (latest - before), 0))


def longest_delay(signals: Signals | None) -> float:
    return 0.0 if signals is None else float(signals.delays.at_stds(_REACH).max(initial=0))


def memory_for(signals: Signals | None, step: float) -> float:
    """Return how far back the past must reach, for steps of up to this length."""
    return longest_delay(signals) + 3 * _KNOTS * step


def _taps(signals: Signals, step: float) -> Taps:
    """Make each kind of delay a filter: the mean of the cubics through the nearest even times."""
    delays = signals.delays
    shortest, longest = (delays.at_stds(stds) / step for stds in (-_REACH, _REACH))
    first_lag = np.maximum(shortest.astype(np.int64) - 1, 0)
    last_lag = np.maximum(longest.astype(np.int64) - 1, 0) + _KNOTS - 1
    first_weight = np.append(0, np.cumsum(last_lag - first_lag + 1))
    widest = np.max(longest - shortest, initial=0)
    count = int(np.clip(_PER_STEP * widest, _FEWEST_NODES, _MOST_NODES)) if widest else 1
    weights = np.zeros(first_weight[-1])
    for start in range(0, len(first_lag), _CHUNK // count):
        part = slice(start, start + _CHUNK // count)
        nodes, shares = delays.part(part).quadrature(count, _REACH)
        lag = np.maximum((nodes / step).astype(np.int64) - 1, 0)
        for k, of_knot in enumerate(cubic_weights(nodes / step - lag)):
            places = (first_weight[:-1] - first_lag)[part, None] + lag + k
            np.add.at(weights, places, of_knot * shares)
    return Taps(first_lag, first_weight, weights, signals.source, signals.kind)


class Lookback:
    """Gives the means of the delayed rates over steps of at most this length."""

    def __init__(self, signals: Signals, step: float) -> None:
        self._taps, self._step = _taps(signals, step), step
        lags = self._taps.shortest_lag + np.diff(self._taps.first_weight)
        self._lags = int(lags.max(initial=0))

    def rates(self, past: Past, ends: Floats) -> Floats:
        """Return them by step and signal. The past must reach up to the last of `ends`."""
        count = int((ends[-1] - ends[0]) / self._step) + _KNOTS
        even = ends[-1] + self._step * np.arange(1 - count - self._lags, 1)
        on_even = interpolated(even, past.times, past.counts)
        counts = interpolated(ends, even[-count:], convolved(self._taps, on_even, count))
        return np.asarray(np.maximum(counts[1:] - counts[:-1], 0) / (ends[1:] - ends[:-1])[:, None])
