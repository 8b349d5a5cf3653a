"""`lifmoments tables`: build, list, inspect, verify, compare and export tables."""

import json
import sys
from typing import Any

import click

import lifmoments as lm
from lifmoments._support.atomic import check_target
from lifmoments.cli._options import json_option, scheduler_option, shows_progress, workers_option


@click.group()
def command() -> None:
    """Build, list, inspect, verify, compare and export tables.

    A TABLE is a file, or the name of a released table such as default-1.
    """


def _show(facts: dict[str, Any], as_json: bool, indent: str = "") -> None:
    if as_json:
        click.echo(json.dumps(facts, indent=2))
        return
    for key, value in facts.items():
        if isinstance(value, dict):
            click.echo(f"{indent}{key}:")
            _show(value, as_json, indent + "  ")
        else:
            click.echo(f"{indent}{key}: {value}")


@command.command()
@click.option("-o", "--output", metavar="FILE", required=True, help="The HDF5 file to write.")
@click.option("--spec", metavar="TOML", help="A specification; flags override its settings.")
@click.option("--scheme", metavar="piecewise|paper|synaptic", help="[default: piecewise]")
@click.option("--tolerance", type=float, help="Build the fastest table with this relative error.")
@click.option("-K", "--degree", type=int, help="Degree of the polynomials.")
@click.option("-N", "--pieces", type=int, help="Pieces per octave; paper: subintervals.")
@click.option("--arithmetic", metavar="compensated|plain", help="[default: compensated]")
@click.option("--terms", type=int, help="Paper: terms of the asymptotic series.")
@click.option("--extent", type=float, help="Paper: the |x| where the series take over.")
@click.option("--cutoff", type=float, help="Paper: the b above which outputs are 0.")
@click.option("--name", help="The table's name.  [default: custom]")
@click.option("--version", type=int, help="The table's version.  [default: 1]")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
@workers_option
@scheduler_option
@json_option
def build(
    output: str,
    spec: str | None,
    force: bool,
    workers: int,
    scheduler: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Fit a table to the reference. Repeat an interrupted build to resume it."""
    from lifmoments import tablegen
    from lifmoments.tablegen.execution import open_executor

    given = {key: value for key, value in settings.items() if value is not None}
    specification = (
        tablegen.Specification.from_toml(spec, **given) if spec else tablegen.Specification(**given)
    )
    target = check_target(output, force)
    with open_executor(workers, scheduler) as executor:
        resume = target.with_name(f".{target.name}.resume")
        table = tablegen.build(
            specification, executor=executor, resume=resume, progress=shows_progress()
        )
    tablegen.save(table, output, overwrite=force)
    _show(table.describe(), as_json)


@command.command()
@click.argument("table", required=False)
@click.option("-o", "--output", metavar="FILE", required=True, help="The header to write.")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
def export(table: str | None, output: str, force: bool) -> None:
    """Write a table and its kernels as one header for C and C++."""
    from lifmoments.tablegen import export_c

    export_c(table, output, overwrite=force)
    click.echo(f"Wrote {output}")


@command.command("list")
@json_option
def list_released(as_json: bool) -> None:
    """List the released tables."""
    from lifmoments.fastpath.reader import released_tables

    tables = {path.stem: lm.load_table(path.stem) for path in released_tables().values()}
    newest = lm.load_table()
    rows = [
        {"id": key, "default": table.content_hash == newest.content_hash, **table.describe()}
        for key, table in tables.items()
    ]
    if as_json:
        click.echo(json.dumps(rows, indent=2))
        return
    for row in rows:
        click.echo(
            f"{row['id']}  {row['content_hash']}" + ("  (default)" if row["default"] else "")
        )


@command.command()
@click.argument("table", required=False)
@json_option
def info(table: str | None, as_json: bool) -> None:
    """Print a table's identity, specification and provenance."""
    _show(lm.load_table(table).describe(), as_json)


def _certified(
    table: "lm.Table", path: str, cluster: tuple[int, str | None] | None
) -> dict[str, str]:
    from lifmoments.tablegen import load_certificate, recheck, schemes
    from lifmoments.tablegen.execution import open_executor

    content = load_certificate(path, table)
    if not content["passed"]:
        reasons = "".join(f": {fault}" for fault in schemes.faults(content)[:1])
        raise lm.TableError(f"{path} says that the table is over a limit{reasons}")
    result = {"certified_by": path, "kernels": recheck.about_kernels(content, table)}
    if (judged := content["sampled"].get("judged_by", "ulp")) != "ulp":
        result["judged_by"] = judged
    if cluster:
        with open_executor(*cluster) as executor:
            if faults := recheck.recheck(content, table, executor, progress=shows_progress()):
                raise lm.TableError(f"with the installed kernels, {faults[0]}")
        result["rechecked"] = (
            "the proofs and the worst inputs hold" if content["proven"] else "the worst inputs hold"
        )
    else:
        result["not_checked"] = "the code around the kernels (see --recheck)"
    return result


@command.command()
@click.argument("table", required=False)
@click.option("--same-as", metavar="TABLE", help="Also require this table's content hash.")
@click.option("--certificate", metavar="FILE", help="Also require that this certifies the table.")
@click.option("--recheck", is_flag=True, help="Run that certificate's proofs and checks again.")
@workers_option
@scheduler_option
@json_option
def verify(
    table: str | None,
    same_as: str | None,
    certificate: str | None,
    recheck: bool,
    workers: int,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Check a table's structure and hashes; exit with 1 if a check fails."""
    if recheck and not certificate:
        raise click.UsageError("--recheck goes with --certificate")
    try:
        found = lm.load_table(table)
        result: dict[str, Any] = {"ok": True, "content_hash": found.content_hash}
        if same_as:
            other = lm.load_table(same_as)
            if other.content_hash != found.content_hash:
                raise lm.TableError(
                    f"the content hash is {found.content_hash}; {same_as} has {other.content_hash}"
                )
            result["same_content_as"] = same_as
            if len({t.specification.get("arithmetic") == "plain" for t in (found, other)}) > 1:
                result["arithmetic"] = "differs, and so do the results"
        if certificate:
            result |= _certified(found, certificate, (workers, scheduler) if recheck else None)
    except (ValueError, OSError) as error:
        if not as_json:
            raise
        result = {"ok": False, "error": str(error)}
    _show(result, as_json)
    sys.exit(0 if result["ok"] else 1)


@command.command()
@click.argument("old")
@click.argument("new")
@json_option
def diff(old: str, new: str, as_json: bool) -> None:
    """Print the changed settings, and the largest change of each output in ULPs."""
    from lifmoments import tablegen
    from lifmoments.tablegen.reports.summary import shown

    found = tablegen.diff(old, new)
    if as_json:
        _show(found, as_json)
        return
    click.echo(f"content: {'the same' if found['same_content'] else 'differs'}")
    for key, (before, after) in found["settings"].items():
        click.echo(f"{key}: {before} -> {after}")
    click.echo(f"largest change in ULP, at {found['points']:,} sampled points:")
    for name, change in found["outputs"].items():
        where = " ".join(f"{key}={value}" for key, value in (change["at"] or {}).items())
        click.echo(f"  {name:13}{shown(change['max_ulp']):>9}  {where}".rstrip())
