"""The kinds of warning, so that a user can filter each on its own."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_NUMBER = re.compile(r"[-+]?\d[\d.,]*(e[-+]?\d+)?")


class Message(str):
    """The text of a warning. Two texts that differ only in their numbers count as equal.

    Python shows a warning once for each line of the user's program and each text. A search that
    calls us in a loop would otherwise print it anew whenever a number in it changes.
    """

    @property
    def topic(self) -> str:
        return _NUMBER.sub("#", self)

    def __eq__(self, other: object) -> bool:
        return self.topic == other.topic if isinstance(other, Message) else super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.topic)


Withheld = list[tuple[type[UserWarning], Message]]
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
        withheld.append((kind, Message(message)))
        return
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("lifmoments."):
        level, frame = level + 1, frame.f_back
    warnings.warn(Message(message), kind, level)


def repeat(withheld: Withheld, kinds: tuple[type[UserWarning], ...]) -> None:
    """Give those of the withheld warnings that are of these kinds."""
    for kind, message in withheld:
        if kind in kinds:
            warn(kind, message)
