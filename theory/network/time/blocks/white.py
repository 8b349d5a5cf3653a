"""Membranes whose noise is white: the density of the potential alone, block by block.

That solver has a loop of its own, which takes the plain sums of what passes no filter. The rest of
the input is known only as means over the block's steps, and joins the solver's external drive.
"""

from typing import Any, NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.time.blocks.links import Links, connections_of, joined_like
from lifmoments._theory.network.time.blocks.membranes import BLOWS_UP, Block, Membranes, Unresolved
from lifmoments._theory.network.time.blocks.pathways import Pathway
from lifmoments._theory.network.time.blocks.schedule import Stimulus
from lifmoments.fastpath.density import accuracy, borrowing, layout, runs
from lifmoments.fastpath.density.borrowing import Account
from lifmoments.fastpath.density.records import Connections, Drive, Neurons, Results, State, Status
from lifmoments.fastpath.density.runs import Problem, Stationary
from lifmoments.fastpath.neuron import rebuilt
from lifmoments.fastpath.synaptic_density.signals import interpolated
from lifmoments.fastpath.synaptic_density.transport import Input

# At a fineness of 1: the probability that one of the solver's own steps may misplace, and the error
# of a rate over the peak. They fall with these powers of the fineness, so faster than other errors.
_LEVEL, _LEVEL_POWER, _TOL, _TOL_POWER = 1e-5, 4, 2e-3, 3
# In units of the leak: the least that is guessed for the peak rate.
_LEAST_PEAK = 0.1
# The end of a step is no sample of the drive if it is within this share of a step of another one.
_CLOSEST = 1e-3
# A cubic needs so many steps before the block's first.
_EARLIER = 3
_TOO_WEAK = "the noise is too weak to resolve the density of the potential"


class WhiteState(NamedTuple):
    neurons: Neurons
    density: Stationary | State
    account: Account  # of borrowed noise

    @classmethod
    def at_rest(
        cls, pathway: Pathway, inputs: Input, times: Floats, highest: Floats
    ) -> "WhiteState":
        """`highest` is the highest variance to come."""
        sigma, neuron = np.sqrt(inputs.variance), rebuilt(pathway.neuron, leak=inputs.leak)
        nothing = np.zeros_like(sigma)
        neurons = layout.neurons_for(neuron, sigma, times, np.sqrt(highest))
        return cls(neurons, Stationary(inputs.current, sigma), Account(nothing, nothing))

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "WhiteState":
        state = layout.state_from_data(data["density"])
        return cls(Neurons(**data["neurons"]), state, Account(**data["account"]))


def _own_loop(pathway: Pathway, factors: Floats) -> Connections:
    """Return the links for these factors from the quantities to the mean and the variance."""
    assert pathway.signals is not None
    size, nodes, signals, sums = pathway.size, pathway.nodes, pathway.signals, pathway.sums.tocoo()
    kind, parts = signals.kind[sums.col, None], []
    for k, factor in enumerate(factors.reshape(2, -1)):
        # The factors are 0 for all but a population's mean rate, which is a sum over its nodes.
        fields = (
            k * size + sums.row[:, None] % size,
            signals.source[sums.col, None] * nodes.number + np.arange(nodes.number),
            (factor[sums.row] * sums.data)[:, None] * nodes.weights,
            signals.delays.centre[kind],
            signals.delays.width[kind],
        )
        parts.append(Links._make(x.ravel() for x in np.broadcast_arrays(*fields)))
    return connections_of(*joined_like(parts, signals.delays.shape, 2 * size))


class _Attempt(NamedTuple):
    after: WhiteState
    times: Floats
    results: Results
    middles: Floats
    rests: Floats  # by step: what the plain sums lack of the mean and the variance, and the leak
    last_rest: Floats  # the same at the block's end


class Beginning(NamedTuple):
    """The state at the start of a run. The other fields are by row."""

    state: WhiteState
    inputs: Input  # just after the start
    quantities: Floats  # the same, and by quantity
    rates: Floats
    highest_variance: Floats  # that is to come


class WhiteMembranes(Membranes):
    has_own_loop = True

    def __init__(
        self,
        first: Beginning,
        pathway: Pathway,
        stimulus: Stimulus,
        fineness: float,
        potentials: Floats,
        results: Results,
    ) -> None:
        self._now, self._pathway, self._stimulus = first.state, pathway, stimulus
        self._fineness, self._potentials, self.results = fineness, potentials, results
        is_direct = ~pathway.taus.any(axis=0)
        self._factors = np.array([pathway.to_current, pathway.to_variance]) * is_direct
        self._links = _own_loop(pathway, self._factors)
        self._floor = borrowing.floor_for(first.state.neurons, first.highest_variance) / fineness**2
        self._rates, self._peak = first.rates, float(first.rates.max())
        inputs = Input._make(x[None] for x in first.inputs)
        (self._last_rest,) = self._rests(inputs, first.quantities[None])
        self._middles, self._earlier_rests = np.empty(0), np.array([self._last_rest] * _EARLIER)
        self._tried: _Attempt

    def _plain(self, arriving: Floats) -> Floats:
        """Return the plain sums by step, then mean and variance, then row."""
        return np.asarray(np.einsum("sqr,kqr->skr", arriving, self._factors))

    def _rests(self, inputs: Input, arriving: Floats) -> Floats:
        rests = np.stack([inputs.current, inputs.variance, inputs.leak], axis=1)
        rests[:, :2] -= self._plain(arriving)
        return rests

    def _samples(self, ends: Floats) -> Floats:
        """Return the steps' ends and the stimulus's times between them."""
        own = self._stimulus.times
        own = own[own.searchsorted(ends[0], "right") : own.searchsorted(ends[-1])]
        times = np.union1d(own, ends[[0, -1]])
        following = times.searchsorted(ends[1:-1])
        room = np.minimum(times[following] - ends[1:-1], ends[1:-1] - times[following - 1])
        return np.union1d(times, ends[1:-1][room > _CLOSEST * np.diff(ends)[1:]])

    def attempt(self, block: Block) -> Floats:
        ends, times = block.ends, self._samples(block.ends)
        middles = (ends[1:] + ends[:-1]) / 2
        earlier = self._middles
        if not len(earlier):
            earlier = -ends[1] * np.arange(_EARLIER - 0.5, 0, -1)
        knots = np.concatenate([earlier, middles])
        rests = np.concatenate([self._earlier_rests, self._rests(block.inputs, block.arriving)])
        at_times = interpolated(times, knots, rests)
        at_times[0] = self._last_rest
        outside = self._plain(self._pathway.arriving_from_outside(self._stimulus.at(times)))
        mu, variance = (at_times[:, k] + outside[:, k] for k in range(2))
        drive = Drive(times - times[0], mu, variance, False, at_times[:, 2].copy())
        within = self._plain(block.arriving - block.outside)[:, 1]
        after, results = self._run(drive, within[ends[1:-1].searchsorted(times)])
        self._tried = _Attempt(after, times, results, knots, rests, at_times[-1])
        spikes = np.diff(times)[:, None] * (results.mean[1:] + results.mean[:-1]) / 2
        counts = np.concatenate([0 * spikes[:1], np.cumsum(spikes, axis=0)])
        nearest = ((times[1:] + times[:-1]) / 2).searchsorted(ends)
        return np.asarray(np.diff(counts[nearest], axis=0) / np.diff(times[nearest])[:, None])

    def _run(self, drive: Drive, recurrent_variance: Floats) -> tuple[WhiteState, Results]:
        (neurons, density, account), floor, leak = self._now, self._floor, drive.leak.mean(axis=0)
        if isinstance(density, Stationary):
            density, debt = borrowing.stationary_with_floor(
                density, floor, neurons.leak[: neurons.size]
            )
            account = account._replace(debt=debt)
        whole = drive._replace(noise=drive.noise + recurrent_variance)
        whole, account = borrowing.with_floor(whole, floor, leak, account)
        problem = Problem(
            neurons, self._links, whole._replace(noise=drive.noise), density, self._potentials
        )
        peaks = np.maximum(self._peak, _LEAST_PEAK * problem.rate_scale)
        levels = np.full_like(peaks, _LEVEL / self._fineness**_LEVEL_POWER)
        strictness = accuracy.strictness_for(
            problem, levels, peaks, _TOL / self._fineness**_TOL_POWER
        )
        run = runs.run(problem, strictness, lambda covered: None)
        if run.status is not Status.DONE:
            raise Unresolved(_TOO_WEAK if run.status is Status.TOO_SHARP else BLOWS_UP)
        borrowing.drop_borrowed_spikes(run.results, neurons, floor, leak)
        run.results.mean[0] = self._rates
        return WhiteState(neurons, run.state, account), run.results

    def accept(self) -> None:
        self._now, times, results, middles, rests, self._last_rest = self._tried
        self._middles, self._earlier_rests = middles[-_EARLIER:], rests[-_EARLIER:]
        self._rates, self._peak = results.mean[-1], max(self._peak, results.mean.max())
        wanted = self._stimulus.times
        part = slice(*wanted.searchsorted(times[[0, -1]], "right"))
        for whole, of_block in zip(self.results, results, strict=True):
            whole[part] = of_block[times.searchsorted(wanted[part])]
        if times[0] == 0:
            self.results.density[0] = results.density[0]

    def state(self) -> dict[str, Any]:
        neurons, density, account = self._now
        assert isinstance(density, State)
        state = layout.state_as_data(density)
        return {"neurons": neurons._asdict(), "density": state, "account": account._asdict()}
