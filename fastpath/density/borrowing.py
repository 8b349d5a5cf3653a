"""Borrow noise while there is too little to resolve the density, and repay it when noise is back.

Extra noise only blurs the potential by a Gaussian, whose variance is the *debt*. Taking as much
noise away later undoes the blur. So rates are exact if no neuron comes near threshold while there
is a debt, as in a start from rest. Elsewhere the error falls with the floor, and runs with two
floors show it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.density.records import Drive, Neurons, Results, Strictness
from lifmoments.fastpath.density.runs import Problem, Run, Stationary, run

# The first floor gives the free potential a std between these shares of the way to threshold.
# Within those bounds it is this share of the highest sigma, so that the debt is soon repaid.
_LOWEST_STD, _HIGHEST_STD, _OF_HIGHEST = 0.02, 0.05, 0.7
# In membrane time constants: samples are added at these times after the noise was last too weak.
_AFTER_WEAK = 0.002 * 1.3 ** np.arange(40)
# None is added closer to another sample than this share of that time.
_CLOSEST = 0.1
# The debt is integrated between two samples by the midpoint rule, with these nodes.
_MIDPOINTS = (np.arange(32)[:, None] + 0.5) / 32
# A debt below this share of the floor's own is none.
_PAID = 1e-9


class Account(NamedTuple):
    """Each field has a value for each population."""

    debt: Floats
    repaid: Floats  # the variance that is being taken from the noise


def _variances(drive: Drive, noise: Floats) -> Floats:
    return noise**2 if drive.is_sigma else noise


def _with_more_samples(drive: Drive, floor: Floats, leak: Floats) -> Drive:
    """Return the same input with samples after each spell of weak noise, at which to repay."""
    is_weak = _variances(drive, drive.noise) <= floor
    ends_spell = np.asarray((is_weak[:-1] & ~is_weak[1:]).any(axis=1))
    ends_spell[:1] = True  # a debt may be left from an earlier run
    after = _AFTER_WEAK / leak.max()
    added = drive.t[:-1][ends_spell, None] + after
    following = np.minimum(drive.t.searchsorted(added), len(drive.t) - 1)
    room = np.minimum(drive.t[following] - added, added - drive.t[following - 1])
    times = np.union1d(drive.t, added[room > _CLOSEST * after])

    def resampled(values: Floats) -> Floats:
        return np.column_stack([np.interp(times, drive.t, column) for column in values.T])

    return drive._replace(t=times, mu=resampled(drive.mu), noise=resampled(drive.noise))


def with_floor(drive: Drive, floor: Floats, leak: Floats, first: Account) -> tuple[Drive, Account]:
    """Return the input with this floor of its variance and with the repayments, and what is left.

    Each repayment clears the debt by the sample after it, as far as the noise allows.
    """
    gaps, variances = np.diff(drive.t), _variances(drive, drive.noise)
    is_weak = np.asarray((variances < floor).any(axis=1))
    repaid, debt = np.zeros_like(variances), first.debt
    repaid[0] = first.repaid
    for k, gap in enumerate(gaps):
        if not (is_weak[k] or is_weak[k + 1] or debt.any() or repaid[k].any()):
            continue
        left = np.exp(-2 * leak * gap)
        next_gap = gaps[min(k + 1, len(gaps) - 1)]
        clearing = (2 * left * debt - gap * repaid[k]) / (gap + next_gap)
        repaid[k + 1] = np.minimum(clearing, np.maximum(variances[k + 1] - floor, 0))
        repaid[k + 1, np.abs(clearing) < _PAID * floor] = 0
        # The nodes are even in the share of a variance that is left at the gap's end.
        added = -np.expm1(-2 * leak * gap)
        x = 1 + np.log1p(-added * _MIDPOINTS) / (2 * leak * gap)
        true = _variances(drive, drive.noise[k] + x * (drive.noise[k + 1] - drive.noise[k]))
        extra = np.maximum(floor - true, -(repaid[k] + x * (repaid[k + 1] - repaid[k])))
        debt = left * debt + added / (2 * leak) * extra.mean(axis=0)
        debt[np.abs(debt) * leak < _PAID * floor] = 0
    return drive._replace(floor=floor, repaid=repaid), Account(debt, repaid[-1])


def _threshold(neurons: Neurons) -> Floats:
    return np.asarray(neurons.centre[0] + neurons.half_width[0])[: neurons.size]


def drop_borrowed_spikes(results: Results, neurons: Neurons, floor: Floats, leak: Floats) -> None:
    """Where the drift leads away from threshold, only noise makes spikes: keep the true noise's."""
    is_falling = results.mu < leak * _threshold(neurons)
    results.mean[is_falling] *= np.minimum(results.sigma**2 / floor, 1)[is_falling]


def floor_for(neurons: Neurons, highest_variance: Floats) -> Floats:
    """Return a floor of the variance at which the density is cheap to resolve."""
    size = neurons.size
    threshold = _threshold(neurons)
    reset = (neurons.centre + neurons.half_width)[neurons.layers + 1, :size]
    # Without any input, the neurons rest at 0.
    way = np.maximum(threshold - reset, np.abs(threshold) / 2)
    lowest, highest = (
        2 * neurons.leak[:size] * (x * way) ** 2 for x in (_LOWEST_STD, _HIGHEST_STD)
    )
    return np.asarray(np.clip(_OF_HIGHEST**2 * highest_variance, lowest, highest))


def first_floor(problem: Problem) -> Floats:
    return floor_for(problem.neurons, _variances(problem.drive, problem.drive.noise.max(axis=0)))


def may_help(problem: Problem, failed: Run, floor: Floats) -> bool:
    """Tell whether the noise was below the floor before the run failed."""
    variances = _variances(problem.drive, problem.drive.noise)
    is_weak = np.any(variances[: problem.drive.t.searchsorted(failed.time) + 1] < floor)
    return bool(
        is_weak
        or (isinstance(problem.start, Stationary) and np.any(problem.start.sigma**2 < floor))
    )


def stationary_with_floor(
    start: Stationary, floor: Floats, leak: Floats
) -> tuple[Stationary, Floats]:
    """Return the start with at least this variance, and the debt that it then has."""
    variance = np.maximum(start.sigma**2, floor)
    return start._replace(sigma=np.sqrt(variance)), (variance - start.sigma**2) / (2 * leak)


def run_with_floor(
    problem: Problem, floor: Floats, strictness: Strictness, report: Callable[[float], object]
) -> Run:
    """Take one run with borrowed noise. The debt is that of the external noise alone."""
    leak, start = problem.rate_scale, problem.start
    debt = problem.debt + np.zeros_like(leak)
    if isinstance(start, Stationary):
        start, debt = stationary_with_floor(start, floor, leak)
    drive = _with_more_samples(problem.drive, floor, leak)
    drive, left = with_floor(drive, floor, leak, Account(debt, np.zeros_like(debt)))
    outcome = run(problem._replace(drive=drive, start=start), strictness, report)
    drop_borrowed_spikes(outcome.results, problem.neurons, floor, leak)
    wanted = drive.t.searchsorted(problem.drive.t)
    return outcome._replace(
        results=Results._make(x[wanted] for x in outcome.results), debt=left.debt
    )
