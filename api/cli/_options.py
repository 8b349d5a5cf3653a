"""Flags that several subcommands share."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import click

from lifmoments.fastpath.neuron import FILTERINGS, LIF

Command = TypeVar("Command", bound=Callable[..., Any])

_NEURON_HELP = {
    "leak": "Leak rate, 1/ms.",
    "v_threshold": "Firing threshold, mV from rest.",
    "v_reset": "Reset potential, mV from rest.",
    "t_refractory": "Refractory period, ms.",
    "tau_synapse": "Time constant of the synaptic current, ms.",
}


def neuron_options(command: Command) -> Command:
    """Add a flag for each parameter of `LIF`; the command receives them under the same names."""
    command = click.option(
        "--filtering",
        type=click.Choice(FILTERINGS, case_sensitive=False),
        help="How the synapse enters.  [default: shift, with a note where that is poor]",
    )(command)
    for name, text in reversed(_NEURON_HELP.items()):
        flag = "--" + name.replace("_", "-")
        default = getattr(LIF(), name)
        option = click.option(flag, type=float, default=default, show_default=True, help=text)
        command = option(command)
    return command


def shows_progress() -> bool:
    """Progress bars are for a terminal, and would only clutter a log."""
    return sys.stderr.isatty()


table_option = click.option(
    "--table", metavar="TABLE", help="A table file, or the name of a released table."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
workers_option = click.option(
    "--workers", type=int, default=-1, help="Local processes.  [default: one for each core]"
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
