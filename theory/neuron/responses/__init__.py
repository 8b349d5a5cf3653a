"""How independent neurons respond to a modulation of their input.

`interface` states what is asked of them. `white` answers for white noise and the shift, and `exact`
for exact filtering.

May import: fastpath, fastpath.dispatch, fastpath.formulas, fastpath.renewal, reference.coloured,
_theory.neuron, _support.
"""

from lifmoments._support.types import Floats
from lifmoments._theory.neuron.responses.interface import Responses
from lifmoments._theory.neuron.responses.white import WhiteResponses
from lifmoments.fastpath.neuron import LIF, is_exact


def responses_of(mu: Floats, sigma: Floats, neuron: LIF) -> Responses:
    """The responses of neurons at these inputs, which broadcast with the neuron's parameters."""
    if not is_exact(neuron):
        return WhiteResponses(mu, sigma, neuron)
    # Only here, as the integral equation's modules take time to import.
    from lifmoments._theory.neuron.responses.exact import ExactResponses

    return ExactResponses(mu, sigma, neuron)
