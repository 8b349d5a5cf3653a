"""Read Brunel's network from NEST: the time beside one simulated second, and the memory (Linux)."""

import time
import warnings
from pathlib import Path

import nest

import lifmoments as lm


def peak_memory() -> int:
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024


def brunel(excitatory: int) -> dict[str, object]:
    """The network of Brunel (2000) at g = 5 and eta = 2, on one thread."""
    nest.ResetKernel()
    neuron = {"tau_m": 20.0, "E_L": 0.0, "V_m": 0.0, "V_th": 20.0, "V_reset": 10.0}
    cells = nest.Create("iaf_psc_delta", excitatory * 5 // 4, neuron)
    populations = {"E": cells[:excitatory], "I": cells[excitatory:]}
    drive = nest.Create("poisson_generator", params={"rate": 20_000.0})
    nest.Connect(drive, cells, syn_spec={"weight": 0.1})
    for sources, weight in zip(populations.values(), (0.1, -0.5), strict=True):
        rule = {"rule": "fixed_indegree", "indegree": len(sources) // 10}
        nest.Connect(sources, cells, rule, {"weight": weight, "delay": 1.5})
    return populations


def main() -> None:
    nest.verbosity = nest.VerbosityLevel.ERROR
    with warnings.catch_warnings(action="ignore"):
        lm.from_nest(brunel(40))  # this compiles the kernels, if no earlier run has
    populations = brunel(10_000)
    before, start = peak_memory(), time.process_time()
    network = lm.from_nest(populations)
    reading, extra = time.process_time() - start, peak_memory() - before
    start = time.process_time()
    nest.Simulate(1000.0)
    simulating = time.process_time() - start

    print(f"{nest.num_connections:,} synapses; {1000 * network.solve().mean[0]:.1f} Hz\n")
    print("| measure | result | target |\n|---|--:|---|")
    ratio = f"{reading:.1f} s / {simulating:.1f} s = {reading / simulating:.2f}"
    print(f"| CPU time of `from_nest` over that of one simulated second | {ratio} | below 1 |")
    print(f"| peak memory beyond NEST's own | {extra / 1e6:.0f} MB | below 1,000 MB |")
    if reading >= simulating or extra >= 1e9:
        raise SystemExit("a target is missed")


if __name__ == "__main__":
    main()
