"""The statistics of a neuron at an input, in its own units and with an estimate of their error."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from lifmoments.reference.coloured import intervals
from lifmoments.reference.coloured.fluxes import RESOLUTIONS, Resolution
from lifmoments.reference.coloured.process import Array, Neuron

# Of the difference that gives dE[T]/db, in units of the scale on which E[T] varies. Its error is
# of the fourth order.
_STEP = 0.01
LOGGED = ("mean", "std", "chi", "fano", "cv", "passage_mean", "passage_var")


class Statistics(NamedTuple):
    """The outputs of `activation`, `log_firing_rate` and `spike_statistics`.

    `error` is the largest relative change of any of them between the last two resolutions, plus an
    estimate of the rounding. The finer one is given, and its own error is usually much smaller.
    """

    mean: float
    std: float
    chi: float
    log_mean: float
    fano: float
    cv: float
    passage_mean: float
    passage_var: float
    error: float


def scaled(
    mu: float,
    sigma: float,
    leak: float,
    v_threshold: float,
    v_reset: float,
    t_refractory: float,
    tau_synapse: float,
) -> Neuron:
    """In membrane time constants, and in units of the noise."""
    if not (0 < sigma < math.inf and tau_synapse > 0 and math.isfinite(mu)):
        raise ValueError(
            "the integral equation needs a finite mu, and sigma and tau_synapse above 0, got "
            f"mu={mu!r}, sigma={sigma!r}, tau_synapse={tau_synapse!r}"
        )
    unit, shortfall = math.sqrt(leak) * sigma, Fraction(v_threshold) * Fraction(leak) - Fraction(mu)
    width = (v_threshold - v_reset) * leak / unit
    return Neuron(float(shortfall) / unit, width, tau_synapse * leak, t_refractory * leak)


def upper_step(neuron: Neuron) -> float:
    """The step in b of the difference that gives dE[T]/db."""
    return _STEP * neuron._replace(upper=min(neuron.upper, 0)).reach / 3


def output_logarithms(
    neuron: Neuron, leak: float, passages: intervals.Intervals, slope: float
) -> Array:
    """The logarithms of `LOGGED`, so that none underflows. `slope` is that of log E[T] in b."""
    active = -math.log1p(neuron.refractory * math.exp(-passages.log_mean))
    rate, passage = active - passages.log_mean, passages.log_mean - math.log(leak)
    summed, single, slope = np.log([passages.summed_variance, passages.variance, slope])
    fano = summed + 2 * active
    mean, chi = rate + math.log(leak), (rate - fano) / 2 + active + slope
    return np.array(
        [mean, (mean + fano) / 2, chi, fano, single / 2 + active, passage, single + 2 * passage]
    )


def logarithms(neuron: Neuron, leak: float, resolution: Resolution) -> tuple[Array, float]:
    """The `output_logarithms` at one resolution, and an estimate of their rounding error."""
    passages, step = intervals.solve(neuron, resolution), upper_step(neuron)

    def difference(offset: float) -> float:
        ahead, behind = (
            intervals.solve(neuron._replace(upper=neuron.upper + x), resolution).log_mean
            for x in (offset, -offset)
        )
        return (ahead - behind) / (2 * offset)

    slope = (4 * difference(step) - difference(2 * step)) / 3
    return output_logarithms(neuron, leak, passages, slope), passages.rounding


def _attempt(neuron: Neuron, leak: float, resolution: Resolution) -> tuple[Array, float]:
    """The `logarithms`, which are NaN if the discretisation breaks down."""
    try:
        return logarithms(neuron, leak, resolution)
    except (ValueError, OverflowError):  # A singular matrix raises a ValueError too.
        return np.full(len(LOGGED), np.nan), math.inf


def statistics(mu: float, sigma: float, neuron: Any, tolerance: float = 1e-6) -> Statistics:
    """At one point. The resolution rises until the error is below `tolerance`, or can rise no more.

    `neuron` is a `lifmoments.LIF`, or any object with its attributes. Its `filtering` is ignored.
    Where float64 cannot resolve the problem at all, the results are NaN and `error` is infinite.

    Examples
    --------
    >>> from lifmoments import LIF
    >>> exact = statistics(0.8, 2.0, LIF(0.05, 20, 10, 2, 20, "exact"))
    >>> print(f"{exact.mean:.7f} {exact.fano:.3f}", exact.error < 1e-6)
    0.0074210 1.432 True
    """
    names = ("leak", "v_threshold", "v_reset", "t_refractory", "tau_synapse")
    problem = scaled(float(mu), float(sigma), *(float(getattr(neuron, name)) for name in names))
    with np.errstate(all="ignore"):
        fine, _ = _attempt(problem, neuron.leak, RESOLUTIONS[0])
        for resolution in RESOLUTIONS[1:]:
            coarse, (fine, rounding) = fine, _attempt(problem, neuron.leak, resolution)
            change = np.abs(fine - coarse).max()
            error = float(np.nan_to_num(change + rounding, nan=np.inf, posinf=np.inf))
            if error < tolerance:
                break
        mean, std, chi, fano, cv, passage_mean, passage_var = np.exp(fine).tolist()
    return Statistics(mean, std, chi, float(fine[0]), fano, cv, passage_mean, passage_var, error)
