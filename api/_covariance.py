"""The moment activation of correlated neurons, by linear response."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._containers import in_default_units, neuron_labels
from lifmoments._support.inputs import check_labels, labels_of, matrix_labels, real_array
from lifmoments._support.types import Array, Floats
from lifmoments._support.warnings import InputWarning, warn
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.reader import TableLike
from lifmoments.fastpath.results import Moments
from lifmoments.fastpath.runtime.arrays import check_neuron, check_not_negative, evaluate
from lifmoments.fastpath.runtime.matrices import sandwich

# A correlation may pass 1 by what rounding to float32 can add.
_LARGEST_CORRELATION = 1 + 1e-6
# One that `propagate` is given has been through sums, and may pass 1 by more.
_ROOM = 1.001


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


def rounding_slack(library: Any, variances: Any, leak: Any, span: Any, epsilon: float) -> Any:
    """How far below 0 rounding may take the variances of each row. `library` is like NumPy.

    A variance is a sum of terms with both signs. Their size is not known, and is taken as the
    largest variance in the row plus that which spans reset to threshold in one time constant.
    """
    is_finite = library.isfinite(variances)
    largest = library.max(variances, -1, initial=0, where=is_finite, keepdims=True)
    return min(16 * epsilon, 2.0**-7) * (largest + library.max(leak * span * span, initial=0))


def cleaned_variances(
    name: str, given: Array, neuron: LIF, epsilon: float | None = None
) -> tuple[Floats, Floats]:
    """The variances, with 0 for those that rounding has made negative, and how far it may go."""
    epsilon = epsilon or float(np.finfo(given.dtype if given.dtype.kind == "f" else float).eps)
    variances = np.array(given, np.float64, ndmin=1)
    slack = rounding_slack(np, variances, neuron.leak, neuron.v_threshold - neuron.v_reset, epsilon)
    variances[(variances < 0) & (variances >= -slack)] = 0
    check_not_negative(name, variances)
    return variances.reshape(given.shape), slack


def correlation_bound(variances: Array, neuron: LIF) -> Floats:
    """No covariance may be larger than the product of two of these."""
    cleaned, slack = cleaned_variances("diag(cov)", variances, neuron)
    return np.sqrt(_ROOM * cleaned + slack)


def warn_of_correlation() -> None:
    warn(
        InputWarning,
        "cov is not a covariance matrix: it holds a correlation beyond 1, and so may the result. "
        "Its diagonal must hold variances, not standard deviations",
    )


def _sandwich(gain: Floats, matrix: Array, diagonal: Floats, bound: Any = np.inf) -> Floats:
    result = np.empty(np.broadcast_shapes((*gain.shape, 1), matrix.shape))
    if sandwich(gain, matrix, diagonal, bound, result):
        warn_of_correlation()
    return result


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
