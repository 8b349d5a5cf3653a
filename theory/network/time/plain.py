"""The course of a network whose input is a plain sum with white noise, in one compiled loop."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.network.time import diagnoses
from lifmoments._theory.network.time.blocks.links import connections_of
from lifmoments._theory.network.time.blocks.pathways import Pathway
from lifmoments.fastpath.density import accuracy, layout
from lifmoments.fastpath.density.records import (
    Connections,
    Drive,
    Neurons,
    Results,
    State,
    Status,
)
from lifmoments.fastpath.density.runs import Problem, Stationary
from lifmoments.fastpath.neuron import LIF

# A longer step could damp a small oscillation that ought to grow: in membrane time constants; and
# as a share of the shortest delay, unless that is below the second number.
_LONGEST_STEP, _SHORT_DELAY, _OF_DELAY = 0.05, 0.01, 0.25
# In units of the leak: the least that is guessed for a network's peak rate.
_LEAST_GUESS = 0.1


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
    debt: Floats = np.zeros(1)  # of borrowed noise. Release 0.3 borrowed none, and stored none.

    def as_data(self) -> dict[str, Any]:
        """The same in dictionaries, which name no class of the solver."""
        state = layout.state_as_data(self.state)
        return self._asdict() | {"neurons": self.neurons._asdict(), "state": state}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        state = layout.state_from_data(data["state"])
        return cls(**{**data, "neurons": Neurons(**data["neurons"]), "state": state})


class _Start(NamedTuple):
    """What a run begins with. The fields are those of an `End`."""

    neurons: Neurons
    state: Stationary | State
    recurrent: Floats
    mean: Floats
    refractory: Floats
    memory: float = np.inf
    debt: Floats = np.zeros(1)


def _longest_step(links: Connections, neuron: LIF) -> float:
    membrane = 1 / float(np.max(neuron.leak))
    shortest = float(links.delay.min(where=links.delay > 0, initial=np.inf))
    delay = max(shortest, _SHORT_DELAY * membrane)
    return min(_LONGEST_STEP * membrane, _OF_DELAY * delay)


def _start(
    pathway: Pathway, origin: Linearisation | End, times: Floats, external: Floats
) -> _Start:
    if isinstance(origin, End):
        return _Start._make(getattr(origin, name) for name in _Start._fields)
    return _Start(
        layout.neurons_for(origin.neuron, origin.sigma, times, np.sqrt(external[:, 1].max(axis=0))),
        Stationary(origin.mu, origin.sigma),
        pathway.steady(origin.mean, 0 * external[:1])[0],
        origin.mean,
        origin.mean * origin.neuron.t_refractory,
    )


def evolve(
    pathway: Pathway,
    origin: Linearisation | End,
    times: Floats,
    external: Floats,
    potentials: Floats,
    tol: float,
    workers: int,
    report: Callable[[float], object],
) -> tuple[Results, End | str]:
    """Return the results, and their end or the cause of their failure.

    `external` holds mu_ext and its variance, by time, kind and row.
    """
    neuron, start = pathway.neuron, _start(pathway, origin, times, external)
    drive = Drive(times - times[0], external[:, 0].copy(), external[:, 1].copy(), is_sigma=False)
    assert pathway.signals is not None
    links = connections_of(pathway.signals, pathway.sums)
    longest_step = _longest_step(links, neuron)
    problem = Problem(
        start.neurons, links, drive, start.state, potentials, longest_step, start.debt
    )
    diagnoses.check_memory_of_past(problem.memory(), start.memory)
    guess = np.maximum(start.mean.max(), _LEAST_GUESS * problem.rate_scale)
    run, errors, has_drifted = accuracy.solve(problem, tol, start.mean, guess, report, workers)

    mean, mu, sigma, refractory, _ = run.results
    mean[0], refractory[0] = start.mean, start.refractory
    mu[0], variance = external[0] + start.recurrent
    sigma[0] = np.sqrt(np.maximum(variance, 0))
    if run.status is not Status.DONE:
        return run.results, diagnoses.cause_of_failure(problem, run, times[0])
    diagnoses.warn_of_errors(times, errors.max(axis=1), tol, has_drifted)
    diagnoses.warn_of_silence(mean.max(), problem.rate_scale.min(), accuracy.LOWEST_PEAK, tol)
    end = End(
        neuron=neuron,
        neurons=start.neurons,
        state=run.state,
        memory=problem.memory(),
        time=float(times[-1]),
        external=external[-1].copy(),
        recurrent=np.array([mu[-1], sigma[-1] ** 2]) - external[-1],
        mean=mean[-1].copy(),
        refractory=refractory[-1].copy(),
        debt=run.debt,
    )
    return run.results, end
