"""From a network's terms to the pathway that the solvers take."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats, Integers
from lifmoments._theory.network.description import Description
from lifmoments._theory.network.inputs.filters import times_of_mean, times_of_variance
from lifmoments._theory.network.inputs.in_time import InTime, Source, Wires
from lifmoments._theory.network.inputs.nonlinear_rule import Ingredients, NonlinearRule
from lifmoments._theory.network.model import Model
from lifmoments._theory.network.time.blocks.links import Links, centres_and_widths, joined
from lifmoments._theory.network.time.blocks.pathways import OwnFilter, Pathway
from lifmoments._theory.neuron.arrivals import Channels, SynapseLike
from lifmoments._theory.numerics.matrices import Matrix
from lifmoments.fastpath.synaptic_density.transport import Input


class _Spikes(NamedTuple):
    """The numbers of a `SpikeInput`."""

    rate: Floats
    weight: float | Floats
    synapse: SynapseLike


def with_stimulus(model: Model, stimulus: Floats) -> Model:
    """Return the network that has this constant external input, by kind and population."""
    mu_ext, var_ext, *rates = stimulus
    pairs = zip(model.external, rates, strict=True)
    external = tuple(_Spikes(rate, spikes.weight, spikes.synapse) for spikes, rate in pairs)
    return replace(model, mu_ext=mu_ext, var_ext=var_ext, external=external)


def own_stimulus(model: Model) -> Floats:
    """Return the network's constant external input, by kind and population."""
    rates = (np.broadcast_to(spikes.rate, model.size) for spikes in model.external)
    return np.array([model.mu_ext, model.var_ext, *rates])


def _forms(network: Description) -> Iterator[tuple[int, InTime]]:
    """Yield each term's first channel and its form. The drive's is first, as its courses are."""
    terms = network.rule.terms
    firsts = np.cumsum([0, *(len(term.channels.tau) for term in terms)])
    for k in sorted(range(len(terms)), key=lambda k: terms[k] is not network.drive):
        yield int(firsts[k]), terms[k].in_time()


def _links(wires: Wires, targets: Integers, first_source: int = 0) -> Links:
    """List the wires that have a weight. `targets` takes the place of their slots."""
    fields = targets, first_source + wires.sources, wires.weights, *centres_and_widths(wires.delays)
    arrays = np.broadcast_arrays(*fields)
    links = Links._make(arrays)
    return Links._make(x[links.weight != 0] for x in arrays)


def _plain_pathway(network: Description) -> OwnFilter:
    """The first moments add up to the mean, and the second ones to the variance."""
    size, first_target = network.size, {"first": 0, "second": network.size}
    links = [
        _links(wires, first_target[wires.moment] + wires.slots % size)
        for _, form in _forms(network)
        for wires in form.wires
        if wires.moment in first_target
    ]
    signals, sums = joined(links, network.model.delay_distribution, 2 * size)
    return OwnFilter(network.rule.neuron, size, signals, sums)


class _Quantity(NamedTuple):
    """One moment of one channel. The current counts as a moment of the drive's channel."""

    moment: str
    channel: int


class RulePathway(Pathway):
    """Each moment passes its channel's filters, and the network's rule joins them.

    As in the linear theory, the mean and the leak come from moments that have passed the filters
    for the mean. The noise comes from a copy that has passed those for the variance.
    """

    def __init__(self, network: Description, rule: NonlinearRule) -> None:
        self._rule, self.neuron, self.nodes = rule, rule.neuron, rule.nodes
        given = rule.ingredients(rule.moments(np.zeros(network.size)))
        forms = list(_forms(network))
        quantities: dict[_Quantity, int] = {}

        def number_of(moment: str, channel: int) -> int:
            return quantities.setdefault(_Quantity(moment, int(channel)), len(quantities))

        links, connections = [], []
        for first_channel, form in forms:
            for wires in form.wires:
                own = _links(wires, wires.slots, self._first_source(wires.carried))
                channels, rows = np.divmod(own.target, network.size)
                present, which = np.unique(channels, return_inverse=True)
                numbers = np.array(
                    [number_of(wires.moment, first_channel + x) for x in present], int
                )
                links.append(own._replace(target=numbers[which] * network.size + rows))
                if wires.carried is not Source.OWN_RATE:
                    connections.append(links[-1])
        courses = [
            {number_of(moment, first_channel): x for moment, x in course.items()}
            for first_channel, form in forms
            for course in form.courses
        ]
        from_outside = np.zeros((len(courses), len(quantities), network.size))
        for kind, course in enumerate(courses):
            from_outside[kind, list(course)] = list(course.values())

        distribution, targets = network.model.delay_distribution, len(quantities) * network.size
        self.signals, sums = joined(links, distribution, targets)
        self.shortest_delay = joined(connections, distribution, targets)[0].delays.shortest()
        self._set_quantities(list(quantities), given, sums, from_outside)

    def _set_quantities(
        self, quantities: list[_Quantity], given: Ingredients, sums: Matrix, from_outside: Floats
    ) -> None:
        from scipy import sparse

        moments, numbers = (np.array(x) for x in zip(*quantities, strict=True))
        channels = Channels._make(x[numbers] for x in given.channels)
        force = np.where(channels.is_conductance, channels.reversal - given.arrivals.v_threshold, 1)
        to_current = np.isin(moments, ("current", "first"))[:, None] * force
        to_variance = (moments == "second")[:, None] * force**2
        taus = times_of_mean(channels.tau, channels.rise)
        # Without a filter of the noise, the variance needs no copy of its own.
        self._copies = 2 if np.any(taus * to_variance) else 1
        if self._copies == 2:
            taus = np.concatenate([taus, times_of_variance(channels.tau, channels.rise)], axis=1)
            sums, from_outside = (
                sparse.vstack([sums, sums], "csr"),
                np.tile(from_outside, (1, 2, 1)),
            )
            to_current = np.concatenate([to_current, 0 * to_current])
            to_variance = np.concatenate([0 * to_variance, to_variance])
        self.taus = np.ascontiguousarray(taus if channels.rise.any() else taus[:1])
        self.sums, self.from_outside = sums, from_outside
        self.to_current, self.to_variance = to_current, to_variance
        self._places = {
            str(name): (np.flatnonzero(moments == name), numbers[moments == name])
            for name in np.unique(moments)
        }
        # The rule gets the axes channel, copy, step and row.
        self._constants = {
            name: x[:, None, None] if x.ndim == 2 else x for name, x in given.by_name().items()
        }

    def _first_source(self, carried: Source) -> int:
        """Return where these begin among the `sources`."""
        if self.nodes.number == 1:
            return 0
        return list(Source).index(carried) * self._rule.size // self.nodes.number

    def sources(self, rates: Floats) -> Floats:
        if self.nodes.number == 1:
            return rates
        mean = self.nodes.mean(rates)
        return np.concatenate([mean, mean**2, self.nodes.variance(rates), rates], axis=1)

    def effective(self, filtered: Floats) -> Input:
        steps, _, rows = filtered.shape
        by_quantity = filtered.reshape(steps, self._copies, -1, rows).transpose(2, 1, 0, 3)
        arrays = dict(self._constants)
        for moment, (quantities, channels) in self._places.items():
            if moment == "current":
                arrays[moment] = by_quantity[quantities[0]]
            else:
                arrays[moment] = np.zeros((len(arrays[moment]), self._copies, steps, rows))
                arrays[moment][channels] = by_quantity[quantities]
        mu, variance, leak, tau = np.broadcast_arrays(
            *self._rule.joined(Ingredients.from_names(arrays))
        )
        return Input(mu[0].copy(), leak[0].copy(), np.maximum(variance[-1], 0), tau[-1].copy())


def pathway_of(network: Description) -> Pathway:
    if isinstance(network.rule, NonlinearRule):
        return RulePathway(network, network.rule)
    return _plain_pathway(network)
