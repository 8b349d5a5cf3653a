"""The modes of a network: the zeros of det(1 - M(z)).

The argument principle counts those right of a vertical line, where M has no poles. Successive
linear problems (Ruhe 1973) then locate them, from many starts along such lines.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lifmoments._support.types import Complexes, Floats
from lifmoments.fastpath.formulas.hermite import LOWEST_GROWTH
from lifmoments.network._arguments import dense
from lifmoments.network._loop import Loop, delay_factor

LARGEST = 1000
# The points of a line: at most this many, and for large networks this many over n².
_MOST_POINTS, _EFFORT = 100_000, 2e9
# Modes that decay are sought up to this many times the leak, in angular frequency.
_BAND = 100
_KRYLOV_SIZE = 12


class Count(NamedTuple):
    """The modes right of a line, the frequencies looked at, and whether those were enough."""

    modes: int
    omega: Floats
    complete: bool


def _batched(loop: Loop, function: Callable[[Complexes], Any], z: Complexes) -> Any:
    parts = np.array_split(z, min(len(z), 1 + len(z) * loop.size**2 // (1 << 19)))
    return np.concatenate([function(part) for part in parts])


def _stack(loop: Loop, z: Any, by_mean: Any, by_variance: Any) -> Complexes:
    if isinstance(loop.circuit.equations.weights, np.ndarray):
        return np.asarray(loop.matrix(z, by_mean, by_variance))
    rows = zip([None] * len(by_mean) if z is None else z, by_mean, by_variance, strict=True)
    return np.array([dense(loop.matrix(*row)) for row in rows])


def _radius(loop: Loop, z: Complexes) -> Floats:
    """The spectral radius of M, or where delays differ a bound for any of their phases."""
    responses, circuit = loop.at_exponents(z), loop.circuit
    if np.ptp(circuit.delays) == 0 == np.ptp(circuit.delay_std):
        loss = np.abs(delay_factor(z, circuit.delays.flat[0], circuit.delay_std.flat[0]))
        return np.asarray(loss * np.abs(np.linalg.eigvals(_stack(loop, None, *responses))).max(-1))
    return np.asarray(np.abs(np.linalg.eigvals(np.abs(_stack(loop, z, *responses)))).max(-1))


def _first_grid(loop: Loop, growth: float, most: int) -> tuple[Floats, bool]:
    """Frequencies up to where the loop's gain stays below 1, close enough to follow phases."""
    circuit, driven = loop.circuit, loop.driven
    scan = float(np.min(driven.leak)) * 2.0 ** np.arange(-2, 23)
    radii = _batched(loop, lambda z: _radius(loop, z), growth + 1j * scan)
    # The gain tends to the recurrent share of the variance. The margin is for peaks in between.
    loud = radii > np.clip((1 + radii[-1]) / 2, 0.8, 0.999)
    # A neuron can resonate, in peaks too narrow for the scan, until its intervals lose their phase.
    rings = (np.abs(driven.transform(growth, scan[:, None])[0]) > 0.05).any(axis=1)
    top, ringing = (2 * scan[where].max(initial=scan[0]) for where in (loud, rings))
    with np.errstate(divide="ignore", over="ignore"):
        cycle = np.minimum(1 / driven.mean, driven.t_refractory + 40 / driven.leak)
    delay = float(np.max(circuit.delays + np.minimum(circuit.delay_std, circuit.delays), initial=0))
    reach = max(top, ringing)
    spacings = (
        (ringing, 0.7 / (np.max(cycle, where=driven.mean > 0, initial=0) + delay + 1 / scan[2])),
        (reach, min(0.4 / delay if delay else np.inf, reach / 16)),
    )
    grids = [np.arange(0, min(end, step * most / 4), step) for end, step in spacings]
    reached = min([reach] + [step * most / 4 for end, step in spacings if end > step * most / 4])
    omega = np.unique(np.concatenate([*grids, scan, [reached]]))
    return omega[omega <= reached], reached == reach and not loud[-1]


def count_modes(loop: Loop, growth: float = 0.0) -> Count:
    """By the phase of the determinant along the line, which is sampled until it is smooth."""
    most = int(min(_MOST_POINTS, _EFFORT / loop.size**2))
    identity, firing = np.eye(loop.size), loop.driven.mean > 0

    def logarithms(z: Complexes) -> Complexes:
        """Of the determinant, and of what vanishes at each neuron's own resonances."""
        sign, size = np.linalg.slogdet(identity - _stack(loop, z, *loop.at_exponents(z)))
        own = loop.driven.transform(z.real[:, None], z.imag[:, None])[1][:, firing]
        with np.errstate(all="ignore"):
            return np.column_stack([size + 1j * np.angle(sign), np.log(own)])

    omega, complete = _first_grid(loop, growth, most)
    values = _batched(loop, logarithms, growth + 1j * omega)
    while True:
        change, lengths = np.diff(values, axis=0), np.diff(omega)
        change.imag = (change.imag + np.pi) % (2 * np.pi) - np.pi
        coarse = ~(np.abs(change) < 0.7).all(axis=1)
        # A double zero turns the phase by a whole circle, and shows only in its neighbours.
        coarse |= np.convolve(coarse, [1, 1, 1], "same").astype(bool)
        coarse &= lengths > 1e-9 * (omega[1:] + np.min(loop.driven.leak))
        if not coarse.any() or len(omega) + coarse.sum() > most:
            break
        places = 1 + np.flatnonzero(coarse)
        middles = omega[places] - lengths[coarse] / 2
        values = np.insert(
            values, places, _batched(loop, logarithms, growth + 1j * middles), axis=0
        )
        omega = np.insert(omega, places, middles)
    # From the last frequency on, each factor 1 - eigenvalue stays in the right half-plane.
    last = np.array([growth + 1j * omega[-1]])
    rest = np.angle(1 - np.linalg.eigvals(_stack(loop, last, *loop.at_exponents(last)))).sum()
    turns = np.nan_to_num((rest - change[:, 0].imag.sum()) / np.pi)
    return Count(round(turns), omega, complete and not coarse.any())


def _outer_eigenvalues(matrices: Complexes) -> Complexes:
    """All of each small matrix; else Arnoldi's estimates, of which the largest are the best."""
    if matrices.shape[-1] <= _KRYLOV_SIZE:
        return np.asarray(np.linalg.eigvals(matrices))
    start = np.random.default_rng(0).random(len(matrices.T))
    basis = np.broadcast_to(start[:, None] / np.linalg.norm(start), (*matrices.shape[:-1], 1))
    for _ in range(_KRYLOV_SIZE - 1):
        basis = np.linalg.qr(np.concatenate([basis, matrices @ basis[..., -1:]], axis=-1))[0]
    return np.asarray(np.linalg.eigvals(np.nan_to_num(basis.conj().mT @ matrices @ basis)))


def _corrections(loop: Loop, z: Complexes, keep: int) -> Complexes:
    """The shortest steps from each z that make the linearised 1 - M singular.

    Each row is divided by its response first, which removes the poles.
    """
    step = 1e-6 * (np.abs(z) + np.min(loop.driven.leak))

    def pencil(z: Complexes) -> Complexes:
        by_mean, by_variance = loop.at_exponents(z)
        scale = np.where(loop.driven.mean > 1e-100 * loop.driven.leak, by_mean, 1)
        return np.asarray(
            (np.eye(loop.size) - _stack(loop, z, by_mean, by_variance)) / scale[..., None]
        )

    with np.errstate(all="ignore"):
        here = pencil(z)
        slope = (pencil(z + step) - here) / step[:, None, None]
        valid = np.isfinite(slope).all(axis=(1, 2)) & (np.linalg.slogdet(here)[0] != 0)
        steps = np.full((len(z), keep), np.nan, complex)
        steps[np.isfinite(slope).all(axis=(1, 2))] = 0  # where it is singular already
        inverses = _outer_eigenvalues(np.nan_to_num(np.linalg.solve(here[valid], slope[valid])))
        nearest = np.take_along_axis(inverses, np.argsort(-np.abs(inverses))[:, :keep], axis=1)
        steps[valid] = -1 / nearest
    return steps


def _best_near(loop: Loop, growth: float, omega: Floats) -> complex:
    """The least stable of the modes that are found from starts on this line."""
    effort = max(12, min(300, int(3e8 / loop.size**3)))
    starts = growth + 1j * omega[np.unique(np.linspace(0, len(omega) - 1, effort).astype(int))]
    steps = _batched(loop, lambda z: _corrections(loop, z, min(loop.size, 4)), starts)
    z, leak = (starts[:, None] + steps).ravel(), float(np.min(loop.driven.leak))
    z = z[np.argsort(np.abs(steps).ravel())][: 2 * effort]
    found = []
    for _ in range(30):
        z = z[np.isfinite(z) & (z.real > LOWEST_GROWTH * leak)]
        z = z.real + 1j * np.abs(z.imag)
        z = z[np.unique(np.round(z / leak, 2), return_index=True)[1]]
        if not len(z):
            break
        step = _batched(loop, lambda z: _corrections(loop, z, 1), z)[:, 0]
        done = np.abs(step) < 1e-10 * (np.abs(z) + leak)
        found += list((z + step)[done])
        z = (z + step)[~done]
    for mode in sorted(found, key=lambda z: -z.real):
        # A neuron's own resonance solves the divided equations too, unless the network moves it.
        radii = 1e-7 * (abs(mode) + leak) * np.array([1, 10])
        near = mode + radii
        sizes = np.linalg.slogdet(np.eye(loop.size) - _stack(loop, near, *loop.at_exponents(near)))[
            1
        ]
        if sizes[1] - sizes[0] > 1:
            return complex(mode.real, abs(mode.imag) * (abs(mode.imag) > radii[0]))
    return complex(-np.inf)


def leading_mode(loop: Loop, count: Count) -> complex:
    """The least stable mode, given the count of the unstable ones."""
    leak = float(np.min(loop.driven.leak))
    band = np.union1d(np.linspace(0, _BAND * leak, 200), np.linspace(0, 10 * leak, 100))
    if count.modes <= 0:
        lines = (0.0, -0.83 * leak, -3.3 * leak)
        best = max((_best_near(loop, x, band) for x in lines), key=lambda z: z.real)
        # The modes of many neurons come in clusters, which a closer look resolves.
        while np.isfinite(best) and loop.size > 4:
            closer = _best_near(loop, best.real / 2, best.imag * np.linspace(0.5, 1.5, 50))
            if not closer.real > best.real + 1e-6 * leak:
                break
            best = closer
        return best
    # Modes lie right of `low`, and none right of `high`.
    low, high, omega, best = 0.0, np.inf, count.omega, complex(-np.inf)
    for _ in range(60):
        best = max(best, _best_near(loop, low, omega), key=lambda z: z.real)
        confirming = best.real >= low
        line = best.real + 1e-6 * leak if confirming else min(2 * low + leak, (low + high) / 2)
        beyond = count_modes(loop, line)
        if beyond.modes > 0:
            low, omega = line, beyond.omega
        elif confirming:
            return best
        else:
            high = line
    raise ArithmeticError(
        f"the state is unstable, at a rate above {low:g}, but no mode was located"
    )
