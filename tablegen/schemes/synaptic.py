"""The scheme of the corrections for exact filtering. Its errors are sampled, and relative."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lifmoments.fastpath.table import Table
from lifmoments.tablegen import verdict
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.fitting import synaptic as fitting
from lifmoments.tablegen.reports import synaptic as report
from lifmoments.tablegen.sampling import synaptic as sampling
from lifmoments.tablegen.schemes.record import Certificate, Fitted, Graded, Grader, Request, Scheme
from lifmoments.tablegen.schemes.settings import check_range

# A tighter fit would not have room in a file.
_TOLERANCES = (1e-5, 1.0)
_FLOAT64_BITS = 53


def _build(settings: dict[str, Any], runner: Runner) -> Fitted:
    arrays = fitting.build_arrays(settings["tolerance"], runner)
    sizes = {"runs": len(arrays["synaptic/runs"]), "terms": len(arrays["synaptic/coefficients"])}
    return Fitted(settings | sizes, arrays, _FLOAT64_BITS)


def _grade(table: Table, request: Request, runner: Runner) -> Graded:
    if request.judge != "ulp":
        raise ValueError("a synaptic table is held to limits of its own, and takes no judge")
    sampled = {
        "judged_by": "relative",
        "samples": request.samples,
        "seed": request.seed,
        "results": sampling.measure(table, request.samples, request.seed, runner),
    }
    entries = {"subject": {"table": table.describe()}, "sampled": sampled, "proven": None}
    return Graded(entries, report.render)


def _row_faults(rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    for name, limit in sampling.LIMITS.items():
        own = [row for row in rows if row["output"] == name]
        if not any(row["points"] > 0 for row in own):
            yield f"{name} is not sampled"
        if not all(verdict.is_within(row["max_error"], limit) for row in own):
            yield f"the sampled error of {name} is over its limit"


def _faults(certificate: Certificate) -> Iterator[str]:
    return _row_faults(certificate["sampled"]["results"])


def _recheck(certificate: Certificate, table: Table, request: Request, runner: Runner) -> list[str]:
    inputs = [row.get("worst_input") for row in certificate["sampled"]["results"] if row["points"]]
    if not all(isinstance(at, dict) and set(at) == set(sampling.INPUTS) for at in inputs):
        raise ValueError("the certificate is damaged: a worst input is missing or wrong")
    points = np.unique([[at[name] for name in sampling.INPUTS] for at in inputs], axis=0)
    return list(_row_faults(list(sampling.graded(table, "Worst inputs", points, runner))))


SCHEME = Scheme(
    defaults={"tolerance": 1.5e-5},
    check_settings=lambda given: check_range(given, "tolerance", *_TOLERANCES),
    build=_build,
    grader=Grader(_grade, _faults, report.as_text, _recheck),
)
