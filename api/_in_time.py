"""The rate of independent neurons whose input changes."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._intake import axes, options, slips, units
from lifmoments._intake.arguments import Argument, Outline, Signature
from lifmoments._intake.conversion import units_for
from lifmoments._intake.neurons import check_neuron
from lifmoments._support.types import Floats
from lifmoments._support.workers import worker_count
from lifmoments._theory.network.time import diagnoses
from lifmoments._theory.network.time.independent import rates_in_time
from lifmoments.fastpath.neuron import LIF, outline_of, parameters_by_name, rebuilt

_SIGNATURE = Signature(
    mu=Argument(units.CURRENT, axes.COURSES),
    sigma=Argument(units.NOISE, axes.COURSES, may_be_negative=False),
    t=Argument(units.TIME, axes.TIMES_OF_COURSES, checks_stated_unit=True),
)


def _before_time(neuron: LIF) -> tuple[LIF, Outline]:
    """The neuron with a last axis of length 1 for time, unless it has one already."""
    if neuron.shape[-1:] in ((), (1,)):
        return neuron, outline_of(neuron)
    parameters = {name: np.expand_dims(x, -1) for name, x in parameters_by_name(neuron).items()}
    labels = {position - 1: index for position, index in outline_of(neuron).labels.items()}
    return rebuilt(neuron, **parameters), Outline((*neuron.shape, 1), labels)


def rate_in_time(
    mu: ArrayLike,
    sigma: ArrayLike,
    t: ArrayLike,
    neuron: LIF | None = None,
    *,
    tol: float | None = None,
    workers: int = 1,
) -> Floats:
    """The firing rate (1/ms) while the input changes, from the Fokker-Planck equation.

    The neurons start in the stationary state of the first input, which may be no input at all.

    Parameters
    ----------
    mu, sigma
        The input at the times `t`, along the last axis. It is linear in between. Other axes list
        independent inputs. A signal of Neo, and an array of xarray or pandas with an axis named
        "time", may have time elsewhere. The result then has it there too.
    t
        Increasing times (ms). The solver takes steps of its own between them.
    neuron
        `LIF()` by default. A population's axes go with those before time. With a `tau_synapse`, it
        needs ``filtering="exact"``, and `mu` and `sigma` reach the membrane through the synapse.
    tol
        The largest error, as a share of each input's peak rate. A miss warns. The default is 1e-4,
        or 1e-2 if a neuron has a `tau_synapse`.
    workers
        Threads to use; -1 for all cores. The result does not depend on it.

    Raises
    ------
    ConvergenceError
        If the noise is too weak to resolve.

    Examples
    --------
    >>> from lifmoments import LIF
    >>> t, mu = [0, 10, 11, 15, 20], [0.8, 0.8, 1.6, 1.6, 1.6]
    >>> (1000 * rate_in_time(mu, 1.0, t, LIF(0.05, 20, 10, 2))).round(2)
    array([10.68, 10.68, 24.83, 86.36, 75.29])
    """
    diagnoses.refuse_shift(own := check_neuron(neuron), "rate_in_time")
    if tol is not None:
        options.check_tolerance_in_time(tol)
    own, outline = _before_time(own)
    given = {"mu": mu, "sigma": sigma, "t": t}
    taken = _SIGNATURE.take(given, units_for(neuron), {"the neuron, before time": outline})
    if (count := taken.shape[-1]) != len(taken["t"]):
        raise ValueError(f"the inputs have {count} values along their last axis, and t has 1")
    slips.warn_of_time_axis(taken, ("mu", "sigma"))
    rates = rates_in_time(taken["mu"], taken["sigma"], taken["t"], own, tol, worker_count(workers))
    return np.moveaxis(rates, -1, min(taken.time_positions.values(), default=-1))
