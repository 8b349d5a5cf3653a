"""Experiment 2, the infinite counting window: Fano factors in a recurrent network."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lifmoments import fano_factor, stationary_state
from lifmoments._support.types import Floats
from lifmoments.validation._findings import StepBias, Verdict, judge
from lifmoments.validation._simulator import network_spikes
from lifmoments.validation._statistics import (
    Estimate,
    bin_spikes,
    covariance,
    jackknife,
    long_window_covariance,
    long_window_sums,
    mean,
    pair_sums,
)
from lifmoments.validation._workers import Runner, draw_seed

POPULATION = 100
WINDOWS = (2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 500.0, 1000.0, 2000.0)
PAPER_WINDOW = 200.0
FANO_TOLERANCE = 0.1
_LONG_BIN = 500.0
_LOWEST_RATE = 1e-3  # Neurons predicted to fire less than once a second are not judged.
_STEPS = (0.125, 0.5)
_RUNS = 32
_DURATION = 80_000.0


class Network(NamedTuple):
    """Weights (mV, a row for each target) and the moments of each neuron's external input."""

    weights: Floats
    mu: Floats
    sigma: Floats


def paper_network(rng: np.random.Generator) -> Network:
    """Draw the paper's network, reading its N(a, b) as mean a and standard deviation b."""
    size = 2 * POPULATION
    half = (size, POPULATION)
    weights = np.hstack([rng.normal(0.2, 0.1, half), -rng.normal(0.4, 0.2, half)])
    weights *= rng.random((size, size)) < 0.3
    np.fill_diagonal(weights, 0.0)
    return Network(weights, rng.normal(1.0, 0.2, size), np.abs(rng.normal(1.0, 0.2, size)))


def _rate(sums: Floats) -> Floats:
    return mean(sums[:, 0]) / WINDOWS[0]


def _fano(sums: Floats) -> Floats:
    """Fano factors (window, neuron); the last row is the limit of an infinite window."""
    variance = np.vstack([covariance(sums[:, :-1]), long_window_covariance(sums[:, -1])])
    counts = mean(sums)
    # A neuron that never fired has none.
    return np.asarray(variance / np.where(counts > 0, counts, np.nan))


@dataclass(frozen=True)
class Recurrent:
    """Sums of spike counts, and the stationary state, of the neurons that are judged."""

    neurons: NDArray[np.intp]
    predicted_rate: Floats
    predicted_fano: Floats
    inputs: Floats  # (mu or sigma, neuron)
    blocks: Floats  # (run, short or long step, sum, window, neuron)

    def rate(self) -> Estimate:
        return jackknife(_rate, self.blocks[:, 0])

    def fano(self) -> Estimate:
        """Fano factors (window, neuron); the last row is the limit of an infinite window."""
        return jackknife(_fano, self.blocks[:, 0])

    def excess(self) -> Estimate:
        """Simulated / predicted Fano factor - 1 in each row of `fano`, averaged over neurons."""
        return jackknife(
            lambda sums: np.nanmean(_fano(sums) / self.predicted_fano, axis=1) - 1,
            self.blocks[:, 0],
        )

    def window_error(self) -> Estimate:
        """|Simulated / `fano_factor` - 1| in each window, averaged over neurons."""
        predicted = self.predicted_curves(np.array(WINDOWS))
        return jackknife(
            lambda sums: np.nanmean(np.abs(_fano(sums)[:-1] / predicted - 1), axis=1),
            self.blocks[:, 0],
        )

    def predicted_curves(self, windows: Floats) -> Floats:
        return np.asarray(fano_factor(self.inputs[0], self.inputs[1], windows[:, None]))

    def verdicts(self) -> dict[str, Verdict]:
        expected = self.predicted_rate
        mismatch = jackknife(
            lambda sums: np.abs(_rate(sums) - expected).sum() / expected.sum(), self.blocks[:, 0]
        )
        excess, error = self.excess()
        at, curves = WINDOWS.index(PAPER_WINDOW), self.window_error()
        finite = {
            f"fano_factor_at_{window:g}_ms": judge(
                f"fano_factor gives the Fano factors in a window of {window:g} ms.",
                "Mean of |simulated / predicted - 1| over neurons",
                Estimate(curves.value[WINDOWS.index(window)], curves.error[WINDOWS.index(window)]),
                "below",
                0.05,
            )
            for window in (100.0, PAPER_WINDOW)
        }
        return finite | {
            "network_rates_agree": judge(
                "The stationary state gives the rates in the network.",
                "Sum of |simulated - predicted| over neurons / sum of predicted",
                mismatch,
                "below",
                0.05,
            ),
            "fano_converges": judge(
                "Fano factors converge to the prediction as the window grows.",
                "|Mean of simulated / predicted Fano factor - 1|, infinite window",
                Estimate(abs(excess[-1]), error[-1]),
                "below",
                FANO_TOLERANCE,
            ),
            "window_of_200_ms_is_enough": judge(
                "Counting windows above 200 ms are enough.",
                "|Mean of simulated / predicted Fano factor - 1|, window of 200 ms",
                Estimate(abs(excess[at]), error[at]),
                "below",
                FANO_TOLERANCE,
            ),
        }

    def step_biases(self) -> list[StepBias]:
        def change(sums: Floats) -> Floats:
            rate = [_rate(part).mean() for part in sums]
            fano = [np.nanmean(_fano(part)[-1] / self.predicted_fano) for part in sums]
            return np.array([rate[1] / rate[0] - 1, fano[1] / fano[0] - 1])

        value, error = jackknife(change, self.blocks)
        typical = (
            np.median(self.rate().error / self.predicted_rate),
            np.nanmedian(self.fano().error[-1] / self.predicted_fano),
        )
        return [
            StepBias(f"Network, relative {name}", *_STEPS, value[k], error[k], typical[k])
            for k, name in enumerate(("rate", "Fano factor"))
        ]

    def tables(self) -> dict[str, dict[str, Any]]:
        rate, fano, excess = self.rate(), self.fano(), self.excess()
        windows = np.array([*WINDOWS, np.inf])
        by_neuron = {
            "neuron": self.neurons,
            "window": windows[:, None],
            "rate": rate.value,
            "rate_error": rate.error,
            "rate_predicted": self.predicted_rate,
            "fano": fano.value,
            "fano_error": fano.error,
            "fano_predicted": self.predicted_fano,
            "fano_in_window_predicted": self.predicted_curves(windows),
        }
        by_window = {"window": windows, "excess": excess.value, "excess_error": excess.error}
        by_window["mismatch_in_window"] = np.append(self.window_error().value, np.nan)
        return {"network": by_neuron, "windows": by_window}


def _count_sums(network: Network, duration: float, step: float, seed: int) -> Floats:
    spikes = network_spikes(*network, duration, step, seed)

    def counts(width: float) -> Floats:
        return bin_spikes(*spikes, len(network.mu), int(duration // width), width)

    sums = [pair_sums(x, x) for x in map(counts, WINDOWS)]
    long = counts(_LONG_BIN)
    return np.stack([*sums, long_window_sums(long, long)], axis=1)


def simulate(run: Runner, rng: np.random.Generator, effort: float) -> Recurrent:
    """Run the experiment for the fraction `effort` of its full length."""
    network = paper_network(rng)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # its error is the point
        state = stationary_state(network.weights, network.mu, network.sigma**2)
    duration = WINDOWS[-1] * np.ceil(effort * _DURATION / WINDOWS[-1])
    tasks = [
        partial(_count_sums, network, float(duration), step, draw_seed(rng))
        for _ in range(_RUNS)
        for step in _STEPS
    ]
    sums = np.array(run("network", tasks))
    blocks = sums.reshape(_RUNS, len(_STEPS), *sums.shape[1:])
    neurons = np.flatnonzero(state.mean >= _LOWEST_RATE)
    rate = state.mean[neurons]
    variance = np.diag(network.weights @ state.cov @ network.weights.T) + network.sigma**2
    inputs = np.array([network.weights @ state.mean + network.mu, np.sqrt(variance)])[:, neurons]
    fano = state.cov[neurons, neurons] / rate
    return Recurrent(neurons, rate, fano, inputs, blocks[..., neurons])
