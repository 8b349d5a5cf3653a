"""Flags that name a user's function, its domain and its tolerance."""

import importlib
import os
import pkgutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from lifmoments.cli._options import Command


def resolve(name: str, by_value: bool = False) -> Callable[..., Any]:
    """The Python function MODULE:NAME. The module may be a file, or lie in the current folder.

    With `by_value`, such a module travels with the function, as a cluster's workers may lack it.
    """
    module, colon, attribute = name.rpartition(":")
    folder = Path.cwd()
    if module.endswith(".py"):
        folder, module = Path(module).resolve().parent, Path(module).stem
    sys.path.append(str(folder))
    importlib.invalidate_caches()
    try:
        function: Callable[..., Any] = pkgutil.resolve_name(f"{module}{colon}{attribute}")
    except Exception as error:  # Importing runs the user's code, which can raise anything.
        raise click.ClickException(f"cannot import {name}: {error}") from error
    if not callable(function):
        raise click.ClickException(f"{name} is not a function; name one as MODULE:NAME")
    source = getattr(sys.modules.get(module), "__file__", None)
    if by_value and source and os.path.samefile(Path(source).parent, folder):
        import cloudpickle

        cloudpickle.register_pickle_by_value(sys.modules[module])
    return function


def workers_for(function: Callable[..., Any] | None, workers: int) -> int:
    """A function that cannot be sent to another process runs in this one."""
    from lifmoments.tablegen.functions.sending import can_be_sent

    return workers if can_be_sent(function) else 1


def resolve_evaluator(name: str) -> Callable[..., Any]:
    """A Python function as in `resolve`, or the function LIBRARY:SYMBOL of a shared library."""
    from lifmoments.tablegen.sampling.libraries import is_library, load_symbol

    library, _, symbol = name.rpartition(":")
    function: Callable[..., Any] = (
        load_symbol(library, symbol) if is_library(library) else resolve(name)
    )
    return function


def _ranges(context: Any, parameter: Any, given: tuple[str, ...]) -> Any:
    pairs = []
    for text in (part for listed in given for part in listed.replace(",", " ").split()):
        try:
            low, high = map(float, text.split(":"))
        except ValueError:
            raise click.BadParameter(f"a range is LOW:HIGH, such as -1:4.5; got {text!r}") from None
        pairs.append((low, high))
    return pairs or None


def tolerance_options(command: Command) -> Command:
    """Add --domain, --rtol and --atol."""
    options = [
        click.option(
            "--domain",
            metavar="LOW:HIGH",
            multiple=True,
            callback=_ranges,
            help="The range of one input. Repeat it for each input, in their order.",
        ),
        click.option("--rtol", type=float, help="The error may be atol + rtol * |f|."),
        click.option("--atol", type=float, help="See --rtol.  [default: 0]"),
    ]
    for option in reversed(options):
        command = option(command)
    return command


reference_option = click.option(
    "--reference", metavar="MODULE:NAME", help="Grade against this function of your own."
)
vectorized_option = click.option(
    "--vectorized", is_flag=True, help="Your function takes NumPy arrays, not mpmath numbers."
)
