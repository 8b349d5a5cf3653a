"""What a reader takes from a simulator, before anything is averaged.

Times are in ms and potentials in mV, as the simulator counts them and not from rest. The neurons
that are read are numbered from 0, row after row.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from lifmoments._support.types import Booleans, Floats, Integers

# The limits of a model without populations, whose every synapse must be read and kept.
MOST_NEURONS, MOST_SYNAPSES = 10_000, 2_000_000
# In `Trains.train`, this marks spikes that are drawn for one connection alone.
PRIVATE = -1


@dataclass(frozen=True)
class Neurons:
    """The parameters of each neuron. They stay NaN for a neuron whose model is refused."""

    leak: Floats
    rest: Floats
    threshold: Floats
    reset: Floats
    refractory: Floats
    current: Floats  # all constant currents, over the capacitance
    step: Floats  # the simulator's time step, or 0 if spikes are not bound to it
    lag: Floats  # the time that the step adds to an interval between spikes, on average
    spared: Floats  # the time for which a jump escapes the leak; negative if it leaks too long

    @classmethod
    def unknown(cls, count: int) -> Self:
        return cls(*(np.full(count, np.nan) for _ in fields(cls)))


@dataclass(frozen=True)
class Receptor:
    """One kind of synapse on some neurons. Each array has a value for each of these neurons."""

    name: str
    neurons: Integers
    charge: Floats  # the weight of a `SpikeInput` for the weight 1 in the simulator
    decay: Floats
    rise: Floats
    reversal: Floats | None


@dataclass(frozen=True)
class Noise:
    """A Gaussian current of mean 0, of which each of these neurons gets its own."""

    neurons: Integers
    variance: Floats  # the power at frequency 0, as `cov_ext` counts it
    tau: Floats  # the time constant of its filter, which is 0 for white noise


class Table:
    """A dataclass whose fields are columns of one length."""

    def __getitem__(self, chosen: Booleans | Integers) -> Self:
        return type(self)(**{name: column[chosen] for name, column in vars(self).items()})

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        if not tables:
            return cls(*(np.empty(0, np.intp) for _ in fields(cls)))  # type: ignore[arg-type]
        columns = zip(*(vars(table).values() for table in tables), strict=True)
        return cls(*map(np.concatenate, columns))


@dataclass(frozen=True)
class Connections(Table):
    """The synapses between the neurons."""

    target: Integers
    source: Integers
    receptor: Integers  # a position in `Reading.receptors`
    weight: Floats  # in the unit that the receptor's charge refers to
    delay: Floats
    label: Integers  # the number of NEST's synapse model, or of Brian's pathway


@dataclass(frozen=True)
class Trains(Table):
    """The synapses that bring Poisson spikes from outside."""

    target: Integers
    train: Integers  # synapses with the same number get the same spikes; or PRIVATE
    receptor: Integers
    weight: Floats
    rate: Floats
    chance: Floats  # of a spike in one step, if a source can have only one; otherwise 0


@dataclass
class Reading:
    """A whole model. Of a large one, it may hold only the inputs of a sample of the neurons."""

    names: list[str] | None  # of the populations; without them, each neuron is a row
    row_of: Integers
    neurons: Neurons
    has_connections: Booleans  # says for each neuron whether its connections were read
    has_trains: Booleans
    receptors: list[Receptor] = field(default_factory=list)
    adaptations: list[Receptor] = field(default_factory=list)  # each spike sends the weight 1
    noises: list[Noise] = field(default_factory=list)
    connections: Connections = field(default_factory=lambda: Connections.joined([]))
    trains: Trains = field(default_factory=lambda: Trains.joined([]))
    exact_counts: dict[int, int] = field(default_factory=dict)  # of all connections, by label

    @classmethod
    def blank(cls, names: list[str] | None, sizes: Sequence[int]) -> Self:
        """A record to fill. Without names, the sizes are those of groups of single neurons."""
        count = sum(sizes)
        row_of = np.arange(count) if names is None else np.repeat(np.arange(len(sizes)), sizes)
        everyone = np.ones(count, bool)
        return cls(names, row_of, Neurons.unknown(count), everyone, everyone.copy())

    @cached_property
    def sizes(self) -> Integers:
        return np.bincount(self.row_of)

    def row_means(self, values: Floats, neurons: Integers | Booleans | slice) -> Floats:
        """Average values of these neurons over each row. A row with none of them gets NaN."""
        rows, count = self.row_of[neurons], len(self.sizes)
        # Counting from one of the row's own values keeps the bits of a value that all share.
        origin = np.full(count, np.nan)
        origin[rows] = values
        excess = np.bincount(rows, values - origin[rows], count)
        return np.asarray(origin + excess / np.maximum(np.bincount(rows, minlength=count), 1))

    def row_stds(self, values: Floats, neurons: Integers | Booleans | slice) -> Floats:
        deviations = values - self.row_means(values, neurons)[self.row_of[neurons]]
        return np.asarray(np.sqrt(self.row_means(deviations**2, neurons)))

    def describe(self, row: int) -> str:
        return f"neuron {row}" if self.names is None else f"the population {self.names[row]!r}"


def sums_by(index: Integers, values: Floats, count: int = 0) -> Floats:
    """The sum of the values that have each index, for at least `count` indexes."""
    return np.bincount(index, values, count).astype(np.float64)


def population_names(populations: Any, example: str) -> list[str] | None:
    if populations is None:
        return None
    if not isinstance(populations, Mapping):
        raise TypeError(
            f"populations must be a dictionary, such as {example}; got {type(populations).__name__}"
        )
    if not populations:
        raise ValueError("populations is empty; leave it out to make each neuron a row")
    return [str(name) for name in populations]


def check_size_without_populations(neurons: int, synapses: int) -> None:
    if neurons == 0:
        raise ValueError("the model has no neurons")
    if neurons > MOST_NEURONS or synapses > MOST_SYNAPSES:
        raise ValueError(
            f"without populations, each neuron is a row, up to {MOST_NEURONS:,} neurons and "
            f"{MOST_SYNAPSES:,} synapses. This model has {neurons:,} and {synapses:,}: name its "
            "populations"
        )


def note_of_ended_stimulus(name: str) -> str:
    return (
        f"{name} ends, and is left out: the result is the state long after it. If it starts "
        "activity that sustains itself, give solve() initial rates"
    )
