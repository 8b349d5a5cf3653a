"""One neuron's response to a modulated input, and the spectrum of its spikes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lifmoments._support.types import Array, Floats
from lifmoments._support.warnings import AccuracyWarning, warn
from lifmoments.fastpath.dispatch import arrays
from lifmoments.fastpath.neuron import LIF, warn_of_fast_input
from lifmoments.fastpath.renewal.frequencies import DrivenNeurons

# Beyond this, an error of a few ULP in the phase of F could cost a result 1e-11.
_WORST_CONDITION = 1e4


def warn_of_gaps(what: str, result: Any, inputs: Sequence[Floats]) -> None:
    """Warn where the result is NaN although no input is."""
    gaps = np.isnan(result)
    if not gaps.any():
        return
    for x in inputs:
        gaps = gaps & ~np.isnan(x)
    if gaps.any():
        warn(
            AccuracyWarning,
            f"{what} is NaN at {gaps.sum()} points, which are beyond its supported range",
        )


def with_limits_at_rest(
    results: list[Array], mu: Floats, sigma: Floats, omega: Floats, neuron: LIF
) -> list[Array]:
    """Where omega is 0, write the stationary slopes and std² into the results."""
    if (at_rest := omega == 0).any():
        _, _, gain, by_variance, *_ = arrays.evaluate("propagation_jacobian", (mu, sigma), neuron)
        _, std, _ = arrays.evaluate("activation", (mu, sigma), neuron)
        for result, limit in zip(results, (gain, by_variance, std**2), strict=True):
            np.copyto(result, limit, where=at_rest)
    return results


def frequency_response(
    mu: Floats, sigma: Floats, omega: Floats, neuron: LIF, workers: int = 1
) -> Any:
    inputs = mu, sigma, omega
    warn_of_fast_input(neuron, omega)
    driven = DrivenNeurons.at(mu, sigma, neuron, workers)
    by_mean, by_variance, spectrum, condition = driven.response(0.0, omega, workers)
    results: list[Array] = [by_mean, by_variance, spectrum]
    with_limits_at_rest(results, mu, sigma, omega, neuron)
    if (infinite := np.isinf(omega) & (sigma > 0)).any():
        with np.errstate(all="ignore"):
            # Only white noise lets the variance act at once. The products with 0 pass a NaN on.
            instant = driven.mean / sigma / sigma * (neuron.tau_synapse == 0)
        for result, limit in zip(results, (0 * driven.mean, instant, driven.mean), strict=True):
            np.copyto(result, limit, where=infinite)
    warn_of_gaps("the frequency response", spectrum, inputs)
    if np.any((sigma == 0) & (driven.mean > 0) & (omega != 0).any()):
        warn(
            AccuracyWarning,
            "without noise, the spectrum is a comb of delta peaks at the multiples of the rate, "
            "where the responses are infinite. These are the limits between the peaks",
        )
    elif (worst := np.fmax.reduce(condition, axis=None, initial=0)) > _WORST_CONDITION:
        warn(
            AccuracyWarning,
            "a neuron fires so regularly that, near the multiples of its rate, the frequency "
            f"response may have a relative error of {1e-15 * worst:.0e}",
        )
    return [result[()] for result in results]
