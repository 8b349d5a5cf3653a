"""`lifmoments certify`: grade a table, or anyone's function, against the reference."""

import os
import pkgutil
import sys
from collections.abc import Callable
from typing import Any

import click

from lifmoments.cli._options import scheduler_option, shows_progress, workers_option


def _resolve(name: str) -> Callable[..., Any]:
    sys.path.append(os.getcwd())
    try:
        found: Callable[..., Any] = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        raise click.ClickException(f"cannot import {name}: {error}") from error
    if not callable(found):
        raise click.ClickException(f"{name} is not a function")
    return found


@click.command()
@click.argument("table", required=False)
@click.option("-o", "--output", metavar="DIR", help="Folder for certificate.json and report.html.")
@click.option("--samples", type=int, default=10_000, show_default=True, help="Stratified points.")
@click.option("--seed", type=int, default=0, show_default=True)
@click.option("--against", metavar="MODULE:FUNCTION", help="Grade this instead of a table.")
@click.option("--function", metavar="NAME", help="What --against computes, e.g. g or activation.")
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
    output: str | None,
    samples: int,
    seed: int,
    against: str | None,
    function: str | None,
    judge: str,
    every_float32: bool,
    brief: bool,
    workers: int,
    scheduler: str | None,
) -> None:
    """Measure errors in ULPs and prove bounds; exit with 1 if one is over its limit.

    TABLE is a file or the name of a released table; by default, the released default.
    """
    from lifmoments.tablegen import certify
    from lifmoments.tablegen.execution import open_executor
    from lifmoments.tablegen.schemes import grader_of

    if against and table:
        raise click.UsageError("give either TABLE or --against")
    if function and not against:
        raise click.UsageError("--function goes with --against")
    subject = _resolve(against) if against else table
    with open_executor(workers, scheduler) as executor:
        certificate = certify(
            subject,
            function=function,
            judge=judge,
            every_float32=every_float32,
            samples=samples,
            seed=seed,
            output=output,
            executor=executor,
            progress=shows_progress(),
        )
    click.echo(grader_of(certificate).as_text(certificate, brief))
    sys.exit(0 if certificate["passed"] else 1)
