"""The grid of the fluctuating current, and the modes in which it relaxes there.

The current is counted in its own standard deviations, so its distribution over all neurons stays a
standard normal one however the input changes. Divided by the root of that distribution, the
Ornstein-Uhlenbeck process is a harmonic oscillator, which is discretised by Fourier's method.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats

# In stds, at a fineness of 1: the distance between the nodes, and how far they reach to each side.
# Each doubling of the fineness lets them reach _FURTHER.
_SPACING, _REACH, _FURTHER = 0.7, 5.0, 0.5
# The spacing falls with this power of the fineness, so that its error falls as that of the step.
_POWER = 0.7


class CurrentGrid(NamedTuple):
    """An odd number of even nodes. A step moves them all by up to half their spacing."""

    nodes: Floats
    decay_rates: Floats  # by mode, in units of 1 / tau: 0, and nearly 1, 2, ...
    modes: Floats  # (node, mode): orthonormal, and the first is the root of the distribution


@lru_cache(maxsize=16)
def current_grid(fineness: float) -> CurrentGrid:
    spacing = _SPACING / fineness**_POWER
    half = round((_REACH + _FURTHER * np.log2(fineness)) / spacing)
    index = np.arange(-half, half + 1)
    nodes, waves = spacing * index, 2 * np.pi * index / len(index)
    curvature = np.cos((index[:, None] - index)[..., None] * waves) @ waves**2 / len(index)
    energies, modes = np.linalg.eigh(curvature / spacing**2 + np.diag(nodes**2 / 4))
    modes[:, 0] = np.abs(modes[:, 0])
    return CurrentGrid(nodes, energies - energies[0], np.ascontiguousarray(modes))


def between_grids(old: CurrentGrid, new: CurrentGrid) -> Floats:
    """Return the matrix that takes a distribution from the old grid's modes to the new one's."""
    old_spacing, new_spacing = old.nodes[1] - old.nodes[0], new.nodes[1] - new.nodes[0]
    if old_spacing < new_spacing:
        return between_grids(new, old).T
    interpolation = np.sinc((new.nodes[:, None] - old.nodes) / old_spacing)
    matrix = np.sqrt(new_spacing / old_spacing) * new.modes.T @ interpolation @ old.modes
    # The first mode is the mass, which must not change at all.
    matrix[0] = matrix[:, 0] = 0
    matrix[0, 0] = 1
    return np.asarray(matrix)
