"""Collect what a reader must tell its user, so that all causes of a refusal come at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy

from lifmoments._support.warnings import warn

# A model of many small groups can have thousands of causes that differ only in a name.
_MOST_LISTED = 30


class Remarks:
    """The refusals and the notes on one model. Each text counts once."""

    def __init__(self, may_refuse: bool = True) -> None:
        """A part of a model that has already been accepted as a whole may not be refused."""
        self._may_refuse = may_refuse
        self._refusals: dict[str, None] = {}
        self._notes: dict[str, type[UserWarning]] = {}

    def copy(self) -> "Remarks":
        return deepcopy(self)

    def refuse(self, cause: str) -> None:
        """Record something that no network represents, and what could take its place."""
        self._refusals[cause] = None

    @contextmanager
    def catching(self, error_type: type[Exception]) -> Iterator[None]:
        """Record such an error as a refusal, and go on after the block."""
        try:
            yield
        except error_type as error:
            self.refuse(str(error))

    def note(self, category: type[UserWarning], text: str) -> None:
        self._notes[text] = category

    def raise_refusals(self) -> None:
        if not (self._refusals and self._may_refuse):
            return
        causes = list(self._refusals)
        if len(causes) > _MOST_LISTED:
            causes[_MOST_LISTED:] = [f"and {len(causes) - _MOST_LISTED} more causes"]
        raise ValueError("\n- ".join(["lifmoments cannot represent this model:", *causes]))

    def give_notes(self) -> None:
        for text, category in self._notes.items():
            warn(category, text)
