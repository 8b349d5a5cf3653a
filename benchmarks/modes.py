"""The time of `leading_mode`, in dense complex solves of the network's size: benchmarks/modes.py

The networks have the size and structure of the multi-area model (Schmidt et al. 2018): 32 areas
with the microcircuit's populations, less two, and a delay and a spread for each pair.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from common import seconds

import lifmoments as lm

MODEL = json.loads((Path(__file__).parent.parent / "examples" / "microcircuit.json").read_text())
AREAS, SIZE, MOST_SOLVES = 32, 254, 5000


def multi_area(strength: float, density: float) -> lm.WorkingPoint:
    """`strength` scales the local in-degrees, and `density` is the share of distant pairs."""
    rng = np.random.default_rng(0)
    area, excitatory = np.arange(SIZE) // 8, np.arange(SIZE) % 2 == 0
    local = area[:, None] == area

    def repeated(name: str) -> np.ndarray:
        return np.tile(MODEL[name], (AREAS, AREAS))[:SIZE, :SIZE]

    jitter = rng.uniform(0.8, 1.2, (SIZE, SIZE))
    distant = rng.exponential(2 / density, local.shape) * (rng.random(local.shape) < density)
    degrees = np.where(local, strength * jitter * repeated("in_degrees"), distant)
    delays = np.where(
        local, np.where(excitatory, 1.5, 0.75) * jitter, rng.uniform(2, 17, local.shape)
    )
    neuron, weights = lm.LIF(0.1, 15, 0, 2, 0.5, "shift"), repeated("weights")
    mu, sigma = rng.uniform(0.3, 0.7, SIZE), rng.uniform(2.0, 2.2, SIZE)
    inputs = lm.Network(weights, 0, 0, neuron, degrees / 4).external_input(mu, sigma)
    network = lm.Network(weights, *inputs, neuron, degrees / 4, delays=delays, delay_std=delays / 2)
    return network.solve(lm.firing_rate(mu, sigma, neuron))


def main() -> None:
    matrix = np.random.default_rng(0).normal(size=(SIZE, 2 * SIZE)).view(complex)
    lm.Network([[-0.1]], 1.5, 2, in_degrees=100, delays=1).solve().leading_mode()
    print("| distant pairs | mode (1/ms) | time (s) | solves |\n|---|---|--:|--:|")
    worst = 0.0
    for strength, density in ((0.5, 0.3), (0.5, 1.0), (1.5, 1.0)):
        point, start = multi_area(strength, density), time.perf_counter()
        mode = point.leading_mode()
        elapsed = time.perf_counter() - start
        solves = elapsed / seconds(lambda: np.linalg.solve(matrix, matrix[0]), at_least=1)
        print(f"| {density:.0%} | {mode:.4f} | {elapsed:.1f} | {solves:,.0f} |", flush=True)
        worst = max(worst, solves)
    sys.exit(worst > MOST_SOLVES)


if __name__ == "__main__":
    main()
