"""The matrix 1 - M(z), whose determinant is zero at a network's modes, at any complex z."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Complexes, Floats, Integers
from lifmoments._theory.network.inputs.loop import Gains
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.numerics import pencils
from lifmoments._theory.numerics.krylov import largest_eigenvalues

# Below this share of its leak, a neuron's rate counts as 0. Its responses would soon underflow.
_SILENT = 1e-100
# Neurons whose inputs and parameters agree to so many bits have the same poles.
_SAME_BITS = 30
# This is the step of a difference quotient, as a share of |z| + leak. The responses have 13 digits.
_DIFFERENCE = 1e-8
# The matrices of one batch have about this many entries in all.
_BATCH = 1 << 17
# The rank of the loop's rows is taken at this z, in units of the leak. It is an arbitrary point.
_GENERIC_Z = 0.3 + 1.7j
# A line that is within the first share of its growth rate from a pole moves by the second.
_BESIDE, _CLEAR = 1e-4, 0.01


class Samples(NamedTuple):
    """The determinant of 1 - M, and the denominators of the neurons' responses, at several z.

    The first axis of each field is that of z. The last two fields have a second axis, of neurons.
    """

    z: Complexes
    log_det: Complexes
    slope: Complexes  # This is the derivative of log_det by z.
    inverse_distance: Complexes  # Were 1 - M linear, this would be 1 / (z - the nearest zero).
    log_denominator: Complexes
    denominator_slope: Complexes  # This is the derivative of log_denominator by z.


class _ValuesAndSlopes(NamedTuple):
    """The matrix 1 - M and the neurons' denominators at several z, with their derivatives by z."""

    matrix: Complexes
    slope: Complexes
    denominator: Complexes
    denominator_slope: Complexes


class Characteristic:
    """The characteristic matrix 1 - M(z) of a state.

    It keeps only the rows and connections that lie on a loop, as no others change the determinant.
    """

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
        """The loop can be computed to the right of this growth rate."""
        lowest = max(self.neurons.lowest_growth, self.loop.lowest_growth)
        if not any(path.is_own for path in self.loop.paths):
            return lowest
        # With round time constants, this line can pass right through an adaptation's pole.
        left, right = (self.neurons.hidden_poles(lowest * (1 + x)) for x in (_BESIDE, -_BESIDE))
        return lowest if np.array_equal(left, right) else lowest * (1 - _CLEAR)

    def batches(self, z: Complexes) -> Iterator[Complexes]:
        """Yield z in batches whose matrices fit _BATCH, and report the progress after each."""
        step = max(1, _BATCH // self.size**2)
        for start in range(0, len(z), step):
            yield (part := z[start : start + step])
            self.report(len(part))

    def loop_matrices(self, z: Complexes) -> Complexes:
        responses = self.neurons.at(z)
        return np.asarray(self.loop.matrix(z, Gains(responses.by_mean, responses.by_variance)))

    def gains(self, omega: Floats) -> Floats:
        """Return the spectral radius of M at each frequency.

        Where delays differ, it is that of |M|, which is a bound for any of their phases.
        """
        stacks = map(self.loop_matrices, self.batches(1j * omega))
        if not self.loop.has_one_delay:
            stacks = map(np.abs, stacks)
        return np.concatenate([np.abs(largest_eigenvalues(stack)) for stack in stacks])

    def _step(self, z: Complexes) -> Complexes:
        """Return the step of a difference quotient at each z. It keeps the growth rate as it is."""
        return np.asarray(1j * _DIFFERENCE * (np.abs(z) + self.leak))

    def _values_and_slopes(self, z: Complexes) -> _ValuesAndSlopes:
        step = self._step(z)
        both = self.neurons.at(np.append(z, z + step))

        def with_slope(values: Complexes) -> tuple[Complexes, Complexes]:
            here, beside = np.split(values, 2)
            return here, (beside - here) / step[:, None]

        by_mean, of_mean = with_slope(both.by_mean)
        by_variance, of_variance = with_slope(both.by_variance)
        # M is linear in the gains. With their signs turned, no pass over the matrices must do that.
        gains, gain_slopes = Gains(-by_mean, -by_variance), Gains(-of_mean, -of_variance)
        matrix, slope = self.loop.with_slope(z, step, gains, gain_slopes)
        np.einsum("kii->ki", matrix)[...] += 1
        return _ValuesAndSlopes(matrix, slope, *with_slope(both.denominator))

    def sample(self, z: Complexes) -> Samples:
        parts = []
        with np.errstate(all="ignore"):
            for batch in self.batches(z):
                here, step = self._values_and_slopes(batch), self._step(batch)
                log_det, inverse_distance = pencils.log_det_and_inverse_distance(
                    here.matrix, here.slope
                )
                moved = pencils.log_determinants(here.matrix + step[:, None, None] * here.slope)
                slope = pencils.wrapped(moved - log_det) / step
                of_denominator = here.denominator_slope / here.denominator
                parts.append(
                    Samples(
                        batch,
                        log_det,
                        slope,
                        inverse_distance,
                        np.log(here.denominator),
                        of_denominator,
                    )
                )
        return Samples(*map(np.concatenate, zip(*parts, strict=True)))

    def pole_factor_slopes(self, z: Complexes) -> Complexes:
        """Return the logarithmic derivative of each neuron's `pole_factor`, by z and neuron.

        Near a pole of a neuron's responses, this is 1 / (z - pole).
        """
        step = self._step(z)
        here, there = np.split(self.neurons.pole_factor(np.append(z, z + step)), 2)
        return np.nan_to_num((there / here - 1) / step[:, None], posinf=0, neginf=0)

    def newton_steps(self, z: Complexes, remove_poles: bool) -> Complexes:
        """Return the shortest step from each z that makes the linearised matrix singular.

        The method is that of Ruhe (1973). If `remove_poles`, each row is first multiplied by a
        factor that cancels its poles.
        """
        steps = []
        with np.errstate(all="ignore"):
            for batch in self.batches(z):
                here = self._values_and_slopes(batch)
                matrix, slope = here.matrix, here.slope
                if remove_poles:
                    slope += (self.pole_shares * self.pole_factor_slopes(batch))[..., None] * matrix
                log_det, inverse_distance = pencils.log_det_and_inverse_distance(matrix, slope)
                steps.append(np.where(log_det.real == -np.inf, 0, -1 / inverse_distance))
        return np.concatenate(steps)

    @cached_property
    def pole_shares(self) -> Floats:
        """Each row adds its share to the order of the determinant's poles.

        That is 1, unless equal neurons have inputs that depend on each other. Then their poles have
        the rank of those inputs as their order.
        """
        mantissas, exponents = np.frexp(self.neurons.traits)
        rounded = np.ldexp(np.round(np.ldexp(mantissas, _SAME_BITS)), exponents - _SAME_BITS)
        kinds: Integers = np.unique(rounded, axis=0, return_inverse=True)[1].ravel()
        (anywhere,) = self.loop_matrices(np.array([_GENERIC_Z * self.leak]))
        shares = np.ones(self.size)
        for kind in np.flatnonzero(np.bincount(kinds) > 1):
            rows = anywhere[kinds == kind]
            rows = rows / np.abs(rows).max(axis=1, keepdims=True)
            shares[kinds == kind] = np.linalg.matrix_rank(rows, rtol=2.0**-_SAME_BITS) / len(rows)
        return shares
