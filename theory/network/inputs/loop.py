"""The loop matrix M(z): rates that vary as exp(z t) come back multiplied by it.

Each term of the input that depends on the rates adds one `Path` to the loop. This is the only
place where M is built, for the solver and the gradients (at z = 0), the spectra and the modes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple, Protocol

import numpy as np

from lifmoments._support.types import Array, Booleans, Complexes, Floats, Integers
from lifmoments._theory.network.inputs.delays import Delays
from lifmoments._theory.network.inputs.filters import Filters
from lifmoments._theory.numerics.matrices import (
    Matrix,
    by_row,
    entries,
    spread,
    with_entries,
)


class Gains(NamedTuple):
    """How the neurons' rates respond to their mu and to their variance.

    The last axis lists the neurons. An axis before it lists several z.
    """

    by_mean: Array
    by_variance: Array


class Path(Protocol):
    """One path from the rates back to the neurons' input.

    The solver needs only its product with a vector, which can cost far less than its matrices.
    """

    def input_for(self, rates: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """The changes of mu and of the variance for these steady changes of the spike trains."""

    def in_matrices(self) -> Feedback: ...


@dataclass(frozen=True)
class Feedback:
    """A path in the form of matrices.

    All fields but the two matrices are scalars, or have a value for each of their `entries`.
    """

    to_mean: Matrix  # the derivative of mu with respect to the rates
    to_variance: Matrix  # and that of the variance
    jumps: Floats  # the weight of one synapse
    in_degrees: Floats
    delays: Delays
    filters: Filters | None  # None if the neurons' responses include the right filter already
    # If the weights differ from synapse to synapse, their variance adds this to `to_mean`² / K.
    scatter: Floats = field(default_factory=lambda: np.zeros(()))
    is_own: bool = False  # whether it leads each neuron's spikes back to that neuron alone

    def input_for(self, rates: Floats, variances: Floats) -> tuple[Floats, Floats]:
        return self.to_mean @ rates, self.to_variance @ variances

    def in_matrices(self) -> Feedback:
        return self

    @property
    def is_linked(self) -> Booleans:
        """A dense matrix that says which pairs of rows are connected."""
        is_linked = (self.jumps * self.in_degrees != 0) | (self.scatter != 0)
        return np.asarray(spread(self.to_mean, is_linked))

    def without_delays(self, z: complex | Complexes, gains: Gains) -> Array:
        """The entries of this path's part of M, if there were no delays."""
        of_mean = by_row(gains.by_mean, self.to_mean)
        of_variance = by_row(gains.by_variance, self.to_mean)
        if self.filters and np.any(z):
            of_mean = of_mean * self.filters.of_mean(z)
            of_variance = of_variance * self.filters.of_variance(z)
        values = of_mean * entries(self.to_mean)
        values += of_variance * entries(self.to_variance)
        return np.asarray(values)

    def matrix(self, z: complex | Complexes, gains: Gains) -> Matrix:
        values = self.without_delays(z, gains)
        if np.count_nonzero(z) and self.delays.longest > 0:
            factors, _ = self.delays.transform(np.atleast_1d(z))
            if np.ndim(z) == 0:
                values *= factors[0]
            else:
                values *= factors if factors.ndim > 1 else factors[:, None, None]
        return with_entries(self.to_mean, values)

    def power_per_synapse(self, z: complex, gains: Gains) -> Matrix:
        power = np.nan_to_num(np.abs(self.without_delays(z, gains)) ** 2)
        divisors = np.where(self.in_degrees != 0, self.in_degrees, np.inf)
        power /= divisors
        if self.scatter.any():
            of_mean = by_row(gains.by_mean, self.to_mean)
            of_mean = of_mean * self.filters.of_mean(z) if self.filters else of_mean
            power += np.nan_to_num(np.abs(of_mean) ** 2) * self.scatter
        return with_entries(self.to_mean, power)

    def with_slope(
        self, z: Complexes, step: Complexes, gains: Gains, gain_slopes: Gains
    ) -> tuple[Complexes, Complexes]:
        """Stacks of M and of dM/dz, for a path that is `restricted`."""
        matrix, slope = self.without_delays(z, gains), self.without_delays(z, gain_slopes)
        if self.filters:
            slope += (self.without_delays(z + step, gains) - matrix) / step[:, None, None]
        delayed, delayed_slope = self.delays.transform(z)
        slope *= delayed
        slope += matrix * delayed_slope
        matrix *= delayed
        return matrix, slope

    def restricted(self, is_kept: Booleans, rows: Integers) -> Feedback | None:
        """The path among these rows, in dense matrices, with only the connections that are kept."""
        among = np.ix_(rows, rows)
        is_linked = (is_kept & self.is_linked)[among]
        if not is_linked.any():
            return None

        def kept(values: Floats) -> Floats:
            return np.where(is_linked, spread(self.to_mean, values)[among], 0.0)

        # Pairs without a connection take the delay of one that has, and so add no new kind.
        mean, std, any_one = kept(self.delays.mean), kept(self.delays.std), is_linked.argmax()
        mean[~is_linked], std[~is_linked] = mean.flat[any_one], std.flat[any_one]
        return Feedback(
            to_mean=kept(entries(self.to_mean)),
            to_variance=kept(entries(self.to_variance)),
            jumps=kept(self.jumps),
            in_degrees=kept(self.in_degrees),
            delays=replace(self.delays, mean=mean, std=std),
            filters=Filters(*map(kept, self.filters)) if self.filters else None,
            scatter=kept(self.scatter) if self.scatter.any() else np.zeros(()),
            is_own=self.is_own,
        )


def _total(parts: Sequence[Matrix]) -> Matrix:
    """The sum of matrices that are all dense or all sparse. A single part is not copied."""
    return reduce(add, parts)


@dataclass(frozen=True)
class Loop:
    """The sum of all paths. They are all dense, or all sparse."""

    parts: tuple[Path, ...]

    @cached_property
    def paths(self) -> tuple[Feedback, ...]:
        return tuple(part.in_matrices() for part in self.parts)

    @property
    def is_dense(self) -> bool:
        return isinstance(self.paths[0].to_mean, np.ndarray)

    @property
    def is_linked(self) -> Booleans:
        return np.asarray(np.any([path.is_linked for path in self.paths], axis=0))

    def input_for(self, rates: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """The changes of mu and of the variance for these steady changes of the spike trains."""
        means, variances_of_input = zip(
            *(part.input_for(rates, variances) for part in self.parts), strict=True
        )
        return _total(means), _total(variances_of_input)

    def matrix(self, z: complex | Complexes, gains: Gains) -> Matrix:
        """M at one z; or, if the loop `is_dense`, a stack of M for several."""
        return _total([path.matrix(z, gains) for path in self.paths])

    def with_slope(
        self, z: Complexes, step: Complexes, gains: Gains, gain_slopes: Gains
    ) -> tuple[Complexes, Complexes]:
        """Stacks of M and of dM/dz. The filters' part of the slope is a difference over `step`."""
        parts = [path.with_slope(z, step, gains, gain_slopes) for path in self.paths]
        return _total([matrix for matrix, _ in parts]), _total([slope for _, slope in parts])

    def between_neurons(self, z: complex, gains: Gains) -> tuple[Loop, Gains]:
        """The paths between neurons, and the gains of neurons whose own paths are closed."""
        own = [path.matrix(z, gains).diagonal() for path in self.paths if path.is_own]
        if not own:
            return self, gains
        others = Loop(tuple(path for path in self.paths if not path.is_own))
        return others, Gains._make(gain / (1 - sum(own)) for gain in gains)

    def power_per_synapse(self, z: complex, gains: Gains) -> Matrix:
        """|M|² / K, by which the squared differences between single neurons come back."""
        loop, gains = self.between_neurons(z, gains)
        return _total([path.power_per_synapse(z, gains) for path in loop.paths])

    def restricted(self, is_kept: Booleans, rows: Integers) -> Loop:
        """The loop among these rows, with only the connections that a dense matrix keeps."""
        return Loop(tuple(filter(None, (path.restricted(is_kept, rows) for path in self.paths))))

    @property
    def longest_delay(self) -> float:
        return max(path.delays.longest for path in self.paths)

    @property
    def shortest_delay(self) -> float:
        """The shortest that is not 0. It is infinite if all are."""
        return min(path.delays.shortest for path in self.paths)

    def longest_sharp_delay(self, omega: float) -> float:
        """The longest delay whose spread has not yet smeared out this frequency."""
        return max(path.delays.longest_sharp(omega) for path in self.paths)

    @property
    def has_one_delay(self) -> bool:
        """Whether all connections have the same distribution of delays."""
        return len(self.paths) == 1 and self.paths[0].delays.are_alike

    @property
    def lowest_growth_of_filters(self) -> float:
        """The filters' transfer functions are used to the right of this growth rate."""
        limits = (x.filters.lowest_growth(knows_decay=x.is_own) for x in self.paths if x.filters)
        return max(limits, default=-np.inf)

    @property
    def lowest_growth(self) -> float:
        """The transfer functions of both filters and delays hold to the right of this."""
        return max([self.lowest_growth_of_filters, *(x.delays.lowest_growth for x in self.paths)])
