"""One run at one tolerance: from its start, through the compiled loop, to its results."""

import copy
import time
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.density import layout, stepping
from lifmoments.fastpath.density.records import (
    FIRED,
    RATE,
    RETURNED,
    Connections,
    Drive,
    Neurons,
    Results,
    Settings,
    Shape,
    State,
    Status,
    Strictness,
    Work,
)
from lifmoments.fastpath.runtime import packs

# In membrane time constants: the first step; and the one by which a stationary state is found,
# which keeps the equations regular where no neuron fires.
_FIRST_STEP, _FOR_EVER = 1e-4, 1e13
# The delays that a distribution has beyond so many stds are never taken in.
_LONGEST_REACH = 7.0
# A run gives up if it needs so many steps for one membrane time constant, besides so many for each
# time of the input. Brunel's oscillation takes 2,000.
_MOST_STEPS, _STEPS_PER_SAMPLE = 150_000, 300
# In units of the leak: a network with such a rate has blown up.
_BURST = 1e4
# In seconds: the compiled loop returns about this often, for the progress and for Ctrl-C. Its count
# of attempts between two returns grows by at most the factor.
_MOMENT, _MORE_ATTEMPTS = 0.1, 8


class Stationary(NamedTuple):
    """The start of a run, by population: the state that this input gives."""

    mu: Floats
    sigma: Floats


class Problem(NamedTuple):
    """The drive's times count from the start."""

    neurons: Neurons
    links: Connections
    drive: Drive
    start: Stationary | State
    potentials: Floats = np.empty(0)
    longest_step: float = np.inf
    debt: Floats = np.zeros(1)  # of borrowed noise, by population

    @property
    def rate_scale(self) -> Floats:
        """Each population's leak."""
        return self.neurons.leak[: self.neurons.size]

    def memory(self) -> float:
        """How far back a step may look."""
        links, stds = self.links, _LONGEST_REACH * self.links.spread
        if links.shape == Shape.UNIFORM:
            stds = np.sqrt(3) * links.spread
        delays = (
            links.delay * np.exp(stds) if links.shape == Shape.LOGNORMAL else links.delay + stds
        )
        return float(max(delays.max(initial=0), self.neurons.t_refractory.max()))


class Run(NamedTuple):
    """After a failure, the results are NaN from there on. The first row is the caller's to fill."""

    results: Results
    state: State
    status: Status
    debt: Floats = np.zeros(1)

    @property
    def time(self) -> float:
        return float(self.state.history.times[self.state.control["newest"][0]])

    @property
    def rates(self) -> Floats:
        """By lane, at that time."""
        return np.asarray(self.state.history.differences[self.state.control["newest"][0], RATE, 0])


@cache
def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    return packs.typed_once(function, f"density_{function.__name__}")


def _at_rest(problem: Problem, start: Stationary, strictness: Floats) -> tuple[State, Status]:
    """Neurons enter at the reset at a steady rate, and the result is scaled to hold all of them."""
    neurons, state, status = problem.neurons, layout.empty_state(problem.neurons), Status.NEEDS_ROOM
    while status in (Status.NEEDS_ROOM, Status.REFINED):
        work = layout.work_for(neurons, layout.unconnected(), state)
        work.inputs.mu[:], work.inputs.variance[:] = (
            layout.padded(start.mu),
            layout.padded(start.sigma**2),
        )
        work.inputs.source[:] = 1
        _compiled(stepping.solve_at_rest)(
            neurons, state.density, work, float(neurons.leak.min() / _FOR_EVER)
        )
        solved = work.coefficients.solved
        by_lane = (solved[:, :, 0] - solved[:, :, 2]).swapaxes(0, 1).reshape(solved.shape[1], -1)
        whole = 2 * (by_lane * neurons.half_width[: len(by_lane)]).sum(axis=0)
        whole += neurons.t_refractory * work.flux
        solved /= whole.reshape(-1, 1, 1, packs.LANES)
        status = _compiled(stepping.refine_at_rest)(neurons, state.density, work, strictness)
        if status is Status.NEEDS_ROOM:
            state = state._replace(density=layout.copied(state.density, more_room=True))
    state.density.differences[:, :, :, 0] = solved
    rates, first = work.flux / whole, state.history.differences[0]
    first[RATE, 0] = first[FIRED, 1] = first[RETURNED, 1] = rates
    first[RETURNED, 0] = -rates * neurons.t_refractory
    state.control["step"], state.control["order"] = _FIRST_STEP / neurons.leak.max(), 1
    return state, status


def _continued(earlier: State) -> State:
    state = copy.deepcopy(earlier)._replace(density=layout.copied(earlier.density))
    state.history.times[:] -= state.history.times[state.control["newest"][0]]
    state.control["sample"] = state.control["attempts"] = 0
    return state


def _advance(
    problem: Problem,
    settings: Settings,
    state: State,
    work: Work,
    results: Results,
    report: Callable[[float], object],
    attempts: int,
) -> tuple[Status, int]:
    """Call the compiled loop until it ends or needs memory, at first for so many attempts.

    Returns its status, and the attempts that now take a moment. Pauses change no result.
    """
    (control,), status = state.control, Status.PAUSED
    while status is Status.PAUSED:
        before, began = state.history.times[control["newest"]], time.perf_counter()
        arguments = problem.neurons, problem.links, problem.drive, settings, state, work, results
        status = _compiled(stepping.advance)(*arguments, int(control["attempts"]) + attempts)
        if status is Status.PAUSED:
            took = max(time.perf_counter() - began, _MOMENT / _MORE_ATTEMPTS)
            attempts = int(attempts * _MOMENT / took) + 1
        report(state.history.times[control["newest"]] - before)
    return status, attempts


def run(problem: Problem, wanted: Strictness, report: Callable[[float], object]) -> Run:
    """`wanted` is by population. The run reports the simulated time that it has covered."""
    neurons, links, drive, start, potentials, longest_step, _ = problem
    shape = len(drive.t), neurons.size
    results = Results._make(
        [*np.full((4, *shape), np.nan), np.full((*shape, len(potentials)), np.nan)]
    )
    strictness = Strictness(*(np.pad(x, (0, len(neurons.leak) - neurons.size)) for x in wanted))
    # What a distribution of delays has beyond is less than a step's error.
    reach = min(float(np.sqrt(2 * np.log(wanted.step.max() / 10))), _LONGEST_REACH)
    settings = Settings(strictness, float(longest_step), reach, potentials)
    if isinstance(start, State):
        state, status = _continued(start), Status.DONE
    else:
        with np.errstate(all="ignore"):
            state, status = _at_rest(problem, start, strictness.tail)
    if status is not Status.DONE:
        return Run(results, state, status)

    work, status = layout.work_for(neurons, links, state), Status.HISTORY_IS_FULL
    allowance, before, in_a_moment = float(_MOST_STEPS), (0.0, 0, 0), 1
    while status in (Status.HISTORY_IS_FULL, Status.NEEDS_ROOM):
        if status is Status.NEEDS_ROOM:
            state = state._replace(density=layout.copied(state.density, more_room=True))
            work = layout.work_for(neurons, links, state)
        else:
            state = layout.recent(state, problem.memory())
            work = work._replace(lumps=layout.lumps_for(links, state.history))
            work.ends[:] = 0
        status, in_a_moment = _advance(problem, settings, state, work, results, report, in_a_moment)
        (control,) = state.control
        now = state.history.times[control["newest"]], control["sample"], control["attempts"]
        covered, samples, attempts = np.subtract(now, before)
        earned = _MOST_STEPS * covered * neurons.leak.max() + _STEPS_PER_SAMPLE * samples
        allowance, before = min(allowance + earned - attempts, _MOST_STEPS), now
        has_burst = len(links.target) and np.any(work.flux > _BURST * neurons.leak)
        if (allowance < 0 or has_burst) and status is not Status.DONE:
            status = Status.TOO_FAST
    return Run(results, layout.recent(state, problem.memory(), room=False), status)
