"""A network's rates in time."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lifmoments._support.memory import check_memory
from lifmoments._support.progress import progress
from lifmoments._support.types import Floats
from lifmoments._support.warnings import InputWarning, warn
from lifmoments._theory.network.description import Description
from lifmoments._theory.network.inputs.validity import warn_of_input
from lifmoments._theory.network.states.equations import output_for
from lifmoments._theory.network.states.relaxation import ConvergenceError
from lifmoments._theory.network.time import diagnoses as timecourse
from lifmoments._theory.numerics.matrices import dense, entries, with_entries
from lifmoments.fastpath.density import accuracy, layout
from lifmoments.fastpath.density.records import Connections, Drive, Neurons, Results, State, Status
from lifmoments.fastpath.density.runs import Problem, Stationary
from lifmoments.fastpath.neuron import LIF
from lifmoments.network._working_point import WorkingPoint, linearisation_of

# Without delays, each step solves for the rates of all rows together.
MOST_ROWS = 1000
# A longer step could damp a small oscillation that ought to grow: in membrane time constants; and
# as a share of the shortest delay, unless that is below the second number.
_LONGEST_STEP, _SHORT_DELAY, _OF_DELAY = 0.05, 0.01, 0.25
# A spread below this share of its delay is none.
_SHARP = 1e-6
# In units of the leak: the least that is guessed for a network's peak rate.
_LEAST_GUESS = 0.1


class _End(NamedTuple):
    """What a course goes on from."""

    neuron: LIF
    neurons: Neurons
    state: State
    memory: float  # how far back the state knows the rates
    time: float
    # By row: the external input, the recurrent one, the rate and the refractory share.
    external: Floats
    recurrent: Floats
    mean: Floats
    refractory: Floats


@dataclass(frozen=True, eq=False)
class Course:
    """What `Network.evolve` returns. As `initial`, it is continued.

    Attributes
    ----------
    t
        The times (ms).
    mean
        Firing rates (1/ms), shape (len(t), n).
    mu, sigma
        Each row's whole input, in that shape.
    refractory
        The share of each row's neurons that are refractory, in that shape.
    density
        Of the others' potential (1/mV), shape (len(t), n, len(potentials)); None without those.
    """

    t: Floats
    mean: Floats
    mu: Floats
    sigma: Floats
    refractory: Floats
    density: Floats | None
    _end: _End | None = field(repr=False)


def _connections(network: Description) -> Connections:
    weights, delays = network.equations.weights, network.delays
    target, source = np.nonzero(dense(weights))

    def listed(values: Floats) -> Floats:
        spread = np.broadcast_to(values, entries(weights).shape)
        return np.asarray(dense(with_entries(weights, spread))[target, source])

    centre, spread = map(listed, delays.centres_and_spreads())
    spread[listed(delays.std) <= _SHARP * listed(delays.mean)] = 0
    kinds, kind = np.unique(centre + 1j * spread, return_inverse=True)
    signals, signal = np.unique(kind * len(network.equations.mu_ext) + source, return_inverse=True)
    kind_of_signal, source_of_signal = np.divmod(signals, network.equations.size)
    return Connections(
        is_lognormal=delays.distribution == "lognormal",
        delay=kinds.real.copy(),
        spread=kinds.imag.copy(),
        first_signal=np.searchsorted(kind_of_signal, np.arange(len(kinds) + 1)),
        source=source_of_signal,
        kind=kind_of_signal,
        target=target.copy(),
        signal=signal,
        weight=listed(entries(weights)),
        square=listed(entries(network.equations.squared_weights)),
    )


def _longest_step(network: Description) -> float:
    membrane = 1 / float(np.max(network.equations.neuron.leak))
    delay = max(network.delays.shortest, _SHORT_DELAY * membrane)
    return min(_LONGEST_STEP * membrane, _OF_DELAY * delay)


def _check_origin(network: Description, neuron: LIF, size: int) -> None:
    if size != network.equations.size or neuron != network.equations.neuron:
        raise ValueError("initial must come from a network with the same neurons and as many rows")


class _Start(NamedTuple):
    neurons: Neurons
    state: Stationary | State
    recurrent: Floats  # mu and the variance, by row
    mean: Floats
    refractory: Floats


def _from_point(network: Description, point: WorkingPoint, times: Floats) -> _Start:
    loop, equations = linearisation_of(point), network.equations
    _check_origin(network, loop.neuron, loop.size)
    mean = output_for(loop.mu, loop.sigma**2, loop.neuron).mean
    if np.abs(mean - loop.mean).max() > max(1e-6, 2 * point.residual) * mean.max():
        warn(
            InputWarning,
            "the rates of initial are not those of its mu and sigma, from which the run starts. "
            "To perturb a state, give mu_ext a pulse",
        )
    return _Start(
        layout.neurons_for(loop.neuron, loop.sigma, times),
        Stationary(loop.mu, loop.sigma),
        np.array([equations.weights @ mean, equations.squared_weights @ mean]),
        mean,
        mean * loop.neuron.t_refractory,
    )


def _end_of(network: Description, course: Course) -> _End:
    if course._end is None:
        raise ValueError("a course that has failed cannot be continued")
    _check_origin(network, course._end.neuron, course._end.neurons.size)
    return course._end


def evolve(
    network: Description,
    times: Floats,
    external: Floats,
    initial: WorkingPoint | Course,
    potentials: Floats | None,
    tol: float,
    workers: int,
) -> Course:
    """`external` holds mu_ext and its variance, by time and row."""
    skipped = 0
    if isinstance(initial, Course):
        end = _end_of(network, initial)
        start = _Start(end.neurons, end.state, end.recurrent, end.mean, end.refractory)
        # Within this, two times differ only by the rounding of a grid.
        gap, slack = times[0] - end.time, 1e-12 * (abs(end.time) + _longest_step(network))
        if gap > slack:
            times, skipped = np.append(end.time, times), 1
            external = np.concatenate([end.external[:, None], external], axis=1)
        elif gap < -slack and times[0] > initial.t[0]:
            raise ValueError(
                f"t starts at {times[0]:g}, within the course that ends at {end.time:g}. Start at "
                "its end or later, or count time anew from where it began"
            )
    else:
        start = _from_point(network, initial, times)
    levels = np.empty(0) if potentials is None else potentials
    check_memory("these courses", 3.0 * external[0].size * (6 + len(levels)), "give fewer times")
    drive = Drive(times - times[0], external[0], external[1], is_sigma=False)
    problem = Problem(
        start.neurons, _connections(network), drive, start.state, levels, _longest_step(network)
    )
    if isinstance(initial, Course) and problem.memory() > end.memory:
        raise ValueError("this network has longer delays than that of initial, whose past is gone")
    guess = np.maximum(start.mean.max(), _LEAST_GUESS * problem.rate_scale)
    with progress("Rates in time", "%", 200) as report:
        run, errors = accuracy.solve(problem, tol, guess, report, workers)

    mean, mu, sigma, refractory, density = run.results
    mean[0], refractory[0] = start.mean, start.refractory
    mu[0], variance = external[:, 0] + start.recurrent
    sigma[0] = np.sqrt(np.maximum(variance, 0))
    shown = Results._make(x[skipped:] for x in run.results)._asdict()
    shown["density"] = None if potentials is None else density[skipped:]
    course = Course(times[skipped:], **shown, _end=None)
    if run.status is not Status.DONE:
        raise ConvergenceError(timecourse.cause_of_failure(problem, run, times[0]), course)
    timecourse.warn_of_errors(times, errors.max(axis=1), tol)
    timecourse.warn_of_silence(mean.max(), problem.rate_scale.min(), tol)
    typical = replace(network.equations, mu_ext=external[0].mean(0), var_ext=external[1].mean(0))
    warn_of_input(typical, typical.evaluate(mean.mean(axis=0, keepdims=True)))
    last = external[:, -1].copy()
    recurrent = np.array([mu[-1], sigma[-1] ** 2]) - last
    finish = _End(
        network.equations.neuron, start.neurons, run.state, problem.memory(), float(times[-1]),
        last, recurrent, mean[-1].copy(), refractory[-1].copy(),
    )  # fmt: skip
    return replace(course, _end=finish)
