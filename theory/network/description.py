"""From a network's arguments to the terms of its input, and the equations of its rates.

This is the one place that asks which kind of network it has. A new kind of input joins the list of
terms here.
"""

from dataclasses import dataclass

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.inputs.connections import Connections
from lifmoments._theory.network.inputs.effective_rule import EffectiveRule
from lifmoments._theory.network.inputs.external import ExternalSpikes, GaussianDrive
from lifmoments._theory.network.inputs.gaussian_rule import GaussianRule
from lifmoments._theory.network.inputs.rules import Rule
from lifmoments._theory.network.inputs.synaptic_connections import SynapticConnections
from lifmoments._theory.network.inputs.terms import Term
from lifmoments._theory.network.model import Model
from lifmoments._theory.network.states.equations import RateEquations


@dataclass(frozen=True)
class Description:
    """All that the theory knows of a network before it is solved."""

    model: Model
    rule: Rule
    drive: GaussianDrive  # the term that holds mu_ext and cov_ext

    @property
    def size(self) -> int:
        return self.model.size

    @property
    def equations(self) -> RateEquations:
        return RateEquations(self.rule)

    def weight_of_own_spikes(self) -> Floats:
        """The share of one neuron's spikes in the mean spike train of its row."""
        sizes = self.model.sizes
        if self.model.has_populations and sizes is None:
            raise ValueError("the covariances of populations need their sizes: give Network sizes")
        return np.array(1.0) if sizes is None else 1 / sizes


def describe(model: Model) -> Description:
    drive = GaussianDrive(model.mu_ext, model.var_ext, model.shared)
    distribution = model.delay_distribution
    terms: list[Term]
    if model.synapses is None:
        terms = [Connections(x, distribution) for x in model.projections]
        return Description(model, GaussianRule([*terms, drive], model.neuron, model.size), drive)
    terms = [SynapticConnections(x, distribution, model.synapses) for x in model.projections]
    terms += [ExternalSpikes(spikes, model.size) for spikes in model.external]
    return Description(model, EffectiveRule([*terms, drive], model.neuron, model.size), drive)
