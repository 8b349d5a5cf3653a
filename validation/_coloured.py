"""Experiment 7, synapses of any speed: exact filtering, with the shift beside it."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import lifmoments as lm
from lifmoments._support.types import Floats
from lifmoments.fastpath.neuron import Filtering
from lifmoments.validation import _timing
from lifmoments.validation._findings import Verdict, judge
from lifmoments.validation._simulator import filtered_spikes
from lifmoments.validation._statistics import (
    Estimate,
    bin_spikes,
    jackknife,
    long_window_covariance,
    long_window_sums,
    mean,
)
from lifmoments.validation._workers import Runner, draw_seed

INPUTS = np.array([(0.9, 4.0), (1.5, 2.0)])  # mu, sigma
TAUS = np.array([0.5, 2.0, 5.0, 20.0, 50.0, 100.0])
RESPONSE_TAU = 5.0
QUANTITIES = ("rate", "fano")
_CASES = [x.ravel() for x in np.broadcast_arrays(INPUTS[:, :1], INPUTS[:, 1:], TAUS)]
# Counts are taken in bins of five times the slowest synapse, and so only neighbours correlate.
_BIN = 500.0
_STEP, _RUNS, _COPIES, _BINS = 0.05, 16, 5, 120
_RESPONSE_RUNS, _RESPONSE_SEGMENTS = 8, 10
# With fewer, noise would leave the verdict on the response undecided.
_FEWEST_SEGMENTS = 4.0


def predicted(taus: Floats, filtering: Filtering) -> Floats:
    """Shaped (quantity, input, tau). NEST notices a crossing half a step late, on average."""
    refractory = lm.LIF().t_refractory + _STEP / 2
    point = (
        INPUTS[:, :1],
        INPUTS[:, 1:],
        lm.LIF(t_refractory=refractory, tau_synapse=taus, filtering=filtering),
    )
    return np.array([lm.firing_rate(*point), lm.spike_statistics(*point).fano])


def predicted_response(hertz: Floats, filtering: Filtering) -> Floats:
    """The real and the imaginary part."""
    neuron = lm.LIF(tau_synapse=RESPONSE_TAU, filtering=filtering)
    by_mean = lm.frequency_response(
        _timing.MU, _timing.SIGMA, _timing.HERTZ * hertz, neuron
    ).by_mean
    return np.array([by_mean.real, by_mean.imag])


def _rate_and_fano(sums: Floats) -> Floats:
    found = [mean(sums) / _BIN, long_window_covariance(sums) / mean(sums)]
    return np.reshape(found, (len(QUANTITIES), len(INPUTS), len(TAUS)))


@dataclass(frozen=True)
class Coloured:
    blocks: Floats  # (neuron, sum, case)
    response: _timing.Curve

    def simulated(self) -> Estimate:
        return jackknife(_rate_and_fano, self.blocks)

    def verdicts(self) -> dict[str, Verdict]:
        value, error = self.simulated()
        scores = (predicted(TAUS, "exact") - value) / error
        return {
            f"exact_{name}_agrees": judge(
                f"With exact filtering, the {title} holds for synapses from 0.5 to 100 ms.",
                "Root mean square of (predicted - simulated) / standard error",
                # So much does it scatter if the prediction is right.
                Estimate(np.sqrt(np.mean(score**2)), (2 * score.size) ** -0.5),
                "below",
                2.0,
            )
            for name, title, score in zip(QUANTITIES, ("rate", "Fano factor"), scores, strict=True)
        } | {
            "exact_response_agrees": judge(
                f"With exact filtering, the response holds behind a synapse of {RESPONSE_TAU:g} "
                "ms.",
                "Length of (simulated - predicted) / length of predicted",
                self.response.mismatch(),
                "below",
                0.1,
            )
        }

    def tables(self) -> dict[str, dict[str, Any]]:
        stationary = {"mu": INPUTS[:, :1], "sigma": INPUTS[:, 1:], "tau_synapse": TAUS}
        in_frequency, hertz = {"hertz": self.response.x}, self.response.x
        for columns, names, measured, predict in (
            (stationary, QUANTITIES, self.simulated(), partial(predicted, TAUS)),
            (
                in_frequency,
                ("real", "imaginary"),
                self.response.measure(),
                partial(predicted_response, hertz),
            ),
        ):
            rows = zip(names, *measured, predict("exact"), predict("shift"), strict=True)
            for name, value, error, exact, shift in rows:
                columns |= {
                    name: value,
                    f"{name}_error": error,
                    f"{name}_exact": exact,
                    f"{name}_shift": shift,
                }
        return {"exact": stationary, "exact_response": in_frequency}


def _count_sums(bins: int, seed: int) -> Floats:
    mu, sigma, tau = (np.tile(x, _COPIES) for x in _CASES)
    # The first bin is dropped: the slowest synapse needs it to fill.
    spikes = filtered_spikes(mu, sigma, tau, (bins + 1) * _BIN, _STEP, seed)
    counts = bin_spikes(*spikes, len(mu), bins + 1, _BIN)[1:]
    return np.array(np.split(long_window_sums(counts, counts), _COPIES, axis=1))


def simulate(run: Runner, rng: np.random.Generator, effort: float) -> Coloured:
    """Run the experiment for the fraction `effort` of its full length."""
    bins = 2 + int(np.ceil(effort * _BINS))
    duration = _BIN * max(float(np.ceil(effort * _RESPONSE_SEGMENTS)), _FEWEST_SEGMENTS)
    tasks = [partial(_count_sums, bins, draw_seed(rng)) for _ in range(_RUNS)]
    tasks += [
        partial(_timing.measured_response, duration, draw_seed(rng), RESPONSE_TAU)
        for _ in range(_RESPONSE_RUNS)
    ]
    results, hertz = run("exact filtering", tasks), _timing.FREQUENCIES.astype(np.float64)
    response = _timing.Curve(hertz, predicted_response(hertz, "exact"), np.array(results[_RUNS:]))
    return Coloured(np.concatenate(results[:_RUNS]), response)
