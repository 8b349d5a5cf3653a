"""The compiled loop: choose steps and orders, and write the results at the times of the input."""

import math
from typing import Any

from lifmoments._support.types import Floats
from lifmoments.fastpath.density import coupling, differences, elements
from lifmoments.fastpath.density.history import look_back
from lifmoments.fastpath.density.records import (
    FIRED,
    HIGHEST_ORDER,
    RATE,
    RETURNED,
    Connections,
    Density,
    Drive,
    Neurons,
    Results,
    Settings,
    State,
    Status,
    Work,
)
from lifmoments.fastpath.runtime.packs import inner

# A step aims at this share of its error. It grows only by a factor between the two, and only after
# as many equal steps as its order: backward differences are unstable if it keeps growing.
_AIM, _LEAST_GROWTH, _MOST_GROWTH = 0.3, 1.15, 2.0
# A higher order must have this many times less error.
_FALLING = 1.5
# A failed step shrinks by at most this factor.
_MOST_SHRINKING = 0.2
# Attempts between two tries to lower the degrees. Each change of a degree sends a ripple round.
_CALM = 1024
# In units of the time so far plus the membrane time constant: a few floats.
_SHORTEST = 1e-15
# No step can be shorter at a jump of the input. It is taken if it misplaces less than this.
_FORCED = 1e-9
# A rate is the probability that leaves in a step, over its length. Rounding blurs that so much.
_NOISE = 1e-15
# Spikes of one neuron, after which the history must count anew, or lose digits.
_MOST_SPIKES = 8.0


@inner
def _end_of_step(step: float, now: float, sample: float) -> float:
    """Steps end on each of the input's times, where it has a kink."""
    count = math.ceil((sample - now) / step - 1e-6)
    return sample if count <= 1 else now + (sample - now) / count


@inner
def _set_external(drive: Drive, work: Work, sample: int, end: float) -> None:
    share = (drive.t[sample] - end) / (drive.t[sample] - drive.t[sample - 1])
    for lane in range(drive.mu.shape[1]):
        mu, noise = drive.mu[sample, lane], drive.noise[sample, lane]
        work.explicit.mu[lane] = mu + share * (drive.mu[sample - 1, lane] - mu)
        noise += share * (drive.noise[sample - 1, lane] - noise)
        work.explicit.variance[lane] = noise * noise if drive.is_sigma else noise
        if len(drive.leak):
            leak = drive.leak[sample, lane]
            work.leak[lane] = leak + share * (drive.leak[sample - 1, lane] - leak)
        if len(drive.floor):
            repaid, work.noise.floor[lane] = drive.repaid[sample, lane], drive.floor[lane]
            work.noise.repaid[lane] = repaid + share * (drive.repaid[sample - 1, lane] - repaid)


@inner
def _write(
    neurons: Neurons, state: State, work: Work, settings: Settings, results: Results, sample: int
) -> None:
    for lane in range(neurons.size):
        results.mean[sample, lane] = max(work.ends[RATE, lane], 0.0)
        results.mu[sample, lane] = work.inputs.mu[lane]
        results.sigma[sample, lane] = math.sqrt(work.noise.variance[lane])
        results.refractory[sample, lane] = max(
            work.ends[FIRED, lane] - work.ends[RETURNED, lane], 0.0
        )
    write_density(neurons, state, settings, results, sample)


@inner
def write_density(
    neurons: Neurons, state: State, settings: Settings, results: Results, sample: int
) -> None:
    for lane in range(neurons.size):
        for k in range(len(settings.potentials)):
            value = elements.value_at(neurons, state.density, lane, settings.potentials[k])
            results.density[sample, lane, k] = value


@inner
def _growth(error: float, order: int) -> float:
    return float((_AIM / max(error, 1e-30)) ** (1 / (order + 1)))


@inner
def _after_success(
    neurons: Neurons, state: State, settings: Settings, length: float, error: float, moved: float
) -> None:
    control, strictness = state.control[0], settings.strictness.step
    order, control.failures = control.order, 0
    control.unchanged += 1
    control.worst = max(control.worst, error)
    control.step = min(control.step, _MOST_GROWTH * length)
    if control.unchanged <= order:
        return
    growth = min(_growth(control.worst, order), _MOST_GROWTH)
    if growth > _LEAST_GROWTH:
        control.step = min(length * growth, settings.longest_step)
    control.unchanged, control.worst = 0, 0.0
    # Where the differences do not fall with their order, they are those of a ripple that this order
    # is too unstable to damp. The first two orders damp any.
    if order > 1:
        lower = differences.error_at_order(neurons, state, control.newest, order - 1, strictness)
        if lower < _FALLING * moved:
            control.order -= 1
            return
    if order < HIGHEST_ORDER:
        higher = differences.error_at_order(neurons, state, control.newest, order + 1, strictness)
        if _FALLING * higher < moved:
            control.order += 1


@inner
def _after_failure(control: Any, length: float, error: float) -> None:
    """Repeated failures mean a kink, across which a low order does as well."""
    control.failures += 1
    control.unchanged, control.worst = 0, 0.0
    growth = _growth(error, control.order)
    control.step = length * (growth if growth > _MOST_SHRINKING else _MOST_SHRINKING)
    if control.failures > 2:
        control.order = max(control.order - 2, 1)


def advance(
    neurons: Neurons,
    links: Connections,
    drive: Drive,
    settings: Settings,
    state: State,
    work: Work,
    results: Results,
    pause_at: int,
) -> Status:
    """Step on until the end, until something must be done that needs memory, or until the count of
    attempts reaches `pause_at`."""
    control, history, strictness = state.control[0], state.history, settings.strictness.step
    if control.sample == 0:
        write_density(neurons, state, settings, results, 0)
        control.sample = 1
    while control.sample < len(drive.t):
        newest, order, now = control.newest, control.order, history.times[control.newest]
        if newest + 1 == len(history.times) or work.ends[FIRED, 0] > _MOST_SPIKES:
            return Status.HISTORY_IS_FULL
        if control.attempts >= pause_at:
            return Status.PAUSED
        shortest = _SHORTEST * (now + 1 / neurons.leak[0])
        end = _end_of_step(max(control.step, shortest), now, drive.t[control.sample])
        control.attempts += 1
        if control.attempts % _CALM == 0:
            elements.coarsen(state.density)

        gamma = differences.predict(state, work, newest, order, end)
        # Far from a result, a rate's error matters only by the probability that it moves.
        steps_left = (drive.t[control.sample] - now) / (end - now)
        for lane in range(neurons.size):
            work.urgency[lane] = 1 / (steps_left / settings.strictness.rate[lane] + _NOISE * gamma)
        _set_external(drive, work, control.sample, end)
        is_implicit = look_back(
            neurons, links, history, work, newest, order, end, settings.reach, gamma
        )
        error = moved = math.inf
        if coupling.solve_step(
            neurons, links, state.density, work, gamma, settings.strictness, is_implicit
        ):
            error, moved = differences.correct(neurons, state, work, order, gamma, strictness)
        if not error <= 1:
            if control.step > shortest:
                _after_failure(control, end - now, error)
                continue
            if not moved < _FORCED * strictness[0]:
                return Status.TOO_FAST
        status = elements.refine(neurons, state.density, work, gamma, settings.strictness.tail)
        if status == Status.REFINED:
            continue
        if status != Status.DONE:
            return status

        differences.commit(state, work, newest, order, end)
        control.newest += 1
        _after_success(neurons, state, settings, end - now, error, moved)
        if end == drive.t[control.sample]:
            _write(neurons, state, work, settings, results, control.sample)
            control.sample += 1
    return Status.DONE


def solve_at_rest(neurons: Neurons, density: Density, work: Work, gamma: float) -> None:
    """`elements.solve`, to be called from Python for the state that a run starts from."""
    elements.solve(neurons, density, work, gamma)


def refine_at_rest(neurons: Neurons, density: Density, work: Work, strictness: Floats) -> Status:
    """`elements.refine` for that state."""
    return elements.refine(neurons, density, work, 0.0, strictness)
