"""The kinds of warning, so that a user can filter each on its own."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Withheld = list[tuple[type[UserWarning], str]]
_withheld: ContextVar[Withheld | None] = ContextVar("withheld", default=None)


class UnitWarning(UserWarning):
    """A unit is dropped or is not the expected one."""


class InputWarning(UserWarning):
    """An argument is valid, but probably not what was meant."""


class ApproximationWarning(UserWarning):
    """The model is outside the range in which its theory was found to hold."""


class AccuracyWarning(UserWarning):
    """A result misses its stated accuracy, or is NaN or a limit in place of a value."""


class InstabilityWarning(UserWarning):
    """A network's state is unstable, so that the result does not describe it."""


class UndecidedWarning(UserWarning):
    """A check could not be finished, and its answer is not known."""


@contextmanager
def silenced() -> Iterator[Withheld]:
    """This thread's warnings go into a list: for a solver's trials, which its user never sees."""
    found: Withheld = []
    token = _withheld.set(found)
    try:
        yield found
    finally:
        _withheld.reset(token)


def warn(kind: type[UserWarning], message: str) -> None:
    """A warning that points at the line which called lifmoments."""
    if (withheld := _withheld.get()) is not None:
        withheld.append((kind, message))
        return
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("lifmoments."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, kind, level)
