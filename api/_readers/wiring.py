"""Measure the kinds of connection between each pair of populations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from lifmoments._readers.channels import Channels
from lifmoments._readers.delays import DelaySample
from lifmoments._readers.record import Connections, Reading, sums_by
from lifmoments._readers.remarks import Remarks
from lifmoments._readers.rows import NO_SPREAD
from lifmoments._support.types import Floats, Integers
from lifmoments._support.warnings import ApproximationWarning

# Labels, delays or weights that take up to this many values mark different kinds of connection.
# More values than this are a distribution.
_MOST_VALUES = 4
# Random wiring repeats pairs by chance. The excess beyond chance must pass the first number to
# count as intended. A mean multiplicity above the second number is too large to ignore in any case.
_INTENDED, _DENSE = 0.1, 1.5
# Synapses of a neuron on itself matter from this share of the weights on.
_AUTAPSES = 0.05


@dataclass(frozen=True)
class Kind:
    """Like synapses from one population to another."""

    target: int
    source: int
    channel: int
    in_degree: float
    in_degree_variance: float
    weight: float
    weight_variance: float
    force: float
    delays: DelaySample

    @property
    def variance_by_weights(self) -> float:
        """How much the sum of the jumps varies across targets, because the weights vary."""
        return self.in_degree * self.weight_variance * self.force**2

    @property
    def variance_by_in_degree(self) -> float:
        return self.in_degree_variance * (self.weight * self.force) ** 2


def in_our_units(reading: Reading, channels: Channels) -> Connections:
    """The connections with weights as `Network` counts them, and with channels as receptors."""
    given = reading.connections
    weight = given.weight * channels.charges[given.receptor, reading.row_of[given.target]]
    converted = replace(given, weight=weight, receptor=channels.of_receptor[given.receptor])
    return converted[(weight != 0) & reading.has_connections[given.target]]


def _pair_keys(connections: Connections) -> Integers:
    sources = int(connections.source.max()) + 1
    return connections.target.astype(np.int64) * sources + connections.source


def _repeats_beyond_chance(connections: Connections, targets: int, sources: int) -> bool:
    counts = np.unique(_pair_keys(connections), return_counts=True)[1]
    multiplicity = np.sum(counts**2) / len(connections)
    by_chance = 1 + len(connections) / (targets * sources)
    return bool(multiplicity > min(by_chance + _INTENDED, _DENSE))


def _added_up(connections: Connections) -> Connections:
    """One synapse for each pair of neurons and each channel, since one spike makes all its jumps.

    Chance repeats are left apart. They add as much variance as all targets have in common, so the
    variance that is a target's own stays that of separate synapses.
    """
    keys = _pair_keys(connections) * (connections.receptor.max() + 1) + connections.receptor
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    sizes, merged = np.abs(connections.weight), connections[first]
    later = np.bincount(same, sizes * (connections.delay - merged.delay[same]))
    delay = merged.delay + later / np.bincount(same, sizes)
    merged = replace(merged, weight=sums_by(same, connections.weight), delay=delay)
    return merged[merged.weight != 0]


def _parts(connections: Connections, keys: Integers | Floats) -> Iterator[Connections]:
    for key in np.unique(keys):
        yield connections[keys == key]


def _split(connections: Connections) -> list[Connections]:
    """Tell apart the kinds of connection between one pair of populations."""
    parts = list(_parts(connections, 2 * connections.receptor + (connections.weight < 0)))
    for column in map(attrgetter, ("label", "delay", "weight")):
        finer: list[Connections] = []
        for part in parts:
            is_discrete = len(np.unique(column(part))) <= _MOST_VALUES
            finer += _parts(part, column(part)) if is_discrete else [part]
        parts = finer
    return parts


def _variance(values: Floats | Integers, size: int) -> float:
    """The variance across a population of this size, from the values of some of its neurons."""
    if np.ptp(values) <= NO_SPREAD * np.abs(values).max():
        return 0.0
    return float(np.var(values, ddof=0 if len(values) == size else 1))


def _with_summed_variance(kinds: list[Kind], measured: float, targets: int) -> list[Kind]:
    """Adjust the spread of the in-degrees, so that the summed jumps vary as they were seen to.

    `Network` takes in-degrees and weights as independent. They are not if a fixed number of inputs
    falls into kinds at random, or if a weight depends on its target.
    """
    by_weights = sum(x.variance_by_weights for x in kinds)
    by_in_degrees = sum(x.variance_by_in_degree for x in kinds)
    expected = by_weights + by_in_degrees
    # An estimated variance has the relative error √(2 / n). Three such errors are not chance.
    if len(kinds) == 1 and abs(measured - expected) <= 3 * np.sqrt(2 / targets) * expected:
        return kinds
    wanted = max(measured - by_weights, 0.0)
    if wanted < by_in_degrees:
        share = wanted / by_in_degrees
        return [replace(x, in_degree_variance=share * x.in_degree_variance) for x in kinds]
    power = sum(x.in_degree * (x.weight * x.force) ** 2 for x in kinds)
    extra = (wanted - by_in_degrees) / power if power else 0.0
    return [
        replace(x, in_degree_variance=x.in_degree_variance + extra * x.in_degree) for x in kinds
    ]


def estimated_counts(reading: Reading, label: int) -> tuple[Floats, Floats]:
    """Each row's number of connections with this label, and the variance of that estimate."""
    read, connections = reading.has_connections, reading.connections
    degrees = np.bincount(connections.target[connections.label == label], minlength=len(read))
    sample, sizes = degrees[read].astype(np.float64), reading.sizes
    sampled = np.bincount(reading.row_of[read], minlength=len(sizes))
    variance = reading.row_stds(sample, read) ** 2 * sizes * (sizes - sampled) / sampled
    return reading.row_means(sample, read) * sizes, variance


def _corrections(reading: Reading) -> dict[int, Floats]:
    """For each label and row, the factor that makes the sampled in-degrees add up to the count."""
    factors = {}
    for label, exact in reading.exact_counts.items():
        estimates, variances = estimated_counts(reading, label)
        if variances.any():
            missing = (exact - estimates.sum()) * variances / variances.sum()
            factors[label] = 1 + missing / np.where(estimates > 0, estimates, 1)
    return factors


def note_shared_spikes(remarks: Remarks) -> None:
    remarks.note(
        ApproximationWarning,
        "one spike reaches its target through several kinds of synapse. The network takes them as "
        "independent, which keeps the mean input but not its variance",
    )


def note_autapses(connections: Connections, remarks: Remarks) -> None:
    sizes = np.abs(connections.weight)
    if sizes[connections.target == connections.source].sum() > _AUTAPSES * sizes.sum():
        remarks.note(
            ApproximationWarning,
            "neurons have synapses on themselves. The network takes these spikes as independent "
            "of their target, though they always come just after its own",
        )


def has_shared_spikes(connections: Connections) -> bool:
    """Whether a pair of neurons is connected through more than one channel."""
    if not len(connections):
        return False
    merged = _added_up(connections)
    return len(np.unique(_pair_keys(merged))) < len(merged)


def _kinds_of_pair(
    reading: Reading,
    channels: Channels,
    connections: Connections,
    corrections: dict[int, Floats],
    remarks: Remarks,
) -> list[Kind]:
    row, source = (int(reading.row_of[x[0]]) for x in (connections.target, connections.source))
    targets = np.flatnonzero(reading.has_connections & (reading.row_of == row))
    size, sources = reading.sizes[row], reading.sizes[source]
    note_autapses(connections, remarks)
    if _repeats_beyond_chance(connections, len(targets), sources):
        connections = _added_up(connections)
        if len(connections) and _repeats_beyond_chance(connections, len(targets), sources):
            note_shared_spikes(remarks)

    kinds, summed = [], np.zeros(len(targets))
    for part in _split(connections):
        channel, place = int(part.receptor[0]), np.searchsorted(targets, part.target)
        force = float(channels.forces[channel, row])
        summed += force * np.bincount(place, part.weight, len(targets))
        degrees = np.bincount(place, minlength=len(targets))
        count = float(len(part))
        for label, factors in corrections.items():
            count += (factors[row] - 1) * np.count_nonzero(part.label == label)
        deviations = part.weight - part.weight[0]
        kinds.append(
            Kind(
                target=row,
                source=source,
                channel=channel,
                in_degree=max(count, 0.0) / len(targets),
                in_degree_variance=_variance(degrees, size),
                weight=float(part.weight[0] + deviations.mean()),
                weight_variance=float(deviations.var()),
                force=force,
                delays=DelaySample.of(part.delay),
            )
        )
    return _with_summed_variance(kinds, _variance(summed, size), len(targets))


def measure_kinds(
    reading: Reading, channels: Channels, connections: Connections, remarks: Remarks
) -> list[Kind]:
    """`connections` are those of `in_our_units`."""
    row_of, corrections = reading.row_of, _corrections(reading)
    pairs = row_of[connections.target] * len(reading.sizes) + row_of[connections.source]
    order = np.argsort(pairs, kind="stable")
    kinds = []
    for chosen in np.split(order, np.flatnonzero(np.diff(pairs[order])) + 1):
        if len(chosen):
            kinds += _kinds_of_pair(reading, channels, connections[chosen], corrections, remarks)
    return kinds
