"""One neuron in frequency and in time."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._intake import units
from lifmoments._intake.arguments import Argument, Signature
from lifmoments._intake.containers import Elementwise, apply
from lifmoments._intake.neurons import MU, SIGMA
from lifmoments._support.types import Array, Floats
from lifmoments._support.workers import worker_count
from lifmoments._theory.neuron.responses import responses_of
from lifmoments._types import Values
from lifmoments.fastpath import renewal
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.results import FrequencyResponse

_Theory: TypeAlias = Callable[[Floats, Floats, Floats, LIF, int], Any]

_OF_OMEGA = Signature(mu=MU, sigma=SIGMA, omega=Argument(units.RATE, finite=False, is_angular=True))
_OF_TIME = Signature(mu=MU, sigma=SIGMA, t=Argument(units.TIME, finite=False))
_OF_WINDOW = Signature(
    mu=MU, sigma=SIGMA, window=Argument(units.TIME, finite=False, may_be_negative=False)
)


def _responses(mu: Floats, sigma: Floats, omega: Floats, neuron: LIF, workers: int) -> Any:
    return responses_of(mu, sigma, neuron).at_frequencies(omega, workers)


def _run(theory: _Theory, workers: int, arguments: Sequence[Array], neuron: LIF) -> Sequence[Any]:
    mu, sigma, third = (x.astype(np.float64, copy=False) for x in arguments)
    result = theory(mu, sigma, third, neuron, workers)
    return result if isinstance(result, tuple) else [result]


def _elementwise(
    signature: Signature, theory: _Theory, outputs: Mapping[str, type], workers: int
) -> Elementwise:
    return Elementwise(signature, outputs, partial(_run, theory, worker_count(workers)), math.nan)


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
    call = _elementwise(_OF_OMEGA, _responses, outputs, workers)
    return FrequencyResponse(*apply(call, (mu, sigma, omega), neuron))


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
    call = _elementwise(_OF_TIME, renewal.interval_density, {"interval_density": float}, workers)
    return cast(Values, apply(call, (mu, sigma, t), neuron)[0])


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
    outputs = {"log_interval_density": float}
    call = _elementwise(_OF_TIME, renewal.log_interval_density, outputs, workers)
    return cast(Values, apply(call, (mu, sigma, t), neuron)[0])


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
    call = _elementwise(_OF_WINDOW, renewal.fano_factor, {"fano_factor": float}, workers)
    return cast(Values, apply(call, (mu, sigma, window), neuron)[0])
