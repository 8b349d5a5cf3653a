"""One pass through a network: from its state to its input, and from that to a new state F(x)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._support.warnings import ApproximationWarning, repeat, silenced
from lifmoments._theory.network.inputs.loop import Gains
from lifmoments._theory.network.inputs.rules import Input, Rule
from lifmoments._theory.network.states.doubts import warn_of_rates
from lifmoments._theory.neuron.stationary import output_for
from lifmoments._theory.numerics.linear import SOLVED_DIRECTLY, Operator
from lifmoments._theory.numerics.matrices import dense
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.reader import TableLike

# Rates below this fraction of the leak rate need no relative accuracy.
_SILENT = 1e-9


class Evaluation(NamedTuple):
    """A state, the input that it causes, and the output for that, in rows as the state has."""

    state: Floats
    input: Input
    output: Floats
    by_mean: Floats  # the slopes of the output
    by_variance: Floats
    residual: float

    @property
    def flow(self) -> Floats:
        return self.output - self.state


def relative_residual(difference: float, state: Floats, neuron: LIF) -> float:
    """`difference` over the largest rate or variance, both of which have the unit 1/time."""
    return float(difference / max(state.max(), _SILENT * np.asarray(neuron.leak).min()))


@dataclass(frozen=True)
class RateEquations:
    """The map F, whose fixed points are a network's stationary states.

    A state has a row of rates and a row of the variances of the spike counts. With the first row
    alone, the spikes count as Poisson, whose variance is their rate.
    """

    rule: Rule
    table: TableLike = None
    sizes: Floats | None = None  # of the populations, which only the warnings need

    def evaluate(self, state: Floats) -> Evaluation:
        total = self.rule.input(state)
        neurons = output_for(total.mu, total.variance, total.neuron, self.table)
        rows = len(state)
        output = np.array([neurons.mean, neurons.variance][:rows])
        largest, difference = np.maximum(state, output), np.abs(output - state).max()
        by_mean = np.array([neurons.gain, neurons.dvariance_dmu][:rows])
        by_variance = np.array([neurons.dmean_dvar, neurons.dvariance_dvar][:rows])
        # A filter makes the slope by the variance infinite at 0; the step's control copes without.
        by_mean[~np.isfinite(by_mean)] = by_variance[~np.isfinite(by_variance)] = 0
        residual = relative_residual(difference, largest, self.rule.neuron)
        return Evaluation(state, total, output, by_mean, by_variance, residual)

    def derivative(self, at: Evaluation) -> Operator:
        """F' for flat states: a matrix if that is small, and else its product with a vector."""
        loop = at.input.loop

        def product(change: Floats) -> Floats:
            rows = change.reshape(at.state.shape)
            mean, variance = loop.input_for(rows[0], rows[-1])
            return np.ravel(at.by_mean * mean + at.by_variance * variance)

        def block(by_mean: Floats, by_variance: Floats) -> Floats:
            return dense(loop.matrix(0, Gains(by_mean, by_variance)))

        if at.state.size > SOLVED_DIRECTLY:
            return product
        if len(at.state) == 1:
            return block(at.by_mean[0], at.by_variance[0])
        # The rates act through mu alone, and the variances through the input's variance.
        nothing, outputs = np.zeros(self.rule.size), zip(at.by_mean, at.by_variance, strict=True)
        return np.block([[block(mean, nothing), block(nothing, var)] for mean, var in outputs])

    def warn_of_range(self, at: Evaluation) -> None:
        """Warn where the input at this state is beyond what the theory was found to describe."""
        rates, nodes = at.state[0], self.rule.nodes
        with np.errstate(all="ignore"), silenced() as of_neurons:
            log_gain = np.where(nodes.matters(rates), at.by_mean[0] / at.output[0], 0)
            self.rule.warn_of_range(rates, log_gain)
        repeat(of_neurons, (ApproximationWarning,))
        if not of_neurons:
            gains = Gains(at.by_mean[0], at.by_variance[0])
            with np.errstate(all="ignore"):
                warn_of_rates(
                    self.rule, rates, at.input.loop, gains, self.derivative(at), self.sizes
                )
