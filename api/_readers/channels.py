"""Turn the receptors of single neurons into as few `Synapse` objects as can stand for them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lifmoments._readers.record import Reading, Receptor
from lifmoments._readers.remarks import Remarks
from lifmoments._readers.rows import Rows, SpreadJudge
from lifmoments._support.types import Floats, Integers
from lifmoments._support.warnings import ApproximationWarning
from lifmoments._synapses import Synapse

# If neurons use more receptors than this, those whose time constants lie within the factor below
# share a channel. Each weight keeps its own charge.
_MOST_APART, _MERGED_FACTOR = 12, 1.5


def plain(values: Floats) -> float | Floats:
    """One number if all rows agree. A row with NaN has no use for the value, and gets another's."""
    known = values[~np.isnan(values)]
    if np.all(known == known[0]):
        return float(known[0])
    return np.where(np.isnan(values), known[0], values)


@dataclass(frozen=True)
class Channel:
    """A kind of synapse, with a value for each row. Rows that lack it have NaN."""

    name: str
    decay: Floats
    rise: Floats
    reversal: Floats | None  # from rest

    @classmethod
    def of(cls, receptor: Receptor, reading: Reading, rows: Rows) -> Self:
        decay = reading.row_means(receptor.decay, receptor.neurons)
        rise = reading.row_means(receptor.rise, receptor.neurons)
        if receptor.reversal is None:
            return cls(receptor.name, decay, rise, None)
        reversal = reading.row_means(receptor.reversal, receptor.neurons) - rows.rest
        return cls(receptor.name, decay, rise, reversal)

    def synapse(self) -> Synapse:
        reversal = None if self.reversal is None else plain(self.reversal)
        return Synapse(plain(self.decay), reversal, plain(self.rise))

    def force(self, rows: Rows) -> Floats:
        """The jump that the weight 1 gives a potential at the threshold."""
        if self.reversal is None:
            return np.ones_like(self.decay)
        return np.nan_to_num(self.reversal - rows.threshold)

    def signature(self, is_coarse: bool) -> Floats:
        """Channels may be merged if these numbers agree in each row that has both."""
        times = np.array([self.decay, self.rise])
        if is_coarse:
            with np.errstate(divide="ignore"):
                times = np.floor(np.log(times) / np.log(_MERGED_FACTOR))
        return times if self.reversal is None else np.vstack([times, self.reversal])


@dataclass(frozen=True)
class Channels:
    """The channels in use, and how each receptor's weights pass into them."""

    channels: list[Channel]
    of_receptor: Integers
    charges: Floats  # by receptor and row
    forces: Floats  # by channel and row

    @property
    def times(self) -> Floats:
        """The sum of the rise time and the decay time, by channel and row."""
        return np.reshape([x.decay + x.rise for x in self.channels], self.forces.shape)


def _fits(channel: Channel, other: Channel, is_coarse: bool) -> bool:
    if (channel.reversal is None) != (other.reversal is None):
        return False
    in_both = ~np.isnan(channel.decay + other.decay)
    if not in_both.any():
        return channel.name == other.name
    first, second = (x.signature(is_coarse)[:, in_both] for x in (channel, other))
    return np.array_equal(first, second)


def _average(values: list[Floats], shares: list[float]) -> Floats:
    """The weighted mean in each row, over the channels that the row has."""
    stacked = np.array(values)
    weights = np.where(np.isnan(stacked), 0.0, np.array(shares)[:, None])
    lowest = np.fmin.reduce(stacked)
    excess = np.sum(np.nan_to_num(stacked - lowest) * weights, axis=0)
    total = weights.sum(axis=0)
    return np.asarray(lowest + excess / np.where(total > 0, total, 1))


def _merged(members: list[Channel], shares: list[float]) -> Channel:
    decay = _average([x.decay for x in members], shares)
    rise = _average([x.rise for x in members], shares)
    reversals = [x.reversal for x in members if x.reversal is not None]
    return Channel(members[0].name, decay, rise, _average(reversals, shares) if reversals else None)


def find_channels(reading: Reading, rows: Rows, remarks: Remarks) -> Channels:
    count = len(reading.receptors)
    charges, powers = np.zeros((count, len(rows.leak))), np.zeros(count)
    for number, receptor in enumerate(reading.receptors):
        charges[number] = np.nan_to_num(reading.row_means(receptor.charge, receptor.neurons))
    for table in (reading.connections, reading.trains):
        weights = table.weight * charges[table.receptor, reading.row_of[table.target]]
        powers += np.bincount(table.receptor, weights**2, count)

    used = {int(k): Channel.of(reading.receptors[k], reading, rows) for k in np.flatnonzero(powers)}
    judge = SpreadJudge(reading, rows, remarks)
    for number in used:
        judge.receptor(reading.receptors[number])
    is_coarse = bool(np.max(sum(~np.isnan(x.decay) for x in used.values())) > _MOST_APART)
    if is_coarse:
        remarks.note(
            ApproximationWarning,
            "the neurons use many receptors, and those with similar time constants are merged. "
            "Each synapse keeps its charge",
        )

    groups: list[list[int]] = []
    of_receptor = np.zeros(count, np.intp)
    for number, channel in used.items():
        fitting = (
            place
            for place, group in enumerate(groups)
            if all(_fits(channel, used[other], is_coarse) for other in group)
        )
        of_receptor[number] = place = next(fitting, len(groups))
        if place == len(groups):
            groups.append([])
        groups[place].append(number)
    channels = [_merged([used[k] for k in group], list(powers[group])) for group in groups]
    forces = np.reshape([x.force(rows) for x in channels], (len(channels), len(rows.leak)))
    return Channels(channels, of_receptor, charges, forces)
