"""Experiment 5, synaptic filtering: how far the shift of the bounds holds as synapses slow down."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import lifmoments as lm
from lifmoments._support.types import Floats
from lifmoments.validation._findings import Verdict, judge
from lifmoments.validation._simulator import filtered_spikes, siegert_rates
from lifmoments.validation._statistics import (
    Estimate,
    covariance,
    intervals_of,
    jackknife,
    mean,
    pair_sums,
)
from lifmoments.validation._workers import Runner, draw_seed

INPUTS = np.array([(0.5, 2.0), (0.5, 4.0), (1.0, 1.0), (1.5, 1.0)])  # mu, sigma
TAUS = np.array([0.25, 0.5, 1.0, 2.0, 5.0, 10.0])
_CASES = [x.ravel() for x in np.broadcast_arrays(INPUTS[:, :1], INPUTS[:, 1:], TAUS)]
_TRUSTED = 1.0
_STEP, _RUNS, _DURATION = 0.05, 16, 120_000.0


def _rate_and_cv(sums: Floats) -> Floats:
    return np.array([1 / mean(sums), np.sqrt(covariance(sums)) / mean(sums)])


@dataclass(frozen=True)
class Filtered:
    """Cases run over the inputs, and within each over `TAUS`."""

    predicted: Floats  # (rate or CV, case)
    siegert: Floats
    blocks: Floats  # (run, sum, case)

    def deviation(self) -> Estimate:
        """Predicted / simulated - 1, shaped (rate or CV, input, tau)."""
        return jackknife(
            lambda sums: (self.predicted / _rate_and_cv(sums) - 1).reshape(2, len(INPUTS), -1),
            self.blocks,
        )

    def verdicts(self) -> dict[str, Verdict]:
        def mismatch(k: int, sums: Floats) -> Any:
            return np.abs(self.predicted / _rate_and_cv(sums) - 1)[k, _CASES[2] <= _TRUSTED].mean()

        return {
            f"filtered_{name.lower()}_agrees": judge(
                f"The {name} holds with synapses of up to a twentieth of the membrane's time.",
                "Mean of |predicted / simulated - 1|",
                jackknife(partial(mismatch, k), self.blocks),
                "below",
                0.05,
            )
            for k, name in enumerate(("rate", "CV"))
        }

    def tables(self) -> dict[str, dict[str, Any]]:
        value, error = jackknife(_rate_and_cv, self.blocks)
        columns = dict(zip(("mu", "sigma", "tau_synapse"), _CASES, strict=True))
        for k, name in enumerate(("rate", "cv")):
            columns |= {
                name: value[k],
                f"{name}_error": error[k],
                f"{name}_predicted": self.predicted[k],
            }
        return {"filter": columns | {"rate_siegert_neuron": self.siegert}}


def _interval_sums(duration: float, seed: int) -> Floats:
    mu, sigma, tau = _CASES
    intervals, owners = intervals_of(*filtered_spikes(mu, sigma, tau, duration, _STEP, seed))
    return np.column_stack([pair_sums(*[intervals[owners == k]] * 2) for k in range(len(mu))])


def simulate(run: Runner, rng: np.random.Generator, effort: float) -> Filtered:
    """Run the experiment for the fraction `effort` of its full length."""
    mu, sigma, tau = _CASES
    duration = float(np.ceil(effort * _DURATION))
    tasks = [partial(_interval_sums, duration, draw_seed(rng)) for _ in range(_RUNS)]
    *blocks, siegert = run("filter", [*tasks, partial(siegert_rates, mu, sigma, tau)])
    neuron = lm.LIF(tau_synapse=tau, filtering="shift")
    predicted = [lm.firing_rate(mu, sigma, neuron), lm.spike_statistics(mu, sigma, neuron).cv]
    return Filtered(np.array(predicted), siegert, np.array(blocks))
