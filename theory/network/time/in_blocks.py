"""The course of a network with synapses, or with a rule that is not linear: `blocks` runs it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._support.warnings import silenced
from lifmoments._theory.network.description import Description, describe
from lifmoments._theory.network.inputs.nodes import COUNTS, nodes_of
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.network.states.relaxation import find_state
from lifmoments._theory.network.time import diagnoses
from lifmoments._theory.network.time.blocks import refinement
from lifmoments._theory.network.time.blocks.lookback import longest_delay
from lifmoments._theory.network.time.blocks.pathways import Pathway
from lifmoments._theory.network.time.blocks.schedule import Stimulus
from lifmoments._theory.network.time.blocks.starts import Reached, Rest, Task, reached_by
from lifmoments._theory.network.time.wiring import own_stimulus, pathway_of
from lifmoments.fastpath.density.records import Results
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.synaptic_density.transport import Input

# A stationary state on more nodes is solved to this residual, in at most so many iterations.
_RESIDUAL, _MOST_ITERATIONS = 1e-10, 1000


class End(NamedTuple):
    """What a course goes on from."""

    neuron: LIF
    reached: Reached
    taus: Floats  # those of the pathway, which tell its synapses
    memory: float  # the longest delay that the past serves
    time: float
    external: Floats  # by kind and row

    def as_data(self) -> dict[str, Any]:
        """The same in dictionaries, which name no class of the solver."""
        return self._asdict() | {"reached": self.reached.as_data()}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        return cls(**{**data, "reached": Reached.from_data(data["reached"])})


def _rest(pathway: Pathway, state: Linearisation, stimulus: Stimulus) -> Rest:
    """The state may be that of another network. If that has the same synapses, they start with what
    it sent them. Otherwise they start with what this network does."""
    own, rates, neuron = pathway_of(state.network), state.mean, state.neuron
    fields = state.mu, neuron.leak, state.sigma**2, neuron.tau_synapse
    inputs = Input._make(np.full(len(rates), x, np.float64) for x in fields)
    if np.array_equal(own.taus, pathway.taus):
        (quantities,) = own.steady(rates, own_stimulus(state.network.model)[None])
    else:
        (quantities,) = pathway.steady(rates, stimulus.first())
    return Rest(inputs, rates, rates * neuron.t_refractory, quantities)


def _with_nodes(network: Description, number: int) -> Description:
    return (
        network
        if number == network.nodes.number
        else describe(replace(network.model, nodes=number))
    )


def _at_more_nodes(state: Linearisation) -> Linearisation:
    """Return the same stationary state on the next nodes."""
    finer = nodes_of(COUNTS[COUNTS.index(state.network.nodes.number) + 1])
    network = _with_nodes(state.network, finer.number)
    with silenced():
        rates = state.network.rule.rates_at(state.mean, finer.positions).ravel()
        best = find_state(network.equations, rates[None], _RESIDUAL, _MOST_ITERATIONS)
    return Linearisation(network, best.state[0], best.input.mu, np.sqrt(best.input.variance))


def _task(
    network: Description, origin: Linearisation | End, stimulus: Stimulus, potentials: Floats
) -> Task:
    """The run takes the nodes that its origin has."""
    if isinstance(origin, End):
        number = len(origin.reached.rates) // network.model.size
    else:
        number = origin.network.nodes.number
    if (number > 1) != (network.nodes.number > 1):
        raise ValueError(
            "initial must have a spread of inputs if this network has one, and else none"
        )
    pathway = pathway_of(_with_nodes(network, number))
    if not isinstance(origin, End):
        return Task(pathway, stimulus, _rest(pathway, origin, stimulus), potentials)
    if not np.array_equal(origin.taus, pathway.taus):
        raise diagnoses.other_synapses()
    diagnoses.check_memory_of_past(longest_delay(pathway.signals), origin.memory)
    return Task(pathway, stimulus, origin.reached, potentials)


def _solved(
    network: Description,
    origin: Linearisation | End,
    stimulus: Stimulus,
    potentials: Floats,
    tol: float,
    report: Callable[[float], object],
) -> refinement.Outcome:
    """Refine the steps and the grids. With a spread, take more nodes until they change nothing.

    After a step of the input, the nodes ring at different frequencies, and too few of them would
    not cancel as the neurons do. A course that is continued keeps its nodes.
    """
    while True:
        outcome = refinement.solve(_task(network, origin, stimulus, potentials), tol, report)
        if isinstance(origin, End) or network.nodes.number == 1 or outcome.check is None:
            return outcome
        origin = _at_more_nodes(origin)
        task = refinement.spread_out(_task(network, origin, stimulus, potentials))
        finer = refinement.run_at(task, outcome.check.level, report)
        if finer.failure is not None:  # so the error is not known
            return outcome._replace(errors=np.full_like(outcome.errors, np.inf), has_drifted=False)
        finer = refinement.compared(task, outcome.check, finer, tol, safety=1.0)
        is_settled = finer.errors.max() <= tol or finer.has_drifted
        if is_settled or origin.network.nodes.number == COUNTS[-1]:
            errors = np.maximum(outcome.errors, finer.errors)
            has_drifted = all(x.has_drifted or x.errors.max() <= tol for x in (outcome, finer))
            return outcome._replace(errors=errors, has_drifted=has_drifted)


def evolve(
    network: Description,
    origin: Linearisation | End,
    times: Floats,
    external: Floats,
    potentials: Floats,
    tol: float,
    report: Callable[[float], object],
) -> tuple[Results, End | str]:
    """Return the results, and their end or the cause of their failure.

    `external` holds the values of a `Stimulus`.
    """
    outcome = _solved(
        network, origin, Stimulus(times - times[0], external), potentials, tol, report
    )
    results, run = outcome.results, outcome.run
    if run is None or outcome.failure is not None:
        return results, f"at t={times[0] + (run.now if run else 0):.6g}, {outcome.failure}"
    diagnoses.warn_of_errors(times, outcome.errors, tol, outcome.has_drifted)
    neuron = network.model.neuron
    diagnoses.warn_of_silence(results.mean.max(), np.min(neuron.leak), refinement.LOWEST_PEAK, tol)
    if network.model.synapses:
        diagnoses.warn_of_onset(times, results.mean, neuron.leak)
    memory, last = longest_delay(run.pathway.signals), external[-1].copy()
    diagnoses.warn_of_range(network.model, external, run.membranes.results.mean[: len(times)])
    return results, End(neuron, reached_by(run), run.pathway.taus, memory, float(times[-1]), last)
