"""Hold a stored certificate against the kernels that are installed."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from lifmoments.fastpath.table import Table
from lifmoments.tablegen import verdict
from lifmoments.tablegen.execution import Runner, running
from lifmoments.tablegen.sampling import synaptic, ulps
from lifmoments.tablegen.sampling.subjects import TableSubject
from lifmoments.tablegen.tracing.kernels import operations_digest


def about_kernels(certificate: Mapping[str, Any], table: Table) -> str:
    """Whether the certificate is about the formulas that are installed."""
    if "kernels" not in certificate:
        return "not recorded in this certificate (see --recheck)"
    if certificate["kernels"] != operations_digest(table):
        return "not those that were certified (see --recheck)"
    return "those that were certified"


def _recheck_synaptic(
    results: Sequence[Mapping[str, Any]], table: Table, runner: Runner
) -> list[str]:
    inputs = [row.get("worst_input") for row in results if row["points"]]
    if not all(isinstance(at, dict) and set(at) == set(synaptic.INPUTS) for at in inputs):
        raise ValueError("the certificate is damaged: a worst input is missing or wrong")
    rows = np.unique([[at[name] for name in synaptic.INPUTS] for at in inputs if at], axis=0)
    return list(verdict.synaptic_faults(list(synaptic.graded(table, "Worst inputs", rows, runner))))


def recheck(
    certificate: Mapping[str, Any], table: Table, executor: Executor, progress: bool = False
) -> list[str]:
    """Grade the worst inputs, prove and bind, all again. Returns what then fails."""
    sampled, found = certificate["sampled"], []
    if table.scheme == "synaptic":
        with running(executor, None, progress) as runner:
            return _recheck_synaptic(sampled["results"], table, runner)
    measure = verdict.unit_of_errors(sampled.get("judged_by", "ulp"), table.specification)
    subject = TableSubject(table, np.float32 if measure.kind == "float32" else None)
    inputs, kinds = [row.get("worst_input") for row in sampled["results"]], ulps.INPUTS.values()
    if not all(isinstance(at, dict) and set(at) in map(set, kinds) for at in inputs):
        raise ValueError("the certificate is damaged: a worst input is missing or wrong")
    with running(executor, None, progress) as runner:
        for names in kinds:
            if rows := [[at[name] for name in names] for at in inputs if at.keys() == set(names)]:
                points = np.unique(np.array(rows, np.float64), axis=0)
                exact = runner.map_rows(
                    ulps.reference_values, [points], per_task=32, title="Worst inputs"
                )
                errors = ulps.errors(points, subject(points), exact, measure)
                found += [
                    f"{name} is over its limit at {points[error.argmax()].tolist()}"
                    for name, error in errors.items()
                    if error.max() > measure.limit(name)
                ]
        if table.scheme == "piecewise":
            from lifmoments.tablegen.proofs.proof import prove

            proven = prove(table, runner, measure)
            found += verdict.proven_faults(proven, measure, table.specification, full=True)
            if not found and "rounding" in proven:
                from lifmoments.tablegen.binding.check import bind

                found += verdict.binding_faults(bind(table))
    return found
