"""Choose the neurons of a large network whose inputs are read, and judge whether they suffice."""

from dataclasses import replace

import numpy as np

from lifmoments._readers.assembly import Measured, measure
from lifmoments._readers.checks import relative_changes, trial_state
from lifmoments._readers.record import Reading
from lifmoments._readers.remarks import Remarks
from lifmoments._readers.wiring import estimated_counts
from lifmoments._support.types import Booleans, Integers

# The sample of each population is dealt into this many groups, which estimate its error.
_GROUPS = 8
# Sampling may move a rate by 1%. That must be this many standard errors: with eight groups,
# Student's t passes 3 once in fifty times.
_ALLOWED, _ERRORS = 0.01, 3.0
# The kernel's count of connections may differ from the sample's estimate by this many standard
# errors. Beyond them, the sample has missed neurons that are wired differently.
_SURPRISE = 4.0


class Sample:
    """The first so many neurons of each population, in an order that is random but fixed."""

    def __init__(self, reading: Reading) -> None:
        random = np.random.default_rng(0)
        self.places: Integers = np.concatenate([random.permutation(n) for n in reading.sizes])

    def first(self, count: int) -> Booleans:
        return self.places < count

    def _group(self, reading: Reading, number: int) -> Reading:
        """The record with only one group of each sample. A population that is whole stays so."""
        read = reading.has_connections
        is_whole = np.bincount(reading.row_of[read]) == reading.sizes
        kept = read & (is_whole[reading.row_of] | (self.places % _GROUPS == number))
        has_trains = reading.has_trains if reading.has_trains.all() else kept
        return replace(reading, has_connections=kept, has_trains=has_trains)

    def shortfall(self, measured: Measured) -> float:
        """The factor by which the sample must grow. It suffices if that is at most 1."""
        reading = measured.reading
        for label, exact in reading.exact_counts.items():
            estimates, variances = estimated_counts(reading, label)
            if abs(exact - estimates.sum()) > _SURPRISE * np.sqrt(variances.sum()) + 1e-4 * exact:
                return 4.0
        has_spread = any(x.in_degree_variance or x.weight_variance for x in measured.kinds)
        if not has_spread and reading.has_trains.all():
            return 0.0

        point = trial_state(measured)
        changes = []
        for number in range(_GROUPS):
            group = measure(self._group(reading, number), Remarks(may_refuse=False))
            changes.append(relative_changes(trial_state(group, point).mean, point))
        share = np.min(np.bincount(reading.row_of[reading.has_connections]) / reading.sizes)
        # This is the variance for endless populations. It falls in proportion to 1 / share - 1.
        excess = np.max(np.var(changes, axis=0, ddof=1)) / _GROUPS * (_ERRORS / _ALLOWED) ** 2
        return float(excess / (1 + excess * share))
