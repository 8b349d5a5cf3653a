"""The fixed point of a network's rates and variances.

The state x relaxes as dx/dt = F(x) - x. Implicit Euler steps follow this flow even where iterating
F diverges, so the start decides between several fixed points. The step grows as the residual falls,
and ends as Newton's method. Where the flow circles for ever, a homotopy takes over.
"""

from itertools import islice

import numpy as np

from lifmoments._support.errors import ConvergenceError
from lifmoments._support.types import Floats
from lifmoments._support.warnings import silenced
from lifmoments._theory.network.states.equations import Evaluation, RateEquations
from lifmoments._theory.numerics import arclength
from lifmoments._theory.numerics.linear import solve_shifted
from lifmoments.fastpath.neuron import is_exact

_FIRST_STEP = 0.25  # Steps are in units of the relaxation time.
_SHORTEST_STEP, _LONGEST_STEP = 1e-12, 1e15
_STRIDE = 0.01  # The step grows while it moves the state by less than this fraction.
_PATIENCE = 25  # After this many steps without progress, the flow is taken to circle for ever.
# A step's new flow misses that of a linear F by some share of the old flow. Below the first of
# these shares the step is taken, below the second the next one doubles, and below the third it
# grows eightfold.
_ACCEPTED, _NEARLY_LINEAR, _LINEAR = 0.7, 0.35, 0.05
_PROGRESS = 0.9  # A step makes progress if its residual is below this share of the best so far.
_ROUNDING = 1e-14  # A residual below this cannot be improved.
# A rate is replaced by its output if it is off by more than this share. That settles one more link
# of a chain of quiet neurons in each of so many rounds.
_SETTLED, _ROUNDS = 1e-11, 30
# The homotopy ends here. At 1 itself a silent rate meets 0, and the curve has a kink.
_ARRIVED = 1 - 1e-6


def require_convergence(state: object, residual: float, tol: float, max_iterations: int) -> None:
    if not residual <= tol:
        raise ConvergenceError(
            f"no stationary state found: the residual is {residual:.2g}, above tol={tol:g}, "
            f"with max_iterations={max_iterations}. Without a refractory period, the network may "
            "have none (runaway excitation). Try more iterations or another initial state, or "
            "scale the weights up in stages and start each from the last.",
            state,
        )


def _implicit_step(equations: RateEquations, here: Evaluation, step: float) -> tuple[Floats, bool]:
    """Solve change / step = F(x) - x + F'(x) change - change; say whether that succeeded."""
    rtol = 1e-2 if step < 100 else 1e-4  # Only the long steps at the end need to be precise.
    derivative = equations.derivative(here)
    change, is_solved = solve_shifted(1 + 1 / step, derivative, here.flow.ravel(), rtol)
    return change.reshape(here.state.shape), is_solved


def _faithful_step(here: Evaluation, previous_speed: float) -> float:
    """Return the longest step that follows the flow. Longer ones can end at unstable states."""
    speed = float(np.linalg.norm(here.flow))
    if not 0 < speed < previous_speed:
        return _FIRST_STEP
    return max(_FIRST_STEP, _STRIDE * float(np.linalg.norm(here.state)) / speed)


def _follow_flow(
    equations: RateEquations, start: Floats, step: float, tol: float, max_iterations: int
) -> Evaluation:
    """Take implicit Euler steps from `start`, and return the point with the lowest residual."""
    best = here = equations.evaluate(start)
    stalled = 0
    for _ in range(max_iterations):
        if not best.residual > tol or step < _SHORTEST_STEP:
            break
        change, is_solved = _implicit_step(equations, here, step)
        trial = equations.evaluate(np.maximum(here.state + change, 0.0))
        # Were F linear, the new flow would be change / step.
        speed = float(np.linalg.norm(here.flow))
        nonlinearity = np.linalg.norm(trial.flow - change / step) / speed
        if not nonlinearity < _ACCEPTED:
            if best.residual < _ROUNDING:
                break
            step = min(step, 4 * float(np.linalg.norm(change)) / speed) / 4
            continue
        stalled = 0 if trial.residual < _PROGRESS * best.residual else stalled + 1
        if not is_solved:
            step /= 2
        elif nonlinearity < _NEARLY_LINEAR:
            limit = _LONGEST_STEP if stalled > _PATIENCE else _faithful_step(trial, speed)
            step = max(step, min(step * (8 if nonlinearity < _LINEAR else 2), limit))
        here = trial
        best = min(best, here, key=lambda point: point.residual)
    return best


def _settle_quiet_rates(equations: RateEquations, point: Evaluation, tol: float) -> Evaluation:
    """Make each rate agree with its output, however small it is.

    The residual is on the scale of the largest rate, and says nothing of far smaller ones.
    """
    polished = equations.evaluate(point.output)
    if polished.residual <= tol:
        point = polished
    elif point.residual <= tol:
        # Strong coupling magnifies each change, so Newton's method first makes room below tol.
        point = _follow_flow(equations, point.state, _LONGEST_STEP, 0.0, max_iterations=2)
    if not point.residual <= tol:
        return point
    for _ in range(_ROUNDS):
        is_off = np.abs(point.flow) > max(_SETTLED, 100 * tol) * point.output
        if not is_off.any():
            break
        trial = equations.evaluate(np.where(is_off, point.output, point.state))
        if not trial.residual <= tol:  # The high rates have felt even that small change.
            trial = _follow_flow(equations, trial.state, _LONGEST_STEP, tol, max_iterations=2)
        if not trial.residual <= tol:
            break
        point = trial
    return point


def relax(equations: RateEquations, start: Floats, tol: float, max_iterations: int) -> Evaluation:
    """Step from `start` until the residual is at most `tol`; otherwise return the best point."""
    best = _follow_flow(equations, start, _FIRST_STEP, tol, max_iterations)
    return _settle_quiet_rates(equations, best, tol)


def _by_homotopy(
    equations: RateEquations, template: Floats, tol: float, max_iterations: int
) -> Evaluation:
    """Follow x = t F(x) + (1 - t) x0 from t = 0 to 1.

    If the rates are bounded, the curve cannot leave, and for almost any x0 it cannot end or return
    (Chow, Mallet-Paret and Yorke 1978). So it arrives.
    """
    unit = float(np.max(equations.rule.neuron.leak))
    origin = np.random.default_rng(0).uniform(0.1, 0.2, template.size)

    def state_of(position: Floats) -> Floats:
        return np.reshape(unit * np.maximum(position[:-1], 0.0), template.shape)

    def curve(position: Floats) -> arclength.LinearisedEquations:
        t, here = position[-1], equations.evaluate(state_of(position))
        output = here.output.ravel() / unit
        scaled = here._replace(by_mean=t * here.by_mean, by_variance=t * here.by_variance)
        flow = t * output + (1 - t) * origin - position[:-1]
        return arclength.LinearisedEquations(flow, equations.derivative(scaled), output - origin)

    longest = float(np.sqrt(template.size))  # A step may move every rate by the leak.
    points = arclength.follow(curve, np.append(origin, 0.0), longest, tol=1e-6)
    before = next(points).position
    for point in islice(points, max_iterations):
        if point.scaled_parameter >= _ARRIVED:
            t_before, t_after = before[-1], point.scaled_parameter
            share = (min(t_after, 1) - t_before) / (t_after - t_before)
            near = state_of(before + share * (point.position - before))
            polished = _follow_flow(equations, near, _LONGEST_STEP, tol, max_iterations)
            return _settle_quiet_rates(equations, polished, tol)
        before = point.position
    return equations.evaluate(state_of(before))


def find_state(
    equations: RateEquations, start: Floats, tol: float, max_iterations: int
) -> Evaluation:
    """Find a fixed point by relaxation, or else by the homotopy.

    If both fail, the result is the best point of the relaxation.
    """
    # Runaway excitation overflows; that shows in the residual.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        with silenced():
            best = relax(equations, start, tol, max_iterations)
            if not best.residual <= tol:
                followed = _by_homotopy(equations, start, tol, max_iterations)
                best = followed if followed.residual <= tol else best
        if is_exact(best.input.neuron):
            equations.evaluate(best.state)  # This gives the warnings of the table's range.
    return best
