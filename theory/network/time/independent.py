"""The rates of independent neurons whose input changes."""

from typing import NamedTuple

import numpy as np

from lifmoments._support.errors import ConvergenceError
from lifmoments._support.types import Floats, Integers
from lifmoments._theory.network.time import diagnoses
from lifmoments._theory.network.time.blocks import refinement
from lifmoments._theory.network.time.blocks.pathways import OwnFilter
from lifmoments._theory.network.time.blocks.schedule import Stimulus
from lifmoments._theory.network.time.blocks.starts import Task, rest_for
from lifmoments.fastpath.density import accuracy, layout
from lifmoments.fastpath.density.records import Drive, Status
from lifmoments.fastpath.density.runs import Problem, Stationary
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.neuron import LIF, parameters_by_name, rebuilt
from lifmoments.fastpath.runtime.packs import LANES


class _Group(NamedTuple):
    """Inputs that are solved together. The arrays have a row for each time."""

    neuron: LIF
    mu: Floats
    sigma: Floats
    times: Floats


class _Solved(NamedTuple):
    rates: Floats  # by time and input
    errors: Floats  # the largest at each time
    failure: str | None


def _with_white_noise(group: _Group, tol: float, report: accuracy.Report) -> _Solved:
    neuron, mu, sigma, times = group
    (stationary,) = evaluate("firing_rate", (mu, sigma), neuron)
    problem = Problem(
        layout.neurons_for(neuron, sigma[0], times, sigma.max(axis=0)),
        layout.unconnected(),
        Drive(times - times[0], mu, sigma, is_sigma=True),
        Stationary(mu[0], sigma[0]),
    )
    run, errors, _ = accuracy.solve(problem, tol, stationary[0], stationary.max(axis=0) / 2, report)
    run.results.mean[0] = stationary[0]
    is_done = run.status is Status.DONE
    failure = None if is_done else diagnoses.cause_of_failure(problem, run, times[0])
    return _Solved(run.results.mean, errors.max(axis=1), failure)


def _behind_synapse(group: _Group, tol: float, report: accuracy.Report) -> _Solved:
    neuron, mu, sigma, times = group
    (first,) = evaluate("firing_rate", (mu[0], sigma[0]), neuron)
    pathway = OwnFilter(neuron, len(first), signals=None, sums=None)
    stimulus = Stimulus(times - times[0], np.stack([mu, sigma], axis=1), is_sigma=True)
    task = Task(pathway, stimulus, rest_for(pathway, first, stimulus.first()), np.empty(0))
    outcome = refinement.solve(task, tol, report)
    return _Solved(outcome.results.mean, outcome.errors, outcome.failure)


def rates_in_time(
    mu: Floats, sigma: Floats, times: Floats, neuron: LIF, tol: float | None, threads: int
) -> Floats:
    """Solve for the rates of the neurons: LANES inputs at a time, or each alone behind a synapse.

    The inputs and the neuron's parameters broadcast. Their last axis is time.
    """
    parameters = {name: np.asarray(x) for name, x in parameters_by_name(neuron).items()}
    shape = np.broadcast_shapes(mu.shape, sigma.shape, times.shape, neuron.shape)
    rates, errors = np.empty(shape), np.zeros(len(times))
    rows, count = rates.reshape(-1, len(times)), rates.size // len(times)
    has_synapse = np.broadcast_to(parameters["tau_synapse"] > 0, shape)[..., 0].ravel()
    if tol is None:
        tol = diagnoses.SYNAPTIC_TOL if has_synapse.any() else diagnoses.PLAIN_TOL

    def solve(chosen: Integers, report: accuracy.Report) -> Floats:
        """Fill in these rows. Return each time's largest error."""
        index = np.unravel_index(chosen, shape[:-1] or (1,))

        def of_group(values: Floats) -> Floats:
            """Return the values with a row for each time and a column for each input."""
            return np.array(np.atleast_2d(np.broadcast_to(values, shape))[index].T, order="C")

        neurons = rebuilt(neuron, **{name: of_group(x)[0] for name, x in parameters.items()})
        group = _Group(neurons, of_group(mu), of_group(sigma), times)
        if has_synapse[chosen[0]]:
            solved = _behind_synapse(group, tol, report)
        else:
            white = group._replace(neuron=rebuilt(neurons, tau_synapse=0))
            solved = _with_white_noise(white, tol, report)
        if solved.failure is not None:
            where = f", among the inputs {chosen[0]} to {chosen[-1]}" if count > 1 else ""
            message = f"{solved.failure}{where}; sigma goes down to {group.sigma.min():g}"
            raise ConvergenceError(message, None)
        rows[chosen] = solved.rates.T
        return solved.errors

    white = np.flatnonzero(~has_synapse)
    groups = [white[k : k + LANES] for k in range(0, len(white), LANES)]
    groups += list(np.argwhere(has_synapse))
    # Each group begins with a coarse and a fine run.
    with diagnoses.simulated_time(2 * len(groups) * float(times[-1] - times[0])) as report:
        for group_errors in accuracy.in_threads(solve, groups, threads, report):
            np.maximum(errors, group_errors, out=errors)
    diagnoses.warn_of_errors(times, errors, tol)
    peaks, leaks = rows.max(axis=1), np.broadcast_to(parameters["leak"], shape)[..., 0].ravel()
    for chosen, lowest in (
        (~has_synapse, accuracy.LOWEST_PEAK),
        (has_synapse, refinement.LOWEST_PEAK),
    ):
        diagnoses.warn_of_silence(peaks[chosen], leaks[chosen], lowest, tol)
    return rates
