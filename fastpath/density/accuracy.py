"""Repeat a run with finer steps and elements, until two in a row agree."""

import itertools
from collections.abc import Callable, Sequence
from threading import Event
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._support.workers import map_in_threads
from lifmoments.fastpath.density import borrowing
from lifmoments.fastpath.density.records import Status, Strictness
from lifmoments.fastpath.density.runs import Problem, Run, run

# A run's level is the probability that one step may misplace. The first is this share of `tol`, and
# at most so high. Each later one is from _FINER to _FINEST times lower.
_FIRST, _COARSEST, _FINER, _FINEST = 0.02, 1e-5, 10.0, 1e3
# Below these, rounding takes over: in the error of a step, and in an element's last coefficients.
_STEP_FLOOR, _TAIL_FLOOR = 5e-12, 2e-15
# Over the peak, the error of a result may be this many times the level; but need not be below this
# share of `tol`, nor below what rounding leaves of a rate, in units of the leak.
_OF_RATE, _RATE_FLOOR, _NOISE = 100.0, 0.05, 1e-12
# The error of a run goes with this power of that of its steps: 5/6 in theory.
_POWER = 0.8
# In units of the leak, a lower peak counts as this one.
LOWEST_PEAK = 1e-8
# Both runs take the same steps where each interval of the input is one. So they count only if the
# peak that they went by was at most this many times too high.
_OVERRATED = 3.0
# In a network, a population's peak counts as at least this share of the highest.
_QUIET = 0.01
# A difference is a drift if it passes tol only after so many membrane time constants, and stays
# within this factor of a straight line from the start.
_LATE, _STEADY = 20.0, 2.5
# A drift sums the errors of very many steps, and so follows _POWER closely: the finer run's is a
# fifth of the difference, or less. It is taken to be this share.
_OF_DRIFT = 1 / 3
# Where noise is borrowed, each run's floor of the variance is this many times lower. Runs that then
# still differ by this share of the peak show the borrowed noise, and not the neurons' own.
_LOWER_FLOOR, _UNRESOLVED = 2.5, 0.1

Report: TypeAlias = Callable[[float], object]
_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


class _Cancelled(Exception):
    """Another thread has failed, or the user has interrupted."""


def in_threads(
    function: Callable[[_Task, Report], _Result],
    tasks: Sequence[_Task],
    workers: int,
    report: Report,
) -> list[_Result]:
    """`map_in_threads` for tasks that report progress. Each is cancelled at its next report."""
    is_over = Event()

    def checked(amount: float) -> None:
        if is_over.is_set():
            raise _Cancelled
        report(amount)

    return map_in_threads(lambda task: function(task, checked), tasks, workers, is_over.set)


class Outcome(NamedTuple):
    run: Run
    # By time and population: the difference from the run before, over the peak. That is the
    # error of the earlier run, and so an estimate from above. It is 0 after a failure.
    errors: Floats
    has_drifted: bool = False  # whether the errors are those of an oscillation's phase


def counted_peaks(problem: Problem, peaks: Floats) -> Floats:
    peaks = np.maximum(peaks, problem.rate_scale * LOWEST_PEAK)
    return np.maximum(peaks, _QUIET * peaks.max()) if len(problem.links.target) else peaks


def _differences(problem: Problem, coarse: Run, fine: Run, peaks: Floats) -> Floats:
    first, second = coarse.results, fine.results
    errors = np.abs(first.mean - second.mean) / peaks
    errors[0] = 0
    if len(problem.potentials):
        # The potentials may all lie where the density is next to nothing.
        spread = second.sigma[1:].max(axis=0, initial=0) / np.sqrt(problem.rate_scale)
        least = _QUIET / (spread + problem.neurons.half_width[problem.neurons.layers, : len(peaks)])
        highest = np.maximum(second.density.max(axis=(0, 2)), least)
        errors = np.maximum(errors, np.abs(first.density - second.density).max(axis=2) / highest)
    return np.asarray(errors)


def _is_drift(problem: Problem, errors: Floats, tol: float) -> bool:
    """Whether the runs move apart as those on a limit cycle do: in proportion to the time.

    To hold such a phase to tol, the steps would have to shrink as the run gets longer.
    """
    times, so_far = problem.drive.t, np.maximum.accumulate(errors.max(axis=1))
    passing = times[np.argmax(so_far > tol)]
    if not len(problem.links.target) or passing * problem.rate_scale.min() < _LATE:
        return False
    is_late = times >= passing / 3
    ratios = so_far[is_late] / (tol * times[is_late] / passing)
    return bool(
        times[is_late][0] < passing / 2 and 1 / _STEADY < ratios.min() <= ratios.max() < _STEADY
    )


def strictness_for(problem: Problem, levels: Floats, peaks: Floats, tol: float) -> Strictness:
    """A step's error scales with the density where it is made. A ripple is the same everywhere, and
    so a low rate needs smaller ones."""
    leak = problem.rate_scale
    if len(problem.links.target):  # one population's errors become those of all
        levels = np.full_like(levels, levels.min())
    share = np.minimum(peaks / leak, 1)
    return Strictness(
        step=1 / np.maximum(levels * np.maximum(share, _QUIET), _STEP_FLOOR),
        tail=1 / np.maximum(levels * share, _TAIL_FLOOR),
        rate=1
        / np.maximum(np.maximum(_OF_RATE * levels, _RATE_FLOOR * tol) * peaks, _NOISE * leak),
    )


def _refined(
    problem: Problem,
    tol: float,
    first_rates: Floats,
    peaks: Floats,
    report: Report,
    workers: int,
    floor: Floats | None,
) -> Outcome:
    """Run until two runs agree. With a `floor` of the variance, each run has a lower one."""
    peaks = counted_peaks(problem, peaks)
    levels, gain = np.full_like(peaks, min(_FIRST * tol, _COARSEST) / _FINER), np.array(_FINER)

    numbers = itertools.count()

    def at(attempt: tuple[Floats, int], report: Report) -> Run:
        levels, number = attempt
        strictness = strictness_for(problem, levels, peaks, tol)
        if floor is None:
            return run(problem, strictness, report)
        return borrowing.run_with_floor(problem, floor / _LOWER_FLOOR**number, strictness, report)

    attempts = [(_FINER * levels, next(numbers)), (levels, next(numbers))]
    coarse, fine = in_threads(at, attempts, workers, report)
    if coarse.status is not Status.DONE and fine.status is Status.DONE:
        # A coarse run can fail by its own ripples.
        levels = levels / _FINER
        coarse, fine = fine, at((levels, next(numbers)), report)
    if fine.status is not Status.DONE:
        return Outcome(fine, np.zeros_like(fine.results.mean))
    while True:
        assumed = peaks
        if len(problem.drive.t) > 1:  # or else there is no error to measure
            peaks = counted_peaks(
                problem, np.maximum(first_rates, fine.results.mean[1:].max(axis=0))
            )
        errors = _differences(problem, coarse, fine, peaks)
        if _is_drift(problem, errors, tol):
            return Outcome(fine, _OF_DRIFT * errors, has_drifted=True)
        # Two runs at the floor would agree whatever their error is.
        room = levels * np.clip(peaks / problem.rate_scale, _QUIET, 1) / _STEP_FLOOR
        is_open = (errors.max(axis=0) > tol) | (assumed > _OVERRATED * peaks)
        if not np.any(is_open & (room > _FINER / 2)):
            return Outcome(fine, errors)
        # The next run should be good enough for one more to confirm it.
        expected = errors.max(axis=0) / gain**_POWER
        gain = np.clip((2 * expected / tol) ** (1 / _POWER), _FINER, _FINEST)
        levels = levels / (gain := np.clip(room, 1, gain))
        if (finer := at((levels, next(numbers)), report)).status is not Status.DONE:
            return Outcome(fine, errors)
        coarse, fine = fine, finer


def solve(
    problem: Problem,
    tol: float,
    first_rates: Floats,
    peaks: Floats,
    report: Report,
    workers: int = 1,
) -> Outcome:
    """Run until two runs agree. The first two may be parallel.

    `first_rates` are the populations' rates at the start, which a run leaves to its caller. `peaks`
    is a guess of each population's highest rate. If the noise is too weak, some is borrowed.
    """
    arguments = problem, tol, first_rates, peaks, report, workers
    floor = borrowing.first_floor(problem)
    if problem.debt.any():
        return _refined(*arguments, floor)
    plain = _refined(*arguments, None)
    if plain.run.status is Status.DONE or not borrowing.may_help(problem, plain.run, floor):
        return plain
    helped = _refined(*arguments, floor)
    is_resolved = helped.run.status is Status.DONE and helped.errors.max() < _UNRESOLVED
    return helped if is_resolved else plain
