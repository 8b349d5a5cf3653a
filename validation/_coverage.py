"""Experiment 11, fits of intervals: how often a 95% confidence region holds the true input."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import chi2

import lifmoments as lm
from lifmoments._support.types import Floats
from lifmoments._support.warnings import silenced
from lifmoments.validation._findings import Verdict, judge
from lifmoments.validation._simulator import network_spikes
from lifmoments.validation._statistics import Estimate, intervals_of
from lifmoments.validation._workers import Runner, draw_seed

# mu and sigma, for CVs of 0.2 and 0.9.
INPUTS = {"regular": (1.5, 1.0), "irregular": (0.4, 5.0)}
LEVEL, INTERVALS = 0.95, 300
_STEP, _RUNS, _TRAINS, _FEWEST_TRAINS = 0.1, 4, 150, 20


def _distances(mu: float, sigma: float, trains: int, seed: int) -> Floats:
    """For each train: the squared distance from the fit to the truth, in standard errors."""
    # Six standard deviations more than the intervals take.
    spare = 6 * lm.spike_statistics(mu, sigma).cv * np.sqrt(INTERVALS)
    duration = float(np.ceil((INTERVALS + 1 + spare) / lm.firing_rate(mu, sigma)))
    inputs = np.full(trains, mu), np.full(trains, sigma)
    unconnected = np.zeros((trains, trains))
    intervals, owners = intervals_of(*network_spikes(unconnected, *inputs, duration, _STEP, seed))
    with silenced():
        fits = [lm.fit_intervals(intervals[owners == k][:INTERVALS]) for k in range(trains)]
    misses = [np.array([fit.mu - mu, fit.sigma - sigma]) for fit in fits]
    return np.array([x @ np.linalg.solve(fit.cov, x) for x, fit in zip(misses, fits, strict=True)])


@dataclass(frozen=True)
class Coverage:
    distances: Floats  # by input and train

    def covered(self) -> Estimate:
        share, trains = (self.distances < chi2.ppf(LEVEL, 2)).mean(axis=1), self.distances.shape[1]
        # The error is that which a right region would have.
        return Estimate(share, np.full_like(share, np.sqrt(LEVEL * (1 - LEVEL) / trains)))

    def verdicts(self) -> dict[str, Verdict]:
        return {
            f"{name}_fits_cover": judge(
                f"The 95% regions of fit_intervals cover the input of the {name} neuron.",
                f"|Share of {self.distances.shape[1]} trains in which they do - 0.95|",
                Estimate(abs(share - LEVEL), error),
                "below",
                0.03,
            )
            for name, share, error in zip(INPUTS, *self.covered(), strict=True)
        }

    def tables(self) -> dict[str, dict[str, Any]]:
        share, error = self.covered()
        columns = {"covered": share, "covered_error": error, "covered_predicted": LEVEL}
        return {"coverage": {"neuron": list(INPUTS)} | columns}


def simulate(run: Runner, rng: np.random.Generator, effort: float) -> Coverage:
    """Run the experiment for the fraction `effort` of its full length."""
    trains = max(round(effort * _TRAINS), _FEWEST_TRAINS)
    tasks = [
        partial(_distances, mu, sigma, trains, draw_seed(rng))
        for mu, sigma in INPUTS.values()
        for _ in range(_RUNS)
    ]
    return Coverage(np.reshape(run("coverage", tasks), (len(INPUTS), -1)))
