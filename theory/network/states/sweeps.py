"""The fixed point of a network's rates and covariance matrix.

Each sweep passes the covariance through the weights once, solves rates and variances with the
effect of the correlations held fixed, and maps the correlations. A sweep keeps the matrix
positive semidefinite. Newton's method would not: where feedback amplifies some pattern of
activity, the nearest solution of the equations gives that pattern a negative variance.
"""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.inputs.connections import Connections
from lifmoments._theory.network.inputs.external import GaussianDrive
from lifmoments._theory.network.inputs.gaussian_rule import GaussianRule
from lifmoments._theory.network.model import Projection
from lifmoments._theory.network.states.equations import RateEquations, relative_residual
from lifmoments._theory.network.states.relaxation import relax
from lifmoments._theory.neuron.covariance import propagate
from lifmoments._theory.numerics.matrices import Matrix, is_covariance, scale_rows
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.reader import TableLike

# Anderson's method extrapolates from this many recent sweeps.
_MEMORY = 12
# This many matrices of the covariance's size are alive at once.
MATRICES = 2 * _MEMORY + 12
# An extrapolation is refused if an eigenvalue is below minus this share of its largest variance.
_COVARIANCE_SLACK = 1e-12


class _CoherentConnections(Connections):
    """Connections whose sources are correlated, which multiplies each target's input variance."""

    def __init__(self, projection: Projection, coherence: Floats) -> None:
        super().__init__(projection)
        self.squared_weights = scale_rows(coherence, self.squared_weights)


@dataclass(frozen=True)
class Circuit:
    """Single neurons with their weights and their external input."""

    weights: Matrix
    mu_ext: Floats
    var_ext: Floats
    neuron: LIF
    table: TableLike

    @cached_property
    def connections(self) -> Connections:
        return Connections(self._projection)

    @property
    def _projection(self) -> Projection:
        return Projection(self.weights, np.array(1.0), np.array(0.0), np.array(0.0))

    def equations(self, coherence: Floats | None = None) -> RateEquations:
        """Return the equations of the rates and variances.

        `coherence` is the factor by which correlations multiply each neuron's recurrent input
        variance. Without it, the neurons fire independently.
        """
        connections = self.connections
        if coherence is not None:
            connections = _CoherentConnections(self._projection, coherence)
        terms = connections, GaussianDrive(self.mu_ext, self.var_ext)
        return RateEquations(GaussianRule(terms, self.neuron, len(self.mu_ext)), self.table)


class _Anderson:
    """Anderson's extrapolation of an iteration; SciPy's cannot be told to refuse a result."""

    def __init__(self, size: int) -> None:
        self._outputs = np.empty((_MEMORY, size))
        self._changes = np.empty((_MEMORY, size))
        self._last: deque[tuple[Floats, Floats]] = deque(maxlen=1)
        self._gram = np.zeros((_MEMORY, _MEMORY))
        self._count = 0

    def extrapolate(self, output: Floats, change: Floats) -> Floats:
        """Return the combination of recent outputs whose changes cancel best."""
        if self._last:
            last_output, last_change = self._last[0]
            row = self._count % _MEMORY
            difference = (change - last_change).ravel()
            length = np.linalg.norm(difference) or 1.0
            self._outputs[row] = (output - last_output).ravel() / length
            self._changes[row] = difference / length
            self._count += 1
            products = self._changes[: self._count] @ self._changes[row]
            self._gram[row, : self._count] = self._gram[: self._count, row] = products
        self._last.append((output, change))
        n = self._count
        if n == 0:
            return output
        target = self._changes[:n] @ change.ravel()
        mix = np.linalg.lstsq(self._gram[:n, :n], target, rcond=1e-13)[0]
        return np.asarray(output - (mix @ self._outputs[:n]).reshape(output.shape))


def transmit(weights: Matrix, cov: Floats) -> Floats:
    """Return W C Wᵀ, symmetric and with no variance that rounding has made negative."""
    product = weights @ np.ascontiguousarray((weights @ cov).T)
    result: Floats = (product + product.T) / 2
    np.fill_diagonal(result, np.maximum(result.diagonal(), 0.0))
    return result


def _residual(circuit: Circuit, cov_ext: Floats, mean: Floats, cov: Floats) -> float:
    """Return the relative change of this mean and covariance in one pass through the network."""
    mu = circuit.weights @ mean + circuit.mu_ext
    cov_in = transmit(circuit.weights, cov) + cov_ext
    new_mean, new_cov = propagate(mu, cov_in, circuit.neuron, circuit.table)
    difference = np.maximum(np.abs(new_mean - mean).max(), np.abs(new_cov - cov).max())
    scale = np.array([mean, new_mean, cov.diagonal(), new_cov.diagonal()])
    return relative_residual(difference, scale, circuit.neuron)


def _sweep(
    circuit: Circuit,
    cov_ext: Floats,
    mean: Floats,
    cov: Floats,
    tol: float,
    max_iterations: int,
) -> tuple[Floats, Floats, float]:
    """Return the next mean and covariance, and the residual of the rates and variances."""
    variance = np.maximum(cov.diagonal(), 0.0)
    recurrent = transmit(circuit.weights, cov)
    independent = circuit.connections.squared_weights @ variance
    coherence = np.ones(len(mean))
    np.divide(recurrent.diagonal(), independent, out=coherence, where=independent > 0)
    # Correlations can multiply a variance by at most the number of its sources.
    coherent = circuit.equations(np.minimum(coherence, len(mean)))
    point = relax(coherent, np.array([mean, variance]), tol, max_iterations)
    mean, variance = point.state

    mu, sigma = point.input.mu, np.sqrt(point.input.variance)
    _, _, chi = evaluate("activation", (mu, sigma), circuit.neuron, circuit.table)
    cov_in = recurrent + cov_ext
    std_in = np.sqrt(cov_in.diagonal())
    gain = np.divide(chi * np.sqrt(variance), std_in, out=np.zeros(len(mean)), where=std_in > 0)
    cov = np.outer(gain, gain) * cov_in
    np.fill_diagonal(cov, variance)
    return mean, cov, point.residual


def solve(
    circuit: Circuit,
    cov_ext: Floats,
    mean: Floats,
    cov: Floats,
    tol: float,
    max_iterations: int,
) -> tuple[Floats, Floats, float]:
    """Sweep from `mean` and `cov` until the residual is at most `tol`, or give up."""
    anderson = _Anderson(cov.size)
    for _ in range(max_iterations):
        mean, new_cov, rates_residual = _sweep(
            circuit, cov_ext, mean, cov, tol / 100, max_iterations
        )
        change = new_cov - cov
        scale = np.array([mean, new_cov.diagonal()])
        if not np.isfinite(new_cov).all() or not rates_residual <= max(tol, 1e-6):
            break
        if relative_residual(np.abs(change).max(), scale, circuit.neuron) <= tol:
            residual = _residual(circuit, cov_ext, mean, new_cov)
            if residual <= tol:
                return mean, new_cov, residual
        cov = anderson.extrapolate(new_cov, change)
        if not is_covariance(cov, _COVARIANCE_SLACK):
            cov = new_cov
    return mean, new_cov, _residual(circuit, cov_ext, mean, new_cov)
