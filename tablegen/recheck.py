"""Hold a stored certificate against the kernels that are installed."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from lifmoments.fastpath.table import Table
from lifmoments.tablegen.criteria import Criteria
from lifmoments.tablegen.execution import running
from lifmoments.tablegen.schemes import SCHEMES
from lifmoments.tablegen.schemes.record import Certificate, Request


def about_kernels(certificate: Certificate, table: Table) -> str:
    """Whether the certificate is about the formulas that are installed."""
    digest = SCHEMES[table.scheme].kernels_digest
    if digest is None or "kernels" not in certificate:
        return "not recorded in this certificate (see --recheck)"
    if certificate["kernels"] != digest(table):
        return "not those that were certified (see --recheck)"
    return "those that were certified"


def recheck(
    certificate: Certificate,
    table: Table,
    executor: Executor,
    progress: bool = False,
    reference: Callable[..., Any] | None = None,
    vectorized: bool = False,
) -> list[str]:
    """Grade the worst inputs, prove and bind, all again. Returns what then fails."""
    sampled, grader = certificate["sampled"], SCHEMES[table.scheme].grader
    if reference is not None and not grader.takes_reference:
        raise ValueError("--reference goes with the table of a function")
    judge = sampled.get("judged_by", "ulp")
    request = Request(
        judge=judge,
        criteria=Criteria.stated_in(certificate),
        float32=judge == "float32" or bool(sampled.get("float32")),
        reference=reference,
        vectorized=vectorized,
    )
    with running(executor, None, progress) as runner:
        return grader.recheck(certificate, table, request, runner)
