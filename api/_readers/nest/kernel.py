"""Ask NEST's kernel for nodes and connections, in pieces of bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from lifmoments._readers.record import Table
from lifmoments._support.types import Floats, Integers

# NEST makes a dictionary of 2.4 kB for each connection that is read, and a larger one for a node.
_CONNECTIONS_AT_ONCE, _NODES_AT_ONCE = 20_000, 5_000
# The weights of these models and of their copies never change.
_STATIC = ("static_synapse", "static_synapse_hom_w", "cont_delay_synapse")

Status = dict[str, list[Any]]


@dataclass(frozen=True)
class Synapses(Table):
    """Connections as NEST has them, between the ids of nodes."""

    source: Integers
    target: Integers
    port: Integers  # NEST's receptor_type
    weight: Floats
    delay: Floats
    model: Integers  # the id of the synapse model


@dataclass(frozen=True)
class SynapseModel:
    name: str
    family: str  # a built-in model with the same parameters
    count: int
    common_weight: float | None  # if its connections have no weights of their own

    @property
    def is_static(self) -> bool:
        return self.family in _STATIC

    def __str__(self) -> str:
        return self.name if self.name == self.family else f"{self.name} (like {self.family})"


def _synapse_models(nest: Any) -> dict[int, SynapseModel]:
    """The models that have connections.

    NEST does not tell the original of a copy. But a copy has the parameters and the size of its
    original, and no plastic model has those of a static one.
    """
    defaults = {name: nest.GetDefaults(name) for name in nest.synapse_models}
    # Gap junctions and rate connections look like static synapses, but reach no neuron of ours.
    likeliest = sorted(
        defaults, key=lambda x: (not x.startswith(_STATIC), "_synapse" not in x, len(x))
    )
    models = {}
    for name, own in defaults.items():
        if own["num_connections"]:
            alike = (x for x in likeliest if defaults[x].keys() == own.keys())
            family = next(x for x in alike if defaults[x].get("sizeof") == own.get("sizeof"))
            family = family.removesuffix("_hpc").removesuffix("_lbl")
            count, weight = own["num_connections"], own.get("weight")
            models[own["synapse_modelid"]] = SynapseModel(name, family, count, weight)
    return models


@dataclass(frozen=True)
class Kernel:
    nest: Any
    synapse_models: dict[int, SynapseModel]
    model_names: list[str]  # by node id; the first entry stands for no node
    originals: dict[str, str]  # the built-in model of each of these names
    element_types: dict[str, str]

    @classmethod
    def of(cls, nest: Any) -> Self:
        names = [""]
        for start in range(1, nest.network_size + 1, _NODES_AT_ONCE):
            ids = list(range(start, min(start + _NODES_AT_ONCE, nest.network_size + 1)))
            models = nest.NodeCollection(ids).get("model")
            names += [models] if len(ids) == 1 else models
        defaults = {name: nest.GetDefaults(name) for name in set(names[1:])}
        originals = {name: x["type_id"] for name, x in defaults.items()}
        element_types = {name: x["element_type"] for name, x in defaults.items()}
        return cls(nest, _synapse_models(nest), names, originals, element_types)

    @property
    def ids(self) -> Integers:
        return np.arange(1, len(self.model_names))

    def original(self, node: int) -> str:
        return self.originals[self.model_names[node]]

    def element_type(self, node: int) -> str:
        return self.element_types[self.model_names[node]]

    def describe(self, node: int) -> str:
        name, original = self.model_names[node], self.original(node)
        return name if name == original else f"{name} (a copy of {original})"

    def by_model(self, ids: Integers) -> Iterator[Integers]:
        """These nodes in groups of one model each, with their ids in order."""
        ids = np.sort(ids)
        names = np.array([self.model_names[node] for node in ids])
        for name in dict.fromkeys(names):
            yield ids[names == name]

    def _collection(self, ids: Integers) -> Any:
        return self.nest.NodeCollection(np.sort(ids).tolist())

    def status(self, ids: Integers) -> Status:
        """All parameters of a group from `by_model`, with a list of values for each."""
        status: Status = {}
        for start in range(0, len(ids), _NODES_AT_ONCE):
            nodes = self._collection(ids[start : start + _NODES_AT_ONCE])
            for name, values in nodes.get().items():
                status.setdefault(name, []).extend([values] if len(nodes) == 1 else values)
        return status

    def _find(self, sources: Integers | None, targets: Integers, model: str | None = None) -> Any:
        if len(targets) == 0 or (sources is not None and len(sources) == 0):
            return []
        source = None if sources is None else self._collection(sources)
        return self.nest.GetConnections(source, self._collection(targets), synapse_model=model)

    def reaches(self, targets: Integers, model: SynapseModel) -> bool:
        """Whether a synapse of this model ends on one of the targets."""
        # One call for all targets could return millions of connections, where one is enough.
        parts = np.split(targets, [k for k in (16, 256, 4096) if k < len(targets)])
        return any(len(self._find(None, part, model.name)) for part in parts)

    def synapses(self, sources: Integers | None, targets: Integers) -> Synapses:
        """The connections from these sources, or from all, to these targets."""
        connections, pieces = self._find(sources, targets), []
        for start in range(0, len(connections), _CONNECTIONS_AT_ONCE):
            piece = connections[start : start + _CONNECTIONS_AT_ONCE]
            pieces.append(self._table(piece.get(), len(piece)))
        return Synapses.joined(pieces)

    def _table(self, status: dict[str, Any], count: int) -> Synapses:
        def column(name: str, dtype: type) -> Any:
            return np.array(status.get(name, np.nan), dtype).reshape(-1)

        model = column("synapse_id", np.int32)
        weight = np.broadcast_to(column("weight", np.float64), count).copy()
        for number, own in self.synapse_models.items():
            weight[(model == number) & np.isnan(weight)] = own.common_weight
        ends = column("source", np.int32), column("target", np.int32)
        return Synapses(
            *ends, column("receptor", np.int32), weight, column("delay", np.float64), model
        )
