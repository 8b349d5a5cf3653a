"""Read a `brian2.Network`: first its groups, then what brings spikes to them."""

import re
from collections.abc import Mapping
from typing import Any

import brian2
import numpy as np
from brian2.synapses.synapses import SynapticPathway

from lifmoments._readers.assembly import measure
from lifmoments._readers.brian.changes import carries_spikes, find_changes
from lifmoments._readers.brian.groups import Cells, read_group
from lifmoments._readers.brian.inputs import Inputs, whole
from lifmoments._readers.brian.scope import Changes, Scope, UnreadableError
from lifmoments._readers.checks import checked_network
from lifmoments._readers.record import (
    Connections,
    Reading,
    Trains,
    check_size_without_populations,
    population_names,
)
from lifmoments._readers.remarks import Remarks
from lifmoments._readers.rows import fold_brief_adaptations
from lifmoments._support.types import Integers
from lifmoments._support.warnings import InputWarning
from lifmoments.network._network import Network


def _natural_order(group: Any) -> list[Any]:
    """Brian numbers its default names, and neurongroup_2 comes before neurongroup_10."""
    return [int(x) if x.isdigit() else x for x in re.split(r"(\d+)", group.name)]


def _parts(objects: Mapping[str, Any], populations: Mapping[Any, Any] | None) -> list[Any]:
    """The groups or subgroups whose neurons are read, in order."""
    if populations is None:
        groups = [x for x in objects.values() if isinstance(x, brian2.NeuronGroup)]
        synapses = sum(len(x) for x in objects.values() if isinstance(x, brian2.Synapses))
        check_size_without_populations(sum(map(len, groups)), synapses)
        return sorted(groups, key=_natural_order)
    for name, part in populations.items():
        if not isinstance(whole(part), brian2.NeuronGroup):
            raise TypeError(
                f"the population {name!r} must be a NeuronGroup or a slice of one, got "
                f"{type(whole(part)).__name__}"
            )
        if whole(part).id not in {x.id for x in objects.values()}:
            raise ValueError(f"the population {name!r} is not in the network. Add its group")
    return list(populations.values())


def _numbers(parts: list[Any], reading: Reading) -> dict[str, Integers]:
    """For each group, by its name: the number in the record of each neuron, or -1."""
    numbers: dict[str, Integers] = {}
    first = 0
    for part in parts:
        group = whole(part)
        own = numbers.setdefault(group.name, np.full(len(group), -1))[part.start : part.stop]
        if own.max() >= 0:
            rows = (reading.describe(reading.row_of[k]) for k in (own.max(), first))
            raise ValueError(f"neurons of {group.name} are in both {' and '.join(rows)}")
        own[:] = first + np.arange(len(part))
        first += len(part)
    return numbers


def _refuse_other_writers(cells: Cells, unfollowed: Changes, remarks: Remarks) -> None:
    scope = cells.equations.scope
    for variable in cells.equations.terms:
        for cause in unfollowed.of(scope.variable(variable.name)):
            remarks.refuse(
                f"{variable} of {scope.group.name} is changed by {cause}. We take its equation, "
                "the reset, on_pre and PoissonInput"
            )


def _read_inputs(objects: Mapping[str, Any], inputs: Inputs) -> None:
    remarks = inputs.remarks
    for own in objects.values():
        is_pathway = isinstance(own, SynapticPathway) and carries_spikes(own)
        if not (is_pathway or isinstance(own, brian2.PoissonInput)):
            continue
        with remarks.catching(UnreadableError):
            if not own.active:
                remarks.note(InputWarning, f"{own.name} is not active, and is left out")
            elif not is_pathway:
                inputs.add_poisson_input(own)
            elif whole(own.source).name not in objects:
                remarks.refuse(f"the source of {own.synapses.name} is not in the network. Add it")
            else:
                inputs.add_pathway(own)


def read_brian(
    network: Any, populations: Mapping[Any, Any] | None, namespace: Mapping[str, Any]
) -> Network:
    if not isinstance(network, brian2.Network):
        raise TypeError(
            "network must be a brian2.Network, such as Network(collect()); got "
            f"{type(network).__name__}"
        )
    if not isinstance(namespace, Mapping):
        raise TypeError(f"namespace must be a dictionary, got {type(namespace).__name__}")
    if not isinstance(brian2.get_device(), brian2.devices.RuntimeDevice):
        raise ValueError(
            "a standalone device has no values before its run. Build the model without set_device"
        )
    names = population_names(populations, '{"E": cells[:3200], "I": cells[3200:]}')
    objects, remarks = {x.name: x for x in network.sorted_objects}, Remarks()
    parts = _parts(objects, populations)
    reading = Reading.blank(names, [len(part) for part in parts])
    numbers = _numbers(parts, reading)
    changes, unfollowed = find_changes(objects.values(), remarks)

    cells: dict[str, Cells] = {}
    for name, own in numbers.items():
        with remarks.catching(UnreadableError):
            cells[name] = read_group(
                Scope(objects[name], namespace, changes), own, reading, remarks
            )
            _refuse_other_writers(cells[name], unfollowed, remarks)
    fold_brief_adaptations(reading, remarks)
    _read_inputs(objects, inputs := Inputs(numbers, cells, namespace, changes, remarks))
    reading.connections = Connections.joined(inputs.connections)
    reading.trains = Trains.joined(inputs.trains)
    return checked_network(measure(reading, remarks), remarks)
