"""Time lifmoments beside its peers in one process, and grade all on the same points.

Run it with `make benchmark`, on an idle machine. It exits with 1 if a target is missed.
"""

import argparse
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import torch
from common import Results, balanced, ordinary
from matplotlib.figure import Figure
from mnn.mnn_core import Mnn_Core_Func
from nnmt.lif.delta import _firing_rates_for_given_input
from numpy.typing import NDArray
from ricciardi import ricciardi
from scipy import special

import lifmoments as lm
from lifmoments.fastpath.runtime.compiler import vector_lanes
from lifmoments.tablegen.sampling import regimes, ulps

Floats = NDArray[np.float64]
Errors = dict[str, dict[str, Floats]]

MILLION = 10**6
GRADED = 1000
REGIMES = (
    "typical", "mean_driven", "weak_noise", "near_threshold", "subthreshold", "strong_noise",
    "other_neurons", "si_units",
)  # fmt: skip
mnn = Mnn_Core_Func()


def mnn_jacobian(mu: Floats, sigma: Floats) -> tuple[Floats, ...]:
    values = mnn.fast_forward(mu, sigma)
    return (*values, *mnn.fast_backward(mu, sigma, *values))


def nnmt_rate(mu_volts: Floats, sigma_volts: Floats) -> Floats:
    return np.asarray(_firing_rates_for_given_input(mu_volts, sigma_volts, 0.0, 20.0, 20.0, 5.0))


def ricciardi_rate(mu_volts: Floats, sigma_volts: Floats) -> Floats:
    """By its default quadrature for float64."""
    inputs = torch.from_numpy(mu_volts), torch.from_numpy(sigma_volts)
    return np.asarray(ricciardi(*inputs, tau=20.0, tau_rp=5.0, V_r=0.0, theta=20.0))


def race_peers(results: Results) -> dict[str, float]:
    mu, sigma = ordinary(MILLION)
    x = np.random.default_rng(0).uniform(-8, 8, MILLION)
    volts = mu * 20, sigma * np.sqrt(20)
    forward = "mnn `fast_forward`", mnn.fast_forward
    has_avx512 = vector_lanes() == 32
    rows = [
        ("`activation`, 1e6 points", lm.activation, *forward, MILLION, 38 if has_avx512 else 33),
        ("`jacobian`, 1e6 points", lm.jacobian, "mnn forward, backward", mnn_jacobian, MILLION, 30),
        ("`activation`, 100 points", lm.activation, *forward, 100, 50),
        ("`activation`, 1 point", lm.activation, *forward, 1, 100),
    ]
    races = [
        (label, partial(ours, mu[:n], sigma[:n]), peer, partial(theirs, mu[:n], sigma[:n]), floor)
        for label, ours, peer, theirs, n, floor in rows
    ]
    ours, theirs = (partial(f, *balanced(MILLION)) for f in (lm.activation, mnn.fast_forward))
    races.insert(1, ("`activation`, 1e6 balanced points", ours, forward[0], theirs, 30))
    narrow = mu.astype(np.float32), sigma.astype(np.float32)
    for name, (_, ours, peer, theirs, *_), floor in (
        ("activation", rows[0], 80),
        ("jacobian", rows[1], 50),
    ):
        call = partial(ours, *narrow, dtype=np.float32)
        races.append(
            (f"`{name}`, 1e6 points, float32", call, peer, partial(theirs, mu, sigma), floor)
        )
    rate = partial(lm.firing_rate, mu, sigma)
    races.append(("`firing_rate`, 1e6 points", rate, "NNMT", partial(nnmt_rate, *volts), 50))
    by_quadrature = partial(ricciardi_rate, *volts)
    races.append(("`firing_rate`, 1e6 points", rate, "`ricciardi`", by_quadrature, None))
    races.append(
        ("`g`, 1e6 points", partial(lm.g, x), "SciPy `erfcx`", partial(special.erfcx, x), 2)
    )
    return {f"{race[0]}\nvs {race[2]}".replace("`", ""): results.race(*race) for race in races}


def race_ourselves(results: Results) -> None:
    large = ordinary(10 * MILLION)
    two, one = (partial(lm.activation, *large, workers=workers) for workers in (2, 1))
    results.race("`activation`, 1e7 points, `workers=2`", two, "`workers=1`", one, 1.7)
    usual = partial(lm.activation, *ordinary(MILLION))
    rate = partial(lm.firing_rate, *ordinary(MILLION))
    results.race("`firing_rate`, 1e6 points", rate, "`activation`", usual, 1.5)
    sets = {name: np.concatenate(list(regimes.sample(name, MILLION, 0))) for name in REGIMES}
    every = np.concatenate([points[: MILLION // len(sets)] for points in sets.values()])
    sets["all shuffled"] = np.random.default_rng(0).permutation(every)
    for name, points in sets.items():
        mu, sigma, *parameters = points.T.copy()
        neuron = lm.LIF(*parameters) if np.ptp(parameters[0]) else None
        label = f"{name}, 1e6 " + ("neurons" if neuron else "points")
        results.race(
            label, partial(lm.activation, mu, sigma, neuron), "ordinary inputs", usual, 0.25
        )


def grade_peers() -> Errors:
    mu, sigma = (column[:GRADED] for column in ordinary(MILLION))
    x = np.random.default_rng(0).uniform(-8, 8, (GRADED, 1))
    points = regimes.points_at(mu, sigma)
    exact, exact_g = ulps.reference_values(points), ulps.reference_values(x)

    def moments(values: tuple[Floats, ...]) -> dict[str, Floats]:
        return ulps.errors(points, list(zip(lm.Jacobian._fields, values, strict=False)), exact)

    scipy_g = np.sqrt(np.pi) / 2 * special.erfcx(-x[:, 0])
    errors = {
        "lifmoments": moments(lm.jacobian(mu, sigma))
        | ulps.errors(x, [("g", lm.g(x[:, 0]))], exact_g),
        "mnn": moments(mnn_jacobian(mu, sigma)),
        "NNMT": moments((nnmt_rate(mu * 20, sigma * np.sqrt(20)),)),
        "ricciardi": moments((ricciardi_rate(mu * 20, sigma * np.sqrt(20)),)),
        "SciPy": ulps.errors(x, [("g", scipy_g)], exact_g),
    }
    print(f"\nError in ULP on the first {GRADED} of those points, median / largest\n")
    print("| output |", " | ".join(errors), "|\n|---|" + "--:|" * len(errors))
    for name in errors["lifmoments"]:
        cells = (
            f"{np.median(found[name]):.2g} / {found[name].max():.2g}" if name in found else ""
            for found in errors.values()
        )
        print(f"| `{name}` |", " | ".join(cells), "|")
    return errors


def draw(ratios: dict[str, float], errors: Errors, path: Path) -> None:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.bar_label(left.barh(list(ratios), list(ratios.values())), fmt=" %.3g×")
    left.set(xscale="log", xlim=(1, 2 * max(ratios.values())), xlabel="their time / our time")
    left.invert_yaxis()
    for name, found in errors.items():
        if "mean" in found:
            right.ecdf(np.clip(found["mean"], 1e-2, 1e17), label=name)
    right.set(xscale="log", xlabel="error of the firing rate (ULP)", ylabel="share of points below")
    right.legend(loc="lower right")
    figure.savefig(path, dpi=110)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--plot", type=Path, help="also draw the results into this file")
    options = parser.parse_args()
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")  # the peers overflow
    results = Results(options.rounds)
    ratios = race_peers(results)
    race_ourselves(results)
    errors = grade_peers()
    if options.plot:
        draw(ratios, errors, options.plot)
    return 1 if results.missed else 0


if __name__ == "__main__":
    sys.exit(main())
