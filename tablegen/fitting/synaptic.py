"""Build a table of the synaptic scheme. Each piece is a task."""

import math
from functools import lru_cache, partial
from types import SimpleNamespace

import mpmath as mp
import numpy as np

from lifmoments import reference
from lifmoments._support.types import Floats
from lifmoments.fastpath.schemes import synaptic, weak_noise
from lifmoments.fastpath.schemes.weak_noise import Point
from lifmoments.reference.coloured import intervals
from lifmoments.reference.coloured.fluxes import RESOLUTIONS
from lifmoments.reference.coloured.process import Neuron
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.fitting.sparse import interpolate

# Below this squared CV, the solver's rounding outweighs what weak noise leaves of the variances.
_MOST_REGULAR = 1e-9
# So it does where the drive is this many stds of eta. The remainder is tapered to 0 towards there,
# which costs the variances about 1e-5.
_OUTRUNNING = 1000.0
# The slope's need raises the mean's accuracy by at most this factor, which keeps it above the
# noise.
_MOST_FOR_SLOPE = 25
# By driven row, the mean is fitted at least to this share of `remainder_unit`, so that its small
# slope by sigma keeps some digits; but not below the solver's noise in log E[T].
_DRIVEN_SHARES, _NOISE = (1e-2, 3e-4, 3e-4, 3e-4), 1e-9
# Driven pieces need by far the most nodes, and their errors stay further below the tolerance.
_DRIVEN_EASE = 3
# Terms below this share of the tolerance are dropped. That halves the table, and costs little.
_NEGLIGIBLE = 0.01


@lru_cache(maxsize=2048)
def _white(upper: float, width: float) -> tuple[float, float]:
    """The logarithms of E[T], and of the variance over its square."""
    neuron = SimpleNamespace(leak=1, v_threshold=0, v_reset=-width, t_refractory=0)
    found = reference.spike_statistics(-upper, 1, neuron, dps=16)
    return float(mp.log(found.passage_mean)), float(mp.log(found.fano))


def _remainders(upper: float, width: float, tau: float, memory: float, piece: int) -> Floats:
    """What the table holds for a point, in the order of `synaptic.FUNCTIONS`."""
    if tau == 0:
        return np.zeros(3)
    unit, known, kept = np.ones(3), np.zeros(3), 1.0
    if piece < synaptic.DRIVEN_ROWS * synaptic.COLUMNS:
        point = Point(*map(np.asarray, (upper, width, math.log1p(-width / upper), tau, memory)))
        if piece < synaptic.COLUMNS:  # the first row
            outrunning = -upper * math.sqrt(tau / (1 + tau)) / _OUTRUNNING
            if outrunning > 1:
                return np.zeros(3)
            kept = math.cos(outrunning * math.pi / 2) ** 2
        weak = weak_noise.corrections(point, synaptic.least_drive(piece))
        unit[0] = synaptic.remainder_unit(-point.upper, point.width)
        known = np.array([weak.mean, weak.summed, weak.single])
    wait = -tau * math.log(memory) if memory > 0 else math.inf
    scale = math.sqrt(1 + tau)
    exact = intervals.solve(Neuron(upper / scale, width / scale, tau, wait), RESOLUTIONS[1])
    log_mean, log_variance = _white(upper, width)
    variances = np.array([exact.summed_variance, exact.variance])
    found = np.array([exact.log_mean - log_mean, *known[1:]])
    if exact.variance >= _MOST_REGULAR:
        found[1:] = np.log(variances) - log_variance
    return np.asarray(kept * (found - known) / unit)


def _sample(piece: int, nodes: Floats) -> Floats:
    """Nodes are rows of the coordinates for B, tau, rho and W. In their order, those with one B and
    tau follow each other, and so share half of the solver's work."""
    at = synaptic.Pieces(*(field[piece] for field in synaptic.GEOMETRY))
    upper = np.sinh(at.upper_centre + at.upper_half * nodes[:, 0])
    tau = synaptic.unstretched(nodes[:, 1], 1 / at.per_root_tau, math.sqrt(synaptic.SLOWEST)) ** 2
    memory = 1 - synaptic.unstretched(nodes[:, 2], at.forgetting, 1.0)
    width = np.exp(at.width_centre + at.width_half * nodes[:, 3])
    rows = zip(upper.tolist(), width.tolist(), tau.tolist(), memory.tolist(), strict=True)
    return np.array([_remainders(*row, piece) for row in rows])


def _tolerances(piece: int, tolerance: float) -> Floats:
    """By the degree in B and by function. The slope of the mean, which chi needs, asks for more."""
    row, column = divmod(piece, synaptic.COLUMNS)
    low, high = np.sinh(synaptic.UPPER_EDGES[row : row + 2])
    narrow, wide = np.exp(synaptic.WIDTH_EDGES[column : column + 2])
    rise = (_white(high, wide)[0] - _white(low, wide)[0]) / 2
    degrees = np.arange(synaptic.DEGREE_LIMIT)
    found = np.full((synaptic.DEGREE_LIMIT, 3), 2 * tolerance)  # of variances; stds need half
    found[:, 0] = tolerance / np.clip(degrees**2 / (8 * rise), 1, _MOST_FOR_SLOPE)
    if row < synaptic.DRIVEN_ROWS:
        found *= _DRIVEN_EASE
        found[:, 0] /= synaptic.remainder_unit(-high, narrow)
        loosest = max(_DRIVEN_SHARES[row], _NOISE / float(synaptic.remainder_unit(-low, wide)))
        found[:, 0] = np.minimum(found[:, 0], loosest)
    return found


def fit_piece(pieces: Floats, tolerance: float) -> Floats:
    """For each term, a row of the piece, the degrees in B, tau, rho and W, and the coefficients."""
    (piece,) = map(int, pieces)
    tolerances = _tolerances(piece, tolerance)
    used, coefficients = interpolate(partial(_sample, piece), tolerances, 4, synaptic.DEGREE_LIMIT)
    return np.column_stack([np.full(used.sum(), piece), np.argwhere(used), coefficients[used]])


def _pruned(terms: Floats, tolerance: float) -> Floats:
    """Without the negligible ends of the runs in W, and still 0 at tau = 0."""
    piece, degrees = terms[0, 0], terms[:, 1:5].astype(int)
    dense = np.zeros((*degrees.max(axis=0) + 1, len(synaptic.FUNCTIONS)))
    dense[*degrees.T] = terms[:, 5:]
    least = _NEGLIGIBLE * _tolerances(int(piece), tolerance)[: len(dense), None, None, None]
    kept = np.asarray((np.abs(dense) > least).any(axis=-1))
    kept[0, 0, 0, 0] = True
    kept[:, 0] = kept.any(axis=1)
    kept = np.logical_or.accumulate(kept[..., ::-1], axis=-1)[..., ::-1]
    dense *= kept[..., None]
    at_white_noise = (-1.0) ** np.arange(dense.shape[1])
    dense[:, 0] -= np.tensordot(at_white_noise, dense, (0, 1))
    return np.column_stack([np.full(kept.sum(), piece), np.argwhere(kept), dense[kept]])


def build_arrays(tolerance: float, runner: Runner) -> dict[str, Floats]:
    tasks = ((np.array([float(piece)]), tolerance) for piece in range(synaptic.PIECES))
    fitted = runner.map(fit_piece, tasks, synaptic.PIECES, "fitting pieces")
    terms = np.concatenate([_pruned(terms, tolerance) for terms in fitted])
    runs, lengths = np.unique(terms[:, :4], axis=0, return_counts=True)
    return synaptic.geometry() | {
        "synaptic/runs": np.column_stack([runs, lengths]),
        "synaptic/coefficients": terms[:, 5:],
    }
