"""The kinds of warning, so that a user can filter each on its own."""

import sys
import warnings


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


def warn(kind: type[UserWarning], message: str) -> None:
    """A warning that points at the line which called lifmoments."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("lifmoments."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, kind, level)
