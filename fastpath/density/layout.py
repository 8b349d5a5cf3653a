"""Make the solver's records, and give them more room when it asks for that."""

import math
from typing import Any

import numpy as np

from lifmoments._support.aligned import aligned_zeros
from lifmoments._support.types import Array, Floats
from lifmoments.fastpath.density import records
from lifmoments.fastpath.density.records import (
    DIFFERENCES,
    FIRED,
    HIGHEST_DEGREE,
    LOWEST_DEGREE,
    MOST_ELEMENTS,
    QUANTITIES,
    RETURNED,
    Connections,
    Density,
    History,
    Inputs,
    Neurons,
    State,
    Work,
)
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.runtime.packs import LANES

# Below the reset, the first element is at least this many stds of the free potential wide, and each
# further one twice as wide as the last.
_FIRST_WIDTH = 2.0
# Towards threshold each element is this share of the one before. There is at least one such layer:
# without it, a change at the reset would reach threshold at once, by 1 / degree of its size.
_LAYER, _MOST_LAYERS = 0.125, 8
# The last is at most this many times as wide as neurons diffuse between two times of the input.
_DIFFUSION_LENGTHS = 30.0
# At first there is room for so many elements besides the layers, and coefficients of each.
_ELEMENTS, _COEFFICIENTS = 5, 32
# Steps that are taken between two returns to Python, at least.
_STEPS = 1000


def _zeros(*shape: int) -> Floats:
    return aligned_zeros(math.prod(shape)).reshape(shape)


def padded(values: Floats) -> Floats:
    """From populations to lanes."""
    return np.pad(np.asarray(values, np.float64), (0, -len(values) % LANES), mode="edge")


def neurons_for(neuron: LIF, sigma: Floats, times: Floats, later_sigma: Floats) -> Neurons:
    """The first sigma of each population and the input's times set the elements' widths.

    Where there is no noise at first, `later_sigma` does.
    """
    sigma = np.where(sigma > 0, sigma, later_sigma)
    leak, threshold, reset, refractory = (
        padded(np.broadcast_to(x, len(sigma))) for x in neuron.all_parameters[:4]
    )
    first = np.maximum(threshold - reset, _FIRST_WIDTH * padded(sigma) / np.sqrt(2 * leak))
    thinnest = _DIFFUSION_LENGTHS * padded(sigma) * np.sqrt(np.diff(times).min(initial=np.inf) / 2)
    with np.errstate(all="ignore"):
        needed = np.nanmax(np.log(thinnest / (threshold - reset)) / np.log(_LAYER), initial=1)
    layers = int(np.ceil(min(needed, _MOST_LAYERS)))
    above = threshold - np.outer(_LAYER ** np.arange(layers, 0, -1), threshold - reset)
    below = reset - np.outer(2.0 ** np.arange(MOST_ELEMENTS - layers) - 1, first)
    edges = np.vstack([threshold, above, below])
    centres, half_widths = (edges[:-1] + edges[1:]) / 2, (edges[:-1] - edges[1:]) / 2
    return Neurons(len(sigma), layers, leak, refractory, centres, half_widths)


def unconnected() -> Connections:
    none, no_index = np.empty(0), np.empty(0, np.int64)
    return Connections(
        0, none, none, np.zeros(1, np.int64), no_index, no_index, no_index, no_index, none, none
    )


def empty_state(neurons: Neurons) -> State:
    lanes = len(neurons.leak)
    blocks = lanes // LANES
    density = Density(
        differences=_zeros(blocks, neurons.layers + _ELEMENTS, _COEFFICIENTS, DIFFERENCES, LANES),
        elements=np.full(blocks, neurons.layers + 2),
        degrees=np.full((blocks, MOST_ELEMENTS), LOWEST_DEGREE),
        tails=np.zeros((blocks, MOST_ELEMENTS)),
    )
    # Before the start, the polynomials are straight lines: any nodes will do.
    gaps = np.arange(DIFFERENCES)[None] / neurons.leak.max()
    history = History(
        np.zeros(1), gaps, np.ones(1, np.int64), np.zeros((1, len(QUANTITIES), DIFFERENCES, lanes))
    )
    return State(density, history, np.zeros(1, records.CONTROL))


def copied(density: Density, more_room: bool = False) -> Density:
    blocks, elements, coefficients, *rest = density.differences.shape
    shape = [elements, coefficients]
    if more_room and density.elements.max() == elements:
        shape[0] = min(2 * elements, MOST_ELEMENTS)
    if more_room and 2 * density.degrees.max() >= coefficients:
        shape[1] = min(2 * coefficients, HIGHEST_DEGREE + 1)
    differences = _zeros(blocks, *shape, *rest)
    differences[:, :elements, :coefficients] = density.differences
    return Density(
        differences, density.elements.copy(), density.degrees.copy(), density.tails.copy()
    )


def recent(state: State, span: float, room: bool = True) -> State:
    """With the history that reaches `span` back, and `room` for more. Spikes are counted anew."""
    history, control = state.history, state.control.copy()
    count = int(control["newest"][0]) + 1
    first = int(np.searchsorted(history.times[:count], history.times[count - 1] - span))
    first = max(first - 1, 0)  # against the rounding of that difference

    def kept(values: Array) -> Array:
        result = np.zeros(
            (count - first + room * max(count - first, _STEPS), *values.shape[1:]), values.dtype
        )
        result[: count - first] = values[first:count]
        return result

    shorter = History._make(map(kept, history))
    shorter.differences[: count - first, FIRED : RETURNED + 1, 0] -= history.differences[
        count - 1, FIRED, 0
    ]
    control["newest"] = count - first - 1
    return State(state.density, shorter, control)


def lumps_for(links: Connections, history: History) -> records.Lumps:
    stretches = 2 * len(history.times) if links.spread.any() else 0
    spikes = np.zeros((stretches, records.LUMPS, history.differences.shape[-1]))
    return records.Lumps(spikes, np.zeros(1, np.int64))


def work_for(neurons: Neurons, links: Connections, state: State) -> Work:
    blocks, elements, coefficients, *_ = state.density.differences.shape
    lanes, kinds = len(neurons.leak), len(links.delay)

    def inputs() -> Inputs:
        return Inputs(*np.zeros((len(Inputs._fields), lanes)))

    predicted, predicted_slopes, ends = np.zeros((3, len(QUANTITIES), lanes))
    return Work(
        step=records.Step(*np.zeros((3, DIFFERENCES))),
        predicted=predicted,
        predicted_slopes=predicted_slopes,
        ends=ends,
        explicit=inputs(),
        inputs=inputs(),
        leak=neurons.leak.copy(),
        noise=records.Noise(*np.zeros((3, lanes))),
        flux=np.zeros(lanes),
        urgency=np.zeros(lanes),
        coefficients=records.Coefficients(*_zeros(3, blocks, elements, coefficients, LANES)),
        factors=records.Factors(*_zeros(3, elements, coefficients, LANES)),
        lookups=records.Lookups(
            weights=np.zeros(DIFFERENCES),
            signals=np.zeros(len(links.source)),
            signal_shares=np.zeros(kinds),
            return_shares=np.zeros(lanes),
            kind_cursors=np.zeros(kinds, np.int64),
            lane_cursors=np.zeros(lanes, np.int64),
        ),
        lumps=lumps_for(links, state.history),
        iteration=records.Iteration(
            np.zeros(lanes),
            np.zeros(lanes),
            inputs(),
            np.eye(neurons.size),
            np.arange(neurons.size),
        ),
    )


def state_as_data(state: State) -> dict[str, Any]:
    """The same in dictionaries, which name no class of the solver."""
    density, history, control = state
    return {"density": density._asdict(), "history": history._asdict(), "control": control}


def state_from_data(data: dict[str, Any]) -> State:
    return State(Density(**data["density"]), History(**data["history"]), data["control"])
