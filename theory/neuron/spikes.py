"""The activation of a neuron whose input is Poisson spikes, by the effective neuron."""

from collections.abc import Sequence

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._support.warnings import silenced
from lifmoments._theory.neuron import adaptation, ranges
from lifmoments._theory.neuron.arrivals import (
    AdaptationLike,
    Arrivals,
    Channels,
    SpikesLike,
    moment_sums,
)
from lifmoments._theory.neuron.effective import Effective, effective_input
from lifmoments._theory.numerics.complex_step import PLAIN_SUMS
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.results import Activation

# The relative step of the difference quotient that gives the gain of the adaptation.
_DIFFERENCE = 1e-5


def activation(
    inputs: Sequence[SpikesLike],
    adaptations: Sequence[AdaptationLike],
    current: Floats,
    neuron: LIF,
    shape: tuple[int, ...],
) -> Activation[Floats]:
    """Return the mean, std and chi of the output spikes. All numbers must broadcast to `shape`."""
    of_inputs = Channels.of([x.synapse for x in inputs], [x.weight >= 0 for x in inputs], shape)
    channels = Channels.joined(
        [of_inputs, *(Channels.of_adaptation(x, shape) for x in adaptations)]
    )
    of_adaptations = np.zeros((3, len(adaptations), *shape))
    first, second, third = np.concatenate([moment_sums(inputs, shape), of_adaptations], axis=1)
    parameters = neuron.leak, neuron.v_threshold, neuron.v_reset, neuron.t_refractory
    arrivals = Arrivals(first, second, third, current, *map(np.asarray, parameters))

    def rule_at(rate: Floats) -> Effective:
        adapting = adaptation.with_own_rate(arrivals, channels, rate)
        return effective_input(adaptation.with_adaptation(adapting, channels, PLAIN_SUMS), channels)

    def rate_for(rate: Floats) -> Floats:
        rule = rule_at(rate)
        given = rule.mu, np.sqrt(rule.free.variance)
        return np.asarray(evaluate("firing_rate", given, rule.neuron(neuron))[0])

    rate, gain = np.zeros(shape), np.zeros(shape)
    if adaptations:
        rate = adaptation.steady_rate(rate_for, channels)
        step = _DIFFERENCE * rate
        with silenced():
            np.divide(rate_for(rate - step) - rate_for(rate + step), 2 * step, gain, where=step > 0)

    rule = rule_at(rate)
    variance, sigma = rule.free.variance, np.sqrt(rule.free.variance)
    mean, std, chi = evaluate("activation", (rule.mu, sigma), rule.neuron(neuron))
    with np.errstate(all="ignore"):
        ranges.warn_of_range(rule, arrivals, channels, chi * std / (sigma * mean) / (1 + gain))
        # The one filter has too little power at frequency 0, and the rate follows what it lacks.
        power = np.where(sigma > 0, (second * rule.free.driving_force**2).sum(axis=0) / variance, 1)
    std_factor = np.sqrt(1 + chi**2 * (power - 1))
    # Adaptation damps the neuron's own fluctuations as much as its response, and so leaves chi.
    return Activation(mean, std * std_factor / (1 + gain), chi * np.sqrt(power) / std_factor)
