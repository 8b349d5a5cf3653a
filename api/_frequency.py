"""One neuron in frequency and in time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, cast

from numpy.typing import ArrayLike

from lifmoments._containers import Elementwise, apply
from lifmoments._support.workers import worker_count
from lifmoments._types import Values
from lifmoments.fastpath import renewal
from lifmoments.fastpath.dispatch.arrays import check_neuron
from lifmoments.fastpath.neuron import LIF, is_exact
from lifmoments.fastpath.results import FrequencyResponse


def response_of_arrays(
    mu: Any, sigma: Any, omega: Any, neuron: LIF | None, workers: int = 1
) -> Any:
    if not is_exact(neuron := check_neuron(neuron)):
        return renewal.frequency_response(mu, sigma, omega, neuron, workers)
    from lifmoments._theory.neuron import exact_response as exact

    return exact.frequency_response(mu, sigma, omega, neuron, workers)


def _run(name: str, workers: int, arguments: Sequence[Any], neuron: LIF | None) -> Sequence[Any]:
    function: Any = response_of_arrays if name == "frequency_response" else getattr(renewal, name)
    result = function(*arguments, neuron, workers)
    return result if isinstance(result, list) else [result]


def _apply(
    name: str, outputs: Mapping[str, type], neuron: LIF | None, workers: int, **inputs: ArrayLike
) -> Sequence[Any]:
    call = Elementwise(tuple(inputs), outputs, partial(_run, name, worker_count(workers)), math.nan)
    return apply(call, list(inputs.values()), neuron)


def frequency_response(
    mu: ArrayLike,
    sigma: ArrayLike,
    omega: ArrayLike,
    neuron: LIF | None = None,
    *,
    workers: int = 1,
) -> FrequencyResponse[Values]:
    """The linear response of the firing rate, and the power spectrum of the spike train.

    If mu varies by a small amplitude times exp(i omega t), the rate varies by `by_mean` times that;
    a lag is a negative phase. The formulas are those of Brunel and Hakim (1999) and of Lindner and
    Schimansky-Geier (2001), with the refractory period. The relative error is below 1e-11.
    With filtering="exact", an integral equation is solved for each distinct input, to 1e-4.

    Parameters
    ----------
    mu, sigma, neuron, workers
        As in `activation`.
    omega
        Angular frequency (radians per ms): 2 pi / 1000 times the frequency in Hz.

    Returns
    -------
    FrequencyResponse
        `by_mean` (1/mV) and `by_variance` (1/mV²), the complex responses to mu and to sigma², and
        the `spectrum` (1/ms). At omega = 0 they are the rate's derivatives, and std².

    Examples
    --------
    >>> response = frequency_response(1.0, 1.0, [0, 0.125])
    >>> abs(response.by_mean).round(4)
    array([0.0462, 0.0783])
    """
    outputs = dict(zip(FrequencyResponse._fields, (complex, complex, float), strict=True))
    return FrequencyResponse(
        *_apply("frequency_response", outputs, neuron, workers, mu=mu, sigma=sigma, omega=omega)
    )


def interval_density(
    mu: ArrayLike, sigma: ArrayLike, t: ArrayLike, neuron: LIF | None = None, *, workers: int = 1
) -> Values:
    """The probability density (1/ms) of the intervals between spikes, refractory period included.

    It is within 1e-9 of its peak and never negative, so far in its tails it may be 0: see
    `log_interval_density`. It is the inverse of the Laplace transform that Darling and Siegert
    (1953) gave. Exact filtering is refused.

    Parameters
    ----------
    mu, sigma, neuron, workers
        As in `activation`.
    t
        Length of the interval (ms). Many times for one input cost little more than one.

    Examples
    --------
    >>> interval_density(1.0, 1.0, [4, 30, 50, 100]).round(5)
    array([0.     , 0.01374, 0.0216 , 0.00218])
    """
    outputs = {"interval_density": float}
    return cast(
        Values, _apply("interval_density", outputs, neuron, workers, mu=mu, sigma=sigma, t=t)[0]
    )


def log_interval_density(
    mu: ArrayLike, sigma: ArrayLike, t: ArrayLike, neuron: LIF | None = None, *, workers: int = 1
) -> Values:
    """The natural logarithm of `interval_density`, for likelihoods.

    It is within 1e-7 of max(1, its size), however far into either tail, and -inf up to the
    refractory period. Exact filtering is refused.

    Parameters
    ----------
    mu, sigma, t, neuron, workers
        As in `interval_density`.

    Examples
    --------
    >>> log_interval_density(1.0, 1.0, [4, 8, 50, 5000]).round(3)
    array([    -inf,  -56.668,   -3.835, -251.127])
    """
    name = "log_interval_density"
    return cast(Values, _apply(name, {name: float}, neuron, workers, mu=mu, sigma=sigma, t=t)[0])


def fano_factor(
    mu: ArrayLike,
    sigma: ArrayLike,
    window: ArrayLike,
    neuron: LIF | None = None,
    *,
    workers: int = 1,
) -> Values:
    """Variance over mean of the spike count in a window that opens at a random time.

    It follows from the intervals' transform by renewal theory (Cox 1962), to a relative 1e-7.
    Exact filtering is refused.

    Parameters
    ----------
    mu, sigma, neuron, workers
        As in `activation`.
    window
        Length of the window (ms). Infinity gives the `fano` of `spike_statistics`.

    Examples
    --------
    >>> fano_factor(1.0, 1.0, [5, 200, float("inf")]).round(4)
    array([0.9088, 0.2009, 0.161 ])
    """
    inputs = {"mu": mu, "sigma": sigma, "window": window}
    return cast(Values, _apply("fano_factor", {"fano_factor": float}, neuron, workers, **inputs)[0])
