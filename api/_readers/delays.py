"""Choose the shape of the delays' distribution, and give each kind of connection its parameters."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lifmoments._readers.remarks import Remarks
from lifmoments._support.types import Floats
from lifmoments._support.warnings import ApproximationWarning
from lifmoments._theory.network.inputs.delays import Distribution

# Distributions are compared at these quantiles.
_LEVELS = (np.arange(100) + 0.5) / 100
# A shape misses if its quantiles are off by this share of the std, on average. A normal
# distribution in place of a uniform one is off by 0.15, and the best for two values by 0.4.
_MISS = 0.25
# A normal distribution whose mean is this many stds above 0 loses nothing to the cut.
_UNCUT = 8.0


class DelaySample(NamedTuple):
    mean: float
    std: float
    quantiles: Floats

    @classmethod
    def of(cls, delays: Floats) -> "DelaySample":
        if delays.min() == delays.max():
            return cls(float(delays[0]), 0.0, np.full_like(_LEVELS, delays[0]))
        quantiles = np.quantile(delays, _LEVELS).astype(np.float64)
        return cls(float(delays.mean()), float(delays.std()), quantiles)


def _normal(mean: float, std: float) -> DelaySample:
    """`Network` takes the mean and the std before the cut at 0, and they are measured after it."""
    from scipy.optimize import brentq
    from scipy.special import ndtr, ndtri

    def after_cut(height: float) -> tuple[float, float]:
        """The mean and the std for the std 1 and the mean `height` before the cut."""
        gain = np.exp(-(height**2) / 2) / np.sqrt(2 * np.pi) / ndtr(height)
        return height + gain, np.sqrt(1 - gain * (height + gain))

    def excess(height: float) -> float:
        cut_mean, cut_std = after_cut(height)
        return cut_std / cut_mean - std / mean

    if excess(_UNCUT) >= 0:
        height = mean / std
    elif excess(0.0) <= 0:  # no such distribution is as wide, and this is the widest
        height = 0.0
    else:
        height = brentq(excess, 0.0, _UNCUT)
    width = mean / after_cut(height)[0]
    quantiles = width * (height + ndtri(1 - ndtr(height) * (1 - _LEVELS)))
    return DelaySample(width * height, width, quantiles)


def _uniform(mean: float, std: float) -> DelaySample:
    # The margin keeps rounding from putting the shortest delay below 0.
    std = min(std, mean / np.sqrt(3) * (1 - 1e-12))
    return DelaySample(mean, std, mean + np.sqrt(3) * std * (2 * _LEVELS - 1))


def _lognormal(mean: float, std: float) -> DelaySample:
    from scipy.special import ndtri

    spread = np.sqrt(np.log1p((std / mean) ** 2))
    return DelaySample(mean, std, mean * np.exp(spread * ndtri(_LEVELS) - spread**2 / 2))


_SHAPES: dict[Distribution, Callable[[float, float], DelaySample]] = {
    "normal": _normal,
    "uniform": _uniform,
    "lognormal": _lognormal,
}


def fit_delays(
    samples: Sequence[DelaySample], importances: Floats, remarks: Remarks
) -> tuple[Distribution, list[DelaySample]]:
    """Return the shape whose quantiles are nearest to the samples', and its fit to each sample."""
    fits = {
        shape: [fit(x.mean, x.std) if x.std else x for x in samples]
        for shape, fit in _SHAPES.items()
    }

    def distance(shape: Distribution) -> float:
        pairs = zip(samples, fits[shape], strict=True)
        return float(importances @ [np.abs(x.quantiles - y.quantiles).mean() for x, y in pairs])

    best = min(_SHAPES, key=distance)
    if distance(best) > _MISS * (importances @ [x.std for x in samples]):
        remarks.note(
            ApproximationWarning,
            f"the delays fit no distribution well, and the {best} one is taken. The rates do not "
            "depend on that, but spectra and stability do",
        )
    return best, fits[best]
