"""The form in which a term says how its moments change in time.

Each moment is linear in two things: in some numbers that the network's rates give, behind their
delays; and in the courses that a user gives from outside.
"""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats, Integers
from lifmoments._theory.network.inputs.delays import Delays
from lifmoments._theory.network.inputs.nodes import Nodes


class Source(Enum):
    """What a wire carries. All but the last are numbers of a whole population's rates."""

    MEAN = auto()
    MEAN_SQUARED = auto()
    VARIANCE = auto()
    OWN_RATE = auto()  # that of one row of the theory


class Wires(NamedTuple):
    """What some sources add to one moment. The arrays, and those of `delays`, broadcast."""

    moment: str
    carried: Source
    slots: Integers  # the flat position in an array that is by channel
    sources: Integers
    weights: Floats
    delays: Delays

    def at_nodes(self, nodes: Nodes) -> "Wires":
        """The same wires to each node of their target populations, along a new last axis."""
        mean, std = self.delays.mean[..., None], self.delays.std[..., None]
        return self._replace(
            slots=self.slots[..., None] * nodes.number + np.arange(nodes.number),
            sources=self.sources[..., None],
            weights=self.weights[..., None],
            delays=Delays(mean, std, self.delays.distribution),
        )


class InTime(NamedTuple):
    """The parts of a term's moments that can change. All others stay as they are."""

    wires: Sequence[Wires] = ()
    # For each of the term's courses from outside, what a unit of it adds to some moments.
    courses: Sequence[Mapping[str, Floats]] = ()
