"""Time and peak memory of the network solvers: python benchmarks/networks.py

Each case runs in a process of its own. Its peak memory includes Python, the libraries and the
weights; its time is that of one call, after the kernels are loaded.
"""

import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import lifmoments as lm

INPUTS = 100
# What is timed, the neurons, the excitatory weight (mV), and inhibitory over excitatory weight.
CASES = (
    ("solve", 100_000, 0.2, 5.0),
    ("solve", 100_000, 0.5, 8.0),
    ("covariance of a sum", 100_000, 0.2, 5.0),
    ("covariance", 5_000, 0.2, 5.0),
    ("numpy.linalg.inv", 5_000, 0.2, 5.0),
    ("stationary_state, variances", 100_000, 0.5, 8.0),
    ("stationary_state", 1_000, 0.5, 8.0),
)


def random_weights(size: int, weight: float, ratio: float, rng: np.random.Generator) -> Any:
    """Each neuron draws its inputs at random; the last fifth of the neurons is inhibitory."""
    sources = rng.integers(size, size=size * INPUTS, dtype=np.int32)
    values = np.where(sources < 0.8 * size, weight, -ratio * weight)
    starts = np.arange(0, sources.size + 1, INPUTS, dtype=np.int32)
    return sparse.csr_array((values, sources, starts), shape=(size, size))


def prepare(what: str, size: int, weight: float, ratio: float) -> Callable[[], object]:
    rng = np.random.default_rng(0)
    arguments = random_weights(size, weight, ratio, rng), rng.normal(1.5, 0.2, size), 1.0
    if what.startswith("stationary_state"):
        return partial(lm.stationary_state, *arguments, correlations="variances" not in what)
    if what == "solve":
        return lambda: lm.Network(*arguments).solve()
    if what.startswith("covariance"):
        readout = np.ones(size) if "sum" in what else None
        return partial(lm.Network(*arguments).solve().covariance, readout=readout)
    return partial(np.linalg.inv, np.eye(size) - 0.03 * arguments[0])


def measure(what: str, size: int, weight: float, ratio: float) -> str:
    warnings.simplefilter("ignore")
    prepare(what, 300, weight / 10, ratio)()
    call, start = prepare(what, size, weight, ratio), time.perf_counter()
    call()
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / 1e9 * (1 if sys.platform == "darwin" else 1024)
    return (
        f"| {what} | {size:,} | {weight:g}, {-ratio * weight:g} | {seconds:.1f} | {gigabytes:.2f} |"
    )


def main() -> None:
    print("| | Neurons | Weights (mV) | Time (s) | Peak memory (GB) |\n|---|--:|---|--:|--:|")
    for case in CASES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(pool.submit(measure, *case).result(), flush=True)


if __name__ == "__main__":
    main()
