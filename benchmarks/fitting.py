"""Time the inverse, the log density and the fit, each beside what it is built on."""

import sys
from functools import partial

import numpy as np
from common import Results, ordinary
from scipy.integrate import cumulative_trapezoid

import lifmoments as lm


def main() -> int:
    results, random = Results(rounds=7), np.random.default_rng(0)
    rate, cv = random.uniform(0.005, 0.1, 10**5), random.uniform(0.2, 1.5, 10**5)
    for label, part in (("1e5 points", slice(None)), ("1 point", 0)):
        ours = partial(lm.input_for, rate[part], cv[part])
        theirs = partial(lm.activation, *(x[part] for x in ordinary(10**5)))
        results.race(f"`input_for`, {label}", ours, "`activation`", theirs, 1 / 30)
    t = np.linspace(5, 500, 5000)
    shares = cumulative_trapezoid(lm.interval_density(1.0, 1.0, t), t, initial=0)
    intervals = np.interp(random.random(1000), shares, t)
    logs, density = (
        partial(f, 1.0, 1.0, intervals) for f in (lm.log_interval_density, lm.interval_density)
    )
    results.race("`log_interval_density`, 1,000 intervals", logs, "the density", density, 1 / 10)
    fit = partial(lm.fit_intervals, intervals)
    results.race("`fit_intervals`, the same", fit, "one likelihood", logs, 1 / 30)
    return 1 if results.missed else 0


if __name__ == "__main__":
    sys.exit(main())
