"""Read NEST's example scripts and three networks for Brian, and compare rates with simulations.

The scripts are those of the installed NEST. This prints the tables of docs/simulators.md.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import warnings
from collections import defaultdict
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import lifmoments as lm

Result = dict[str, Any]

# Each refusal is counted under the first of these phrases that it has.
CAUSES = {
    "no leaky integrate-and-fire": "another model of neuron",
    "compartments": "another model of neuron",
    "NMDA": "NMDA",
    "plastic": "plastic synapses",
    "spike onset": "an exponential spike onset",
    "keeps changing": "a generator that keeps changing",
    "no source of Poisson": "spikes that are not Poisson's",
    "infinite threshold": "an infinite threshold",
    "fixed times": "neurons that fire at fixed times",
    "Split it": "unlike neurons in one population",
    "has no neurons": "no neurons",
}


def nest_scripts() -> dict[str, Path]:
    folder = Path(find_spec("nest").origin).parent / "doc" / "examples" / "pynest"
    paths = sorted(folder.rglob("*.py"))
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in paths}


def nest_result(script: Path, simulate: bool) -> Result:
    if re.search(r"^\s*import (requests|urllib)", script.read_text(encoding="utf-8"), re.MULTILINE):
        return {"not run": "it downloads data"}
    command = [sys.executable, Path(__file__).with_name("nest_example.py"), script]
    quiet = {"MPLBACKEND": "Agg", "PYNEST_QUIET": "1", "OMP_WAIT_POLICY": "passive"}
    with TemporaryDirectory() as folder:  # some scripts write files
        done = subprocess.run(
            [*command, *["--simulate"] * simulate],
            cwd=folder,
            env=os.environ | quiet,
            capture_output=True,
            text=True,
        )
    if done.returncode:
        raise RuntimeError(f"{script.name} failed:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def brian_result(name: str, simulate: bool) -> Result:
    import brian2
    from brian_networks import NETWORKS

    brian2.prefs.codegen.target = "numpy"
    brian2.seed(1)
    network, populations = NETWORKS[name]()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        rates = 1000 * lm.from_brian(network, populations).solve(0.01).mean
    ours = {str(x.message) for x in caught if x.category.__module__.startswith("lifmoments")}
    result = {"predicted": rates.tolist(), "warnings": sorted(ours)}
    if simulate:
        network.run(200 * brian2.ms)
        monitors = [brian2.SpikeMonitor(part, record=False) for part in populations.values()]
        network.add(monitors)
        network.run(2 * brian2.second)
        result["simulated"] = [float(x.count[:].mean() / 2) for x in monitors]
    return result


def print_tables(results: dict[str, Result]) -> None:
    def rates(values: list[float]) -> str:
        if len(values) > 2:
            return f"{min(values):.1f} to {max(values):.1f}"
        return ", ".join(f"{value:.1f}" for value in values)

    print("| example | predicted (Hz) | simulated (Hz) | warnings |\n|---|--:|--:|--:|")
    others = defaultdict(list)
    for name, result in results.items():
        if "predicted" in result:
            cells = rates(result["predicted"]), rates(result.get("simulated", []))
            print(f"| {name} | {' | '.join(cells)} | {len(result['warnings'])} |")
        elif "refused" in result:
            text = " ".join(result["refused"])
            cause = next((y for x, y in CAUSES.items() if x in text), result["refused"][0])
            others[f"refused: {cause}"].append(name)
        else:
            others[f"not run: {result['not run'].splitlines()[0][:80]}"].append(name)
    print("\n| outcome | count | examples |\n|---|--:|---|")
    for outcome, names in sorted(others.items()):
        print(f"| {outcome} | {len(names)} | {', '.join(names)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only these examples")
    parser.add_argument("--no-simulation", action="store_true")
    parser.add_argument("--keep", type=Path, help="a folder of results; its simulations are reused")
    options = parser.parse_args()

    scripts = nest_scripts()
    jobs = {name: partial(nest_result, path) for name, path in scripts.items()}
    jobs |= {name: partial(brian_result, name) for name in ("CUBA", "COBA", "Brunel-Hakim")}
    results = {}
    for name in options.names or jobs:
        path = options.keep and options.keep / f"{name.replace('/', '-')}.json"
        kept = json.loads(path.read_text()) if path and path.exists() else {}
        results[name] = jobs[name](not options.no_simulation and "simulated" not in kept)
        if "simulated" in kept:
            results[name]["simulated"] = kept["simulated"]
        if path:
            options.keep.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(results[name], indent=1))
    print_tables(results)


if __name__ == "__main__":
    main()
