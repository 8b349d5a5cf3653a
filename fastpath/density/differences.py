"""Backward differentiation with any steps, on the divided differences of all unknowns.

The polynomial through the last values predicts the next. The one that takes in the new value has
the slope that the equation demands, and their difference estimates the error (Gear 1971).
"""

import math

from lifmoments._support.types import Floats
from lifmoments.fastpath.density.elements import ERROR_WEIGHTS
from lifmoments.fastpath.density.records import (
    DIFFERENCES,
    FIRED,
    HIGHEST_ORDER,
    RATE,
    RETURNED,
    Neurons,
    State,
    Work,
)
from lifmoments.fastpath.runtime.packs import LANES, filled, inner, load, magnitude, store, total


@inner
def predict(state: State, work: Work, newest: int, order: int, end: float) -> float:
    """Returns gamma, the derivative of the slope at the end by the value there."""
    history, density, step, gamma = state.history, state.density, work.step, 0.0
    step.values[0], step.slopes[0] = 1.0, 0.0
    for j in range(DIFFERENCES):
        step.gaps[j] = (end - history.times[newest]) + history.gaps[newest, j]
    for j in range(order):
        gamma += 1 / step.gaps[j]
        step.values[j + 1] = step.values[j] * step.gaps[j]
        step.slopes[j + 1] = step.values[j + 1] * gamma
    # Loops of a fixed length are unrolled, and so faster in spite of these zeros.
    for j in range(order, HIGHEST_ORDER):
        step.values[j + 1] = step.slopes[j + 1] = 0.0
    for block in range(len(density.elements)):
        lane = block * LANES
        for quantity in (RATE, FIRED, RETURNED):
            value = slope = filled(0.0)
            for k in range(HIGHEST_ORDER, -1, -1):
                difference = load(history.differences, (newest, quantity, k, lane))
                value, slope = (
                    value + step.values[k] * difference,
                    slope + step.slopes[k] * difference,
                )
            store(work.predicted, (quantity, lane), value)
            store(work.predicted_slopes, (quantity, lane), slope)
        for element in range(density.elements[block]):
            for j in range(density.degrees[block, element] + 1):
                value = slope = filled(0.0)
                for k in range(HIGHEST_ORDER, -1, -1):
                    difference = load(density.differences, (block, element, j, k, 0))
                    value, slope = (
                        value + step.values[k] * difference,
                        slope + step.slopes[k] * difference,
                    )
                store(work.coefficients.predicted, (block, element, j, 0), value)
                store(work.coefficients.known, (block, element, j, 0), gamma * value - slope)
    return gamma


@inner
def correct(
    neurons: Neurons, state: State, work: Work, order: int, gamma: float, strictness: Floats
) -> tuple[float, float]:
    """Set the quantities at the step's end. Returns the step's error over what it may be, and the
    part of that which is misplaced probability."""
    density, coefficients, worst = state.density, work.coefficients, 0.0
    misplaced = 0.0
    for block in range(len(density.elements)):
        lane = block * LANES
        store(work.ends, (RATE, lane), load(work.iteration.guess, (lane,)))
        fired = (load(work.flux, (lane,)) - load(work.predicted_slopes, (FIRED, lane))) / gamma
        store(work.ends, (FIRED, lane), load(work.predicted, (FIRED, lane)) + fired)
        returned = load(work.inputs.source, (lane,)) - load(work.predicted_slopes, (RETURNED, lane))
        store(
            work.ends, (RETURNED, lane), load(work.predicted, (RETURNED, lane)) + returned / gamma
        )
        error = magnitude(fired)
        for element in range(density.elements[block]):
            moved = filled(0.0)
            for j in range(density.degrees[block, element] + 1):
                place = block, element, j, 0
                change = load(coefficients.solved, place) - load(coefficients.predicted, place)
                moved += ERROR_WEIGHTS[j] * magnitude(change)
            error += moved * load(neurons.half_width, (element, lane))
        of_rate = magnitude(load(work.ends, (RATE, lane)) - load(work.predicted, (RATE, lane)))
        own = total(error * load(strictness, (lane,))) / (order + 1)
        # Just after a kink, the rate's error is nearly all of its miss of the prediction.
        found = own + total(of_rate * load(work.urgency, (lane,)))
        if math.isnan(found):
            return math.inf, math.inf
        worst, misplaced = max(worst, found), max(misplaced, own)
    return worst, misplaced


@inner
def commit(state: State, work: Work, newest: int, order: int, end: float) -> None:
    """Take the step's end into the differences, and add it to the history."""
    history, density, per_gap = state.history, state.density, work.step.slopes
    history.times[newest + 1], history.orders[newest + 1] = end, order
    history.gaps[newest + 1, 0] = 0.0
    for k in range(DIFFERENCES - 1):
        history.gaps[newest + 1, k + 1], per_gap[k] = work.step.gaps[k], 1 / work.step.gaps[k]
    for block in range(len(density.elements)):
        lane = block * LANES
        for quantity in (RATE, FIRED, RETURNED):
            new = load(work.ends, (quantity, lane))
            for k in range(DIFFERENCES):
                store(history.differences, (newest + 1, quantity, k, lane), new)
                new = (new - load(history.differences, (newest, quantity, k, lane))) * per_gap[k]
        for element in range(density.elements[block]):
            for j in range(density.degrees[block, element] + 1):
                new = load(work.coefficients.solved, (block, element, j, 0))
                for k in range(DIFFERENCES):
                    old = load(density.differences, (block, element, j, k, 0))
                    store(density.differences, (block, element, j, k, 0), new)
                    new = (new - old) * per_gap[k]


@inner
def error_at_order(
    neurons: Neurons, state: State, newest: int, order: int, strictness: Floats
) -> float:
    """What the step just committed would have misplaced at a neighbouring order."""
    density, history, worst, basis = state.density, state.history, 0.0, 1.0
    for k in range(1, order + 2):
        basis *= history.gaps[newest, k]
    for block in range(len(density.elements)):
        lane = block * LANES
        error = magnitude(load(history.differences, (newest, FIRED, order + 1, lane)))
        for element in range(density.elements[block]):
            moved = filled(0.0)
            for j in range(density.degrees[block, element] + 1):
                difference = load(density.differences, (block, element, j, order + 1, 0))
                moved += ERROR_WEIGHTS[j] * magnitude(difference)
            error += moved * load(neurons.half_width, (element, lane))
        worst = max(worst, total(error * load(strictness, (lane,))))
    return worst * basis / (order + 1)
