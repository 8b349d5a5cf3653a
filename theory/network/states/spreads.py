"""Find a network's stationary state, with as many nodes as its spread of inputs needs."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._support.warnings import AccuracyWarning, silenced, warn
from lifmoments._theory.network.description import Description, describe
from lifmoments._theory.network.inputs.nodes import COUNTS, Nodes, nodes_of
from lifmoments._theory.network.states.equations import Evaluation
from lifmoments._theory.network.states.relaxation import find_state

# With the next number of nodes, a population's mean rate may change by the first share of itself,
# and the std of its rates by the second share of the sum of both. The theory's own errors are ten
# times as large.
_OF_MEAN, _OF_STD = 3e-3, 1e-2
# A rate counts as at least this share of the leak, which is 0.05 Hz for 20 ms.
_LOWEST_RATE = 1e-3


class Solved(NamedTuple):
    network: Description  # with the nodes that were used
    best: Evaluation


def _on_finer_nodes(network: Description, rates: Floats) -> tuple[Nodes, Floats, bool]:
    """Return the next nodes and their rates, and whether the present ones agree with them."""
    nodes = network.nodes
    finer = nodes_of(COUNTS[COUNTS.index(nodes.number) + 1])
    with silenced():
        finer_rates = network.rule.rates_at(rates, finer.positions).ravel()
    mean, std = finer.mean(finer_rates), np.sqrt(finer.variance(finer_rates))
    scale = np.maximum(mean, _LOWEST_RATE * network.model.neuron.leak)
    agrees = np.abs(nodes.mean(rates) - mean) <= _OF_MEAN * scale
    agrees &= np.abs(np.sqrt(nodes.variance(rates)) - std) <= _OF_STD * (scale + std)
    return finer, finer_rates, bool(agrees.all())


def warn_of_nodes(network: Description, rates: Floats) -> None:
    """Warn unless the network's nodes are enough for its spread at these rates."""
    if network.nodes.number > 1 and not _on_finer_nodes(network, rates)[-1]:
        warn(
            AccuracyWarning,
            f"{network.nodes.number} nodes do not resolve the spread of rates, so that a mean rate "
            "can be off by several per cent: the inputs differ by far more than their noise",
        )


def with_enough_nodes(
    network: Description, start: Floats, find: Callable[[Description, Floats], Solved], tol: float
) -> Solved:
    """`start` has a rate for each of the network's rows, and `find` gives the state from a
    start."""
    while True:
        with silenced() as withheld:
            network, best = find(network, start)
        if network.nodes.number == 1 or not best.residual <= tol:
            break
        finer, start, agrees = _on_finer_nodes(network, best.state[0])
        if agrees:
            break
        if finer.number == COUNTS[-1]:
            warn_of_nodes(network, best.state[0])
            break
        network = describe(replace(network.model, nodes=finer.number))
    for kind, message in withheld:
        warn(kind, message)
    return Solved(network, best)


def stationary(network: Description, start: Floats, tol: float, max_iterations: int) -> Solved:
    def find(network: Description, start: Floats) -> Solved:
        return Solved(network, find_state(network.equations, start[None], tol, max_iterations))

    return with_enough_nodes(network, start, find, tol)
