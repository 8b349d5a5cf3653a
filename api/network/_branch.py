"""Follow a network's state as a parameter changes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from numpy.typing import ArrayLike

from lifmoments._intake import axes, options
from lifmoments._intake.arguments import Argument, Signature
from lifmoments._intake.conversion import Units
from lifmoments._support.warnings import InputWarning, UnitWarning, repeat, silenced
from lifmoments._theory.network.description import describe
from lifmoments._theory.network.states import branches
from lifmoments._theory.network.states.parametrised import ParametrisedNetwork
from lifmoments.network import Branch
from lifmoments.network._network import Network, description_of
from lifmoments.network._working_point import WorkingPoint, linearisation_of

# Only `make_network` knows what its parameter means, and so its unit.
_SIGNATURE = Signature(start=Argument(None, axes.SCALAR), stop=Argument(None, axes.SCALAR))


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
    options.check_count("max_points", max_points)
    taken = _SIGNATURE.take({"start": start, "stop": stop}, Units.UNKNOWN)
    if taken["start"] == taken["stop"]:
        raise ValueError(f"start and stop must be two different numbers, got {start}, {stop}")

    def network_at(value: float) -> Network:
        if not isinstance(network := make_network(value), Network):
            raise TypeError(f"make_network must return a Network, got {type(network).__name__}")
        return network

    first = network_at(taken["start"])
    with silenced() as withheld:
        state = linearisation_of(first.solve(initial))
    description, first_rates = state.network, state.mean
    # All states of a branch need the same rows, so a spread at its end counts from the start.
    if description.nodes.number == 1:
        with silenced():
            nodes = description_of(network_at(taken["stop"])).nodes
        description = describe(replace(description.model, nodes=nodes.number))
        first_rates = nodes.repeated(first_rates)
    networks = ParametrisedNetwork(
        lambda x: description_of(network_at(x)), description, taken["start"], taken["stop"]
    )
    # The branch gives the warnings about its states itself, but not those about `initial`.
    repeat(withheld, (InputWarning, UnitWarning))
    return Branch(*branches.follow_branch(networks, first_rates, max_points))
