"""A network's rates in time: the checks of a run's start, and the choice of its solver."""

from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from lifmoments._support.memory import check_memory
from lifmoments._support.types import Floats
from lifmoments._support.warnings import InputWarning, warn
from lifmoments._theory.network.description import Description
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.network.time import diagnoses, in_blocks, plain
from lifmoments._theory.network.time.wiring import pathway_of
from lifmoments._theory.neuron.stationary import output_for
from lifmoments.fastpath.density.records import Results
from lifmoments.fastpath.neuron import LIF

# Without delays, each step solves for the rates of all rows together.
MOST_ROWS = 1000
# Rates that agree to this share of the highest belong to one state. Times that agree to the second
# share differ only by the rounding of a grid.
_SAME_RATES, _SAME_TIME = 1e-6, 1e-12

End: TypeAlias = plain.End | in_blocks.End


class Outcome(NamedTuple):
    """After a failure, the results are NaN from there on, and there is no end to go on from."""

    results: Results
    end: End | None
    cause_of_failure: str | None


def check_network(network: Description) -> None:
    """Raise if the network has no course in time."""
    diagnoses.refuse_shift(network.model.neuron, "evolve")
    if network.size > MOST_ROWS:
        raise ValueError(
            f"evolve takes up to {MOST_ROWS} rows, and this network has {network.describe_size()}"
        )


def _check_origin(network: Description, neuron: LIF, size: int) -> None:
    if size != network.model.size or neuron != network.model.neuron:
        raise ValueError("initial must come from a network with the same neurons and as many rows")


def checked_state(network: Description, state: Linearisation, residual: float) -> Linearisation:
    """Return the stationary state to start in, which may be that of another network."""
    _check_origin(network, state.network.model.neuron, state.network.model.size)
    if network.is_diffusion and not state.network.is_diffusion:
        raise ValueError(
            "initial comes from a network with synapses, adaptation or a spread, and this network "
            "has none of them. Give its rates, as initial.mean"
        )
    mean = output_for(state.mu, state.sigma**2, state.neuron).mean
    if np.abs(mean - state.mean).max() > max(_SAME_RATES, 2 * residual) * mean.max():
        warn(
            InputWarning,
            "the rates of initial are not those of its mu and sigma, from which the run starts. "
            "To perturb a state, give mu_ext a pulse",
        )
    return replace(state, mean=mean)


def _slack(end: End) -> float:
    return _SAME_TIME * (abs(end.time) + 1 / float(np.max(end.neuron.leak)))


def checked_end(network: Description, end: End | None, began: float, first_time: float) -> End:
    """Return the end of a course that `began` at that time, for a run to go on from."""
    if end is None:
        raise ValueError("a course that has failed cannot be continued")
    _check_origin(network, end.neuron, end.external.shape[-1])
    if began < first_time < end.time - _slack(end):
        raise ValueError(
            f"t starts at {first_time:g}, within the course that ends at {end.time:g}. Start at "
            "its end or later, or count time anew from where it began"
        )
    return end


def evolve(
    network: Description,
    origin: Linearisation | End,
    times: Floats,
    external: Floats,
    potentials: Floats,
    tol: float | None,
    workers: int,
) -> Outcome:
    """`external` holds mu_ext, its variance and the outside rates, by time, kind and row."""
    is_plain = network.is_diffusion and not np.any(network.model.neuron.tau_synapse)
    wanted = slice(None)
    if not isinstance(origin, Linearisation):
        if isinstance(origin, plain.End) != is_plain or origin.external.shape != external[0].shape:
            raise diagnoses.other_synapses()
        if times[0] > origin.time + _slack(origin):
            times, wanted = np.append(origin.time, times), slice(1, None)
            external = np.concatenate([origin.external[None], external])
    floats = 3.0 * len(times) * network.size * (6 + len(potentials))
    check_memory("these courses", floats, "give fewer times")
    if tol is None:
        tol = diagnoses.PLAIN_TOL if is_plain else diagnoses.SYNAPTIC_TOL
    end: End | str
    # A coarse run checks a fine one.
    with diagnoses.simulated_time(2 * float(times[-1] - times[0])) as report:
        if not is_plain:
            assert not isinstance(origin, plain.End)
            results, end = in_blocks.evolve(
                network, origin, times, external, potentials, tol, report
            )
        else:
            assert not isinstance(origin, in_blocks.End)
            results, end = plain.evolve(
                pathway_of(network), origin, times, external, potentials, tol, workers, report
            )
    shown = Results._make(x[wanted] for x in results)
    if isinstance(end, str):
        return Outcome(shown, None, end)
    if is_plain:
        diagnoses.warn_of_range(network.model, external, results.mean)
    return Outcome(shown, end, None)
