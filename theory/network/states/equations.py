"""One pass through a network: from its state to its input, and from that to a new state F(x)."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.numerics.matrices import Matrix, dense, entries, scale_rows
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.reader import TableLike

# Up to this many unknowns, a dense solve is faster than an iteration.
SOLVED_DIRECTLY = 200
# GMRES keeps so many vectors, and starts again so often. A step that needs more is too long.
_KRYLOV_SIZE, _KRYLOV_RESTARTS = 80, 3
# Rates below this fraction of the leak rate need no relative accuracy.
_SILENT = 1e-9

# F' for flat states: a matrix if that is small, and else its product with a vector.
Derivative: TypeAlias = Floats | Callable[[Floats], Floats]


class Output(NamedTuple):
    """Each neuron's rate and count variance, and their slopes by the input's mean and variance."""

    mean: Floats
    variance: Floats
    gain: Floats
    dmean_dvar: Floats
    dvariance_dmu: Floats
    dvariance_dvar: Floats


def output_for(mu: Floats, variance: Floats, neuron: LIF, table: TableLike = None) -> Output:
    found = evaluate("propagation_jacobian", (mu, np.sqrt(variance)), neuron, table)
    return Output(*found[: len(Output._fields)])


class Input(NamedTuple):
    """What a state makes of each neuron and its input."""

    mu: Floats
    variance: Floats
    neuron: LIF
    # The slopes of mu by the rates, and of the variance by the spikes' variances.
    weights: Matrix
    squared_weights: Matrix


class Pass(NamedTuple):
    """A state, the input that it causes, and the output for that, in rows as the state has."""

    state: Floats
    input: Input
    output: Floats
    by_mean: Floats  # the slopes of the output
    by_variance: Floats
    residual: float

    @property
    def flow(self) -> Floats:
        return self.output - self.state


@dataclass(frozen=True)
class RateEquations:
    """A network whose input variance is ``coherence * (squared_weights @ variance) + var_ext``.

    A state has a row of rates and a row of variances. With the first row alone, the spikes count
    as Poisson, whose variance is their rate. `coherence` is 1 for neurons that fire independently.
    """

    weights: Matrix
    squared_weights: Matrix
    mu_ext: Floats
    var_ext: Floats
    neuron: LIF
    table: TableLike = None
    coherence: float | Floats = 1.0

    @property
    def size(self) -> int:
        return len(self.mu_ext)

    def relative(self, difference: float, state: Floats) -> float:
        """`difference` over the largest rate or variance, both of which have the unit 1/time."""
        return float(difference / max(state.max(), _SILENT * np.min(self.neuron.leak)))

    def jumps(self) -> Floats:
        """For each of the weights' entries, that of a single synapse."""
        weights, squares = entries(self.weights), entries(self.squared_weights)
        return np.divide(squares, weights, out=np.zeros_like(squares), where=weights != 0)

    def input(self, state: Floats) -> Input:
        mu = self.weights @ state[0] + self.mu_ext
        variance = self.coherence * (self.squared_weights @ state[-1]) + self.var_ext
        return Input(mu, variance, self.neuron, self.weights, self.squared_weights)

    def evaluate(self, state: Floats) -> Pass:
        moments = self.input(state)
        found = output_for(moments.mu, moments.variance, moments.neuron, self.table)
        rows = len(state)
        output = np.array([found.mean, found.variance][:rows])
        residual = self.relative(np.abs(output - state).max(), np.maximum(state, output))
        by_mean = np.array([found.gain, found.dvariance_dmu][:rows])
        by_variance = np.array([found.dmean_dvar, found.dvariance_dvar][:rows])
        # A filter makes the slope by the variance infinite at 0; the step's control copes without.
        by_mean[~np.isfinite(by_mean)] = by_variance[~np.isfinite(by_variance)] = 0
        return Pass(state, moments, output, by_mean, by_variance, residual)

    def derivative(self, at: Pass) -> Derivative:
        size, count = self.size, at.state.size
        weights, squares = at.input.weights, at.input.squared_weights
        if count <= SOLVED_DIRECTLY:
            matrix = np.zeros((count, count))
            matrix[:, :size] += scale_rows(at.by_mean, dense(weights)).reshape(-1, size)
            spread = scale_rows(at.by_variance * self.coherence, dense(squares))
            matrix[:, -size:] += spread.reshape(-1, size)
            return matrix

        def product(change: Floats) -> Floats:
            rows = change.reshape(at.state.shape)
            mean, variance = weights @ rows[0], self.coherence * (squares @ rows[-1])
            return np.ravel(at.by_mean * mean + at.by_variance * variance)

        return product


def solve_shifted(
    shift: float, derivative: Derivative, target: Floats, rtol: float
) -> tuple[Floats, bool]:
    """The x with shift x - F' x = target, and whether it was found to within `rtol`."""
    size = len(target)
    if not callable(derivative):
        with suppress(np.linalg.LinAlgError):
            return np.asarray(np.linalg.solve(shift * np.eye(size) - derivative, target)), True
    from scipy.sparse.linalg import LinearOperator, gmres

    product = derivative if callable(derivative) else derivative.dot
    operator = LinearOperator((size, size), lambda x: shift * x - product(x), dtype=np.float64)
    found, failed = gmres(
        operator, target, rtol=rtol, restart=_KRYLOV_SIZE, maxiter=_KRYLOV_RESTARTS
    )
    return found, not failed
