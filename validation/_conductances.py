"""Experiment 8, several kinds of synapse: single neurons with currents or conductances."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

import lifmoments as lm
from lifmoments._support.types import Floats
from lifmoments._support.warnings import silenced
from lifmoments.validation._findings import Verdict, judge
from lifmoments.validation._models import NEURON, STEP, Synapses, driven_spikes
from lifmoments.validation._statistics import (
    Estimate,
    bin_spikes,
    jackknife,
    long_window_covariance,
    long_window_sums,
    mean,
)
from lifmoments.validation._workers import Runner, draw_seed


class Setting(NamedTuple):
    synapses: Synapses
    inhibition: float  # its rate; that of excitation is chosen for each of HERTZ


SETTINGS = {
    "currents of 0.1 mV": Setting(Synapses.currents((2, 5), (0.1, -0.4)), 2.0),
    "currents of 0.5 mV": Setting(Synapses.currents((1, 9), (0.5, -2.0)), 0.5),
    "slow currents": Setting(Synapses.currents((5, 10), (0.25, -1.0)), 1.0),
    "low conductance": Setting(Synapses.conductances((2, 5), (0.003, 0.03)), 0.5),
    "medium conductance": Setting(Synapses.conductances((2, 5), (0.003, 0.03)), 2.0),
    "high conductance": Setting(Synapses.conductances((2, 8), (0.006, 0.04)), 5.0),
    "weights of 0.06": Setting(Synapses.conductances((5, 10), (0.012, 0.06)), 1.5),
}
HERTZ = np.array([2.0, 5.0, 15.0, 50.0])
QUANTITIES = ("rate", "fano")
# These spike trains forget their past within a bin.
_BIN, _BINS, _RUNS, _COPIES = 125.0, 1280, 4, 8
# NEST notices a crossing half a step late, on average.
_ON_GRID = replace(NEURON, t_refractory=NEURON.t_refractory + STEP / 2)


def input_rates(setting: Setting) -> Floats:
    """For each of HERTZ, the excitatory and the inhibitory rate that are predicted to give it."""

    def excess(excitation: float, hertz: float) -> float:
        inputs = setting.synapses.inputs((excitation, setting.inhibition))
        return float(1000 * lm.activation_from_spikes(inputs, _ON_GRID).mean - hertz)

    with silenced():
        found = [brentq(excess, 1.0, 100.0, (hertz,), xtol=1e-6) for hertz in HERTZ]
    return np.column_stack(np.broadcast_arrays(found, setting.inhibition))


def _by_white_noise(inputs: list[lm.SpikeInput]) -> lm.Activation[Any]:
    """White noise that gives the free potential the same mean and variance."""
    conducting = [x for x in inputs if x.synapse.reversal is not None]
    leak = NEURON.leak + sum(x.rate * x.weight for x in conducting)
    mu = sum(x.rate * x.weight * (x.synapse.reversal or 1) for x in inputs)
    variance = 0.0 * mu
    for x in inputs:
        force = 1 if x.synapse.reversal is None else x.synapse.reversal - mu / leak
        variance += x.rate * (x.weight * force) ** 2 / (1 + leak * x.synapse.tau)
    return lm.activation(mu, np.sqrt(variance), replace(_ON_GRID, leak=leak))


@dataclass(frozen=True)
class Conductances:
    rates: Floats  # (setting, rate, kind)
    blocks: Floats  # (neuron, sum, setting, rate)

    def predicted(self, white: bool = False) -> Floats:
        """Shaped (quantity, setting, rate)."""
        found = []
        for setting, rates in zip(SETTINGS.values(), self.rates, strict=True):
            inputs = setting.synapses.inputs(list(rates.T))
            ours = _by_white_noise(inputs) if white else lm.activation_from_spikes(inputs, _ON_GRID)
            found.append([ours.mean, ours.std**2 / ours.mean])
        return np.swapaxes(found, 0, 1)

    def simulated(self) -> Estimate:
        def rate_and_fano(sums: Floats) -> Floats:
            return np.array([mean(sums) / _BIN, long_window_covariance(sums) / mean(sums)])

        return jackknife(rate_and_fano, self.blocks)

    def deviation(self, white: bool = False) -> Estimate:
        value, error = self.simulated()
        ratio = self.predicted(white) / value
        return Estimate(ratio - 1, ratio * error / value)

    def verdicts(self) -> dict[str, Verdict]:
        verdicts, titles = {}, ("rate", "Fano factor")
        for name, title, value, error in zip(QUANTITIES, titles, *self.deviation(), strict=True):
            worst = np.abs(value).argmax()
            verdicts[f"spike_input_{name}_agrees"] = judge(
                f"activation_from_spikes gives the {title}, with currents and conductances.",
                f"Largest |predicted / simulated - 1| of {value.size} neurons, from 2 to 50 Hz",
                Estimate(abs(value.flat[worst]), error.flat[worst]),
                "below",
                0.1,
            )
        return verdicts

    def tables(self) -> dict[str, dict[str, Any]]:
        columns: dict[str, Any] = {"setting": np.array(list(SETTINGS))[:, None]}
        columns |= {"excitation": self.rates[..., 0], "inhibition": self.rates[..., 1]}
        both = self.predicted(), self.predicted(white=True)
        for name, *found in zip(QUANTITIES, *self.simulated(), *both, strict=True):
            endings = ("", "_error", "_predicted", "_white")
            columns |= {name + ending: x for ending, x in zip(endings, found, strict=True)}
        return {"conductances": columns}


def _count_sums(synapses: Synapses, rates: Floats, bins: int, seed: int) -> Floats:
    """Shaped (neuron, sum, rate)."""
    spikes = driven_spikes(synapses, rates, _COPIES, bins * _BIN, seed)
    counts = bin_spikes(*spikes, _COPIES * len(rates), bins, _BIN)
    return np.moveaxis(long_window_sums(counts, counts).reshape(-1, len(rates), _COPIES), 2, 0)


def simulate(run: Runner, rng: np.random.Generator, effort: float) -> Conductances:
    """Run the experiment for the fraction `effort` of its full length."""
    rates, bins = np.array(list(map(input_rates, SETTINGS.values()))), 2 + round(effort * _BINS)
    tasks = [
        partial(_count_sums, setting.synapses, pairs, bins, draw_seed(rng))
        for setting, pairs in zip(SETTINGS.values(), rates, strict=True)
        for _ in range(_RUNS)
    ]
    sums = np.reshape(run("conductances", tasks), (len(SETTINGS), _RUNS * _COPIES, -1, len(HERTZ)))
    return Conductances(rates, np.moveaxis(sums, 0, 2))
