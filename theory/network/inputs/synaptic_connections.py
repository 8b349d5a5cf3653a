"""The network's own connections, where the spikes of each source pass a synapse of its kind."""

from functools import cached_property

import numpy as np

from lifmoments._support.types import Floats, Integers
from lifmoments._theory.network.inputs.connections import Connections
from lifmoments._theory.network.inputs.delays import Distribution
from lifmoments._theory.network.inputs.filters import Filters
from lifmoments._theory.network.model import Projection, SourceSynapses
from lifmoments._theory.neuron.arrivals import Channels
from lifmoments._theory.numerics.matrices import by_column, by_row


class SynapticConnections(Connections):
    """There is a channel for each kind of synapse and each sign that its weights have.

    The weights are charges of currents and integrals of conductances alike.
    """

    def __init__(
        self, projection: Projection, distribution: Distribution, synapses: SourceSynapses
    ) -> None:
        super().__init__(projection, distribution)
        self._kinds = synapses.kinds
        codes = self._codes_of_entries(synapses)
        # A network without connections keeps one channel, so that no array is empty.
        self._codes = np.flatnonzero(np.bincount(np.append(codes, 0)))
        targets = by_row(np.arange(self.size), self.weights)
        self._slots = np.searchsorted(self._codes, codes) * self.size + targets

    def _codes_of_entries(self, synapses: SourceSynapses) -> Integers:
        """A code is twice the kind of synapse, plus 1 for a negative weight."""
        kinds = by_column(synapses.kind_of_source, self.weights)
        return np.asarray(2 * kinds + (self.jumps < 0).astype(int))

    @cached_property
    def slots(self) -> Integers:
        return np.asarray(self._slots)

    @cached_property
    def channels(self) -> Channels:
        kinds, is_negative = np.divmod(self._codes, 2)
        return Channels.of([self._kinds[k] for k in kinds], list(is_negative == 0), (self.size,))

    def by_channel(self, per_spike: Floats, rates: Floats) -> Floats:
        terms = per_spike * by_column(rates, self.weights)
        sums = np.bincount(self._slots.ravel(), terms.ravel(), len(self._codes) * self.size)
        return np.asarray(sums, np.float64).reshape(-1, self.size)

    def at_entries(self, by_channel: Floats) -> Floats:
        return np.asarray(np.take(by_channel, self._slots))

    @cached_property
    def _times(self) -> tuple[Floats, Floats]:
        """Each entry's decay time and rise time."""
        rise = self.channels.rise
        return self.at_entries(self.channels.tau), self.at_entries(
            rise
        ) if rise.any() else np.zeros(())

    def filters(self, neuron_tau: Floats | None) -> Filters | None:
        tau, rise = self._times
        return None if neuron_tau is None else Filters(tau, by_row(neuron_tau, self.weights), rise)
