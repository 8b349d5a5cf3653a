"""`lifmoments eval`: the activation at one input, or for each row of a file."""

import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path

import click
from click.core import ParameterSource

from lifmoments import load_table
from lifmoments.cli._files import batch, formats, writers
from lifmoments.cli._files.columns import INPUTS, Chunk, Reading
from lifmoments.cli._options import json_option, neuron_options, table_option


def _renamed(context: click.Context, option: click.Parameter, pairs: list[str]) -> dict[str, str]:
    found = {}
    for pair in pairs:
        name, _, label = pair.partition("=")
        name = name.strip().lower().replace("-", "_")
        if name not in INPUTS or not label or name in found:
            raise click.BadParameter(
                f"{pair!r}: NAME must be one of {', '.join(INPUTS)}, each once"
            )
        found[name] = label
    return found


@click.command()
@click.argument("source", metavar="[INPUT]", required=False)
@click.option("--mu", type=float, help="Mean input current, mV/ms.")
@click.option("--sigma", type=float, help="Noise amplitude, mV/sqrt(ms).")
@neuron_options
@click.option("--tau-m", type=float, help="Membrane time constant, ms, instead of --leak.")
@click.option(
    "--v-rest", type=float, help="Resting potential, mV. Threshold and reset are then absolute."
)
@click.option(
    "--convention",
    type=click.Choice(["current", "membrane"], case_sensitive=False),
    default="current",
    show_default=True,
    help="membrane: mu (from rest) and sigma are potentials, as in NNMT and NEST. It needs tau_m.",
)
@click.option("--jacobian", is_flag=True, help="Add the six derivatives.")
@click.option("--statistics", is_flag=True, help="Add fano, cv, passage_mean and passage_var.")
@table_option
@json_option
@click.option("-o", "--output", metavar="OUTPUT", help="A .csv, .tsv, .npz or .h5 file to write.")
@click.option(
    "--keep-shape", is_flag=True, help="In .npz or .h5, keep a grid's shape and numbers as numbers."
)
@click.option(
    "--column",
    "renamed",
    metavar="NAME=LABEL",
    multiple=True,
    callback=_renamed,
    help="Read the input NAME from the column LABEL, e.g. v_threshold=V_th. May be repeated.",
)
@click.option("--group", metavar="PATH", help="The group of an HDF5 INPUT to read.")
@click.option("--encoding", help="Of a text INPUT.  [default: detected]")
@click.option(
    "--decimal",
    type=click.Choice(["point", "comma"], case_sensitive=False),
    help="The decimal mark of a text INPUT.  [default: detected]",
)
@click.pass_context
def command(
    context: click.Context,
    /,
    source: str | None,
    convention: str,
    jacobian: bool,
    statistics: bool,
    table: str | None,
    as_json: bool,
    output: str | None,
    keep_shape: bool,
    renamed: dict[str, str],
    group: str | None,
    encoding: str | None,
    decimal: str | None,
    **inputs: float,
) -> None:
    """Evaluate the activation at --mu and --sigma, or for each row of INPUT.

    INPUT is CSV or TSV (- for standard input), .npz, .npy, HDF5, NetCDF-4 or MATLAB v7.3. Each of
    mu, sigma and the neuron's parameters is a column or a flag. Other columns pass through.
    """
    flags = {
        name: value
        for name, value in inputs.items()
        if context.get_parameter_source(name) is not ParameterSource.DEFAULT
    }
    prefix = {None: "", "-": "standard input: "}.get(source, f"{source}: ")
    reading = Reading(
        lambda text: click.echo(f"Note: {prefix}{text}", err=True),
        flags,
        renamed,
        convention == "membrane",
        encoding,
        {"point": ".", "comma": ","}.get(decimal or ""),
        group,
    )
    functions = ["jacobian" if jacobian else "activation"] + ["spike_statistics"] * statistics
    evaluation = batch.Evaluation(functions, load_table(table), reading)
    if source is None:
        if not {"mu", "sigma"} <= flags.keys():
            raise click.UsageError("give --mu and --sigma, or a file of inputs")
        if output or encoding or decimal or keep_shape or renamed or group:
            raise click.UsageError(
                "-o, --keep-shape, --column, --group, --encoding and --decimal go with a file"
            )
        evaluation.check(flags)
        evaluation.has_absolute_threshold(flags)
        _print_point(evaluation(flags), as_json)
        return
    if as_json:
        raise click.UsageError("--json does not go with a file of inputs")
    if keep_shape and Path(output or "").suffix.lower() not in writers.BINARY_SUFFIXES:
        raise click.UsageError("--keep-shape goes with -o FILE.npz or -o FILE.h5")

    def rows() -> Iterator[Chunk]:
        try:
            yield from evaluation.with_results(formats.read(source, reading))
        except ValueError as error:
            raise ValueError(f"{prefix}{error}") from None

    if output in (None, "-"):
        writers.write_text(rows(), sys.stdout.buffer)
        sys.stdout.buffer.flush()
    else:
        writers.write_file(rows(), Path(str(output)), keep_shape)


def _print_point(values: dict[str, float], as_json: bool) -> None:
    if as_json:  # JSON has no NaN or infinity
        click.echo(json.dumps({k: v if math.isfinite(v) else str(v) for k, v in values.items()}))
    else:
        width = max(map(len, values))
        click.echo("\n".join(f"{name:{width}}  {value}" for name, value in values.items()))
