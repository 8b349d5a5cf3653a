"""The CV of the intervals between a neuron's spikes, in a network's stationary state."""

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._support.warnings import silenced
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.neuron.adaptation import cv_divisor
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.results import SpikeStatistics

# A ripple of this share of the power is as large as the other errors of a spectrum.
_RIPPLE = 0.3


def cv_of_rows(state: Linearisation) -> Floats:
    """That of each row's effective neuron, as its adaptation lowers it."""
    alone = SpikeStatistics(*evaluate("spike_statistics", (state.mu, state.sigma), state.neuron))
    divisor = np.ones(state.size)
    for term in state.network.adaptation:
        gains = state.gains(state.responses.at_rest())
        path = term.feedback(state.input.slopes[term], state.input.neuron_tau)
        gain = -(gains.by_mean * path.to_mean + gains.by_variance * path.to_variance)
        divisor += cv_divisor(gain, state.mean, term.tau + term.rise)
    return np.asarray(alone.cv / divisor)


def cv_of_populations(state: Linearisation) -> Floats:
    """Each neuron counts by its rate, so that the silent ones do not count."""
    nodes, cv = state.network.nodes, cv_of_rows(state)
    if nodes.number == 1:
        return cv
    mean, weighted = (
        nodes.mean(state.mean),
        nodes.mean(np.where(state.mean > 0, cv * state.mean, 0)),
    )
    return np.asarray(np.divide(weighted, mean, out=nodes.median(cv).copy(), where=mean > 0))


def has_separate_peaks(state: Linearisation) -> bool:
    """Whether the nodes of a spread fire so regularly that each one's resonance stands out.

    A neuron's first peak lies at 2π rate, and has the half-width 2π² rate CV². The peaks of nodes
    whose rates are a step apart leave a ripple of 2 exp(-2π² rate CV² / step).
    """
    nodes = state.network.nodes
    if nodes.number == 1:
        return False
    steps = np.abs(np.gradient(nodes.grouped(state.mean), axis=-1)).ravel()
    with silenced():
        widths = 2 * np.pi**2 * state.mean * cv_of_rows(state) ** 2
    return bool(np.any(nodes.matters(state.mean) & (widths < np.log(2 / _RIPPLE) * steps)))
