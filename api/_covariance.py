"""The moment activation of correlated neurons, by linear response."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._intake.conversion import units_for
from lifmoments._intake.neurons import CORRELATED_INPUT, check_neuron, neuron_outline
from lifmoments._support.types import Floats
from lifmoments._theory.neuron import covariance
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.reader import TableLike
from lifmoments.fastpath.results import Moments

# A correlation may pass 1 by what rounding to float32 can add.
_LARGEST_CORRELATION = 1 + 1e-6


def output_correlation(
    mu: ArrayLike,
    sigma: ArrayLike,
    rho: ArrayLike,
    neuron: LIF | None = None,
    *,
    table: TableLike = None,
) -> Floats:
    """The correlation of output spike counts: chi_i chi_j rho_ij, with a unit diagonal.

    Parameters
    ----------
    mu, sigma
        Mean (mV/ms) and noise amplitude (mV/√ms) of each neuron's input, shape (..., n).
    rho
        Correlation of the inputs, shape (..., n, n).
    neuron, table
        As in `activation`.

    Examples
    --------
    >>> output_correlation([1.0, 1.0], 1.0, [[1.0, 0.5], [0.5, 1.0]]).round(3)
    array([[1.   , 0.364],
           [0.364, 1.   ]])
    """
    given = {"mu": mu, "sigma": sigma, "rho": rho}
    taken = CORRELATED_INPUT.take(given, units_for(neuron), neuron_outline(neuron))
    matrix = taken["rho"]
    if (is_beyond := np.abs(matrix) > _LARGEST_CORRELATION).any():
        raise ValueError(f"rho must be from -1 to 1, got rho={float(matrix[is_beyond][0])!r}")
    return covariance.output_correlation(
        taken["mu"], taken["sigma"], matrix, check_neuron(neuron), table
    )


def propagate(
    mu: ArrayLike, cov: ArrayLike, neuron: LIF | None = None, *, table: TableLike = None
) -> Moments[Floats]:
    """The mean and covariance of the output spikes, from those of the input currents.

    The diagonal is std². Elsewhere the paper's std_i std_j chi_i chi_j rho_ij equals
    (dmean_i/dmu_i) (dmean_j/dmu_j) cov_ij, which also holds where a variance is zero.

    Parameters
    ----------
    mu
        Mean input currents (mV/ms), shape (..., n).
    cov
        Their covariance (mV²/ms), shape (..., n, n). A variance that rounding made negative counts
        as 0, and a correlation beyond 1 draws a warning. Symmetry and definiteness are not checked.
    neuron, table
        As in `activation`.

    Returns
    -------
    Moments
        `mean` (1/ms) and `cov` (1/ms).

    Examples
    --------
    >>> mean, cov = propagate([1.0, 2.0], [[1.0, 0.0], [0.0, 0.0]])
    >>> cov.round(5)
    array([[0.00294, 0.     ],
           [0.     , 0.     ]])
    """
    taken = CORRELATED_INPUT.take({"mu": mu, "cov": cov}, units_for(neuron), neuron_outline(neuron))
    return covariance.propagate(taken["mu"], taken["cov"], check_neuron(neuron), table)
