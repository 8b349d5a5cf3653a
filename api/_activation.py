"""The moment activation of single neurons."""

from __future__ import annotations

from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from lifmoments._intake.kernels import evaluate
from lifmoments._types import Container, Options, ScalarOptions, Values
from lifmoments.fastpath.dispatch.arrays import Out
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.reader import TableLike
from lifmoments.fastpath.results import Activation, Jacobian, SpikeStatistics


@overload
def activation(
    mu: float, sigma: float, neuron: None = None, **options: Unpack[ScalarOptions]
) -> Activation[np.float64]: ...
@overload
def activation(
    mu: Container, sigma: ArrayLike, neuron: LIF | None = None, **options: Unpack[Options]
) -> Activation[Container]: ...
@overload
def activation(
    mu: ArrayLike, sigma: ArrayLike, neuron: LIF | None = None, **options: Unpack[Options]
) -> Activation[Values]: ...
def activation(
    mu: ArrayLike,
    sigma: ArrayLike,
    neuron: LIF | None = None,
    *,
    table: TableLike = None,
    out: Out = None,
    workers: int = 1,
    dtype: DTypeLike | None = None,
) -> Activation[Any]:
    """The moment activation: output spike statistics from the input current's mean and noise.

    With T the first-passage time, mean = 1 / (t_refractory + E[T]), std² = mean³ Var[T] and
    chi = (sigma / std) dmean/dmu (Qi 2024, Phys. Rev. E 110, 024310). With the default table, each
    is proven to be within one unit in the last place (ULP), if no input or parameter is larger
    than 1e100 and tau_synapse * leak is at most 1.

    Parameters
    ----------
    mu
        Mean of the input current (mV/ms).
    sigma
        Its noise amplitude (mV/√ms), zero or positive. It broadcasts with `mu`.
    neuron
        The neuron or population; `LIF()` by default.
    table
        A table file, the name of a released table, or a `Table`.
    out
        Arrays to write into, one for each output.
    workers
        Threads to use; -1 for all cores. The result does not depend on it.
    dtype
        `numpy.float32` gives float32 results, within one of its ULP, in under half the time.

    Returns
    -------
    Activation
        The firing rate `mean` (1/ms), the firing variability `std` (1/√ms) and the correlation
        gain `chi`.

    Examples
    --------
    >>> mean, std, chi = activation(1.0, 1.0)
    >>> print(f"{1000 * mean:.2f} Hz, std {std:.4f}, chi {chi:.4f}")
    18.24 Hz, std 0.0542, chi 0.8532
    """
    return Activation(*evaluate("activation", (mu, sigma), neuron, table, out, workers, dtype))


@overload
def firing_rate(
    mu: float, sigma: float, neuron: None = None, **options: Unpack[ScalarOptions]
) -> np.float64: ...
@overload
def firing_rate(
    mu: Container, sigma: ArrayLike, neuron: LIF | None = None, **options: Unpack[Options]
) -> Container: ...
@overload
def firing_rate(
    mu: ArrayLike, sigma: ArrayLike, neuron: LIF | None = None, **options: Unpack[Options]
) -> Values: ...
def firing_rate(
    mu: ArrayLike,
    sigma: ArrayLike,
    neuron: LIF | None = None,
    *,
    table: TableLike = None,
    out: Out = None,
    workers: int = 1,
    dtype: DTypeLike | None = None,
) -> Any:
    """The `mean` of `activation` alone (1/ms), bit for bit and at less cost.

    Examples
    --------
    >>> firing_rate([0.5, 2.0], 0.0).round(5)
    array([0.     , 0.05301])
    """
    return evaluate("firing_rate", (mu, sigma), neuron, table, out, workers, dtype)[0]


@overload
def log_firing_rate(
    mu: float, sigma: float, neuron: None = None, **options: Unpack[ScalarOptions]
) -> np.float64: ...
@overload
def log_firing_rate(
    mu: Container, sigma: ArrayLike, neuron: LIF | None = None, **options: Unpack[Options]
) -> Container: ...
@overload
def log_firing_rate(
    mu: ArrayLike, sigma: ArrayLike, neuron: LIF | None = None, **options: Unpack[Options]
) -> Values: ...
def log_firing_rate(
    mu: ArrayLike,
    sigma: ArrayLike,
    neuron: LIF | None = None,
    *,
    table: TableLike = None,
    out: Out = None,
    workers: int = 1,
    dtype: DTypeLike | None = None,
) -> Any:
    """The natural logarithm of `firing_rate`, accurate also where the rate underflows.

    Examples
    --------
    >>> print(firing_rate(0.0, 0.1), round(log_firing_rate(0.0, 0.1), 2))
    0.0 -1999.77
    """
    return evaluate("log_firing_rate", (mu, sigma), neuron, table, out, workers, dtype)[0]


@overload
def spike_statistics(
    mu: float, sigma: float, neuron: None = None, **options: Unpack[ScalarOptions]
) -> SpikeStatistics[np.float64]: ...
@overload
def spike_statistics(
    mu: Container, sigma: ArrayLike, neuron: LIF | None = None, **options: Unpack[Options]
) -> SpikeStatistics[Container]: ...
@overload
def spike_statistics(
    mu: ArrayLike, sigma: ArrayLike, neuron: LIF | None = None, **options: Unpack[Options]
) -> SpikeStatistics[Values]: ...
def spike_statistics(
    mu: ArrayLike,
    sigma: ArrayLike,
    neuron: LIF | None = None,
    *,
    table: TableLike = None,
    out: Out = None,
    workers: int = 1,
    dtype: DTypeLike | None = None,
) -> SpikeStatistics[Any]:
    """Statistics of the spike train, for the arguments of `activation`.

    Returns
    -------
    SpikeStatistics
        `fano` = std² / mean, for long windows; `cv`, of intervals that include the refractory
        period; `passage_mean` (ms) and `passage_var` (ms²), of the time from reset to threshold,
        which leaves it out.

    Examples
    --------
    >>> print(round(spike_statistics(1.0, 1.0).cv, 4))
    0.4012
    """
    return SpikeStatistics(
        *evaluate("spike_statistics", (mu, sigma), neuron, table, out, workers, dtype)
    )


@overload
def jacobian(
    mu: float, sigma: float, neuron: None = None, **options: Unpack[ScalarOptions]
) -> Jacobian[np.float64]: ...
@overload
def jacobian(
    mu: Container, sigma: ArrayLike, neuron: LIF | None = None, **options: Unpack[Options]
) -> Jacobian[Container]: ...
@overload
def jacobian(
    mu: ArrayLike, sigma: ArrayLike, neuron: LIF | None = None, **options: Unpack[Options]
) -> Jacobian[Values]: ...
def jacobian(
    mu: ArrayLike,
    sigma: ArrayLike,
    neuron: LIF | None = None,
    *,
    table: TableLike = None,
    out: Out = None,
    workers: int = 1,
    dtype: DTypeLike | None = None,
) -> Jacobian[Any]:
    """`activation` and its partial derivatives by mu and sigma.

    At sigma = 0 they are the limits from above; exactly at threshold, where there are none, 0.

    Examples
    --------
    >>> print(round(jacobian(1.0, 1.0).dmean_dmu, 6))
    0.046229
    """
    return Jacobian(*evaluate("jacobian", (mu, sigma), neuron, table, out, workers, dtype))
