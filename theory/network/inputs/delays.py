"""The distributions of a network's delays, by their Laplace transforms."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from lifmoments._support.types import Complexes, Floats, Integers
from lifmoments._theory.numerics.erfcx import erfcx

# A normal distribution has no weight beyond this many stds, and its transform has died down where
# omega is this many inverse stds.
_TAIL, _SMEARED = 5.0, 2.5
# A lognormal delay's logarithm is integrated over this many stds to each side, which leaves 4e-11.
# A decaying mode may magnify that end by at most exp(_MAGNIFIED).
_REACH, _MAGNIFIED = 6.5, 10.0
# For a delay without a spread, this stands for mean / (√2 std). It leaves nothing at the cut.
_SHARP_RATIO = 30
# A lognormal delay without a spread gets this one, which is too small to count.
_LEAST_SPREAD = 1e-9
# A uniform distribution reaches this many stds to each side. It may begin below 0 by the second
# share of its mean, as it does when the std of a distribution from 0 on was rounded.
_HALF_WIDTH, _ROUNDED = 3**0.5, 1e-2

Distribution: TypeAlias = Literal["normal", "lognormal", "uniform"]


class _CutNormal:
    """Normal distributions that are cut off at 0."""

    lowest_growth = -np.inf

    def __init__(self, mean: Floats, std: Floats) -> None:
        self.mean, self.std, self._variance = mean, std, std**2
        self.centre, self.spread = mean, std
        if np.any(std):
            from scipy.special import erfc

            self._ratio = np.divide(
                mean, np.sqrt(2) * std, out=np.full_like(mean, _SHARP_RATIO), where=std > 0
            )
            self._normalisation = 2 / erfc(-self._ratio)
            self._at_cut = np.exp(-(self._ratio**2)) * self._normalisation / 2

    def at_stds(self, stds: float) -> Floats:
        return self.mean + stds * self.std

    def transform(self, z: Complexes) -> tuple[Complexes, Complexes]:
        """Return E[exp(-z delay)] and its derivative by z, both in closed form."""
        log_slope = z * self._variance - self.mean
        with np.errstate(over="ignore", invalid="ignore"):
            uncut = np.exp(z / 2 * (log_slope - self.mean))
            if not np.any(self.std):
                return uncut, log_slope * uncut
            # Each form keeps the argument of erfcx on the side where it does not overflow.
            x = z / np.sqrt(2) * self.std - self._ratio
            is_left = x.real < 0
            value = self._at_cut * erfcx(np.negative(x, out=x, where=is_left))
            np.subtract(self._normalisation * uncut, value, out=value, where=is_left)
        return value, log_slope * value - np.sqrt(2 / np.pi) * self.std * self._at_cut


class _Lognormal:
    """Lognormal distributions, whose transform has no closed form and diverges left of the axis."""

    def __init__(self, mean: Floats, std: Floats) -> None:
        self.mean, self.std = mean, std
        self.spread = np.sqrt(np.log1p((std / np.where(mean > 0, mean, 1)) ** 2))
        self.centre = mean * np.exp(-(self.spread**2) / 2)

    def at_stds(self, stds: float) -> Floats:
        return np.asarray(self.centre * np.exp(stds * self.spread))

    @property
    def lowest_growth(self) -> float:
        excess = np.max(self.at_stds(_REACH) - self.mean, initial=0)
        return float(-_MAGNIFIED / excess) if excess > 0 else -np.inf

    def transform(self, z: Complexes) -> tuple[Complexes, Complexes]:
        """Return E[exp(-z delay)] and its derivative by z, by the trapezoid rule.

        The variable is the delay's logarithm y, counted from its saddle point -W (Asmussen, Jensen
        and Rojas-Nandayapa 2016). The path bends to where nothing oscillates.
        """
        from scipy.special import lambertw

        width = np.maximum(self.spread, _LEAST_SPREAD)
        saddle = lambertw(z * width**2 * self.centre)
        at_saddle = self.centre * np.exp(-saddle)
        scale = width / np.sqrt(np.maximum(np.abs(1 + saddle), 1))
        # The integrand is analytic in a strip of about 1 / width, and this step gives 1e-9.
        nodes = np.linspace(-_REACH, _REACH, 27 + 2 * int(20 * width.max()))
        value, slope = np.zeros_like(saddle), np.zeros_like(saddle)
        for node in nodes:
            rise = np.expm1(scale * node)
            bend = 1 / (1 + np.abs(saddle) * (1 + rise))
            y = scale * node - 1j * saddle.imag * rise * bend
            path_slope = 1 - 1j * saddle.imag * (1 + rise) * (1 + np.abs(saddle)) * bend**2
            term = path_slope * np.exp(
                -((y - saddle) ** 2) / (2 * width**2) - z * at_saddle * np.exp(y)
            )
            value += term
            slope -= term * at_saddle * np.exp(y)
        weight = scale / width / np.exp(-(nodes**2) / 2).sum()
        return value * weight, slope * weight


class _Uniform:
    """Uniform distributions. Their transform falls only as 1 / omega."""

    lowest_growth = -np.inf

    def __init__(self, mean: Floats, std: Floats) -> None:
        self.mean, self.std, self._half_width = mean, std, _HALF_WIDTH * std
        self.centre, self.spread = mean, std

    def at_stds(self, stds: float) -> Floats:
        return self.mean + min(stds, _HALF_WIDTH) * self.std

    def transform(self, z: Complexes) -> tuple[Complexes, Complexes]:
        """Return E[exp(-z delay)] = exp(-z mean) sinh(x) / x, with x = z half-width, and its
        slope."""
        from scipy.special import spherical_in

        x = z * self._half_width
        with np.errstate(over="ignore", invalid="ignore"):
            sharp = np.exp(-z * self.mean)
            value = sharp * spherical_in(0, x)
            return value, sharp * self._half_width * spherical_in(1, x) - self.mean * value


_Shape: TypeAlias = _CutNormal | _Lognormal | _Uniform
_DISTRIBUTIONS: dict[str, type[_Shape]] = {
    "normal": _CutNormal,
    "lognormal": _Lognormal,
    "uniform": _Uniform,
}


class _Distinct(NamedTuple):
    """The distinct distributions among a network's delays, and which of them each entry has."""

    distributions: _Shape
    which: Integers


@dataclass(frozen=True)
class Delays:
    """The delays of a network's connections.

    `mean` and `std` are scalars, or have a value for each of the weights' `entries`.
    """

    mean: Floats
    std: Floats
    distribution: Distribution = "normal"

    @cached_property
    def _distinct(self) -> _Distinct:
        pairs, which = np.unique(self.mean + 1j * self.std, return_inverse=True)
        shape = np.broadcast_shapes(self.mean.shape, self.std.shape)
        distributions = _DISTRIBUTIONS[self.distribution](pairs.real.copy(), pairs.imag.copy())
        return _Distinct(distributions, which.reshape(shape))

    @property
    def are_alike(self) -> bool:
        return len(self._distinct.distributions.mean) <= 1

    @property
    def longest(self) -> float:
        return float(np.max(self._distinct.distributions.at_stds(_TAIL), initial=0))

    @property
    def lowest_growth(self) -> float:
        """The transform can be computed to the right of this growth rate."""
        return self._distinct.distributions.lowest_growth

    @property
    def shortest(self) -> float:
        """This is the shortest mean delay that is not 0. It is infinite if all are 0."""
        return float(np.min(self.mean, where=self.mean > 0, initial=np.inf))

    def centres_and_spreads(self) -> tuple[Floats, Floats]:
        """Return each entry's mean and std, or if lognormal its median and its logarithm's std."""
        distributions, which = self._distinct
        return distributions.centre[which], distributions.spread[which]

    def longest_sharp(self, omega: float) -> float:
        """Return the longest delay whose spread has not yet smeared out this frequency."""
        distributions = self._distinct.distributions
        return float(
            np.max(distributions.mean, where=distributions.std * omega < _SMEARED, initial=0)
        )

    def transform(self, z: Complexes) -> tuple[Complexes, Complexes]:
        """Return E[exp(-z delay)] and its derivative by z.

        Their first axis is that of z, and the others are those of `mean` and `std`.
        """
        distributions, which = self._distinct
        value, slope = distributions.transform(z[:, None])
        return value.take(which, axis=1), slope.take(which, axis=1)


def check_distribution(
    mean: Floats, std: Floats, distribution: Distribution, jumps: Floats, in_degrees: Floats
) -> None:
    """Raise unless there is such a distribution, with these moments where a pair is connected."""
    if not (isinstance(distribution, str) and distribution in _DISTRIBUTIONS):
        raise ValueError(
            'delay_distribution must be "normal", "lognormal" or "uniform", got '
            f"{distribution!r:.40}"
        )
    is_connected = jumps * in_degrees != 0
    if distribution == "lognormal" and np.any((mean == 0) & (std > 0) & is_connected):
        raise ValueError("a lognormal delay with a delay_std needs a mean above 0: give delays")
    if distribution == "uniform" and np.any(
        (_HALF_WIDTH * std > (1 + _ROUNDED) * mean) & is_connected
    ):
        raise ValueError(
            "a uniform delay reaches sqrt(3) times delay_std to each side of delays, and so would "
            "be negative. For delays from a to b, give delays=(a + b) / 2 and "
            "delay_std=(b - a) / sqrt(12)"
        )
