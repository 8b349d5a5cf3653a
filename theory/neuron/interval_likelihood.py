"""The likelihood of recorded intervals: exactly, and in the form in which its maximum is sought.

The search works on `inverse.UNIT_NEURON`, so times are in units of 1/L. A point of the search is
a row of log T and `inverse.irregularity`, where T is the mean passage time. In these two the
likelihood is nearly Gaussian.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from lifmoments._support.types import Floats
from lifmoments._support.warnings import silenced
from lifmoments._theory.neuron.trial_windows import Trials, WindowCorrection
from lifmoments.fastpath.neuron import LIF, rebuilt
from lifmoments.fastpath.renewal import inverse, log_interval_density


class Recording:
    """The intervals of one neuron, trial after trial. Without `trials`, no window cut any off."""

    def __init__(self, intervals: Floats, neuron: LIF, trials: Trials | None = None) -> None:
        self.intervals, self.neuron, self.trials = intervals, neuron, trials
        self.passages = (intervals - neuron.t_refractory) * neuron.leak

    @cached_property
    def correction(self) -> WindowCorrection | None:
        if self.trials is None:
            return None
        leak = float(self.neuron.leak)
        scaled = self.trials._replace(windows=self.trials.windows * leak)
        return WindowCorrection(self.passages, float(self.neuron.t_refractory) * leak, scaled)

    def log_likelihood(self, mu: float, sigma: float) -> float:
        """The log-likelihood of an input, in the neuron's own units."""
        point = np.array(mu), np.array(sigma)
        total = float(np.sum(log_interval_density(*point, self.intervals, self.neuron)))
        if self.correction is None or not np.isfinite(total):
            return total
        leak, without_pause = float(self.neuron.leak), rebuilt(self.neuron, t_refractory=0.0)
        log_density = log_interval_density(*point, self.correction.nodes / leak, without_pause)
        return total + self.correction.log_factor(log_density - np.log(leak))


def unit_inputs(points: Floats) -> Floats:
    """A row of mu and a row of sigma, which give the unit neuron these points."""
    mean_passage = np.exp(points[:, 0])
    with silenced():
        return np.array(inverse.unit_input(mean_passage, inverse.cv_of(mean_passage, points[:, 1])))


def log_densities(inputs: Floats, passages: Floats) -> Floats:
    """The log density of the passage time, with a row for each of the unit neuron's inputs."""
    mu, sigma = inputs[..., None]
    with silenced():
        return np.asarray(log_interval_density(mu, sigma, passages, inverse.UNIT_NEURON))


class SearchLikelihood(NamedTuple):
    """The log-likelihood, with the log density taken as a polynomial in log t.

    The sum of a polynomial over the data is a weighted sum of its values at the nodes, so the cost
    does not grow with the number of intervals.
    """

    nodes: Floats
    weights: Floats
    correction: WindowCorrection | None

    @classmethod
    def of(cls, recording: Recording, node_count: int) -> SearchLikelihood:
        """With as many nodes as there are intervals, it is exact."""
        passages = recording.passages
        if len(passages) <= node_count:
            return cls(passages, np.ones(len(passages)), recording.correction)
        logs, roots = np.log(passages), chebyshev.chebpts1(node_count)
        middle, half = (logs.max() + logs.min()) / 2, np.ptp(logs) / 2
        angles = np.arccos(np.clip((logs - middle) / half, -1, 1))
        sums = [np.cos(k * angles).sum() for k in range(node_count)]
        weights = np.linalg.solve(chebyshev.chebvander(roots, node_count - 1).T, sums)
        return cls(np.exp(middle + half * roots), weights, recording.correction)

    def __call__(self, points: Floats) -> Floats:
        """Its value at each point, which is -inf beyond the density's range."""
        return self.at_inputs(unit_inputs(points))

    def at_inputs(self, inputs: Floats) -> Floats:
        """The same for a row of mu and a row of sigma of the unit neuron."""
        if self.correction is None:
            values = log_densities(inputs, self.nodes) @ self.weights
        else:
            logs = log_densities(inputs, np.append(self.nodes, self.correction.nodes))
            of_data, of_windows = np.split(logs, [len(self.nodes)], axis=1)
            values = of_data @ self.weights + list(map(self.correction.log_factor, of_windows))
        return np.where(np.isfinite(values), values, -np.inf)
