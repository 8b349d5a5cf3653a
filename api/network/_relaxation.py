"""The fixed point of a network's rates and variances, by pseudo-transient continuation.

The state x relaxes as dx/dt = F(x) - x, where F is the activation of the input that x causes.
Implicit Euler steps follow this flow even where iterating F diverges, so the start decides
between several fixed points. The step grows as the residual falls, and ends as Newton's method.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lifmoments._activation import activation, jacobian
from lifmoments.fastpath.neuron import LIF, Floats
from lifmoments.fastpath.reader import TableLike

_FIRST_STEP = 0.25  # In units of the relaxation time.
_SHORTEST_STEP, _LONGEST_STEP = 1e-12, 1e15
_STRIDE = 0.01  # The step grows while it moves the state by less than this fraction.
_PATIENCE = 25  # Steps without progress, after which the flow is taken to circle for ever.
_KRYLOV_SIZE = 80
_KRYLOV_RESTARTS = 3
_SILENT = 1e-9  # Rates below this fraction of the leak rate need no relative accuracy.


class Point(NamedTuple):
    """A state, the input it causes and the output for that input. Rows: mean and variance."""

    state: Floats
    input: Floats
    output: Floats
    residual: float


@dataclass(frozen=True)
class Network:
    """A network whose input variance is ``coherence * (squared_weights @ variance) + var_ext``.

    `coherence` is 1 for neurons that fire independently. The weights are dense or sparse.
    """

    weights: Any
    squared_weights: Any
    mu_ext: Floats
    var_ext: Floats
    neuron: LIF
    table: TableLike
    coherence: float | Floats = 1.0

    def relative(self, difference: float, state: Floats) -> float:
        """`difference` over the largest rate or variance, both of which have the unit 1/time."""
        return float(difference / max(state.max(), _SILENT * np.min(self.neuron.leak)))

    def recurrent_input(self, state: Floats) -> Floats:
        mean, variance = state
        return np.array([self.weights @ mean, self.coherence * (self.squared_weights @ variance)])

    def evaluate(self, state: Floats) -> Point:
        moments = self.recurrent_input(state) + np.array([self.mu_ext, self.var_ext])
        result = activation(moments[0], np.sqrt(moments[1]), neuron=self.neuron, table=self.table)
        output = np.array([result.mean, result.std**2])
        residual = self.relative(np.abs(output - state).max(), np.maximum(state, output))
        return Point(state, moments, output, residual)

    def linearise(self, point: Point) -> Callable[[Floats], Floats]:
        """The derivative of F at `point`, as a function of a change of state."""
        # Derivatives by the variance are 0/0 at sigma = 0, so take them just above it.
        lif = self.neuron
        floor = 1e-7 * np.sqrt(lif.leak) * (lif.v_threshold - lif.v_reset)
        sigma = np.maximum(np.sqrt(point.input[1]), floor)
        j = jacobian(point.input[0], sigma, neuron=lif, table=self.table)
        by_mean = np.array([j.dmean_dmu, 2 * np.sqrt(point.output[1]) * j.dstd_dmu])
        by_variance = np.array([j.dmean_dsigma / 2, j.std * j.dstd_dsigma]) / sigma

        def derivative(change: Floats) -> Floats:
            mean, variance = self.recurrent_input(change)
            return np.asarray(by_mean * mean + by_variance * variance)

        return derivative


def _implicit_step(
    derivative: Callable[[Floats], Floats], flow: Floats, step: float, accuracy: float
) -> tuple[Floats, bool]:
    """Solve change / step = flow + derivative(change) - change; say whether that succeeded."""
    from scipy.sparse.linalg import LinearOperator, gmres

    def apply(change: Floats) -> Floats:
        return (1 + 1 / step) * change - derivative(change.reshape(flow.shape)).ravel()

    operator = LinearOperator((flow.size, flow.size), apply, dtype=np.float64)
    change, failed = gmres(
        operator, flow.ravel(), rtol=accuracy, restart=_KRYLOV_SIZE, maxiter=_KRYLOV_RESTARTS
    )
    return change.reshape(flow.shape), not failed


def _faithful_step(point: Point, previous_speed: float) -> float:
    """The longest step that follows the flow. Longer ones are drawn to unstable states too."""
    speed = float(np.linalg.norm(point.output - point.state))
    if not 0 < speed < previous_speed:
        return _FIRST_STEP
    return max(_FIRST_STEP, _STRIDE * float(np.linalg.norm(point.state)) / speed)


def relax(network: Network, start: Floats, tol: float, max_iterations: int) -> Point:
    """Step from `start` until the residual is at most `tol`; otherwise return the best point."""
    best = point = network.evaluate(start)
    step, stalled = _FIRST_STEP, 0
    derivative = None
    for _ in range(max_iterations):
        if not best.residual > tol or step < _SHORTEST_STEP:
            break
        flow = point.output - point.state
        derivative = derivative or network.linearise(point)
        change, solved = _implicit_step(derivative, flow, step, 1e-2 if step < 100 else 1e-4)
        trial = network.evaluate(np.maximum(point.state + change, 0.0))
        new_flow = trial.output - trial.state
        # Were F linear, the new flow would be change / step.
        speed = float(np.linalg.norm(flow))
        nonlinearity = np.linalg.norm(new_flow - change / step) / speed
        if not nonlinearity < 0.7:
            if best.residual < 1e-14:
                break  # What is left is rounding error.
            step = min(step, 4 * float(np.linalg.norm(change)) / speed) / 4
            continue
        stalled = 0 if trial.residual < 0.9 * best.residual else stalled + 1
        if not solved:
            step /= 2
        elif nonlinearity < 0.35:
            limit = _LONGEST_STEP if stalled > _PATIENCE else _faithful_step(trial, speed)
            step = max(step, min(step * (8 if nonlinearity < 0.05 else 2), limit))
        point, derivative = trial, None
        best = min(best, point, key=lambda p: p.residual)
    # One plain iteration gives nearly silent neurons their rates to full relative accuracy.
    polished = network.evaluate(best.output)
    return polished if polished.residual <= tol else best
