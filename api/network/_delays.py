"""The distributions of a network's delays, by their Laplace transforms."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifmoments._support.types import Complexes, Floats, Integers
from lifmoments.fastpath.runtime.erfcx import erfcx

# A normal distribution has no weight beyond this many stds, and its transform has died down where
# omega is this many inverse stds.
_TAIL, _SMEARED = 5.0, 2.5


class _CutNormal:
    """Normal distributions that are cut off at 0."""

    def __init__(self, mean: Floats, std: Floats) -> None:
        self.mean, self.std, self._variance = mean, std, std**2
        if np.any(std):
            from scipy.special import erfc

            # Where there is no spread, a ratio of 30 leaves nothing at the cut.
            self._ratio = np.divide(
                mean, np.sqrt(2) * std, out=np.full_like(mean, 30), where=std > 0
            )
            self._whole = 2 / erfc(-self._ratio)
            self._at_cut = np.exp(-(self._ratio**2)) * self._whole / 2

    def transform(self, z: Complexes) -> tuple[Complexes, Complexes]:
        rate = z * self._variance - self.mean
        with np.errstate(over="ignore", invalid="ignore"):
            uncut = np.exp(z / 2 * (rate - self.mean))
            if not np.any(self.std):
                return uncut, rate * uncut
            # Each form keeps the argument of erfcx on the side where it does not overflow.
            x = z / np.sqrt(2) * self.std - self._ratio
            left = x.real < 0
            value = self._at_cut * erfcx(np.negative(x, out=x, where=left))
            np.subtract(self._whole * uncut, value, out=value, where=left)
        return value, rate * value - np.sqrt(2 / np.pi) * self.std * self._at_cut


@dataclass(frozen=True)
class Delays:
    """Each field is a scalar, or has a value for each of the weights' `entries`."""

    mean: Floats
    std: Floats

    @cached_property
    def _distinct(self) -> tuple[_CutNormal, Integers]:
        """The distinct distributions, and which of them each entry has."""
        pairs, which = np.unique(self.mean + 1j * self.std, return_inverse=True)
        shape = np.broadcast_shapes(self.mean.shape, self.std.shape)
        return _CutNormal(pairs.real.copy(), pairs.imag.copy()), which.reshape(shape)

    @property
    def are_alike(self) -> bool:
        return len(self._distinct[0].mean) <= 1

    @property
    def longest(self) -> float:
        return float(np.max(self.mean + _TAIL * self.std, initial=0))

    @property
    def shortest(self) -> float:
        """Of those that are not 0; infinite if all are."""
        return float(np.min(self.mean, where=self.mean > 0, initial=np.inf))

    def longest_sharp(self, omega: float) -> float:
        """The longest delay whose spread has not yet smeared out this frequency."""
        kinds, _ = self._distinct
        return float(np.max(kinds.mean, where=kinds.std * omega < _SMEARED, initial=0))

    def transform(self, z: Complexes) -> tuple[Complexes, Complexes]:
        """E[exp(-z delay)] and its derivative by z; by z, and then as the fields are."""
        kinds, which = self._distinct
        value, slope = kinds.transform(z[:, None])
        return value.take(which, axis=1), slope.take(which, axis=1)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_distinct"}
