"""The `lifmoments` command. Each subcommand is the `command` of the module with its name.

May import: api, cli._files, fastpath, fastpath.dispatch, reference, tablegen, tablegen.reports,
validation, tablegen.schemes, tablegen.sampling, tablegen.functions, _support.
"""

import importlib
import signal
import sys
import threading
from typing import Any

import click

from lifmoments._support.extras import MissingExtraError, SetupError

__all__ = ["main"]

_COMMANDS = ("eval", "plot", "derive", "tables", "certify", "validate")


class _Commands(click.Group):
    """Imports a subcommand only when it is used, and reports bad input without a traceback."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        if threading.current_thread() is threading.main_thread():
            # Unwind on SIGTERM as on Ctrl-C, so that partial files are removed.
            previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            ctx.call_on_close(lambda: signal.signal(signal.SIGTERM, previous))
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (ValueError, OSError, MissingExtraError, SetupError) as error:
            raise click.ClickException(str(error)) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="lifmoments")
def main() -> None:
    """The moment activation of the leaky integrate-and-fire neuron."""
