"""`lifmoments plot`: a picture of the activation."""

from pathlib import Path

import click

from lifmoments.cli._options import neuron_options, table_option
from lifmoments.fastpath.neuron import LIF, Filtering


@click.command("plot")
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="The picture; its suffix (.png, .pdf, .svg, ...) sets the format.",
)
@click.option("--mu-range", type=(float, float), metavar="LOW HIGH", help="Input means, mV/ms.")
@click.option(
    "--sigma-range", type=(float, float), metavar="LOW HIGH", help="Input noise, mV/sqrt(ms)."
)
@neuron_options
@table_option
def command(
    output: Path,
    mu_range: tuple[float, float] | None,
    sigma_range: tuple[float, float] | None,
    table: str | None,
    filtering: Filtering,
    **parameters: float,
) -> None:
    """Draw the activation and the four integrals.

    By default, the ranges of the input are scaled to the neuron.
    """
    from lifmoments.plotting import plot_activation, save_figure

    neuron = LIF(**parameters, filtering=filtering)
    figure = plot_activation(neuron, mu_range=mu_range, sigma_range=sigma_range, table=table)
    save_figure(figure, output)
    click.echo(f"Wrote {output}")
