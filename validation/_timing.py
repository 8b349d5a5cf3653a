"""Experiment 6, time and frequency: four curves, each averaged over independent runs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import lifmoments as lm
from lifmoments._support.types import Floats
from lifmoments.validation._findings import Verdict, judge
from lifmoments.validation._simulator import DELAY, WARM_UP, modulated_spikes, network_spikes
from lifmoments.validation._statistics import (
    Estimate,
    bin_spikes,
    in_bands,
    intervals_of,
    jackknife,
    population_power,
)
from lifmoments.validation._workers import Runner, draw_seed

MU, SIGMA = 1.2, 1.5
HERTZ = 2 * np.pi / 1000
FREQUENCIES = np.array([4, 10, 20, 30, 40, 60, 100, 200])  # Hz; whole cycles fit into 500 ms
INTERVAL_EDGES = np.arange(0, 101, 2.0)
PAIR_WEIGHT, LAG_BIN, LAGS = 1.0, 2.0, np.arange(-20, 31)
BAND_EDGES = np.array([2, 10, 20, 30, 40, 60, 80, 120, 160, 200, 260, 320, 400])  # Hz
SIZES, IN_DEGREES, WEIGHTS = np.array([1600, 400]), np.array([160, 40]), np.array([0.2, -1.0])
_STEP, _RUNS, _COPIES = 0.125, 8, 150
# With less, noise would leave the verdicts on the curves undecided.
_LEAST_EFFORT = 0.25
_MODULATION, _SEGMENT, _SPECTRUM_BIN = 0.15, 500.0, 0.25


def _inputs(size: int) -> tuple[Floats, Floats]:
    return np.full(size, MU), np.full(size, SIGMA)


def measured_response(duration: float, seed: int, tau_synapse: float = 0.0) -> Floats:
    """The real and imaginary part of the rate's modulation over the input's, at each frequency."""
    seeds, found = np.random.default_rng(seed), []
    neuron = lm.LIF(tau_synapse=tau_synapse, filtering="exact")
    for omega in HERTZ * FREQUENCIES:
        by_mean = lm.frequency_response(MU, SIGMA, omega, neuron).by_mean
        amplitude = _MODULATION * lm.firing_rate(MU, SIGMA, neuron) / abs(by_mean)
        signal = amplitude * np.cos(omega * np.arange(0, WARM_UP + duration, _STEP))
        spikes, times, potential = modulated_spikes(
            *_inputs(_COPIES), signal, _STEP, draw_seed(seeds), tau_synapse
        )
        current = np.mean(potential * np.exp(-1j * omega * times)) * (neuron.leak + 1j * omega)
        current *= 1 + 1j * omega * tau_synapse
        # A spike is stamped with the end of the step in which it falls.
        crossings = spikes.times[spikes.times > 0] - _STEP / 2
        found.append(np.exp(-1j * omega * crossings).sum() / (_COPIES * duration * current))
    return np.array([np.real(found), np.imag(found)])


def _pairs(duration: float, seed: int) -> Floats:
    """The first neurons' interval density, and each one's covariance with its target."""
    size, bins = 4 * _COPIES, int(duration / LAG_BIN)
    weights = PAIR_WEIGHT * np.eye(size, k=-size // 2)
    spikes = network_spikes(weights, *_inputs(size), duration, _STEP, seed)
    intervals, owners = intervals_of(*spikes)
    intervals = intervals[owners < size // 2]
    # A long interval fits into the run at fewer places.
    room = 1 / (duration - intervals)
    histogram = np.histogram(intervals, INTERVAL_EDGES + _STEP / 2, weights=room / room.sum())[0]
    counts = bin_spikes(*spikes, size, bins, LAG_BIN)
    source, target = (part - part.mean() for part in np.split(counts, 2, axis=1))
    lagged = [np.vdot(np.roll(target, -k, axis=0), source) / (1 - abs(k) / bins) for k in LAGS]
    return np.append(
        histogram / np.diff(INTERVAL_EDGES), np.array(lagged) / source.size / LAG_BIN**2
    )


def _spectrum(duration: float, seed: int) -> Floats:
    """Of the mean spike train of all neurons, each of which has exactly the given in-degrees."""
    rng, size, starts = np.random.default_rng(seed), SIZES.sum(), (0, SIZES[0])
    sources = [
        np.argsort(rng.random((size, n)), axis=1)[:, :k] + start
        for n, k, start in zip(SIZES, IN_DEGREES, starts, strict=True)
    ]
    rows = np.arange(size + 1) * IN_DEGREES.sum()
    values = np.tile(np.repeat(WEIGHTS, IN_DEGREES), size)
    weights = sparse.csr_array((values, np.hstack(sources).ravel(), rows))
    times, _ = network_spikes(weights, *_inputs(size), duration, _STEP, seed)
    return in_bands(BAND_EDGES, *population_power(times, size, duration, _SEGMENT, _SPECTRUM_BIN))


def population_spectrum(hertz: Floats) -> Floats:
    network = lm.Network([WEIGHTS] * 2, MU, SIGMA**2, None, [IN_DEGREES] * 2, SIZES, DELAY)
    return np.asarray(network.solve().spectrum(HERTZ * hertz, readout=SIZES / SIZES.sum()).real)


def _binned_covariance() -> Floats:
    """Counts in bins see the density through a triangle, two bins wide."""
    point = lm.Network([[0, 0], [PAIR_WEIGHT, 0]], MU, SIGMA**2, delays=DELAY).solve()
    offsets = np.linspace(-1, 1, 81)
    triangle = 1 - np.abs(offsets)
    density = point.cross_covariance(LAG_BIN * (LAGS[:, None] + offsets), resolution=0.05).density
    return np.asarray(density[..., 1, 0] @ triangle / triangle.sum())


class Curve(NamedTuple):
    x: Floats
    predicted: Floats
    runs: Floats

    def measure(self, statistic: Callable[[Floats], Any] = np.asarray) -> Estimate:
        """A statistic of the mean over the runs."""
        blocks = np.column_stack([np.ones(len(self.runs)), self.runs.reshape(len(self.runs), -1)])
        shape = self.predicted.shape
        return jackknife(lambda sums: statistic((sums[1:] / sums[0]).reshape(shape)), blocks)

    def mismatch(self) -> Estimate:
        size = np.linalg.norm(self.predicted)
        return self.measure(lambda mean: np.linalg.norm(mean - self.predicted) / size)

    def columns(self, name: str, row: Any = ...) -> dict[str, Any]:
        """Of a table: the measurement, its error and the prediction."""
        value, error = self.measure()
        found = {name: value, f"{name}_error": error, f"{name}_predicted": self.predicted}
        return {key: column[row] for key, column in found.items()}


@dataclass(frozen=True)
class Timing:
    response: Curve
    intervals: Curve
    lagged: Curve
    spectrum: Curve

    def verdicts(self) -> dict[str, Verdict]:
        distance = "Length of (simulated - predicted) / length of predicted"
        curves = {
            "response": (
                "frequency_response gives the response to a sinusoid.",
                self.response,
                0.1,
            ),
            "density": ("interval_density gives the histogram.", self.intervals, 0.05),
            "cross_covariance": ("cross_covariance holds for a connected pair.", self.lagged, 0.2),
        }
        predicted = self.spectrum.predicted
        factor = self.spectrum.measure(lambda mean: np.exp(np.abs(np.log(mean / predicted)).max()))
        return {
            f"{name}_agrees": judge(claim, distance, curve.mismatch(), "below", limit)
            for name, (claim, curve, limit) in curves.items()
        } | {
            "spectrum_agrees": judge(
                "Network gives the spectrum of a population.",
                "Largest factor between simulated and predicted, over bands up to 400 Hz",
                factor,
                "below",
                1.6,
            )
        }

    def tables(self) -> dict[str, dict[str, Any]]:
        return {
            "response": {"hertz": self.response.x}
            | self.response.columns("real", 0)
            | self.response.columns("imaginary", 1),
            "intervals": {"interval": self.intervals.x} | self.intervals.columns("density"),
            "lags": {"lag": self.lagged.x} | self.lagged.columns("covariance"),
            "spectrum": {"hertz": self.spectrum.x} | self.spectrum.columns("power"),
        }


def simulate(run: Runner, rng: np.random.Generator, effort: float) -> Timing:
    """Run the experiment for the fraction `effort` of its full length."""
    effort = max(effort, _LEAST_EFFORT)
    tasks = [
        partial(experiment, _SEGMENT * float(np.ceil(effort * segments)), draw_seed(rng))
        for experiment, segments in ((measured_response, 20), (_pairs, 40), (_spectrum, 6))
        for _ in range(_RUNS)
    ]
    results = run("timing", tasks)
    response, pairs, power = (np.array(results[k : k + _RUNS]) for k in range(0, 3 * _RUNS, _RUNS))
    histogram, lagged = np.split(pairs, [len(INTERVAL_EDGES) - 1], axis=1)
    by_mean = lm.frequency_response(MU, SIGMA, HERTZ * FREQUENCIES).by_mean
    within = INTERVAL_EDGES[:-1, None] + _STEP * np.arange(
        1, 1 + np.diff(INTERVAL_EDGES)[0] / _STEP
    )
    hertz = np.arange(0, BAND_EDGES[-1] + 1, 1000 / _SEGMENT)
    centres = (BAND_EDGES[1:] + BAND_EDGES[:-1]) / 2
    return Timing(
        Curve(FREQUENCIES.astype(np.float64), np.array([by_mean.real, by_mean.imag]), response),
        Curve(within.mean(axis=1), lm.interval_density(MU, SIGMA, within).mean(axis=1), histogram),
        Curve(LAGS.astype(np.float64) * LAG_BIN, _binned_covariance(), lagged),
        Curve(centres, in_bands(BAND_EDGES, hertz, population_spectrum(hertz)), power),
    )
