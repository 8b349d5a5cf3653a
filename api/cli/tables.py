"""`lifmoments tables`: build, list, inspect, verify, compare and export tables."""

import json
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import click

import lifmoments as lm
from lifmoments._support.atomic import check_target
from lifmoments.cli._functions import (
    reference_option,
    resolve,
    tolerance_options,
    vectorized_option,
    workers_for,
)
from lifmoments.cli._options import json_option, scheduler_option, shows_progress, workers_option

_OF_FUNCTIONS = {"domain", "rtol", "atol", "vectorized"}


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


def _facts(table: "lm.Table") -> dict[str, Any]:
    """A table's description, with the hash to cite and its size beside the content hash."""
    described = table.describe()
    details = {key: described.pop(key) for key in ("specification", "provenance")}
    return described | {"result_hash": table.result_hash, "bytes": table.nbytes} | details


def _own_builder(spec: str | None, given: dict[str, Any]) -> Callable[..., "lm.Table"]:
    """What builds a table of lifmoments' own functions."""
    from lifmoments.tablegen import Specification, build

    if foreign := sorted(given.keys() & _OF_FUNCTIONS):
        raise click.UsageError(f"--{foreign[0]} goes with --function")
    return partial(
        build, Specification.from_toml(spec, **given) if spec else Specification(**given)
    )


def _function_builder(function: Any, given: dict[str, Any]) -> Callable[..., "lm.Table"]:
    """What builds a table of a user's function."""
    from lifmoments.tablegen import tabulate

    if foreign := sorted(given.keys() - {"name", "version", *_OF_FUNCTIONS}):
        raise click.UsageError(f"--{foreign[0]} does not go with --function")
    if "domain" not in given or not given.keys() & {"rtol", "atol"}:
        raise click.UsageError("--function needs a --domain=LOW:HIGH for each input, and --rtol")
    return partial(tabulate, function, rtol=given.pop("rtol", 0), **given)


@command.command()
@click.option("-o", "--output", metavar="FILE", required=True, help="The HDF5 file to write.")
@click.option("--function", metavar="MODULE:NAME", help="Tabulate this function of your own.")
@tolerance_options
@vectorized_option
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
    function: str | None,
    spec: str | None,
    force: bool,
    workers: int,
    scheduler: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Fit a table to the reference, or to a function of your own.

    Repeat an interrupted build to resume it.
    """
    from lifmoments import tablegen
    from lifmoments.tablegen.execution import open_executor

    given = {
        key: value for key, value in settings.items() if value is not None and value is not False
    }
    if function and spec:
        raise click.UsageError("give either --function or --spec")
    if function:
        resolved = resolve(function, by_value=scheduler is not None)
        builder, workers = _function_builder(resolved, given), workers_for(resolved, workers)
    else:
        builder = _own_builder(spec, given)
    target = check_target(output, force)
    with open_executor(workers, scheduler) as executor:
        resume = target.with_name(f".{target.name}.resume")
        table = builder(executor=executor, resume=resume, progress=shows_progress())
    tablegen.save(table, output, overwrite=force)
    _show(_facts(table), as_json)


@command.command()
@click.argument("table", required=False)
@click.option("-o", "--output", metavar="FILE", help="[default: NAME.h, or lifmoments.h]")
@click.option("--float32", is_flag=True, help="For a function's table: compute wholly in float.")
@click.option("--name", help="For a function's table: the NAME of NAME_eval.  [default: its name]")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
def export(
    table: str | None, output: str | None, float32: bool, name: str | None, force: bool
) -> None:
    """Write a table and its evaluator as one header for C, C++ and CUDA."""
    from lifmoments.tablegen.exporting import write_header

    click.echo("\n".join(write_header(table, output, force, float32, name)))


@command.command("list")
@json_option
def list_released(as_json: bool) -> None:
    """List the released tables, each with its content hash."""
    from lifmoments.fastpath.reader import released_tables

    tables = {path.stem: lm.load_table(path.stem) for path in released_tables().values()}
    newest = lm.load_table()
    rows = [
        {"id": key, "default": table.result_hash == newest.result_hash, **_facts(table)}
        for key, table in tables.items()
    ]
    if as_json:
        click.echo(json.dumps(rows, indent=2))
        return
    for row in rows:
        notes = ["(default)"] if row["default"] else []
        if row["result_hash"] != row["content_hash"]:
            notes.append(f"(result hash {row['result_hash']})")
        click.echo("  ".join([row["id"], row["content_hash"], *notes]))


@command.command()
@click.argument("table", required=False)
@json_option
def info(table: str | None, as_json: bool) -> None:
    """Print a table's identity, size, specification and provenance."""
    _show(_facts(lm.load_table(table)), as_json)


def _certified(table: "lm.Table", path: str) -> tuple[dict[str, Any], dict[str, str]]:
    """The certificate's content, and what to say of it. Raises unless it holds for the table."""
    from lifmoments.tablegen import load_certificate, recheck, schemes
    from lifmoments.tablegen.criteria import Criteria

    content = load_certificate(path, table)
    if not content["passed"]:
        reasons = "".join(f": {fault}" for fault in schemes.faults(content)[:1])
        raise lm.TableError(f"{path} says that the table is over a limit{reasons}")
    result = {"certified_by": path, "kernels": recheck.about_kernels(content, table)}
    if (judged := content["sampled"].get("judged_by", "ulp")) != "ulp":
        result["judged_by"] = judged
    if criteria := Criteria.stated_in(content):
        result["held_to"] = str(criteria)
    return content, result


def _rechecked(
    table: "lm.Table",
    content: dict[str, Any],
    reference: str | None,
    vectorized: bool,
    workers: int,
    scheduler: str | None,
) -> str:
    from lifmoments.tablegen.execution import open_executor
    from lifmoments.tablegen.recheck import recheck

    function = resolve(reference, by_value=scheduler is not None) if reference else None
    with open_executor(workers_for(function, workers), scheduler) as executor:
        if faults := recheck(content, table, executor, shows_progress(), function, vectorized):
            raise lm.TableError(f"with the installed kernels, {faults[0]}")
    return "the proofs and the worst inputs hold" if content["proven"] else "the worst inputs hold"


def _check_same(table: "lm.Table", name: str) -> None:
    other = lm.load_table(name)
    if other.content_hash != table.content_hash:
        raise lm.TableError(
            f"the content hash is {table.content_hash}; {name} has {other.content_hash}"
        )
    if other.result_hash != table.result_hash:
        raise lm.TableError(
            f"{name} has the same numbers in another arithmetic, and so other results. The result "
            f"hash is {table.result_hash}; {name} has {other.result_hash}"
        )


@command.command()
@click.argument("table", required=False)
@click.option("--same-as", metavar="TABLE", help="Also require this table's results.")
@click.option("--certificate", metavar="FILE", help="Also require that this certifies the table.")
@click.option("--recheck", is_flag=True, help="Run that certificate's proofs and checks again.")
@reference_option
@vectorized_option
@workers_option
@scheduler_option
@json_option
def verify(
    table: str | None,
    same_as: str | None,
    certificate: str | None,
    recheck: bool,
    reference: str | None,
    vectorized: bool,
    workers: int,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Check a table's structure and hashes; exit with 1 if a check fails."""
    if recheck and not certificate:
        raise click.UsageError("--recheck goes with --certificate")
    if reference and not recheck:
        raise click.UsageError("--reference goes with --recheck")
    try:
        loaded = lm.load_table(table)
        result: dict[str, Any] = {
            "ok": True,
            "table": f"{loaded.name}-{loaded.version}",
            "content_hash": loaded.content_hash,
            "result_hash": loaded.result_hash,
        }
        if same_as:
            _check_same(loaded, same_as)
            result["same_content_as"] = same_as
        if certificate:
            content, said = _certified(loaded, certificate)
            result |= said
            if recheck:
                cluster = workers, scheduler
                result["rechecked"] = _rechecked(loaded, content, reference, vectorized, *cluster)
            else:
                result["not_checked"] = "the code around the kernels (see --recheck)"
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
    """Print the changed settings and size, and the largest change of each output."""
    from lifmoments import tablegen
    from lifmoments.tablegen.reports.summary import shown, where

    changes = tablegen.diff(old, new)
    if as_json:
        _show(changes, as_json)
        return
    click.echo(f"content: {'the same' if changes['same_content'] else 'differs'}")
    click.echo(f"results: {'the same' if changes['same_results'] else 'differ'}")
    click.echo("bytes: {:,} -> {:,}".format(*changes["bytes"]))
    for key, (before, after) in changes["settings"].items():
        click.echo(f"{key}: {before} -> {after}")
    click.echo(f"largest change, at {changes['points']:,} sampled points:")
    titles = {"max_ulp": "ULP", "max_relative": "relative", "max_absolute": "absolute"}
    keys = [key for key in titles if all(key in row for row in changes["outputs"].values())]
    click.echo(" " * 15 + "".join(f"{titles[key]:>10}" for key in keys))
    for name, change in changes["outputs"].items():
        figures = "".join(f"{shown(change[key]):>10}" for key in keys)
        click.echo(f"  {name:13}{figures}  {where(change['at'])}".rstrip())
