"""From a network's arguments to the terms of its input, and the equations of its rates.

This is the one place that asks which kind of network it has. A new kind of input joins the list of
terms here.
"""

from dataclasses import dataclass

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.inputs.adaptation import OwnSpikes
from lifmoments._theory.network.inputs.at_nodes import AtNodes, ConnectionsAtNodes
from lifmoments._theory.network.inputs.connections import Connections
from lifmoments._theory.network.inputs.effective_rule import EffectiveRule
from lifmoments._theory.network.inputs.external import ExternalSpikes, GaussianDrive
from lifmoments._theory.network.inputs.gaussian_rule import GaussianRule, NonlinearGaussianRule
from lifmoments._theory.network.inputs.nodes import Nodes, nodes_of
from lifmoments._theory.network.inputs.rules import Rule
from lifmoments._theory.network.inputs.synaptic_connections import SynapticConnections
from lifmoments._theory.network.inputs.terms import Term
from lifmoments._theory.network.model import Model
from lifmoments._theory.network.states.equations import RateEquations
from lifmoments._theory.neuron.arrivals import Channels


@dataclass(frozen=True)
class Description:
    """All that the theory knows of a network before it is solved.

    Its rows are those of the theory, of which each of the model's has one for each node.
    """

    model: Model
    rule: Rule
    drive: Term  # the term that holds mu_ext and cov_ext
    adaptation: tuple[OwnSpikes, ...]

    @property
    def size(self) -> int:
        return self.rule.size

    @property
    def nodes(self) -> Nodes:
        return self.rule.nodes

    @property
    def equations(self) -> RateEquations:
        return RateEquations(self.rule, sizes=self.model.sizes)

    @property
    def is_diffusion(self) -> bool:
        """Whether the theory is the diffusion approximation alone, without a heuristic rule."""
        return isinstance(self.rule, GaussianRule)

    def describe_size(self) -> str:
        """The number of rows, for a message about a limit."""
        if self.nodes.number == 1:
            return f"{self.size}. Describe it by populations, with in_degrees"
        return f"{self.size}, as its spread takes {self.nodes.number} for each population"

    def weight_of_own_spikes(self) -> Floats:
        """The share of one neuron's spikes in the mean spike train of its row."""
        sizes = self.model.sizes
        if self.model.has_populations and sizes is None:
            raise ValueError("the covariances of populations need their sizes: give Network sizes")
        if sizes is None:
            return np.array(1.0)
        return np.asarray(1 / (self.nodes.repeated(sizes) * self.nodes.row_weights(len(sizes))))


def _connections(model: Model) -> list[Connections]:
    distribution = model.delay_distribution
    if model.synapses is None:
        return [Connections(x, distribution) for x in model.projections]
    pairs = zip(model.projections, model.synapses, strict=True)
    return [SynapticConnections(x, distribution, synapses) for x, synapses in pairs]


def _adaptation(model: Model, nodes: Nodes) -> tuple[OwnSpikes, ...]:
    own_filter = nodes.repeated(np.broadcast_to(model.neuron.tau_synapse, model.size))
    is_dense = isinstance(model.projections[0].jumps, np.ndarray)
    channels = (Channels.of_adaptation(x, (model.size,)) for x in model.adaptation)
    return tuple(
        OwnSpikes(Channels._make(map(nodes.repeated, x)), own_filter, is_dense) for x in channels
    )


def describe(model: Model) -> Description:
    nodes, connections = nodes_of(model.nodes), _connections(model)
    outside: list[Term] = [ExternalSpikes(spikes, model.size) for spikes in model.external]
    outside.append(GaussianDrive(model.mu_ext, model.var_ext, model.shared, model.mu_ext_std))
    recurrent: list[Term] = list(connections)
    if nodes.number > 1:
        recurrent = [ConnectionsAtNodes(term, nodes, model.sizes) for term in connections]
        outside = [AtNodes(term, nodes) for term in outside]
    adaptation = _adaptation(model, nodes)

    rule: type[Rule] = GaussianRule
    if model.synapses is not None:
        rule = EffectiveRule
    elif adaptation or nodes.number > 1:
        rule = NonlinearGaussianRule
    terms, neuron = [*recurrent, *adaptation, *outside], nodes.neuron_at_rows(model.neuron)
    joining = rule(terms, neuron, model.size * nodes.number, nodes)
    return Description(model, joining, outside[-1], adaptation)
