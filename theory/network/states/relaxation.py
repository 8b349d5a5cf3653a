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

_FIRST_STEP = 0.25  # In units of the relaxation time.
_SHORTEST_STEP, _LONGEST_STEP = 1e-12, 1e15
_STRIDE = 0.01  # The step grows while it moves the state by less than this fraction.
_PATIENCE = 25  # Steps without progress, after which the flow is taken to circle for ever.
# By how much a step's new flow may miss that of a linear F, as a share of the old flow: for the
# step to be taken, for the next to double, and for it to grow eightfold.
_ACCEPTED, _NEARLY_LINEAR, _LINEAR = 0.7, 0.35, 0.05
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


def _implicit_step(network: RateEquations, at: Evaluation, step: float) -> tuple[Floats, bool]:
    """Solve change / step = F(x) - x + F'(x) change - change; say whether that succeeded."""
    rtol = 1e-2 if step < 100 else 1e-4  # only the long steps at the end need to be precise
    change, solved = solve_shifted(1 + 1 / step, network.derivative(at), at.flow.ravel(), rtol)
    return change.reshape(at.state.shape), solved


def _faithful_step(at: Evaluation, previous_speed: float) -> float:
    """The longest step that follows the flow. Longer ones are drawn to unstable states too."""
    speed = float(np.linalg.norm(at.flow))
    if not 0 < speed < previous_speed:
        return _FIRST_STEP
    return max(_FIRST_STEP, _STRIDE * float(np.linalg.norm(at.state)) / speed)


def _follow_flow(
    network: RateEquations, start: Floats, step: float, tol: float, max_iterations: int
) -> Evaluation:
    best = here = network.evaluate(start)
    stalled = 0
    for _ in range(max_iterations):
        if not best.residual > tol or step < _SHORTEST_STEP:
            break
        change, solved = _implicit_step(network, here, step)
        trial = network.evaluate(np.maximum(here.state + change, 0.0))
        # Were F linear, the new flow would be change / step.
        speed = float(np.linalg.norm(here.flow))
        nonlinearity = np.linalg.norm(trial.flow - change / step) / speed
        if not nonlinearity < _ACCEPTED:
            if best.residual < _ROUNDING:
                break
            step = min(step, 4 * float(np.linalg.norm(change)) / speed) / 4
            continue
        stalled = 0 if trial.residual < 0.9 * best.residual else stalled + 1
        if not solved:
            step /= 2
        elif nonlinearity < _NEARLY_LINEAR:
            limit = _LONGEST_STEP if stalled > _PATIENCE else _faithful_step(trial, speed)
            step = max(step, min(step * (8 if nonlinearity < _LINEAR else 2), limit))
        here = trial
        best = min(best, here, key=lambda found: found.residual)
    return best


def _settle_quiet_rates(network: RateEquations, found: Evaluation, tol: float) -> Evaluation:
    """The residual is on the scale of the largest rate, and says nothing of far smaller ones."""
    polished = network.evaluate(found.output)
    if polished.residual <= tol:
        found = polished
    elif found.residual <= tol:
        # Strong coupling magnifies each change, so Newton's method first makes room below tol.
        found = _follow_flow(network, found.state, _LONGEST_STEP, 0.0, max_iterations=2)
    for _ in range(_ROUNDS if found.residual <= tol else 0):
        is_off = np.abs(found.flow) > max(_SETTLED, 100 * tol) * found.output
        if not is_off.any():
            break
        trial = network.evaluate(np.where(is_off, found.output, found.state))
        if not trial.residual <= tol:  # the loud rates have felt even that
            trial = _follow_flow(network, trial.state, _LONGEST_STEP, tol, max_iterations=2)
        if not trial.residual <= tol:
            break
        found = trial
    return found


def relax(network: RateEquations, start: Floats, tol: float, max_iterations: int) -> Evaluation:
    """Step from `start` until the residual is at most `tol`; otherwise return the best point."""
    best = _follow_flow(network, start, _FIRST_STEP, tol, max_iterations)
    return _settle_quiet_rates(network, best, tol)


def _by_homotopy(
    network: RateEquations, like: Floats, tol: float, max_iterations: int
) -> Evaluation:
    """Follow x = t F(x) + (1 - t) x0 from t = 0 to 1.

    If the rates are bounded, the curve cannot leave, and for almost any x0 it cannot end or return
    (Chow, Mallet-Paret and Yorke 1978). So it arrives.
    """
    unit = float(np.max(network.rule.neuron.leak))
    origin = np.random.default_rng(0).uniform(0.1, 0.2, like.size)

    def state_of(place: Floats) -> Floats:
        return np.reshape(unit * np.maximum(place[:-1], 0.0), like.shape)

    def curve(place: Floats) -> arclength.LinearisedEquations:
        t, at = place[-1], network.evaluate(state_of(place))
        output = at.output.ravel() / unit
        scaled = at._replace(by_mean=t * at.by_mean, by_variance=t * at.by_variance)
        flow = t * output + (1 - t) * origin - place[:-1]
        return arclength.LinearisedEquations(flow, network.derivative(scaled), output - origin)

    longest = float(np.sqrt(like.size))  # a step may move every rate by the leak
    points = arclength.follow(curve, np.append(origin, 0.0), longest, tol=1e-6)
    before = next(points).place
    for point in islice(points, max_iterations):
        if point.place[-1] >= _ARRIVED:
            share = (min(point.place[-1], 1) - before[-1]) / (point.place[-1] - before[-1])
            near = state_of(before + share * (point.place - before))
            found = _follow_flow(network, near, _LONGEST_STEP, tol, max_iterations)
            return _settle_quiet_rates(network, found, tol)
        before = point.place
    return network.evaluate(state_of(before))


def find_state(
    network: RateEquations, start: Floats, tol: float, max_iterations: int
) -> Evaluation:
    """By relaxation, or else by the homotopy. If both fail, it is the better of their attempts."""
    # Runaway excitation overflows; that shows in the residual.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        with silenced():
            found = relax(network, start, tol, max_iterations)
            if not found.residual <= tol:
                followed = _by_homotopy(network, start, tol, max_iterations)
                found = followed if followed.residual <= tol else found
        if is_exact(found.input.neuron):
            network.evaluate(found.state)  # for the warnings of its table's range
    return found
