"""The term by which each neuron's spikes come back to that neuron, without a delay."""

from dataclasses import dataclass

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.inputs.delays import Delays
from lifmoments._theory.network.inputs.filters import Filters
from lifmoments._theory.network.inputs.in_time import InTime, Source, Wires
from lifmoments._theory.network.inputs.loop import Feedback
from lifmoments._theory.network.inputs.terms import Moments, Slopes, Term
from lifmoments._theory.neuron.arrivals import Channels
from lifmoments._theory.numerics.matrices import by_row, diagonal_matrix, entries


@dataclass(frozen=True)
class OwnPath:
    """A path whose matrices are diagonal. Each field but the last has a value for each row."""

    to_mean: Floats
    to_variance: Floats
    weight: Floats
    filters: Filters
    is_dense: bool

    def input_for(self, rates: Floats, variances: Floats) -> tuple[Floats, Floats]:
        return self.to_mean * rates, self.to_variance * rates

    def in_matrices(self) -> Feedback:
        to_mean, to_variance, weights = (
            diagonal_matrix(x, self.is_dense) for x in (self.to_mean, self.to_variance, self.weight)
        )
        nothing = np.zeros(())
        return Feedback(
            to_mean,
            to_variance,
            jumps=entries(weights),
            in_degrees=np.ones(()),
            delays=Delays(nothing, nothing),
            filters=Filters._make(by_row(x, to_mean) for x in self.filters),
            is_own=True,
        )


class OwnSpikes(Term):
    """One adaptation. It has one channel, and the rule says how much of its mean counts.

    `own_filter` is the neuron's `tau_synapse`, and `is_dense` says whether the connections are.
    """

    variable_moments = ("first",)

    def __init__(self, channels: Channels, own_filter: Floats, is_dense: bool) -> None:
        self._channels, self._own_filter, self._is_dense = channels, own_filter, is_dense
        (self.weight,), (self.tau,), (self.rise,) = channels.own_weight, channels.tau, channels.rise

    @property
    def channels(self) -> Channels:
        return self._channels

    def moments(self, rates: Floats) -> Moments:
        first = (self.weight * rates)[None]
        return Moments(0.0, first, np.zeros_like(first), np.zeros_like(first))

    def feedback(self, slopes: Slopes, neuron_tau: Floats | None) -> OwnPath:
        to_mean, to_variance = (
            self.weight * np.ravel(by["first"]) for by in (slopes.mu, slopes.variance)
        )
        neuron_tau = self._own_filter if neuron_tau is None else neuron_tau
        filters = Filters(self.tau, neuron_tau, self.rise)
        return OwnPath(to_mean, to_variance, self.weight, filters, self._is_dense)

    def in_time(self) -> InTime:
        rows, at_once = np.arange(len(self.weight)), Delays(np.zeros(()), np.zeros(()))
        return InTime([Wires("first", Source.OWN_RATE, rows, rows, self.weight, at_once)])
