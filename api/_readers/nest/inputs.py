"""Put NEST's connections into the record."""

from dataclasses import replace

import numpy as np

from lifmoments._readers.nest.kernel import Synapses
from lifmoments._readers.nest.models import Cells
from lifmoments._readers.nest.sources import Source
from lifmoments._readers.record import Connections, Noise, Reading, Trains, sums_by
from lifmoments._readers.remarks import Remarks

# Noise that keeps each value for longer than this share of the membrane time constant is too far
# from any noise with an exponential filter.
_SLOWEST_NOISE = 0.25


def _between_neurons(synapses: Synapses, cells: Cells) -> Connections:
    return Connections(
        target=cells.neuron[synapses.target],
        source=cells.neuron[synapses.source],
        receptor=cells.receptors(synapses.target, synapses.port, synapses.weight),
        weight=synapses.weight,
        delay=synapses.delay,
        label=synapses.model,
    )


def _noises(
    reading: Reading, synapses: Synapses, cells: Cells, sources: list[Source], remarks: Remarks
) -> list[Noise]:
    """`sources` has the generator of each synapse.

    A current that keeps each value for the time h has the power std² h. The potential then misses
    crossings of the threshold as it does behind a filter with the time constant h / π.
    """
    steps = np.array([source.noise_step for source in sources])
    stds = np.array([source.noise_std for source in sources])
    powers = (synapses.weight * stds / cells.capacitance[synapses.target]) ** 2 * steps
    neurons = cells.neuron[synapses.target]
    if np.any(steps * reading.neurons.leak[neurons] > _SLOWEST_NOISE):
        remarks.refuse(
            "noise_generator keeps each value for more than a quarter of the membrane time "
            "constant. Give it a shorter dt"
        )
    if synapses.port.any():
        remarks.refuse("noise_generator is connected to a filtered port. Use receptor_type 0")
    noises = []
    for step in np.unique(steps):
        variance = sums_by(neurons[steps == step], powers[steps == step])
        own = np.flatnonzero(variance)
        noises.append(Noise(own, variance[own], np.full(len(own), step / np.pi)))
    return noises


def with_inputs(
    blank: Reading, synapses: Synapses, cells: Cells, sources: dict[int, Source], remarks: Remarks
) -> Reading:
    """A copy of a record without inputs, which has these synapses as its inputs."""
    is_inner = cells.neuron[synapses.source] >= 0
    for node in np.unique(synapses.source[~is_inner]).tolist():
        sources[node].remark(remarks)
    is_readable = cells.first_receptor[synapses.target] >= 0
    connections = _between_neurons(synapses[is_inner & is_readable], cells)

    outer = synapses[~is_inner & is_readable]
    nodes, which = np.unique(outer.source, return_inverse=True)
    senders = [sources[node] for node in nodes.tolist()]
    rates = np.array([sender.rate for sender in senders])[which]
    spiking = outer[rates > 0]
    trains = Trains(
        target=cells.neuron[spiking.target],
        train=np.array([sender.train for sender in senders], int)[which][rates > 0],
        receptor=cells.receptors(spiking.target, spiking.port, spiking.weight),
        weight=spiking.weight,
        rate=rates[rates > 0],
        chance=np.zeros(len(spiking)),
    )

    currents = np.array([sender.current for sender in senders])[which] * outer.weight
    currents = currents / cells.capacitance[outer.target]
    added = np.bincount(cells.neuron[outer.target], currents, len(blank.row_of))
    neurons = replace(blank.neurons, current=blank.neurons.current + added)

    is_noisy = np.array([sender.noise_std > 0 for sender in senders], bool)[which]
    noisy_senders = [senders[k] for k in which[is_noisy]]
    noises = _noises(blank, outer[is_noisy], cells, noisy_senders, remarks)
    return replace(blank, neurons=neurons, connections=connections, trains=trains, noises=noises)
