"""One run at one fineness, block by block.

The input during a block may depend on the block's own rates: through adaptation, or through delays
that are shorter than the block. Those rates are predicted, and the block is taken again with the
rates that it gave, until they agree. Blocks grow and shrink so that few are taken often.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.time.blocks.lookback import Lookback, Past, memory_for
from lifmoments._theory.network.time.blocks.membranes import BLOWS_UP, Block, Membranes, Unresolved
from lifmoments._theory.network.time.blocks.pathways import Pathway
from lifmoments._theory.network.time.blocks.schedule import Schedule, Stimulus
from lifmoments.fastpath.synaptic_density.signals import low_passed

# At a fineness of 1, the input that a block assumed may differ from the one that its rates give by
# this share of how much the input changes in it. So small oscillations are as exact as large ones.
_MISMATCH = 0.01
# A smaller difference is none, in units of the leak times the distance from reset to threshold.
_NO_MISMATCH = 1e-8
# Where the membranes have their own loop, only about this share of a mismatch reaches them.
_BESIDE_OWN_LOOP = 0.1
# A block is halved after so many passes. A single step may take the second number.
_MOST_PASSES, _MOST_OF_ONE_STEP = 8, 200
# Blocks are as long as the shortest delay, if that spans so many steps. Otherwise they aim at the
# second number of passes.
_LONG_DELAY, _PASSES = 3, 3
# A block grows if its mismatch was below this share of what is allowed. It changes by this factor.
_EASY, _GROWTH = 0.3, 1.25
# A block has at most so many steps, and so many of all rows together: that takes a moment.
_MOST_STEPS, _MOST_ROW_STEPS = 256, 2048
# In units of the leak: a network with such a rate has blown up.
_BURST = 1e3


class Synapses(NamedTuple):
    """The state of a pathway."""

    past: Past  # of its sources
    filters: Floats  # in the shape of its `taus`


class _Fed(NamedTuple):
    """A pathway's state after a block, and its quantities before and after their filters."""

    after: Synapses
    arriving: Floats
    filtered: Floats


class Run:
    """`tail` gets the middles and the rates of the steps from the time `tail_from` on."""

    def __init__(
        self,
        pathway: Pathway,
        stimulus: Stimulus,
        schedule: Schedule,
        fineness: float,
        membranes: Membranes,
        synapses: Synapses,
        tail_from: float,
    ) -> None:
        self.pathway, self.membranes, self.synapses = pathway, membranes, synapses
        self.fineness, self.now = fineness, 0.0
        self.tail: list[tuple[Floats, Floats]] = []
        self.stimulus, self._schedule, self._tail_from = stimulus, schedule, tail_from
        signals, neuron = pathway.signals, pathway.neuron
        self._lookback = None if signals is None else Lookback(signals, schedule.longest)
        self._memory = memory_for(signals, schedule.longest * fineness)
        self._most_steps = int(np.clip(_MOST_ROW_STEPS // pathway.size, 1, _MOST_STEPS))
        # The margin keeps rounding from taking a step away.
        shortest = pathway.shortest_delay / schedule.longest + 1e-6
        self._within_delay = int(np.clip(shortest, 1, self._most_steps))
        span = neuron.v_threshold - neuron.v_reset
        self._weights = (np.abs(pathway.to_current) + pathway.to_variance / span) / (
            neuron.leak * span
        )
        self._mismatch_weights = self._weights
        if membranes.has_own_loop:
            is_filtered = pathway.taus.any(axis=0)
            self._mismatch_weights = self._weights * np.where(is_filtered, 1, _BESIDE_OWN_LOOP)
        self._highest_rate = _BURST * float(np.max(neuron.leak))
        # These are the ends and the filtered quantities of the last two steps.
        self._last_ends, self._last_filtered = np.zeros(3), synapses.filters[[-1, -1]]

    def last_quantities(self) -> Floats:
        """Return the filtered quantities at the end. Those without a filter are extrapolated."""
        early, middle, last = self._last_ends
        before, latest = self._last_filtered
        unfiltered = latest + (latest - before) * (last - middle) / (last - early)
        unfiltered = np.where(unfiltered * latest > 0, unfiltered, 0)
        return np.where(self.pathway.taus.any(axis=0), self.synapses.filters[-1], unfiltered)

    def _fed(self, ends: Floats, outside: Floats, sources: Floats) -> _Fed:
        past, arriving = self.synapses.past, outside
        if self._lookback is not None:
            past = past.extended(ends, sources)
            arriving = outside + self.pathway.arriving_from_within(self._lookback.rates(past, ends))
        filtered, filters = low_passed(ends, self.pathway.taus, self.synapses.filters, arriving)
        return _Fed(Synapses(past, filters), arriving, filtered)

    def _mismatch(self, assumed: Floats, given: Floats) -> float:
        """Return how much the filtered quantities differ, over what is allowed."""
        difference = (np.abs(given - assumed) * self._mismatch_weights).sum(axis=1).max()
        change = (np.abs(given - self._last_filtered[-1]) * self._weights).sum(axis=1).max()
        return float(difference / (_MISMATCH / self.fineness**2 * change + _NO_MISMATCH))

    def _take(self, ends: Floats) -> tuple[int, float] | None:
        """Take a block. Return its passes and its last mismatch, or None if it did not settle."""
        outside = self.pathway.arriving_from_outside(self.stimulus.means(ends))
        sources = self.synapses.past.predicted(ends)
        fed = self._fed(ends, outside, sources)
        for passes in range(1, 1 + (_MOST_PASSES if len(ends) > 2 else _MOST_OF_ONE_STEP)):
            assumed, given, mismatch = fed.filtered, sources, 0.0
            rates = self.membranes.attempt(
                Block(ends, self.pathway.effective(assumed), fed.arriving, outside)
            )
            if self._lookback is not None:
                if not rates.max() < self._highest_rate:
                    return None
                given = self.pathway.sources(rates)
                fed = self._fed(ends, outside, given)
                mismatch = self._mismatch(assumed, fed.filtered)
            if mismatch <= 1:
                self._accept(ends, rates, fed)
                return passes, mismatch
            if passes >= _MOST_PASSES:
                # Strong inhibition overshoots from pass to pass, unless it is damped.
                given = (sources + given) / 2
                fed = self._fed(ends, outside, given)
            sources = given
        return None

    def _accept(self, ends: Floats, rates: Floats, fed: _Fed) -> None:
        self.membranes.accept()
        self.synapses, self.now = fed.after, float(ends[-1])
        self._last_ends = np.concatenate([self._last_ends, ends[1:]])[-3:]
        self._last_filtered = np.concatenate([self._last_filtered, fed.filtered[-2:]])[-2:]
        if self._lookback is not None:
            self.synapses = fed.after._replace(past=fed.after.past.recent(self._memory))
        if self.now > self._tail_from:
            self.tail.append(((ends[1:] + ends[:-1]) / 2, self.pathway.nodes.mean(rates)))

    def _next_count(self, count: int, passes: int, mismatch: float) -> int:
        has_long_delay = self._within_delay >= _LONG_DELAY
        aim = 1 if has_long_delay else _PASSES
        if passes > aim:
            return max(int(count / _GROWTH), self._within_delay if passes <= _PASSES else 1, 1)
        if passes < aim or mismatch < _EASY:
            return min(int(count * _GROWTH) + 1, self._most_steps)
        return count

    def to_the_end(self, report: Callable[[float], object]) -> None:
        """Take all steps, and report the time that each block covers. It may raise `Unresolved`."""
        taken, count = 0, self._within_delay
        while taken < self._schedule.steps:
            ends = self._schedule.ends(taken, count)
            if outcome := self._take(ends):
                taken, count = taken + len(ends) - 1, self._next_count(count, *outcome)
                report(ends[-1] - ends[0])
            elif len(ends) > 2:
                count = (len(ends) - 1) // 2
            else:
                raise Unresolved(BLOWS_UP)
