"""A network as its user gave it, once the arguments have been checked. It is only data."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats, Integers
from lifmoments._theory.network.inputs.delays import Distribution
from lifmoments._theory.neuron.arrivals import AdaptationLike, SpikesLike, SynapseLike
from lifmoments._theory.numerics.matrices import Matrix
from lifmoments.fastpath.neuron import LIF

_NO_SPREAD = np.zeros(())


class Projection(NamedTuple):
    """Connections from the network's rows to its rows.

    All fields but the first are scalars, or have a value for each of the `entries` of the first.
    """

    jumps: Matrix  # J, the weight of one synapse
    in_degrees: Floats  # K
    delays: Floats
    delay_std: Floats
    weight_std: Floats = _NO_SPREAD  # from synapse to synapse
    in_degree_std: Floats = _NO_SPREAD  # from target to target


class SourceSynapses(NamedTuple):
    """The distinct kinds of synapse in a network, and which of them each source has."""

    kinds: tuple[SynapseLike, ...]
    kind_of_source: Integers


@dataclass(frozen=True)
class Model:
    """The arguments of a `Network`."""

    # There are several where a pair of neurons is connected with several delays, or a pair of
    # populations by several kinds of connection.
    projections: tuple[Projection, ...]
    mu_ext: Floats
    var_ext: Floats
    shared: Matrix | None  # the external covariance off the diagonal
    neuron: LIF
    has_populations: bool  # or else each row is one neuron
    sizes: Floats | None
    delay_distribution: Distribution
    has_delays: bool  # whether the user gave any, if only 0
    # For each projection. Without them, the weights are jumps of the potential.
    synapses: tuple[SourceSynapses, ...] | None
    external: tuple[SpikesLike, ...]
    adaptation: tuple[AdaptationLike, ...]
    mu_ext_std: Floats
    nodes: int  # how many rows the theory gives each population; 1 without a spread

    @property
    def size(self) -> int:
        return len(self.mu_ext)

    @property
    def has_spread(self) -> bool:
        """Whether the neurons of some population get different inputs."""
        of_wiring = (x.weight_std.any() or x.in_degree_std.any() for x in self.projections)
        return bool(self.mu_ext_std.any() or any(of_wiring))
