"""Arrange connections as `network_of_kinds` takes them.

One layer is a set of `Network`'s arguments for connections. It has one `Synapse` for each source,
and one kind of connection for each pair of populations. Most models need only one layer.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lifmoments._readers.channels import Channels
from lifmoments._readers.delays import DelaySample
from lifmoments._readers.record import Connections
from lifmoments._readers.wiring import Kind
from lifmoments._synapses import Synapse

_MATRICES = ("weights", "weight_std", "in_degrees", "in_degree_std", "delays", "delay_std")


def _synapses(channels: Channels, channel_of: dict[int, int], count: int) -> list[Synapse]:
    """A `Synapse` for each source. A source without connections repeats another's."""
    made = {number: channels.channels[number].synapse() for number in set(channel_of.values())}
    spare = next(iter(made.values()), Synapse())
    return [made[channel_of[k]] if k in channel_of else spare for k in range(count)]


@dataclass
class _Layer:
    channel_of: dict[int, int] = field(default_factory=dict)
    entries: dict[tuple[int, int], tuple[Kind, DelaySample]] = field(default_factory=dict)

    def has_room_for(self, kind: Kind) -> bool:
        is_free = (kind.target, kind.source) not in self.entries
        return is_free and self.channel_of.get(kind.source, kind.channel) == kind.channel

    def arguments(self, channels: Channels, count: int) -> dict[str, Any]:
        matrices = {name: np.zeros((count, count)) for name in _MATRICES}
        for pair, (kind, delays) in self.entries.items():
            matrices["weights"][pair] = kind.weight
            matrices["weight_std"][pair] = np.sqrt(kind.weight_variance)
            matrices["in_degrees"][pair] = kind.in_degree
            matrices["in_degree_std"][pair] = np.sqrt(kind.in_degree_variance)
            matrices["delays"][pair] = delays.mean
            matrices["delay_std"][pair] = delays.std
        return matrices | {"synapses": _synapses(channels, self.channel_of, count)}


def layers_of_populations(
    kinds: list[Kind], delays: list[DelaySample], channels: Channels, count: int
) -> list[dict[str, Any]]:
    layers = [_Layer()]
    for kind, fitted in zip(kinds, delays, strict=True):
        if not any(layer.has_room_for(kind) for layer in layers):
            layers.append(_Layer())
        layer = next(layer for layer in layers if layer.has_room_for(kind))
        layer.channel_of[kind.source] = kind.channel
        layer.entries[kind.target, kind.source] = kind, fitted
    return [layer.arguments(channels, count) for layer in layers]


def layers_of_neurons(
    connections: Connections, channels: Channels, count: int
) -> list[dict[str, Any]]:
    """Each synapse is listed apart. The first layer has each source's first channel, and so on."""
    from scipy import sparse

    is_used = np.zeros((count, max(len(channels.channels), 1)), bool)
    is_used[connections.source, connections.receptor] = True
    ranks = (np.cumsum(is_used, axis=1) - 1)[connections.source, connections.receptor]
    layers = []
    for rank in range(ranks.max(initial=0) + 1):
        own = connections[ranks == rank]
        channel_of = dict(zip(own.source.tolist(), own.receptor.tolist(), strict=True))
        pairs, shape = (own.target, own.source), (count, count)
        delays = sparse.coo_array((own.delay.astype(np.float64), pairs), shape)
        if len(np.unique(own.delay)) <= 1:
            delays = float(own.delay.max(initial=0))
        weights = sparse.coo_array((own.weight.astype(np.float64), pairs), shape)
        synapses = _synapses(channels, channel_of, count)
        layers.append({"weights": weights, "delays": delays, "synapses": synapses})
    return layers
