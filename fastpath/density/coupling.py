"""The rates at a step's end, where they act on their own input within the step.

That is so for a delay or a refractory period that is shorter than the step, or 0. Newton's method
keeps its matrix from step to step, for as long as that serves.
"""

import math

from lifmoments._support.types import Floats, Integers
from lifmoments.fastpath.density import elements
from lifmoments.fastpath.density.records import (
    RATE,
    Connections,
    Density,
    Neurons,
    Strictness,
    Work,
)
from lifmoments.fastpath.runtime.packs import inner

# The iteration ends at this share of a step's error, and may take so many rounds with one matrix.
_CONVERGED, _ROUNDS = 0.01, 4
# Each round must shrink the change by this factor. A first change that is far smaller needs none.
_CONTRACTION, _FAR_SMALLER = 0.2, 0.01
# Times gamma, _CONVERGED of this is a hundred times what rounding does to a rate.
_NOISE = 1e-13
# Of the differences that give the rates' slopes, relative to the scale of each input.
_DIFFERENCE = 1e-3


@inner
def solve_for_guess(
    neurons: Neurons,
    links: Connections,
    density: Density,
    work: Work,
    gamma: float,
    is_implicit: bool,
) -> None:
    inputs, explicit, guess = work.inputs, work.explicit, work.iteration.guess
    for lane in range(neurons.size):
        inputs.mu[lane], inputs.variance[lane] = explicit.mu[lane], explicit.variance[lane]
        surplus = guess[lane] - work.predicted[RATE, lane]
        inputs.source[lane] = explicit.source[lane] + work.lookups.return_shares[lane] * surplus
    for k in range(len(links.target) if is_implicit else 0):
        source, kind = links.source[links.signal[k]], links.kind[links.signal[k]]
        surplus = work.lookups.signal_shares[kind] * (guess[source] - work.predicted[RATE, source])
        inputs.mu[links.target[k]] += links.weight[k] * surplus
        inputs.variance[links.target[k]] += links.square[k] * surplus
    noise = work.noise
    for lane in range(neurons.size):
        noise.variance[lane] = max(inputs.variance[lane], 0.0)
        inputs.variance[lane] = max(inputs.variance[lane] - noise.repaid[lane], noise.floor[lane])
    for lane in range(neurons.size, len(guess)):
        own = neurons.size - 1
        inputs.mu[lane], inputs.source[lane] = inputs.mu[own], inputs.source[own]
        inputs.variance[lane], work.leak[lane] = inputs.variance[own], work.leak[own]
    elements.solve(neurons, density, work, gamma)


# LAPACK cannot be called from code that allocates nothing.
@inner
def _factorise(matrix: Floats, pivots: Integers) -> None:
    size = len(pivots)
    for k in range(size):
        pivots[k] = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[pivots[k], k]):
                pivots[k] = i
        for j in range(k, size):
            matrix[k, j], matrix[pivots[k], j] = matrix[pivots[k], j], matrix[k, j]
        for i in range(k + 1, size):
            factor = matrix[i, k] = matrix[i, k] / matrix[k, k]
            for j in range(k + 1, size if factor != 0 else 0):
                matrix[i, j] -= factor * matrix[k, j]


@inner
def _divide(matrix: Floats, pivots: Integers, vector: Floats) -> None:
    size = len(pivots)
    for k in range(size):
        vector[k], vector[pivots[k]] = vector[pivots[k]], vector[k]
        for i in range(k + 1, size):
            vector[i] -= matrix[i, k] * vector[k]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            vector[k] -= matrix[k, j] * vector[j]
        vector[k] /= matrix[k, k]


@inner
def _measure(
    neurons: Neurons,
    density: Density,
    work: Work,
    gamma: float,
    values: Floats,
    slopes: Floats,
    power: int,
) -> None:
    """Slopes by one input, whose unit has this power of a voltage. `change` holds the rates."""
    for lane in range(len(values)):
        slopes[lane] = values[lane]
        spread = (work.inputs.variance[lane] / neurons.leak[lane]) ** 0.5
        values[lane] += _DIFFERENCE * neurons.leak[lane] * spread**power
    elements.solve(neurons, density, work, gamma)
    for lane in range(len(values)):
        step, values[lane] = values[lane] - slopes[lane], slopes[lane]
        slopes[lane] = (work.flux[lane] - work.iteration.change[lane]) / step if step > 0 else 0.0


@inner
def _renew_matrix(
    neurons: Neurons, links: Connections, density: Density, work: Work, gamma: float
) -> None:
    """At the inputs that were last solved for."""
    iteration, inputs, slopes = work.iteration, work.inputs, work.iteration.slopes
    for lane in range(len(work.flux)):
        iteration.change[lane] = work.flux[lane]
    _measure(neurons, density, work, gamma, inputs.source, slopes.source, 0)
    if len(links.target):
        _measure(neurons, density, work, gamma, inputs.mu, slopes.mu, 1)
        _measure(neurons, density, work, gamma, inputs.variance, slopes.variance, 2)
    for i in range(neurons.size):
        for j in range(neurons.size):
            iteration.matrix[i, j] = 0.0
        iteration.matrix[i, i] = 1 - slopes.source[i] * work.lookups.return_shares[i]
    for k in range(len(links.target)):
        target, signal = links.target[k], links.signal[k]
        gain = slopes.mu[target] * links.weight[k] + slopes.variance[target] * links.square[k]
        iteration.matrix[target, links.source[signal]] -= (
            gain * work.lookups.signal_shares[links.kind[signal]]
        )
    _factorise(iteration.matrix, iteration.pivots)


@inner
def _iterate(
    neurons: Neurons,
    links: Connections,
    density: Density,
    work: Work,
    gamma: float,
    strictness: Strictness,
) -> bool:
    iteration, before = work.iteration, math.inf
    for count in range(_ROUNDS):
        solve_for_guess(neurons, links, density, work, gamma, True)
        for lane in range(neurons.size):
            iteration.change[lane] = work.flux[lane] - iteration.guess[lane]
        _divide(iteration.matrix, iteration.pivots, iteration.change)
        size = 0.0
        for lane in range(neurons.size):
            iteration.guess[lane] += iteration.change[lane]
            # A short step moves little probability, but an error of the rate would grow from step
            # to step all the same.
            of_rate = 1 / (1 / strictness.rate[lane] + _NOISE * gamma)
            size += abs(iteration.change[lane]) * (strictness.step[lane] / gamma + of_rate)
        if size <= _CONVERGED * _FAR_SMALLER * neurons.size:
            return True
        if not size < _CONTRACTION * before:
            break
        if count > 0 and size <= _CONVERGED * neurons.size:
            return True
        before = size
    return False


@inner
def _predict(work: Work) -> None:
    for lane in range(len(work.flux)):
        work.iteration.guess[lane] = work.predicted[RATE, lane]


@inner
def solve_step(
    neurons: Neurons,
    links: Connections,
    density: Density,
    work: Work,
    gamma: float,
    strictness: Strictness,
    is_implicit: bool,
) -> bool:
    """Whether it succeeded. The rates are then in `work.iteration.guess`."""
    _predict(work)
    if is_implicit and _iterate(neurons, links, density, work, gamma, strictness):
        return True
    _predict(work)
    solve_for_guess(neurons, links, density, work, gamma, False)
    if is_implicit:
        _renew_matrix(neurons, links, density, work, gamma)
        return _iterate(neurons, links, density, work, gamma, strictness)
    for lane in range(len(work.flux)):
        work.iteration.guess[lane] = work.flux[lane]
    return True
