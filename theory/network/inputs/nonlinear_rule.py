"""What the rules share whose input is no linear function of the rates.

The moments of the terms pass three steps. The spread gives each row its own sums, the adaptation
becomes a current and a leak, and the subclass joins the channels. This module differentiates all
three together.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from lifmoments._support.types import Array, Floats
from lifmoments._theory.network.inputs.rules import Input, ParameterSlopes, Rule, SteadyInput
from lifmoments._theory.network.inputs.terms import MomentName, Moments, Slopes, Term
from lifmoments._theory.neuron import adaptation, derivatives
from lifmoments._theory.neuron.arrivals import Arrivals, Channels
from lifmoments._theory.neuron.parameters import neurons_at
from lifmoments._theory.neuron.spread import Spread, at_position
from lifmoments._theory.numerics.complex_step import PLAIN_SUMS, Sums, differentiate, ratio
from lifmoments.fastpath.neuron import LIF

# The rows are differentiated in blocks of about this many channels in all, which fit the cache.
_BLOCK = 1 << 12
# The neuron's parameters on which the rule itself depends.
_PARAMETERS = ("leak", "v_threshold", "v_reset", "t_refractory")


class Ingredients(NamedTuple):
    """All that the rule takes. The last axis of each array lists the rows."""

    arrivals: Arrivals
    spread: Spread | None
    channels: Channels

    def by_name(self) -> dict[str, Array]:
        spread = {} if self.spread is None else self.spread._asdict()
        return self.arrivals._asdict() | spread | self.channels._asdict()

    @classmethod
    def from_names(cls, arrays: dict[str, Array]) -> Self:
        return cls(
            Arrivals._make(arrays[name] for name in Arrivals._fields),
            Spread._make(arrays[name] for name in Spread._fields) if "position" in arrays else None,
            Channels._make(arrays[name] for name in Channels._fields),
        )

    def own_arrivals(self, total: Sums = PLAIN_SUMS) -> Arrivals:
        """Those of each row itself, with its adaptation in the current and the leak."""
        arrivals = self.arrivals
        if self.spread is not None:
            arrivals = at_position(arrivals, self.spread, self.channels, total)
        return adaptation.with_adaptation(arrivals, self.channels, total)


class Joined(NamedTuple):
    """The Gaussian input, the leak and the filter that stand for all channels."""

    mu: Array
    variance: Array
    leak: Array
    tau_synapse: Array


class NonlinearRule(Rule):
    """The state has only its row of rates, as the spikes count as Poisson."""

    # Whether each channel has a filter of its own, or else all pass the neuron's.
    has_own_filters: bool

    @abstractmethod
    def joined(self, ingredients: Ingredients, total: Sums = PLAIN_SUMS) -> Joined:
        """The rule itself. The arrays may have further axes before that of the rows."""

    @abstractmethod
    def _neuron_for(self, given: LIF, joined: Joined) -> LIF:
        """The neuron that takes the joined input."""

    def ingredients(self, moments: Sequence[Moments]) -> Ingredients:
        arrivals = self.arrivals(moments)
        if self.nodes.number == 1:
            return Ingredients(arrivals, None, self.channels)

        def by_channel(name: MomentName) -> Floats:
            return np.concatenate(
                [np.broadcast_to(getattr(x, name), x.first.shape) for x in moments]
            )

        spread = Spread(
            first_variance=by_channel("first_variance"),
            second_variance=by_channel("second_variance"),
            covariance=by_channel("covariance"),
            busy=by_channel("busy"),
            current_variance=np.asarray(
                sum((x.current_variance for x in moments), np.zeros(self.size))
            ),
            position=np.tile(self.nodes.positions, self.size // self.nodes.number),
        )
        return Ingredients(arrivals, spread, self.channels)

    def noise_factors(self, rates: Floats) -> Floats | float:
        if self.nodes.number == 1:
            return 1.0
        given = self.ingredients(self.moments(rates))
        return ratio(given.own_arrivals().second, given.arrivals.second)

    def _steady(self, ingredients: Ingredients, neuron: LIF) -> SteadyInput:
        joined = self.joined(ingredients)
        return SteadyInput(joined.mu, joined.variance, self._neuron_for(neuron, joined))

    def by_current(self, rates: Floats) -> Callable[[Floats], SteadyInput]:
        given = self.ingredients(self.moments(rates))

        def input_for(added: Floats) -> SteadyInput:
            arrivals = given.arrivals._replace(current=given.arrivals.current + added)
            return self._steady(given._replace(arrivals=arrivals), self.neuron)

        return input_for

    def rates_at(self, rates: Floats, positions: Floats) -> Floats:
        if self.nodes.number == 1:
            return super().rates_at(rates, positions)
        # The nodes of a population differ only in their positions and their own rates.
        first_rows = np.arange(0, self.size, self.nodes.number)
        rows = np.repeat(first_rows, len(positions))
        arrays = self.ingredients(self.moments(rates)).by_name()
        arrays = {name: x[..., rows] for name, x in arrays.items()}
        given = Ingredients.from_names(arrays | {"position": np.tile(positions, len(first_rows))})
        neuron = neurons_at(self.neuron, rows)

        def rate_for(own: Floats) -> Floats:
            arrivals = adaptation.with_own_rate(given.arrivals, given.channels, own)
            return self._steady(given._replace(arrivals=arrivals), neuron).rates()

        return adaptation.steady_rate(rate_for, given.channels).reshape(-1, len(positions))

    def _differentiated(
        self, rates: Floats, varied: Sequence[str]
    ) -> tuple[Joined, dict[str, Joined]]:
        """The joined input, and its derivatives with respect to these ingredients."""
        arrays = self.ingredients(self.moments(rates)).by_name()
        arrays = {name: self.nodes.grouped(x) for name, x in arrays.items()}
        # All else is the same at the nodes of a population, and is worked out for only one of them.
        own = ("position", "first") if self.channels.own_weight.any() else ("position",)
        arrays = {name: x if name in own else x[..., :1] for name, x in arrays.items()}
        step = max(1, _BLOCK // (len(self.channels.tau) * self.nodes.number))
        parts = [
            differentiate(
                lambda given, total: self.joined(Ingredients.from_names(given), total),
                {name: x[..., start : start + step, :] for name, x in arrays.items()},
                varied,
            )
            for start in range(0, self.size // self.nodes.number, step)
        ]

        def by_row(blocks: list[Floats]) -> Floats:
            return np.concatenate(blocks, axis=-2).reshape(*blocks[0].shape[:-2], self.size)

        slopes = {name: by_row([x.slopes[name] for x in parts]) for name in varied}
        joined = Joined(*by_row([x.values for x in parts]))
        return joined, {name: Joined(*x) for name, x in slopes.items()}

    def _equivalent_mu(
        self, joined: Joined, neuron: LIF, changes: dict[str, Joined]
    ) -> dict[str, Floats]:
        """A change of the leak or the filter counts as the change of mu that moves the rate
        alike."""
        mu = {name: change.mu for name, change in changes.items()}
        moving = tuple(
            parameter
            for parameter in ("leak", "tau_synapse")
            if any(getattr(change, parameter).any() for change in changes.values())
        )
        if not moving:
            return mu
        request = derivatives.Request("log_firing_rate", 1, moving)
        of_rate = derivatives.computed(request, joined.mu, np.sqrt(joined.variance), neuron)
        for parameter in moving:
            # Without any noise or filter there is no such slope, and nothing that fluctuates.
            with np.errstate(all="ignore"):
                worth = of_rate[request.slope("log_mean", parameter)] / of_rate["dlog_mean_dmu"]
            worth = np.nan_to_num(worth, posinf=0, neginf=0)
            mu = {name: x + worth * getattr(changes[name], parameter) for name, x in mu.items()}
        return mu

    @cached_property
    def _channels_of_terms(self) -> dict[Term, slice]:
        ends = np.cumsum([0, *(len(term.channels.tau) for term in self.terms)])
        return dict(zip(self.terms, map(slice, ends[:-1], ends[1:]), strict=True))

    def _after_runaway(self) -> Input:
        """The input at rates that have overflowed. Its NaN tells the solver to step back."""
        unknown = np.full(self.size, np.nan)
        at_rest = self.input(np.zeros((1, self.size)))
        return at_rest._replace(mu=unknown, variance=unknown)

    def input(self, state: Floats) -> Input:
        (rates,) = state
        varied = list(dict.fromkeys(name for term in self.terms for name in term.variable_moments))
        joined, changes = self._differentiated(rates, varied)
        if not np.isfinite(joined).all() and rates.any():
            return self._after_runaway()
        neuron = self._neuron_for(self.neuron, joined)
        mu = self._equivalent_mu(joined, neuron, changes)
        slopes = {}
        for term, channels in self._channels_of_terms.items():
            own = {x: slice(None) if x == "current" else channels for x in term.variable_moments}
            slopes[term] = Slopes(
                mu={name: mu[name][part] for name, part in own.items()},
                variance={name: changes[name].variance[part] for name, part in own.items()},
                rates=rates,
            )
        neuron_tau = joined.tau_synapse if self.has_own_filters else None
        loop = self._loop(slopes, neuron_tau)
        return Input(joined.mu, joined.variance, neuron, loop, slopes, neuron_tau)

    def parameter_slopes(self, rates: Floats) -> dict[str, ParameterSlopes]:
        joined, changes = self._differentiated(rates, _PARAMETERS)
        mu = self._equivalent_mu(joined, self._neuron_for(self.neuron, joined), changes)
        return {
            name: ParameterSlopes(mu[name], change.variance, is_also_direct=name != "leak")
            for name, change in changes.items()
        }
