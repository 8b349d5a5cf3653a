"""From a reader's record to the arguments of a `Network`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lifmoments._readers import wiring
from lifmoments._readers.channels import Channel, Channels, find_channels, plain
from lifmoments._readers.delays import fit_delays
from lifmoments._readers.layers import layers_of_neurons, layers_of_populations
from lifmoments._readers.outside import Outside, measure_outside
from lifmoments._readers.record import Connections, Reading
from lifmoments._readers.remarks import Remarks
from lifmoments._readers.rows import NO_SPREAD, Rows, SpreadJudge, average_neurons
from lifmoments._support.types import Floats
from lifmoments._synapses import Adaptation
from lifmoments.fastpath.neuron import LIF, rebuilt
from lifmoments.network._network import Network, network_of_kinds


@dataclass(frozen=True)
class Measured:
    """A model in our terms, with the intermediate results that the checks need."""

    reading: Reading
    rows: Rows
    channels: Channels
    outside: Outside
    connections: Connections  # as `wiring.in_our_units` gives them
    kinds: list[wiring.Kind]  # empty if each neuron is a row
    layers: list[dict[str, Any]]
    others: dict[str, Any]

    def network(self, extra_drive: Floats | float = 0.0) -> Network:
        mu_ext = plain(self.rows.current + extra_drive)
        return network_of_kinds(self.layers, self.reading.names, mu_ext=mu_ext, **self.others)


def _neuron(rows: Rows) -> LIF:
    """Unlike the constructor, `rebuilt` does not doubt a threshold that lies below rest."""
    potentials = {"v_threshold": plain(rows.threshold), "v_reset": plain(rows.reset)}
    return rebuilt(leak=plain(rows.leak), t_refractory=plain(rows.refractory), **potentials)


def _judge_adaptations(reading: Reading, rows: Rows, remarks: Remarks) -> None:
    for receptor in reading.adaptations:
        SpreadJudge(reading, rows, remarks).receptor(receptor)
        excites = receptor.charge > 0
        if receptor.reversal is not None:
            excites &= receptor.reversal >= reading.neurons.threshold[receptor.neurons]
        if excites.any():
            remarks.refuse(
                f"each spike excites its own neuron through {receptor.name}. We take adaptation "
                "that inhibits"
            )


def _adaptations(reading: Reading, rows: Rows) -> list[Adaptation]:
    adaptations = []
    for receptor in reading.adaptations:
        weight = np.nan_to_num(reading.row_means(receptor.charge, receptor.neurons))
        adaptations.append(Adaptation(plain(weight), Channel.of(receptor, reading, rows).synapse()))
    return adaptations


def measure(reading: Reading, remarks: Remarks) -> Measured:
    """Average the record over each row. This raises all refusals, the reader's included."""
    rows = average_neurons(reading, remarks)
    _judge_adaptations(reading, rows, remarks)
    channels = find_channels(reading, rows, remarks)
    outside = measure_outside(reading, rows, channels, remarks)

    connections, count = wiring.in_our_units(reading, channels), len(reading.sizes)
    others: dict[str, Any] = {"neuron": _neuron(rows), "cov_ext": plain(outside.white_variance)}
    kinds: list[wiring.Kind] = []
    if reading.names is None:
        wiring.note_autapses(connections, remarks)
        if wiring.has_shared_spikes(connections):
            wiring.note_shared_spikes(remarks)
        layers = layers_of_neurons(connections, channels, count)
    else:
        kinds = wiring.measure_kinds(reading, channels, connections, remarks)
        importances = np.array([abs(x.in_degree * x.weight * x.force) for x in kinds])
        shape, delays = fit_delays([x.delays for x in kinds], importances, remarks)
        layers = layers_of_populations(kinds, delays, channels, count)
        known = reading.has_trains
        spread = reading.row_stds((rows.offsets + outside.drive)[known], known)
        spread[spread < NO_SPREAD * rows.span * rows.leak] = 0
        others |= {"sizes": reading.sizes, "mu_ext_std": spread, "delay_distribution": shape}

    if reading.adaptations:
        others["adaptation"] = _adaptations(reading, rows)
    if outside.external:
        others["external"] = outside.external
    elif not len(connections) and not reading.adaptations:
        del layers[0]["synapses"]  # without any spikes, the Gaussian rule is exact
    return Measured(reading, rows, channels, outside, connections, kinds, layers, others)
