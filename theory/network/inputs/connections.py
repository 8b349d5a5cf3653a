"""The network's own connections, where each spike makes the potential jump."""

from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np

from lifmoments._support.types import Floats, Integers
from lifmoments._theory.network.inputs.delays import Delays, Distribution
from lifmoments._theory.network.inputs.filters import Filters
from lifmoments._theory.network.inputs.in_time import InTime, Source, Wires
from lifmoments._theory.network.inputs.loop import Feedback
from lifmoments._theory.network.inputs.terms import (
    PLAIN_SLOPES,
    MomentName,
    Moments,
    Slopes,
    Term,
    TermNoise,
)
from lifmoments._theory.network.model import Projection
from lifmoments._theory.neuron.arrivals import Channels
from lifmoments._theory.numerics.complex_step import ratio
from lifmoments._theory.numerics.matrices import Matrix, by_column, by_row, entries, with_entries

# The power of the weight in each moment.
_POWERS: dict[MomentName, int] = {"first": 1, "second": 2, "third": 3}


class Connections(Term):
    """There are two channels: that of upward jumps, and that of downward ones."""

    variable_moments: tuple[MomentName, ...] = tuple(_POWERS)
    joins_rows = True

    def __init__(self, projection: Projection, distribution: Distribution = "normal") -> None:
        self.jumps, self.in_degrees = entries(projection.jumps), projection.in_degrees
        self.delays = Delays(projection.delays, projection.delay_std, distribution)
        is_single = self.in_degrees.ndim == 0 and self.in_degrees == 1  # a copy would cost memory
        total = self.jumps if is_single else self.jumps * self.in_degrees
        self.weights = with_entries(projection.jumps, total)  # K J
        self.weight_variance = projection.weight_std**2
        self.in_degree_variance = projection.in_degree_std**2
        squares = total * self.jumps
        if self.weight_variance.any():
            squares += self.in_degrees * self.weight_variance
        self.squared_weights = with_entries(projection.jumps, squares)  # K times the mean of J²

    @property
    def size(self) -> int:
        return int(self.weights.shape[0])

    @cached_property
    def channels(self) -> Channels:
        return Channels.of_jumps([True, False], self.size)

    @cached_property
    def slots(self) -> Integers:
        """For each entry, its flat position in an array that is by channel."""
        return np.asarray((self.jumps < 0) * self.size + by_row(np.arange(self.size), self.weights))

    @cached_property
    def _skew(self) -> Floats:
        """The weights have the shape of a gamma distribution, for which this is their CV².

        With a CV beyond 1 they would have to take both signs, and this fades to 0 again.
        """
        squares, variance = self.jumps**2, self.weight_variance
        return ratio(variance * squares, np.maximum(squares, variance) ** 2)

    @property
    def covariance_with_squares(self) -> Floats:
        """That of a synapse's weight with its square."""
        return np.asarray(2 * self.jumps * self.weight_variance * (1 + self._skew))

    @property
    def variance_of_squares(self) -> Floats:
        variance = self.weight_variance
        return np.asarray(2 * variance * (self.jumps**2 + variance) * (2 + 3 * self._skew))

    def by_channel(self, per_spike: Floats, rates: Floats) -> Floats:
        """For each channel and target, the sum of these entries times their sources' rates."""
        signs = self.jumps >= 0, self.jumps < 0
        return np.array([with_entries(self.weights, per_spike * sign) @ rates for sign in signs])

    def at_entries(self, by_channel: Floats) -> Floats:
        """For each entry, the value that its channel has at its target."""
        upward, downward = (by_row(values, self.weights) for values in by_channel)
        return np.where(self.jumps < 0, downward, upward)

    def per_spike(self, moment: MomentName) -> Floats:
        """For each entry, what a unit of its source's rate adds to this moment."""
        if moment == "third":
            cubes = entries(self.squared_weights) * self.jumps
            if self.weight_variance.any():
                cubes += self.in_degrees * self.covariance_with_squares
            return cubes
        return entries(self.weights if moment == "first" else self.squared_weights)

    def filters(self, neuron_tau: Floats | None) -> Filters | None:
        """Jumps pass the neuron's own filter, if it has one."""
        return None

    def moments(self, rates: Floats) -> Moments:
        return Moments(0.0, *(self.by_channel(self.per_spike(name), rates) for name in _POWERS))

    def mean_and_variance(self, state: Floats) -> tuple[Floats, Floats]:
        return self.weights @ state[0], self.squared_weights @ state[-1]

    def weighted(self, slopes: Mapping[MomentName, Floats | float]) -> Matrix:
        """The derivative with respect to the rates of what has these slopes by channel."""
        parts = [self.at_entries(np.asarray(slopes[x])) * self.per_spike(x) for x in _POWERS]
        return with_entries(self.weights, np.sum(parts, axis=0))

    def feedback(self, slopes: Slopes, neuron_tau: Floats | None) -> Feedback:
        to_mean, to_variance = self.weights, self.squared_weights
        if slopes is not PLAIN_SLOPES:
            to_mean, to_variance = self.weighted(slopes.mu), self.weighted(slopes.variance)
        filters = self.filters(neuron_tau)
        return Feedback(to_mean, to_variance, self.jumps, self.in_degrees, self.delays, filters)

    def noise(self, rates: Floats, sizes: Floats | None) -> TermNoise:
        """A single neuron's spikes are all a fluctuation of its row's rate. Of the input from a
        population, that is the share K / size (Trousdale et al. 2012)."""
        squares = entries(self.squared_weights)
        if sizes is not None:
            # (K J)² / size = K J² K / size, and the share cannot be more than the whole.
            shares = entries(self.weights) ** 2 / by_column(sizes, self.weights)
            squares = np.minimum(shares, squares)
        recurrent = self.by_channel(squares, rates)
        return TermNoise(recurrent, common=np.zeros_like(recurrent))

    def gradient(
        self, rates: Floats, by_moment: Mapping[MomentName, Floats], wanted: Collection[str]
    ) -> dict[str, Floats]:
        """The weights must be dense."""
        by_power = {}
        for name, given in by_moment.items():
            # A slope is infinite only at a neuron without noise, whose sources are then silent.
            slope = np.where(np.isinf(given), 0.0, given)
            is_by_channel = slope.ndim == 2
            by_power[_POWERS[name]] = self.at_entries(slope) if is_by_channel else slope[:, None]
        gradients = {}
        if "in_degrees" in wanted:
            gradients["in_degrees"] = rates * sum(by * self.jumps**k for k, by in by_power.items())
        if "weights" in wanted:
            by_jump = sum(k * by * self.jumps ** (k - 1) for k, by in by_power.items())
            gradients["weights"] = by_jump * rates * self.in_degrees
        return gradients

    def wires(self, moment: MomentName, carried: Source, per_unit: Floats) -> Wires:
        """The connections along which these entries are added to a moment."""
        sources = by_column(np.arange(self.size), self.weights)
        return Wires(moment, carried, self.slots, sources, per_unit, self.delays)

    def in_time(self) -> InTime:
        return InTime([self.wires(name, Source.MEAN, self.per_spike(name)) for name in _POWERS])
