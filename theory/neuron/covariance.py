"""Correlated neurons, by linear response: their input's covariance passes through their gains."""

from typing import Any

import numpy as np

from lifmoments._intake.axes import check_not_negative
from lifmoments._support.types import Array, Floats
from lifmoments._support.warnings import InputWarning, warn
from lifmoments.fastpath.covariance.matrices import sandwich
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.reader import TableLike
from lifmoments.fastpath.results import Moments

# A correlation that `propagate` is given has been through sums, and may be as large as this.
_CORRELATION_ROOM = 1.001


def rounding_slack(library: Any, variances: Any, leak: Any, span: Any, epsilon: float) -> Any:
    """Return how far below 0 rounding may take each row's variances. `library` is like NumPy.

    A variance is a sum of terms with both signs. Their size is not known, and is taken as the
    largest variance in the row plus that which spans reset to threshold in one time constant.
    """
    is_finite = library.isfinite(variances)
    largest = library.max(variances, -1, initial=0, where=is_finite, keepdims=True)
    return min(16 * epsilon, 2.0**-7) * (largest + library.max(leak * span * span, initial=0))


def cleaned_variances(
    name: str, given: Array, neuron: LIF, epsilon: float | None = None
) -> tuple[Floats, Floats]:
    """Set the variances that rounding has made negative to 0, and refuse other negative ones.

    The second result is their `rounding_slack`.
    """
    epsilon = epsilon or float(np.finfo(given.dtype if given.dtype.kind == "f" else float).eps)
    variances = np.array(given, np.float64, ndmin=1)
    slack = rounding_slack(np, variances, neuron.leak, neuron.v_threshold - neuron.v_reset, epsilon)
    variances[(variances < 0) & (variances >= -slack)] = 0
    check_not_negative(name, variances)
    return variances.reshape(given.shape), slack


def correlation_bound(variances: Array, neuron: LIF) -> Floats:
    """Return the stds, with room for rounding. No covariance may exceed a product of two."""
    cleaned, slack = cleaned_variances("diag(cov)", variances, neuron)
    return np.sqrt(_CORRELATION_ROOM * cleaned + slack)


def warn_of_correlation() -> None:
    warn(
        InputWarning,
        "cov is not a covariance matrix: it holds a correlation beyond 1, and so may the result. "
        "Its diagonal must hold variances, not standard deviations",
    )


def _sandwich(gain: Floats, matrix: Array, diagonal: Floats, bound: Any = np.inf) -> Floats:
    """Return gain_i matrix_ij gain_j, with this diagonal. Warn of a correlation beyond 1."""
    result = np.empty(np.broadcast_shapes((*gain.shape, 1), matrix.shape))
    if sandwich(gain, matrix, diagonal, bound, result):
        warn_of_correlation()
    return result


def output_correlation(
    mu: Array, sigma: Array, rho: Array, neuron: LIF, table: TableLike
) -> Floats:
    """Return the correlation of the spike counts, chi_i chi_j rho_ij, with a unit diagonal."""
    _, _, chi = evaluate("activation", (mu, sigma), neuron, table)
    chi = np.atleast_1d(chi)
    return _sandwich(chi, rho, np.where(np.isnan(chi), np.nan, 1.0))


def propagate(mu: Array, cov: Array, neuron: LIF, table: TableLike) -> Moments[Floats]:
    """Map the mean and covariance of the input currents to those of the output spikes."""
    diagonal = np.diagonal(cov, axis1=-2, axis2=-1)
    variances, _ = cleaned_variances("diag(cov)", diagonal, neuron)
    mean, variance, gain = evaluate("propagation", (mu, np.sqrt(variances)), neuron, table)
    return Moments(mean, _sandwich(gain, cov, variance, correlation_bound(diagonal, neuron)))
