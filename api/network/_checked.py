"""A network's checked arguments: how they are made from the user's, and how they are stored."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from lifmoments._intake import rows, slips, units
from lifmoments._intake.arguments import Argument, Outline, Signature, Taken
from lifmoments._intake.conversion import Units, units_for
from lifmoments._intake.labels import Labels
from lifmoments._intake.neurons import check_neuron, neuron_outline
from lifmoments._support.types import Floats
from lifmoments._support.warnings import InputWarning, warn
from lifmoments._synapses import (
    SpikeInput,
    Synapse,
    check_conductances,
    check_neuron_beside,
    listed,
    outlines_of,
)
from lifmoments._theory.network.description import Description, describe
from lifmoments._theory.network.inputs.delays import check_distribution
from lifmoments._theory.network.model import Model, Projection, SourceSynapses
from lifmoments._theory.numerics.matrices import Matrix, by_column, entries
from lifmoments.fastpath.neuron import LIF
from lifmoments.network._projections import Timing, projections

# The slopes of the effective input cost the square of this, for each neuron.
MOST_KINDS = 100

SIGNATURE = Signature(
    weights=Argument(units.VOLTAGE, rows.PAIRS),
    mu_ext=Argument(units.CURRENT, rows.ROWS),
    cov_ext=Argument(units.VARIANCE, rows.COVARIANCES),
    in_degrees=Argument(units.NUMBER, rows.PAIRS, may_be_negative=False, is_optional=True),
    sizes=Argument(units.NUMBER, rows.ROWS, is_optional=True),
    delays=Argument(units.TIME, rows.LISTED_PAIRS, may_be_negative=False, is_optional=True),
    delay_std=Argument(units.TIME, rows.LISTED_PAIRS, may_be_negative=False),
).checking_stated_units()


@dataclass(frozen=True)
class CheckedNetwork:
    """The model, and what the intake needs for the arguments of later calls."""

    model: Model
    labels: Labels
    units: Units

    @cached_property
    def description(self) -> Description:
        return describe(self.model)

    def take(self, signature: Signature, **given: Any) -> Taken:
        """The arguments of a method of the network, or of one of its states."""
        beside = {"the network": Outline((), self.labels)}
        return signature.take(given, self.units, beside, self.model.size)

    def with_drive(self, mu_ext: Floats, var_ext: Floats) -> Self:
        return replace(self, model=replace(self.model, mu_ext=mu_ext, var_ext=var_ext))

    def as_data(self) -> dict[str, Any]:
        """What a pickle holds: builtins, arrays, and the public objects of neurons and synapses."""
        model = self.model
        return vars(model) | {
            "projections": [projection._asdict() for projection in model.projections],
            "synapses": None if model.synapses is None else model.synapses._asdict(),
            "labels": self.labels,
            "has_default_units": self.units is Units.DEFAULT,
        }

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        fields = dict(data)
        labels, has_default_units = fields.pop("labels"), fields.pop("has_default_units")
        fields["projections"] = tuple(Projection(**x) for x in data["projections"])
        fields["synapses"] = data["synapses"] and SourceSynapses(**data["synapses"])
        return cls(Model(**fields), labels, Units.DEFAULT if has_default_units else Units.UNKNOWN)


def _distinct(synapses: list[Synapse]) -> tuple[list[Synapse], list[int]]:
    """The kinds of synapse, and which of them each of the list is."""
    # A large network repeats a few objects, which need to be compared only once.
    objects = {id(synapse): synapse for synapse in synapses}
    kinds = list(dict.fromkeys(objects.values()))
    if len(kinds) > MOST_KINDS:
        raise ValueError(f"a network may have {MOST_KINDS} different synapses, got {len(kinds)}")
    numbers = {key: kinds.index(synapse) for key, synapse in objects.items()}
    return kinds, [numbers[id(synapse)] for synapse in synapses]


def dimension_of_weights(kinds: Iterable[Synapse]) -> units.Dimension | None:
    """A conductance's weight is a pure number. Beside currents, the matrix has no one unit."""
    dimensions = {units.VOLTAGE if kind.reversal is None else units.NUMBER for kind in kinds}
    return None if len(dimensions) > 1 else next(iter(dimensions), units.VOLTAGE)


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
        of_kind = np.array([kind.reversal is not None for kind in synapses.kinds])
        conducts = by_column(of_kind[synapses.kind_of_source], weights)
        conducts = np.broadcast_to(conducts, currents.shape)
        check_conductances(currents[conducts])
        currents = currents[~conducts]
    slips.warn_of_large_jumps(currents, neuron, "for populations, give in_degrees")
    slips.warn_of_transposition(weights)


def checked_network(
    numbers: Mapping[str, Any],
    neuron: LIF | None,
    delay_distribution: Any,
    synapses: Synapse | Iterable[Synapse] | None,
    external: SpikeInput | Iterable[SpikeInput] | None,
) -> CheckedNetwork:
    """`numbers` has the arguments of `SIGNATURE`."""
    has_synapses = synapses is not None or external is not None
    by_source = (
        listed("synapses", Synapse() if synapses is None else synapses, Synapse)
        if has_synapses
        else []
    )
    outside = listed("external", [] if external is None else external, SpikeInput)
    kinds, kind_of_source = _distinct(by_source)
    named = {f"synapses[{kind_of_source.index(k)}]": kind for k, kind in enumerate(kinds)}
    beside = neuron_outline(neuron) | outlines_of(named)
    beside |= outlines_of({f"external[{k}]": spikes for k, spikes in enumerate(outside)})
    signature = SIGNATURE
    if kinds:
        signature = SIGNATURE.with_dimension("weights", dimension_of_weights(kinds))
    taken, own = signature.take(numbers, units_for(neuron), beside), check_neuron(neuron)

    (size,), in_degrees = taken.shape, taken["in_degrees"]
    if size == 0:
        raise ValueError("weights must describe at least one neuron, got shape (0, 0)")
    if taken["sizes"] is not None:
        _check_sizes(taken["sizes"], in_degrees)
    sources = None
    if has_synapses:
        if len(by_source) not in (1, size):
            raise ValueError(
                f"synapses must hold one Synapse for each of the {size} sources, or one for all; "
                f"got {len(by_source)}"
            )
        check_neuron_beside([*kinds, *(spikes.synapse for spikes in outside)], own)
        sources = SourceSynapses(tuple(kinds), np.broadcast_to(kind_of_source, size).copy())
    _check_weights(taken["weights"], sources, own)

    timing = Timing(
        np.array(0.0) if taken["delays"] is None else taken["delays"], taken["delay_std"]
    )
    slips.warn_of_time_unit("delays", max(entries(x).max(initial=0) for x in timing), own)
    connected = projections(numbers["weights"], taken["weights"], in_degrees, timing)
    for x in connected:
        check_distribution(
            x.delays, x.delay_std, delay_distribution, entries(x.jumps), x.in_degrees
        )
    model = Model(
        projections=connected,
        mu_ext=taken["mu_ext"],
        var_ext=taken["cov_ext"].variances,
        shared=taken["cov_ext"].shared,
        neuron=own,
        has_populations=in_degrees is not None,
        sizes=taken["sizes"],
        delay_distribution=delay_distribution,
        has_delays=taken["delays"] is not None or any(x.delay_std.any() for x in connected),
        synapses=sources,
        external=tuple(outside),
    )
    return CheckedNetwork(model, taken.labels, units_for(neuron))
