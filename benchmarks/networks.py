"""Time and peak memory of `stationary_state`: python benchmarks/networks.py

Each case runs in a process of its own. Its peak memory includes Python, the libraries and the
weights; its time is that of one call, after the kernels are loaded.
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy import sparse

from lifmoments.network import stationary_state

INPUTS = 100
# Neurons, excitatory weight (mV), inhibitory over excitatory weight, correlations.
CASES = (
    (1_000, 0.2, 5.0, True),
    (1_000, 0.5, 8.0, True),
    (100_000, 0.2, 5.0, False),
    (100_000, 0.5, 8.0, False),
)


def random_weights(size: int, weight: float, ratio: float, rng: np.random.Generator) -> Any:
    """Each neuron draws its inputs at random; the last fifth of the neurons is inhibitory."""
    sources = rng.integers(size, size=size * INPUTS, dtype=np.int32)
    values = np.where(sources < 0.8 * size, weight, -ratio * weight)
    starts = np.arange(0, sources.size + 1, INPUTS, dtype=np.int32)
    return sparse.csr_array((values, sources, starts), shape=(size, size))


def measure(size: int, weight: float, ratio: float, correlations: bool) -> str:
    rng = np.random.default_rng(0)
    weights = random_weights(size, weight, ratio, rng)
    mu_ext = rng.normal(1.5, 0.2, size)
    stationary_state([[0.0, -1.0], [1.0, 0.0]], 1.5, 1.0)
    start = time.perf_counter()
    state = stationary_state(weights, mu_ext, 1.0, correlations=correlations)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / 1e9 * (1 if sys.platform == "darwin" else 1024)
    return (
        f"| {size:,} | {'yes' if correlations else 'no'} | {weight:g}, {-ratio * weight:g} "
        f"| {seconds:.1f} | {gigabytes:.2f} | {state.residual:.0e} |"
    )


def main() -> None:
    print("| Neurons | Correlations | Weights (mV) | Time (s) | Peak memory (GB) | Residual |")
    print("|---|---|---|---|---|---|")
    for case in CASES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(pool.submit(measure, *case).result(), flush=True)


if __name__ == "__main__":
    main()
