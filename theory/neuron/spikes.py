"""The activation of a neuron whose input is Poisson spikes, by the effective neuron."""

from collections.abc import Sequence

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._theory.neuron import effective
from lifmoments._theory.neuron.effective import SpikesLike
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.results import Activation


def activation(
    inputs: Sequence[SpikesLike], current: Floats, neuron: LIF, shape: tuple[int, ...]
) -> Activation[Floats]:
    """Return the mean, std and chi of the output spikes. All numbers must broadcast to `shape`."""
    synapses = [x.synapse for x in inputs]
    channels = effective.Channels.of(synapses, [x.weight >= 0 for x in inputs], shape)
    first, second, third = effective.moment_sums(inputs, shape)
    leak, threshold = np.asarray(neuron.leak), np.asarray(neuron.v_threshold)
    arrivals = effective.Arrivals(first, second, third, current, leak, threshold)
    rule = effective.effective_input(arrivals, channels, neuron.v_threshold - neuron.v_reset)
    sigma = np.sqrt(rule.variance)
    mean, std, chi = evaluate("activation", (rule.mu, sigma), rule.neuron(neuron))
    with np.errstate(all="ignore"):
        effective.warn_of_range(rule, channels, chi * std / (sigma * mean))
        # The one filter has too little power at frequency 0, and the rate follows what it lacks.
        power = np.where(sigma > 0, (second * rule.driving_force**2).sum(axis=0) / rule.variance, 1)
    std_factor = np.sqrt(1 + chi**2 * (power - 1))
    return Activation(mean, std * std_factor, chi * np.sqrt(power) / std_factor)
