"""What each node outside the rows sends, long after the start."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lifmoments._readers.nest.kernel import Kernel, SynapseModel, Synapses
from lifmoments._readers.record import PRIVATE, note_of_ended_stimulus
from lifmoments._readers.remarks import Remarks
from lifmoments._support.types import Integers
from lifmoments._support.warnings import InputWarning

# NEST's default for `stop` is the largest float.
_NEVER = 1e300
_PARROTS = ("parrot_neuron", "parrot_neuron_ps")
# These play back a list, which has an end.
_LISTS = {
    "spike_generator": "spike_times",
    "spike_train_injector": "spike_times",
    "pulsepacket_generator": "pulse_times",
}
_CHANGING = ("ac_generator", "sinusoidal_poisson_generator", "sinusoidal_gamma_generator")
_WE_TAKE = "We take poisson_generator, dc_generator and noise_generator"


@dataclass(frozen=True)
class Source:
    """The remarks apply only if the node is connected to a neuron that is read."""

    rate: float = 0.0  # of Poisson spikes (1/ms)
    train: int = PRIVATE
    current: float = 0.0  # pA
    noise_std: float = 0.0  # pA
    noise_step: float = 0.0  # the time for which the noise keeps each value
    refusals: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def remark(self, remarks: Remarks) -> None:
        for cause in self.refusals:
            remarks.refuse(cause)
        for text in self.notes:
            remarks.note(InputWarning, text)


def _refused(cause: str) -> Source:
    return Source(refusals=(cause,))


def refusal_of_synapse(model: SynapseModel) -> str:
    if model.family == "bernoulli_synapse":
        return f"{model} drops spikes at random. Use static_synapse, with fewer connections"
    return (
        f"{model} is plastic, or no plain synapse. Use static_synapse, with the weights that it "
        "reaches"
    )


def _last_value(name: str, values: Any) -> tuple[float, tuple[str, ...]]:
    """The value that a generator of steps keeps for ever, and a note if it had others before."""
    steps = np.atleast_1d(values)
    note = f"{name} is taken at its last value: the result is the state long after its last step"
    return float(steps[-1]) if len(steps) else 0.0, (note,) if len(set(steps)) > 1 else ()


def _generator(name: str, original: str, status: dict[str, Any]) -> Source:
    if status["frozen"]:
        return Source(notes=(f"{name} is frozen, and is left out",))
    if original in _LISTS and np.size(status[_LISTS[original]]) == 0:
        return Source()
    if original in _LISTS or status.get("stop", np.inf) < _NEVER:
        return Source(notes=(note_of_ended_stimulus(name),))
    if original == "poisson_generator_ps" and status["dead_time"] > 0:
        return _refused(f"{name} has a dead time, so its spikes are not Poisson's. Set dead_time=0")
    if original in ("poisson_generator", "poisson_generator_ps"):
        return Source(rate=status["rate"] / 1000)
    if original == "inhomogeneous_poisson_generator":
        rate, notes = _last_value(name, status["rate_values"])
        return Source(rate=rate / 1000, notes=notes)
    if original == "dc_generator":
        return Source(current=status["amplitude"])
    if original == "step_current_generator":
        current, notes = _last_value(name, status["amplitude_values"])
        return Source(current=current, notes=notes)
    if original == "noise_generator" and status["std_mod"] != 0:
        return _refused(f"{name} keeps changing its variance. Set std_mod=0")
    if original == "noise_generator":
        return Source(current=status["mean"], noise_std=status["std"], noise_step=status["dt"])
    if original in _CHANGING:
        return _refused(
            f"{name} keeps changing. {_WE_TAKE}; WorkingPoint.response gives the effect of a small "
            "sinusoid"
        )
    return _refused(f"{name} is no source of Poisson spikes or of a steady current. {_WE_TAKE}")


class _Parrots:
    """A parrot sends the same train to all its targets: the sum of the trains that it gets."""

    def __init__(self, kernel: Kernel, ids: Integers, sources: dict[int, Source]) -> None:
        self._kernel, self._sources = kernel, sources
        inputs = kernel.synapses(None, ids)
        inputs = inputs[inputs.port == 0]  # a parrot ignores what arrives at port 1
        self._inputs: Synapses = inputs[np.argsort(inputs.target, kind="stable")]

    def resolve(self, node: int, path: tuple[int, ...] = ()) -> Source:
        if node not in self._sources:
            self._sources[node] = self._relayed(node, path)
        return self._sources[node]

    def _relayed(self, node: int, path: tuple[int, ...]) -> Source:
        kernel, name = self._kernel, self._kernel.describe(node)
        if kernel.original(node) not in _PARROTS:
            return _refused(
                f"a parrot_neuron repeats the spikes of {name}. Connect these neurons directly"
            )
        if node in path:
            return _refused(f"{name} is in a loop of parrots. Feed it from a poisson_generator")
        inputs = self._inputs[np.arange(*np.searchsorted(self._inputs.target, [node, node + 1]))]
        feeds = [self.resolve(source, (*path, node)) for source in inputs.source.tolist()]
        models = (kernel.synapse_models[number] for number in set(inputs.model.tolist()))
        refusals = [refusal_of_synapse(model) for model in models if not model.is_static]
        refusals += [cause for feed in feeds for cause in feed.refusals]
        trains = [feed.train for feed in feeds if feed.rate]
        if len(trains) > 1 and set(trains) != {PRIVATE}:
            refusals.append(f"{name} mixes the spikes of other parrots. Feed it from generators")
        return Source(
            rate=sum(feed.rate for feed in feeds),
            train=node if set(trains) <= {PRIVATE} else trains[0],
            refusals=tuple(refusals),
            notes=tuple(text for feed in feeds for text in feed.notes),
        )


def read_sources(kernel: Kernel, outside: Integers) -> dict[int, Source]:
    """Describe each of these nodes, which are all that belong to no row."""
    sources: dict[int, Source] = {}
    parrots = []
    for ids in kernel.by_model(outside):
        name, original = kernel.describe(ids[0]), kernel.original(ids[0])
        element_type = kernel.element_type(ids[0])
        if original in _PARROTS:
            status = kernel.status(ids)
            for k, node in enumerate(ids.tolist()):
                if status["frozen"][k] or status["ignore_and_spike"][k]:
                    sources[node] = _refused(
                        f"{name} is frozen, or has ignore_and_spike. Set both to False"
                    )
                else:
                    parrots.append(node)
        elif element_type == "stimulator" or original in _LISTS:
            status = kernel.status(ids)
            for k, node in enumerate(ids.tolist()):
                sources[node] = _generator(name, original, {x: y[k] for x, y in status.items()})
        elif element_type == "recorder":
            sources |= dict.fromkeys(ids.tolist(), Source())
        else:
            cause = (
                f"input comes from nodes of {name} outside the given populations. Add them as a "
                "population, or put a poisson_generator in their place"
            )
            sources |= dict.fromkeys(ids.tolist(), _refused(cause))
    relays = _Parrots(kernel, np.array(parrots, int), dict(sources))
    return sources | {node: relays.resolve(node) for node in parrots}
