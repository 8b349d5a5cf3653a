"""What `rate_in_time` and `Network.evolve` share: what they refuse, and say of a run."""

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._support.warnings import AccuracyWarning, warn
from lifmoments.fastpath.density.accuracy import LOWEST_PEAK
from lifmoments.fastpath.density.records import Status
from lifmoments.fastpath.density.runs import Problem, Run
from lifmoments.fastpath.neuron import LIF

# A network that fails at a rate above this, in units of the leak, has blown up.
_BLOWN_UP_RATE = 100.0


def refuse_filter(neuron: LIF, function: str) -> None:
    if np.any(neuron.tau_synapse):
        raise ValueError(
            f"{function} does not take a neuron with a tau_synapse: its equation is that of white "
            "noise, and a shift of the threshold would get fast changes wrong"
        )


def cause_of_failure(problem: Problem, run: Run, start: float) -> str:
    """Word the reason why a run stopped early. `start` is the user's time at which it began."""
    where, rate = f"at t={start + run.time:.6g}", float(run.rates.max())
    if len(problem.links.target) and run.time and rate > _BLOWN_UP_RATE * problem.rate_scale.max():
        return (
            f"the rate blows up {where}, where it has passed {rate:.3g}: excitation makes the "
            "neurons fire all at once. A delay, or weaker weights, may prevent that"
        )
    if run.status is Status.TOO_SHARP:
        return f"the noise is too weak to resolve the density of the potential {where}"
    return (
        f"the rate changes too fast to be resolved {where}: the noise is too weak, or the neurons "
        "fire nearly all at once"
    )


def warn_of_errors(times: Floats, errors: Floats, tol: float) -> None:
    """Warn if an error is above `tol`. `errors` holds the largest one at each time."""
    if errors.max() > tol:
        warn(
            AccuracyWarning,
            f"from t={times[np.argmax(errors > tol)]:.6g} on, the finest runs differ by more than "
            f"tol, and by up to {errors.max():.1g} of the peak. Rounding may decide the course, as "
            "it does in chaos, or at an unstable state that nothing perturbs",
        )


def warn_of_silence(peaks: Floats, leak: Floats, tol: float) -> None:
    if np.any(peaks < LOWEST_PEAK * leak):
        warn(
            AccuracyWarning,
            f"a rate stays below {LOWEST_PEAK:g} times the leak, and is right only to tol={tol:g} "
            "of that level",
        )
