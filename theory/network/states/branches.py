"""Follow a network's state along a parameter, and find where it turns or begins to oscillate."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from lifmoments._support.progress import progress
from lifmoments._support.types import Booleans, Floats
from lifmoments._support.warnings import UndecidedWarning, silenced, warn
from lifmoments._theory.network.stability.nyquist import Verdict
from lifmoments._theory.network.stability.verdicts import Stability
from lifmoments._theory.network.states.parametrised import ParametrisedNetwork
from lifmoments._theory.numerics.arclength import OnCurve, advance, follow

Ending: TypeAlias = Literal["stop", "closed", "diverged", "refused", "stuck", "max_points"]

# These are lengths along the curve, on which the way from start to stop counts 1. The first bounds
# a step, and the second bounds Newton's last correction.
_LONGEST_STEP, _TOLERANCE = 0.02, 1e-10
# A branch that comes back to within this of its start is closed.
_CLOSED = 1e-6
# A fold gets a point this share of the step away on each side, where its mode is no longer at 0.
_BESIDE_FOLD = 0.01
_UNFINISHED: dict[Ending, str] = {
    "diverged": "the rates grow without a limit",
    "refused": "the branch has turned back beyond start, to where make_network raises a ValueError",
    "stuck": "no step leads on, as at a jump of make_network or a kink of a neuron without noise",
    "max_points": "it has max_points points",
}


class FollowedBranch(NamedTuple):
    """The fields of the public `Branch`."""

    parameter: Floats
    mean: Floats
    stable: Booleans
    folds: Floats
    onsets: Floats
    onset_omega: Floats
    ended: Ending


class _Stuck(Exception):
    """A point between two others could not be found."""


def _along(networks: ParametrisedNetwork, start: OnCurve, length: float) -> OnCurve:
    """Return the point of the curve that lies this far along the tangent, or raise `_Stuck`."""
    if (point := advance(networks.curve, start, length, _TOLERANCE)) is None:
        raise _Stuck
    return point


def _distance(first: OnCurve, last: OnCurve) -> float:
    """Return how far `last` lies from `first`, along the tangent at `first`."""
    return float(first.tangent @ (last.position - first.position))


def _sign_change(
    networks: ParametrisedNetwork,
    first: OnCurve,
    last: OnCurve,
    function: Callable[[OnCurve], float],
) -> OnCurve:
    """Find the point between two others at which a function changes its sign."""
    from scipy.optimize import brentq

    known = {0.0: first, _distance(first, last): last}

    def point(length: float) -> OnCurve:
        if length not in known:
            known[length] = _along(networks, first, length)
        return known[length]

    return point(brentq(lambda length: function(point(length)), *known, xtol=_TOLERANCE))


class _Node(NamedTuple):
    point: OnCurve
    is_fold: bool = False


def _with_fold(networks: ParametrisedNetwork, first: OnCurve, last: OnCurve) -> list[_Node]:
    """Return the nodes of one step after `first`. They include a fold if the parameter turns."""
    if (first.parameter_slope > 0) == (last.parameter_slope > 0):
        return [_Node(last)]
    fold = _sign_change(networks, first, last, lambda point: point.parameter_slope)
    before, after = (
        _along(networks, fold, _BESIDE_FOLD * _distance(fold, end)) for end in (first, last)
    )
    return [_Node(before), _Node(fold, is_fold=True), _Node(after), _Node(last)]


class _Continuation:
    """Iterate over the curve's nodes from the start on.

    After the last, `ended` says why there are no more.
    """

    def __init__(self, networks: ParametrisedNetwork, start: Floats, max_points: int) -> None:
        self._networks, self._start, self._max_points = networks, start, max_points
        self.ended: Ending = "stuck"

    def _crossing(self, first: OnCurve, last: OnCurve, share: float) -> OnCurve:
        """Find where a step passes this share of the way from start to stop."""
        crossing = _sign_change(
            self._networks, first, last, lambda point: point.scaled_parameter - share
        )
        return crossing._replace(position=np.append(crossing.position[:-1], share))

    def _end_within(self, first: OnCurve, last: OnCurve) -> OnCurve | None:
        """If this step reaches stop or closes the curve, set `ended` and return the end."""
        if last.scaled_parameter >= 1:
            end, self.ended = self._crossing(first, last, 1.0), "stop"
            return end
        if first.scaled_parameter < 0 <= last.scaled_parameter:
            again = self._crossing(first, last, 0.0)
            if np.abs(again.position - self._start).max() < _CLOSED:
                self.ended = "closed"
                return again
        return None

    def __iter__(self) -> Iterator[_Node]:
        points, count = follow(self._networks.curve, self._start, _LONGEST_STEP, _TOLERANCE), 1
        yield _Node(last := next(points))
        try:
            for point in points:
                for node in _with_fold(self._networks, last, point):
                    if count == self._max_points:
                        self.ended = "max_points"
                        return
                    if end := self._end_within(last, node.point):
                        yield _Node(end)
                        return
                    yield node
                    last, count = node.point, count + 1
                if self._networks.has_diverged(last.position):
                    self.ended = "diverged"
                    return
        except _Stuck:
            pass
        self.ended = "refused" if self._networks.was_refused else "stuck"


class _Onset(NamedTuple):
    """A Hopf bifurcation: the state begins to oscillate here, at this angular frequency."""

    parameter: float
    omega: float


def _onset(networks: ParametrisedNetwork, stable: OnCurve, unstable: OnCurve) -> _Onset | None:
    """Find where the leading mode crosses the imaginary axis, between two points.

    The result is None if that mode is real: another branch then splits off, and its point is
    singular.
    """
    modes: dict[bytes, complex] = {}

    def mode_at(point: OnCurve) -> complex:
        if (key := point.position.tobytes()) not in modes:
            with silenced():
                modes[key] = Stability(networks.linearisation(point.position)).leading_mode()
        return modes[key]

    if not mode_at(unstable).imag:
        return None
    # A mode that decays too fast to be found is -inf.
    floor = -abs(mode_at(unstable))
    onset = _sign_change(networks, stable, unstable, lambda point: max(mode_at(point).real, floor))
    omega = mode_at(onset).imag
    return _Onset(networks.parameter(onset.position), omega) if omega else None


def follow_branch(
    networks: ParametrisedNetwork, first_rates: Floats, max_points: int
) -> FollowedBranch:
    """Follow the branch that has these rates at the start, and find its folds and its onsets."""
    continuation = _Continuation(networks, networks.first_position(first_rates), max_points)
    nodes, verdicts, onsets = [], [], []
    with (
        progress("Following the branch", "points") as report,
        np.errstate(all="ignore"),
        silenced() as withheld,
    ):
        for node in continuation:
            nodes.append(node)
            verdicts.append(None if node.is_fold else networks.verdict(node.point.position))
            report(1)
        is_undecided = Verdict.UNDECIDED in verdicts
        for (first, before), (last, after) in pairwise(zip(nodes, verdicts, strict=True)):
            if {before, after} == {Verdict.STABLE, Verdict.UNSTABLE}:
                ends = (first, last) if before is Verdict.STABLE else (last, first)
                try:
                    onsets.append(_onset(networks, *(node.point for node in ends)))
                except (_Stuck, ValueError):
                    is_undecided = True
    # Many points give the same warning, and messages that differ only in their numbers are equal.
    for kind, message in dict.fromkeys(withheld):
        warn(kind, f"on this branch, {message}")
    if is_undecided:
        warn(UndecidedWarning, "on a part of this branch, the stability could not be decided")
    parameter = np.array([networks.parameter(node.point.position) for node in nodes])
    if continuation.ended in _UNFINISHED:
        cause = _UNFINISHED[continuation.ended]
        warn(UndecidedWarning, f"the branch ends at {parameter[-1]:.8g}, short of stop: {cause}")
    oscillatory = [onset for onset in onsets if onset is not None]
    return FollowedBranch(
        parameter,
        networks.nodes.mean(np.array([networks.rates(node.point.position) for node in nodes])),
        np.array([verdict is Verdict.STABLE for verdict in verdicts]),
        parameter[[node.is_fold for node in nodes]],
        np.array([onset.parameter for onset in oscillatory]),
        np.array([onset.omega for onset in oscillatory]),
        continuation.ended,
    )
