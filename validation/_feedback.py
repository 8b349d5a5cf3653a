"""Experiment 4, feedback: the moments of four networks, against both sets of equations."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import lifmoments as lm
from lifmoments._support.types import Floats
from lifmoments.validation._findings import Verdict, judge
from lifmoments.validation._simulator import DELAY, network_spikes
from lifmoments.validation._statistics import Estimate, bin_spikes, jackknife
from lifmoments.validation._workers import Runner, draw_seed

SIZE, _CONNECTED = 200, 0.5
EQUATIONS = ("Network", "stationary_state")
_BIN, _STEP, _RUNS, _DURATION = 250.0, 0.125, 12, 50_000.0


class Setting(NamedTuple):
    """Weights in mV. The external variance is `own` plus `shared`."""

    excitatory: float
    inhibitory: float
    mu: float
    own: float
    shared: float = 0.0


NETWORKS = {
    "weak coupling": Setting(0.15, -0.6, 1.1, 1.0),
    "inhibition-dominated": Setting(0.3, -1.8, 1.5, 2.0),
    "irregular firing": Setting(0.4, -2.0, 0.5, 9.0),
    "shared noise": Setting(0.2, -1.0, 1.1, 1.6, 0.4),
}


def _moments(sums: Floats) -> Floats:
    """A row of rates, and then the long-window covariance, as in `long_window_covariance`."""
    count, own, wide, products = sums[0, 0], sums[1], sums[2], sums[3:]
    covariance = (products - np.outer(own, wide) / count) / (count - 3)
    return np.vstack([own / count / _BIN, (covariance + covariance.T) / (2 * _BIN)])


def _slope(simulated: Floats, predicted: Floats) -> float:
    pairs = np.triu_indices(SIZE, 1)
    return float(np.polyfit(predicted[1:][pairs], simulated[1:][pairs], 1)[0])


MEASURES: dict[str, Callable[[Floats, Floats], Any]] = {
    "rate_mismatch": lambda sim, ours: np.abs(sim[0] - ours[0]).sum() / sim[0].sum(),
    "variance_ratio": lambda sim, ours: ours[1:].trace() / sim[1:].trace(),
    "summed_variance_ratio": lambda sim, ours: ours[1:].sum() / sim[1:].sum(),
    "covariance_slope": _slope,
}


@dataclass(frozen=True)
class Feedback:
    """Moments are shaped as `_moments` gives them."""

    predicted: Floats  # (equations, network, moments)
    blocks: Floats  # (network, run, sums)

    def simulated(self) -> Floats:
        return np.array([_moments(runs.sum(axis=0)) for runs in self.blocks])

    def measure(self, name: str) -> Estimate:
        """Shaped (equations, network)."""

        def of(k: int, sums: Floats) -> Floats:
            return np.array([MEASURES[name](_moments(sums), p) for p in self.predicted[:, k]])

        found = [jackknife(partial(of, k), runs) for k, runs in enumerate(self.blocks)]
        return Estimate(*np.transpose(found, (1, 2, 0)))

    def verdicts(self) -> dict[str, Verdict]:
        def worst(name: str, badness: Callable[[Floats], Floats], shown: Any = None) -> Estimate:
            value, error = (part[0] for part in self.measure(name))
            k = badness(value).argmax()
            return Estimate((shown or badness)(value)[k], error[k])

        slope = "slope of simulated on predicted pair covariances, of four networks"
        return {
            "feedback_rates_agree": judge(
                "Network gives the rates under feedback.",
                "Sum of |simulated - predicted| / sum of simulated, worst of four networks",
                worst("rate_mismatch", np.abs),
                "below",
                0.06,
            ),
            "feedback_variances_agree": judge(
                "Network gives the variances under feedback.",
                "|Predicted / simulated mean variance - 1|, worst of four networks",
                worst("variance_ratio", lambda ratio: np.abs(ratio - 1)),
                "below",
                0.15,
            ),
            "feedback_covariances_not_too_large": judge(
                "Network does not overestimate pair covariances.",
                f"Least {slope}",
                worst("covariance_slope", np.negative, np.positive),
                "above",
                0.75,
            ),
            "feedback_covariances_not_too_small": judge(
                "Network does not underestimate pair covariances.",
                f"Largest {slope}",
                worst("covariance_slope", np.positive),
                "below",
                1.3,
            ),
        }

    def tables(self) -> dict[str, dict[str, Any]]:
        columns: dict[str, Any] = {
            "equations": np.array(EQUATIONS)[:, None],
            "network": list(NETWORKS),
        }
        for name in MEASURES:
            columns[name], columns[f"{name}_error"] = self.measure(name)
        return {"feedback": columns}


def _count_sums(weights: Floats, mu: Floats, setting: Setting, bins: int, seed: int) -> Floats:
    sigma, shared = np.full(SIZE, np.sqrt(setting.own)), np.sqrt(setting.shared)
    spikes = network_spikes(weights, mu, sigma, bins * _BIN, _STEP, seed, shared)
    counts = bin_spikes(*spikes, SIZE, bins, _BIN)
    own, wide = counts[1:-1], counts[:-2] + counts[1:-1] + counts[2:]
    return np.vstack([np.full(SIZE, len(own)), own.sum(axis=0), wide.sum(axis=0), own.T @ wide])


def draw(setting: Setting, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Weights and external means. A fifth of the neurons is inhibitory."""
    strength = np.where(np.arange(SIZE) < 0.8 * SIZE, setting.excitatory, setting.inhibitory)
    weights = strength * (rng.random((SIZE, SIZE)) < _CONNECTED)
    np.fill_diagonal(weights, 0.0)
    return weights, rng.normal(setting.mu, 0.05, SIZE)


def simulate(run: Runner, rng: np.random.Generator, effort: float) -> Feedback:
    """Run the experiment for the fraction `effort` of its full length."""
    tasks, predicted, bins = [], [], round(effort * _DURATION / _BIN)
    for setting in NETWORKS.values():
        weights, mu = draw(setting, rng)
        external = setting.own * np.eye(SIZE) + setting.shared
        point = lm.Network(weights, mu, external, delays=DELAY).solve()
        with warnings.catch_warnings(
            action="ignore", category=UserWarning
        ):  # its error is the point
            state = lm.stationary_state(weights, mu, external)
        predicted.append([np.vstack([point.mean, point.covariance()]), np.vstack(state[:2])])
        tasks += [
            partial(_count_sums, weights, mu, setting, bins, draw_seed(rng)) for _ in range(_RUNS)
        ]
    blocks = np.reshape(run("feedback", tasks), (len(NETWORKS), _RUNS, -1, SIZE))
    return Feedback(np.swapaxes(predicted, 0, 1), blocks)
