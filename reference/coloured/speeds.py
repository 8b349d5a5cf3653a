"""Functions of the speed at threshold, as sums of orthogonal polynomials in its square root.

Near speed 0 the flux goes as half-integer powers, which the root makes smooth. The weight is about
the flux itself, so that the polynomials resolve it wherever it lies.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, cast

import numba
import numpy as np

from lifmoments.reference.coloured.process import Array, Gaussian, Neuron

# A normal distribution is followed for this many stds, where it has fallen to 2e-16.
REACH = 8.5
# So many columns of all polynomials fit in the first-level cache.
_BLOCK = 128


@cache
def gauss_legendre(count: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


class Quadrature(NamedTuple):
    """For ∫ u p(u) f(u) du over u > 0, where p is normal. The nodes run along the first axis."""

    roots: Array  # of the speeds, in units of the std of eta
    scores: Array  # (u - mean) / std
    weights: Array


def flux_quadrature(
    gaussian: Gaussian, unit: float, count: int, log_factor: Array | float = 0.0
) -> Quadrature:
    mean, std = gaussian.speed / unit, np.sqrt(gaussian.speed_variance) / unit
    # With a negative mean, the density falls to the same depth sooner.
    highest = mean + np.hypot(np.minimum(mean, 0), REACH * std)
    first, last = np.sqrt(np.maximum(mean - REACH * std, 0)), np.sqrt(np.maximum(highest, 0))
    nodes, weights = gauss_legendre(count)
    roots = np.multiply.outer(nodes, last - first)
    roots += first
    speeds = roots * roots
    scores = speeds - mean
    scores *= 1 / std
    density = np.square(scores)
    density *= -0.5
    density += np.log(np.sqrt(2 / np.pi) * unit * (last - first) / std) + log_factor
    np.exp(density, out=density)
    speeds *= roots
    density *= speeds
    density *= weights[:, None]
    return Quadrature(roots, scores, density)


def _sums(roots: Array, weights: Array, diagonal: Array, beside: Array) -> Array:
    """By polynomial and column. The three-term recurrence runs on a block of columns at once."""
    sums = np.zeros((len(diagonal), roots.shape[1]))
    before, current = np.empty(_BLOCK), np.empty(_BLOCK)
    for start in range(0, roots.shape[1], _BLOCK):
        for node in range(len(roots)):
            y, weight = roots[node, start : start + _BLOCK], weights[node, start : start + _BLOCK]
            for column in range(len(y)):
                before[column], current[column] = 0.0, weight[column]
            for k in range(len(diagonal)):
                total, centre = sums[k, start : start + _BLOCK], diagonal[k]
                back, scale = beside[k], 1 / beside[k + 1]
                for column in range(len(y)):
                    value = current[column]
                    total[column] += value
                    before[column] = ((y[column] - centre) * value - back * before[column]) * scale
                before, current = current, before
    return sums


@cache
def _compiled_sums() -> Callable[..., Array]:
    """In NumPy this loop would take four fifths of the solver's time."""
    try:
        return cast(Callable[..., Array], numba.njit(_sums, cache=True, nogil=True))
    except RuntimeError:  # no folder for the cache is writable
        return cast(Callable[..., Array], numba.njit(_sums, nogil=True))


class Basis:
    """Orthonormal for the weight u exp(-(u - drive)² / 2 var eta), with its Gauss rule.

    A flux is held as its integrals against the polynomials. The first is 1, and gives its total.
    """

    def __init__(self, neuron: Neuron, size: int) -> None:
        self.size, drive = size, max(-neuron.upper, 0.0) / neuron.speed_unit
        # The polynomials reach out to about sqrt(4 size) stds.
        reach, (nodes, weights) = REACH + 2 * np.sqrt(size), gauss_legendre(4 * size + 60)
        first, last = np.sqrt(max(drive - reach, 0)), np.sqrt(drive + reach)
        roots = first + (last - first) * nodes
        self._centre = np.sqrt(drive + 1)
        weights = weights * roots**3 * np.exp(-((roots**2 - drive) ** 2) / 2)

        # Stieltjes' procedure.
        self._diagonal, self._beside = np.zeros(size), np.zeros(size + 1)
        y, before, current = (
            roots - self._centre,
            np.zeros(len(roots)),
            np.sqrt(weights / weights.sum()),
        )
        for k in range(size):
            self._diagonal[k] = (y * current) @ current
            following = (y - self._diagonal[k]) * current - self._beside[k] * before
            self._beside[k + 1] = np.linalg.norm(following)
            before, current = current, following / self._beside[k + 1]
        jacobi = np.diag(self._diagonal) + np.diag(self._beside[1:-1], -1)
        self._nodes = np.linalg.eigvalsh(jacobi) + self._centre
        self.speeds = self._nodes**2 * neuron.speed_unit
        values = self.integrals(self._nodes[None], np.ones((1, size))).T
        # By node and polynomial: the masses at the nodes that stand for a flux.
        self.masses = (values / np.sum(values**2, axis=0)).T
        self.weights = self.masses[:, 0]

    def integrals(self, roots: Array, weights: Array) -> Array:
        """For each column of nodes and weights, a row of each polynomial's weighted sum."""
        sums = _compiled_sums()(roots, weights, self._diagonal + self._centre, self._beside)
        return np.asarray(sums.T)
