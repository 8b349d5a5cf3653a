"""Functions of the speed at threshold, as sums of orthogonal polynomials in its square root.

Near speed 0 the flux goes as half-integer powers, which the root makes smooth. The weight is about
the flux itself, so that the polynomials resolve it wherever it lies.
"""

from functools import cache

import numpy as np

from lifmoments.reference.coloured.process import Array, Neuron
from lifmoments.reference.coloured.quadrature import REACH, STEPS, Recurrence, compiled_integrals


@cache
def gauss_legendre(count: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


class Basis:
    """Orthonormal for the weight u exp(-(u - drive)² / 2 var eta), with its Gauss rule.

    A flux is held as its integrals against the polynomials. The first is 1, and gives its total.
    """

    def __init__(self, neuron: Neuron, size: int) -> None:
        if size % STEPS:
            raise ValueError(f"the number of polynomials must be a multiple of {STEPS}, got {size}")
        self.size, self._unit = size, neuron.speed_unit
        drive = max(-neuron.upper, 0.0) / self._unit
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
        nodes = np.linalg.eigvalsh(jacobi)
        self.speeds = (nodes + self._centre) ** 2 * self._unit
        # The same polynomials without their divisions, and the factors that normalise them.
        scale = 2.0 ** -round(np.log2(self._beside[size // 2]))
        shifts, drops = scale * self._diagonal, (scale * self._beside[:-1]) ** 2
        self._recurrence = Recurrence(scale, scale * (self._diagonal + self._centre), drops)
        self._norms = np.sqrt(1 / np.cumprod(np.append(1, drops[1:])))
        values = [np.zeros(size), np.ones(size)]
        for shift, drop in zip(shifts[:-1], drops, strict=False):
            values.append((scale * nodes - shift) * values[-1] - drop * values[-2])
        at_nodes = np.array(values[1:]) * self._norms[:, None]
        # By node and polynomial: the masses at the nodes that stand for a flux.
        self.masses = (at_nodes / np.sum(at_nodes**2, axis=0)).T
        self.weights = self.masses[:, 0]

    def fluxes(self, means: Array, variances: Array, order: int, nodes: int) -> Array:
        """By polynomial and normal density of the speed u: the integrals of its flux u p(u).

        At the orders 1 and 2, the flux is weighted by z and by z² - 1, where z is the score of u.
        """
        unit, rule = self._unit, gauss_legendre(nodes)
        integrals = compiled_integrals()(
            means / unit, np.sqrt(variances) / unit, order, *rule, self._recurrence
        )
        integrals *= (self._norms * (unit / np.sqrt(2 * np.pi)))[:, None]
        return integrals
