"""Set up a run: its steps, its membranes and its synapses, at rest or where another run ended."""

from typing import Any, NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.time.blocks.coloured import ColouredMembranes
from lifmoments._theory.network.time.blocks.lookback import Past, memory_for
from lifmoments._theory.network.time.blocks.membranes import Membranes
from lifmoments._theory.network.time.blocks.pathways import Pathway
from lifmoments._theory.network.time.blocks.runs import Run, Synapses
from lifmoments._theory.network.time.blocks.schedule import Schedule, Stimulus
from lifmoments._theory.network.time.blocks.white import Beginning, WhiteMembranes, WhiteState
from lifmoments.fastpath.density.records import Results
from lifmoments.fastpath.synaptic_density.populations import free_std
from lifmoments.fastpath.synaptic_density.transport import Input

# At a fineness of 1, a step is at most this share of the membrane's time constant, and the second
# share of the one that conductances leave.
_OF_MEMBRANE, _OF_EFFECTIVE = 0.02, 0.1
# It is also at most this share of the shortest delay, if that makes it no less than half as long.
_OF_DELAY = 0.25
# Nor is it more than this share of the interval between spikes that the current alone would give.
_OF_INTERVAL = 0.1
# Where the input jumps at the start, the first step is this share of the longest.
_AT_JUMP = 0.01
# Inputs that agree to this share of the leak times the distance from reset to threshold are one.
_SAME_INPUT = 1e-6
# A network's run keeps its rates in all steps of so many last membrane time constants.
_TAIL = 15.0


class Rest(NamedTuple):
    """A stationary state to start in. The first three fields have a value for each row."""

    inputs: Input
    rates: Floats
    refractory: Floats
    quantities: Floats  # the pathway's, by quantity and row


def rest_for(pathway: Pathway, rates: Floats, stimulus: Floats) -> Rest:
    """Return the stationary state that has these rates, for one step's stimulus."""
    quantities = pathway.steady(rates, stimulus)
    inputs = Input._make(x[0] for x in pathway.effective(quantities))
    return Rest(inputs, rates, rates * pathway.neuron.t_refractory, quantities[0])


class Reached(NamedTuple):
    """The state at the end of a run, with times that count from there."""

    membranes: dict[str, Any]
    synapses: Synapses
    inputs: Input  # by row, as the next two
    rates: Floats
    refractory: Floats
    quantities: Floats  # after their filters
    stimulus: Floats  # by kind and row

    def as_data(self) -> dict[str, Any]:
        synapses = {"past": self.synapses.past._asdict(), "filters": self.synapses.filters}
        return self._asdict() | {"synapses": synapses, "inputs": self.inputs._asdict()}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Reached":
        synapses = Synapses(Past(**data["synapses"]["past"]), data["synapses"]["filters"])
        return cls(**data)._replace(synapses=synapses, inputs=Input(**data["inputs"]))


class Task(NamedTuple):
    """All that a run needs, but its fineness."""

    pathway: Pathway
    stimulus: Stimulus
    start: Rest | Reached
    potentials: Floats

    def strongest_input(self) -> Input:
        """Return the input, by row, of the highest stimulus at the first rates."""
        quantities = self.pathway.steady(self.start.rates, self.stimulus.highest())
        return Input._make(x[0] for x in self.pathway.effective(quantities))

    def longest_step(self) -> float:
        """Return it for a fineness of 1."""
        neuron, strongest = self.pathway.neuron, self.strongest_input()
        effective = max(self.start.inputs.leak.max(), strongest.leak.max())
        step, span = _OF_MEMBRANE / np.max(neuron.leak), neuron.v_threshold - neuron.v_reset
        speed = strongest.current - strongest.leak * neuron.v_threshold
        speed = np.maximum(speed, neuron.leak * span)
        by_interval = _OF_INTERVAL * np.min(neuron.t_refractory + span / speed)
        by_delay = max(_OF_DELAY * self.pathway.shortest_delay, step / 2)
        return float(min(step, by_delay, by_interval, _OF_EFFECTIVE / effective))

    def first_quantities(self) -> Floats:
        """Return them filtered, just after the start. What passes no synapse acts at once."""
        pathway, start = self.pathway, self.start
        if isinstance(start, Rest):
            (arriving,) = pathway.steady(start.rates, self.stimulus.first())
            filtered = np.where(pathway.taus.any(axis=0), start.quantities, arriving)
        else:
            (change,) = pathway.arriving_from_outside(self.stimulus.first() - start.stimulus)
            filtered = np.where(pathway.taus.any(axis=0), 0, change) + start.quantities
        return filtered

    def first_input(self) -> Input:
        return Input._make(x[0] for x in self.pathway.effective(self.first_quantities()[None]))

    def jumps_at_start(self) -> bool:
        first, start, neuron = self.first_input(), self.start, self.pathway.neuron
        span = neuron.v_threshold - neuron.v_reset
        change = np.abs(first.current - start.inputs.current)
        change += np.abs(first.variance - start.inputs.variance) / span
        return bool(np.any(change > _SAME_INPUT * neuron.leak * span))


def empty_results(task: Task) -> Results:
    shape = len(task.stimulus.times), task.pathway.size
    numbers = np.full((4, *shape), np.nan)
    return Results._make([*numbers, np.full((*shape, len(task.potentials)), np.nan)])


def _white(task: Task, fineness: float) -> Membranes:
    pathway, stimulus, start, potentials = task
    highest = np.maximum(start.inputs.variance, task.strongest_input().variance)
    if isinstance(start, Rest):
        state = WhiteState.at_rest(pathway, start.inputs, stimulus.times, highest)
    else:
        state = WhiteState.from_data(start.membranes)
    beginning = Beginning(state, task.first_input(), task.first_quantities(), start.rates, highest)
    return WhiteMembranes(beginning, pathway, stimulus, fineness, potentials, empty_results(task))


def _coloured(task: Task, schedule: Schedule, fineness: float) -> Membranes:
    start = task.start
    if isinstance(start, Rest):
        std = np.maximum(free_std(start.inputs), free_std(task.strongest_input()))
        state = ColouredMembranes.at_rest(
            task.pathway.neuron, start.inputs, start.rates, std, schedule, fineness
        )
    else:
        state = ColouredMembranes.restored(start.membranes, fineness)
    return ColouredMembranes(*state, task.stimulus.times, task.potentials, empty_results(task))


def new_run(task: Task, fineness: float) -> Run:
    """Set up a run. It raises `Unresolved` if the first state cannot be resolved."""
    pathway, start, longest = task.pathway, task.start, task.longest_step()
    step = longest / fineness
    first_step = _AT_JUMP * step / fineness if task.jumps_at_start() else step
    schedule = Schedule(task.stimulus, pathway.taus_of_stimulus(), step, fineness, first_step)
    if isinstance(start, Rest):
        memory = memory_for(pathway.signals, longest)
        past = Past.steady(pathway.sources(start.rates[None])[0], memory, schedule.longest)
        synapses = Synapses(past, np.array(np.broadcast_to(start.quantities, pathway.taus.shape)))
    else:
        synapses = start.synapses
    tail = 0 if pathway.signals is None else _TAIL / np.min(pathway.neuron.leak)
    membranes = _white(task, fineness) if pathway.is_white else _coloured(task, schedule, fineness)
    return Run(
        pathway, task.stimulus, schedule, fineness, membranes, synapses, schedule.duration - tail
    )


def reached_by(run: Run) -> Reached:
    past, filters = run.synapses
    synapses = Synapses(Past(past.times - past.times[-1], past.counts), filters)
    results, quantities = run.membranes.results, run.last_quantities()
    return Reached(
        membranes=run.membranes.state(),
        synapses=synapses,
        inputs=Input._make(x[0] for x in run.pathway.effective(quantities[None])),
        rates=results.mean[-1].copy(),
        refractory=results.refractory[-1].copy(),
        quantities=quantities,
        stimulus=run.stimulus.values[-1].copy(),
    )
