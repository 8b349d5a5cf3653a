"""Follow a network's state as a parameter changes, and find where it turns or begins to swing."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._support.progress import progress
from lifmoments._support.types import Booleans, Floats
from lifmoments._support.warnings import UndecidedWarning, silenced, warn
from lifmoments._theory.network.stability.nyquist import Verdict
from lifmoments._theory.network.stability.verdicts import Stability
from lifmoments._theory.network.states.family import Family
from lifmoments._theory.numerics.arclength import OnCurve, advance, follow
from lifmoments.network._network import Network
from lifmoments.network._working_point import WorkingPoint

Ending: TypeAlias = Literal["stop", "closed", "diverged", "refused", "stuck", "max_points"]

# Lengths along the curve, on which the way from start to stop counts 1: of a step, and Newton's
# last correction.
_LONGEST_STEP, _TOLERANCE = 0.02, 1e-10
# A branch that comes back to within this of its start is closed.
_SAME = 1e-6
# A fold gets a point this share of the step away on each side, where its mode is no longer at 0.
_BESIDE_FOLD = 0.01
_UNFINISHED: dict[Ending, str] = {
    "diverged": "the rates grow without a limit",
    "refused": "the branch has turned back beyond start, to where make_network raises a ValueError",
    "stuck": "no step leads on, as at a jump of make_network or a kink of a neuron without noise",
    "max_points": "it has max_points points",
}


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


class _Stuck(Exception):
    """A point between two others could not be found."""


def _along(family: Family, start: OnCurve, length: float) -> OnCurve:
    if (found := advance(family.curve, start, length, _TOLERANCE)) is None:
        raise _Stuck
    return found


def _distance(first: OnCurve, last: OnCurve) -> float:
    return float(first.tangent @ (last.place - first.place))


def _zero(
    family: Family, first: OnCurve, last: OnCurve, function: Callable[[OnCurve], float]
) -> OnCurve:
    """The point between two at which a function changes its sign."""
    from scipy.optimize import brentq

    known = {0.0: first, _distance(first, last): last}

    def point(length: float) -> OnCurve:
        if length not in known:
            known[length] = _along(family, first, length)
        return known[length]

    return point(brentq(lambda length: function(point(length)), *known, xtol=_TOLERANCE))


class _Node(NamedTuple):
    point: OnCurve
    is_fold: bool = False


def _with_fold(family: Family, first: OnCurve, last: OnCurve) -> list[_Node]:
    """The nodes of one step, after its first."""
    if (first.tangent[-1] > 0) == (last.tangent[-1] > 0):
        return [_Node(last)]
    fold = _zero(family, first, last, lambda point: point.tangent[-1])
    before, after = (
        _along(family, fold, _BESIDE_FOLD * _distance(fold, end)) for end in (first, last)
    )
    return [_Node(before), _Node(fold, is_fold=True), _Node(after), _Node(last)]


class _Walk:
    """The curve's nodes from the start on. After the last, `ended` says why there are no more."""

    def __init__(self, family: Family, start: Floats, max_points: int) -> None:
        self._family, self._start, self._max_points = family, start, max_points
        self.ended: Ending = "stuck"

    def _crossing(self, first: OnCurve, last: OnCurve, share: float) -> OnCurve:
        found = _zero(self._family, first, last, lambda point: point.place[-1] - share)
        return found._replace(place=np.append(found.place[:-1], share))

    def _end_within(self, first: OnCurve, last: OnCurve) -> OnCurve | None:
        if last.place[-1] >= 1:
            end, self.ended = self._crossing(first, last, 1.0), "stop"
            return end
        if first.place[-1] < 0 <= last.place[-1]:
            again = self._crossing(first, last, 0.0)
            if np.abs(again.place - self._start).max() < _SAME:
                self.ended = "closed"
                return again
        return None

    def __iter__(self) -> Iterator[_Node]:
        points, count = follow(self._family.curve, self._start, _LONGEST_STEP, _TOLERANCE), 1
        yield _Node(last := next(points))
        try:
            for point in points:
                for node in _with_fold(self._family, last, point):
                    if count == self._max_points:
                        self.ended = "max_points"
                        return
                    if end := self._end_within(last, node.point):
                        yield _Node(end)
                        return
                    yield node
                    last, count = node.point, count + 1
                if self._family.has_diverged(last.place):
                    self.ended = "diverged"
                    return
        except _Stuck:
            pass
        self.ended = "refused" if self._family.was_refused else "stuck"


def _onset(family: Family, stable: OnCurve, unstable: OnCurve) -> tuple[float, float] | None:
    """The parameter and the frequency at which the leading mode crosses the axis.

    None if that mode is real: another branch then splits off, and its point is singular.
    """
    modes: dict[bytes, complex] = {}

    def mode_at(point: OnCurve) -> complex:
        if (key := point.place.tobytes()) not in modes:
            with silenced():
                modes[key] = Stability(family.linearisation(point.place)).leading_mode()
        return modes[key]

    if not mode_at(unstable).imag:
        return None
    # A mode that decays too fast to be found is -inf.
    floor = -abs(mode_at(unstable))
    found = _zero(family, stable, unstable, lambda point: max(mode_at(point).real, floor))
    omega = mode_at(found).imag
    return (family.parameter(found.place), omega) if omega else None


def follow_branch(
    make_network: Callable[[float], Network],
    start: float,
    stop: float,
    *,
    initial: ArrayLike | WorkingPoint = 0.0,
    max_points: int = 1000,
) -> Branch:
    """Follow a stationary state from one value of a parameter to another, by its arclength.

    It goes through folds and along unstable parts, and back beyond `start` if the branch does.

    Parameters
    ----------
    make_network
        Gives the `Network` for a value, of up to 1,000 rows. It is never called beyond `stop`.
    start, stop
        The first value and the last, which may be the smaller one.
    initial
        As in `Network.solve`, it selects the state at `start`.
    max_points
        The branch ends after so many points.

    Examples
    --------
    >>> from lifmoments import Network
    >>> branch = follow_branch(lambda p: Network([[0.6]], p, 0.5, in_degrees=50), 0.2, 0.8)
    >>> branch.folds.round(8), branch.ended
    (array([0.66175408, 0.34765371]), 'stop')
    """
    if not (isinstance(max_points, numbers.Integral) and max_points > 0):
        raise ValueError(f"max_points must be a positive integer, got max_points={max_points!r}")
    family = Family(make_network, start, stop)
    walk = _Walk(family, family.first_place(initial), max_points)
    nodes, verdicts, onsets = [], [], []
    with (
        progress("Following the branch", "points") as report,
        np.errstate(all="ignore"),
        silenced() as doubts,
    ):
        for node in walk:
            nodes.append(node)
            verdicts.append(None if node.is_fold else family.verdict(node.point.place))
            report(1)
        is_lost = Verdict.UNDECIDED in verdicts
        for (first, before), (last, after) in pairwise(zip(nodes, verdicts, strict=True)):
            if {before, after} == {Verdict.STABLE, Verdict.UNSTABLE}:
                ends = (first, last) if before is Verdict.STABLE else (last, first)
                try:
                    onsets.append(_onset(family, *(node.point for node in ends)))
                except (_Stuck, ValueError):
                    is_lost = True
    # Many points give the same warning, with other numbers at its end.
    for kind, message in {text[:9]: (kind, text) for kind, text in doubts}.values():
        warn(kind, f"on this branch, {message}")
    if is_lost:
        warn(UndecidedWarning, "on a part of this branch, the stability could not be decided")
    parameter = np.array([family.parameter(node.point.place) for node in nodes])
    if walk.ended in _UNFINISHED:
        cause = _UNFINISHED[walk.ended]
        warn(UndecidedWarning, f"the branch ends at {parameter[-1]:.8g}, short of stop: {cause}")
    swinging = list(filter(None, onsets))
    return Branch(
        parameter,
        np.array([family.rates(node.point.place) for node in nodes]),
        np.array([verdict is Verdict.STABLE for verdict in verdicts]),
        parameter[[node.is_fold for node in nodes]],
        np.array([value for value, _ in swinging]),
        np.array([omega for _, omega in swinging]),
        walk.ended,
    )
