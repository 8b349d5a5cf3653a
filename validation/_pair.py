"""Experiment 3, the linear response: pairs of neurons with correlated Gaussian input.

Two sources of white noise drive all neurons. One with the input cos(t) xi_1 + sin(t) xi_2 has
the input correlation cos(t) with the leader, which has t = 0, so one run serves every pair.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import lifmoments as lm
from lifmoments._support.types import Floats
from lifmoments.validation._findings import StepBias, Verdict, judge
from lifmoments.validation._simulator import WARM_UP, shared_noise_spikes
from lifmoments.validation._statistics import (
    Estimate,
    bin_spikes,
    jackknife,
    long_window_covariance,
    long_window_sums,
    mean,
)
from lifmoments.validation._workers import Runner, draw_seed

INPUTS = np.array([(1.0, 1.0), (0.5, 2.0), (1.0, 3.0), (2.0, 1.0)])  # mu, sigma
RHO = np.array([-0.99, -0.8, -0.6, -0.3, 0.0, 0.3, 0.6, 0.8, 0.9, 0.99])
# The two rows of INPUTS of each pair: the second neuron fixed at mu = sigma = 1, then equal ones.
FIRST = np.array([1, 2, 3, 0, 1, 2, 3])
SECOND = np.array([0, 0, 0, 0, 1, 2, 3])
EQUAL = FIRST == SECOND
_TOLERANCE = 0.05
_BIN = 250.0
_STEPS = (0.125, 0.5)
_RUNS = 64
_DURATION = 250_000.0


def _correlation(sums: Floats) -> Floats:
    first, second, cross = long_window_covariance(sums)
    return np.asarray(cross / np.sqrt(first * second))


@dataclass(frozen=True)
class Pairs:
    """Sums of spike counts of each pair at each input correlation, and the prediction."""

    predicted: Floats  # (pair, rho)
    predicted_moments: Floats  # (rate or std, input)
    blocks: Floats  # (run, short or long step, sum, first or second or both, pair, rho)

    def correlation(self) -> Estimate:
        """Output correlations, shaped as `predicted`."""
        return jackknife(_correlation, self.blocks[:, 0])

    def moments(self) -> Estimate:
        """Rate and std at each input. With white noise the activation is exact: a control."""

        def statistic(sums: Floats) -> Floats:
            own = sums[:, 0, EQUAL]
            rate, variance = mean(own), long_window_covariance(own)
            return np.array([rate.mean(axis=1) / _BIN, np.sqrt(variance.mean(axis=1) / _BIN)])

        return jackknife(statistic, self.blocks[:, 0])

    def _mismatch(self, pairs: NDArray[np.bool_], rho: NDArray[np.bool_]) -> Estimate:
        return jackknife(
            lambda sums: np.abs(_correlation(sums) - self.predicted)[pairs][:, rho].mean(),
            self.blocks[:, 0],
        )

    def verdicts(self) -> dict[str, Verdict]:
        return {
            "linear_response_holds_for_different_inputs": judge(
                "Linear response holds for different inputs, even far from zero correlation.",
                "Mean |simulated - predicted| output correlation at |rho| >= 0.6",
                self._mismatch(~EQUAL, np.abs(RHO) >= 0.6),
                "below",
                _TOLERANCE,
            ),
            "linear_response_fails_for_equal_inputs": judge(
                "Linear response fails for equal inputs at high correlation.",
                "Mean |simulated - predicted| output correlation at rho >= 0.9",
                self._mismatch(EQUAL, RHO >= 0.9),
                "above",
                _TOLERANCE,
            ),
        }

    def step_biases(self) -> list[StepBias]:
        def change(sums: Floats) -> float:
            # With the sign of rho, so that a common factor on all correlations does not cancel.
            return float(np.mean((_correlation(sums[1]) - _correlation(sums[0])) * np.sign(RHO)))

        value, error = jackknife(change, self.blocks)
        typical = np.median(self.correlation().error)
        return [StepBias("Pairs, size of the correlation", *_STEPS, value, error, typical)]

    def tables(self) -> dict[str, dict[str, Any]]:
        correlation, moments = self.correlation(), self.moments()
        pairs = {
            "mu_1": INPUTS[FIRST, :1],
            "sigma_1": INPUTS[FIRST, 1:],
            "mu_2": INPUTS[SECOND, :1],
            "sigma_2": INPUTS[SECOND, 1:],
            "rho": RHO,
            "correlation": correlation.value,
            "correlation_error": correlation.error,
            "correlation_predicted": self.predicted,
        }
        control = {"mu": INPUTS[:, 0], "sigma": INPUTS[:, 1]}
        for k, name in enumerate(("rate", "std")):
            control[name] = moments.value[k]
            control[f"{name}_error"] = moments.error[k]
            control[f"{name}_predicted"] = self.predicted_moments[k]
        return {"pair": pairs, "white_noise": control}


def _count_sums(bins: int, seed: int) -> Floats:
    """Simulate with both time steps, on one realisation of the noise."""
    cosine = np.append(RHO, 1.0)
    directions = np.column_stack([cosine, np.sqrt(1 - cosine**2)])
    mu = np.repeat(INPUTS[:, 0], len(cosine))
    loadings = np.kron(INPUTS[:, 1:], directions)
    length = round((WARM_UP + bins * _BIN) / _STEPS[0])
    fine = np.random.default_rng(seed).standard_normal((2, length))
    sums = []
    for step in _STEPS:
        merged = round(step / _STEPS[0])
        noise = fine.reshape(2, -1, merged).sum(axis=2) / np.sqrt(merged)
        spikes = shared_noise_spikes(mu, loadings, noise, step)
        counts = bin_spikes(*spikes, len(mu), bins, _BIN).reshape(bins, len(INPUTS), -1)
        x, y = np.broadcast_arrays(counts[:, FIRST, :-1], counts[:, SECOND, -1:])
        sums.append(np.stack([long_window_sums(*two) for two in ((x, x), (y, y), (x, y))], axis=1))
    return np.array(sums)


def simulate(run: Runner, rng: np.random.Generator, effort: float) -> Pairs:
    """Run the experiment for the fraction `effort` of its full length."""
    bins = round(effort * _DURATION / _BIN)
    blocks = run("pairs", [partial(_count_sums, bins, draw_seed(rng)) for _ in range(_RUNS)])
    shape = (len(FIRST), len(RHO), 2)
    mu, sigma = (
        np.broadcast_to(np.column_stack([column[FIRST], column[SECOND]])[:, None], shape)
        for column in INPUTS.T
    )
    rho = np.broadcast_to(np.where(np.eye(2), 1.0, RHO[:, None, None]), (*shape, 2))
    predicted = lm.output_correlation(mu, sigma, rho)[..., 0, 1]
    moments = np.array(lm.activation(INPUTS[:, 0], INPUTS[:, 1])[:2])
    return Pairs(predicted, moments, np.array(blocks))
