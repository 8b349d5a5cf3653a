"""Time the frequency domain and the microcircuit beside NNMT, on one thread."""

import runpy
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import Results, ordinary, seconds
from nnmt.lif import exp

import lifmoments as lm

# NNMT takes volts and seconds. It leaves the refractory period out of its response.
NEURON = {"tau_m": 0.02, "tau_s": 0.0, "tau_r": 0.0, "V_th_rel": 0.02, "V_0_rel": 0.0}


def main() -> int:
    warnings.simplefilter("ignore")
    example = runpy.run_path(str(Path(__file__).parent.parent / "examples" / "microcircuit.py"))
    results = Results(rounds=5)
    (mu, sigma), hertz = ordinary(100), np.linspace(1, 500, 1000)
    neuron, omega = lm.LIF(t_refractory=0), 2 * np.pi * hertz

    def peer(inputs: slice, frequencies: slice) -> np.ndarray:
        volts = mu[inputs] * 0.02, sigma[inputs] * np.sqrt(20) / 1000
        return exp._transfer_function_shift(*volts, omegas=omega[frequencies], **NEURON)

    ours = partial(lm.frequency_response, mu[:, None], sigma[:, None], omega / 1000, neuron)
    some = partial(peer, slice(10), slice(50, None, 100))
    results.race("`frequency_response`, a point", ours, "NNMT", some, 3000, sizes=(100_000, 100))
    density = partial(lm.interval_density, 1.0, 1.0, np.linspace(0, 500, 10_000))
    density_time = seconds(density, at_least=1)

    model, arrivals = example["model"], example["arrivals"]
    weight = model["external_weight"]
    external = (arrivals * weight, arrivals * weight**2)
    build = partial(lm.Network, model["weights"], *external, example["neuron"], model["in_degrees"])
    circuit = {
        "J": np.array(model["weights"]) / 1000,
        "K": np.array(model["in_degrees"]),
        "J_ext": np.full((8, 1), weight / 1000),
        "K_ext": np.array(model["external_in_degrees"])[:, None],
        "nu_ext": np.array([1000 * model["external_rate"]]),
    }
    solve = partial(
        exp._firing_rates,
        V_0_rel=0.0,
        V_th_rel=0.015,
        tau_m=0.01,
        tau_r=0.002,
        tau_s=0.0005,
        **circuit,
    )
    results.race("The microcircuit's rates", lambda: build().solve(), "NNMT", solve, 10)
    print(f"\n`interval_density` takes {1000 * density_time:.3g} ms at 10,000 times.")
    responses = 50_000 * ours().by_mean[:10, 50::100].T / some()
    print(f"The responses differ by at most {np.abs(responses - 1).max():.1g},", end=" ")
    print(f"and the rates by {np.abs(1000 * build().solve().mean / solve() - 1).max():.1g}.")
    return 1 if results.missed else 0


if __name__ == "__main__":
    sys.exit(main())
