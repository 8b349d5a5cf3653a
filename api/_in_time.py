"""The rate of independent neurons whose input changes."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._containers import in_default_units
from lifmoments._intake.arrays import common_shape, finite_array
from lifmoments._intake.labels import check_labels, labels_of
from lifmoments._support.progress import progress
from lifmoments._support.types import Floats
from lifmoments._support.workers import worker_count
from lifmoments._theory.network.states.relaxation import ConvergenceError
from lifmoments._theory.network.time import diagnoses as timecourse
from lifmoments.fastpath.density import accuracy, layout
from lifmoments.fastpath.density.records import Drive, Status
from lifmoments.fastpath.density.runs import Problem, Stationary
from lifmoments.fastpath.dispatch.arrays import check_neuron, check_not_negative, evaluate
from lifmoments.fastpath.neuron import LIF, parameters_by_name, rebuilt
from lifmoments.fastpath.runtime.packs import LANES


def _over_time(neuron: LIF) -> dict[str, Floats]:
    """The parameters, with a last axis of length 1 for time."""
    has_axis = neuron.shape[-1:] == (1,)
    found = {
        name: np.broadcast_to(x, neuron.shape) for name, x in parameters_by_name(neuron).items()
    }
    return {name: x if has_axis else x[..., None] for name, x in found.items()}


def rate_in_time(
    mu: ArrayLike,
    sigma: ArrayLike,
    t: ArrayLike,
    neuron: LIF | None = None,
    *,
    tol: float = 1e-4,
    workers: int = 1,
) -> Floats:
    """The firing rate (1/ms) while the input changes, from the Fokker-Planck equation.

    The neurons start in the stationary state of the first input. The noise is white.

    Parameters
    ----------
    mu, sigma
        The input at the times `t`, along the last axis. It is linear in between. Other axes list
        independent inputs.
    t
        Increasing times (ms). The solver takes steps of its own between them.
    neuron
        `LIF()` by default, without a `tau_synapse`. A population's axes go with those before time.
    tol
        The largest error, as a share of each input's peak rate. A miss warns.
    workers
        Threads to use; -1 for all cores. The result does not depend on it.

    Raises
    ------
    ConvergenceError
        If the noise is too weak to resolve.

    Examples
    --------
    >>> from lifmoments import LIF
    >>> t, mu = [0, 10, 11, 15, 20], [0.8, 0.8, 1.6, 1.6, 1.6]
    >>> (1000 * rate_in_time(mu, 1.0, t, LIF(0.05, 20, 10, 2))).round(2)
    array([10.68, 10.68, 24.83, 86.36, 75.29])
    """
    if neuron is None:  # only then are the units known
        mu, sigma, t = map(in_default_units, ("mu", "sigma", "t"), (mu, sigma, t))
    check_labels({"mu": labels_of(mu), "sigma": labels_of(sigma)})
    timecourse.refuse_filter(neuron := check_neuron(neuron), "rate_in_time")
    times, threads = timecourse.checked_times(t, tol), worker_count(workers)
    inputs = {"mu": finite_array("mu", mu), "sigma": finite_array("sigma", sigma)}
    check_not_negative("sigma", inputs["sigma"])
    parameters = _over_time(neuron)
    shapes = {name: x.shape for name, x in inputs.items()} | {"t": times.shape}
    shape = common_shape(shapes | {"the neuron, before time": parameters["leak"].shape})
    if shape[-1] != len(times):
        raise ValueError(f"the inputs have {shape[-1]} values along their last axis, and t has 1")
    rates, errors = np.empty(shape), np.zeros(len(times))
    rows, count = rates.reshape(-1, len(times)), rates.size // len(times)

    def solve(start: int, report: accuracy.Report) -> Floats:
        chosen = np.arange(start, min(start + LANES, count))
        index = np.unravel_index(chosen, shape[:-1] or (1,))

        def block(values: Floats) -> Floats:
            return np.array(np.atleast_2d(np.broadcast_to(values, shape))[index].T, order="C")

        means, noises = block(inputs["mu"]), block(inputs["sigma"])
        own = rebuilt(**{name: block(x)[0] for name, x in parameters.items()} | {"tau_synapse": 0})
        (stationary,) = evaluate("firing_rate", (means, noises), own)
        problem = Problem(
            layout.neurons_for(own, noises[0], times),
            layout.unconnected(),
            Drive(times - times[0], means, noises, is_sigma=True),
            Stationary(means[0], noises[0]),
        )
        found = accuracy.solve(problem, tol, stationary.max(axis=0) / 2, report)
        if found.run.status is not Status.DONE:
            cause = timecourse.cause_of_failure(problem, found.run, times[0])
            where = f", among the inputs {chosen[0]} to {chosen[-1]}" if count > 1 else ""
            raise ConvergenceError(f"{cause}{where}; sigma goes down to {noises.min():g}", None)
        found.run.results.mean[0] = stationary[0]
        rows[chosen] = found.run.results.mean.T
        return np.asarray(found.errors.max(axis=1))

    starts = range(0, count, LANES)
    with progress("Rates in time", "%", 200 * len(starts)) as report:
        for found in accuracy.in_threads(solve, starts, threads, report):
            np.maximum(errors, found, out=errors)
    timecourse.warn_of_errors(times, errors, tol)
    timecourse.warn_of_silence(rates.max(axis=-1, keepdims=True), parameters["leak"], tol)
    return rates
