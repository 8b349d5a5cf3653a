"""The equations of a network whose spikes arrive through several kinds of synapse."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats, Integers
from lifmoments._theory.network.states.equations import Input, RateEquations
from lifmoments._theory.neuron import derivatives, effective
from lifmoments._theory.neuron.effective import Arrivals, Channels, Effective
from lifmoments._theory.numerics.matrices import by_column, entries, with_entries

# The powers of a weight whose sums make up an input.
POWERS = 3


class Equivalent(NamedTuple):
    """The changes of mu and of sigma² that move a rate as a unit of something else does."""

    mu: Floats
    variance: Floats


class Sensitivity(NamedTuple):
    """To all that `Arrivals` has. The last axis is that of the neurons."""

    sums: Equivalent  # by power and recurrent channel
    mu_ext: Equivalent
    var_ext: Equivalent
    leak: Equivalent
    v_threshold: Equivalent


@dataclass(frozen=True, kw_only=True)
class SynapticEquations(RateEquations):
    """`weights` and `squared_weights` are K w and K w², of currents and conductances alike.

    The channels are those of the connections, then one for each external input, and last that of
    the white noise `var_ext`.
    """

    channels: Channels
    external: Floats  # by power, external input and neuron
    # For each of the weights' entries: its channel times the number of neurons, plus its target.
    slots: Integers

    @property
    def recurrent_channels(self) -> int:
        return len(self.channels.tau) - len(self.external[0]) - 1

    @cached_property
    def _span(self) -> Floats:
        return np.broadcast_to(self.neuron.v_threshold - self.neuron.v_reset, self.size)

    def by_channel(self, per_spike: Floats, rates: Floats) -> Floats:
        """For each recurrent channel and target, the sum of these entries times their rates."""
        terms = per_spike * by_column(rates, self.weights)
        count = self.recurrent_channels * self.size
        sums = np.bincount(self.slots.ravel(), terms.ravel(), count)
        return np.asarray(sums, np.float64).reshape(-1, self.size)

    def at_entries(self, by_channel: Floats) -> Floats:
        """For each entry, the value of its channel and target."""
        return np.ravel(by_channel)[self.slots]

    @cached_property
    def _powers(self) -> tuple[Floats, ...]:
        squares = entries(self.squared_weights)
        return entries(self.weights), squares, squares * self.jumps()

    def arrivals(self, rates: Floats) -> Arrivals:
        white = np.zeros((POWERS, 1, self.size))
        white[1] = self.var_ext
        recurrent = [self.by_channel(x, rates) for x in self._powers]
        first, second, third = np.concatenate([recurrent, self.external, white], axis=1)
        leak, threshold = (
            np.broadcast_to(x, self.size) for x in (self.neuron.leak, self.neuron.v_threshold)
        )
        return Arrivals(first, second, third, self.mu_ext, leak, threshold)

    def effective(self, rates: Floats) -> Effective:
        return effective.effective_input(self.arrivals(rates), self.channels, self._span)

    def sensitivity(self, rates: Floats, found: Effective) -> Sensitivity:
        """A change of the effective leak or filter counts as that of mu with the same effect."""
        count, channels = POWERS * self.recurrent_channels, len(self.channels.tau)
        directions = np.eye(count + 4)
        of_mu_ext, of_var_ext, of_leak, of_threshold = directions[count:]
        sums = np.zeros((POWERS, channels, len(directions)))
        sums[:, : self.recurrent_channels] = directions[:count].reshape(POWERS, -1, len(directions))
        sums[1, -1] = of_var_ext
        changes = Arrivals(sums[0], sums[1], sums[2], of_mu_ext, of_leak, of_threshold)
        mu, variance, leak, tau = effective.slopes(
            self.arrivals(rates), self.channels, self._span, changes
        )
        neuron, sigma = found.neuron(self.neuron), np.sqrt(found.variance)
        request = derivatives.Request("log_firing_rate", 1, ("leak", "tau_synapse"))
        of_rate = derivatives.computed(request, found.mu, sigma, neuron)
        for name, change in (("leak", leak), ("tau_synapse", tau)):
            # Without any noise or filter there is no such slope, and nothing that fluctuates.
            with np.errstate(all="ignore"):
                ratio = of_rate[request.slope("log_mean", name)] / of_rate["dlog_mean_dmu"]
            mu += change * np.nan_to_num(ratio, posinf=0, neginf=0)
        of_sums = Equivalent(*(x[:count].reshape(POWERS, -1, self.size) for x in (mu, variance)))
        return Sensitivity(of_sums, *map(Equivalent, mu[count:], variance[count:]))

    def input(self, state: Floats) -> Input:
        (rates,) = state
        found = self.effective(rates)
        if not np.isfinite([found.mu, found.variance, found.leak, found.tau_synapse]).all():
            return super().input(state * np.nan)  # the rates have run away
        weights, squares = (
            with_entries(
                self.weights,
                np.sum(
                    [self.at_entries(x) * y for x, y in zip(part, self._powers, strict=True)], 0
                ),
            )
            for part in self.sensitivity(rates, found).sums
        )
        return Input(found.mu, found.variance, found.neuron(self.neuron), weights, squares)

    def __getstate__(self) -> dict[str, object]:
        return {name: x for name, x in vars(self).items() if not name.startswith("_")}
