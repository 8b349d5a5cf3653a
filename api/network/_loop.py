"""A network, linearised around a stationary state (Trousdale et al. 2012).

Rates that vary as exp(z t) come back multiplied by the loop M(z). With the neurons' own noise N,
the cross-spectra are B N Bᴴ, where B = (1 - M)⁻¹.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lifmoments._support.types import Complexes, Floats
from lifmoments.fastpath.renewal import frequency_response
from lifmoments.fastpath.runtime.frequencies import DrivenNeurons
from lifmoments.network._arguments import dense
from lifmoments.network._matrices import scale_rows, with_values
from lifmoments.network._relaxation import Equations

# Up to this size, dense matrices are faster whatever their zeros.
SMALL = 64


def delay_factor(z: Any, mean: Any, std: Any) -> Any:
    """The mean of exp(-z d), over a normal distribution of d that is cut off at 0."""
    if not np.any(std):
        return np.exp(-z * mean)
    from scipy.special import erfc, erfcx

    with np.errstate(all="ignore"):
        # Each form keeps the argument of erfcx on the side where it does not overflow.
        ratio = mean / (np.sqrt(2) * std)
        x = z * std / np.sqrt(2) - ratio
        tail = np.exp(-(ratio**2)) * erfcx(np.where(x.real < 0, -x, x))
        whole = np.exp(z * (z * std**2 / 2 - mean))
        return np.where(std > 0, np.where(x.real < 0, 2 * whole - tail, tail) / erfc(-ratio), whole)


@dataclass(frozen=True)
class Circuit:
    """A network's checked description. Sparse weights have their delays in the same order."""

    equations: Equations
    shared: Any  # the external covariance off the diagonal, or None
    populations: bool
    sizes: Floats | None
    delays: Floats
    delay_std: Floats

    @classmethod
    def of(
        cls, equations: Equations, shared: Any, populations: bool, sizes: Any, *timing: Any
    ) -> "Circuit":
        weights = equations.weights
        if isinstance(weights, np.ndarray) or weights.shape[0] <= SMALL:
            squares = dense(equations.squared_weights)
            equations = replace(equations, weights=dense(weights), squared_weights=squares)
            return cls(equations, shared, populations, sizes, *(dense(x).copy() for x in timing))

        def by_connection(matrix: Any) -> Any:
            rows = np.repeat(np.arange(weights.shape[0]), np.diff(weights.indptr))
            return np.ravel(matrix[rows, weights.indices]) if weights.nnz else np.empty(0)

        if not np.array_equal(equations.squared_weights.indices, weights.indices):
            squares = with_values(weights, by_connection(equations.squared_weights))
            equations = replace(equations, squared_weights=squares)
        timing = tuple(by_connection(x) if x.ndim else x for x in timing)
        return cls(equations, shared, populations, sizes, *timing)

    def weight_of_own_spikes(self) -> Any:
        if self.populations and self.sizes is None:
            raise ValueError("the covariances of populations need their sizes: give Network sizes")
        return 1.0 if self.sizes is None else 1 / self.sizes


@dataclass(frozen=True)
class Loop:
    """A circuit at its rates and inputs. Frequencies run along the first axis."""

    circuit: Circuit
    mean: Floats
    mu: Floats
    sigma: Floats

    @property
    def size(self) -> int:
        return len(self.mean)

    @cached_property
    def driven(self) -> DrivenNeurons:
        return DrivenNeurons.at(self.mu, self.sigma, self.circuit.equations.neuron)

    def _finite(self, by_variance: Any) -> Any:
        """With a filter it is infinite without noise; but then no input fires, or fluctuates."""
        return np.where(self.sigma > 0, by_variance, 0)

    def at_rest(self) -> tuple[Floats, Floats, Floats]:
        """The responses by mean and variance, and each neuron's spectrum, at frequency 0."""
        found = self.circuit.equations.respond(np.array([self.mu, self.sigma**2]))
        return found[2], self._finite(found[3]), found[1]

    def at_frequencies(self, omega: Floats) -> tuple[Complexes, Complexes, Floats]:
        neuron = self.circuit.equations.neuron
        by_mean, by_variance, spectrum = frequency_response(
            self.mu, self.sigma, omega[:, None], neuron
        )
        return by_mean, self._finite(by_variance), spectrum

    def at_exponents(self, z: Complexes) -> tuple[Complexes, Complexes]:
        by_mean, by_variance, *_ = self.driven.response(z.real[:, None], z.imag[:, None])
        return by_mean, self._finite(by_variance)

    def matrix(self, z: Any, by_mean: Any, by_variance: Any) -> Any:
        """M(z): for one z, or a stack for many if the weights are dense. None leaves out delays."""
        circuit = self.circuit
        weights, squares = circuit.equations.weights, circuit.equations.squared_weights
        result = scale_rows(by_mean, weights)
        is_dense = isinstance(weights, np.ndarray)
        entries, more = result, scale_rows(by_variance, squares)
        if not is_dense:
            entries, more = result.data, more.data
        entries += more
        if z is not None and np.any(z):
            exponent = np.asarray(z)[..., None, None] if is_dense else z
            entries *= delay_factor(exponent, circuit.delays, circuit.delay_std)
        return result

    def own_noise(self, by_mean: Any, spectrum: Floats) -> Floats:
        """The diagonal of N. A single neuron's spectrum holds its recurrent input, which B adds."""
        circuit = self.circuit
        if circuit.populations:
            return np.asarray(spectrum * circuit.weight_of_own_spikes())
        recurrent = circuit.equations.squared_weights @ self.mean
        return np.asarray(spectrum - np.abs(by_mean) ** 2 * recurrent)
