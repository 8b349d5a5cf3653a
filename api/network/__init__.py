"""Recurrent networks: their stationary states, and the fluctuations around those.

The records of results are defined here, since PyTorch's safe loader knows a stored class only by
the module that defines it. The modules that return them are imported when first used.

May import: api, fastpath, _intake, _theory.network, _theory.network.inputs, _theory.network.linear,
_theory.network.stability, _theory.network.states, _theory.network.time, _theory.numerics, _support.
"""

import importlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from lifmoments._support.errors import ConvergenceError
from lifmoments._support.stored import version_of, versioned, without_version
from lifmoments._support.types import Booleans, Complexes, Floats
from lifmoments._theory.network.stability.patterns import Patterns
from lifmoments._theory.network.states.branches import Ending

if TYPE_CHECKING:
    from lifmoments.network._branch import follow_branch
    from lifmoments.network._course import Course
    from lifmoments.network._network import Network
    from lifmoments.network._stationary_state import stationary_state
    from lifmoments.network._working_point import WorkingPoint

__all__ = [
    "Branch",
    "ConvergenceError",
    "Course",
    "LaggedCovariance",
    "Modes",
    "Network",
    "NetworkResponse",
    "StationaryState",
    "WorkingPoint",
    "follow_branch",
    "stationary_state",
]

_HOMES = {
    "Course": "_course",
    "Network": "_network",
    "WorkingPoint": "_working_point",
    "follow_branch": "_branch",
    "stationary_state": "_stationary_state",
}


class StationaryState(NamedTuple):
    """The output of every neuron in a network.

    Attributes
    ----------
    mean
        Firing rates (1/ms), shape (n,).
    cov
        Covariance of the spike counts per unit time (1/ms), shape (n, n); without correlations,
        the variances, shape (n,).
    residual
        The largest change of a rate or covariance in one more pass through the network, over the
        largest rate or variance.
    """

    mean: Floats
    cov: Floats
    residual: float


class LaggedCovariance(NamedTuple):
    """The covariance of spike trains: `density` at each lag, plus `delta` times a peak at lag 0.

    Attributes
    ----------
    density
        In 1/ms². Entry [..., i, j] is the covariance of train i at time t + lag with train j at t.
    delta
        In 1/ms: the weight of the peak, in which each spike meets itself.
    """

    density: Floats
    delta: Floats


class NetworkResponse(NamedTuple):
    """Complex responses. Entry [..., i, j] is that of rate i to the external input of row j.

    Attributes
    ----------
    by_mean
        To a modulation of `mu_ext` (1/mV).
    by_variance
        To one of the variance in `cov_ext` (1/mV²).
    """

    by_mean: Complexes
    by_variance: Complexes


class Modes(NamedTuple):
    """Modes from the least stable on. Of a conjugate pair, that with a positive frequency.

    Attributes
    ----------
    growth
        Complex growth rates z (1/ms), shape (k,). One with several patterns comes as often.
    right
        Shape (k, n): the rates deviate as the real part of right exp(z t). The largest entry is 1.
    left
        Shape (k, n). A small change dM of the loop moves z by ``left @ dM @ right``.
    loop
        Shape (k, n, n): M at z, which has the eigenvalue 1 with those two vectors.
    """

    growth: Complexes
    right: Complexes
    left: Complexes
    loop: Complexes

    @classmethod
    def none(cls, size: int) -> "Modes":
        return cls(*Patterns.none(size))


@dataclass(frozen=True, eq=False)
class Branch:
    """What `follow_branch` returns: k points in the order of the way, and what lies between them.

    Attributes
    ----------
    parameter, mean
        Shapes (k,) and (k, n); the rates are in 1/ms.
    stable
        Shape (k,). It is False at a fold, and where a warning says that it is not known.
    folds
        The parameter's values at which the branch turns.
    onsets, onset_omega
        The values at which an oscillation sets in or dies out, and its angular frequency there.
    ended
        "stop" was reached; the branch is "closed"; or, with a warning, its rates "diverged", the
        network was "refused" beyond start, the steps got "stuck", or it has "max_points".
    """

    parameter: Floats
    mean: Floats
    stable: Booleans
    folds: Floats
    onsets: Floats
    onset_omega: Floats
    ended: Ending

    def __getstate__(self) -> dict[str, Any]:
        return versioned(1, **vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        version_of(state, self, newest=1)
        vars(self).update(without_version(state))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
