"""B N Bᴴ, whole or in part, by dense factorisation or by iteration."""

from collections.abc import Callable, Iterator

import numpy as np

from lifmoments._support.memory import check_memory
from lifmoments._support.types import Array, Complexes, Floats
from lifmoments._theory.network.linear.linearisation import Linearisation, NeuronResponses
from lifmoments._theory.network.linear.noise import Noise, noise_of
from lifmoments._theory.network.linear.selection import MATRICES, Selection
from lifmoments._theory.network.states.relaxation import ConvergenceError
from lifmoments._theory.numerics.matrices import Matrix, dense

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
                "the iteration through the loop did not converge: the network is unstable, or "
                "close to it",
                None,
            )
    return result


def solver(matrix: Matrix, selection: Selection) -> tuple[Array, Callable[[Array], Array]]:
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
        raise ValueError("the response is infinite: the state is marginally stable") from None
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
    left, from_right = solver(matrix, selection)
    weighted = noise.applied(left, z, responses)
    return selection.finish(weighted, left) if selection.both_sides else from_right(weighted)


def check_request(loop: Linearisation, selection: Selection, floats: int) -> None:
    """Before any work: results with so many floats for each entry must fit."""
    work = MATRICES * loop.size * (loop.size if selection.left is None else len(selection.left))
    check_memory(
        f"the results for {loop.size} neurons",
        min(floats, 2) * work + floats * float(np.prod(selection.shape, dtype=float)),
        "ask for a part with rows= or readout=",
    )


def covariance(loop: Linearisation, selection: Selection) -> Array:
    return _project(loop, noise_of(loop), 0, loop.at_rest(), selection).reshape(selection.shape)


def batches(
    loop: Linearisation, omega: Floats
) -> Iterator[tuple[slice, complex | Complexes, NeuronResponses]]:
    """Parts of the frequencies, with their z. Small dense networks take many at once."""
    step = max(1, _BATCH // loop.size**2) if loop.is_dense else 1
    # The neurons take more at once: with exact filtering, each costs time to set up.
    span = step * max(1, _BATCH // (step * loop.size))
    for start in range(0, len(omega), step):
        if start % span == 0:
            ahead = loop.at_frequencies(omega[start : start + span])
        part = slice(start, start + step)
        responses = NeuronResponses(*(x[start % span :][:step] for x in ahead))
        if step == 1:
            yield part, 1j * omega[start], NeuronResponses(*(field[0] for field in responses))
        else:
            yield part, 1j * omega[part], responses


def spectrum(
    loop: Linearisation, omega: Floats, selection: Selection, noise: Noise | None = None
) -> Array:
    result = np.empty((len(omega), *selection.shape), float if selection.diagonal else complex)
    noise = noise or noise_of(loop)
    for part, z, responses in batches(loop, omega):
        found = _project(loop, noise, z, responses, selection)
        result[part] = found.reshape(np.size(z), *selection.shape)
    return result
