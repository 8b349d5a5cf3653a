"""Estimators of spike statistics, with standard errors.

Data are reduced to sums over independent blocks. Sums add, so any statistic of them gets its
standard error from the jackknife, however the numbers within a block depend on each other.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lifmoments._support.types import Floats


class Estimate(NamedTuple):
    """A measured number or array, and its standard error."""

    value: Any
    error: Any


def jackknife(statistic: Callable[[Floats], ArrayLike], blocks: Floats) -> Estimate:
    """Apply `statistic` to the total of `blocks`, which holds one block of sums in each row."""
    total = blocks.sum(axis=0)
    without_one = np.array([statistic(total - block) for block in blocks])
    error = np.sqrt((len(blocks) - 1) * without_one.var(axis=0))
    return Estimate(np.asarray(statistic(total))[()], error)


def pair_sums(x: NDArray[Any], y: NDArray[Any]) -> Floats:
    """The number of rows and the sums of x, y and x y over them, stacked on a new first axis."""
    terms = (np.ones(x.shape), x, y, np.multiply(x, y, dtype=np.float64))
    return np.array([term.sum(axis=0) for term in terms], dtype=np.float64)


def mean(sums: Floats) -> Floats:
    """The mean of x, from `pair_sums`."""
    return np.asarray(sums[1] / sums[0])


def covariance(sums: Floats, ddof: int = 1) -> Floats:
    """The covariance of x and y, from `pair_sums`."""
    n, x, y, xy = sums
    return np.asarray((xy - x * y / n) / (n - ddof))


def renewal_moments(interval_sums: Floats) -> Floats:
    """Rate and std of a renewal process for an infinite window, from sums of its intervals."""
    rate = 1 / mean(interval_sums)
    return np.array([rate, np.sqrt(rate**3 * covariance(interval_sums))])


def long_window_sums(x: NDArray[Any], y: NDArray[Any]) -> Floats:
    """Sums for `long_window_covariance`, from spike counts in consecutive bins (rows)."""
    return pair_sums(x[1:-1], y[:-2] + y[1:-1] + y[2:])


def long_window_covariance(sums: Floats) -> Floats:
    """The covariance of spike counts per bin, in the limit of an infinite window.

    Counts in a window T longer than the trains' memory have covariance C T + c, and c biases the
    plain estimate of C. The covariance of a bin with its two neighbours is -c, so adding it
    leaves C T alone.
    """
    return covariance(sums, ddof=3)


def bin_spikes(times: Floats, senders: NDArray[Any], size: int, bins: int, width: float) -> Floats:
    """Count the spikes of `size` neurons (columns) in `bins` bins (rows) (k width, (k+1) width]."""
    row = np.ceil(times / width).astype(np.intp) - 1
    inside = (row >= 0) & (row < bins)
    counts = np.bincount(row[inside] * size + senders[inside], minlength=bins * size)
    return counts.reshape(bins, size).astype(np.float64)


def intervals_of(times: Floats, senders: NDArray[Any]) -> tuple[Floats, NDArray[Any]]:
    """The intervals between each neuron's spikes after time 0, and whose they are."""
    order = np.lexsort((times, senders))
    order = order[times[order] > 0]
    same = np.diff(senders[order]) == 0
    return np.diff(times[order])[same], senders[order][1:][same]


def population_power(
    times: Floats, size: int, duration: float, segment: float, width: float
) -> tuple[Floats, Floats]:
    """Frequencies (Hz) and the spectrum of so many neurons' mean spike train, from bins."""
    counts = bin_spikes(times, np.zeros(len(times), np.intp), 1, round(duration / width), width)
    segments = ((counts - counts.mean()) / size).reshape(-1, round(segment / width))
    power = (np.abs(np.fft.rfft(segments)) ** 2).mean(axis=0) / segment
    return 1000 * np.fft.rfftfreq(segments.shape[1], width), power


def in_bands(edges: NDArray[Any], hertz: Floats, power: Floats) -> Floats:
    """The means between these edges, along the last axis."""

    def total(weights: Floats) -> Floats:
        return np.histogram(hertz, edges, weights=weights)[0]

    return np.asarray(np.apply_along_axis(total, -1, power) / total(np.ones(len(hertz))))
