"""The bounds b and w that give the passage time a certain mean and CV, by Newton's method.

All is in the units of `UNIT_NEURON`, whose input is mu = -b / w and sigma = 1 / w. The unknowns are
asinh b and log w, and the targets log T and `irregularity`: between these the map is nearly linear
in each regime. A table of solutions, made at the first call, gives starts that two steps finish.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from lifmoments._support.types import Floats, Integers
from lifmoments.fastpath.dispatch import arrays
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.runtime.compiler import compiled
from lifmoments.fastpath.runtime.packs import inner

UNIT_NEURON = LIF(leak=1.0, v_threshold=0.0, v_reset=-1.0, t_refractory=0.0)
_KERNEL = "passage_jacobian"
# The table's first log T and irregularity, its spacing, and its size along each.
_FIRST_LOG_TIME, _FIRST_IRREGULARITY, _SPACING, _ROWS, _COLUMNS = -6.0, -6.0, 0.25, 121, 57
# Until log T is this close, only b moves: the CV says little about w before.
_NEAR = 0.1
# A step of log w up to this size is taken as it is.
_SAFE_STEP = 0.05
# A longer passage time would magnify the rounding of the CV, in `irregularity`.
_RAREST = 1e12
# After a step of this size, the next would be lost in rounding.
_LAST_STEP = 2e-8
# A CV this close to 1 hardly depends on w. If it is also within rounding of its target, w stays.
_POISSON, _ROUNDING = 1e-6, 4e-15
# The largest |log w|. The theorem on the kernels holds up to a sigma of 1e100.
_WIDEST = 230.0
_MOST_STEPS = 200


@inner
def irregularity(time: float, cv: float) -> float:
    """Rare spikes have cv - 1 of the order 1 / T, and other neurons any cv from 0 to infinity."""
    return math.asinh((cv - 1 / cv) * min(time + 1, _RAREST))


def cv_of(time: Floats, irregularity: Floats) -> Floats:
    return np.asarray(
        np.exp(np.arcsinh(np.sinh(irregularity) / (2 * np.minimum(time + 1, _RAREST))))
    )


@inner
def _cubic(x: float) -> tuple[float, float, float, float]:
    """Lagrange's weights for the nodes 0 to 3."""
    first, second = x * (x - 1), (x - 2) * (x - 3)
    return -second * (x - 1) / 6, second * x / 2, -first * (x - 3) / 2, first * (x - 2) / 6


def _look_up(table: Floats, time: Floats, cv: Floats, mu: Floats, sigma: Floats) -> None:
    for k in range(len(time)):
        x = (math.log(time[k]) - _FIRST_LOG_TIME) / _SPACING
        y = (irregularity(time[k], cv[k]) - _FIRST_IRREGULARITY) / _SPACING
        x, y = min(max(x, 0.0), _ROWS - 1.0), min(max(y, 0.0), _COLUMNS - 1.0)
        row, column = min(max(int(x) - 1, 0), _ROWS - 4), min(max(int(y) - 1, 0), _COLUMNS - 4)
        across, along = _cubic(x - row), _cubic(y - column)
        bound = log_width = 0.0
        for i in range(4):
            for j in range(4):
                bound += across[i] * along[j] * table[row + i, column + j, 0]
                log_width += across[i] * along[j] * table[row + i, column + j, 1]
        sigma[k] = math.exp(-log_width)
        mu[k] = -math.sinh(bound) * sigma[k]


def _step(state: tuple[Floats, ...], places: Integers, found: tuple[Floats, ...]) -> int:
    """Move each point that is sought, and count those that still are.

    Those come first in `places`, `next_mu` and `next_sigma`. `last_step` is that of log w.
    """
    target_time, target_cv, mus, sigmas, last_step, next_mu, next_sigma = state
    times, cvs, time_by_mu, time_by_sigma, cv_by_mu, cv_by_sigma = found
    count = 0
    for k in range(len(times)):
        place, time, cv, mu, sigma = places[k], times[k], cvs[k], next_mu[k], next_sigma[k]
        b = -mu / sigma
        root = math.sqrt(1 + b * b)
        # The slopes of both targets by asinh b, and by log w.
        time_b = -time_by_mu[k] * sigma * root / time
        time_w = -(time_by_mu[k] * mu + time_by_sigma[k] * sigma) / time
        weight = min(time + 1, _RAREST)
        excess, by_cv = (cv - 1 / cv) * weight, (1 + 1 / (cv * cv)) * weight
        by_time = (cv - 1 / cv) * time if weight < _RAREST else 0.0
        shape_b = -by_cv * cv_by_mu[k] * sigma * root + by_time * time_b
        shape_w = -by_cv * (cv_by_mu[k] * mu + cv_by_sigma[k] * sigma) + by_time * time_w

        miss, widening = math.log(target_time[place] / time), 0.0
        is_poisson = abs(cv - 1) < _POISSON and abs(target_cv[place] - cv) < _ROUNDING
        if abs(miss) < _NEAR and not is_poisson:
            lacking = irregularity(target_time[place], target_cv[place]) - math.asinh(excess)
            lacking *= math.sqrt(1 + excess * excess)
            # At a fixed T the CV falls with w, whatever rounding makes of that slope.
            slope = -abs(shape_w - shape_b * time_w / time_b)
            widening = (lacking - shape_b * miss / time_b) / slope
            if abs(widening) > _SAFE_STEP:
                widening = _limited(widening, last_step[place], -math.log(sigma))
            last_step[place] = widening
        rise = min(max((miss - time_w * widening) / time_b, -2.0), 2.0)
        # T grows as exp(b²), so that a long step upwards would overflow.
        b = min(b + b * (math.cosh(rise) - 1) + root * math.sinh(rise), max(b, 0.0) + 1.5)
        sigmas[place] = sigma * math.exp(-widening)
        mus[place] = -b * sigmas[place]
        if abs(rise) * root > _LAST_STEP * max(-b, 1.0) or abs(widening) > _LAST_STEP:
            places[count], next_mu[count], next_sigma[count] = place, mus[place], sigmas[place]
            count += 1
    return count


@inner
def _limited(step: float, last: float, log_width: float) -> float:
    """A step of log w that at most halves the last if it turns back, and stays within bounds."""
    limit = max(abs(last) / 2, _SAFE_STEP) if step * last < 0 else max(1.0, abs(log_width) / 2)
    return min(max(step, -limit, -_WIDEST - log_width), limit, _WIDEST - log_width)


@cache
def _compiled(function: Any) -> Any:
    return compiled(function, f"inverse{function.__name__}")


def _solve(time: Floats, cv: Floats, mu: Floats, sigma: Floats) -> None:
    """In place, from these starts."""
    count, places, sought = len(time), np.arange(len(time)), np.array([mu, sigma])
    state = time, cv, mu, sigma, np.zeros(count), sought[0], sought[1]
    for _ in range(_MOST_STEPS):
        if not count:
            break
        found = arrays.evaluate(_KERNEL, (state[-2][:count], state[-1][:count]), UNIT_NEURON)
        count = _compiled(_step)(state, places, tuple(found))


@cache
def _starts() -> Floats:
    """asinh b and log w, by log T and irregularity."""
    log_time, shape = np.indices((_ROWS, _COLUMNS)).reshape(2, -1) * _SPACING
    time = np.exp(log_time + _FIRST_LOG_TIME)
    mu, sigma = np.zeros(len(time)), np.ones(len(time))
    _solve(time, cv_of(time, shape + _FIRST_IRREGULARITY), mu, sigma)
    return np.column_stack([np.arcsinh(-mu / sigma), -np.log(sigma)]).reshape(_ROWS, _COLUMNS, 2)


def unit_input(time: Floats, cv: Floats) -> tuple[Floats, Floats]:
    """mu and sigma for a positive mean and CV of the passage time, along one axis.

    The caller checks them: where float64 has no solution, they are the last attempt.
    """
    mu, sigma = np.empty(len(time)), np.empty(len(time))
    _compiled(_look_up)(_starts(), time, cv, mu, sigma)
    _solve(time, cv, mu, sigma)
    return mu, sigma
