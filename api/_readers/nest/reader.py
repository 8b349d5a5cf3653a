"""Read NEST's kernel: the nodes, then the connections of as many neurons as it takes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lifmoments._readers.assembly import Measured, measure
from lifmoments._readers.checks import checked_network
from lifmoments._readers.nest.inputs import with_inputs
from lifmoments._readers.nest.kernel import Kernel, Synapses
from lifmoments._readers.nest.models import RELAYS, Cells, read_neurons
from lifmoments._readers.nest.sampling import Sample
from lifmoments._readers.nest.sources import Source, read_sources, refusal_of_synapse
from lifmoments._readers.record import Reading, check_size_without_populations, population_names
from lifmoments._readers.remarks import Remarks
from lifmoments._readers.rows import fold_brief_adaptations
from lifmoments._support.errors import ConvergenceError
from lifmoments._support.types import Booleans, Integers
from lifmoments._support.warnings import AccuracyWarning, UndecidedWarning, silenced
from lifmoments.network._network import Network

# Up to this many connections are all read, which takes about a second for each 100,000.
_ALL_READ = 200_000
# The first sample has this many neurons of each population, which gives eight to each group.
_FIRST_SAMPLE = 64
# Inputs from outside are read for every neuron if they are no more than this.
_MOST_FROM_OUTSIDE = 500_000
# A sample does not grow beyond this many connections, which take about 2 GB while measured.
_LARGEST_SAMPLE = 10_000_000
# One call of GetConnections asks for about this many. Each call searches the whole network.
_AT_ONCE = 1_000_000


def _groups(kernel: Kernel, populations: Mapping[Any, Any] | None) -> list[Integers]:
    """The node ids of each population. Without populations, one group has all neurons."""
    if populations is None:
        neurons = [
            node
            for node in kernel.ids.tolist()
            if kernel.element_type(node) == "neuron" and kernel.original(node) not in RELAYS
        ]
        check_size_without_populations(len(neurons), kernel.nest.num_connections)
        return [np.array(neurons)]
    groups = []
    for name, nodes in populations.items():
        if not isinstance(nodes, kernel.nest.NodeCollection):
            raise TypeError(
                f"the population {name!r} must be a nest.NodeCollection, got {type(nodes).__name__}"
            )
        if len(nodes) == 0:
            raise ValueError(f"the population {name!r} is empty")
        groups.append(np.array(nodes.tolist()))
    owners: dict[int, Any] = {}
    for name, ids in zip(populations, groups, strict=True):
        for node in ids.tolist():
            if owners.setdefault(node, name) != name:
                raise ValueError(f"the node {node} is in both {owners[node]!r} and {name!r}")
    return groups


def _refuse_kernel(kernel: Kernel, members: Integers, remarks: Remarks) -> None:
    if kernel.nest.structural_plasticity_synapses:
        remarks.refuse("structural plasticity rewires the network. Connect it with fixed rules")
    for model in kernel.synapse_models.values():
        if not model.is_static and kernel.reaches(members, model):
            remarks.refuse(refusal_of_synapse(model))


@dataclass
class _Progress:
    """The synapses that have been read so far."""

    kernel: Kernel
    members: Integers
    cells: Cells
    sources: dict[int, Source]
    blank: Reading
    is_read: Booleans  # for each neuron
    sampled_sources: Integers | None = None  # None stands for all nodes
    has_all_trains: bool = True

    def __post_init__(self) -> None:
        self.sampled, self.complete = Synapses.joined([]), Synapses.joined([])
        self.exact_counts: dict[int, int] = {}

    def read(self, chosen: Booleans) -> None:
        new = self.members[chosen & ~self.is_read]
        each = len(self.sampled) / max(int(self.is_read.sum()), 1)
        parts = np.array_split(new, 1 + int(len(new) * each / _AT_ONCE))
        pieces = [self.kernel.synapses(self.sampled_sources, part) for part in parts]
        self.sampled, self.is_read = Synapses.joined([self.sampled, *pieces]), self.is_read | chosen

    def read_outside(self) -> None:
        """Read the inputs from outside for all neurons, since they may reach only a few.

        Sources of spikes that the sample has met stay sampled, if their synapses are too many.
        """
        sampled, outside = self.sampled, np.array(list(self.sources), int)
        is_outer = self.cells.neuron[sampled.source] < 0
        read = np.bincount(self.blank.row_of[self.is_read])
        rows = self.blank.row_of[self.cells.neuron[sampled.target[is_outer]]]
        broad = []
        if np.sum((self.blank.sizes / read)[rows]) > _MOST_FROM_OUTSIDE:
            met = np.unique(sampled.source[is_outer]).tolist()
            broad = [k for k in met if not (self.sources[k].current or self.sources[k].noise_std)]
        self.has_all_trains = not any(self.sources[node].rate for node in broad)
        self.sampled_sources = np.union1d(self.members, np.array(broad, int))
        self.sampled = sampled[np.isin(sampled.source, self.sampled_sources)]
        self.complete = self.kernel.synapses(np.setdiff1d(outside, broad), self.members)

        # The kernel counts all connections of a model. Those to other neurons may be too many to
        # find and subtract.
        others = [k for k in self.sources if self.kernel.element_type(k) == "neuron"]
        if not broad and all(self.kernel.original(node) in RELAYS for node in others):
            leaving = self.kernel.synapses(None, outside)
            elsewhere = np.concatenate([self.complete.model, leaving.model])
            for number, model in self.kernel.synapse_models.items():
                self.exact_counts[number] = model.count - int(np.sum(elsewhere == number))

    def measured(self, remarks: Remarks) -> Measured:
        synapses = Synapses.joined([self.sampled, self.complete])
        reading = with_inputs(self.blank, synapses, self.cells, self.sources, remarks)
        reading.has_connections, reading.exact_counts = self.is_read, self.exact_counts
        if not self.has_all_trains:
            reading.has_trains = self.is_read
        return measure(reading, remarks)


def _sampled(progress: _Progress, remarks: Remarks) -> tuple[Measured, Remarks]:
    """Read more and more neurons, until the sample moves the rates by less than 1%."""
    sample, count = Sample(progress.blank), _FIRST_SAMPLE
    progress.read(sample.first(count))
    progress.read_outside()
    while True:
        measured = progress.measured(latest := remarks.copy())
        if progress.is_read.all():
            return measured, latest
        try:
            with silenced():
                shortfall = sample.shortfall(measured)
        except ConvergenceError:
            latest.note(
                UndecidedWarning,
                "the inputs of only a sample of the neurons were read. No stationary state was "
                "found, so it is not known whether that moves the rates by less than 1%",
            )
            return measured, latest
        if shortfall <= 1:
            return measured, latest
        room = _LARGEST_SAMPLE / max(len(progress.sampled), 1)
        if room < 1.1:
            latest.note(
                AccuracyWarning,
                "the inputs of only a sample of the neurons were read, as many as fit into memory. "
                "That may move the rates by more than 1%",
            )
            return measured, latest
        # The estimate is itself noisy, so the sample grows by half as much again, but not wildly.
        count = int(count * min(1.5 * shortfall, 32, room))
        progress.read(sample.first(count))


def read_nest(nest: Any, populations: Mapping[Any, Any] | None) -> Network:
    names = population_names(populations, '{"E": excitatory, "I": inhibitory}')
    if nest.num_processes > 1:
        raise ValueError("each MPI process has only a part of the model. Build it in one process")
    kernel, remarks = Kernel.of(nest), Remarks()
    groups = _groups(kernel, populations)
    members, blank = np.concatenate(groups), Reading.blank(names, [len(ids) for ids in groups])
    for row, ids in enumerate(groups if names else []):
        if len(models := sorted({kernel.original(node) for node in ids.tolist()})) > 1:
            remarks.refuse(f"{blank.describe(row)} mixes {' and '.join(models)}. Split it by model")
    cells = read_neurons(kernel, members, blank, remarks)
    fold_brief_adaptations(blank, remarks)
    _refuse_kernel(kernel, members, remarks)

    sources = read_sources(kernel, np.setdiff1d(kernel.ids, members))
    progress = _Progress(kernel, members, cells, sources, blank, np.zeros(len(members), bool))
    if names is not None and nest.num_connections > _ALL_READ:
        return checked_network(*_sampled(progress, remarks))
    progress.read(np.ones(len(members), bool))
    return checked_network(progress.measured(remarks), remarks)
