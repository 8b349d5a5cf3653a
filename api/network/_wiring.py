"""Check the arguments that describe one kind of connection between a network's rows."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from lifmoments._intake import rows, slips, units
from lifmoments._intake.arguments import Argument, Outline, Signature
from lifmoments._intake.conversion import Units
from lifmoments._intake.labels import Labels
from lifmoments._support.types import Booleans, Floats
from lifmoments._support.warnings import ApproximationWarning, InputWarning, warn
from lifmoments._synapses import (
    Synapse,
    check_conductances,
    check_neuron_beside,
    listed,
    outlines_of,
)
from lifmoments._theory.network.inputs.delays import check_distribution
from lifmoments._theory.network.model import Projection, SourceSynapses
from lifmoments._theory.numerics.matrices import Matrix, by_column, entries
from lifmoments.fastpath.neuron import LIF
from lifmoments.network._projections import Spreads, Timing, projections

# Each row keeps a dozen arrays with a number for each kind of synapse, even if it has no such one.
MOST_KINDS = 100
# Random wiring gives an in-degree below 1 a std above itself, but not this many times its root.
_POISSON_ROOM = 2.0
# Positive weights whose std is more than this many times their mean must be very skewed.
_WIDEST_CONDUCTANCES = 2.0

SIGNATURE = Signature(
    weights=Argument(units.VOLTAGE, rows.PAIRS),
    mu_ext=Argument(units.CURRENT, rows.ROWS),
    cov_ext=Argument(units.VARIANCE, rows.COVARIANCES),
    in_degrees=Argument(units.NUMBER, rows.PAIRS, may_be_negative=False, is_optional=True),
    sizes=Argument(units.NUMBER, rows.ROWS, is_optional=True),
    delays=Argument(units.TIME, rows.LISTED_PAIRS, may_be_negative=False, is_optional=True),
    delay_std=Argument(units.TIME, rows.LISTED_PAIRS, may_be_negative=False),
    in_degree_std=Argument(units.NUMBER, rows.PAIRS, may_be_negative=False),
    weight_std=Argument(units.VOLTAGE, rows.PAIRS, may_be_negative=False),
    mu_ext_std=Argument(units.CURRENT, rows.ROWS, may_be_negative=False),
).checking_stated_units()
# The arguments that belong to one kind of connection, and their defaults. `weights` has none.
OF_WIRING: dict[str, Any] = {
    "weights": None,
    "in_degrees": None,
    "delays": None,
    "delay_std": 0.0,
    "in_degree_std": 0.0,
    "weight_std": 0.0,
    "synapses": None,
}


class Surroundings(NamedTuple):
    """What all kinds of connection in a network share."""

    numbers: Mapping[str, Any]  # the other arguments of `SIGNATURE`
    neuron: LIF
    units: Units
    beside: Mapping[str, Outline]
    delay_distribution: Any
    has_synapses: bool


class Wiring(NamedTuple):
    """One kind of connection, and the network's other numbers, which were checked with it."""

    projections: tuple[Projection, ...]
    synapses: SourceSynapses | None
    has_populations: bool
    has_delays: bool
    numbers: Mapping[str, Any]
    labels: Labels


def _distinct(synapses: list[Synapse]) -> tuple[list[Synapse], list[int]]:
    """The kinds of synapse, and which of them each of the list is."""
    # A large network repeats a few objects, which need to be compared only once.
    objects = {id(synapse): synapse for synapse in synapses}
    kinds = list(dict.fromkeys(objects.values()))
    if len(kinds) > MOST_KINDS:
        raise ValueError(f"a network may have {MOST_KINDS} different synapses, got {len(kinds)}")
    numbers = {key: kinds.index(synapse) for key, synapse in objects.items()}
    return kinds, [numbers[id(synapse)] for synapse in synapses]


def signature_for(kinds: Iterable[Synapse]) -> Signature:
    """A conductance's weight is a pure number. Beside currents, the matrix has no one unit."""
    dimensions = {units.VOLTAGE if kind.reversal is None else units.NUMBER for kind in kinds}
    dimension = None if len(dimensions) > 1 else next(iter(dimensions), units.VOLTAGE)
    if dimension == units.VOLTAGE:
        return SIGNATURE
    return SIGNATURE.with_dimension("weights", dimension).with_dimension("weight_std", dimension)


def _check_sizes(sizes: Floats, in_degrees: Matrix | None) -> None:
    if in_degrees is None:
        raise ValueError("sizes goes with in_degrees; without those, each row is one neuron")
    if sizes.min() < 1:
        raise ValueError(f"sizes must be at least 1, got {sizes.min()}")
    if (entries(in_degrees) > by_column(sizes, in_degrees)).any():
        warn(
            InputWarning,
            "an in-degree is larger than the size of its source, so that each neuron would get "
            "several synapses from one. in_degrees[i, j] counts the inputs of one neuron of i "
            "from j",
        )


def _check_weights(weights: Matrix, synapses: SourceSynapses | None, neuron: LIF) -> None:
    currents = entries(weights)
    if synapses is not None:
        conducts = _conducts(weights, synapses)
        check_conductances(currents[conducts])
        currents = currents[~conducts]
    slips.warn_of_large_jumps(currents, neuron, "for populations, give in_degrees")
    slips.warn_of_transposition(weights)


def _conducts(weights: Matrix, synapses: SourceSynapses) -> Booleans:
    """For each entry, whether it is a conductance."""
    of_kind = np.array([kind.reversal is not None for kind in synapses.kinds])
    conducts = by_column(of_kind[synapses.kind_of_source], weights)
    return np.broadcast_to(conducts, entries(weights).shape)


def _check_spreads(projection: Projection, synapses: SourceSynapses | None, neuron: LIF) -> None:
    weight_std, degrees = projection.weight_std, projection.in_degrees
    if np.any(projection.in_degree_std > np.maximum(degrees, _POISSON_ROOM * np.sqrt(degrees))):
        warn(
            ApproximationWarning,
            "an in_degree_std is larger than its in-degree, and the theory takes the in-degrees to "
            "be Gaussian. It is a standard deviation, and not a variance: for random wiring with "
            "the probability p, it is sqrt(K (1 - p))",
        )
    if not weight_std.any():
        return
    weights = entries(projection.jumps)
    weight_std = np.broadcast_to(weight_std, weights.shape) * (degrees > 0)
    conducts = _conducts(projection.jumps, synapses) if synapses else np.zeros(weights.shape, bool)
    if np.any(conducts & (weight_std > _WIDEST_CONDUCTANCES * weights)):
        warn(
            ApproximationWarning,
            "the weight_std of a conductance is more than twice its weight, for which the theory "
            "gives the weights too little skew. It has the weight's own unit, and is no share of "
            "it",
        )
    slips.warn_of_large_jumps(weight_std[~conducts], neuron, "weight_std has that unit too")


def checked_wiring(given: Mapping[str, Any], network: Surroundings) -> Wiring:
    """`given` has arguments of `OF_WIRING`."""
    numbers = OF_WIRING | dict(given)
    synapses = numbers.pop("synapses")
    by_source = []
    if network.has_synapses:
        by_source = listed("synapses", Synapse() if synapses is None else synapses, Synapse)
    kinds, kind_of_source = _distinct(by_source)
    named = {f"synapses[{kind_of_source.index(k)}]": kind for k, kind in enumerate(kinds)}
    # The weights come first, as they fix the number of rows.
    numbers = {"weights": numbers["weights"], **network.numbers, **numbers}
    taken = signature_for(kinds).take(
        numbers, network.units, {**network.beside, **outlines_of(named)}
    )

    (size,), in_degrees = taken.shape, taken["in_degrees"]
    if size == 0:
        raise ValueError("weights must describe at least one neuron, got shape (0, 0)")
    if taken["sizes"] is not None:
        _check_sizes(taken["sizes"], in_degrees)
    for name in ("in_degree_std", "weight_std", "mu_ext_std"):
        if in_degrees is None and entries(taken[name]).any():
            raise ValueError(
                f"{name} is a spread across a population, and goes with in_degrees. Without those, "
                "each row is one neuron: give each its own value"
            )
    sources = None
    if network.has_synapses:
        if len(by_source) not in (1, size):
            raise ValueError(
                f"synapses must hold one Synapse for each of the {size} sources, or one for all; "
                f"got {len(by_source)}"
            )
        check_neuron_beside(kinds, network.neuron)
        sources = SourceSynapses(tuple(kinds), np.broadcast_to(kind_of_source, size).copy())
    _check_weights(taken["weights"], sources, network.neuron)

    delays = np.array(0.0) if taken["delays"] is None else taken["delays"]
    timing = Timing(delays, taken["delay_std"])
    longest = max(entries(x).max(initial=0) for x in timing)
    slips.warn_of_time_unit("delays", longest, network.neuron)
    spreads = Spreads(taken["weight_std"], taken["in_degree_std"])
    connected = projections(numbers["weights"], taken["weights"], in_degrees, timing, spreads)
    for x in connected:
        _check_spreads(x, sources, network.neuron)
        strengths = (
            np.abs(entries(x.jumps)) + x.weight_std if x.weight_std.any() else entries(x.jumps)
        )
        check_distribution(
            x.delays, x.delay_std, network.delay_distribution, strengths, x.in_degrees
        )
    has_delays = taken["delays"] is not None or any(x.delay_std.any() for x in connected)
    return Wiring(
        connected, sources, in_degrees is not None, has_delays, taken.arrays, taken.labels
    )
