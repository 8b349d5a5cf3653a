"""The scheme of the corrections for exact filtering. Its errors are sampled, and relative."""

from collections.abc import Iterator
from typing import Any

from lifmoments.fastpath.table import Table
from lifmoments.tablegen import verdict
from lifmoments.tablegen.criteria import Criteria
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.fitting import synaptic as fitting
from lifmoments.tablegen.reports import synaptic as report
from lifmoments.tablegen.sampling import synaptic as sampling
from lifmoments.tablegen.schemes.record import Certificate, Fitted, Graded, Grader, Request, Scheme
from lifmoments.tablegen.schemes.settings import check_range
from lifmoments.tablegen.tracing.sources import synaptic_digest

# A tighter fit would not have room in a file.
_TOLERANCES = (1e-5, 1.0)
_FLOAT64_BITS = 53


def _build(settings: dict[str, Any], runner: Runner) -> Fitted:
    arrays = fitting.build_arrays(settings["tolerance"], runner)
    sizes = {"runs": len(arrays["synaptic/runs"]), "terms": len(arrays["synaptic/coefficients"])}
    return Fitted(settings | sizes, arrays, _FLOAT64_BITS)


def _grade(table: Table, request: Request, runner: Runner) -> Graded:
    if request.judge != "ulp" or request.float32:
        raise ValueError("a synaptic table is held to limits of its own, and takes no judge")
    criteria = request.criteria
    sampled = {
        "judged_by": "rtol" if criteria.tolerance else "relative",
        "criteria": criteria.describe(),
        "samples": request.samples,
        "seed": request.seed,
        **sampling.measure(table, request.samples, request.seed, criteria, runner),
    }
    entries = {"subject": {"table": table.describe()}, "sampled": sampled, "proven": None}
    return Graded(entries, report.render)


def _faults(certificate: Certificate) -> Iterator[str]:
    """Seams and derivatives are reported, but the fit does not aim at their limits."""
    limits = sampling.limits(Criteria.stated_in(certificate))
    return verdict.row_faults(certificate["sampled"]["results"], limits)


def _recheck(certificate: Certificate, table: Table, request: Request, runner: Runner) -> list[str]:
    points = verdict.worst_inputs(certificate["sampled"]["results"], sampling.INPUTS)
    rows = list(sampling.graded(table, "Worst inputs", points, request.criteria, runner))
    return list(verdict.row_faults(rows, sampling.limits(request.criteria)))


SCHEME = Scheme(
    defaults={"tolerance": 1.5e-5},
    check_settings=lambda given: check_range(given, "tolerance", *_TOLERANCES),
    build=_build,
    grader=Grader(_grade, _faults, report.as_text, _recheck),
    kernels_digest=synaptic_digest,
)
