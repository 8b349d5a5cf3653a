"""The compiled steps of the density of the potential and the current.

The model is dV/dt = current - leak V + eta, where eta is an Ornstein-Uhlenbeck process. Within a
step eta is constant, and the potential follows its exact path: the mass above each edge of a grid
is interpolated at the place from which that path came. Between two steps, eta's modes decay.

The potential is counted by its depth below threshold. Edge i lies at the depth `top_cell` * i². So
the cells are thin at threshold, where the density has a boundary layer, and few reach far down.
"""

import math
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.runtime.packs import inner
from lifmoments.fastpath.synaptic_density.grids import CurrentGrid

# A filter acts as if the threshold were higher by this many sigma sqrt(tau): |zeta(1/2)| / sqrt(2).
_FILTER_SHIFT = 1.0326265761156085
# The same for steps of the length 2 tau, which are independent: |zeta(1/2)| / sqrt(pi) (Siegmund
# 1979). For shorter steps the shift lies between the two. With x = step / (2 tau), it goes with x²,
# less _BULGE x^1.5 (1 - x). That term was fitted to exact stationary rates.
_STEP_SHIFT, _BULGE = 0.8239168021573690, 0.11
# With white noise, spikes come early by a quarter of a step (Siegmund 1979). A longer tau than the
# true one makes them early by this share of the difference, which was fitted to exact responses.
_LEAD = 0.72
# The flux has a kink at the eta with which a neuron stands still at threshold. A node keeps this
# share of the spacing above that eta. The error of the sum over the nodes changes its sign there.
_NODE_OFFSET = 0.2
# A correlation of exp(-_FORGOTTEN) is none.
_FORGOTTEN = 40.0
# This stands in for 0 in a ratio or a logarithm.
_TINY = 1e-150
# The mass in so many cells at the bottom tells whether the grid is deep enough.
_LAST_CELLS = 2


class Neurons(NamedTuple):
    """Each field has a value for each row."""

    v_threshold: Floats
    v_reset: Floats
    t_refractory: Floats
    top_cell: Floats  # the width of the cell at threshold


class Input(NamedTuple):
    """Each field holds means over the steps, by step and row."""

    current: Floats  # it acts on the membrane directly
    leak: Floats
    variance: Floats  # eta has the variance `variance` / (2 tau)
    tau: Floats


class Record(NamedTuple):
    """What each step leaves for the later ones. The axes of most fields are step and row."""

    ends: Floats  # the time at which the step ends, for all rows
    fired: Floats  # the share of the neurons that fired, with a last axis of eta's modes
    age: Floats  # eta's correlation between two steps is exp(-difference of their ages)
    std: Floats  # of eta
    forgetting: Floats  # what a whole step of this length adds to the age
    shift: Floats  # by how much the scheme raises the threshold
    lead: Floats  # by how much its spikes come early


class _Scratch(NamedTuple):
    """Room for the move of one node. Each field is longer than the grid by the stencil's width."""

    places: Floats  # of departure, as fractional edges
    padded: Floats  # the mass above each edge, from the edge -2 on
    second: Floats  # its second differences over 3!, from the edge -1 on
    fourth: Floats  # its fourth differences over 5!, from the edge 0 on


class _Step(NamedTuple):
    """One step of one row."""

    length: float
    leak: float
    std: float
    speed: float  # at threshold, for the node in the middle
    reset_depth: float
    blur: float  # the age that eta gains at a spike


@inner
def _begin_step(
    neurons: Neurons, inputs: Input, record: Record, step: int, now: int, row: int
) -> _Step:
    """Choose the step's eta so that it has the power of the true one at frequency 0.

    A step longer than 2 tau can do that only by an independent, weaker eta. The threshold and the
    reset are moved by the difference between the true boundary layer and that of the steps. So the
    scheme holds for any tau, down to white noise.
    """
    length, leak = record.ends[now] - record.ends[now - 1], inputs.leak[step, row]
    tau, sigma = inputs.tau[step, row] + _TINY, math.sqrt(inputs.variance[step, row])
    # This is a smooth maximum: a kink would show in the rate wherever the steps' length passes it.
    scheme_tau = math.sqrt(math.hypot(tau * tau, length * length / 4))
    x = min(length / (2 * scheme_tau), 1.0)
    forgetting = min(math.log((1 + x) / (1 - x + _TINY)), _FORGOTTEN)
    std = sigma / math.sqrt(2 * scheme_tau) + _TINY
    # Where the variance grows, the new part of eta is independent of the old one.
    aged = (forgetting + record.forgetting[now - 1, row]) / 2
    aged += math.log(std / record.std[now - 1, row])
    record.age[now, row] = record.age[now - 1, row] + min(max(aged, 0.0), _FORGOTTEN)
    record.std[now, row], record.forgetting[now, row] = std, forgetting
    record.lead[now, row] = _LEAD * (scheme_tau - tau) + (1 / 4 - _LEAD / 2) * length * x

    of_steps = _FILTER_SHIFT + (_STEP_SHIFT - _FILTER_SHIFT) * x * x
    of_steps -= _BULGE * x * math.sqrt(x) * (1 - x)
    true_shift = sigma * _FILTER_SHIFT * math.sqrt(tau)
    shift = record.shift[now, row] = true_shift - sigma * of_steps * math.sqrt(scheme_tau)
    speed = inputs.current[step, row] - leak * (neurons.v_threshold[row] + shift)
    speed -= (shift - record.shift[now - 1, row]) / length

    # What a neuron remembers of its eta at a spike acts as a higher reset. Long steps misjudge that
    # eta. So they keep only a share of it, and the known shift of the reset stands for the rest.
    kept, remembered = 1 - x * x, math.exp(-neurons.t_refractory[row] / tau)
    reset = neurons.v_reset[row] + remembered * (kept * shift + (1 - kept) * true_shift)
    depth = neurons.v_threshold[row] + shift - reset
    return _Step(length, leak, std, speed, depth, -math.log(kept + _TINY))


@inner
def _place_nodes(grid: CurrentGrid, still: float, interpolation: Floats) -> float:
    """Return by how much the nodes must move to keep their offset from the eta `still`.

    Fill in the matrix that interpolates a periodic function at the moved nodes. It is orthogonal.
    """
    count, spacing = len(grid.nodes), grid.nodes[1] - grid.nodes[0]
    moved = min(max(still, 2 * grid.nodes[0]), 2 * grid.nodes[-1]) / spacing + _NODE_OFFSET
    moved = moved - math.floor(moved + 0.5) + _TINY
    sine = math.sin(math.pi * moved) / count
    for i in range(count):
        weight = (-sine if i % 2 else sine) / math.sin(math.pi * (i + moved) / count)
        for j in range(count):
            interpolation[i + j - count if i + j >= count else i + j, j] = weight
    return float(moved * spacing)


@inner
def _change_bases(
    grid: CurrentGrid, modes: Floats, aged: float, to_nodes: Floats, to_modes: Floats
) -> None:
    """From the orthonormal `modes` at the nodes, make the matrices between masses and modes.

    The way to the nodes includes the decay since the last step.
    """
    count = len(grid.nodes)
    for k in range(count):
        decay = math.exp(-min(aged * grid.decay_rates[k], _FORGOTTEN))
        for j in range(count):
            to_nodes[j, k] = modes[j, k] * modes[j, 0] * decay
            to_modes[k, j] = modes[j, k] / modes[j, 0]


@inner
def _move(above: Floats, scratch: _Scratch, stretch: float, offset: float) -> float:
    """Take one node's mass along: the depth y came from `stretch` y + `offset`, in top cells.

    Returns the mass that passed threshold. The interpolation is quintic in the edges' index.
    """
    (places, padded, second, fourth), last = scratch, len(above) - 1
    # These loops are apart, and use neither min nor max, so that LLVM vectorises them.
    for i in range(last + 1):
        padded[i + 2] = above[i]
    for i in range(last + 1):
        edge = float(np.int32(i))
        depth = stretch * edge * edge + offset
        place = math.sqrt(depth if depth > 0 else 0.0)
        places[i] = place if place < last else float(last)
    # The mass is an even function of the index, and nothing lies below the last edge.
    padded[0], padded[1] = above[2], above[1]
    padded[last + 3] = padded[last + 4] = padded[last + 5] = above[last]
    for i in range(last + 4):
        second[i] = (padded[i] - 2 * padded[i + 1] + padded[i + 2]) * (1 / 6)
    for i in range(last + 2):
        fourth[i] = (second[i] - 2 * second[i + 1] + second[i + 2]) * (1 / 20)
    # This is Everett's formula. An unsigned index spares Numba's check for a negative one.
    one = np.uint64(1)
    for i in range(last):
        whole = np.floor(places[i])
        k, x = np.uint64(np.int64(whole)), places[i] - whole
        y, k1, k2 = 1 - x, k + one, k + one + one
        upper = padded[k2] + (y * y - 1) * (second[k1] + (y * y - 4) * fourth[k])
        lower = padded[k2 + one] + (x * x - 1) * (second[k2] + (x * x - 4) * fourth[k1])
        above[i] = y * upper + x * lower
    fired = above[0]
    for i in range(last + 1):
        above[i] -= fired
    return float(fired)


@inner
def deposit(above: Floats, place: float, mass: float) -> None:
    """Add a mass at this fractional edge, with the right mean and no variance.

    The step that it makes in `above` is the integral of the cubic kernel of Keys (1981).
    """
    last = len(above) - 1
    first = max(int(min(place, last)) - 1, 1)
    beyond = min(first + 4, last)
    for i in range(first, beyond):
        x = min(abs(i - place), 2.0)
        if x < 1:
            half = x * (1 + x * x * (3 / 8 * x - 5 / 6))
        else:
            half = x * (2 + x * (-2 + x * (5 / 6 - x / 8))) - 1 / 6
        above[i] += mass * (0.5 + math.copysign(half, i - place))
    rest = above[beyond:]
    for i in range(len(rest)):
        rest[i] += mass


@inner
def _collect_returning(
    grid: CurrentGrid, record: Record, now: int, row: int, wait: float, blur: float, modes: Floats
) -> float:
    """Sum the neurons whose refractory period ends within the step, by mode of eta.

    Returns for how long they then move, on average. A step's spikes are spread evenly over it.
    """
    ends, moving = record.ends, 0.0
    # The step before has taken all that fired up to `start`.
    start = ends[now - 1] - max(wait + record.lead[now - 1, row], 0.0)
    stop = ends[now] - max(wait + record.lead[now, row], 0.0)
    for k in range(len(modes)):
        modes[k] = 0.0
    earlier = now
    while earlier > 0 and ends[earlier] > start:
        low, high = max(ends[earlier - 1], start), min(ends[earlier], stop)
        if high > low:
            share = (high - low) / (ends[earlier] - ends[earlier - 1])
            aged = record.age[now, row] - record.age[earlier, row] + blur
            for k in range(len(modes)):
                if aged * grid.decay_rates[k] < _FORGOTTEN:
                    decay = math.exp(-aged * grid.decay_rates[k])
                    modes[k] += share * decay * record.fired[earlier, row, k]
            moving += (high - low) * (stop - (low + high) / 2) / (stop - start)
        earlier -= 1
    return moving


def advance(
    neurons: Neurons,
    grid: CurrentGrid,
    inputs: Input,
    record: Record,
    above: Floats,
    masses: Floats,
) -> float:
    """Take the last steps of the record, for which `inputs` holds, and fill in their fields.

    `above` has the mass above each edge, by row, mode of eta and edge. It is changed in place.
    `masses` gets its first mode by step and row, at as many of the last edges as it has room for.
    The result is the most mass that was in the last cells.
    """
    rows, count, edges = above.shape
    steps, stray = len(inputs.current), 0.0
    by_node, modes = np.empty((count, edges)), np.empty((count, count))
    to_nodes, to_modes = np.empty((count, count)), np.empty((count, count))
    room = edges + 5
    scratch = _Scratch(np.empty(room), np.empty(room), np.empty(room), np.empty(room))
    returning = np.empty(count)
    for row in range(rows):
        per_cell, wait = 1 / neurons.top_cell[row], neurons.t_refractory[row]
        for number in range(steps):
            now = len(record.ends) - steps + number
            step = _begin_step(neurons, inputs, record, number, now, row)
            speed = step.speed + step.std * _place_nodes(grid, -step.speed / step.std, to_nodes)
            np.dot(to_nodes, grid.modes, modes)
            aged = record.age[now, row] - record.age[now - 1, row]
            _change_bases(grid, modes, aged, to_nodes, to_modes)
            np.dot(to_nodes, above[row], by_node)

            growth = math.expm1(step.leak * step.length)
            for j in range(count):
                offset = (speed + step.std * grid.nodes[j]) * growth / step.leak * per_cell
                fired = _move(by_node[j], scratch, 1 + growth, offset)
                for k in range(count):
                    record.fired[now, row, k] += to_modes[k, j] * fired

            moving = _collect_returning(grid, record, now, row, wait, step.blur, returning)
            travel = -math.expm1(-step.leak * moving) / step.leak
            for j in range(count):
                mass, own_speed = 0.0, speed + step.std * grid.nodes[j]
                for k in range(count):
                    mass += modes[j, k] * returning[k]
                depth = step.reset_depth - (own_speed + step.leak * step.reset_depth) * travel
                deposit(by_node[j], math.sqrt(max(depth * per_cell, 0.0)), mass * modes[j, 0])

            np.dot(to_modes, by_node, above[row])
            for i in range(masses.shape[2]):
                masses[number, row, i] = above[row, 0, edges - masses.shape[2] + i]
            last_cells = above[row, 0, edges - 1] - above[row, 0, edges - 1 - _LAST_CELLS]
            stray = max(stray, abs(last_cells))
    return stray
