"""`lifmoments eval`: the activation at one input, or for each row of a file."""

import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path

import click
from click.core import ParameterSource

from lifmoments.cli._files.columns import INPUTS, Chunk, Reading
from lifmoments.cli._options import json_option, neuron_options, table_option
from lifmoments.fastpath.neuron import Filtering

_UNITS = {
    "mu": "mV/ms", "sigma": "mV/sqrt(ms)", "mean": "1/ms", "std": "1/sqrt(ms)",
    "passage_mean": "ms", "passage_var": "ms^2",
}  # fmt: skip


def _renamed(context: click.Context, option: click.Parameter, pairs: list[str]) -> dict[str, str]:
    labels = {}
    for pair in pairs:
        name, _, label = pair.partition("=")
        name = name.strip().lower().replace("-", "_")
        if name not in INPUTS or not label or name in labels:
            raise click.BadParameter(
                f"{pair!r}: NAME must be one of {', '.join(INPUTS)}, each once"
            )
        labels[name] = label
    return labels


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
    help="Read the input NAME from the column LABEL, e.g. v_threshold=V_th, or from a number "
    "that counts from 1, e.g. mu=1. May be repeated.",
)
@click.option(
    "--verbatim",
    is_flag=True,
    help="In CSV and TSV, put no apostrophe before text such as +/+ or -70 mV. A spreadsheet may "
    "then run it as a formula.",
)
@click.option("--group", metavar="PATH", help="The HDF5 group or MATLAB struct of INPUT to read.")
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
    verbatim: bool,
    renamed: dict[str, str],
    group: str | None,
    encoding: str | None,
    decimal: str | None,
    filtering: Filtering,
    **inputs: float,
) -> None:
    """Evaluate the activation at --mu and --sigma, or for each row of INPUT.

    INPUT is CSV or TSV (- for standard input), .npz, .npy, HDF5, NetCDF-4 or MATLAB. Each of
    mu, sigma and the neuron's parameters is a column or a flag. Other columns pass through.

    \b
    With inputs in mV and ms, the outputs are
      mean          firing rate, 1/ms (times 1000 for Hz)
      std           firing variability, 1/sqrt(ms)
      chi           correlation gain, no unit
      fano, cv      Fano factor and coefficient of variation, no unit
      passage_mean  mean time from reset to threshold, ms
      passage_var   its variance, ms^2
      dY_dX         derivative of Y by X, in Y's unit over X's
    """
    from lifmoments import load_table
    from lifmoments.cli._evaluation import Evaluation
    from lifmoments.cli._files import batch, formats, writers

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
    evaluation = Evaluation(functions, load_table(table), reading, filtering)
    if source is None:
        if not {"mu", "sigma"} <= flags.keys():
            raise click.UsageError("give --mu and --sigma, or a file of inputs")
        if output or encoding or decimal or keep_shape or verbatim or renamed or group:
            raise click.UsageError(
                "-o, --keep-shape, --verbatim, --column, --group, --encoding and --decimal go "
                "with a file"
            )
        evaluation.check(flags)
        values = evaluation(flags)
        for slip in evaluation.slips(flags):
            reading.note(slip)
        _print_point(values, as_json, reading)
        return
    if as_json:
        raise click.UsageError("--json does not go with a file of inputs")
    if keep_shape and Path(output or "").suffix.lower() not in writers.BINARY_SUFFIXES:
        raise click.UsageError("--keep-shape goes with -o FILE.npz or -o FILE.h5")

    def rows() -> Iterator[Chunk]:
        try:
            yield from batch.with_results(formats.read(source, reading), evaluation, reading)
        except ValueError as error:
            raise ValueError(f"{prefix}{error}") from None

    if output in (None, "-"):
        writers.write_text(rows(), sys.stdout.buffer, guarded=not verbatim)
        sys.stdout.buffer.flush()
    else:
        writers.write_file(rows(), Path(str(output)), keep_shape, guarded=not verbatim)


def _unit(name: str, membrane: bool) -> str:
    output, _, by = name.partition("_d")
    if not by:
        return _UNITS.get(name, "")
    return f"{_UNITS.get(output[1:], '1')} per {'mV' if membrane else _UNITS[by]}"


def _print_point(values: dict[str, float], as_json: bool, reading: Reading) -> None:
    if as_json:  # JSON has no NaN or infinity
        click.echo(json.dumps({k: v if math.isfinite(v) else str(v) for k, v in values.items()}))
        return
    width = max(map(len, values))
    lines = [f"{name:{width}}  {value}" for name, value in values.items()]
    if sys.stdout.isatty():  # a script gets two columns, as it expects
        width = max(map(len, lines))
        units = (_unit(name, reading.membrane) for name in values)
        lines = [
            f"{line:{width}}  {unit}".rstrip() for line, unit in zip(lines, units, strict=True)
        ]
        if reading.flags.keys() - {"mu", "sigma"}:
            lines.append("The units hold for inputs in mV and ms.")
    click.echo("\n".join(lines))
