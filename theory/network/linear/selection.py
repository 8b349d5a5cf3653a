"""The part of a covariance matrix that a user asks for."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._support.memory import check_memory
from lifmoments._support.types import Array, Floats
from lifmoments._theory.numerics.matrices import Matrix
from lifmoments.network import _arguments as arguments

# The matrices of the result's size that are alive at once.
MATRICES = 5


@dataclass(frozen=True)
class Selection:
    """Which part of a covariance C is wanted: A C, or A C Aᵀ if `both_sides`, or their diagonal."""

    size: int
    left: Floats | None  # A, if it is not the identity
    both_sides: bool
    diagonal: bool
    single: bool = False

    @classmethod
    def of(
        cls, size: int, rows: ArrayLike | None, readout: Matrix | ArrayLike | None, diagonal: bool
    ) -> "Selection":
        if rows is not None and readout is not None:
            raise ValueError("give either rows or readout")
        if readout is not None:
            left = arguments.finite("readout", readout)
            if left.ndim not in (1, 2) or left.shape[-1] != size:
                raise ValueError(
                    f"readout must have shape ({size},) or (k, {size}), got {left.shape}"
                )
            return cls(size, np.atleast_2d(left), True, diagonal, left.ndim == 1)
        if rows is None:
            return cls(size, None, True, diagonal)
        try:
            chosen = np.arange(size)[rows if isinstance(rows, slice) else np.asarray(rows)]
        except IndexError as error:
            raise ValueError(f"rows must choose among {size} rows: {error}") from None
        if chosen.ndim > 1:
            raise ValueError(f"rows must have one axis, got shape {chosen.shape}")
        check_memory(f"{chosen.size} rows", MATRICES * chosen.size * size, "choose fewer")
        left = np.zeros((chosen.size, size))
        left[np.arange(chosen.size), chosen] = 1
        return cls(size, left, diagonal, diagonal, chosen.ndim == 0)

    @property
    def shape(self) -> tuple[int, ...]:
        count = self.size if self.left is None else len(self.left)
        chosen = () if self.single else (count,)
        if self.diagonal:
            return chosen
        return chosen + (chosen if self.both_sides else (self.size,))

    def of_diagonal(self, values: Floats) -> Floats:
        """The selection from a diagonal matrix."""
        if self.left is None:
            return values if self.diagonal else np.diag(values)
        return np.asarray(self.finish(self.left * values, self.left).reshape(self.shape))

    def finish(self, weighted: Array, left: Array) -> Array:
        """weighted leftᴴ, if both sides are wanted."""
        if self.diagonal:
            variances = np.einsum("...ij,...ij->...i", weighted, left.conj()).real
            return np.asarray(np.maximum(variances, 0))  # only rounding can make one negative
        if not self.both_sides:
            return weighted
        result = weighted @ left.conj().swapaxes(-1, -2)
        result += result.conj().swapaxes(-1, -2).copy()
        result /= 2
        variances = np.einsum("...ii->...i", result)
        variances[variances.real < 0] = 0
        return np.asarray(result)
