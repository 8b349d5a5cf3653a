"""The likelihood of recorded intervals, in the form in which its maximum is sought.

The search works on `inverse.UNIT_NEURON`, so times are in units of 1/L. A point of the search is
a row of log T and `inverse.irregularity`, where T is the mean passage time. In these two the
likelihood is nearly Gaussian.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from lifmoments._support.types import Floats
from lifmoments._support.warnings import silenced
from lifmoments.fastpath.renewal import inverse, log_interval_density


def unit_inputs(points: Floats) -> Floats:
    """A row of mu and a row of sigma, which give the unit neuron these points."""
    mean_passage = np.exp(points[:, 0])
    return np.array(inverse.unit_input(mean_passage, inverse.cv_of(mean_passage, points[:, 1])))


def log_densities(points: Floats, passages: Floats) -> Floats:
    """The log density of the passage time, with a row for each point."""
    with silenced():
        mu, sigma = unit_inputs(points)[..., None]
        return np.asarray(log_interval_density(mu, sigma, passages, inverse.UNIT_NEURON))


class SearchLikelihood(NamedTuple):
    """The log-likelihood, with the log density taken as a polynomial in log t.

    The sum of a polynomial over the data is a weighted sum of its values at the nodes, so the cost
    does not grow with the number of intervals.
    """

    nodes: Floats
    weights: Floats

    @classmethod
    def of(cls, passages: Floats, node_count: int) -> SearchLikelihood:
        if len(passages) <= node_count:
            return cls(passages, np.ones(len(passages)))
        logs, roots = np.log(passages), chebyshev.chebpts1(node_count)
        middle, half = (logs.max() + logs.min()) / 2, np.ptp(logs) / 2
        angles = np.arccos(np.clip((logs - middle) / half, -1, 1))
        sums = [np.cos(k * angles).sum() for k in range(node_count)]
        weights = np.linalg.solve(chebyshev.chebvander(roots, node_count - 1).T, sums)
        return cls(np.exp(middle + half * roots), weights)

    def __call__(self, points: Floats) -> Floats:
        """Its value at each point, which is -inf beyond the density's range."""
        return np.nan_to_num(log_densities(points, self.nodes) @ self.weights, nan=-np.inf)
