"""Run the experiments and write what they find."""

import csv
import json
import os
import tempfile
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from lifmoments._support.atomic import atomic_path
from lifmoments._support.workers import worker_count
from lifmoments.validation import (
    _circuits,
    _coloured,
    _conductances,
    _coverage,
    _feedback,
    _filtered,
    _ingredients,
    _pair,
    _recurrent,
    _single,
    _synaptic_transients,
    _timing,
    _transients,
    _wired,
)
from lifmoments.validation._findings import StepBias, Verdict
from lifmoments.validation._simulator import import_nest
from lifmoments.validation._workers import processes

_QUICK_EFFORT = 0.075


@dataclass(frozen=True)
class Report:
    """The findings of `validate`, as in its `summary.json`.

    Attributes
    ----------
    seed, quick
        The arguments of the run.
    versions
        Of the packages that decide its numbers.
    verdicts
        A `Verdict` on each claim, by name.
    step_biases
        The effect of the time step on each experiment.
    """

    seed: int
    quick: bool
    versions: dict[str, str]
    verdicts: dict[str, Verdict]
    step_biases: list[StepBias]

    def __str__(self) -> str:
        lines = []
        for verdict in self.verdicts.values():
            lines += [
                f"{verdict.outcome.upper():<16}{verdict.claim}",
                f"{'':<16}{verdict.measure}:",
                f"{'':<16}{verdict.value:.4f} +- {verdict.error:.4f}"
                f" (the claim needs it {verdict.needs} {verdict.limit:g})",
            ]
        lines += ["", "Change with another time step:"]
        lines += [
            f"  {bias.quantity:<32}{bias.step:>5g} -> {bias.other_step:<4g} ms "
            f"{bias.change:+.4f} +- {bias.error:.4f} (error of one point: {bias.point_error:.4f})"
            for bias in self.step_biases
        ]
        return "\n".join(lines)


def _write_table(target: Path, columns: dict[str, Any]) -> None:
    """Write columns that broadcast with each other as CSV."""
    flat = [column.ravel().tolist() for column in np.broadcast_arrays(*columns.values())]
    with atomic_path(target) as path, path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([columns, *zip(*flat, strict=True)])


def validate(
    output: str | os.PathLike[str],
    *,
    quick: bool = False,
    seed: int = 0,
    workers: int = -1,
    progress: bool = False,
) -> Report:
    """Test against NEST: Yang Qi's three experiments, then networks, synapses, time and fits.

    The simulations run in spawned processes, so a script must make this call under
    ``if __name__ == "__main__":``.

    Parameters
    ----------
    output
        Folder for the figures, the CSV files and `summary.json`. It is created if need be.
    quick
        Simulate most experiments a thirteenth as long, with errors nearly four times as large.
    seed
        Draws the network and all noise. The same seed gives the same numbers.
    workers
        Number of processes; -1 is one for each core. It does not change the numbers.
    progress
        Show progress bars.

    Returns
    -------
    Report
        The verdicts, and the bias from the time step.

    Raises
    ------
    ImportError
        If NEST is missing.
    """
    if seed < 0:
        raise ValueError(f"seed must be zero or positive, got seed={seed}")
    count = worker_count(workers)
    nest = import_nest()
    from lifmoments.plotting import save_figure
    from lifmoments.validation import _figures, _synapse_figures, _theory_figures

    folder = Path(output)
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()  # Fail now, not after minutes of simulation.

    effort = _QUICK_EFFORT if quick else 1.0
    streams = np.random.default_rng(seed).spawn(14)
    with processes(count, progress) as run:
        single = _single.simulate(run, streams[0], effort)
        recurrent = _recurrent.simulate(run, streams[1], effort)
        pairs = _pair.simulate(run, streams[2], effort)
        feedback = _feedback.simulate(run, streams[3], effort)
        filtered = _filtered.simulate(run, streams[4], effort)
        timing = _timing.simulate(run, streams[5], effort)
        coloured = _coloured.simulate(run, streams[6], effort)
        conductances = _conductances.simulate(run, streams[7], effort)
        circuits = _circuits.simulate(run, streams[8], effort)
        transients = _transients.simulate(run, streams[9], effort)
        coverage = _coverage.simulate(run, streams[10], effort)
        ingredients = _ingredients.simulate(run, streams[11], effort)
        wired = _wired.simulate(run, streams[12], effort)
        with_synapses = _synaptic_transients.simulate(run, streams[13], effort)

    versions = {
        "lifmoments": version("lifmoments"),
        "nest": nest.__version__,
        "numpy": np.__version__,
    }
    report = Report(int(seed), bool(quick), versions, {}, [])
    for result in (single, recurrent, pairs):
        report.step_biases.extend(result.step_biases())
    ours = feedback, filtered, timing, coloured, conductances, circuits, transients, coverage
    for experiment in (single, recurrent, pairs, *ours, ingredients, wired, with_synapses):
        report.verdicts.update(experiment.verdicts())
        for name, columns in experiment.tables().items():
            _write_table(folder / f"{name}.csv", columns)
    save_figure(_figures.single_neuron(single), folder / "validation-neuron.png")
    save_figure(_figures.recurrent(recurrent), folder / "validation-network.png")
    save_figure(_figures.pairs(pairs), folder / "validation-pair.png")
    save_figure(_theory_figures.feedback(feedback), folder / "validation-feedback.png")
    save_figure(_theory_figures.filtered(filtered), folder / "validation-filter.png")
    save_figure(_theory_figures.timing(timing), folder / "validation-timing.png")
    save_figure(_theory_figures.coloured(coloured), folder / "validation-exact.png")
    save_figure(_synapse_figures.conductances(conductances), folder / "validation-conductances.png")
    save_figure(_synapse_figures.circuits(circuits), folder / "validation-circuits.png")
    save_figure(_theory_figures.transients(transients), folder / "validation-transients.png")
    with atomic_path(folder / "summary.json") as path:
        path.write_text(json.dumps(asdict(report), indent=2) + "\n")
    return report
