"""Experiment 10, rates in time: steps of the input, and Brunel's limit cycle."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import lifmoments as lm
from lifmoments._support.types import Floats
from lifmoments.validation import _models
from lifmoments.validation._findings import Verdict, judge
from lifmoments.validation._simulator import WARM_UP, modulated_spikes
from lifmoments.validation._timing import HERTZ, Curve
from lifmoments.validation._workers import Runner, draw_seed

# The mean input is high for the first half of each period.
LOW, HIGH, SIGMA, PERIOD = 0.8, 1.6, 1.0, 200.0
_EDGES = np.arange(0, PERIOD + 1, 2.0)
_STEP, _RUNS, _NEURONS, _PERIODS = 0.125, 8, 1000, 20
# With fewer, noise would leave the verdict undecided.
_FEWEST_PERIODS = 8

# Brunel (2000), at g = 6 and eta = 4.
BRUNEL = _models.Circuit(
    _models.Synapses.currents((0, 0), (0.1, -0.6)), (10_000, 2500), (1000, 250), 40.0, 1.5
)
# A simulation is on its cycle after this time. The equation starts far closer to the unstable
# state, and needs the second.
_SETTLING, _GROWTH = 60.0, 500.0
_CYCLING, _LEAST_CYCLING, _CYCLE_RUNS = 400.0, 60.0, 4
CYCLE_QUANTITIES = ("hertz", "mean", "std")
SHOWN = np.asarray(np.arange(0, 22, _models.STEP), np.float64)


def _folded(values: Floats) -> Floats:
    """The means of the bins over all periods, from a value for each step."""
    return np.asarray(values.reshape(-1, len(_EDGES) - 1, round(_EDGES[1] / _STEP)).mean((0, 2)))


def _step_response(periods: int, seed: int) -> Floats:
    times = np.arange(-WARM_UP, (periods + 0.05) * PERIOD, _STEP)
    signal = np.where((times >= 0) & (times % PERIOD < PERIOD / 2), HIGH - LOW, 0.0)
    inputs = np.full(_NEURONS, LOW), np.full(_NEURONS, SIGMA)
    spikes, sampled, witness = modulated_spikes(*inputs, signal, _STEP, seed)
    onset = sampled[witness > 0][0] - _STEP
    # A spike is stamped with the end of the step in which it falls.
    edges = onset + _STEP * (0.5 + np.arange(round(periods * PERIOD / _STEP) + 1))
    return _folded(np.histogram(spikes.times, edges)[0] / _NEURONS / _STEP)


def _predicted_steps(periods: int) -> Floats:
    """Sampled in the middle of each step, so that a ramp of one step stands in for each jump."""
    times = np.arange(-_STEP / 2, periods * PERIOD, _STEP)
    return _folded(
        lm.rate_in_time(np.where(times % PERIOD < PERIOD / 2, HIGH, LOW), SIGMA, times)[1:]
    )


def _described(rate: Floats, counting_noise: float = 0.0) -> Floats:
    """CYCLE_QUANTITIES, and then the rate at SHOWN from a peak on. It has a value for each step."""
    change, padded = rate - rate.mean(), 1 << 17  # for frequencies to 0.1 Hz
    spectrum = np.fft.rfft(change * np.hanning(len(rate)), padded)
    hertz = 1000 * np.fft.rfftfreq(padded, _models.STEP)[np.abs(spectrum).argmax()]
    first = np.exp(-1j * HERTZ * hertz * SHOWN) @ change[: len(SHOWN)]
    start = round(-np.angle(first) % (2 * np.pi) / (HERTZ * hertz * _models.STEP))
    numbers = hertz, rate.mean(), np.sqrt(change.var() - counting_noise)
    return np.append(numbers, rate[start : start + len(SHOWN)])


def _simulated_cycle(duration: float, seed: int) -> Floats:
    nest, _, recorder = _models.build(BRUNEL, seed)
    nest.Simulate(_SETTLING + duration)
    edges = _SETTLING + _models.STEP * (0.5 + np.arange(round(duration / _models.STEP) + 1))
    per_spike = 1 / (sum(BRUNEL.sizes) * _models.STEP)
    rate = np.histogram(recorder.events["times"], edges)[0] * per_spike
    return _described(rate, rate.mean() * per_spike)


def brunel_network() -> lm.Network:
    """As one population, since both have the same input."""
    weights, degrees = np.array(BRUNEL.synapses.weights), np.array(BRUNEL.in_degrees)
    mean, variance = degrees @ weights, degrees @ weights**2
    external = BRUNEL.external_rate * weights[0], BRUNEL.external_rate * weights[0] ** 2
    return lm.Network(
        [[variance / mean]], *external, _models.NEURON, mean**2 / variance, delays=BRUNEL.delay
    )


def _predicted_cycle(duration: float) -> Floats:
    network, times = brunel_network(), np.arange(-_GROWTH, duration, _models.STEP)
    kick = np.where(np.abs(times + _GROWTH - 1) < 0.5, 1.01, 1.0)
    course = network.evolve(times, kick * BRUNEL.external_rate * BRUNEL.synapses.weights[0])
    return _described(course.mean[times >= 0, 0])


@dataclass(frozen=True)
class Transients:
    steps: Curve
    cycle: Curve  # by CYCLE_QUANTITIES
    trace: Curve  # a few cycles

    def verdicts(self) -> dict[str, Verdict]:
        def mismatch(name: str, mean: Floats) -> float:
            k = CYCLE_QUANTITIES.index(name)
            return float(abs(self.cycle.predicted[k] / mean[k] - 1))

        return {
            "step_response_agrees": judge(
                "rate_in_time gives the response to a step.",
                "Length of (simulated - predicted) / length of predicted",
                self.steps.mismatch(),
                "below",
                0.05,
            ),
            "cycle_frequency_agrees": judge(
                "evolve gives the frequency of Brunel's limit cycle.",
                "|Predicted / simulated - 1|",
                self.cycle.measure(partial(mismatch, "hertz")),
                "below",
                0.1,
            ),
            "cycle_size_agrees": judge(
                "evolve gives the size of Brunel's limit cycle.",
                "|Predicted / simulated - 1| of the rate's standard deviation over time",
                self.cycle.measure(partial(mismatch, "std")),
                "below",
                0.25,
            ),
        }

    def tables(self) -> dict[str, dict[str, Any]]:
        return {
            "steps": {"time": self.steps.x} | self.steps.columns("rate"),
            "cycle": {"quantity": CYCLE_QUANTITIES} | self.cycle.columns("value"),
        }


def simulate(run: Runner, rng: np.random.Generator, effort: float) -> Transients:
    """Run the experiment for the fraction `effort` of its full length."""
    periods = max(round(effort * _PERIODS), _FEWEST_PERIODS)
    duration = max(round(effort * _CYCLING), _LEAST_CYCLING)
    tasks = [partial(_simulated_cycle, duration, draw_seed(rng)) for _ in range(_CYCLE_RUNS)]
    tasks += [partial(_step_response, periods, draw_seed(rng)) for _ in range(_RUNS)]
    results, count = run("transients", tasks), len(CYCLE_QUANTITIES)
    cycles, predicted = np.array(results[:_CYCLE_RUNS]), _predicted_cycle(duration)
    centres = (_EDGES[1:] + _EDGES[:-1]) / 2
    return Transients(
        Curve(centres, _predicted_steps(periods), np.array(results[_CYCLE_RUNS:])),
        Curve(np.arange(count, dtype=float), predicted[:count], cycles[:, :count]),
        Curve(SHOWN, predicted[count:], cycles[:, count:]),
    )
