"""Estimate by how much the network's rates differ from the simulator's, for known causes.

Each cause first changes a row's rate at a fixed input. The network is then solved again with the
extra drive that has the same effect, since its feedback may shrink the change or magnify it.
"""

from collections.abc import Callable

import numpy as np

from lifmoments._activation import firing_rate
from lifmoments._readers.assembly import Measured
from lifmoments._readers.outside import FastInput
from lifmoments._readers.remarks import Remarks
from lifmoments._support.errors import ConvergenceError
from lifmoments._support.types import Booleans, Floats, Integers
from lifmoments._support.warnings import (
    AccuracyWarning,
    ApproximationWarning,
    UndecidedWarning,
    repeat,
    silenced,
)
from lifmoments.fastpath.neuron import LIF, parameters_by_name, rebuilt
from lifmoments.network._network import Network
from lifmoments.network._working_point import WorkingPoint

# The checks look at the state that is reached from 10 Hz. From 0 they would miss activity that
# sustains itself. A change of a rate below 0.1 Hz counts as a share of 0.1 Hz.
_START, _LEAST_RATE = 0.01, 1e-4
# The checks compare rates to a thousandth at best.
_TOLERANCE = 1e-5
# A change of the rates draws a note from these shares on.
_COARSE_STEP, _UNLIKE_INPUTS = 0.03, 0.05
# A random walk that meets the threshold once in a step crosses as late as a diffusion would cross a
# threshold that is higher by this many stds of a step: -zeta(1/2) / √(2π), after Siegmund.
_MISSED_CROSSINGS = 0.5826
# A filter raises the threshold by this times sigma √tau: -zeta(1/2) / √2.
_SHIFT_OF_FILTER = 1.0326


def trial_state(measured: Measured, start: WorkingPoint | float = _START) -> WorkingPoint:
    with silenced():
        return measured.network().solve(start, tol=_TOLERANCE)


def relative_changes(rates: Floats, point: WorkingPoint) -> Floats:
    return np.asarray((rates - point.mean) / np.maximum(point.mean, _LEAST_RATE))


def _effect(
    measured: Measured, point: WorkingPoint, rates_at: Callable[[Floats], Floats], wanted: Floats
) -> float:
    """The change of the network's rates, if each row's rate at a fixed input becomes `wanted`.

    `rates_at` gives those rates for an extra drive.
    """
    high = point.neuron.leak * measured.rows.span
    low, unchanged = -high, rates_at(np.zeros_like(high))
    for _ in range(24):  # bisection, to 1e-7 of the distance to the threshold
        middle = (low + high) / 2
        is_short = rates_at(middle) < wanted
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    matters = np.abs(wanted - unchanged) > 1e-4 * np.maximum(unchanged, _LEAST_RATE)
    if not matters.any():
        return 0.0
    rates = measured.network(np.where(matters, low, 0.0)).solve(point, tol=_TOLERANCE).mean
    if measured.reading.names is None:  # single neurons are judged together
        return float(np.abs(rates - point.mean).mean() / max(point.mean.mean(), _LEAST_RATE))
    return float(np.abs(relative_changes(rates, point)).max())


def _fast_input(measured: Measured, point: WorkingPoint) -> FastInput:
    """The input without a filter, from outside and from the network, averaged over each row."""
    reading, connections = measured.reading, measured.connections
    rows, sources = reading.row_of[connections.target], reading.row_of[connections.source]
    jumps = connections.weight * (measured.channels.times[connections.receptor, rows] == 0)
    recurrent = FastInput.of(connections.target, jumps, point.mean[sources], len(reading.row_of))
    read, known = reading.has_connections, reading.has_trains
    return FastInput._make(
        reading.row_means(inner[read], read) + reading.row_means(outer[known], known)
        for inner, outer in zip(recurrent, measured.outside.fast, strict=True)
    )


def effect_of_step(measured: Measured, point: WorkingPoint) -> float:
    """A time step misses crossings, delays spikes and jumps, and may make input too regular."""
    reading, neuron, fast = measured.reading, point.neuron, _fast_input(measured, point)
    step, lag, spared = (
        reading.row_means(values, slice(None))
        for values in (reading.neurons.step, reading.neurons.lag, reading.neurons.spared)
    )
    lost = reading.row_means(measured.outside.lost_power[reading.has_trains], reading.has_trains)

    # A filter and the overshoot of jumps already raise the threshold. Such shifts add in squares.
    overshoot = fast.upward_skew / (3 * np.where(fast.upward_skew > 0, fast.upward_variance, 1))
    before = np.hypot(_SHIFT_OF_FILTER * point.sigma * np.sqrt(neuron.tau_synapse), overshoot)
    shift = np.hypot(before, _MISSED_CROSSINGS * np.sqrt(fast.variance * step)) - before
    mu = point.mu + fast.mean * neuron.leak * spared
    variance = point.sigma**2 - lost * (1 + neuron.leak * neuron.tau_synapse)
    variance += 2 * fast.variance * neuron.leak * spared
    on_grid = rebuilt(neuron, v_threshold=neuron.v_threshold + shift)
    rates = np.asarray(firing_rate(mu, np.sqrt(np.maximum(variance, 0)), on_grid))

    def rates_at(extra: Floats) -> Floats:
        return np.asarray(firing_rate(point.mu + extra, point.sigma, neuron))

    return _effect(measured, point, rates_at, rates / (1 + rates * lag))


def _neuron_of_rows(neuron: LIF, rows: Integers, count: int) -> LIF:
    values = parameters_by_name(neuron).items()
    return rebuilt(neuron, **{name: np.broadcast_to(x, count)[rows] for name, x in values})


def _effect_of_shape(
    measured: Measured, point: WorkingPoint, drive: Floats, variance: Floats, known: Booleans
) -> float:
    """The effect of taking a Gaussian of this variance in place of the known neurons' own drives.

    Their noise from outside is averaged too, and that is part of the effect.
    """
    reading, neuron, count = measured.reading, point.neuron, len(point.mean)
    rows = reading.row_of[known]
    offsets = drive[known] - reading.row_means(drive[known], known)[rows]
    power = measured.outside.power[known]
    excess = power - reading.row_means(power, known)[rows]
    if not (offsets.any() or excess.any() or variance.any()):
        return 0.0
    gain = np.broadcast_to(1 + neuron.leak * neuron.tau_synapse, count)
    sigma = np.sqrt(np.maximum(point.sigma[rows] ** 2 + gain[rows] * excess, 0))
    own = np.asarray(
        firing_rate(point.mu[rows] + offsets, sigma, _neuron_of_rows(neuron, rows, count))
    )
    # An even grid follows the kink in the rate of a neuron without noise better than Gauss's nodes.
    nodes = np.linspace(-5, 5, 201)[:, None]
    weights = np.exp(-(nodes[:, 0] ** 2) / 2)
    weights /= weights.sum()

    def rates_at(extra: Floats) -> Floats:
        mu = point.mu + extra + nodes * np.sqrt(variance)
        return np.asarray(weights @ np.asarray(firing_rate(mu, point.sigma, neuron)))

    gaussian, sampled = rates_at(np.zeros(count)), np.bincount(rows)
    difference = reading.row_means(own, known) - gaussian
    error = reading.row_stds(own, known) * np.sqrt(1 / sampled - 1 / reading.sizes)
    beyond_chance = np.sign(difference) * np.maximum(np.abs(difference) - 2 * error, 0)
    return _effect(measured, point, rates_at, gaussian + beyond_chance)


def effect_of_unlike_inputs(measured: Measured, point: WorkingPoint) -> float:
    """`Network` takes the inputs across a population as Gaussian, and its sources as unrelated."""
    reading, connections = measured.reading, measured.connections
    drive, known = measured.rows.offsets + measured.outside.drive, reading.has_trains
    variance = reading.row_stds(drive[known], known) ** 2
    # The input from outside is known for more neurons than the rest, so it is also judged alone.
    from_outside = _effect_of_shape(measured, point, drive, variance, known)

    forces = measured.channels.forces[connections.receptor, reading.row_of[connections.target]]
    currents = connections.weight * forces * point.mean[reading.row_of[connections.source]]
    drive = drive + np.bincount(connections.target, currents, len(drive))
    for kind in measured.kinds:
        of_sum = kind.variance_by_weights + kind.variance_by_in_degree
        variance[kind.target] += of_sum * point.mean[kind.source] ** 2
    in_all = _effect_of_shape(measured, point, drive, variance, reading.has_connections)
    return max(from_outside, in_all)


def _note_effects(measured: Measured, remarks: Remarks) -> None:
    point = trial_state(measured)
    if effect_of_step(measured, point) > _COARSE_STEP:
        remarks.note(
            ApproximationWarning,
            "the simulator's time step is estimated to change its own rates by more than 3%. The "
            "network describes the limit of a short step: shorten the step before you compare",
        )
    has_populations = measured.reading.names is not None
    if has_populations and effect_of_unlike_inputs(measured, point) > _UNLIKE_INPUTS:
        remarks.note(
            ApproximationWarning,
            "the inputs vary across a population in a way that a Gaussian spread describes badly, "
            "which is estimated to change a rate by more than 5%. Split the population into like "
            "neurons",
        )


def checked_network(measured: Measured, remarks: Remarks) -> Network:
    """Build the network, and give all notes on it."""
    try:
        with silenced():
            _note_effects(measured, remarks)
    except ConvergenceError:
        remarks.note(
            UndecidedWarning,
            "no stationary state was found, so it is not known whether the simulator's time step, "
            "or the differences within a population, change the rates",
        )
    with silenced() as withheld:
        network = measured.network()
    remarks.give_notes()
    # The other kinds of warning suspect a slip in typing the arguments, and nobody typed these.
    repeat(withheld, (ApproximationWarning, AccuracyWarning))
    return network
