"""Time a second of networks with and without synapses beside NEST, and see how runs scale."""

import sys
import tracemalloc
import warnings
from functools import partial

import numpy as np
from common import Results

import lifmoments as lm
from lifmoments.validation import _models
from lifmoments.validation._transients import BRUNEL

MU_EXT = 4.0
# Each has 12,500 neurons with 1,250 inputs, and oscillates.
WITH_SYNAPSES = {
    "conductances": BRUNEL._replace(
        synapses=_models.Synapses.conductances((3, 5), (0.0015, 0.015)), external_rate=20.0
    ),
    "currents": BRUNEL._replace(
        synapses=_models.Synapses.currents((2, 3), (0.1, -0.5)), external_rate=20.0
    ),
}


def cycle(duration: float) -> lm.Course:
    """Both populations, with a value for each ms. A kick starts the oscillation at once."""
    net = lm.Network(
        [BRUNEL.synapses.weights] * 2,
        MU_EXT,
        0.1 * MU_EXT,
        _models.NEURON,
        [BRUNEL.in_degrees] * 2,
        delays=BRUNEL.delay,
    )
    t = np.arange(duration + 1)
    return net.evolve(t, np.where(t == 1, 2 * MU_EXT, MU_EXT)[:, None])


def synaptic_cycle(circuit: _models.Circuit, duration: float) -> lm.Course:
    t = np.arange(duration + 1)
    rates = np.where(t == 1, 1.3, 1.0)[:, None] * circuit.external_rate
    return circuit.network().evolve(t, external_rates=rates)


def noisy(duration: float, delay_std: float) -> lm.Course:
    """A stable network whose input has a new random value every 0.1 ms."""
    net = lm.Network(
        [[0.1, -0.5]] * 2, 2.0, 0.2, _models.NEURON, [BRUNEL.in_degrees] * 2, None, 1.5, delay_std
    )
    t = np.arange(0, duration, 0.1)
    return net.evolve(t, np.random.default_rng(0).normal(2.0, 0.5, (len(t), 1)))


def with_synapses(results: Results) -> None:
    for name, circuit in WITH_SYNAPSES.items():
        second = partial(synaptic_cycle, circuit, 1000.0)
        nest, _, _ = _models.build(circuit, seed=1)
        nest.Simulate(50.0)  # the first burst is not counted either
        spiking = partial(nest.Simulate, 100.0)
        results.race(f"`evolve`, {name}, 1 s", second, "NEST", spiking, 30, sizes=(1, 0.1))
    second = partial(synaptic_cycle, WITH_SYNAPSES["conductances"], 1000.0)
    longer = partial(synaptic_cycle, WITH_SYNAPSES["conductances"], 10_000.0)
    results.race("`evolve`, conductances, 10 s", longer, "1 s", second, 1 / 12)


def main() -> int:
    warnings.filterwarnings("ignore", ".*phase of the oscillation", lm.AccuracyWarning)
    results, second = Results(rounds=3), partial(cycle, 1000.0)
    nest, _, _ = _models.build(BRUNEL, seed=1)
    spiking = partial(nest.Simulate, 200.0)  # building the network is not counted
    results.race("`evolve`, 1 s", second, "NEST, 12,500 neurons", spiking, 150, sizes=(1, 0.2))
    results.race("`evolve`, 10 s", partial(cycle, 10_000.0), "1 s", second, 1 / 12)
    with_synapses(results)
    spread, sharp = partial(noisy, 100.0, 0.5), partial(noisy, 100.0, 0.0)
    results.race("noisy input, `delay_std`, 100 ms", spread, "sharp delays", sharp, 1 / 5)
    results.race("the same, 1 s", partial(noisy, 1000.0, 0.5), "100 ms", spread, 1 / 12)
    times = np.arange(1000.0), np.arange(10_000.0)
    short, long = (partial(lm.rate_in_time, 1 + 0.5 * np.sin(t / 10), 2.0, t) for t in times)
    results.race("`rate_in_time`, 1 s of a sinusoid", short, "10 s", long, None)
    t = np.arange(200.0)
    mu = 1 + np.linspace(0.2, 0.6, 64)[:, None] * np.sin(t / 10)
    many = partial(lm.rate_in_time, mu, 2.0, t)
    one = partial(lm.rate_in_time, mu[-1], 2.0, t)
    results.race("`rate_in_time`, 200 ms, one of 64 inputs", many, "alone", one, None, (64, 1))
    results.race("64 inputs, `workers=2`", partial(many, workers=2), "`workers=1`", many, None)
    conductances = partial(synaptic_cycle, WITH_SYNAPSES["conductances"])
    for name, run in {"white noise": cycle, "conductances": conductances}.items():
        for duration in (1000.0, 10_000.0):
            tracemalloc.start()
            run(duration)
            peak = tracemalloc.get_traced_memory()[1] >> 10
            print(f"\nPeak memory for {duration:g} ms with {name}: {peak} KiB")
            tracemalloc.stop()
    return 1 if results.missed else 0


if __name__ == "__main__":
    sys.exit(main())
