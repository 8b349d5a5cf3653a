"""The modes that lie next to a pole of some neurons' responses.

A population that hardly fires is hardly coupled, and the network has a mode very near each of that
population's own. Newton's method cannot tell such a mode from the pole, and float64 may not even
hold their distance. But near the poles p, the loop is M(z) = M₀ + diag(1 / (z - p)) R, where R has
the residues. With B = (1 - M₀)⁻¹, the modes are then the eigenvalues of diag(p) + R B, among those
rows.
"""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Complexes, Floats, Integers
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.neuron.responses.interface import Responses
from lifmoments._theory.numerics.matrices import dense

# All distances here are shares of |z| + leak. The first is the step of a difference quotient. The
# responses have 13 digits.
_DIFFERENCE = 1e-8
# A pole that is nearer than this to z enters the expansion. M₀ and R come from M at the second
# distance above and below z, which is far from both those poles and the others.
_EXPANDED, _PROBE = 1e-3, 1e-5
# Newton's method has found a pole when its step is below this. It gets so many steps.
_CONVERGED, _NEWTON_STEPS = 1e-12, 20
# A sum below this share of its terms' sizes is 0. The residues have about ten digits.
_CANCELLED = 1e-7


class Mode(NamedTuple):
    growth: complex
    right: Complexes
    # It is scaled so that a change dM of the loop moves the mode by left @ dM @ right.
    left: Complexes
    loop: Complexes


def steps_to_poles(neurons: Responses, z: Complexes, leak: float) -> Complexes:
    """Return Newton's step towards a pole, by z and neuron. It is infinite if none is in sight."""
    step = 1j * _DIFFERENCE * (np.abs(z) + leak)
    with np.errstate(all="ignore"):
        here, there = np.split(neurons.pole_factor(np.append(z, z + step)), 2)
        steps = -step[:, None] * here / (there - here)
    return np.where(np.isfinite(steps), steps, np.inf)


def nearest_poles(neurons: Responses, starts: Complexes, leak: float) -> Complexes:
    """Return the poles to which Newton's method leads. Each step aims at the nearest pole."""
    poles, z = np.empty(0, complex), starts
    for _ in range(_NEWTON_STEPS):
        z = z[np.isfinite(z) & (z.real > neurons.lowest_growth)]
        if not len(z):
            break
        steps = steps_to_poles(neurons, z, leak)
        step = steps[np.arange(len(z)), np.abs(steps).argmin(axis=1)]
        is_done = np.abs(step) < _CONVERGED * (np.abs(z) + leak)
        poles, z = np.append(poles, z[is_done]), (z + step)[~is_done]
    return poles


def _poles_near(state: Linearisation, z: complex, leak: float) -> tuple[Integers, Complexes]:
    """Return the rows that have a pole near z, and those poles."""
    (steps,) = steps_to_poles(state.responses, np.array([z]), leak)
    rows = np.flatnonzero(np.abs(steps) < _EXPANDED * (abs(z) + leak))
    poles = z + steps[rows]
    for _ in range(2):  # Each step squares an error that began below _EXPANDED².
        poles = poles + steps_to_poles(state.responses, poles, leak)[np.arange(len(rows)), rows]
    return rows, poles


def modes_beside(
    state: Linearisation, z: complex, pole_shares: Floats, within: float
) -> list[Mode]:
    """Return the modes that are `within` this distance of z, which is as near to a pole.

    `pole_shares` says how much each row adds to the order of the determinant's poles. There is one
    mode for each order.
    """
    from scipy.linalg import eig

    leak = float(np.min(state.leak))
    rows, poles = _poles_near(state, z, leak)
    probe = 1j * _PROBE * (abs(z) + leak)
    above, below = (
        dense(state.matrix(x, state.responses.at_one(x))) for x in (z + probe, z - probe)
    )
    of_above, of_below = (1 / (x - poles)[:, None] for x in (z + probe, z - probe))
    residues = (above - below)[rows] / (of_above - of_below)
    regular = (above + below) / 2
    regular[rows] -= residues * (of_above + of_below) / 2
    through_loop = np.linalg.inv(np.eye(state.size) - regular)
    coupling = residues @ through_loop[:, rows]
    # Counted from one pole, the offsets of equal neurons are exactly 0, and swamp no coupling.
    origin = poles[np.abs(poles - z).argmin()]
    shifts, lefts, rights = eig(np.diag(poles - origin) + coupling, left=True)
    # The other eigenvectors are differences between equal neurons, whose effects cancel in every
    # row. Each row is judged on its own scale, as the rates may differ by many orders of magnitude.
    sizes = np.abs(coupling) @ np.abs(rights)
    is_felt = (np.abs(coupling @ rights) > _CANCELLED * sizes).any(axis=0)
    effects = np.abs(np.einsum("ik,ij,jk->k", lefts.conj(), coupling, rights))
    near = np.flatnonzero(is_felt & (np.abs(origin + shifts - z) <= within))
    modes = []
    for k in near[np.argsort(-effects[near])][: round(pole_shares[rows].sum())]:
        u, v = rights[:, k], lefts[:, k].conj()
        # This is 1 / (mode - pole), without that difference. A row that takes no part keeps M₀.
        driven = coupling @ u
        inverse_distances = np.divide(u, driven, out=np.zeros_like(u), where=driven != 0)
        loop = regular.copy()
        loop[rows] += inverse_distances[:, None] * residues
        right, left = through_loop[:, rows] @ u, v @ residues @ through_loop / (v @ u)
        largest = right[np.abs(right).argmax()]
        growth = origin + shifts[k]
        modes.append(Mode(growth if z.imag else growth.real, right / largest, left * largest, loop))
    return sorted(modes, key=lambda mode: -mode.growth.real)
