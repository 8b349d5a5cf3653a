"""Bring a network's weights, in-degrees and delays to one pattern of entries.

A sparse matrix may list a pair of neurons several times, as NEST's `fixed_indegree` does. One spike
then makes all those jumps, so the pair's weight is their sum. If their delays differ, each listing
carries its own share of that sum with its own delay. The first listings of all pairs make one
projection, the second listings another, and so on.
"""

from typing import NamedTuple

import numpy as np

from lifmoments._intake.rows import is_sparse
from lifmoments._support.types import Booleans, Floats, Integers
from lifmoments._theory.network.model import Projection
from lifmoments._theory.numerics.matrices import Matrix, at_entries, dense, entries, with_entries

# Up to this size, dense matrices are faster whatever their zeros.
_DENSE = 64


class Timing(NamedTuple):
    """Each field is a scalar, a dense matrix, or a sparse one with each listing apart."""

    delays: Matrix
    delay_std: Matrix


class Spreads(NamedTuple):
    """The stds of the weights and of the in-degrees. Each is a scalar or a matrix."""

    weight_std: Matrix = np.zeros(())
    in_degree_std: Matrix = np.zeros(())


class _Listings(NamedTuple):
    """The listings of a sparse matrix, sorted by pair. Those of one pair keep their order."""

    pair: Integers  # its target times the number of rows, plus its source
    value: Floats
    first: Integers  # the position of the first listing of the same pair
    size: int

    @classmethod
    def of(cls, matrix: Matrix) -> "_Listings":
        listed, size = matrix.tocoo(), matrix.shape[0]
        pair = listed.row.astype(np.int64) * size + listed.col
        order = np.argsort(pair, kind="stable")
        pair, positions = pair[order], np.arange(len(pair))
        first = np.maximum.accumulate(np.where(np.diff(pair, prepend=-1) > 0, positions, 0))
        return cls(pair, listed.data[order].astype(np.float64), first, size)

    @property
    def rank(self) -> Integers:
        """How many listings of the same pair come before each."""
        return np.arange(len(self.pair)) - self.first

    @property
    def differing_pairs(self) -> Integers:
        return np.unique(self.pair[self.value != self.value[self.first]])

    def times_listed(self, pairs: Integers) -> Integers:
        return np.searchsorted(self.pair, pairs, "right") - np.searchsorted(self.pair, pairs)

    def matrix(self, values: Floats, is_chosen: Booleans) -> Matrix:
        from scipy import sparse

        positions = np.divmod(self.pair[is_chosen], self.size)
        return sparse.csr_array((values[is_chosen], positions), shape=(self.size, self.size))

    def of_rank(self, rank: int) -> Matrix:
        """The matrix of each pair's listing of this rank, or of its last if it has fewer."""
        is_last = np.diff(self.pair, append=-1) != 0
        return self.matrix(self.value, (self.rank == rank) | (is_last & (self.rank < rank)))


def _pattern(jumps: Matrix, degrees: Matrix, weight_std: Matrix) -> Matrix:
    """The weights, with an entry for each pair that may be connected."""
    if jumps.shape[0] <= _DENSE:
        return dense(jumps).copy()  # it may be the user's own array
    if is_sparse(jumps) and weight_std.ndim:
        # Weights with a spread connect a pair even where their mean is 0.
        either = abs(jumps) + type(jumps)(weight_std)
        return with_entries(either, at_entries(either, jumps))
    if is_sparse(jumps):
        return jumps
    if is_sparse(degrees):
        return with_entries(degrees, at_entries(degrees, jumps))
    return jumps.copy()


def _projection(jumps: Matrix, degrees: Matrix, timing: Timing, spreads: Spreads) -> Projection:
    pattern = _pattern(jumps, degrees, spreads.weight_std)
    projection = Projection(
        pattern, *(at_entries(pattern, x) for x in (degrees, *timing, *spreads))
    )
    # One number for all pairs makes no new connections, unless all weights have the mean 0.
    weight_std, in_degree_std = projection.weight_std, projection.in_degree_std
    has_mean = entries(pattern) != 0
    if not weight_std.ndim and weight_std and has_mean.any() and not has_mean.all():
        weight_std = weight_std * has_mean
    if in_degree_std.any() and not projection.in_degrees.all():
        in_degree_std = in_degree_std * (projection.in_degrees > 0)
    return projection._replace(weight_std=weight_std, in_degree_std=in_degree_std)


def _refuse(name: str, pair: int, size: int, remedy: str) -> ValueError:
    return ValueError(
        f"{name} lists the pair [{pair // size}, {pair % size}] more than once, with different "
        f"values. {remedy}"
    )


def projections(
    listed_weights: Matrix,
    jumps: Matrix,
    in_degrees: Matrix | None,
    timing: Timing,
    spreads: Spreads,
) -> tuple[Projection, ...]:
    """`listed_weights` is the user's argument, and `jumps` the same with its repeats summed."""
    size = jumps.shape[0]
    listings = {name: _Listings.of(x) for name, x in timing._asdict().items() if is_sparse(x)}
    differing = {name: x.differing_pairs for name, x in listings.items()}
    differing = {name: pairs for name, pairs in differing.items() if len(pairs)}

    def timing_of(rank: int) -> Timing:
        return timing._replace(**{name: x.of_rank(rank) for name, x in listings.items()})

    if not differing:
        degrees = np.array(1.0) if in_degrees is None else in_degrees
        return (_projection(jumps, degrees, timing_of(0), spreads),)
    for name, pairs in differing.items():
        if in_degrees is not None or not is_sparse(listed_weights):
            remedy = (
                "That needs single neurons with sparse weights. Else give a spread as delay_std"
            )
            raise _refuse(name, pairs[0], size, remedy)
    weights = _Listings.of(listed_weights)
    totals = np.bincount(weights.first, weights.value).astype(np.float64)[weights.first]
    for name, pairs in differing.items():
        if np.any(
            is_unmatched := weights.times_listed(pairs) != listings[name].times_listed(pairs)
        ):
            remedy = "List it as often in weights, or give it once, and a spread as delay_std"
            raise _refuse(name, pairs[is_unmatched][0], size, remedy)
        if np.any(cancels := np.isin(weights.pair, pairs) & (totals == 0) & (weights.value != 0)):
            remedy = "Its weights add up to 0, which the diffusion approximation cannot represent"
            raise _refuse(name, weights.pair[cancels][0], size, remedy)
    is_split = np.isin(weights.pair, np.concatenate(list(differing.values()))) & (totals != 0)
    shares = np.divide(weights.value, totals, out=np.ones_like(totals), where=is_split)
    layers = []
    for rank in range(weights.rank[is_split].max(initial=0) + 1):
        is_chosen = (weights.rank == rank) & (is_split | (rank == 0))
        matrices = weights.matrix(totals, is_chosen), weights.matrix(shares, is_chosen)
        layers.append(_projection(*matrices, timing_of(rank), spreads))
    return tuple(layers)
