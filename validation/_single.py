"""Experiment 1, the diffusion approximation: one neuron with excitatory and inhibitory spikes."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import lifmoments as lm
from lifmoments._support.types import Floats
from lifmoments.validation._findings import StepBias, Verdict, judge
from lifmoments.validation._simulator import poisson_driven_intervals
from lifmoments.validation._statistics import Estimate, jackknife, pair_sums, renewal_moments
from lifmoments.validation._workers import Runner, draw_seed

W_EXCITATORY, W_INHIBITORY = 0.1, 0.4
_MU = (-0.75, -0.5, -0.25, 0.0, 0.25, 0.5, 0.625, 0.75, 0.875, 1.0, 1.25, 1.5, 2.0)
_SIGMA = (0.5, 1.0, 2.0, 4.0)
_LOWEST_RATE = 1e-3  # Below one spike a second, too few are seen.
_STEP = 1.0  # Spike times are not bound to this grid; it only orders NEST's work.
_STEP_POINT = (1.0, 1.0)
_BLOCKS = 40

# Each point runs until it has this many output spikes or, as these set the cost, input spikes.
# Under inhibition the rates are lowest and a claim rests on few points, so they get more.
_OUTPUT_SPIKES = 100_000
_INPUT_SPIKES = 1.2e8
_INPUT_SPIKES_INHIBITED = 1e9
_INPUT_SPIKES_PER_TASK = 6e7


def input_rates(mu: float, sigma: float) -> tuple[float, float]:
    """The excitatory and inhibitory Poisson rates (1/ms) whose input has these moments."""
    total = W_EXCITATORY + W_INHIBITORY
    return (
        (sigma**2 + W_INHIBITORY * mu) / (W_EXCITATORY * total),
        (sigma**2 - W_EXCITATORY * mu) / (W_INHIBITORY * total),
    )


@dataclass(frozen=True)
class SingleNeuron:
    """Sums of inter-spike intervals at each input, and what the activation predicts there."""

    mu: Floats
    sigma: Floats
    predicted: Floats  # (rate or std, point)
    blocks: Floats  # (block, sum, point)
    step_blocks: Floats  # (block, sum, short or long step)

    def measured(self) -> Estimate:
        """Rate and std, shaped as `predicted`."""
        return jackknife(renewal_moments, self.blocks)

    def _mismatch(self, moment: int) -> Estimate:
        expected = self.predicted[moment]
        return jackknife(
            lambda sums: np.abs(renewal_moments(sums)[moment] - expected).sum() / expected.sum(),
            self.blocks,
        )

    def _excess_std(self, points: NDArray[np.bool_]) -> Estimate:
        expected = self.predicted[1, points].sum()
        return jackknife(
            lambda sums: renewal_moments(sums)[1].sum() / expected - 1, self.blocks[..., points]
        )

    def verdicts(self) -> dict[str, Verdict]:
        lif = lm.LIF()
        subthreshold = (self.mu >= 0) & (self.mu < lif.leak * lif.v_threshold)
        mismatch = "Sum of |simulated - predicted| over all inputs / sum of predicted"
        return {
            "rate_agrees": judge(
                "The rate agrees with a neuron driven by spikes.",
                mismatch,
                self._mismatch(0),
                "below",
                0.05,
            ),
            "std_agrees": judge(
                "The std agrees with a neuron driven by spikes.",
                mismatch,
                self._mismatch(1),
                "below",
                0.05,
            ),
            "std_underestimated_under_inhibition": judge(
                "The activation underestimates the std under inhibition.",
                "Simulated / predicted std - 1, pooled over mu < 0",
                self._excess_std(self.mu < 0),
                "above",
                0.02,
            ),
            "std_underestimated_below_threshold": judge(
                "The activation underestimates the std below threshold.",
                "Simulated / predicted std - 1, pooled over 0 <= mu < 1",
                self._excess_std(subthreshold),
                "above",
                0.02,
            ),
        }

    def step_biases(self) -> list[StepBias]:
        def change(sums: Floats) -> Floats:
            short, long = renewal_moments(sums).T
            return np.asarray(short / long - 1)

        value, error = jackknife(change, self.step_blocks)
        measured = self.measured()
        typical = np.median(measured.error / measured.value, axis=1)
        return [
            StepBias(
                f"One neuron, relative {name}", _STEP, _STEP / 4, value[k], error[k], typical[k]
            )
            for k, name in enumerate(("rate", "std"))
        ]

    def tables(self) -> dict[str, dict[str, Any]]:
        value, error = self.measured()
        columns = {"mu": self.mu, "sigma": self.sigma, "intervals": self.blocks[:, 0].sum(axis=0)}
        for k, name in enumerate(("rate", "std")):
            columns[name] = value[k]
            columns[f"{name}_error"] = error[k]
            columns[f"{name}_predicted"] = self.predicted[k]
        return {"neuron": columns}


def _interval_blocks(mu: float, sigma: float, duration: float, step: float, seed: int) -> Floats:
    weights = (W_EXCITATORY, -W_INHIBITORY)
    intervals = poisson_driven_intervals(input_rates(mu, sigma), weights, duration, step, seed)
    # Poisson input has no memory, so the intervals are independent and any split gives blocks.
    return np.array([pair_sums(part, part) for part in np.array_split(intervals, _BLOCKS)])


def simulate(run: Runner, rng: np.random.Generator, effort: float) -> SingleNeuron:
    """Run the experiment for the fraction `effort` of its full length."""
    points = [(m, s) for s in _SIGMA for m in _MU if lm.activation(m, s).mean >= _LOWEST_RATE]
    cases = [(*point, _STEP) for point in points] + [
        (*_STEP_POINT, _STEP / 4),
        (*_STEP_POINT, _STEP),
    ]
    tasks, owners = [], []
    for index, (m, s, step) in enumerate(cases):
        arrivals = sum(input_rates(m, s))
        budget = _INPUT_SPIKES_INHIBITED if m < 0 else _INPUT_SPIKES
        duration = effort * min(_OUTPUT_SPIKES / float(lm.activation(m, s).mean), budget / arrivals)
        parts = int(np.ceil(duration * arrivals / _INPUT_SPIKES_PER_TASK))
        for _ in range(parts):
            tasks.append(partial(_interval_blocks, m, s, duration / parts, step, draw_seed(rng)))
            owners.append(index)
    blocks = np.zeros((_BLOCKS, 4, len(cases)))
    for index, sums in zip(owners, run("one neuron", tasks), strict=True):
        blocks[..., index] += sums
    mu, sigma = np.array(points).T
    predicted = np.array(lm.activation(mu, sigma)[:2])
    return SingleNeuron(mu, sigma, predicted, blocks[..., :-2], blocks[..., -2:])
