"""What `rate_in_time` and `Network.evolve` share: what they refuse, and say of a run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from lifmoments._support.progress import patient_bar
from lifmoments._support.types import Floats
from lifmoments._support.warnings import AccuracyWarning, ApproximationWarning, silenced, warn
from lifmoments._theory.network.description import describe
from lifmoments._theory.network.model import Model
from lifmoments._theory.network.states.relaxation import find_state
from lifmoments._theory.network.time.wiring import with_stimulus
from lifmoments.fastpath.density.records import Status
from lifmoments.fastpath.density.runs import Problem, Run
from lifmoments.fastpath.neuron import LIF

# A network that fails at a rate above this, in units of the leak, has blown up.
_BLOWN_UP_RATE = 100.0
# The state at which the theory's range is checked needs only this residual, or so many iterations.
_ROUGH_RESIDUAL, _FEW_ITERATIONS = 1e-3, 30
# In units of the leak: from below the first rate to a peak above the second, simulated networks
# rose up to 1 ms later than their course. The rise must take less than a membrane time constant.
_QUIET, _BURST = 0.2, 1.0
# The default tolerances: with white noise that is a plain sum, and in all other cases.
PLAIN_TOL, SYNAPTIC_TOL = 1e-4, 1e-2


def refuse_shift(neuron: LIF, function: str) -> None:
    if np.any(neuron.tau_synapse) and neuron.filtering != "exact":
        raise ValueError(
            f"{function} does not take a tau_synapse as a shift of the threshold, which would get "
            'fast changes wrong. Give the neuron filtering="exact"'
        )


def other_synapses() -> ValueError:
    return ValueError("a course given as initial must come from a network with the same synapses")


def check_memory_of_past(needed: float, known: float) -> None:
    if needed > known:
        raise ValueError("this network has longer delays than that of initial, whose past is gone")


@contextmanager
def simulated_time(expected: float) -> Iterator[Callable[[float], object]]:
    """Yield a function to report simulated time to. The first two runs cover `expected`."""
    with patient_bar("Rates in time, and their check", "ms") as bar:
        bar.total, bar.unit_scale = expected, True

        def report(covered: float) -> None:
            # The margin is for rounding. A further run adds as much as each of the first two.
            while bar.n + covered > 1.001 * bar.total > 0:
                bar.total += expected / 2
            bar.update(min(covered, bar.total - bar.n))

        yield report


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


def warn_of_errors(times: Floats, errors: Floats, tol: float, has_drifted: bool = False) -> None:
    """Warn if an error is above `tol`. `errors` holds the largest one at each time."""
    if errors.max() <= tol:
        return
    since = f"from t={times[np.argmax(errors > tol)]:.6g} on"
    if has_drifted:
        warn(
            AccuracyWarning,
            f"{since}, the phase of the oscillation is not right to tol, though its shape and its "
            "frequency are. A smaller tol keeps the phase for longer",
        )
    else:
        warn(
            AccuracyWarning,
            f"{since}, the finest runs differ by more than tol, and by up to {errors.max():.1g} of "
            "the peak. Rounding may decide the course, as it does in chaos, or at an unstable "
            "state that nothing perturbs. Or the noise is too weak for this tol, or tol is too "
            "small for synapses",
        )


def warn_of_silence(peaks: Floats, leak: Floats | float, lowest: float, tol: float) -> None:
    """Warn of peaks that are below `lowest` in units of the leak."""
    if np.any(peaks < lowest * leak):
        warn(
            AccuracyWarning,
            f"a rate stays below {lowest:g} times the leak, and is right only to tol={tol:g} "
            "of that level",
        )


def warn_of_onset(times: Floats, rates: Floats, leak: Floats | float) -> None:
    """Warn of a burst that rises from a quiet start. The rates are by time and population."""
    in_leaks = rates / leak
    burst = (in_leaks > _BURST).argmax(axis=0)
    is_quiet_before = (in_leaks < _QUIET) & (np.arange(len(times))[:, None] < burst)
    quiet_until = np.where(is_quiet_before, times[:, None], -np.inf).max(axis=0)
    if np.any((in_leaks[0] < _QUIET) & ((times[burst] - quiet_until) * leak < 1)):
        warn(
            ApproximationWarning,
            "a population bursts from a very low rate. The corrections for the size of the jumps "
            "are those of a steady input, so the burst can come early, and be 10% of its peak off "
            "and more",
        )


def warn_of_range(model: Model, external: Floats, rates: Floats) -> None:
    """Check the theory's range at the stationary state of the input's mean over all spikes.

    The rates are by time and by row of the theory.
    """
    weights = rates.sum(axis=1) + np.finfo(float).tiny
    model = with_stimulus(model, np.average(external, axis=0, weights=weights))
    typical = describe(replace(model, nodes=rates.shape[1] // model.size)).equations
    with silenced():
        near = np.average(rates, axis=0, weights=weights)[None]
        state = find_state(typical, near, _ROUGH_RESIDUAL, _FEW_ITERATIONS)
    typical.warn_of_range(state)
