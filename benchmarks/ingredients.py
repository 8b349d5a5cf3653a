"""What kinds of synapse and a spread of inputs cost a network: python benchmarks/ingredients.py"""

import warnings
from functools import partial
from typing import Any

import numpy as np
from common import Results

import lifmoments as lm

NEURON = lm.LIF(0.05, 20, 10, 2)
# A spread may cost this many times as much as the same network without one.
MOST_FOR_SPREAD = 20


def arguments(size: int, kinds: int) -> dict[str, Any]:
    """Populations that all differ, of which each second one inhibits. Without kinds, no
    synapses."""
    random = np.random.default_rng(0)
    given: dict[str, Any] = {
        "weights": np.tile(np.resize([0.15, -0.9], size), (size, 1)),
        "in_degrees": np.resize([320, 80], size) * random.uniform(0.9, 1.1, (size, size)) / size,
        "neuron": NEURON,
        "sizes": 2000,
        "delays": 1.0,
    }
    if not kinds:
        return given | {"mu_ext": 1.1, "cov_ext": 0.5}
    synapses = [lm.Synapse(2 + 3 * (k % kinds) / kinds) for k in range(size)]
    return given | {"synapses": synapses, "external": lm.SpikeInput(7.5, 0.15, lm.Synapse(3))}


def with_spread(given: dict[str, Any]) -> dict[str, Any]:
    stds = {"in_degree_std": np.sqrt(given["in_degrees"]), "mu_ext_std": 0.02}
    return given | stds | {"weight_std": 0.2 * np.abs(given["weights"])}


def solve(given: dict[str, Any]) -> lm.WorkingPoint:
    return lm.Network(**given).solve()


def spectrum(given: dict[str, Any]) -> object:
    return solve(given).spectrum(np.linspace(0, 2, 100))


def main() -> None:
    warnings.simplefilter("ignore")
    results = Results(rounds=3)
    few = partial(solve, arguments(10, 10))
    for kinds in (20, 40, 99):
        many, floor = partial(solve, arguments(kinds, kinds)), (10 / kinds) ** 2
        results.race(f"solve, {kinds} populations and kinds of synapse", many, "10", few, floor)
    cases = [(solve, size) for size in (2, 8, 100, 1000)] + [(spectrum, 2), (spectrum, 8)]
    for job, size in cases:
        for kinds, rule in ((0, "without synapses"), (2, "with synapses")):
            given = arguments(size, kinds)
            results.race(
                f"{job.__name__}, {size} populations {rule}, with a spread",
                partial(job, with_spread(given)),
                "without",
                partial(job, given),
                1 / MOST_FOR_SPREAD,
            )
    raise SystemExit(bool(results.missed))


if __name__ == "__main__":
    main()
