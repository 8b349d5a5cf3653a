"""B N Bᴴ, whole or in part, by dense factorisation or by iteration."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lifmoments._support.types import Floats
from lifmoments._support.warnings import InputWarning, warn
from lifmoments.network import _arguments as arguments
from lifmoments.network._loop import Loop
from lifmoments.network._matrices import is_covariance
from lifmoments.network._relaxation import ConvergenceError

# Entries of the matrices that are solved in one batch, and the matrices alive at once.
_BATCH, _MATRICES = 1 << 19, 5
# An iterative solve takes about this many products with the loop.
_PRODUCTS = 300


@dataclass(frozen=True)
class Selection:
    """Which part of a covariance C is wanted: A C, or A C Aᵀ if `both_sides`, or their diagonal."""

    size: int
    left: Floats | None  # A, if it is not the identity
    both_sides: bool
    diagonal: bool
    single: bool = False

    @classmethod
    def of(cls, size: int, rows: ArrayLike | None, readout: Any, diagonal: bool) -> "Selection":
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
        arguments.check_memory(
            f"{chosen.size} rows", _MATRICES * chosen.size * size, "choose fewer"
        )
        left = np.zeros((chosen.size, size))
        left[np.arange(chosen.size), chosen] = 1
        return cls(size, left, diagonal, diagonal, chosen.ndim == 0)

    @property
    def shape(self) -> tuple[int, ...]:
        count = self.size if self.left is None else len(self.left)
        shape = (count,) if self.diagonal else (count, count if self.both_sides else self.size)
        return shape[1 + (self.both_sides and not self.diagonal) :] if self.single else shape

    def of_diagonal(self, values: Floats) -> Floats:
        """The selection from a diagonal matrix."""
        if self.left is None:
            return values if self.diagonal else np.diag(values)
        return np.asarray(self.finish(self.left * values, self.left).reshape(self.shape))

    def finish(self, weighted: Any, left: Any) -> Any:
        """weighted leftᴴ, if both sides are wanted."""
        if self.diagonal:
            return np.einsum("...ij,...ij->...i", weighted, left.conj()).real
        if not self.both_sides:
            return weighted
        result = weighted @ left.conj().swapaxes(-1, -2)
        result += result.conj().swapaxes(-1, -2).copy()
        result /= 2
        return result


def _iterate(matrix: Any, rows: NDArray[Any]) -> NDArray[Any]:
    """(1 - matrix)⁻¹ times each row."""
    from scipy.sparse.linalg import LinearOperator, gmres

    dtype = np.result_type(matrix.dtype, rows)
    operator = LinearOperator(matrix.shape, lambda x: x - matrix @ x, dtype=dtype)
    result = np.empty(rows.shape, dtype)
    for k, row in enumerate(rows):
        result[k], failed = gmres(operator, row.astype(dtype), rtol=1e-11, restart=80, maxiter=25)
        if failed:
            raise ConvergenceError(
                "the iteration for the covariance did not converge: the network is unstable, or "
                "close to it",
                None,
            )
    return result


def _solver(matrix: Any, selection: Selection) -> tuple[Any, Callable[[Any], Any]]:
    """A B, and the function that multiplies by Bᴴ from the right."""
    size, left = selection.size, selection.left
    if left is not None and matrix.ndim == 2:
        entries = matrix.size if isinstance(matrix, np.ndarray) else 10 * matrix.nnz
        if 10 * _PRODUCTS * entries * len(left) < size**3 or size > 20_000:
            return _iterate(matrix.T, left), lambda x: _iterate(matrix, x.conj()).conj()
    system = -arguments.dense(matrix)
    np.einsum("...ii->...i", system)[...] += 1
    try:
        inverse = np.linalg.inv(system)
    except np.linalg.LinAlgError:
        raise ValueError("the covariance is infinite: the state is marginally stable") from None
    return (
        inverse if left is None else left @ inverse,
        lambda x: x @ inverse.conj().swapaxes(-1, -2),
    )


def _project(loop: Loop, z: Any, responses: tuple[Any, ...], selection: Selection) -> Any:
    by_mean, by_variance, spectrum = responses
    noise = loop.own_noise(by_mean, spectrum)
    left, from_right = _solver(loop.matrix(z, by_mean, by_variance), selection)
    weighted = left * noise[..., None, :]
    if (shared := loop.circuit.shared) is not None:
        gain = by_mean[..., None, :]
        passed = (left * gain).reshape(-1, loop.size) @ shared
        weighted += passed.reshape(left.shape) * gain.conj()
    return selection.finish(weighted, left) if selection.both_sides else from_right(weighted)


def check_request(loop: Loop, selection: Selection, count: int, cost: int) -> None:
    """Before any work: `count` results must fit, with `cost` floats an entry."""
    circuit = loop.circuit
    circuit.weight_of_own_spikes()
    work = _MATRICES * loop.size * (loop.size if selection.left is None else len(selection.left))
    arguments.check_memory(
        f"the covariances of {loop.size} neurons",
        cost * (work + count * float(np.prod(selection.shape, dtype=float))),
        "ask for a part with rows= or readout=",
    )
    if circuit.populations and circuit.shared is not None:
        gain, _, variance = loop.at_rest()
        noise = np.outer(gain, gain) * arguments.dense(circuit.shared)
        if not is_covariance(noise + np.diag(loop.own_noise(gain, variance)), 1e-9):
            warn(
                InputWarning,
                "cov_ext correlates populations, but the theory takes the neurons within one to "
                "get independent noise. These contradict each other, and variances may be negative",
            )


def covariance(loop: Loop, selection: Selection) -> Any:
    return _project(loop, None, loop.at_rest(), selection).reshape(selection.shape)


def _batches(loop: Loop, omega: Floats, selection: Selection) -> Iterator[Any]:
    step = _BATCH // loop.size**2 * isinstance(loop.circuit.equations.weights, np.ndarray)
    for start in range(0, len(omega), step or 1):
        some = omega[start : start + (step or 1)]
        responses = loop.at_frequencies(some)
        if step:
            yield _project(loop, 1j * some, responses, selection)
        else:
            yield _project(loop, 1j * some[0], tuple(x[0] for x in responses), selection)[None]


def spectrum(loop: Loop, omega: Floats, selection: Selection) -> Any:
    """At a flat array of frequencies."""
    result = np.empty((len(omega), *selection.shape), float if selection.diagonal else complex)
    done = 0
    for batch in _batches(loop, omega, selection):
        result[done : done + len(batch)] = batch.reshape(len(batch), *selection.shape)
        done += len(batch)
    return result
