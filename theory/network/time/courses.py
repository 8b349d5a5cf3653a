"""A network's rates in time: the start of a run, its result, and the state that it goes on from."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from lifmoments._support.memory import check_memory
from lifmoments._support.progress import progress
from lifmoments._support.types import Floats
from lifmoments._support.warnings import InputWarning, warn
from lifmoments._theory.network.description import Description, describe
from lifmoments._theory.network.inputs.loop import Loop
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.network.time import diagnoses
from lifmoments._theory.network.time.links import connections_of
from lifmoments._theory.neuron.stationary import output_for
from lifmoments.fastpath.density import accuracy, layout
from lifmoments.fastpath.density.records import (
    Density,
    Drive,
    History,
    Neurons,
    Results,
    State,
    Status,
)
from lifmoments.fastpath.density.runs import Problem, Stationary
from lifmoments.fastpath.neuron import LIF

# Without delays, each step solves for the rates of all rows together.
MOST_ROWS = 1000
# A longer step could damp a small oscillation that ought to grow: in membrane time constants; and
# as a share of the shortest delay, unless that is below the second number.
_LONGEST_STEP, _SHORT_DELAY, _OF_DELAY = 0.05, 0.01, 0.25
# In units of the leak: the least that is guessed for a network's peak rate.
_LEAST_GUESS = 0.1
# Rates that agree to this share of the highest belong to one state. Times that agree to the second
# share differ only by the rounding of a grid.
_SAME_RATES, _SAME_TIME = 1e-6, 1e-12


class End(NamedTuple):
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

    def as_data(self) -> dict[str, Any]:
        """The same in dictionaries, which name no class of the solver."""
        density, history, control = self.state
        state = {"density": density._asdict(), "history": history._asdict(), "control": control}
        return self._asdict() | {"neurons": self.neurons._asdict(), "state": state}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        stored = data["state"]
        state = State(Density(**stored["density"]), History(**stored["history"]), stored["control"])
        return cls(**{**data, "neurons": Neurons(**data["neurons"]), "state": state})


class Start(NamedTuple):
    """What a run begins with."""

    neurons: Neurons
    state: Stationary | State
    recurrent: Floats  # mu and the variance, by row
    mean: Floats
    refractory: Floats
    memory: float = np.inf  # how far back the state knows the rates
    # The time and the external input at which an earlier course ended, if that is before this one.
    earlier: tuple[float, Floats] | None = None


class Outcome(NamedTuple):
    """After a failure, the results are NaN from there on, and there is no end to go on from."""

    results: Results
    end: End | None
    cause_of_failure: str | None


def loop_in_time(network: Description) -> Loop:
    """The network's connections. It raises if the density solver cannot take the network."""
    paths = [term.in_time() for term in network.rule.terms]
    diagnoses.refuse_filter(network.model.neuron, "evolve")
    if network.size > MOST_ROWS:
        raise ValueError(
            f"evolve takes up to {MOST_ROWS} rows, and this network has {network.size}. Describe "
            "it by populations, with in_degrees"
        )
    return Loop(tuple(filter(None, paths)))


def _longest_step(network: Description) -> float:
    membrane = 1 / float(np.max(network.model.neuron.leak))
    delay = max(loop_in_time(network).shortest_delay, _SHORT_DELAY * membrane)
    return min(_LONGEST_STEP * membrane, _OF_DELAY * delay)


def _check_origin(network: Description, neuron: LIF, size: int) -> None:
    if size != network.size or neuron != network.model.neuron:
        raise ValueError("initial must come from a network with the same neurons and as many rows")


def start_in(network: Description, state: Linearisation, residual: float, times: Floats) -> Start:
    """The start in a stationary state, which may be that of another network."""
    _check_origin(network, state.neuron, state.size)
    mean = output_for(state.mu, state.sigma**2, state.neuron).mean
    if np.abs(mean - state.mean).max() > max(_SAME_RATES, 2 * residual) * mean.max():
        warn(
            InputWarning,
            "the rates of initial are not those of its mu and sigma, from which the run starts. "
            "To perturb a state, give mu_ext a pulse",
        )
    return Start(
        layout.neurons_for(state.neuron, state.sigma, times),
        Stationary(state.mu, state.sigma),
        np.array(loop_in_time(network).input_for(mean, mean)),
        mean,
        mean * state.neuron.t_refractory,
    )


def start_after(network: Description, end: End | None, began: float, times: Floats) -> Start:
    """The start at the end of a course, which `began` at that time."""
    if end is None:
        raise ValueError("a course that has failed cannot be continued")
    _check_origin(network, end.neuron, end.neurons.size)
    gap, slack = times[0] - end.time, _SAME_TIME * (abs(end.time) + _longest_step(network))
    if gap < -slack and times[0] > began:
        raise ValueError(
            f"t starts at {times[0]:g}, within the course that ends at {end.time:g}. Start at "
            "its end or later, or count time anew from where it began"
        )
    earlier = (end.time, end.external) if gap > slack else None
    return Start(
        end.neurons, end.state, end.recurrent, end.mean, end.refractory, end.memory, earlier
    )


def _warn_of_range(network: Description, external: Floats, rates: Floats) -> None:
    """The range is checked for the means over time of the input and of the rates."""
    mu_ext, var_ext = external[0].mean(axis=0), external[1].mean(axis=0)
    typical = describe(replace(network.model, mu_ext=mu_ext, var_ext=var_ext)).equations
    typical.warn_of_range(typical.evaluate(rates.mean(axis=0, keepdims=True)))


def evolve(
    network: Description,
    times: Floats,
    external: Floats,
    start: Start,
    potentials: Floats,
    tol: float,
    workers: int,
) -> Outcome:
    """`external` holds mu_ext and its variance, by time and row."""
    wanted = slice(0 if start.earlier is None else 1, None)
    if start.earlier is not None:
        time, last_input = start.earlier
        times, external = np.append(time, times), np.concatenate([last_input[:, None], external], 1)
    floats = 3.0 * external[0].size * (6 + len(potentials))
    check_memory("these courses", floats, "give fewer times")
    drive = Drive(times - times[0], external[0], external[1], is_sigma=False)
    links, longest_step = connections_of(loop_in_time(network)), _longest_step(network)
    problem = Problem(start.neurons, links, drive, start.state, potentials, longest_step)
    if problem.memory() > start.memory:
        raise ValueError("this network has longer delays than that of initial, whose past is gone")
    guess = np.maximum(start.mean.max(), _LEAST_GUESS * problem.rate_scale)
    with progress("Rates in time", "%", 200) as report:
        run, errors = accuracy.solve(problem, tol, start.mean, guess, report, workers)

    mean, mu, sigma, refractory, _ = run.results
    mean[0], refractory[0] = start.mean, start.refractory
    mu[0], variance = external[:, 0] + start.recurrent
    sigma[0] = np.sqrt(np.maximum(variance, 0))
    results = Results._make(x[wanted] for x in run.results)
    if run.status is not Status.DONE:
        return Outcome(results, None, diagnoses.cause_of_failure(problem, run, times[0]))
    diagnoses.warn_of_errors(times, errors.max(axis=1), tol)
    diagnoses.warn_of_silence(mean.max(), problem.rate_scale.min(), tol)
    _warn_of_range(network, external, mean)
    last_input = external[:, -1].copy()
    end = End(
        neuron=network.model.neuron,
        neurons=start.neurons,
        state=run.state,
        memory=problem.memory(),
        time=float(times[-1]),
        external=last_input,
        recurrent=np.array([mu[-1], sigma[-1] ** 2]) - last_input,
        mean=mean[-1].copy(),
        refractory=refractory[-1].copy(),
    )
    return Outcome(results, end, None)
