"""All that is known of a network before it is solved."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lifmoments._intake.labels import Labels
from lifmoments._support.types import Floats
from lifmoments._theory.network.inputs.delays import Delays
from lifmoments._theory.network.inputs.synaptic import SynapticEquations
from lifmoments._theory.network.states.equations import RateEquations
from lifmoments._theory.numerics.matrices import Matrix


@dataclass(frozen=True)
class Description:
    """The checked arguments of a `Network`: the equations of its rates, and what else its
    fluctuations depend on."""

    equations: RateEquations
    shared: Matrix | None  # the external covariance off the diagonal
    populations: bool
    sizes: Floats | None
    delays: Delays
    has_delays: bool  # whether the user gave any, if only 0
    labels: Labels = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "delay_std" in state:  # as release 0.2 stored it
            delays = Delays(state.pop("delays"), state.pop("delay_std"))
            state |= {"delays": delays, "has_delays": delays.longest > 0, "labels": {}}
        vars(self).update(state)

    def weight_of_own_spikes(self) -> Floats:
        if self.populations and self.sizes is None:
            raise ValueError("the covariances of populations need their sizes: give Network sizes")
        return np.array(1.0) if self.sizes is None else 1 / self.sizes

    def refuse_synapses(self, function: str, reason: str) -> None:
        if isinstance(self.equations, SynapticEquations):
            raise ValueError(
                f"{function} does not take a network with synapses= or external=: {reason}"
            )
