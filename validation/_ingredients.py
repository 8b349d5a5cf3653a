"""Single neurons with rise times, with adaptation, or with large instantaneous jumps.

No constant of the theory was fitted to these neurons.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

import lifmoments as lm
from lifmoments._support.types import Floats
from lifmoments._support.warnings import silenced
from lifmoments.validation._findings import Verdict, judge
from lifmoments.validation._statistics import Estimate, intervals_of, jackknife
from lifmoments.validation._wired_models import Cell, driven_spikes
from lifmoments.validation._workers import Runner, draw_seed


class Setting(NamedTuple):
    ingredient: str
    cell: Cell
    inhibition: float  # its rate; that of excitation is chosen for each of HERTZ


def _alpha(tau: float, reversal: float | None = None) -> lm.Synapse:
    return lm.Synapse(tau, reversal, rise=tau)


_FAST, _SLOW = lm.LIF(0.08, 15, 3, 2), lm.LIF(0.045, 18, 8, 3)
_JUMPS, _CURRENTS = (lm.Synapse(), lm.Synapse()), (lm.Synapse(2.5), lm.Synapse(6))
_CONDUCTANCES = lm.Synapse(3, 65), lm.Synapse(7, -12)
_BETA = lm.Synapse(2, 65, rise=0.4), lm.Synapse(8, -12, rise=1)
RISE, ADAPTATION, JUMPS = "a rise time", "adaptation", "large jumps"
SETTINGS = {
    "fast alpha currents": Setting(RISE, Cell(_FAST, (_alpha(0.5), _alpha(0.8)), (0.2, -0.9)), 1.5),
    "slow alpha currents": Setting(RISE, Cell(_SLOW, (_alpha(3), _alpha(8)), (0.3, -1.2)), 0.8),
    "alpha conductances": Setting(
        RISE, Cell(_SLOW, (_alpha(1, 65), _alpha(3, -12)), (0.004, 0.03)), 1.2
    ),
    "bi-exponential conductances": Setting(RISE, Cell(_FAST, _BETA, (0.005, 0.04)), 2.0),
    "fast adaptation current": Setting(
        ADAPTATION,
        Cell(_SLOW, _CURRENTS, (0.2, -0.7), 0, lm.Adaptation(-18, lm.Synapse(35))),
        1.0,
    ),
    "slow adaptation current": Setting(
        ADAPTATION,
        Cell(_FAST, _CURRENTS, (0.25, -1.0), 0, lm.Adaptation(-45, lm.Synapse(250))),
        1.5,
    ),
    "adaptation with a rise time": Setting(
        ADAPTATION,
        Cell(_SLOW, (_alpha(1), _alpha(2)), (0.2, -0.8), 0, lm.Adaptation(-20, _alpha(40))),
        1.0,
    ),
    "adaptation conductance": Setting(
        ADAPTATION,
        Cell(_SLOW, _CONDUCTANCES, (0.004, 0.03), 0, lm.Adaptation(1.2, lm.Synapse(110, -8))),
        1.0,
    ),
    "jumps of 0.6 and -4 mV": Setting(JUMPS, Cell(_FAST, _JUMPS, (0.6, -4.0)), 0.3),
    "jumps of 1.2 and -6 mV": Setting(JUMPS, Cell(_SLOW, _JUMPS, (1.2, -6.0), 0.2), 0.1),
    "jumps of 2 and -2 mV": Setting(JUMPS, Cell(_SLOW, _JUMPS, (2.0, -2.0)), 0.15),
    "jumps of 0.3 and -2.5 mV beside a current": Setting(
        JUMPS, Cell(_FAST, _JUMPS, (0.3, -2.5), 1.3), 0.5
    ),
}
HERTZ = np.array([2.0, 8.0, 30.0])
# Each cell of the table has about this many spikes in a full run, from so many neurons.
_SPIKES, _COPIES = 16_000, 16
# A warm-up does not settle the slowest adaptation, so this much more is left out.
_SETTLING = 500.0


def _activation(setting: Setting, excitation: float) -> lm.Activation[Any]:
    cell = setting.cell
    inputs = list(map(lm.SpikeInput, (excitation, setting.inhibition), cell.weights, cell.synapses))
    neuron = cell.neuron if setting.ingredient == JUMPS else cell.on_grid
    return lm.activation_from_spikes(inputs, neuron, cell.mu_ext, adaptation=cell.adaptation)


def _excitation(setting: Setting, hertz: float) -> float:
    """The rate of excitatory spikes that is predicted to give this rate."""
    with silenced():
        return float(
            brentq(lambda x: 1000 * _activation(setting, x).mean - hertz, 0, 60, xtol=1e-5)
        )


def _cv(setting: Setting, excitation: float) -> float:
    cell = setting.cell
    inputs = list(map(lm.SpikeInput, (excitation, setting.inhibition), cell.weights, cell.synapses))
    alone = lm.Network(
        [[0]], cell.mu_ext, 0, cell.neuron, external=inputs, adaptation=cell.adaptation
    )
    return float(alone.solve().cv[0])


def _sums(setting: Setting, excitation: float, duration: float, seed: int) -> Floats:
    """For each neuron: its time and spikes, and the number, sum and squares of its intervals."""
    rates = excitation, setting.inhibition
    times, senders = driven_spikes(setting.cell, rates, _COPIES, _SETTLING + duration, seed)
    times = times - _SETTLING
    intervals, owners = intervals_of(times, senders)
    of_intervals = (np.bincount(owners, intervals**power, _COPIES) for power in range(3))
    counts = np.bincount(senders[times > 0], minlength=_COPIES)
    return np.column_stack([np.full(_COPIES, duration), counts, *of_intervals])


def _rate_and_cv(sums: Floats) -> Floats:
    time, spikes, number, total, squares = sums
    return np.array([spikes / time, np.sqrt(number * squares / total**2 - 1)])


@dataclass(frozen=True)
class Ingredients:
    excitation: Floats  # by setting and rate
    predicted: Floats  # the rate and the CV, by setting and rate
    blocks: Floats  # by neuron, sum, setting and rate

    def verdicts(self) -> dict[str, Verdict]:
        (rate, _), (error, _) = jackknife(_rate_and_cv, self.blocks)
        ratio, verdicts = self.predicted[0] / rate, {}
        ingredients = np.array([setting.ingredient for setting in SETTINGS.values()])
        for name, ingredient in (("rise", RISE), ("adaptation", ADAPTATION), ("jumps", JUMPS)):
            deviations, errors = (
                x[ingredients == ingredient].ravel()
                for x in (np.abs(ratio - 1), ratio * error / rate)
            )
            verdicts[f"rate_with_{name}_agrees"] = judge(
                f"activation_from_spikes gives the rate with {ingredient}.",
                f"Largest |predicted / simulated - 1| of {len(errors)} neurons, from 2 to 30 Hz",
                Estimate(deviations.max(), errors[deviations.argmax()]),
                "below",
                0.08,
            )
        return verdicts

    def tables(self) -> dict[str, dict[str, Any]]:
        columns = {"setting": np.array(list(SETTINGS))[:, None], "excitation": self.excitation}
        measured = jackknife(_rate_and_cv, self.blocks)
        for name, value, error, predicted in zip(
            ("rate", "cv"), *measured, self.predicted, strict=True
        ):
            columns |= {name: value, f"{name}_error": error, f"{name}_predicted": predicted}
        return {"ingredients": columns}


def simulate(run: Runner, rng: np.random.Generator, effort: float) -> Ingredients:
    """Run the experiment for the fraction `effort` of its full length."""
    cases = [(x, _excitation(x, hertz), hertz) for x in SETTINGS.values() for hertz in HERTZ]
    tasks = [
        partial(
            _sums,
            x,
            rate,
            float(np.ceil(1000 * effort * _SPIKES / _COPIES / hertz)),
            draw_seed(rng),
        )
        for x, rate, hertz in cases
    ]
    shape = len(SETTINGS), len(HERTZ)
    blocks = np.stack(run("ingredients", tasks), axis=-1).reshape(_COPIES, -1, *shape)
    with silenced():
        predicted = [[_activation(x, rate).mean, _cv(x, rate)] for x, rate, _ in cases]
    excitation = np.reshape([rate for _, rate, _ in cases], shape)
    return Ingredients(excitation, np.transpose(predicted).reshape(2, *shape), blocks)
