"""`lifmoments certify`: grade a table, or anyone's evaluator, against a reference."""

import sys
from typing import Any

import click

from lifmoments.cli._functions import (
    reference_option,
    resolve,
    resolve_evaluator,
    tolerance_options,
    vectorized_option,
    workers_for,
)
from lifmoments.cli._options import scheduler_option, shows_progress, workers_option


@click.command()
@click.argument("table", required=False)
@click.option("-o", "--output", metavar="DIR", help="Folder for certificate.json and report.html.")
@click.option(
    "--samples",
    type=int,
    default=10_000,
    show_default=True,
    help="Stratified points. A point of a synaptic table counts as 10.",
)
@click.option("--seed", type=int, default=0, show_default=True)
@click.option(
    "--against",
    metavar="MODULE:NAME",
    help="Grade this Python function, or LIBRARY:SYMBOL of a shared library, instead of a table.",
)
@click.option("--function", metavar="NAME", help="What --against computes, e.g. g or activation.")
@click.option(
    "--signature",
    metavar="PROTOTYPE",
    help="Of a library's symbol, e.g. 'double(double)'.  [default: void(const T *x, T *out)]",
)
@click.option("--float32", is_flag=True, help="It computes in float: round its inputs first.")
@reference_option
@vectorized_option
@tolerance_options
@click.option(
    "--outputs", metavar="NAME,...", multiple=True, help="Grade only these, by name or number."
)
@click.option(
    "--judge",
    type=click.Choice(["ulp", "tolerance", "float32"], case_sensitive=False),
    default="ulp",
    show_default=True,
    help="Hold it to the limits in ULP, to the table's own tolerance, or to one float32 ULP.",
)
@click.option("--every-float32", is_flag=True, help="Also check g, G, h and H on every float32.")
@click.option("--brief", is_flag=True, help="If it passes, print a few lines only.")
@workers_option
@scheduler_option
def command(
    table: str | None,
    against: str | None,
    reference: str | None,
    outputs: tuple[str, ...],
    brief: bool,
    workers: int,
    scheduler: str | None,
    **options: Any,
) -> None:
    """Measure errors and prove bounds; exit with 1 if one is over its limit.

    TABLE is a file or the name of a released table; by default, the released default. The table of
    a function needs --reference.
    """
    from lifmoments.tablegen import certify
    from lifmoments.tablegen.execution import open_executor
    from lifmoments.tablegen.schemes import grader_of

    if against and table:
        raise click.UsageError("give either TABLE or --against")
    if options["function"] and not against:
        raise click.UsageError("--function goes with --against")
    subject = resolve_evaluator(against) if against else table
    own_reference = resolve(reference, by_value=scheduler is not None) if reference else None
    with open_executor(workers_for(own_reference, workers), scheduler) as executor:
        certificate = certify(
            subject,
            reference=own_reference,
            outputs=",".join(outputs) or None,
            executor=executor,
            progress=shows_progress(),
            **options,
        )
    click.echo(grader_of(certificate).as_text(certificate, brief))
    sys.exit(0 if certificate["passed"] else 1)
