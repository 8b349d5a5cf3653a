"""Membranes whose noise passes a synapse: the density of the potential and the current."""

from typing import Any, NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.time.blocks.membranes import BLOWS_UP, Block, Membranes, Unresolved
from lifmoments._theory.network.time.blocks.schedule import Schedule
from lifmoments.fastpath.density.records import Results
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.synaptic_density import populations
from lifmoments.fastpath.synaptic_density.populations import Populations, Steps, TooDeep
from lifmoments.fastpath.synaptic_density.signals import interpolated
from lifmoments.fastpath.synaptic_density.transport import Input, Neurons, Record

# At a fineness of 1, a cell is this many stds of the free potential wide at the reset; or, if that
# is deeper, so many stds below threshold.
_CELL, _BULK = 0.4, 3.0
# That std counts as at least this share of the way from reset to threshold. At least so many cells
# lie on that way.
_LEAST_STD, _FEWEST_CELLS = 0.02, 4
# The results are interpolated once so many steps are waiting. A cubic needs the last three again.
_WAITING, _OVERLAP = 256, 3
# A neuron fires at most once in a step. Rates that stay near that bound have blown up.
_MOST_SPIKES = 0.7
_TOO_DEEP = "the potential falls too far below threshold to be resolved"


class Offset(NamedTuple):
    """By row: the scheme's stationary rate at the start, and what it lacks of the exact one.

    That part is added, so that a stationary state stays exactly. It fades at other rates.
    """

    rate: Floats
    lack: Floats

    def corrected(self, rates: Floats) -> Floats:
        norm = rates**2 + self.rate**2 + np.finfo(float).tiny
        return np.asarray(rates + self.lack * (2 * rates * self.rate / norm))


class _Waiting(NamedTuple):
    """Steps whose results have not been interpolated yet."""

    middles: Floats
    means: Floats  # by step, then rate, current and variance, then row
    ends: Floats
    at_ends: Floats  # by step and row: the mass that is not refractory, and the densities


def _neurons(neuron: LIF, std: Floats, fineness: float) -> Neurons:
    threshold, reset, refractory = (
        np.full(len(std), x, np.float64)
        for x in (neuron.v_threshold, neuron.v_reset, neuron.t_refractory)
    )
    span = threshold - reset
    std = np.maximum(std, _LEAST_STD * span)
    # The cell at the depth y is 2 sqrt(y top_cell) wide.
    top_cell = np.minimum(
        (_CELL * std) ** 2 / (4 * np.maximum(span, _BULK * std)), span / _FEWEST_CELLS**2
    )
    return Neurons(threshold, reset, refractory, top_cell / fineness**2)


class ColouredMembranes(Membranes):
    def __init__(
        self, now: Populations, offset: Offset, times: Floats, potentials: Floats, results: Results
    ) -> None:
        self._now, self._offset, self.results = now, offset, results
        self._times, self._potentials = times, potentials
        self._tried: tuple[Block, Steps]
        self._waiting: list[_Waiting] = []
        self._steps_waiting = self._written = 0

    @staticmethod
    def at_rest(
        neuron: LIF, inputs: Input, rates: Floats, std: Floats, schedule: Schedule, fineness: float
    ) -> tuple[Populations, Offset]:
        """Find the stationary state of an input that has these exact rates.

        `std` is that of the free potential for which the cells are chosen.
        """
        try:
            neurons = _neurons(neuron, std, fineness)
            now = populations.stationary(neurons, inputs, fineness, schedule.longest)
            own = now.record.fired[-1, :, 0] / schedule.longest
            ends = schedule.lead_in()
            if len(ends) > 1:
                now = now._replace(record=now.record._replace(ends=now.record.ends + ends[0]))
                now = populations.take_steps(
                    now, ends[1:], populations.held(inputs, len(ends) - 1)
                ).after
        except TooDeep:
            raise Unresolved(_TOO_DEEP) from None
        return now, Offset(own, rates - own)

    @staticmethod
    def restored(data: dict[str, Any], fineness: float) -> tuple[Populations, Offset]:
        stored = Populations(
            Neurons(**data["neurons"]), data["fineness"], data["above"], Record(**data["record"])
        )
        return populations.regridded(stored, fineness), Offset(**data["offset"])

    def state(self) -> dict[str, Any]:
        now = self._now.counted_from_now()
        parts = {"neurons": now.neurons._asdict(), "record": now.record._asdict()}
        return now._asdict() | parts | {"offset": self._offset._asdict()}

    def attempt(self, block: Block) -> Floats:
        try:
            steps = populations.take_steps(
                self._now, block.ends[1:], block.inputs, all_edges=len(self._potentials) > 0
            )
        except TooDeep:
            raise Unresolved(_TOO_DEEP) from None
        self._tried = block, steps._replace(rates=self._offset.corrected(steps.rates))
        return self._tried[1].rates

    def accept(self) -> None:
        (ends, inputs, *_), steps = self._tried
        spikes = steps.after.record.fired[-2:, :, 0]
        if np.any(spikes.min(axis=0) > _MOST_SPIKES):
            raise Unresolved(BLOWS_UP)
        self._now, at_ends = steps.after, steps.masses[..., -1:]
        if len(self._potentials):
            density = populations.density_at(
                self._now.neurons, steps.masses, steps.shifts, self._potentials
            )
            at_ends = np.concatenate([at_ends, density], axis=2)
        means = np.stack([steps.rates, inputs.current, inputs.variance], axis=1)
        self._waiting.append(_Waiting((ends[1:] + ends[:-1]) / 2, means, ends[1:], at_ends))
        self._steps_waiting += len(means)
        if self._steps_waiting >= _WAITING or ends[-1] == self._times[-1]:
            self.flush()

    def flush(self) -> None:
        """Interpolate the results at all times that the waiting steps surround."""
        if self._steps_waiting <= _OVERLAP:
            return
        steps = _Waiting._make(np.concatenate(field) for field in zip(*self._waiting, strict=True))
        is_last = steps.ends[-1] == self._times[-1]
        reached = len(self._times) if is_last else int(self._times.searchsorted(steps.middles[-2]))
        part, results = slice(self._written, reached), self.results
        rates, current, variance = interpolated(
            self._times[part], steps.middles, steps.means
        ).swapaxes(0, 1)
        results.mean[part], results.mu[part] = np.maximum(rates, 0), current
        results.sigma[part] = np.sqrt(np.maximum(variance, 0))
        at_ends = interpolated(self._times[part], steps.ends, steps.at_ends)
        results.refractory[part] = np.clip(1 - at_ends[..., 0], 0, 1)
        results.density[part] = np.maximum(at_ends[..., 1:], 0)
        self._waiting = [_Waiting._make(x[-_OVERLAP:] for x in steps)]
        self._steps_waiting, self._written = _OVERLAP, reached
