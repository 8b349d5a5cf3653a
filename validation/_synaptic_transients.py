"""Networks with synapses in time: a large step, and two limit cycles at several sizes."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import lifmoments as lm
from lifmoments._support.types import Floats
from lifmoments._support.warnings import silenced
from lifmoments.validation import _models
from lifmoments.validation._findings import Verdict, judge
from lifmoments.validation._models import STEP, Circuit, Synapses
from lifmoments.validation._simulator import DELAY
from lifmoments.validation._timing import Curve
from lifmoments.validation._workers import Runner, draw_seed

# The outside rate of a stable network jumps to this one, which takes it from 15 to 71 Hz.
STEPPED = Circuit(Synapses.conductances((3, 5), (0.01, 0.008)), (3200, 800), (20, 50), 1.9, 1.5)
_HIGH_RATE = 3.1
# The network settles for so long before the step. Its rate is counted in these bins around it.
_BEFORE_STEP, _EDGES = 100.0, np.arange(-4.0, 51.0, 2.0)
_STEP_RUNS, _FEWEST_STEP_RUNS = 12, 3

_ALPHA = lm.Synapse(1.5, 70.0, rise=1.5), lm.Synapse(3.0, -10.0, rise=3.0)
CYCLING = {
    "currents": Circuit(Synapses.currents((2, 5), (0.15, -0.7)), (4, 1), (400, 100), 9.0, 1.5),
    "alpha conductances": Circuit(Synapses(_ALPHA, (0.003, 0.03)), (4, 1), (200, 50), 10.0, 1.5),
}
# The numbers of neurons. The verdicts are for the last, and a quick run has only one.
_SIZES, _QUICK_SIZES = (1000, 4000, 16_000), (4000,)
CYCLE_QUANTITIES = ("hertz", "mean", "std")
# A network is on its cycle after this time. The rest is cut into so many parts, which give errors.
_SETTLING, _PARTS = 100.0, 3
_PART, _SHORTEST_PART = 400.0, 130.0
# The equation starts at its unstable state, and needs this long after a kick of this size.
_GROWTH, _KICK = 300.0, 1.3
# A spectrum is padded to so many steps, which resolves 0.1 Hz.
_PADDED = 1 << 17


def _rates(recorder: Any, edges: Floats, size: int) -> Floats:
    """A spike is stamped with the end of the step in which it falls."""
    counts = np.histogram(recorder.events["times"], edges + STEP / 2)[0]
    return np.asarray(counts / (size * np.diff(edges)))


def _simulated_step(seed: int) -> Floats:
    nest, neurons, recorder = _models.build(STEPPED, seed)
    nest.Simulate(_BEFORE_STEP - DELAY)
    nest.GetNodes({"model": "poisson_generator"}).rate = 1000 * _HIGH_RATE
    nest.Simulate(DELAY + _EDGES[-1])
    return _rates(recorder, _BEFORE_STEP + _EDGES, len(neurons))


def _predicted_step() -> Floats:
    """Sampled in the middle of each step. NEST's first spikes arrive at the end of one."""
    times = np.arange(_EDGES[0] + STEP / 2, _EDGES[-1], STEP)
    rates = np.where(times > 0, _HIGH_RATE, STEPPED.external_rate)
    course = STEPPED.network().evolve(times, external_rates=rates[:, None])
    return np.asarray(course.mean[:, 0].reshape(len(_EDGES) - 1, -1).mean(axis=1))


def _described(rates: Floats, size: float = np.inf) -> Floats:
    """Return the CYCLE_QUANTITIES of a rate in each step. The mean is over whole cycles."""
    window = np.hanning(len(rates))
    mean = np.average(rates, weights=window)
    spectrum = np.abs(np.fft.rfft((rates - mean) * window, _PADDED))
    hertz = 1000 * np.fft.rfftfreq(_PADDED, STEP)[spectrum.argmax()]
    variance = np.average((rates - mean) ** 2, weights=window) - mean / (size * STEP)
    return np.array([hertz, mean, np.sqrt(variance)])


def with_size(circuit: Circuit, size: int) -> Circuit:
    return circuit._replace(sizes=(4 * size // 5, size // 5))


def _simulated_cycle(circuit: Circuit, part: float, seed: int) -> Floats:
    nest, neurons, recorder = _models.build(circuit, seed)
    nest.Simulate(_SETTLING + _PARTS * part)
    edges = _SETTLING + STEP * np.arange(_PARTS * round(part / STEP) + 1)
    parts = np.split(_rates(recorder, edges, len(neurons)), _PARTS)
    return np.array([_described(rates, len(neurons)) for rates in parts])


def _predicted_cycle(circuit: Circuit) -> Floats:
    times = np.arange(-_GROWTH, _PART, STEP)
    kick = np.where(np.abs(times + _GROWTH - 2) < 1, _KICK, 1.0)[:, None]
    with silenced():  # the cycle's phase plays no part
        course = circuit.network().evolve(times, external_rates=kick * circuit.external_rate)
    return _described(course.mean[times >= 0, 0])


def _mismatch(predicted: Floats, quantity: str, simulated: Floats) -> float:
    k = CYCLE_QUANTITIES.index(quantity)
    return float(abs(predicted[k] / simulated[k] - 1))


@dataclass(frozen=True)
class SynapticTransients:
    step: Curve
    cycles: dict[tuple[str, int], Curve]  # by network and size, and then by CYCLE_QUANTITIES

    def verdicts(self) -> dict[str, Verdict]:
        predicted = self.step.predicted
        verdicts = {
            "synaptic_step_agrees": judge(
                "evolve gives the response of a network with conductances to a large step.",
                "Largest |simulated - predicted| in bins of 2 ms, over the predicted peak",
                self.step.measure(lambda mean: np.abs(mean - predicted).max() / predicted.max()),
                "below",
                0.1,
            )
        }
        largest = max(size for _, size in self.cycles)
        for name in CYCLING:
            curve = self.cycles[name, largest]
            for quantity, title in (("hertz", "frequency"), ("mean", "mean rate")):
                verdicts[f"cycle_{title}_with_{name}_agrees".replace(" ", "_")] = judge(
                    f"evolve gives the {title} of a limit cycle with {name}.",
                    f"|Predicted / simulated - 1|, for {largest:,} neurons",
                    curve.measure(partial(_mismatch, curve.predicted, quantity)),
                    "below",
                    0.1,
                )
        return verdicts

    def tables(self) -> dict[str, dict[str, Any]]:
        names, sizes = (np.array(x)[:, None] for x in zip(*self.cycles, strict=True))
        cycles: dict[str, Any] = {"network": names, "size": sizes, "quantity": CYCLE_QUANTITIES}
        columns = [curve.columns("value") for curve in self.cycles.values()]
        cycles |= {key: np.array([x[key] for x in columns]) for key in columns[0]}
        return {
            "synaptic_step": {"time": self.step.x} | self.step.columns("rate"),
            "synaptic_cycles": cycles,
        }


def simulate(run: Runner, rng: np.random.Generator, effort: float) -> SynapticTransients:
    """Run the experiment for the fraction `effort` of its full length."""
    sizes, part = _SIZES if effort == 1 else _QUICK_SIZES, max(effort * _PART, _SHORTEST_PART)
    cases = {(name, n): with_size(x, n) for name, x in CYCLING.items() for n in sizes}
    tasks = [partial(_simulated_cycle, x, part, draw_seed(rng)) for x in cases.values()]
    step_runs = max(round(effort * _STEP_RUNS), _FEWEST_STEP_RUNS)
    tasks += [partial(_simulated_step, draw_seed(rng)) for _ in range(step_runs)]
    results = run("synaptic transients", tasks)
    predicted = {name: _predicted_cycle(cases[name, sizes[0]]) for name in CYCLING}
    quantities = np.arange(len(CYCLE_QUANTITIES), dtype=float)
    cycles = {
        case: Curve(quantities, predicted[case[0]], parts)
        for case, parts in zip(cases, results[: len(cases)], strict=True)
    }
    centres = (_EDGES[1:] + _EDGES[:-1]) / 2
    steps = Curve(centres, _predicted_step(), np.array(results[len(cases) :]))
    return SynapticTransients(steps, cycles)
