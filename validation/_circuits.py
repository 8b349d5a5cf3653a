"""Experiment 9, networks with several kinds of synapse: two are stable, and two oscillate."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lifmoments._support.types import Complexes, Floats
from lifmoments.validation._findings import Verdict, judge
from lifmoments.validation._models import STEP, Circuit, Synapses, circuit_spikes
from lifmoments.validation._statistics import in_bands, population_power
from lifmoments.validation._timing import HERTZ, Curve
from lifmoments.validation._workers import Runner, draw_seed

_SIZES = 4000, 1000
STABLE = {
    "currents": Circuit(Synapses.currents((2.5, 3), (0.2, -1)), _SIZES, (160, 40), 5.5, 1.5, 0.75),
    "conductances": Circuit(Synapses.conductances((4, 5), (0.003, 0.03)), _SIZES, (160, 40), 7, 1),
}
# A mode has the frequency of a small oscillation. The second network shows what a large one does.
OSCILLATING = {
    "near its onset": Circuit(Synapses.currents((2, 4), (0.1, -0.6)), _SIZES, (400, 100), 16, 1.5),
    "far beyond it": Circuit(Synapses.currents((2, 5), (0.2, -1.2)), _SIZES, (200, 50), 7, 1),
}
BAND_EDGES = np.array([2, 10, 20, 30, 40, 50, 60, 80, 120, 160, 220, 301])  # Hz
_SEGMENT, _SEGMENTS, _RUNS = 500.0, 6, 4
FREQUENCIES = np.arange(0, BAND_EDGES[-1], 1000 / _SEGMENT)


def _measured(circuit: Circuit, duration: float, seed: int) -> Floats:
    """The excitatory population's rate, and then its power at FREQUENCIES."""
    times, senders = circuit_spikes(circuit, duration, seed)
    size, times = circuit.sizes[0], times[(senders < circuit.sizes[0]) & (times > 0)]
    # Spikes fall on the grid; half a step earlier, rounding cannot move one to the next bin.
    _, power = population_power(times - STEP / 2, size, duration, _SEGMENT, STEP)
    return np.append(len(times) / size / duration, power[: len(FREQUENCIES)])


def _peaks(power: Floats) -> Floats:
    """For each spectrum, the centre of the part that has more than half of its height."""
    weights = np.maximum(power - power.max(axis=-1, keepdims=True) / 2, 0)
    return np.asarray(weights @ FREQUENCIES / weights.sum(axis=-1))


@dataclass(frozen=True)
class Circuits:
    rates: Curve  # by stable network
    spectra: Curve  # by stable network and band
    oscillation: Curve  # by oscillating network and frequency, without a prediction
    modes: Complexes

    def verdicts(self) -> dict[str, Verdict]:
        def mismatch(k: int, mean: Floats) -> float:
            return float(abs(self.rates.predicted[k] / mean[k] - 1))

        def factor(k: int, mean: Floats) -> float:
            return float(np.exp(np.abs(np.log(mean[k] / self.spectra.predicted[k])).max()))

        verdicts = {}
        for k, name in enumerate(STABLE):
            verdicts[f"rates_with_{name}_agree"] = judge(
                f"Network gives the rates with {name}.",
                "|Predicted / simulated - 1|",
                self.rates.measure(partial(mismatch, k)),
                "below",
                0.08,
            )
            verdicts[f"spectrum_with_{name}_agrees"] = judge(
                f"Network gives a population's spectrum with {name}.",
                "Largest factor between simulated and predicted, over bands up to 300 Hz",
                self.spectra.measure(partial(factor, k)),
                "below",
                2.5,
            )
        # A mode that decays predicts no oscillation at all.
        hertz = self.modes[0].imag / HERTZ if self.modes[0].real > 0 else 0.0
        verdicts["oscillation_is_found"] = judge(
            "leading_mode finds an oscillating network unstable, near its frequency.",
            "|Frequency of the growing mode / that of the simulated peak - 1|",
            self.oscillation.measure(lambda power: abs(hertz / _peaks(power)[0] - 1)),
            "below",
            0.2,
        )
        return verdicts

    def tables(self) -> dict[str, dict[str, Any]]:
        names, peak = np.array(list(STABLE)), self.oscillation.measure(_peaks)
        return {
            "circuit_rates": {"network": names} | self.rates.columns("rate"),
            "circuit_spectra": {"network": names[:, None], "hertz": self.spectra.x}
            | self.spectra.columns("power"),
            "oscillation": {
                "network": list(OSCILLATING),
                "hertz": peak.value,
                "hertz_error": peak.error,
                "hertz_predicted": self.modes.imag / HERTZ,
                "growth_predicted": self.modes.real,
            },
        }


def simulate(run: Runner, rng: np.random.Generator, effort: float) -> Circuits:
    """Run the experiment for the fraction `effort` of its full length."""
    duration = _SEGMENT * float(np.ceil(effort * _SEGMENTS))
    tasks = [
        partial(_measured, circuit, length, draw_seed(rng))
        for circuits, length in ((STABLE, duration), (OSCILLATING, min(duration, 2 * _SEGMENT)))
        for circuit in circuits.values()
        for _ in range(_RUNS)
    ]
    results = np.reshape(run("circuits", tasks), (-1, _RUNS, 1 + len(FREQUENCIES))).swapaxes(0, 1)
    stable, oscillating = np.split(results, [len(STABLE)], axis=1)
    rates = stable[..., 0]
    points = [circuit.network().solve() for circuit in STABLE.values()]
    spectra = np.array([x.spectrum(HERTZ * FREQUENCIES, rows=0, diagonal=True) for x in points])
    banded = partial(in_bands, BAND_EDGES, FREQUENCIES)
    return Circuits(
        Curve(np.arange(len(STABLE), dtype=float), np.array([x.mean[0] for x in points]), rates),
        Curve((BAND_EDGES[1:] + BAND_EDGES[:-1]) / 2, banded(spectra), banded(stable[..., 1:])),
        Curve(FREQUENCIES, np.nan * oscillating[0, :, 1:], oscillating[..., 1:]),
        np.array([x.network().solve().leading_mode() for x in OSCILLATING.values()]),
    )
