"""A network's checked arguments: how they are made from the user's, and how they are stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from lifmoments._intake.arguments import Outline, Signature, Taken
from lifmoments._intake.conversion import Units, units_for
from lifmoments._intake.labels import Labels
from lifmoments._intake.neurons import check_neuron, neuron_outline
from lifmoments._synapses import (
    Adaptation,
    SpikeInput,
    check_adaptation,
    check_neuron_beside,
    listed,
    outlines_of,
)
from lifmoments._theory.network.description import Description, describe
from lifmoments._theory.network.inputs.nodes import COUNTS
from lifmoments._theory.network.model import Model, Projection, SourceSynapses
from lifmoments.network._projections import Spreads
from lifmoments.network._wiring import Surroundings, checked_wiring

# The arguments of a `Network` that belong to no one kind of connection, and their defaults.
OF_NETWORK: dict[str, Any] = {
    "mu_ext": 0.0,
    "cov_ext": 0.0,
    "neuron": None,
    "sizes": None,
    "delay_distribution": "normal",
    "external": None,
    "mu_ext_std": 0.0,
    "adaptation": None,
}


@dataclass(frozen=True)
class CheckedNetwork:
    """The model, and what the intake needs for the arguments of later calls."""

    model: Model
    labels: Labels
    units: Units
    # Whether the user gave `synapses`, which `external` alone makes `Synapse(0)`.
    has_own_synapses: bool
    # The stds that were given as one number. The model has them only at the connected pairs.
    scalar_stds: Mapping[str, float]

    @cached_property
    def description(self) -> Description:
        return describe(self.model)

    def take(self, signature: Signature, **given: Any) -> Taken:
        """The arguments of a method of the network, or of one of its states."""
        beside = {"the network": Outline((), self.labels)}
        return signature.take(given, self.units, beside, self.model.size)

    def described_as(self, description: Description) -> Self:
        """The same network, with the nodes that a state of it has needed."""
        network = replace(self, model=description.model)
        vars(network)["description"] = description
        return network

    def as_data(self) -> dict[str, Any]:
        """What a pickle holds: builtins, arrays, and the public objects of neurons and synapses."""
        model = self.model
        return vars(model) | {
            "projections": [projection._asdict() for projection in model.projections],
            "synapses": model.synapses and [synapses._asdict() for synapses in model.synapses],
            "has_own_synapses": self.has_own_synapses,
            "scalar_stds": dict(self.scalar_stds),
            "labels": self.labels,
            "has_default_units": self.units is Units.DEFAULT,
        }

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        """The data of version 1 have no adaptation and no spread, and one set of synapses."""
        size, synapses = len(data["mu_ext"]), data["synapses"]
        fields = {"adaptation": (), "mu_ext_std": np.zeros(size), "nodes": 1, **data}
        labels, has_default_units = fields.pop("labels"), fields.pop("has_default_units")
        has_own_synapses = fields.pop("has_own_synapses", synapses is not None)
        scalar_stds = fields.pop("scalar_stds", {})
        fields["projections"] = tuple(Projection(**x) for x in data["projections"])
        if isinstance(synapses, Mapping):
            synapses = [synapses] * len(data["projections"])
        fields["synapses"] = synapses and tuple(SourceSynapses(**x) for x in synapses)
        units = Units.DEFAULT if has_default_units else Units.UNKNOWN
        return cls(Model(**fields), labels, units, has_own_synapses, scalar_stds)


def checked_network(
    kinds: Sequence[Mapping[str, Any]], others: Mapping[str, Any], labels: Labels | None = None
) -> CheckedNetwork:
    """Check the arguments of a `Network`, of which any but the weights may be missing.

    `kinds` has those of each kind of connection, and `others` the rest. The rows must have the
    `labels`, if there are any.
    """
    numbers = OF_NETWORK | dict(others)
    neuron, distribution = numbers.pop("neuron"), numbers.pop("delay_distribution")
    external, adaptation = numbers.pop("external"), numbers.pop("adaptation")
    outside = listed("external", [] if external is None else external, SpikeInput)
    adapting = listed("adaptation", [] if adaptation is None else adaptation, Adaptation)
    beside = {"the network": Outline((), labels or {})} | neuron_outline(neuron)
    beside |= outlines_of({f"external[{k}]": x for k, x in enumerate(outside)})
    beside |= outlines_of({f"adaptation[{k}]": x for k, x in enumerate(adapting)})
    own, units = check_neuron(neuron), units_for(neuron)
    has_own_synapses = any(kind.get("synapses") is not None for kind in kinds)
    has_synapses = has_own_synapses or external is not None
    surroundings = Surroundings(numbers, own, units, beside, distribution, has_synapses)
    first, *_ = wirings = [checked_wiring(kind, surroundings) for kind in kinds]
    if outside:
        check_neuron_beside([spikes.synapse for spikes in outside], own)
    check_adaptation(adapting, own)

    synapses = tuple(x.synapses for x in wirings for _ in x.projections if x.synapses)
    model = Model(
        projections=tuple(projection for x in wirings for projection in x.projections),
        mu_ext=first.numbers["mu_ext"],
        var_ext=first.numbers["cov_ext"].variances,
        shared=first.numbers["cov_ext"].shared,
        neuron=own,
        has_populations=first.has_populations,
        sizes=first.numbers["sizes"],
        delay_distribution=distribution,
        has_delays=any(x.has_delays for x in wirings),
        synapses=synapses or None,
        external=tuple(outside),
        adaptation=tuple(adapting),
        mu_ext_std=first.numbers["mu_ext_std"],
        nodes=1,
    )
    if model.has_spread:
        model = replace(model, nodes=COUNTS[0])
    stds = {name: first.numbers[name] for name in Spreads._fields}
    scalar_stds = {name: float(std) for name, std in stds.items() if not std.ndim}
    return CheckedNetwork(model, first.labels, units, has_own_synapses, scalar_stds)
