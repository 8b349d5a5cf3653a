"""Import an optional dependency, or say how to install it."""

import importlib
from types import ModuleType


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


class SetupError(RuntimeError):
    """A setting of the environment keeps lifmoments from working."""


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, which the optional extra named `extra` installs."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"this needs the package {error.name or module!r}, which is not installed. "
            f'In a clone of lifmoments, run: pip install ".[{extra}]"'
        ) from error
