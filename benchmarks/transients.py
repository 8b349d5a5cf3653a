"""Time a second of Brunel's limit cycle beside NEST, on one thread; and see how runs scale."""

import sys
import tracemalloc
from functools import partial

import numpy as np
from common import Results

import lifmoments as lm
from lifmoments.validation import _models
from lifmoments.validation._transients import BRUNEL

MU_EXT = 4.0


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


def main() -> int:
    results, second = Results(rounds=3), partial(cycle, 1000.0)
    nest, _, _ = _models.build(BRUNEL, seed=1)
    spiking = partial(nest.Simulate, 200.0)  # building the network is not counted
    results.race("`evolve`, 1 s", second, "NEST, 12,500 neurons", spiking, 150, sizes=(1, 0.2))
    results.race("`evolve`, 1 s", second, "10 s", partial(cycle, 10_000.0), None)
    times = np.arange(1000.0), np.arange(10_000.0)
    short, long = (partial(lm.rate_in_time, 1 + 0.5 * np.sin(t / 10), 2.0, t) for t in times)
    results.race("`rate_in_time`, 1 s of a sinusoid", short, "10 s", long, None)
    t = np.arange(200.0)
    mu = 1 + np.linspace(0.2, 0.6, 64)[:, None] * np.sin(t / 10)
    many = partial(lm.rate_in_time, mu, 2.0, t)
    one = partial(lm.rate_in_time, mu[-1], 2.0, t)
    results.race("`rate_in_time`, 200 ms, one of 64 inputs", many, "alone", one, None, (64, 1))
    results.race("64 inputs, `workers=2`", partial(many, workers=2), "`workers=1`", many, None)
    for duration in (1000.0, 10_000.0):
        tracemalloc.start()
        cycle(duration)
        print(f"\nPeak memory for {duration:g} ms: {tracemalloc.get_traced_memory()[1] >> 10} KiB")
        tracemalloc.stop()
    return 1 if results.missed else 0


if __name__ == "__main__":
    sys.exit(main())
