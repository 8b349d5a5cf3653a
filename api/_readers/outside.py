"""The input from outside the network: Poisson spikes, noise, and how they vary across a row."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifmoments._readers.channels import Channels, plain
from lifmoments._readers.record import PRIVATE, Reading, sums_by
from lifmoments._readers.remarks import Remarks
from lifmoments._readers.rows import ADVICE_TO_SPLIT, SMALL_POTENTIAL, Rows, SpreadJudge
from lifmoments._support.types import Booleans, Floats, Integers
from lifmoments._support.warnings import ApproximationWarning
from lifmoments._synapses import SpikeInput, Synapse

# Up to this many different weights of one channel each get a `SpikeInput`. Beyond that, those of
# one octave share one, and so do all that lie more octaves than this below the largest.
_MOST_WEIGHTS, _OCTAVES = 8, 4
# Filtered noise enters as spikes of both signs, with this share of `Rows.span` as their weight.
# The corrections for the size of jumps are in proportion to that share.
_WEIGHT_OF_NOISE = 1e-5
# The kurtosis less the squared skewness is 1 for two separate values, 1.8 for a uniform
# distribution and 3 for a Gaussian. Below this, a population falls into groups.
_LEAST_KURTOSIS = 1.4
# Trains that give two neurons of a row less than this share of common input count as private.
_LEAST_SHARED = 0.01


class FastInput(NamedTuple):
    """Sums for each neuron over its input that has no filter, with jumps J at the rates r."""

    mean: Floats  # Σ J r
    variance: Floats  # Σ J² r, and white noise
    upward_variance: Floats  # the same for upward jumps alone
    upward_skew: Floats  # Σ J³ r for upward jumps

    @classmethod
    def of(cls, targets: Integers, jumps: Floats, rates: Floats, count: int) -> "FastInput":
        upward = np.maximum(jumps, 0)
        powers = jumps, jumps**2, upward**2, upward**3
        return cls(*(sums_by(targets, x * rates, count) for x in powers))


@dataclass(frozen=True)
class Outside:
    """The first two fields are for `Network`. The others have a value for each neuron."""

    external: list[SpikeInput]
    white_variance: Floats
    drive: Floats  # the mean current of the spikes, at the threshold
    power: Floats  # the sum of jump² rate / (1 + leak tau) over spikes and noise
    fast: FastInput
    lost_power: Floats  # the part of it that a limit of one spike in a step takes away


@dataclass(frozen=True)
class _Spikes:
    """The trains in our units. Synapses that repeat one train on one neuron are added up."""

    target: Integers
    train: Integers
    channel: Integers
    weight: Floats
    rate: Floats
    chance: Floats


def _spikes(reading: Reading, channels: Channels) -> _Spikes:
    trains = reading.trains[reading.has_trains[reading.trains.target]]
    weights = trains.weight * channels.charges[trains.receptor, reading.row_of[trains.target]]
    is_felt = weights * trains.rate != 0
    trains, weights = trains[is_felt], weights[is_felt]
    channel = channels.of_receptor[trains.receptor]
    # Each private train gets a number of its own, below those of the shared trains.
    numbers = np.where(trains.train == PRIVATE, -1 - np.arange(len(trains)), trains.train)
    number = np.unique(numbers, return_inverse=True)[1]
    keys = (number * len(reading.row_of) + trains.target) * len(channels.channels) + channel
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    summed, trains = sums_by(same, weights), trains[first]
    return _Spikes(trains.target, trains.train, channel[first], summed, trains.rate, trains.chance)


def _classes(weights: Floats) -> Iterator[Booleans]:
    """Sort one channel's weights into classes that one weight can stand for."""
    labels = weights
    if len(np.unique(weights)) > _MOST_WEIGHTS:
        sizes = np.abs(weights) / np.abs(weights).max()
        octaves = np.floor(-np.log2(np.maximum(sizes, 2.0**-_OCTAVES)))
        labels = np.sign(weights) * (1 + octaves)
    for label in np.unique(labels[labels != 0]):
        yield labels == label


def _spike_inputs(reading: Reading, channels: Channels, spikes: _Spikes) -> Iterator[SpikeInput]:
    """Each input has the mean and the variance of its class, averaged over each row."""
    count = len(reading.sizes)
    known = np.bincount(reading.row_of[reading.has_trains], minlength=count)
    for number, channel in enumerate(channels.channels):
        own = np.flatnonzero(spikes.channel == number)
        for is_in_class in _classes(spikes.weight[own]):
            chosen = own[is_in_class]
            rows, weights = reading.row_of[spikes.target[chosen]], spikes.weight[chosen]
            mean = np.bincount(rows, spikes.rate[chosen] * weights, count) / known
            variance = np.bincount(rows, spikes.rate[chosen] * weights**2, count) / known
            weight = np.divide(variance, mean, out=np.full(count, np.nan), where=mean != 0)
            rate = np.nan_to_num(mean / weight)
            yield SpikeInput(plain(rate), plain(weight), channel.synapse())


def _filtered_noise(variance: Floats, tau: Floats, rows: Rows) -> list[SpikeInput]:
    weight = _WEIGHT_OF_NOISE * rows.span
    rate, synapse = plain(variance / (2 * weight**2)), Synapse(plain(tau))
    return [SpikeInput(rate, plain(sign * weight), synapse) for sign in (1, -1)]


def _note_shared_trains(reading: Reading, spikes: _Spikes, remarks: Remarks) -> None:
    is_shared = spikes.train != PRIVATE
    amplitudes = np.abs(spikes.weight) * np.sqrt(spikes.rate)
    trains = np.unique(spikes.train[is_shared], return_inverse=True)[1]
    own = np.sum(amplitudes[is_shared] ** 2)
    common = np.sum(np.bincount(trains, amplitudes[is_shared]) ** 2) - own
    others = np.count_nonzero(reading.has_trains) - 1
    if others and common > _LEAST_SHARED * others * np.sum(amplitudes**2):
        remarks.note(
            ApproximationWarning,
            "several neurons get the same spikes from outside, and the network gives each its own. "
            "That keeps each neuron's input, but covariances and spectra lack the common part",
        )


def _refuse_groups(reading: Reading, rows: Rows, drive: Floats, remarks: Remarks) -> None:
    """A wide spread of outside spikes goes into `mu_ext_std`, unless it has a gap."""
    known = reading.has_trains
    deviations = (drive - reading.row_means(drive[known], known)[reading.row_of])[known]
    second, third, fourth = (reading.row_means(deviations**k, known) for k in (2, 3, 4))
    for row in np.flatnonzero(np.sqrt(second) > SMALL_POTENTIAL * rows.span * rows.leak):
        if fourth[row] / second[row] ** 2 - third[row] ** 2 / second[row] ** 3 < _LEAST_KURTOSIS:
            remarks.refuse(
                f"spikes from outside drive some neurons of {reading.describe(row)} much more "
                f"than the others. {ADVICE_TO_SPLIT}"
            )


@dataclass(frozen=True)
class _Noises:
    white: Floats  # the variance for each neuron
    power: Floats  # as in `Outside`
    filtered: list[tuple[Floats, Floats]]  # the variance and the time constant for each row


def _noises(reading: Reading, rows: Rows, remarks: Remarks) -> _Noises:
    count, judge, everyone = len(reading.row_of), SpreadJudge(reading, rows, remarks), slice(None)
    white, power, filtered = np.zeros(count), np.zeros(count), []
    for noise in reading.noises:
        variance = sums_by(noise.neurons, noise.variance, count)
        leak = reading.neurons.leak[noise.neurons]
        power += sums_by(noise.neurons, noise.variance / (1 + leak * noise.tau), count)
        judge.factor("the time constant of the noise", noise.tau, noise.neurons)
        if noise.tau.any():
            tau = reading.row_means(noise.tau, noise.neurons)
            filtered.append((reading.row_means(variance, everyone), tau))
        else:
            white += variance
    judge.factor("the size of the noise", np.sqrt(power), everyone)
    return _Noises(white, power, filtered)


def measure_outside(reading: Reading, rows: Rows, channels: Channels, remarks: Remarks) -> Outside:
    """This is the last step that can refuse a model, and it raises all refusals."""
    spikes, count = _spikes(reading, channels), len(reading.row_of)
    row = reading.row_of[spikes.target]
    jumps = spikes.weight * channels.forces[spikes.channel, row]
    drive = sums_by(spikes.target, jumps * spikes.rate, count)
    _refuse_groups(reading, rows, drive, remarks)
    _note_shared_trains(reading, spikes, remarks)
    noises = _noises(reading, rows, remarks)
    remarks.raise_refusals()

    external = list(_spike_inputs(reading, channels, spikes))
    for variance, tau in noises.filtered:
        external += _filtered_noise(variance, tau, rows)
    taus = channels.times[spikes.channel, row]
    powers = jumps**2 * spikes.rate / (1 + rows.leak[row] * taus)
    fast = FastInput.of(spikes.target, jumps * (taus == 0), spikes.rate, count)
    return Outside(
        external=external,
        white_variance=reading.row_means(noises.white, slice(None)),
        drive=drive,
        power=sums_by(spikes.target, powers, count) + noises.power,
        fast=fast._replace(variance=fast.variance + noises.white),
        lost_power=sums_by(spikes.target, powers * spikes.chance, count),
    )
