"""The way from the rates and the stimulus to what acts on each neuron's membrane.

A pathway has three parts. Some *quantities* arrive at each row: they are linear in the delayed
sources and in the stimulus. Each quantity passes its own filters. A rule then joins them.
"""

from abc import ABC, abstractmethod

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.inputs.nodes import Nodes, nodes_of
from lifmoments._theory.network.time.blocks.links import Signals
from lifmoments._theory.numerics.matrices import Matrix
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.synaptic_density.transport import Input


class Pathway(ABC):
    """Arrays of quantities have the axes step, quantity and row."""

    neuron: LIF
    nodes: Nodes = nodes_of(1)  # each population has a row for each of them
    # The sources behind their delays, and the sparse matrix from those to the flat quantities.
    # There are no signals if the neurons are independent.
    signals: Signals | None
    sums: Matrix
    shortest_delay: float  # of the connections: in general, a delay that few spikes undercut
    # By filter, quantity and row: the time constants of the filters in a row. 0 is no filter.
    taus: Floats
    # By kind of stimulus, quantity and row: what a unit of the stimulus adds.
    from_outside: Floats
    # By quantity and row: roughly what a unit adds to the current at threshold and to the variance.
    to_current: Floats
    to_variance: Floats

    @property
    def size(self) -> int:
        return int(self.taus.shape[2])

    @property
    def is_white(self) -> bool:
        """Whether none of the noise passes a filter."""
        return not np.any(self.taus * self.to_variance)

    def taus_of_stimulus(self) -> Floats:
        """Return the shortest time for which each kind of stimulus is smoothed."""
        smoothing = np.broadcast_to(self.taus.sum(axis=0), self.from_outside.shape)
        return np.asarray(smoothing.min(axis=(1, 2), where=self.from_outside != 0, initial=np.inf))

    def sources(self, rates: Floats) -> Floats:
        """Return what the signals are taken from, for rates by step and row."""
        return rates

    def arriving_from_outside(self, stimulus: Floats) -> Floats:
        """The stimulus is by step, kind and population."""
        return np.asarray(
            np.einsum("skr,kqr->sqr", self.nodes.repeated(stimulus), self.from_outside)
        )

    def arriving_from_within(self, delayed: Floats) -> Floats:
        return np.asarray((self.sums @ delayed.T).T.reshape(len(delayed), *self.taus.shape[1:]))

    def steady(self, rates: Floats, stimulus: Floats) -> Floats:
        """Return the quantities of one step, while the rates and one step's stimulus stay."""
        arriving = self.arriving_from_outside(stimulus)
        if self.signals is None:
            return arriving
        return arriving + self.arriving_from_within(
            self.sources(rates[None])[:, self.signals.source]
        )

    @abstractmethod
    def effective(self, filtered: Floats) -> Input:
        """Join the quantities that have passed their filters."""


class OwnFilter(Pathway):
    """The quantities are the mean and the variance, and both pass the neuron's own synapse."""

    def __init__(self, neuron: LIF, size: int, signals: Signals | None, sums: Matrix) -> None:
        self.neuron, self.signals, self.sums = neuron, signals, sums
        self.shortest_delay = np.inf if signals is None else signals.delays.shortest()
        self._tau = np.broadcast_to(neuron.tau_synapse, size)
        self.taus = np.array([[self._tau, self._tau / 2]], np.float64)
        self.from_outside = np.repeat(np.eye(2)[..., None], size, axis=2)
        self.to_current, self.to_variance = self.from_outside

    def effective(self, filtered: Floats) -> Input:
        current, variance = filtered[:, 0].copy(), filtered[:, 1].copy()
        leak, tau = (np.full_like(current, x) for x in (self.neuron.leak, self._tau))
        return Input(current, leak, variance, tau)
