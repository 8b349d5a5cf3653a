"""`lifmoments eval`: the activation at one input, or for each row of a file."""

import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path

import click
from click.core import ParameterSource

from lifmoments import load_table
from lifmoments.cli._files import batch, writers
from lifmoments.cli._files.columns import Chunk
from lifmoments.cli._options import json_option, neuron_options, table_option


@click.command()
@click.argument("source", metavar="[INPUT]", required=False)
@click.option("--mu", type=float, help="Mean input current, mV/ms.")
@click.option("--sigma", type=float, help="Noise amplitude, mV/sqrt(ms).")
@neuron_options
@click.option("--jacobian", is_flag=True, help="Add the six derivatives.")
@click.option("--statistics", is_flag=True, help="Add fano, cv, passage_mean and passage_var.")
@table_option
@json_option
@click.option("-o", "--output", metavar="OUTPUT", help="A .csv, .tsv, .npz or .h5 file to write.")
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
    mu: float | None,
    sigma: float | None,
    jacobian: bool,
    statistics: bool,
    table: str | None,
    as_json: bool,
    output: str | None,
    encoding: str | None,
    decimal: str | None,
    **neuron: float,
) -> None:
    """Evaluate the activation at --mu and --sigma, or for each row of INPUT.

    INPUT is CSV or TSV (- for standard input), .npz or HDF5, with the columns mu and sigma and
    optionally the neuron's parameters. Other columns pass through.
    """
    functions = ["jacobian" if jacobian else "activation"] + ["spike_statistics"] * statistics
    loaded = load_table(table)
    if source is None:
        if mu is None or sigma is None:
            raise click.UsageError("give --mu and --sigma, or a file of inputs")
        if output or encoding or decimal:
            raise click.UsageError("-o, --encoding and --decimal go with a file of inputs")
        _print_point(
            batch.results(functions, {"mu": mu, "sigma": sigma, **neuron}, loaded), as_json
        )
        return
    if mu is not None or sigma is not None or as_json:
        raise click.UsageError("--mu, --sigma and --json do not go with a file of inputs")
    flags = {
        name: value
        for name, value in neuron.items()
        if context.get_parameter_source(name) is not ParameterSource.DEFAULT
    }
    label = "standard input" if source == "-" else source

    def note(text: str) -> None:
        click.echo(f"Note: {label}: {text}", err=True)

    def rows() -> Iterator[Chunk]:
        chunks = batch.read(source, encoding, {"point": ".", "comma": ","}.get(decimal or ""), note)
        try:
            yield from batch.with_results(chunks, functions, flags, loaded)
        except ValueError as error:
            raise ValueError(f"{label}: {error}") from None

    if output in (None, "-"):
        writers.write_text(rows(), sys.stdout.buffer)
        sys.stdout.buffer.flush()
    else:
        writers.write_file(rows(), Path(str(output)))


def _print_point(values: dict[str, float], as_json: bool) -> None:
    if as_json:  # JSON has no NaN or infinity
        click.echo(json.dumps({k: v if math.isfinite(v) else str(v) for k, v in values.items()}))
    else:
        width = max(map(len, values))
        click.echo("\n".join(f"{name:{width}}  {value}" for name, value in values.items()))
