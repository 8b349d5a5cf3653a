"""The cross-spectra B N Bᴴ, whole or in part, by dense factorisation or by iteration.

B = (1 - M)⁻¹ comes from the loop matrix M, and N is the neurons' own noise. A is the matrix by
which a `Selection` picks its part.
"""

from collections.abc import Callable, Iterator

import numpy as np

from lifmoments._support.errors import ConvergenceError
from lifmoments._support.memory import check_memory
from lifmoments._support.types import Array, Complexes, Floats
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.network.linear.noise import Noise, noise_of
from lifmoments._theory.network.linear.resonance import Resonances
from lifmoments._theory.network.linear.selection import MATRICES, Selection
from lifmoments._theory.neuron.responses.interface import NeuronResponses
from lifmoments._theory.numerics.linear import one_minus, solve_shifted
from lifmoments._theory.numerics.matrices import Matrix, dense

# The matrices that are solved in one batch have about this many entries in all.
_BATCH = 1 << 19
# An iterative solve costs about this many dense operations for each entry of the loop; and an entry
# of a sparse matrix costs as much as so many of a dense one.
_ITERATION_COST, _SPARSE_COST = 3000, 10
# No larger matrix is inverted if a part is asked for.
_LARGEST_INVERTED = 20_000
# An iterative solve must reach this relative residual, and may start again this often.
_RESIDUAL, _RESTARTS = 1e-11, 25


def _iterate(loop: Matrix, rows: Array) -> Array:
    """Multiply each row, as a vector, by (1 - loop)⁻¹. Each takes one iterative solve."""
    result = np.array(rows, np.result_type(loop.dtype, rows))
    for row in result:
        row[:], is_solved = solve_shifted(1.0, loop.dot, row, _RESIDUAL, _RESTARTS)
        if not is_solved:
            raise ConvergenceError(
                "the iteration through the loop did not converge: the network is unstable, or "
                "close to it",
                None,
            )
    return result


def solver(
    loop: Matrix, selection: Selection, resonances: Resonances
) -> tuple[Array, Callable[[Array], Array]]:
    """Return A B, and the function that multiplies by Bᴴ from the right."""
    size, left = selection.size, selection.left
    if left is not None and loop.ndim == 2:
        entries = loop.size if isinstance(loop, np.ndarray) else _SPARSE_COST * loop.nnz
        if _ITERATION_COST * entries * len(left) < size**3 or size > _LARGEST_INVERTED:
            resonances.check(loop, None)
            return _iterate(loop.T, left), lambda x: _iterate(loop, x.conj()).conj()
    try:
        inverse = np.linalg.inv(one_minus(dense(loop)))
    except np.linalg.LinAlgError:
        raise ValueError("the response is infinite: the state is marginally stable") from None
    resonances.check(loop, inverse)
    return (
        inverse if left is None else left @ inverse,
        lambda x: x @ inverse.conj().swapaxes(-1, -2),
    )


def _project(
    state: Linearisation,
    noise: Noise,
    z: complex | Complexes,
    responses: NeuronResponses,
    selection: Selection,
    resonances: Resonances,
) -> Array:
    """Return the selected part of B N Bᴴ, at one z or at each of several."""
    loop = state.matrix(z, responses)
    left, from_right = solver(loop, selection, resonances)
    weighted = noise.applied(left, z, responses)
    return selection.finish(weighted if selection.both_sides else from_right(weighted), left)


def check_request(state: Linearisation, selection: Selection, floats: int) -> None:
    """Refuse results that would not fit into memory, with this many floats for each entry."""
    work = MATRICES * state.size * (state.size if selection.left is None else len(selection.left))
    check_memory(
        f"the results for {state.size} neurons",
        min(floats, 2) * work + floats * float(np.prod(selection.shape, dtype=float)),
        "ask for a part with rows= or readout=",
    )


def covariance(state: Linearisation, selection: Selection) -> Array:
    at_rest = state.responses.at_rest()
    selected = _project(state, noise_of(state), 0, at_rest, selection, Resonances(state))
    return selected.reshape(selection.shape)


def batches(
    state: Linearisation, omega: Floats
) -> Iterator[tuple[slice, complex | Complexes, NeuronResponses]]:
    """Yield the frequencies in batches: each one's slice of `omega`, its z and its responses.

    A small dense network takes many frequencies in a batch, and any other takes one.
    """
    batch_size = max(1, _BATCH // state.size**2) if state.loop.is_dense else 1
    # The neurons' responses are computed for a group of batches at once, as with exact filtering
    # each call costs time to set up.
    group_size = batch_size * max(1, _BATCH // (batch_size * state.size))
    for first in range(0, len(omega), group_size):
        group = omega[first : first + group_size]
        responses = state.responses.at_frequencies(group[:, None])
        for start in range(0, len(group), batch_size):
            # An index in place of a slice drops the axis of z, which a sparse loop cannot have.
            chosen = start if batch_size == 1 else slice(start, start + batch_size)
            part = slice(first + start, first + start + batch_size)
            yield part, 1j * group[chosen], NeuronResponses(*(x[chosen] for x in responses))


def spectrum(
    state: Linearisation, omega: Floats, selection: Selection, noise: Noise | None = None
) -> Array:
    result = np.empty((len(omega), *selection.shape), float if selection.diagonal else complex)
    noise, resonances = noise or noise_of(state), Resonances(state)
    for part, z, responses in batches(state, omega):
        selected = _project(state, noise, z, responses, selection, resonances)
        result[part] = selected.reshape(np.size(z), *selection.shape)
    return result
