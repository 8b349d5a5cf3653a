"""`lifmoments validate`: the paper's experiments, simulated with NEST."""

from pathlib import Path

import click

from lifmoments.cli._options import shows_progress, workers_option


@click.command("validate")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for the figures, the CSV files and summary.json.",
)
@click.option("--quick", is_flag=True, help="Shorter simulations, with larger errors.")
@click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="Seed of all randomness."
)
@workers_option
def command(output: Path, quick: bool, seed: int, workers: int) -> None:
    """Test the paper's claims, and ours, against spiking neurons.

    Simulates single neurons, pairs and recurrent networks with NEST, and prints a verdict
    on each claim. It takes over half an hour on two cores, or about ten minutes with --quick. A
    claim that does not reproduce is a result, and the exit status is still 0.
    """
    from lifmoments.validation import validate

    click.echo(validate(output, quick=quick, seed=seed, workers=workers, progress=shows_progress()))
    click.echo(f"\nFigures and numbers are in {output}")
