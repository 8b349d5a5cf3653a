"""Stand-ins for the private classes in pickles of releases 0.2 and 0.3.0.

`lifmoments._old_paths` leads pickles here. Each stand-in only holds what was stored, and turns that
into version 1 of today's plain data. It changes no array that it was handed.
"""

from typing import Any, NamedTuple

import numpy as np

from lifmoments._support.types import Array, Floats
from lifmoments._support.warnings import silenced
from lifmoments._synapses import SpikeInput, Synapse
from lifmoments._theory.numerics.matrices import by_column, entries, with_entries


class Attributes:
    """An object with whatever attributes were stored."""

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)


class Channels(NamedTuple):
    """Each field is by channel and target."""

    tau: Floats
    reversal: Floats
    is_conductance: Array
    is_positive: Array

    def synapse(self, channel: int) -> Synapse:
        reversal = _shared(self.reversal[channel]) if self.is_conductance[channel, 0] else None
        return Synapse(_shared(self.tau[channel]), reversal)


def _shared(values: Floats) -> Floats:
    """One number, where all targets have the same."""
    return np.asarray(values[0]) if np.all(values == values[0]) else values


def _ratio(top: Floats, bottom: Floats, otherwise: float) -> Floats:
    return np.asarray(np.divide(top, bottom, out=np.full_like(top, otherwise), where=bottom != 0))


def _synapses_and_external(equations: Attributes) -> dict[str, Any]:
    """The channels were those of the connections, of each external input, and of white noise."""
    if "channels" not in vars(equations):
        return {"synapses": None, "external": ()}
    channels, size = equations.channels, len(equations.mu_ext)
    first, second, _ = equations.external  # the sums of the rate times powers of the weight
    recurrent = len(channels.tau) - len(first) - 1
    weights = _ratio(second, first, 0.0)
    with silenced():  # their user has had the warnings
        kinds = tuple(channels.synapse(k) for k in range(recurrent))
        external = tuple(
            SpikeInput(_ratio(first[k], weight, 0.0), weight, channels.synapse(recurrent + k))
            for k, weight in enumerate(weights)
        )
    # Any of a source's entries tells its synapse. A source without entries needs none.
    sources, channel_of_entry = np.broadcast_arrays(
        by_column(np.arange(size), equations.weights), equations.slots // size
    )
    kind_of_source = np.zeros(size, np.int64)
    kind_of_source[sources] = channel_of_entry
    return {"synapses": {"kinds": kinds, "kind_of_source": kind_of_source}, "external": external}


class Description(Attributes):
    """A network. It was stored by its sums K J and K J², from which J and K follow."""

    def as_data(self) -> dict[str, Any]:
        equations, stored = self.equations, vars(self)
        if "delay_std" in stored:  # release 0.2
            delays = {"mean": self.delays, "std": self.delay_std, "distribution": "normal"}
        else:
            delays = vars(self.delays)
        jumps, in_degrees = entries(equations.weights), np.array(1.0)
        if self.populations:
            jumps = _ratio(entries(equations.squared_weights), entries(equations.weights), 0.0)
            in_degrees = _ratio(entries(equations.weights), jumps, 0.0)
        projection = {
            "jumps": with_entries(equations.weights, jumps),
            "in_degrees": in_degrees,
            "delays": delays["mean"],
            "delay_std": delays["std"],
        }
        return {
            "projections": [projection],
            "mu_ext": equations.mu_ext,
            "var_ext": equations.var_ext,
            "shared": self.shared,
            "neuron": equations.neuron,
            "has_populations": self.populations,
            "sizes": self.sizes,
            "delay_distribution": delays["distribution"],
            "has_delays": stored.get(
                "has_delays", bool(delays["mean"].any() or delays["std"].any())
            ),
            **_synapses_and_external(equations),
            "labels": stored.get("labels", {}),
            "has_default_units": False,  # whether a neuron was given is not known
        }


class End(NamedTuple):
    """What a course goes on from. The solver's records in it are read by position."""

    neuron: Any
    neurons: tuple[Any, ...]
    state: tuple[Any, ...]
    memory: float
    time: float
    external: Floats
    recurrent: Floats
    mean: Floats
    refractory: Floats

    def as_data(self) -> dict[str, Any]:
        def named(names: str, record: tuple[Any, ...]) -> dict[str, Any]:
            return dict(zip(names.split(), record, strict=True))

        density, history, control = self.state
        state = {
            "density": named("differences elements degrees tails", density),
            "history": named("times gaps orders differences", history),
            "control": control,
        }
        neurons = named("size layers leak t_refractory centre half_width", self.neurons)
        return self._asdict() | {"neurons": neurons, "state": state}
