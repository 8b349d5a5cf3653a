"""Warn of the frequencies at which the loop amplifies the errors of a heuristic rule.

An eigenvalue λ of M multiplies a pattern of fluctuations by 1 / (1 - λ). Where that is large, a
small error of λ makes a large one of the power.
"""

import numpy as np

from lifmoments._support.types import Array
from lifmoments._support.warnings import ApproximationWarning, warn
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.numerics.krylov import outer_eigenvalues
from lifmoments._theory.numerics.matrices import Matrix

# Beyond this gain, simulated bands of the spectrum were off by a factor of 2 and more.
_RESONANT = 1.6
# The power iteration takes this many steps to find the largest eigenvalue's direction, and as many
# to measure its size.
_STEPS = 8


def _largest_gain(inverses: Array) -> float:
    """Estimate the size of the largest eigenvalue that any of these matrices has."""
    # The offset gives the start a part along the uniform vector.
    vectors = np.random.default_rng(0).normal(0.5, 1, (inverses.shape[-1], 1))
    lengths = []
    for _ in range(2):
        for _ in range(_STEPS):
            vectors = inverses @ vectors
        lengths.append(np.abs(vectors).max(axis=(-2, -1)))
    return float(np.fmax.reduce(lengths[1] / lengths[0], axis=None) ** (1 / _STEPS))


class Resonances:
    """Looks at the loop at each frequency of one result, and warns once."""

    def __init__(self, state: Linearisation) -> None:
        self._is_watching = not state.network.is_diffusion

    def check(self, loop: Matrix, inverse: Array | None) -> None:
        """`loop` is M, or a stack of them. `inverse` is (1 - M)⁻¹, if that has been computed."""
        if not self._is_watching:
            return
        if inverse is None:
            outer = outer_eigenvalues(loop)
            gain = 1 / np.abs(1 - np.append(outer.resolved, outer.unresolved)).min()
        else:
            with np.errstate(all="ignore"):
                gain = _largest_gain(inverse)
        if gain > _RESONANT:
            self._is_watching = False
            warn(
                ApproximationWarning,
                "the network is near a resonance at one of these frequencies, where its loop "
                "amplifies the theory's small errors: the power can be off by a factor of 2 and "
                "more",
            )
