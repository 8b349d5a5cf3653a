"""What a run asks of a solver of the density: to take a block of steps, and to give its results."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from lifmoments._support.types import Floats
from lifmoments.fastpath.density.records import Results
from lifmoments.fastpath.synaptic_density.transport import Input

BLOWS_UP = (
    "the rate blows up: excitation makes the neurons fire all at once. A delay, or weaker weights, "
    "may prevent that"
)


class Unresolved(Exception):
    """A run cannot go on. The argument is the cause, in words for the user."""


class Block(NamedTuple):
    """Some steps, and the input during them."""

    ends: Floats  # they begin with the start of the first step
    inputs: Input
    arriving: Floats  # the pathway's quantities, before their filters
    outside: Floats  # the stimulus's part of them


class Membranes(ABC):
    """The density of each row. It fills in `results` at the times of the stimulus."""

    results: Results
    # Whether the solver itself feeds the rates back to the quantities that pass no filter.
    has_own_loop = False

    @abstractmethod
    def attempt(self, block: Block) -> Floats:
        """Return the mean rates by step and row. The state stays at the start of the block."""

    @abstractmethod
    def accept(self) -> None:
        """Go on from the end of the last attempt."""

    def flush(self) -> None:
        """Fill in the results that are still waiting, as far as the steps have come."""
        return

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Return what a later run goes on from, in dictionaries of arrays and numbers."""
