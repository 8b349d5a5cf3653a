"""The statistics of a neuron at an input, in its own units and with an estimate of their error."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from lifmoments.reference.coloured import intervals
from lifmoments.reference.coloured.fluxes import RESOLUTIONS, Resolution
from lifmoments.reference.coloured.process import Neuron

# Of the difference that gives dE[T]/db, in units of the scale on which E[T] varies. Its error is
# of the fourth order.
_STEP = 0.01


class Statistics(NamedTuple):
    """The outputs of `activation`, `log_firing_rate` and `spike_statistics`.

    `error` is the largest relative change of any of them between the last two resolutions. The
    finer one is given, and its own error is usually much smaller.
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


def _logarithms(neuron: Neuron, leak: float, resolution: Resolution) -> list[float]:
    """Of the outputs but for `log_mean`, so that none underflows."""
    found = intervals.solve(neuron, resolution)
    step = _STEP * neuron._replace(upper=min(neuron.upper, 0)).reach / 3

    def difference(offset: float) -> float:
        ahead, behind = (neuron._replace(upper=neuron.upper + x) for x in (offset, -offset))
        rise = (
            intervals.solve(ahead, resolution).log_mean
            - intervals.solve(behind, resolution).log_mean
        )
        return rise / (2 * offset)

    slope = (4 * difference(step) - difference(2 * step)) / 3
    active = -math.log1p(neuron.refractory * math.exp(-found.log_mean))
    rate, passage = active - found.log_mean, found.log_mean - math.log(leak)
    summed, single, slope = np.log([found.summed_variance, found.variance, slope])
    fano = summed + 2 * active
    mean, chi = rate + math.log(leak), (rate - fano) / 2 + active + slope
    return [mean, (mean + fano) / 2, chi, fano, single / 2 + active, passage, single + 2 * passage]


def statistics(mu: float, sigma: float, neuron: Any, tolerance: float = 1e-6) -> Statistics:
    """At one point. The resolution rises until the error is below `tolerance`, or can rise no more.

    `neuron` is a `lifmoments.LIF`, or any object with its attributes. Its `filtering` is ignored.

    Examples
    --------
    >>> from lifmoments import LIF
    >>> found = statistics(0.8, 2.0, LIF(0.05, 20, 10, 2, 20, "exact"))
    >>> print(f"{found.mean:.7f} {found.fano:.3f}", found.error < 1e-6)
    0.0074210 1.432 True
    """
    names = ("leak", "v_threshold", "v_reset", "t_refractory", "tau_synapse")
    problem = scaled(float(mu), float(sigma), *(float(getattr(neuron, name)) for name in names))
    with np.errstate(all="ignore"):
        found = np.array(_logarithms(problem, neuron.leak, RESOLUTIONS[0]))
        for resolution in RESOLUTIONS[1:]:
            coarse, found = found, np.array(_logarithms(problem, neuron.leak, resolution))
            error = float(np.nan_to_num(np.abs(found - coarse), nan=np.inf).max())
            if error < tolerance:
                break
        mean, std, chi, *others = np.exp(found).tolist()
    fano, cv, passage_mean, passage_var = others
    return Statistics(mean, std, chi, float(found[0]), fano, cv, passage_mean, passage_var, error)
