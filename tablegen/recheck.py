"""Hold a stored certificate against the kernels that are installed."""

from concurrent.futures import Executor

from lifmoments.fastpath.table import Table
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
    certificate: Certificate, table: Table, executor: Executor, progress: bool = False
) -> list[str]:
    """Grade the worst inputs, prove and bind, all again. Returns what then fails."""
    request = Request(judge=certificate["sampled"].get("judged_by", "ulp"))
    with running(executor, None, progress) as runner:
        return SCHEMES[table.scheme].grader.recheck(certificate, table, request, runner)
