"""Repeat a run with finer steps and grids, until two in a row agree."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.inputs.nodes import Nodes
from lifmoments._theory.network.time.blocks.drift import differ_by_drift
from lifmoments._theory.network.time.blocks.membranes import Unresolved
from lifmoments._theory.network.time.blocks.runs import Run
from lifmoments._theory.network.time.blocks.starts import Task, empty_results, new_run
from lifmoments.fastpath.density.records import Results

# Each level is this many times as fine as the one before, and costs about four times as much.
_FINER, _LAST_LEVEL = 1.6, 5
# The first two levels usually agree to this share of the peak. Each further one gains this factor.
_FIRST_AGREEMENT, _GAIN = 7e-3, 3.0
# A run's error is taken as this many times its difference from the run before. That is what an
# error of the first order leaves, which is the order at sharp bends of the input.
_SAFETY = 1 / (_FINER - 1)
# Runs with this estimate at two levels in a row have no course in common.
_UNRELATED = 0.8
# In units of the leak, a lower peak counts as this one: the current's grid has no rarer spikes.
LOWEST_PEAK = 1e-4
# In a network, a population's peak counts as at least this share of the highest.
_QUIET = 0.01
# A drift of the phase is accepted only if the runs agree for so many membrane time constants.
_AGREED = 1.0


class Outcome(NamedTuple):
    """After a failure, the results are NaN from there on."""

    results: Results  # by population
    run: Run | None  # None if it could not start
    level: int
    failure: str | None
    errors: Floats  # by time, the estimate of the largest error over the peak
    has_drifted: bool = False  # whether the runs differ by the phase of an oscillation
    check: "Outcome | None" = None  # the run before

    @property
    def tail(self) -> list[tuple[Floats, Floats]]:
        return [] if self.run is None else self.run.tail


def of_populations(results: Results, nodes: Nodes) -> Results:
    """Average each population's rows. Its input is that of its median neuron."""
    return Results(
        mean=nodes.mean(results.mean),
        mu=np.ascontiguousarray(nodes.median(results.mu)),
        sigma=np.ascontiguousarray(nodes.median(results.sigma)),
        refractory=nodes.mean(results.refractory),
        density=nodes.mean(results.density.swapaxes(1, 2)).swapaxes(1, 2),
    )


def run_at(task: Task, level: int, report: Callable[[float], object]) -> Outcome:
    run, failure, nothing = None, None, np.zeros(len(task.stimulus.times))
    try:
        run = new_run(task, _FINER**level)
        run.to_the_end(report)
    except Unresolved as error:
        failure = str(error)
    if run is not None and failure is not None:
        run.membranes.flush()
    results = empty_results(task) if run is None else run.membranes.results
    first = task.first_input()
    results.mean[0], results.refractory[0] = task.start.rates, task.start.refractory
    results.mu[0], results.sigma[0] = first.current, np.sqrt(first.variance)
    return Outcome(of_populations(results, task.pathway.nodes), run, level, failure, nothing)


def _peaks(task: Task, results: Results) -> Floats:
    pathway = task.pathway
    leak = pathway.nodes.mean(np.full(pathway.size, pathway.neuron.leak))
    peaks = np.maximum(results.mean.max(axis=0), LOWEST_PEAK * leak)
    return np.asarray(np.maximum(peaks, _QUIET * peaks.max()))


def _differences(coarse: Results, fine: Results, peaks: Floats) -> Floats:
    errors = np.abs(coarse.mean - fine.mean) / peaks
    if fine.density.size:
        # At threshold and at the reset the density is not smooth, so only its mean error counts.
        highest = np.maximum(fine.density.max(axis=(0, 2)), np.finfo(float).tiny)
        errors = np.maximum(errors, np.abs(coarse.density - fine.density).mean(axis=2) / highest)
    return np.asarray(errors.max(axis=1))


def compared(task: Task, coarse: Outcome, fine: Outcome, tol: float, safety: float) -> Outcome:
    """Return the fine run with its errors, which are `safety` times the runs' differences."""
    peaks, membrane = _peaks(task, fine.results), 1 / float(np.min(task.pathway.neuron.leak))
    errors = safety * _differences(coarse.results, fine.results, peaks)
    agreed = task.stimulus.times[np.argmax(errors > tol)]  # it is 0 if they agree throughout
    has_drifted = agreed > _AGREED * membrane and differ_by_drift(
        coarse.tail, fine.tail, peaks, membrane, tol
    )
    return fine._replace(errors=errors, has_drifted=bool(has_drifted), check=coarse)


def _refined(task: Task, tol: float, report: Callable[[float], object]) -> Outcome:
    first = max(math.ceil(math.log(_FIRST_AGREEMENT / tol, _GAIN) - 0.5), 0)
    first = min(first, _LAST_LEVEL - 1)
    coarse, unrelated = run_at(task, first, report), 0
    for level in range(first + 1, _LAST_LEVEL + 1):
        fine = run_at(task, level, report)
        if fine.failure is not None:
            return coarse if coarse.errors.any() else fine
        if coarse.failure is not None:  # a coarse run can fail by its own errors
            coarse = fine._replace(errors=np.full_like(fine.errors, np.inf))
            continue
        fine = compared(task, coarse._replace(check=None), fine, tol, _SAFETY)
        if fine.errors.max() <= tol or fine.has_drifted:
            return fine
        unrelated = unrelated + 1 if fine.errors.max() > _UNRELATED else 0
        if unrelated == 2:
            return fine
        coarse = fine
    return coarse


def spread_out(task: Task) -> Task:
    return task._replace(stimulus=task.stimulus.spread_out(task.longest_step()))


def solve(task: Task, tol: float, report: Callable[[float], object]) -> Outcome:
    """Run until two runs agree. Each reports the simulated time that it has covered."""
    if len(task.stimulus.times) > 1:
        return _refined(spread_out(task), tol, report)
    # The start tells the only result. A very short run gives a state to go on from.
    outcome = run_at(spread_out(task), 1, report)
    results = Results._make(x[:1] for x in outcome.results)
    return outcome._replace(results=results, errors=outcome.errors[:1])
