"""What arrives at a neuron: the channels of its input, and the moments of the spikes in each."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._support.types import Array, Booleans, Floats


class SynapseLike(Protocol):
    """The numbers of a `Synapse`."""

    @property
    def tau(self) -> float | Floats: ...

    @property
    def reversal(self) -> float | Floats | None: ...

    @property
    def rise(self) -> float | Floats: ...


class AdaptationLike(Protocol):
    """The numbers of an `Adaptation`."""

    @property
    def weight(self) -> float | Floats: ...

    @property
    def synapse(self) -> SynapseLike: ...


class SpikesLike(AdaptationLike, Protocol):
    """The numbers of a `SpikeInput`."""

    @property
    def rate(self) -> float | Floats: ...


class Channels(NamedTuple):
    """The channels of a neuron's input, which lie along the first axis of each field.

    A channel is an input that has one kind of synapse, and weights of one sign.
    """

    tau: Floats
    rise: Floats
    reversal: Floats
    is_conductance: Booleans
    is_positive: Booleans
    # In a channel of adaptation, the weight of each of the neuron's own spikes. In others it is 0.
    own_weight: Floats

    @classmethod
    def of(
        cls,
        synapses: Sequence[SynapseLike],
        is_positive: Sequence[ArrayLike],
        shape: tuple[int, ...],
    ) -> "Channels":
        columns = (
            [kind.tau for kind in synapses],
            [kind.rise for kind in synapses],
            [0.0 if kind.reversal is None else kind.reversal for kind in synapses],
            [kind.reversal is not None for kind in synapses],
            is_positive,
            [0.0] * len(synapses),
        )
        return cls(*(np.array([np.broadcast_to(x, shape) for x in field]) for field in columns))

    @classmethod
    def of_jumps(cls, is_positive: Sequence[bool], size: int) -> "Channels":
        """Channels that reach the membrane without a synapse."""
        nothing = np.zeros((len(is_positive), size))
        signs = np.broadcast_to(np.reshape(is_positive, (-1, 1)), nothing.shape)
        return cls(nothing, nothing, nothing, nothing > 0, signs, nothing)

    @classmethod
    def of_adaptation(cls, adaptation: AdaptationLike, shape: tuple[int, ...]) -> "Channels":
        channels = cls.of([adaptation.synapse], [adaptation.weight > 0], shape)
        return channels._replace(own_weight=np.broadcast_to(adaptation.weight, (1, *shape)))

    @classmethod
    def joined(cls, parts: Sequence["Channels"]) -> "Channels":
        return cls._make(np.concatenate(field) for field in zip(*parts, strict=True))


class Arrivals(NamedTuple):
    """All that a rule takes but the `Channels`. The three sums have a first axis of channels.

    A channel of adaptation has only the first sum, in which the rate is the neuron's own.
    """

    first: Array  # Σ rate weight
    second: Array  # Σ rate weight², to which Gaussian noise adds its variance
    third: Array  # Σ rate weight³
    current: Array
    leak: Array
    v_threshold: Array
    v_reset: Array
    t_refractory: Array

    @property
    def span(self) -> Array:
        """The distance from reset to threshold."""
        return np.asarray(self.v_threshold - self.v_reset)


def moment_sums(inputs: Sequence[SpikesLike], shape: tuple[int, ...]) -> Floats:
    """Return rate times weight to the powers 1, 2 and 3. The axes are power, input and `shape`."""
    terms = [[np.broadcast_to(x.rate * x.weight**k, shape) for x in inputs] for k in (1, 2, 3)]
    return np.reshape(terms, (3, len(inputs), *shape))
