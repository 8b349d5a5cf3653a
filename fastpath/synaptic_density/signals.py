"""Compiled operations on signals in time. Their arrays have time on the first axis."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lifmoments._support.types import Floats, Integers
from lifmoments.fastpath.runtime import packs


class Taps(NamedTuple):
    """Filters with a finite memory. A signal is one column of the input behind one filter."""

    shortest_lag: Integers  # by filter
    first_weight: Integers  # by filter, and one more
    weights: Floats  # those of each filter, from its shortest lag on
    column: Integers  # by signal
    filter: Integers


@cache
def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    return packs.typed_once(function, f"signals{function.__name__}")


def _interpolate(at: Floats, knots: Floats, values: Floats, result: Floats) -> None:
    first = 0
    for i in range(len(at)):
        while first + 4 < len(knots) and knots[first + 2] < at[i]:
            first += 1
        for j in range(first, first + 4):
            weight = 1.0
            for k in range(first, first + 4):
                if k != j:
                    weight *= (at[i] - knots[k]) / (knots[j] - knots[k])
            for column in range(values.shape[1]):
                result[i, column] += weight * values[j, column]


def interpolated(at: Floats, knots: Floats, values: Floats) -> Floats:
    """Interpolate by the cubic through the four nearest knots. `at` and `knots` must increase."""
    columns = np.ascontiguousarray(values).reshape(len(knots), -1)
    result = np.zeros((len(at), columns.shape[1]))
    _compiled(_interpolate)(np.ascontiguousarray(at), np.ascontiguousarray(knots), columns, result)
    return result.reshape(len(at), *values.shape[1:])


def _convolve(taps: Taps, values: Floats, result: Floats) -> None:
    for signal in range(len(taps.column)):
        own, column = taps.filter[signal], taps.column[signal]
        first, beyond = taps.first_weight[own], taps.first_weight[own + 1]
        for i in range(len(result)):
            newest, total = len(values) - len(result) + i - taps.shortest_lag[own], 0.0
            for k in range(beyond - first):
                total += taps.weights[first + k] * values[newest - k, column]
            result[i, signal] = total


def convolved(taps: Taps, values: Floats, count: int) -> Floats:
    """Return the signals at the last `count` of the even times of `values`."""
    result = np.empty((count, len(taps.column)))
    _compiled(_convolve)(taps, values, result)
    return result


def _low_pass(ends: Floats, taus: Floats, states: Floats, values: Floats) -> None:
    for stage in range(len(taus)):
        for column in range(taus.shape[1]):
            tau, state = taus[stage, column], states[stage, column]
            for i in range(len(values) if tau > 0 else 0):
                length = (ends[i + 1] - ends[i]) / tau
                change = (state - values[i, column]) * math.expm1(-length)
                state += change
                values[i, column] -= change / length
            states[stage, column] = state if tau > 0 or stage == 0 else states[stage - 1, column]


def low_passed(ends: Floats, taus: Floats, states: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Pass the means over some steps through exponential filters in a row.

    `ends` begins with the start of the first step. `taus` and `states` have a first axis of
    filters. A time constant of 0 is no filter, and its state is that of the filter before. The
    results are the means over the same steps, and the filters' new states.
    """
    values, states = values.copy(), states.copy()
    flat = (x.reshape(len(x), -1) for x in (taus, states, values))
    _compiled(_low_pass)(ends, *flat)
    return values, states


def cubic_weights(x: Floats) -> Floats:
    """Return Lagrange's weights at x for the knots 0, 1, 2 and 3, along a new first axis."""
    a, b, c = x - 1, x - 2, x - 3
    return np.array([-a * b * c / 6, x * b * c / 2, -x * a * c / 2, x * a * b / 6])


def _step_means(ends: Floats, times: Floats, values: Floats, power: int, result: Floats) -> None:
    sample = 0
    for i in range(len(result)):
        low = ends[i]
        while low < ends[i + 1]:
            while sample + 2 < len(times) and times[sample + 1] <= low:
                sample += 1
            high = ends[i + 1] if sample + 2 == len(times) else min(ends[i + 1], times[sample + 1])
            share, gap = (high - low) / (ends[i + 1] - ends[i]), times[sample + 1] - times[sample]
            for column in range(values.shape[1]):
                slope = (values[sample + 1, column] - values[sample, column]) / gap
                mean = values[sample, column] + slope * ((low + high) / 2 - times[sample])
                if power == 2:
                    mean = mean * mean + (slope * (high - low)) ** 2 / 12
                result[i, column] += share * mean
            low = high


def step_means(ends: Floats, times: Floats, values: Floats, power: int = 1) -> Floats:
    """Return the means over some steps of a signal that is linear between its samples.

    `ends` begins with the start of the first step. With a `power` of 2, the square is averaged.
    """
    first = min(max(int(times.searchsorted(ends[0])) - 1, 0), len(times) - 2)
    near = slice(first, max(int(times.searchsorted(ends[-1])) + 1, first + 2))
    samples = np.array(values[near]).reshape(len(times[near]), -1)
    result = np.zeros((len(ends) - 1, samples.shape[1]))
    _compiled(_step_means)(ends, times[near], samples, power, result)
    return result.reshape(len(result), *values.shape[1:])
