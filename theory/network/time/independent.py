"""The rates of independent neurons whose input changes."""

import numpy as np

from lifmoments._support.errors import ConvergenceError
from lifmoments._support.progress import progress
from lifmoments._support.types import Floats
from lifmoments._theory.network.time import diagnoses
from lifmoments.fastpath.density import accuracy, layout
from lifmoments.fastpath.density.records import Drive, Status
from lifmoments.fastpath.density.runs import Problem, Stationary
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.neuron import LIF, parameters_by_name, rebuilt
from lifmoments.fastpath.runtime.packs import LANES


def rates_in_time(
    mu: Floats, sigma: Floats, times: Floats, neuron: LIF, tol: float, threads: int
) -> Floats:
    """Solve for the rates of the neurons, a block of LANES inputs at a time.

    The inputs and the neuron's parameters broadcast. Their last axis is time.
    """
    parameters = {name: np.asarray(x) for name, x in parameters_by_name(neuron).items()}
    shape = np.broadcast_shapes(mu.shape, sigma.shape, times.shape, neuron.shape)
    rates, errors = np.empty(shape), np.zeros(len(times))
    rows, count = rates.reshape(-1, len(times)), rates.size // len(times)

    def solve(start: int, report: accuracy.Report) -> Floats:
        """Fill the rows of the block that begins at `start`. Return each time's largest error."""
        chosen = np.arange(start, min(start + LANES, count))
        index = np.unravel_index(chosen, shape[:-1] or (1,))

        def block(values: Floats) -> Floats:
            """Return this block's values, with a row for each time and a column for each input."""
            return np.array(np.atleast_2d(np.broadcast_to(values, shape))[index].T, order="C")

        means, sigmas = block(mu), block(sigma)
        neurons = rebuilt(
            **{name: block(x)[0] for name, x in parameters.items()} | {"tau_synapse": 0}
        )
        (stationary,) = evaluate("firing_rate", (means, sigmas), neurons)
        problem = Problem(
            layout.neurons_for(neurons, sigmas[0], times),
            layout.unconnected(),
            Drive(times - times[0], means, sigmas, is_sigma=True),
            Stationary(means[0], sigmas[0]),
        )
        outcome = accuracy.solve(problem, tol, stationary[0], stationary.max(axis=0) / 2, report)
        if outcome.run.status is not Status.DONE:
            cause = diagnoses.cause_of_failure(problem, outcome.run, times[0])
            where = f", among the inputs {chosen[0]} to {chosen[-1]}" if count > 1 else ""
            raise ConvergenceError(f"{cause}{where}; sigma goes down to {sigmas.min():g}", None)
        outcome.run.results.mean[0] = stationary[0]
        rows[chosen] = outcome.run.results.mean.T
        return np.asarray(outcome.errors.max(axis=1))

    starts = range(0, count, LANES)
    # Each block begins with a coarse and a fine run, which both report up to 100 per cent.
    with progress("Rates in time", "%", 200 * len(starts)) as report:
        for block_errors in accuracy.in_threads(solve, starts, threads, report):
            np.maximum(errors, block_errors, out=errors)
    diagnoses.warn_of_errors(times, errors, tol)
    diagnoses.warn_of_silence(rates.max(axis=-1, keepdims=True), parameters["leak"], tol)
    return rates
