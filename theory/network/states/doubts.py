"""Warn where a network's rates are in doubt, though each neuron's input is within the rule's range.

A small error of each neuron comes back through the loop, which may damp it or amplify it.
docs/mathematics.md says how each limit was measured.
"""

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._support.warnings import ApproximationWarning, warn
from lifmoments._theory.network.inputs.loop import Gains, Loop
from lifmoments._theory.network.inputs.rules import Rule
from lifmoments._theory.numerics.complex_step import ratio
from lifmoments._theory.numerics.linear import Operator, solve_shifted

# The network's own spikes are neither Poisson nor independent. In simulations, the rates were off
# as if the variance that these spikes cause were off by about this share.
_OF_VARIANCE = 0.12
# A warning comes where a rate is estimated to be off by this share. That leaves room below 10% for
# the error of the estimate.
_NOTICEABLE = 0.08
# A rate counts as at least this share of the leak, which is 0.5 Hz for 20 ms.
_LOWEST_RATE = 0.01
# The relative residual to which an error is followed through the loop.
_RESIDUAL = 1e-2


def _shared_share(rule: Rule, rates: Floats, sizes: Floats | None) -> Floats | float:
    """The share of each row's recurrent noise that is a fluctuation of whole populations.

    The network may cancel or amplify that part, which the rates leave out.
    """
    if sizes is None:
        return 0.0
    recurrent = [term for term in rule.terms if term.joins_rows]
    shared = np.concatenate([term.noise(rates, sizes).recurrent for term in recurrent])
    whole = np.concatenate([term.moments(rates).second for term in recurrent])
    return np.asarray(ratio(shared, whole).max(axis=0))


def warn_of_rates(
    rule: Rule, rates: Floats, loop: Loop, gains: Gains, by_rates: Operator, sizes: Floats | None
) -> None:
    """`by_rates` is the derivative of one pass through the network, and `sizes` has those of its
    populations."""
    nodes = rule.nodes
    scale = nodes.mean(np.broadcast_to(_LOWEST_RATE * rule.neuron.leak, rule.size))
    scale = np.maximum(nodes.mean(rates), scale)

    def through_loop(changes: Floats) -> Floats:
        """The relative changes of the populations' rates, if each neuron alone changes so."""
        finite = np.nan_to_num(changes, posinf=0, neginf=0)
        return np.asarray(
            np.abs(nodes.mean(solve_shifted(1.0, by_rates, finite, _RESIDUAL)[0])) / scale
        )

    _, recurrent_variance = loop.input_for(rates, rates)
    doubt = np.hypot(_OF_VARIANCE, _shared_share(rule, rates, sizes))
    of_spikes = through_loop(doubt * recurrent_variance * gains.by_variance)
    neglected = rule.neglected_mu(rates)
    of_jumps = 0.0 if neglected is None else through_loop(neglected * gains.by_mean)
    if neglected is not None and np.any(of_jumps + of_spikes > _NOTICEABLE):
        warn(
            ApproximationWarning,
            "this network takes its input to be Gaussian, and a rate can be 10% off and more: the "
            "rates are sensitive to the size of the jumps, and to the timing of the network's own "
            "spikes. Network with synapses= and external= corrects for the size of the jumps",
        )
    elif np.any(of_spikes > _NOTICEABLE):
        warn(
            ApproximationWarning,
            "the rates are so sensitive to the noise of the network's own spikes, which the theory "
            "takes to be nearly Poisson, that a rate can be 10% off and more",
        )
    elif np.any(np.sqrt(nodes.variance(rates)) > scale):
        warn(
            ApproximationWarning,
            "the rates within a population differ by more than their mean. The few fastest neurons "
            "then decide it, and it can be 10% off and more",
        )
