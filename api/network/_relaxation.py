"""The fixed point of a network's rates and variances, by pseudo-transient continuation.

The state x relaxes as dx/dt = F(x) - x, where F is the activation of the input that x causes.
Implicit Euler steps follow this flow even where iterating F diverges, so the start decides
between several fixed points. The step grows as the residual falls, and ends as Newton's method.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.reader import TableLike
from lifmoments.fastpath.runtime.arrays import evaluate
from lifmoments.network._matrices import scale_rows

_FIRST_STEP = 0.25  # In units of the relaxation time.
_SHORTEST_STEP, _LONGEST_STEP = 1e-12, 1e15
_STRIDE = 0.01  # The step grows while it moves the state by less than this fraction.
_PATIENCE = 25  # Steps without progress, after which the flow is taken to circle for ever.
_SOLVED_DIRECTLY = 200
_KRYLOV_SIZE = 80
_KRYLOV_RESTARTS = 3
_SILENT = 1e-9  # Rates below this fraction of the leak rate need no relative accuracy.


class ConvergenceError(RuntimeError):
    """No stationary state was found. The attribute `state` holds the solver's best attempt."""

    def __init__(self, message: str, state: Any) -> None:
        super().__init__(message)
        self.state = state

    def __reduce__(self) -> tuple[type["ConvergenceError"], tuple[str, Any]]:
        return type(self), (str(self), self.state)


def require_convergence(state: Any, tol: float, max_iterations: int) -> None:
    if not state.residual <= tol:
        raise ConvergenceError(
            f"no stationary state found: the residual is {state.residual:.2g}, above tol={tol:g}, "
            f"with max_iterations={max_iterations}. The network may have none (runaway "
            "excitation), or only unstable ones. Try more iterations or another initial state, or "
            "scale the weights up in stages and start each from the last.",
            state,
        )


class Point(NamedTuple):
    """A state, the input it causes and the output for that input. Rows: mean and variance."""

    state: Floats
    input: Floats
    output: Floats
    slopes: Floats  # (row of the output, by the input's mean or variance, neuron)
    residual: float


@dataclass(frozen=True)
class Equations:
    """A network whose input variance is ``coherence * (squared_weights @ variance) + var_ext``.

    A state has a row of rates and a row of variances. With the first row alone, the spikes count
    as Poisson, whose variance is their rate. `coherence` is 1 for neurons that fire independently.
    """

    weights: Any
    squared_weights: Any
    mu_ext: Floats
    var_ext: Floats
    neuron: LIF
    table: TableLike = None
    coherence: float | Floats = 1.0

    def relative(self, difference: float, state: Floats) -> float:
        """`difference` over the largest rate or variance, both of which have the unit 1/time."""
        return float(difference / max(state.max(), _SILENT * np.min(self.neuron.leak)))

    def recurrent_input(self, state: Floats) -> Floats:
        spread = self.coherence * (self.squared_weights @ state[-1])
        return np.array([self.weights @ state[0], spread])

    def respond(self, moments: Floats) -> Floats:
        """The outputs of the kernel "response_jacobian", for rows of input means and variances."""
        inputs = moments[0], np.sqrt(moments[1])
        return np.array(evaluate("response_jacobian", inputs, self.neuron, self.table))

    def evaluate(self, state: Floats) -> Point:
        moments = self.recurrent_input(state) + np.array([self.mu_ext, self.var_ext])
        found, rows = self.respond(moments), len(state)
        residual = self.relative(
            np.abs(found[:rows] - state).max(), np.maximum(state, found[:rows])
        )
        slopes = found[2 : 2 + 2 * rows]
        # A filter makes the slope by the variance infinite at 0; the step's control copes without.
        slopes[~np.isfinite(slopes)] = 0
        return Point(state, moments, found[:rows], slopes.reshape(rows, 2, -1), residual)

    def implicit_step(self, point: Point, step: float) -> tuple[Any, bool]:
        """Solve change / step = F(x) - x + F'(x) change - change; say whether that succeeded."""
        flow, (by_mean, by_variance) = point.output - point.state, point.slopes.swapaxes(0, 1)
        size = flow.shape[1]
        if flow.size <= _SOLVED_DIRECTLY and isinstance(self.weights, np.ndarray):
            matrix = (1 + 1 / step) * np.eye(flow.size)
            matrix[:, :size] -= scale_rows(by_mean, self.weights).reshape(-1, size)
            spread = scale_rows(by_variance * self.coherence, self.squared_weights)
            matrix[:, -size:] -= spread.reshape(-1, size)
            with suppress(np.linalg.LinAlgError):
                return np.linalg.solve(matrix, flow.ravel()).reshape(flow.shape), True
        from scipy.sparse.linalg import LinearOperator, gmres

        def apply(change: Floats) -> Any:
            mean, variance = self.recurrent_input(change.reshape(flow.shape))
            return (1 + 1 / step) * change - (by_mean * mean + by_variance * variance).ravel()

        change, failed = gmres(
            LinearOperator((flow.size, flow.size), apply, dtype=np.float64),
            flow.ravel(),
            rtol=1e-2 if step < 100 else 1e-4,
            restart=_KRYLOV_SIZE,
            maxiter=_KRYLOV_RESTARTS,
        )
        return change.reshape(flow.shape), not failed


def _faithful_step(point: Point, previous_speed: float) -> float:
    """The longest step that follows the flow. Longer ones are drawn to unstable states too."""
    speed = float(np.linalg.norm(point.output - point.state))
    if not 0 < speed < previous_speed:
        return _FIRST_STEP
    return max(_FIRST_STEP, _STRIDE * float(np.linalg.norm(point.state)) / speed)


def relax(network: Equations, start: Floats, tol: float, max_iterations: int) -> Point:
    """Step from `start` until the residual is at most `tol`; otherwise return the best point."""
    best = point = network.evaluate(start)
    step, stalled = _FIRST_STEP, 0
    for _ in range(max_iterations):
        if not best.residual > tol or step < _SHORTEST_STEP:
            break
        flow = point.output - point.state
        change, solved = network.implicit_step(point, step)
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
        point = trial
        best = min(best, point, key=lambda p: p.residual)
    # One plain iteration gives nearly silent neurons their rates to full relative accuracy.
    polished = network.evaluate(best.output)
    return polished if polished.residual <= tol else best
