"""Tables of the log rate beside baobzi, at the same measured error, in one to three dimensions.

baobzi is built at each of its orders that is worth having. For each, our table gets a tolerance
under which its measured error is no larger. Both are then timed in turns, by CPU time.
"""

import argparse
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
from baobzi import Baobzi

import lifmoments as lm
from lifmoments import tablegen
from lifmoments.numba import log_firing_rate
from lifmoments.tablegen.certificate import processor

POINTS = 1_000_000
LEAST_SPEED_RATIO, LARGEST_SIZE_RATIO = 1.5, 0.5
# A measured error is below the tolerance, and often far below. So each library gets the loosest of
# these tolerances that gives the wanted error. Ours are multiples of baobzi's measured error.
OUR_SLACKS = (3.0, 2.5, 2.0, 1.5, 1.0)
BAOBZI_TOLERANCES = 10.0 ** np.arange(-3, -13, -1)


class Case(NamedTuple):
    label: str
    domain: list[tuple[float, float]]
    error: float  # the relative error that is wanted
    orders: tuple[int, ...]  # baobzi's; lower ones need many times the bytes


def log_rate(mu, sigma=1.0, v_reset=0.0):
    return lm.log_firing_rate(mu, sigma, lm.LIF(v_reset=v_reset))


def compiled_log_rate(inputs):
    """The same for baobzi, which needs millions of single points in three dimensions."""

    @numba.cfunc("float64(CPointer(float64))")
    def at(x):
        sigma, v_reset = x[1] if inputs > 1 else 1.0, x[2] if inputs > 2 else 0.0
        return log_firing_rate(x[0], sigma, 0.05, 20.0, v_reset, 5.0)

    return at


CASES = [
    Case("mu", [(-1, 4)], 2e-10, (6, 8, 12, 16)),
    Case("mu, sigma", [(-1, 4), (0.5, 8)], 2e-10, (8, 10, 12, 16)),
    Case("mu, sigma, v_reset", [(0, 3), (1, 4), (0, 10)], 1e-7, (8, 10, 12)),
]


def cpu_seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def saved_bytes(peer):
    """baobzi's file is smaller than the memory that it reports, so this is in its favour."""
    with tempfile.TemporaryDirectory() as folder:
        peer.save(str(path := Path(folder) / "table"))
        return path.stat().st_size


def build_peer(case, order, rows, exact):
    low, high = np.array(case.domain, float).T
    at, centre, half = compiled_log_rate(len(low)), (low + high) / 2, (high - low) / 2
    for tolerance in BAOBZI_TOLERANCES[1e5 * case.error >= BAOBZI_TOLERANCES]:
        # Of its two ways to evaluate many points, split_multi_eval=0 is the faster one here.
        peer = Baobzi(at.address, len(low), order, centre, half, tolerance, 0.0, 0)
        if (error := np.abs(peer(rows) / exact - 1).max()) <= case.error:
            break
    return peer, error


def build_ours(case, wanted, columns, exact):
    for slack in OUR_SLACKS:
        with ThreadPoolExecutor(1) as executor:
            table = tablegen.tabulate(
                log_rate, case.domain, rtol=slack * wanted, vectorized=True, executor=executor
            )
        if (error := np.abs(table(*columns) / exact - 1).max()) <= wanted:
            break
    return table, error


def race(case, order, rounds):
    """Prints a row, and returns whether it meets the targets."""
    random = np.random.default_rng(0)
    columns = [random.uniform(low, high, POINTS) for low, high in case.domain]
    rows, exact = np.column_stack(columns).ravel(), log_rate(*columns)
    peer, its_error = build_peer(case, order, rows, exact)
    table, our_error = build_ours(case, its_error, columns, exact)
    pairs = [
        (cpu_seconds(lambda: table(*columns)), cpu_seconds(lambda: peer(rows)))
        for _ in range(rounds)
    ]
    ours, its = (1e9 * statistics.median(column) / POINTS for column in zip(*pairs, strict=True))
    speed = statistics.median(other / own for own, other in pairs)
    size = table.nbytes / (its_bytes := saved_bytes(peer))
    is_met = our_error <= its_error and speed >= LEAST_SPEED_RATIO and size <= LARGEST_SIZE_RATIO
    print(
        f"| {case.label} | {order} | {our_error:.0e}, {its_error:.0e} | {ours:.1f}, {its:.1f} "
        f"| {speed:.1f} | {table.nbytes / 1e3:.3g}, {its_bytes / 1e3:,.4g} | {size:.2g} "
        f"| {'met' if is_met else 'MISSED'} |",
        flush=True,
    )
    return is_met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--dimensions", type=int, nargs="+", default=[1, 2, 3], choices=[1, 2, 3])
    options = parser.parse_args()
    print(f"{processor()}; median of {options.rounds} rounds. Each pair is ours, then baobzi's.\n")
    print("| inputs | its order | error | ns a point | speed ratio | KB | size ratio | targets |")
    print("|---|--:|--:|--:|--:|--:|--:|---|")
    cases = [case for case in CASES if len(case.domain) in options.dimensions]
    results = [race(case, order, options.rounds) for case in cases for order in case.orders]
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
