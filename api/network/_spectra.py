"""B N Bᴴ, whole or in part, by dense factorisation or by iteration."""

from collections.abc import Callable

import numpy as np

from lifmoments._support.memory import check_memory
from lifmoments._support.types import Array, Complexes, Floats
from lifmoments.network._loop import Linearisation, NeuronResponses
from lifmoments.network._matrices import Matrix, dense
from lifmoments.network._noise import Noise, noise_of
from lifmoments.network._relaxation import ConvergenceError
from lifmoments.network._selection import MATRICES, Selection

# Entries of the matrices that are solved in one batch.
_BATCH = 1 << 19
# An iterative solve costs about this many dense operations for each entry of the loop; and an entry
# of a sparse matrix costs as much as so many of a dense one.
_ITERATION_COST, _SPARSE_COST = 3000, 10
# No larger matrix is inverted if a part is asked for.
_LARGEST_INVERTED = 20_000


def _iterate(matrix: Matrix, rows: Array) -> Array:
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


def _solver(matrix: Matrix, selection: Selection) -> tuple[Array, Callable[[Array], Array]]:
    """A B, and the function that multiplies by Bᴴ from the right."""
    size, left = selection.size, selection.left
    if left is not None and matrix.ndim == 2:
        entries = matrix.size if isinstance(matrix, np.ndarray) else _SPARSE_COST * matrix.nnz
        if _ITERATION_COST * entries * len(left) < size**3 or size > _LARGEST_INVERTED:
            return _iterate(matrix.T, left), lambda x: _iterate(matrix, x.conj()).conj()
    system = -dense(matrix)
    np.einsum("...ii->...i", system)[...] += 1
    try:
        inverse = np.linalg.inv(system)
    except np.linalg.LinAlgError:
        raise ValueError("the covariance is infinite: the state is marginally stable") from None
    return (
        inverse if left is None else left @ inverse,
        lambda x: x @ inverse.conj().swapaxes(-1, -2),
    )


def _project(
    loop: Linearisation,
    noise: Noise,
    z: complex | Complexes,
    responses: NeuronResponses,
    selection: Selection,
) -> Array:
    matrix = loop.matrix(z, responses.by_mean, responses.by_variance)
    left, from_right = _solver(matrix, selection)
    weighted = noise.applied(left, z, responses)
    return selection.finish(weighted, left) if selection.both_sides else from_right(weighted)


def check_request(loop: Linearisation, selection: Selection, floats: int) -> None:
    """Before any work: results with so many floats for each entry must fit."""
    loop.network.weight_of_own_spikes()
    work = MATRICES * loop.size * (loop.size if selection.left is None else len(selection.left))
    check_memory(
        f"the covariances of {loop.size} neurons",
        min(floats, 2) * work + floats * float(np.prod(selection.shape, dtype=float)),
        "ask for a part with rows= or readout=",
    )


def covariance(loop: Linearisation, selection: Selection) -> Array:
    return _project(loop, noise_of(loop), 0, loop.at_rest(), selection).reshape(selection.shape)


def spectrum(
    loop: Linearisation, omega: Floats, selection: Selection, noise: Noise | None = None
) -> Array:
    """At a flat array of frequencies. Small dense networks take many at once."""
    result = np.empty((len(omega), *selection.shape), float if selection.diagonal else complex)
    noise, step = noise or noise_of(loop), max(1, _BATCH // loop.size**2) if loop.is_dense else 1
    # The neurons take more at once: with exact filtering, each costs time to set up.
    span = step * max(1, _BATCH // (step * loop.size))
    for start in range(0, len(omega), step):
        if start % span == 0:
            ahead = loop.at_frequencies(omega[start : start + span])
        some = omega[start : start + step]
        responses = NeuronResponses(*(x[start % span :][:step] for x in ahead))
        if step == 1:
            alone = NeuronResponses(*(field[0] for field in responses))
            found = _project(loop, noise, 1j * some[0], alone, selection)
        else:
            found = _project(loop, noise, 1j * some, responses, selection)
        result[start : start + step] = found.reshape(len(some), *selection.shape)
    return result
