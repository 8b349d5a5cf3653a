"""The state of the populations: how it is found at rest, stepped, and moved to another grid."""

from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.runtime import packs
from lifmoments.fastpath.synaptic_density import transport
from lifmoments.fastpath.synaptic_density.grids import between_grids, current_grid
from lifmoments.fastpath.synaptic_density.signals import cubic_weights, interpolated
from lifmoments.fastpath.synaptic_density.transport import Input, Neurons, Record

# The grid is too short if its last cells hold more than this share of the neurons. It then grows by
# this factor, up to so many edges.
_STRAY, _GROWTH, _MOST_EDGES = 1e-6, 1.15, 20_000
# A first grid reaches so many stds of the free potential below its mean and the reset, and has
# these edges to spare.
_DEPTH, _SPARE_EDGES = 5.0, 5
# The stationary state is the fixed point of a run of so many membrane time constants, plus tau.
_STRIDE = 0.5
# The search ends at this residual, or after so many such runs.
_RESIDUAL, _MOST_RUNS = 1e-8, 150


class TooDeep(Exception):
    """The potential falls further than the grid may reach."""


@cache
def _advance() -> Any:
    return packs.typed_once(transport.advance, "synaptic_density_advance")


def free_std(inputs: Input) -> Floats:
    """Return the standard deviation that the potential would have without a threshold."""
    return np.sqrt(inputs.variance / (2 * inputs.leak * (1 + inputs.leak * inputs.tau)))


class Populations(NamedTuple):
    """All that the steps go on from."""

    neurons: Neurons
    fineness: float  # of the grid of the current
    above: Floats  # the mass above each edge, by row, mode of the current and edge
    record: Record  # it reaches back over the refractory periods

    def deepened(self) -> Self:
        edges = self.above.shape[2]
        if edges >= _MOST_EDGES:
            raise TooDeep
        more = int((_GROWTH - 1) * edges) + 1
        return self._replace(above=np.pad(self.above, ((0, 0), (0, 0), (0, more)), mode="edge"))

    def counted_from_now(self) -> Self:
        """Return the same state with its last step ending at the time 0."""
        return self._replace(
            record=self.record._replace(ends=self.record.ends - self.record.ends[-1])
        )


class Steps(NamedTuple):
    """The outcome of some steps. The arrays are by step and row."""

    after: Populations
    rates: Floats  # means over the steps
    masses: Floats  # at their ends, with a last axis of edges: all of them, or only the last
    shifts: Floats  # of the threshold, from which the edges count
    stray: float  # the most mass that was in the last cells


def _attempt(before: Populations, ends: Floats, inputs: Input, all_edges: bool) -> Steps:
    old, count = before.record, len(ends)
    # A lead lengthens the refractory period by less than a step.
    oldest = old.ends[-1] - before.neurons.t_refractory.max()
    first = max(int(old.ends.searchsorted(oldest)) - 2, 0)
    kept = len(old.ends) - first
    record = Record._make(np.zeros((kept + count, *x.shape[1:])) for x in old)
    for field, past in zip(record, old, strict=True):
        field[:kept] = past[first:]
    record.ends[kept:] = ends
    above, grid = before.above.copy(), current_grid(before.fineness)
    masses = np.empty((count, len(above), above.shape[2] if all_edges else 1))
    stray = _advance()(before.neurons, grid, inputs, record, above, masses)
    # The spikes that came early are counted in the next step.
    times = record.ends[kept - 2 :]
    lengths = (times[1:] - times[:-1])[:, None]
    rates = record.fired[kept - 1 :, :, 0] / lengths
    early = rates * record.lead[kept - 1 :]
    rates = rates[1:] + (early[:-1] - early[1:]) / lengths[1:]
    after = Populations(before.neurons, before.fineness, above, record)
    return Steps(after, rates, masses, record.shift[kept:], stray)


def take_steps(before: Populations, ends: Floats, inputs: Input, all_edges: bool = False) -> Steps:
    """Take the steps that end at these times. `before` stays as it is."""
    while (steps := _attempt(before, ends, inputs, all_edges)).stray > _STRAY:
        before = before.deepened()
    return steps


def held(inputs: Input, count: int) -> Input:
    """Repeat an input that has a value for each row, for so many steps."""
    return Input._make(np.tile(x, (count, 1)) for x in inputs)


def _stationary_row(first: Populations, inputs: Input, step: float) -> Populations:
    """Find the state of one row that a run leaves as it is. The run is linear in that state."""
    from scipy.sparse.linalg import LinearOperator, gmres

    past = len(first.record.ends)
    count = max(int((_STRIDE / inputs.leak[0] + inputs.tau[0]) / step), past)
    ends, constant = step * np.arange(1, count + 1), held(inputs, count)

    def after_run(state: Populations) -> Populations:
        after = _attempt(state, ends, constant, all_edges=False).after
        return after._replace(
            record=Record._make(x[-past:] for x in after.record)
        ).counted_from_now()

    def as_vector(state: Populations) -> Floats:
        return np.append(state.above, state.record.fired)

    # After one run, the record's other fields are stationary.
    guess = after_run(first)

    def as_state(vector: Floats) -> Populations:
        above, fired = np.split(vector, [guess.above.size])
        record = guess.record._replace(fired=fired.reshape(guess.record.fired.shape))
        return guess._replace(above=above.reshape(guess.above.shape), record=record)

    def change(vector: Floats) -> Floats:
        return vector - as_vector(after_run(as_state(vector)))

    # The operator is singular, but all its results have no mass. So the guess's mass is kept.
    start = as_vector(guess)
    operator = LinearOperator((len(start), len(start)), change, dtype=float)
    solution, _ = gmres(
        operator, -change(start), rtol=0, atol=_RESIDUAL, restart=_MOST_RUNS, maxiter=1
    )
    return after_run(as_state(start + solution))


def stationary(neurons: Neurons, inputs: Input, fineness: float, step: float) -> Populations:
    """Return the state that steps of this length keep, for an input with a value for each row."""
    free_depth = neurons.v_threshold - inputs.current / inputs.leak
    lowest = np.maximum(free_depth, neurons.v_threshold - neurons.v_reset)
    edges = np.sqrt((lowest + _DEPTH * free_std(inputs)) / neurons.top_cell).max() + _SPARE_EDGES
    if not edges < _MOST_EDGES:
        raise TooDeep
    modes, past = len(current_grid(fineness).nodes), int(neurons.t_refractory.max() / step) + 4
    nothing = np.zeros((past, 1))
    record = Record(
        ends=step * np.arange(1 - past, 1),
        fired=np.zeros((past, 1, modes)),
        age=nothing,
        std=nothing + 1,
        forgetting=nothing,
        shift=nothing,
        lead=nothing,
    )
    rows = []
    for row in range(len(lowest)):
        own = slice(row, row + 1)
        own_neurons, own_inputs = (
            Neurons._make(x[own] for x in neurons),
            Input._make(x[own] for x in inputs),
        )
        is_still = inputs.variance[row] == 0 and free_depth[row] > 0
        above = np.zeros((1, modes, int(edges)))
        depth = free_depth[row] if is_still else lowest[row]
        transport.deposit(above[0, 0], float(np.sqrt(depth / neurons.top_cell[row])), 1.0)
        first = Populations(own_neurons, fineness, above, record)
        rows.append(first if is_still else _stationary_row(first, own_inputs, step))
    _, *by_row = zip(*(x.record for x in rows), strict=True)
    record = Record(record.ends, *(np.concatenate(parts, axis=1) for parts in by_row))
    return Populations(neurons, fineness, np.concatenate([x.above for x in rows]), record)


def regridded(old: Populations, fineness: float) -> Populations:
    """Return the same state on the grids of another fineness."""
    if fineness == old.fineness:
        return old
    ratio, edges = old.fineness / fineness, old.above.shape[2]
    places = np.minimum(ratio * np.arange(int(edges / ratio) + _SPARE_EDGES), edges - 1)
    by_edge = interpolated(places, np.arange(edges, dtype=np.float64), np.moveaxis(old.above, 2, 0))
    matrix = between_grids(current_grid(old.fineness), current_grid(fineness))
    return Populations(
        old.neurons._replace(top_cell=old.neurons.top_cell * ratio**2),
        fineness,
        np.ascontiguousarray(matrix @ np.moveaxis(by_edge, 0, 2)),
        old.record._replace(fired=old.record.fired @ matrix.T),
    )


def density_at(neurons: Neurons, masses: Floats, shifts: Floats, potentials: Floats) -> Floats:
    """Return the density by step, row and potential, from the mass above all edges."""
    # Each cell's mean density is taken for that at its centre, less the share of its curvature.
    by_cell = np.diff(masses, axis=2)
    beside = np.concatenate([-by_cell[..., :1], by_cell, 0 * by_cell[..., :1]], axis=2)
    centres = np.arange(by_cell.shape[2]) + 0.5
    by_cell = (by_cell - np.diff(beside, 2, axis=2) / 24) / (
        2 * centres * neurons.top_cell[:, None]
    )
    depths = (neurons.v_threshold + shifts)[..., None] - potentials
    places = np.sqrt(np.maximum(depths, 0) / neurons.top_cell[:, None]) - 0.5
    first = np.clip(places.astype(int) - 1, 0, len(centres) - 4)
    weights = cubic_weights(places - first)
    density = sum(weights[k] * np.take_along_axis(by_cell, first + k, axis=2) for k in range(4))
    is_inside = (potentials < neurons.v_threshold[:, None]) & (places < len(centres) - 1)
    return np.where(is_inside, density, 0.0)
