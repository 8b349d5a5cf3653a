"""The matrix 1 - M(z), whose determinant is zero at a network's modes, at any complex z."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Complexes, Floats, Integers
from lifmoments._theory.network.inputs.loop import Gains
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.numerics import pencils as _pencils
from lifmoments._theory.numerics.krylov import largest_eigenvalues

# Below this share of its leak, a neuron's rate counts as 0. Its responses would soon underflow.
_SILENT = 1e-100
# Neurons whose inputs and parameters agree to so many bits have the same poles.
_SAME_BITS = 30
# The step of a difference quotient, as a share of |z| + leak. The responses have 13 digits.
_DIFFERENCE = 1e-8
# Entries of the matrices in one batch.
_BATCH = 1 << 17


class Samples(NamedTuple):
    """Of each z. The last two have a second axis, of neurons."""

    z: Complexes
    log_det: Complexes
    slope: Complexes  # of log_det
    nearness: Complexes  # 1 / (z - the nearest zero), were 1 - M linear in z
    log_denominator: Complexes
    denominator_slope: Complexes  # of its logarithm


class _Local(NamedTuple):
    matrix: Complexes
    slope: Complexes
    denominator: Complexes
    denominator_slope: Complexes


class Characteristic:
    """It keeps the rows and connections that lie on a loop, as no others change the determinant."""

    def __init__(self, state: Linearisation, report: Callable[[int], object]) -> None:
        from scipy.sparse.csgraph import connected_components

        is_linked = state.loop.is_linked & (state.mean > _SILENT * state.leak)[:, None]
        _, component = connected_components(is_linked, connection="strong")
        is_linked &= component[:, None] == component
        self.rows, self.report = np.flatnonzero(is_linked.any(axis=1)), report
        self.size, self.leak = len(self.rows), float(np.min(state.leak))
        self.neurons = state.responses.chosen(self.rows)
        self.loop = state.loop.restricted(is_linked, self.rows)

    @cached_property
    def lowest_growth(self) -> float:
        """The loop can be had to the right of this."""
        return max(self.neurons.lowest_growth, self.loop.lowest_growth)

    def batches(self, z: Complexes) -> Iterator[Complexes]:
        step = max(1, _BATCH // self.size**2)
        for start in range(0, len(z), step):
            yield (part := z[start : start + step])
            self.report(len(part))

    def loop_matrices(self, z: Complexes) -> Complexes:
        responses = self.neurons.at(z)
        return np.asarray(self.loop.matrix(z, Gains(responses.by_mean, responses.by_variance)))

    def gains(self, omega: Floats) -> Floats:
        """The spectral radius of M; where delays differ, a bound for any of their phases."""
        stacks = map(self.loop_matrices, self.batches(1j * omega))
        if not self.loop.has_one_delay:
            stacks = map(np.abs, stacks)
        return np.concatenate([np.abs(largest_eigenvalues(stack)) for stack in stacks])

    def _step(self, z: Complexes) -> Complexes:
        return np.asarray(1j * _DIFFERENCE * (np.abs(z) + self.leak))

    def _local(self, z: Complexes) -> _Local:
        step = self._step(z)
        both = self.neurons.at(np.append(z, z + step))

        def with_slope(values: Complexes) -> tuple[Complexes, Complexes]:
            here, there = np.split(values, 2)
            return here, (there - here) / step[:, None]

        by_mean, of_mean = with_slope(both.by_mean)
        by_variance, of_variance = with_slope(both.by_variance)
        # M is linear in the gains. With their signs turned, no pass over the matrices must do that.
        gains, gain_slopes = Gains(-by_mean, -by_variance), Gains(-of_mean, -of_variance)
        matrix, slope = self.loop.with_slope(z, step, gains, gain_slopes)
        np.einsum("kii->ki", matrix)[...] += 1
        return _Local(matrix, slope, *with_slope(both.denominator))

    def sample(self, z: Complexes) -> Samples:
        parts = []
        with np.errstate(all="ignore"):
            for some in self.batches(z):
                local, step = self._local(some), self._step(some)
                log_det, nearness = _pencils.analysed(local.matrix, local.slope)
                moved = _pencils.log_determinants(local.matrix + step[:, None, None] * local.slope)
                slope = _pencils.wrapped(moved - log_det) / step
                of_denominator = local.denominator_slope / local.denominator
                parts.append(
                    Samples(
                        some, log_det, slope, nearness, np.log(local.denominator), of_denominator
                    )
                )
        return Samples(*map(np.concatenate, zip(*parts, strict=True)))

    def clearing_slopes(self, z: Complexes) -> Complexes:
        """Near a pole of a neuron's responses, this is 1 / (z - pole)."""
        step = self._step(z)
        here, there = np.split(self.neurons.pole_factor(np.append(z, z + step)), 2)
        return np.nan_to_num((there / here - 1) / step[:, None], posinf=0, neginf=0)

    def newton_steps(self, z: Complexes, cleared: bool) -> Complexes:
        """The shortest step from each z that makes the linearised matrix singular (Ruhe 1973).

        If `cleared`, the rows are first multiplied by what removes their poles.
        """
        steps = []
        with np.errstate(all="ignore"):
            for some in self.batches(z):
                matrix, slope, *_ = self._local(some)
                if cleared:
                    slope += (self.pole_shares * self.clearing_slopes(some))[..., None] * matrix
                log_det, nearness = _pencils.analysed(matrix, slope)
                steps.append(np.where(log_det.real == -np.inf, 0, -1 / nearness))
        return np.concatenate(steps)

    @cached_property
    def pole_shares(self) -> Floats:
        """How much each row adds to the order of the determinant's poles.

        That is 1, unless equal neurons have inputs that depend on each other. Then their poles have
        the rank of those inputs as their order.
        """
        mantissas, exponents = np.frexp(self.neurons.traits)
        rounded = np.ldexp(np.round(np.ldexp(mantissas, _SAME_BITS)), exponents - _SAME_BITS)
        kinds: Integers = np.unique(rounded, axis=0, return_inverse=True)[1].ravel()
        (anywhere,) = self.loop_matrices(np.array([(0.3 + 1.7j) * self.leak]))
        shares = np.ones(self.size)
        for kind in np.flatnonzero(np.bincount(kinds) > 1):
            rows = anywhere[kinds == kind]
            rows = rows / np.abs(rows).max(axis=1, keepdims=True)
            shares[kinds == kind] = np.linalg.matrix_rank(rows, rtol=2.0**-_SAME_BITS) / len(rows)
        return shares
