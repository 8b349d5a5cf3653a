"""Bring the terms of populations to the rows that a spread of inputs gives them.

All nodes of a population get the same moments, which are those of the population as a whole. The
rule then gives each node its own input. A source population acts through the mean m and the
variance s² of its rates.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Array, Floats, Integers
from lifmoments._theory.network.inputs.connections import Connections
from lifmoments._theory.network.inputs.filters import Filters
from lifmoments._theory.network.inputs.in_time import InTime, Source
from lifmoments._theory.network.inputs.loop import Feedback
from lifmoments._theory.network.inputs.nodes import Nodes
from lifmoments._theory.network.inputs.terms import (
    MomentName,
    Moments,
    Slopes,
    Term,
    TermNoise,
)
from lifmoments._theory.neuron.arrivals import Channels
from lifmoments._theory.numerics.matrices import (
    Matrix,
    by_column,
    by_row,
    dense,
    entries,
    with_entries,
)

_OF_SPREAD: tuple[MomentName, ...] = ("first_variance", "second_variance", "covariance", "busy")


class AtNodes(Term):
    """A term from outside the network."""

    def __init__(self, of_populations: Term, nodes: Nodes) -> None:
        self.of_populations, self.nodes = of_populations, nodes
        self.variable_moments = of_populations.variable_moments

    @cached_property
    def channels(self) -> Channels:
        return Channels._make(map(self.nodes.repeated, self.of_populations.channels))

    def moments(self, rates: Floats) -> Moments:
        moments = self.of_populations.moments(self.nodes.mean(rates))
        return Moments._make(self.nodes.repeated(x) if np.ndim(x) else x for x in moments)  # type: ignore[arg-type]

    def noise(self, rates: Floats, sizes: Floats | None) -> TermNoise:
        repeated = self.nodes.repeated
        recurrent, common, between = self.of_populations.noise(self.nodes.mean(rates), sizes)
        if between is not None:
            # What a population's neurons have in common is shared between its nodes too.
            between = repeated(repeated(dense(between) + np.diag(common[-1])).T)
            np.fill_diagonal(between, 0)
        return TermNoise(repeated(recurrent), repeated(common), between)

    def in_time(self) -> InTime:
        courses = self.of_populations.in_time().courses
        return InTime(
            courses=[{k: self.nodes.repeated(x) for k, x in one.items()} for one in courses]
        )


class _Sources(NamedTuple):
    """All moments are linear in these three numbers of each source population."""

    mean: Array
    mean_squared: Array
    variance: Array


class _Pairs(NamedTuple):
    """The pairs of rows that are connected. The last three fields are by entry of the pattern."""

    pattern: Matrix
    entry: Integers  # the flat position of the pair of populations among their own entries
    node: Integers  # that of the target
    source: Integers  # its row


class ConnectionsAtNodes(AtNodes):
    """A neuron's in-degree, its weights and its choice of sources are all random and independent.

    So its sums of weightᵃ times rate, for powers a and b, have the covariance

        K cov(wᵃ, wᵇ) (m² + s²) + E[wᵃ] E[wᵇ] (var(K) m² + K (1 - K / size) s²)

    The factor with the source's size holds if no source is drawn twice. Without sizes it is 1.
    """

    of_populations: Connections
    joins_rows = True

    def __init__(self, connections: Connections, nodes: Nodes, sizes: Floats | None) -> None:
        super().__init__(connections, nodes)
        self.variable_moments = connections.variable_moments + _OF_SPREAD
        self._sizes = sizes

    @cached_property
    def coefficients(self) -> dict[tuple[MomentName, str], Floats]:
        """For each entry, what a field of `_Sources` adds to a moment."""
        own = self.of_populations
        degrees, weight, scatter = own.in_degrees, own.jumps, own.weight_variance
        drawn = degrees
        if self._sizes is not None:
            drawn = degrees * np.maximum(1 - degrees / by_column(self._sizes, own.weights), 0)
        coefficients = {(name, "mean"): own.per_spike(name) for name in own.variable_moments}
        # The covariance of the two powers of the weight, and the product of their means.
        of_weights: dict[MomentName, tuple[Floats, Floats]] = {
            "first_variance": (scatter, weight**2),
            "second_variance": (own.variance_of_squares, (weight**2 + scatter) ** 2),
            "covariance": (own.covariance_with_squares, weight * (weight**2 + scatter)),
        }
        for name, (covariance, product) in of_weights.items():
            coefficients[name, "mean_squared"] = (
                degrees * covariance + own.in_degree_variance * product
            )
            coefficients[name, "variance"] = degrees * covariance + drawn * product
        for field in ("mean_squared", "variance"):
            coefficients["busy", field] = own.per_spike("second")
        return coefficients

    @cached_property
    def _summing(self) -> dict[tuple[MomentName, str], Matrix]:
        """The same as sparse matrices, whose rows are the channels of each target."""
        from scipy import sparse

        own = self.of_populations
        sources = np.broadcast_to(by_column(np.arange(own.size), own.weights), own.slots.shape)
        shape = (len(own.channels.tau) * own.size, own.size)
        positions = np.arange(own.slots.size)
        pattern = sparse.csr_array((positions + 1, (own.slots.ravel(), sources.ravel())), shape)
        return {
            key: with_entries(pattern, np.take(values, pattern.data - 1))
            for key, values in self.coefficients.items()
        }

    def sums(self, sources: _Sources) -> dict[MomentName, Floats]:
        """Each moment by channel and population."""
        sums: dict[MomentName, Floats] = {}
        for (name, field), matrix in self._summing.items():
            part = (matrix @ getattr(sources, field)).reshape(-1, self.of_populations.size)
            sums[name] = sums[name] + part if name in sums else part
        return sums

    def moments(self, rates: Floats) -> Moments:
        mean = self.nodes.mean(rates)
        sums = self.sums(_Sources(mean, mean**2, self.nodes.variance(rates)))
        return Moments(0.0, *(self.nodes.repeated(sums[name]) for name in self.variable_moments))

    def in_time(self) -> InTime:
        carried = {
            "mean": Source.MEAN,
            "mean_squared": Source.MEAN_SQUARED,
            "variance": Source.VARIANCE,
        }
        wires = [
            self.of_populations.wires(name, carried[field], per_unit).at_nodes(self.nodes)
            for (name, field), per_unit in self.coefficients.items()
        ]
        return InTime(wires)

    def feedback(self, slopes: Slopes, neuron_tau: Floats | None) -> _PathAtNodes:
        assert slopes.rates is not None
        return _PathAtNodes(self, slopes.rates, slopes, neuron_tau)

    @cached_property
    def pairs(self) -> _Pairs:
        weights, number = self.of_populations.weights, self.nodes.number
        # They count from 1, since a sparse product may drop zeros.
        positions = 1 + np.arange(entries(weights).size).reshape(entries(weights).shape)
        block = np.ones((number, number), np.int64)
        if isinstance(weights, np.ndarray):
            pattern = np.kron(positions, block)
        else:
            from scipy import sparse

            pattern = sparse.csr_array(sparse.kron(with_entries(weights, positions), block))
        rows = np.arange(pattern.shape[0])
        entry = entries(pattern).astype(np.int64) - 1
        return _Pairs(pattern, entry, by_row(rows % number, pattern), by_column(rows, pattern))

    @cached_property
    def slots_at_pairs(self) -> Integers:
        """For each pair of rows, its flat position in an array that is by channel."""
        slots = np.take(self.of_populations.slots, self.pairs.entry)
        return np.asarray(slots * self.nodes.number + self.pairs.node)

    @cached_property
    def coefficients_at_pairs(self) -> dict[tuple[MomentName, str], Floats]:
        return {key: self.at_pairs(values) for key, values in self.coefficients.items()}

    def at_pairs(self, values: Floats) -> Floats:
        """From a scalar, or a value for each of the populations' entries, to those of the rows."""
        if not values.ndim:
            return values
        whole = np.broadcast_to(values, self.of_populations.jumps.shape)
        return np.asarray(np.take(whole, self.pairs.entry))


@dataclass(frozen=True)
class _PathAtNodes:
    term: ConnectionsAtNodes
    rates: Floats
    slopes: Slopes
    neuron_tau: Floats | None

    @cached_property
    def _per_rate(self) -> _Sources:
        """For each row, how its population's three numbers change with the row's rate."""
        nodes = self.term.nodes
        weights = nodes.row_weights(self.term.of_populations.size)
        mean = nodes.repeated(nodes.mean(self.rates))
        return _Sources(weights, 2 * weights * mean, 2 * weights * (self.rates - mean))

    def input_for(self, rates: Floats, variances: Floats) -> tuple[Floats, Floats]:
        nodes = self.term.nodes
        changes = _Sources._make(nodes.grouped(x * rates).sum(axis=-1) for x in self._per_rate)
        sums = self.term.sums(changes)

        stacked = np.concatenate([sums[name] for name in self.term.variable_moments])
        mu, variance = (stacked.T[:, None] @ self._stacked_slopes).reshape(2, -1)
        return mu, variance

    @cached_property
    def _stacked_slopes(self) -> Floats:
        """Those of mu and of the variance, by population, by moment and channel, and by node."""
        names, both = self.term.variable_moments, (self.slopes.mu, self.slopes.variance)
        slopes = np.array([np.concatenate([by[name] for name in names]) for by in both])
        return np.ascontiguousarray(self.term.nodes.grouped(slopes).swapaxes(1, 2))

    def _at_pairs(self, slope: Floats | float) -> Floats:
        """For each pair of rows, the value that its channel has at its target."""
        return np.asarray(np.take(slope, self.term.slots_at_pairs))

    @cached_property
    def _moments_per_rate(self) -> dict[MomentName, Floats]:
        """For each pair of rows, how the target's moments change with the source's rate."""
        per_rate = {name: x[self.term.pairs.source] for name, x in self._per_rate._asdict().items()}
        changes: dict[MomentName, Floats] = {}
        for (name, field), coefficients in self.term.coefficients_at_pairs.items():
            part = coefficients * per_rate[field]
            changes[name] = changes[name] + part if name in changes else part
        return changes

    def _matrix(self, slopes: Mapping[MomentName, Floats | float]) -> Matrix:
        parts = (self._at_pairs(slopes[name]) * x for name, x in self._moments_per_rate.items())
        return with_entries(self.term.pairs.pattern, np.asarray(sum(parts)))

    def in_matrices(self) -> Feedback:
        term, own = self.term, self.term.of_populations
        in_degrees = term.at_pairs(own.in_degrees) * self._per_rate.mean[term.pairs.source]
        filters = None
        if self.neuron_tau is not None:
            tau, rise = self._at_pairs(term.channels.tau), self._at_pairs(term.channels.rise)
            filters = Filters(tau, by_row(self.neuron_tau, term.pairs.pattern), rise)
        delays = own.delays
        scatter = in_degrees * term.at_pairs(own.weight_variance)
        return Feedback(
            to_mean=self._matrix(self.slopes.mu),
            to_variance=self._matrix(self.slopes.variance),
            jumps=term.at_pairs(own.jumps),
            in_degrees=in_degrees,
            delays=replace(delays, mean=term.at_pairs(delays.mean), std=term.at_pairs(delays.std)),
            filters=filters,
            scatter=scatter * self._at_pairs(self.slopes.mu["first"]) ** 2,
        )
