"""Run one of NEST's example scripts up to its first simulation, read it, and print JSON.

`simulator_examples.py` calls this in a new process for each script.
"""

import argparse
import contextlib
import json
import runpy
import sys
import warnings
from pathlib import Path
from typing import Any

import nest
import numpy as np

import lifmoments as lm

RELAYS = ("parrot", "spike_train_injector")
LISTS_OF_TIMES = ("spike_times", "amplitude_times", "rate_times", "pulse_times")
# From rest, the solver would miss activity that sustains itself.
INITIAL_RATE = 0.01


class ReachedSimulation(BaseException):
    """It passes through a script's own handlers of errors."""


def build(script: Path) -> list[Any]:
    """The neurons that the script has made before it simulates, a collection for each Create."""
    created = []
    originals = {name: getattr(nest, name) for name in ("Create", "ResetKernel", "Simulate", "Run")}

    def create(*arguments: Any, **options: Any) -> Any:
        nodes = originals["Create"](*arguments, **options)
        defaults = nest.GetDefaults(nodes[0].model)
        if defaults["element_type"] == "neuron" and not defaults["type_id"].startswith(RELAYS):
            created.append(nodes)
        return nodes

    def reset() -> None:
        created.clear()
        originals["ResetKernel"]()

    def stop(*_: Any) -> None:
        raise ReachedSimulation

    vars(nest).update(Create=create, ResetKernel=reset, Simulate=stop, Run=stop)
    sys.argv, sys.path[0] = [str(script)], str(script.parent)
    try:
        runpy.run_path(str(script), run_name="__main__")
    except ReachedSimulation:
        return created
    finally:
        vars(nest).update(originals)
    raise LookupError("it does not simulate")


def generators() -> list[Any]:
    return list(nest.GetNodes({"element_type": "stimulator"}))


def end_of_stimuli() -> float:
    times = [0.0]
    for status in (generator.get() for generator in generators()):
        own = [status["stop"], *(np.max(status.get(x, 0), initial=0) for x in LISTS_OF_TIMES)]
        times += [status["origin"] + time for time in own if time < 1e300]
    return float(np.ceil(max(times)))


def simulated_rates(groups: list[Any]) -> list[float]:
    """The rates in Hz, from 200 ms after the last stimulus has ended."""
    neurons = sum(map(len, groups))
    duration = 500.0 if neurons > 5000 else 2000.0 if neurons > 50 else 100_000.0
    start = nest.biological_time + end_of_stimuli() + 200.0
    recorders = nest.Create("spike_recorder", len(groups), {"start": start})
    for group, recorder in zip(groups, recorders, strict=True):
        nest.Connect(group, recorder)
    nest.print_time = False
    nest.Simulate(start + duration - nest.biological_time)
    counts = np.atleast_1d(recorders.n_events)
    return [1000 * count / len(x) / duration for count, x in zip(counts, groups, strict=True)]


def prediction(groups: list[Any]) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            network = lm.from_nest({str(k): group for k, group in enumerate(groups)} or None)
        except ValueError as error:
            return {"refused": str(error).split("\n- ")[1:] or [str(error)]}
        rates = 1000 * network.solve(INITIAL_RATE).mean
    return {"predicted": rates.tolist(), "warnings": sorted({str(x.message) for x in caught})}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("script", type=Path)
    parser.add_argument("--simulate", action="store_true")
    options = parser.parse_args()
    try:
        with contextlib.redirect_stdout(sys.stderr):
            groups = build(options.script)
    except (Exception, SystemExit) as error:
        print(json.dumps({"not run": f"{type(error).__name__}: {error}"}))
        return
    nest.verbosity = nest.VerbosityLevel.ERROR
    result = prediction(groups)
    if options.simulate and "predicted" in result:
        result["simulated"] = simulated_rates(groups)
    print("\n" + json.dumps(result))


if __name__ == "__main__":
    main()
