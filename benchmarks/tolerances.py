"""Speed against accuracy, for tables built with a tolerance and for the paper's package."""

import argparse
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import torch
from common import Results, ordinary, seconds
from matplotlib.figure import Figure
from mnn.mnn_core import Mnn_Core_Func

import lifmoments as lm
from lifmoments import tablegen

TOLERANCES = (1e-3, 1e-5, 1e-7, 1e-9, 1e-11, 1e-13)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, help="also draw the results into this file")
    options = parser.parse_args()
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")  # the peer overflows
    tables = {t: tablegen.build(tablegen.Specification(tolerance=t)) for t in TOLERANCES}
    inputs, results = ordinary(10**6), Results(rounds=9)
    default, peer = partial(lm.activation, *inputs), partial(Mnn_Core_Func().fast_forward, *inputs)
    speeds = {}
    for tolerance, table in tables.items():
        label = "tolerance {tolerance:g}: degree {degree}, {pieces} pieces, {arithmetic}"
        ours, floor = partial(default, table=table), 1.8 if tolerance == 1e-7 else None
        speeds[tolerance] = results.race(
            label.format(**table.specification), ours, "default", default, floor
        )
    slowness = results.race("default", default, "mnn `fast_forward`", peer, None)
    error = np.median(np.abs(peer()[0] / default()[0] - 1))
    if options.plot:
        figure = Figure((6.5, 4), layout="constrained")
        axes, nanoseconds = figure.subplots(), 1e3 * seconds(default, 1)
        times = [nanoseconds / speed for speed in speeds.values()]
        axes.loglog(TOLERANCES, times, "o-", label="Tables built with a tolerance (largest error)")
        axes.loglog(2.0**-52, nanoseconds, "s", label="The default table (largest error)")
        axes.loglog(error, nanoseconds * slowness, "^", label="The paper's package (median error)")
        axes.set(xlabel="Relative error", ylabel="Time of activation (ns a point)")
        axes.legend()
        figure.savefig(options.plot, dpi=110)
    return 1 if results.missed else 0


if __name__ == "__main__":
    sys.exit(main())
