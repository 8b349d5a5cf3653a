"""Networks that mix rise times, random wiring, adaptation and large jumps.

No constant of the theory was fitted to these networks. Each run draws its own wiring.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import lifmoments as lm
from lifmoments._support.types import Floats
from lifmoments._support.warnings import ApproximationWarning, silenced
from lifmoments.validation._findings import Verdict, judge
from lifmoments.validation._models import STEP
from lifmoments.validation._statistics import (
    Estimate,
    bin_spikes,
    in_bands,
    intervals_of,
    jackknife,
    population_power,
)
from lifmoments.validation._timing import HERTZ
from lifmoments.validation._wired_models import Cell, Wired
from lifmoments.validation._workers import Runner, draw_seed


def _alpha(tau: float, reversal: float | None = None) -> lm.Synapse:
    return lm.Synapse(tau, reversal, rise=tau)


_FAST, _SLOW = lm.LIF(0.075, 16, 5, 2.5), lm.LIF(0.05, 17, 6, 2)
_SIZES, _DEGREES = (2400, 600), (112, 28)
_CURRENTS, _ALPHA = (lm.Synapse(4), lm.Synapse(3)), (_alpha(1.5), _alpha(1))
_ADAPTING = lm.Adaptation(-8, lm.Synapse(120))
_CONDUCTANCES = lm.Synapse(4, 65), lm.Synapse(4.5, -12)
_BETA = lm.Synapse(3, 65, rise=0.5), lm.Synapse(4, -12, rise=0.4)
_JUMPS = lm.Synapse(), lm.Synapse()


def _wired(cell: Cell, external_rate: float, **spreads: Any) -> Wired:
    return Wired(cell, _SIZES, _DEGREES, external_rate, (0.5, 2.0), **spreads)


STABLE = {
    "alpha currents and random wiring": _wired(
        Cell(_SLOW, _ALPHA, (0.2, -1.1)), 4.6, is_random=True
    ),
    "alpha currents and lognormal weights": _wired(
        Cell(_FAST, _ALPHA, (0.2, -1.0)), 6.0, weight_cv=0.6
    ),
    "alpha currents and adaptation": _wired(
        Cell(_FAST, _ALPHA, (0.2, -1.2), 0, lm.Adaptation(-8, _alpha(40))), 6.5
    ),
    "adaptation and random wiring": _wired(
        Cell(_SLOW, _CURRENTS, (0.2, -1.1), 0, _ADAPTING), 5.0, is_random=True
    ),
    "adaptation and all three spreads": _wired(
        Cell(_FAST, _CURRENTS, (0.25, -1.4), 0.3, _ADAPTING),
        4.5,
        is_random=True,
        weight_cv=0.4,
        mu_ext_std=0.08,
    ),
    "large jumps and random wiring": _wired(
        Cell(_SLOW, _JUMPS, (0.3, -1.9), 0.5), 1.8, is_random=True
    ),
    "large jumps and a spread of drives": _wired(
        Cell(_FAST, _JUMPS, (0.35, -2.1), 0.6), 2.0, mu_ext_std=0.12
    ),
    "bi-exponential conductances and random wiring": _wired(
        Cell(_SLOW, _BETA, (0.004, 0.04)), 4.8, is_random=True
    ),
    "conductances with adaptation and lognormal weights": _wired(
        Cell(_FAST, _CONDUCTANCES, (0.004, 0.045), 0, lm.Adaptation(0.4, lm.Synapse(90, -8))),
        7.0,
        weight_cv=0.5,
    ),
}
UNSTABLE = {
    "a slow rhythm of adaptation": _wired(
        Cell(_SLOW, _CURRENTS, (0.3, -0.3), 0, lm.Adaptation(-40, lm.Synapse(150))), 3.0
    ),
    "a fast rhythm of slow alpha inhibition": Wired(
        Cell(_FAST, (_alpha(0.6), _alpha(2)), (0.1, -0.8)),
        _SIZES,
        (300, 75),
        22.0,
        (1.5, 2.5),
        is_random=True,
    ),
}
NETWORKS = STABLE | UNSTABLE
BAND_EDGES = np.array([2, 10, 20, 40, 60, 100, 160, 301])  # Hz
_SEGMENT, _SEGMENTS, _RUNS, _FEWEST_RUNS = 500.0, 5, 4, 2
FREQUENCIES = np.arange(0, BAND_EDGES[-1], 1000 / _SEGMENT)
# A simulated network oscillates if the std of its rate, in bins of this length and without that of
# independent spikes, is above the second number times its mean.
_BIN, _SWING = 2.0, 0.6


class Measures(NamedTuple):
    """Each field's last axis lists the networks."""

    rates: Floats  # by population
    rate_variances: Floats  # by population
    cv: Floats  # of the excitatory neurons, weighted by their rates
    swing: Floats
    power: Floats  # of the excitatory population, by frequency

    @classmethod
    def from_array(cls, flat: Floats) -> "Measures":
        rates, variances, (cv,), (swing,), power = np.split(flat, [2, 4, 5, 6])
        return cls(rates, variances, cv, swing, power)


def _mean_cv(times: Floats, senders: Any) -> float:
    """A short run cuts off long intervals, so this is somewhat too low for slow neurons."""
    intervals, owners = intervals_of(times, senders)
    number, total, squares = (np.bincount(owners, intervals**power) for power in range(3))
    number, total, squares = (x[number > 1] for x in (number, total, squares))
    variances = np.maximum(squares - total**2 / number, 0) / (number - 1)
    return float(np.average(np.sqrt(variances) * number / total, weights=number))


def _measured(wired: Wired, duration: float, seed: int) -> Floats:
    """The fields of `Measures`, one after another."""
    times, senders = wired.spikes(duration, seed)
    size = wired.sizes[0]
    # The counts of the first and the last third share only what is fixed: each neuron's own rate.
    thirds = bin_spikes(times, senders, sum(wired.sizes), 3, duration / 3) / (duration / 3)
    populations = np.split(thirds, [size], axis=1)
    rates = [x.mean() for x in populations]
    variances = [np.cov(x[0], x[2])[0, 1] for x in populations]

    is_excitatory = (senders < size) & (times > 0)
    # Spikes fall on the grid; half a step earlier, rounding cannot move one to the next bin.
    times, senders = times[is_excitatory] - STEP / 2, senders[is_excitatory]
    counts = bin_spikes(times, 0 * senders, 1, round(duration / _BIN), _BIN)
    swing = np.sqrt(max(counts.var() - counts.mean(), 0)) / counts.mean()
    _, power = population_power(times, size, duration, _SEGMENT, STEP)
    return np.array(
        [*rates, *variances, _mean_cv(times, senders), swing, *power[: len(FREQUENCIES)]]
    )


class Prediction(NamedTuple):
    rates: Floats
    rate_stds: Floats
    cv: float
    bands: Floats
    growth: complex  # of the leading mode
    rates_warn: bool
    spectrum_warns: bool


def predicted(wired: Wired) -> Prediction:
    with silenced() as of_rates:
        point = wired.network().solve()
    with silenced() as of_spectrum:
        power = point.spectrum(HERTZ * FREQUENCIES, rows=0, diagonal=True)
    with silenced():
        growth, cv = point.leading_mode(), point.cv[0]
    warns = (any(kind is ApproximationWarning for kind, _ in x) for x in (of_rates, of_spectrum))
    bands = in_bands(BAND_EDGES, FREQUENCIES, power)
    return Prediction(point.mean, point.rate_std, cv, bands, growth, *warns)


def _peak(power: Floats) -> Floats:
    """The centre of the part of a spectrum that has more than half of its height."""
    weights = np.maximum(power - power.max(axis=0) / 2, 0)
    return np.asarray(FREQUENCIES @ weights / weights.sum(axis=0))


@dataclass(frozen=True)
class WiredNetworks:
    predictions: Prediction  # Each field's last axis lists the networks.
    runs: Floats  # by run, measure and network

    def measure(self, statistic: Any) -> Estimate:
        """Of the `Measures`, as they are on average over the runs."""
        blocks = np.concatenate([np.ones_like(self.runs[:, :1]), self.runs], axis=1)
        return jackknife(lambda sums: statistic(Measures.from_array(sums[1:] / sums[0])), blocks)

    def _largest(self, statistic: Any, is_judged: Any) -> Estimate:
        value, error = (x[..., is_judged].ravel() for x in self.measure(statistic))
        return Estimate(value.max(), error[value.argmax()])

    def verdicts(self) -> dict[str, Verdict]:
        ours, is_stable = self.predictions, np.arange(len(NETWORKS)) < len(STABLE)
        has_spread = is_stable & ours.rate_stds.all(axis=0)
        has_no_warning = is_stable & ~np.asarray(ours.spectrum_warns)

        def factors(x: Measures) -> Floats:
            return np.asarray(np.exp(np.abs(np.log(_in_bands(x.power) / ours.bands))))

        def of_spreads(x: Measures) -> Floats:
            return np.asarray(np.abs(ours.rate_stds / np.where(has_spread, _stds(x), 1) - 1))

        def wrong_verdicts(x: Measures) -> int:
            return int(np.sum((x.swing > _SWING) != (np.real(ours.growth) > 0)))

        def slow_rhythm(x: Measures) -> float:
            return float(np.abs(np.imag(ours.growth) / HERTZ / _peak(x.power) - 1)[len(STABLE)])

        return {
            "wired_rates_agree": judge(
                "Network gives the rates with rise times, spreads, adaptation and large jumps.",
                f"Largest |predicted / simulated - 1| in {len(STABLE)} stable networks",
                self._largest(lambda x: np.abs(ours.rates / x.rates - 1), is_stable),
                "below",
                0.1,
            ),
            "rate_spreads_agree": judge(
                "Network gives the spread of rates within a population.",
                f"Largest |predicted / simulated - 1| of the std in {has_spread.sum()} networks",
                self._largest(of_spreads, has_spread),
                "below",
                0.25,
            ),
            "wired_spectra_agree": judge(
                "Network gives those networks' spectra, or else it warns.",
                f"Largest factor in any band, in the {has_no_warning.sum()} without a warning",
                self._largest(factors, has_no_warning),
                "below",
                2.0,
            ),
            "wired_stability_agrees": judge(
                "leading_mode tells the networks that oscillate from those that do not.",
                f"Wrong verdicts among {len(NETWORKS)} networks",
                self.measure(wrong_verdicts),
                "below",
                0.5,
            ),
            "slow_rhythm_is_found": judge(
                "leading_mode finds the slow rhythm that adaptation makes.",
                "|Frequency of the growing mode / that of the simulated peak - 1|",
                self.measure(slow_rhythm),
                "below",
                0.5,
            ),
        }

    def tables(self) -> dict[str, dict[str, Any]]:
        ours, names = self.predictions, {"network": np.array(list(NETWORKS))}

        def columns(name: str, statistic: Any, prediction: Any) -> dict[str, Any]:
            value, error = self.measure(statistic)
            return {name: value, f"{name}_error": error, f"{name}_predicted": prediction}

        rates = names | {"population": np.array([["E"], ["I"]]), "warns": ours.rates_warn}
        rates |= columns("rate", lambda x: x.rates, ours.rates)
        rates |= columns("rate_std", _stds, ours.rate_stds)
        spectra = names | {"hertz": (BAND_EDGES[1:, None] + BAND_EDGES[:-1, None]) / 2}
        spectra |= {"warns": ours.spectrum_warns}
        spectra |= columns("power", lambda x: _in_bands(x.power), ours.bands)
        rhythms = names | columns("cv", lambda x: x.cv, ours.cv)
        rhythms |= {"swing": self.measure(lambda x: x.swing).value}
        rhythms |= {"growth_predicted": np.real(ours.growth)}
        rhythms |= {"hertz": self.measure(lambda x: _peak(x.power)).value}
        rhythms |= {"hertz_predicted": np.imag(ours.growth) / HERTZ}
        return {"wired_rates": rates, "wired_spectra": spectra, "wired_timing": rhythms}


def _stds(measures: Measures) -> Floats:
    """Noise can make an estimated variance negative."""
    return np.asarray(np.sqrt(np.abs(measures.rate_variances)))


def _in_bands(power: Floats) -> Floats:
    return in_bands(BAND_EDGES, FREQUENCIES, power.T).T


def simulate(run: Runner, rng: np.random.Generator, effort: float) -> WiredNetworks:
    """Run the experiment for the fraction `effort` of its full length."""
    runs = max(round(effort * _RUNS), _FEWEST_RUNS)
    duration = _SEGMENT * float(np.ceil(effort * _SEGMENTS))
    tasks = [
        partial(_measured, wired, duration, draw_seed(rng))
        for _ in range(runs)
        for wired in NETWORKS.values()
    ]
    results = np.reshape(run("wired networks", tasks), (runs, len(NETWORKS), -1)).swapaxes(1, 2)
    fields = zip(*map(predicted, NETWORKS.values()), strict=True)
    return WiredNetworks(Prediction._make(np.array(field).T for field in fields), results)
