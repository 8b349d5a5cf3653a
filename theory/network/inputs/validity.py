"""Warn where a state's input is beyond what the theory was found to describe."""

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.network.inputs.synaptic import SynapticEquations
from lifmoments._theory.network.states.equations import Pass, RateEquations
from lifmoments._theory.neuron import effective
from lifmoments._theory.numerics.matrices import entries, with_entries


def _as_jumps(equations: RateEquations, rates: Floats) -> effective.Effective:
    """A plain network's input, as channels of upward jumps, of downward ones, and of noise."""
    weights, neuron, jumps = equations.weights, equations.neuron, equations.jumps()
    sums = np.zeros((3, 3, equations.size))
    for channel, has_sign in enumerate((jumps > 0, jumps < 0)):
        terms = entries(weights) * has_sign
        for power in range(3):
            sums[power, channel] = with_entries(weights, terms) @ rates
            terms *= jumps
    sums[1, -1] = equations.var_ext
    nothing = np.zeros((3, 1))
    channels = effective.Channels(
        nothing + neuron.tau_synapse, nothing, nothing > 0, np.array([[True], [False], [True]])
    )
    leak, threshold = np.asarray(neuron.leak), np.asarray(neuron.v_threshold)
    at = effective.Arrivals(sums[0], sums[1], sums[2], equations.mu_ext, leak, threshold)
    return effective.effective_input(at, channels, neuron.v_threshold - neuron.v_reset)


def warn_of_input(equations: RateEquations, at: Pass) -> None:
    rates = at.state[0]
    with np.errstate(all="ignore"):
        log_gain = at.by_mean[0] / at.output[0]
        if isinstance(equations, SynapticEquations):
            effective.warn_of_range(equations.effective(rates), equations.channels, log_gain)
        else:
            consequence = (
                "and a rate can be 20% off and more. Network with synapses= corrects some of that"
            )
            effective.warn_of_jumps(_as_jumps(equations, rates), log_gain, consequence)
