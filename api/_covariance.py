"""The moment activation of correlated neurons, by linear response."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._containers import in_default_units, neuron_labels
from lifmoments._intake.arrays import real_array
from lifmoments._intake.labels import check_labels, labels_of, matrix_labels
from lifmoments._support.types import Array, Floats
from lifmoments._theory.neuron.covariance import _sandwich, cleaned_variances, correlation_bound
from lifmoments.fastpath.dispatch.arrays import check_neuron, evaluate
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.reader import TableLike
from lifmoments.fastpath.results import Moments

# A correlation may pass 1 by what rounding to float32 can add.
_LARGEST_CORRELATION = 1 + 1e-6


def check_matrix(name: str, matrix: tuple[int, ...], vector: tuple[int, ...]) -> None:
    """Raise unless these are the shapes (..., n, n) and (..., n), up to broadcasting."""
    square = len(matrix) >= 2 and matrix[-1] == matrix[-2]
    axes = zip(vector[::-1], matrix[-2::-1], strict=False)
    if not (
        square
        and tuple(vector[-1:]) in ((), (1,), (matrix[-1],))
        and all(n == m or n == 1 or m == 1 for n, m in axes)
    ):
        raise ValueError(
            f"{name} must have shape (..., n, n) for inputs of shape (..., n), "
            f"got {tuple(matrix)} for {tuple(vector)}"
        )


def _prepared(neuron: LIF | None, **named: Any) -> list[Array]:
    """Vectors and then a matrix as arrays, once their units and labels have been looked at."""
    *vectors, matrix = named
    labels = {name: labels_of(named[name]) for name in vectors}
    check_labels(labels | matrix_labels(matrix, named[matrix]) | neuron_labels(neuron))
    return [
        real_array(name, in_default_units(name, value) if neuron is None else value)
        for name, value in named.items()
    ]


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
    *inputs, matrix = _prepared(neuron, mu=mu, sigma=sigma, rho=rho)
    chi = evaluate("activation", inputs, neuron, table)[2]
    check_matrix("rho", matrix.shape, chi.shape)
    beyond = np.abs(matrix) > _LARGEST_CORRELATION
    if beyond.any():
        raise ValueError(f"rho must be from -1 to 1, got rho={float(matrix[beyond][0])!r}")
    chi = np.atleast_1d(chi)
    return _sandwich(chi, matrix, np.where(np.isnan(chi), np.nan, 1.0))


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
    means, matrix = _prepared(neuron, mu=mu, cov=cov)
    check_matrix("cov", matrix.shape, means.shape)
    diagonal, neuron = np.diagonal(matrix, axis1=-2, axis2=-1), check_neuron(neuron)
    variances, _ = cleaned_variances("diag(cov)", diagonal, neuron)
    mean, variance, gain = evaluate("propagation", (means, np.sqrt(variances)), neuron, table)
    check_matrix("cov", matrix.shape, mean.shape)
    return Moments(mean, _sandwich(gain, matrix, variance, correlation_bound(diagonal, neuron)))
