"""Find everything that writes to a variable during a run."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from brian2 import NetworkOperation, NeuronGroup, PoissonInput, Synapses
from brian2.groups.group import CodeRunner
from brian2.groups.neurongroup import Resetter, SubexpressionUpdater
from brian2.synapses.synapses import SummedVariableUpdater, SynapticPathway

from lifmoments._readers.brian.scope import Changes, statements
from lifmoments._readers.remarks import Remarks


def carries_spikes(pathway: Any) -> bool:
    return bool(pathway.prepost == "pre" and pathway.event == "spike")


def _written(group: Any, code: str) -> list[str]:
    return [name for name, _, _ in statements(code) if name in group.variables]


@dataclass(frozen=True)
class _Write:
    """The reader follows a group's own equations and reset, and the spikes that arrive there."""

    group: Any
    name: str
    cause: str
    is_followed: bool = False


def _writes_of_pathway(pathway: Any) -> Iterator[_Write]:
    synapses = pathway.synapses
    for name in _written(synapses, pathway.code):
        index, cause = synapses.variables.indices[name], f"on_{pathway.prepost} of {synapses.name}"
        if index == "_idx":
            cause += ", as in a plastic synapse"
        yield _Write(
            synapses, name, cause, carries_spikes(pathway) and index == "_postsynaptic_idx"
        )


def _writes(own: Any) -> Iterator[_Write]:
    if isinstance(own, NeuronGroup):
        for name in own.equations.diff_eq_names:
            yield _Write(own, name, f"its equation in {own.name}", is_followed=True)
    elif isinstance(own, Synapses):
        for name in {*own.equations.diff_eq_names, *(own.event_driven or ())}:
            yield _Write(own, name, f"its equation in {own.name}, as in a plastic synapse")
    elif isinstance(own, SynapticPathway):
        yield from _writes_of_pathway(own)
    elif isinstance(own, SummedVariableUpdater):
        yield _Write(own.group, own.target_varname, f"the summed variable of {own.group.name}")
    elif isinstance(own, PoissonInput):
        # A variable without an equation here may be linked to that of another group.
        is_own = own.target_var in own.group.equations.diff_eq_names
        yield _Write(own.group, own.target_var, own.name, is_own)
    elif isinstance(own, Resetter):
        for name in _written(own.group, own.group.event_codes[own.event]):
            is_reset = own.event == "spike" and name in own.group.equations.diff_eq_names
            yield _Write(own.group, name, f"the {own.event} event of {own.group.name}", is_reset)
    elif isinstance(own, SubexpressionUpdater):
        for name in _written(own.group, own.abstract_code):
            yield _Write(own.group, name, "its flag (constant over dt)")
    elif type(own) is CodeRunner:
        for name in _written(own.group, own.abstract_code):
            yield _Write(own.group, name, f"run_regularly ({own.name})")


def find_changes(objects: Iterable[Any], remarks: Remarks) -> tuple[Changes, Changes]:
    """Return all changes, and among them those that the reader does not follow."""
    every, unfollowed = Changes(), Changes()
    for own in (x for x in objects if x.active):
        if isinstance(own, NetworkOperation):
            remarks.refuse(
                f"the network_operation {own.name} may change anything. If it only observes, set "
                "its active=False for this call"
            )
        for write in _writes(own):
            variable = write.group.variables[write.name]
            every.add(variable, write.cause)
            if not write.is_followed:
                unfollowed.add(variable, write.cause)
    return every, unfollowed
