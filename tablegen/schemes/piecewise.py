"""The default scheme. The kernels evaluate its tables, and their errors are proven."""

from collections.abc import Iterator, Mapping
from typing import Any

from lifmoments.fastpath.table import Table, TableError, dataset_shapes
from lifmoments.tablegen import verdict
from lifmoments.tablegen.criteria import Criteria
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.export.kernels import header
from lifmoments.tablegen.fitting import piecewise, targets, tolerance
from lifmoments.tablegen.reports import summary
from lifmoments.tablegen.schemes import activation
from lifmoments.tablegen.schemes.record import Certificate, Fitted, Graded, Grader, Request, Scheme
from lifmoments.tablegen.schemes.settings import check_range
from lifmoments.tablegen.tracing.kernels import operations_digest

_SIZES = {"degree": 11, "pieces": 32}
# Rounding alone can cost a result 4 ULP, which is 9e-16.
_TOLERANCES = (1e-15, 1e-2)


def _check_settings(given: Mapping[str, Any]) -> None:
    dataset_shapes({**_SIZES, **given})
    if "tolerance" in given and given.keys() & {*_SIZES, "arithmetic"}:
        raise TableError("give either a tolerance, or a degree, pieces and an arithmetic")
    check_range(given, "tolerance", *_TOLERANCES, why=": float64 results cannot meet less")


def _build(settings: dict[str, Any], runner: Runner) -> Fitted:
    if "tolerance" in settings:
        settings = settings | tolerance.fastest(settings["tolerance"], runner)
    arrays = piecewise.build_arrays(settings["pieces"], settings["degree"], runner)
    return Fitted(settings, arrays, targets.WORKING_BITS)


def _prove_and_bind(table: Table, request: Request, runner: Runner) -> Certificate:
    """The proofs; and if they hold, whether the code that runs is the code that was proven."""
    # These take long to import, and only a certificate needs them.
    from lifmoments.tablegen.binding.check import bind
    from lifmoments.tablegen.proofs.proof import prove

    proven = prove(table, runner, verdict.unit_of_errors(request.judge, table.specification))
    has_theorem = proven["passed"] and "rounding" in proven
    return {"proven": proven, "binding": bind(table, request.seed) if has_theorem else None}


def _grade(table: Table, request: Request, runner: Runner) -> Graded:
    entries, page = activation.grade(table, request, runner)
    if request.criteria:  # The proofs are about the table's own limits, on its whole range.
        return Graded(entries, page)
    return Graded(entries | _prove_and_bind(table, request, runner), page)


def _faults(certificate: Certificate) -> Iterator[str]:
    yield from activation.faults(certificate)
    if not Criteria.stated_in(certificate):
        yield from verdict.theorem_faults(certificate)


def _recheck(certificate: Certificate, table: Table, request: Request, runner: Runner) -> list[str]:
    missed = activation.recheck(certificate, table, request, runner)
    if request.criteria:
        return missed
    renewed = _prove_and_bind(table, request, runner)
    measure, proven = verdict.measure_of(certificate), renewed["proven"]
    missed += verdict.proven_faults(proven, measure, table.specification, full=True)
    if renewed["binding"]:
        missed += verdict.binding_faults(renewed["binding"])
    return missed


SCHEME = Scheme(
    defaults={**_SIZES, "tolerance": None, "arithmetic": None},
    check_settings=_check_settings,
    build=_build,
    grader=Grader(_grade, _faults, summary.as_text, _recheck),
    compare=activation.compare,
    export=header,
    kernels_digest=operations_digest,
)
