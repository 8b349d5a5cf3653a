"""The part of a covariance matrix that a user asks for."""

from dataclasses import dataclass, field, replace

import numpy as np

from lifmoments._support.memory import check_memory
from lifmoments._support.types import Array, Floats, Integers
from lifmoments._theory.network.inputs.nodes import Nodes, nodes_of

# This many matrices of the result's size are alive at once.
MATRICES = 5


@dataclass(frozen=True)
class Selection:
    """The wanted part of a covariance C.

    That is A C, or A C Aᵀ if `both_sides`. If `diagonal`, it is only the diagonal of A C Aᵀ.
    """

    size: int
    left: Floats | None  # This is A. None stands for the identity.
    both_sides: bool
    diagonal: bool
    single: bool = False  # A has one row, whose axis the result drops.
    # With several, `size` and A count the theory's rows, and the result has their means.
    nodes: Nodes = field(default_factory=lambda: nodes_of(1))

    @classmethod
    def of(
        cls, size: int, rows: Integers | None, readout: Floats | None, diagonal: bool
    ) -> "Selection":
        """Build the selection from a user's arguments.

        `rows` is one index or several, and `readout` has the shape (size,) or (k, size).
        """
        if readout is not None:
            return cls(size, np.atleast_2d(readout), True, diagonal, single=readout.ndim == 1)
        if rows is None:
            return cls(size, None, True, diagonal)
        check_memory(f"{rows.size} rows", MATRICES * rows.size * size, "choose fewer")
        left = np.zeros((rows.size, size))
        left[np.arange(rows.size), rows] = 1
        return cls(size, left, diagonal, diagonal, single=rows.ndim == 0)

    def at_nodes(self, nodes: Nodes) -> "Selection":
        """The same part of the covariance of the populations' mean spike trains."""
        if nodes.number == 1:
            return self
        count = self.size if self.left is None else len(self.left)
        check_memory(f"{count} rows", MATRICES * count * self.size * nodes.number, "choose fewer")
        left = np.eye(self.size) if self.left is None else self.left
        left = nodes.repeated(left) * nodes.row_weights(self.size)
        return replace(self, size=self.size * nodes.number, left=left, nodes=nodes)

    @property
    def shape(self) -> tuple[int, ...]:
        count = self.size if self.left is None else len(self.left)
        chosen = () if self.single else (count,)
        if self.diagonal:
            return chosen
        return chosen + (chosen if self.both_sides else (self.size // self.nodes.number,))

    def of_diagonal(self, values: Floats) -> Floats:
        """Select from the diagonal matrix that has these values."""
        if self.left is None:
            return values if self.diagonal else np.diag(values)
        return np.asarray(self.finish(self.left * values, self.left).reshape(self.shape))

    def finish(self, weighted: Array, left: Array) -> Array:
        """Multiply `weighted` by leftᴴ if both sides are wanted, and else keep its columns."""
        if self.diagonal:
            variances = np.einsum("...ij,...ij->...i", weighted, left.conj()).real
            return np.asarray(np.maximum(variances, 0))  # Only rounding can make one negative.
        if not self.both_sides:
            return self.nodes.mean(weighted)
        result = weighted @ left.conj().swapaxes(-1, -2)
        result += result.conj().swapaxes(-1, -2).copy()
        result /= 2
        variances = np.einsum("...ii->...i", result)
        variances[variances.real < 0] = 0
        return np.asarray(result)
