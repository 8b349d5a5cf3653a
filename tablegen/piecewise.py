"""Build a table of the default scheme, and choose its size from a tolerance."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from mpmath import mp

from lifmoments.fastpath import layout
from lifmoments.fastpath.neuron import Floats
from lifmoments.fastpath.table import TableError
from lifmoments.reference.precision import Mpf, working_bits
from lifmoments.tablegen import fit, targets
from lifmoments.tablegen.execution import Runner

PIECES_PER_TASK = 8
# Terms this far below a function's slope are stored as 0: they are the reference's own rounding.
_NEGLIGIBLE = 2.0**-120


class _Fit(NamedTuple):
    """One function on one piece."""

    value: Mpf  # at the centre
    slope_series: list[Mpf]
    least_slope: Mpf
    basis: list[list[Mpf]]
    reach: Mpf  # of the piece from its centre


def piece_rows(geometry: Mapping[str, Floats]) -> Floats:
    """One row a piece: centre, the ends of the fitted interval, and whether it is scaled."""
    names = ("centres", "fit_intervals", "scaled")
    return np.column_stack([geometry[f"pieces/{name}"] for name in names])


def _fits(row: Floats, degree: int) -> Iterator[_Fit]:
    centre, lower, upper, scaled = map(mp.mpf, row.tolist())
    samples = [targets.tabulated(x, scaled) for x in fit.chebyshev_nodes(lower, upper, degree + 2)]
    basis = fit.power_basis(lower, upper, centre, degree)
    for (value, _, _), *at_nodes in zip(targets.tabulated(centre, scaled), *samples, strict=True):
        _, slopes, sizes = zip(*at_nodes, strict=True)
        reach = max(centre - lower, upper - centre)
        yield _Fit(value, fit.chebyshev_coefficients(slopes), min(sizes), basis, reach)


def _stored(f: _Fit, degree: int) -> list[float]:
    """The coefficients, then the corrections to the first two."""
    pairs = []
    for k, c in enumerate(fit.integrate(f.value, f.slope_series[:degree], f.basis)):
        floor = _NEGLIGIBLE * f.least_slope / f.reach ** (k - 1)
        pairs.append([part if abs(part) > floor else 0.0 for part in targets.split(c)])
    return [high for high, _ in pairs] + [low for _, low in pairs[:2]]


def _estimates(f: _Fit, degree: int) -> list[float]:
    """The relative error of the results at each degree up to `degree`.

    A slope's error is at most the terms left out of its series. A difference can magnify it 4
    times, and an output combines differences with weights that sum to 2. Rounding adds an ULP,
    and more as the slope varies over the piece.
    """
    tails = [mp.fsum(f.slope_series[k:], absolute=True) / f.least_slope for k in range(degree + 1)]
    return [float(8 * tail + 2.0**-52 * (1 + 8 * tails[1])) for tail in tails]


def fit_pieces(rows: Floats, degree: int) -> Floats:
    with working_bits(targets.WORKING_BITS):
        return np.array([[_stored(f, degree) for f in _fits(row, degree)] for row in rows])


def estimate_pieces(rows: Floats, degree: int) -> Floats:
    with working_bits(targets.WORKING_BITS):
        return np.array([[_estimates(f, degree) for f in _fits(row, degree)] for row in rows])


def _over_pieces(
    work: Callable[[Floats, int], Floats], pieces: int, degree: int, runner: Runner, title: str
) -> Floats:
    rows = piece_rows(layout.geometry(pieces))
    tasks = ((rows[k : k + PIECES_PER_TASK], degree) for k in range(0, len(rows), PIECES_PER_TASK))
    return np.concatenate([result for _, result in runner.map(work, tasks, len(rows), title)])


def smallest(tolerance: float, runner: Runner) -> dict[str, int]:
    """The degree and pieces per octave that meet `tolerance` with the fewest coefficients."""
    best: tuple[int, dict[str, int]] | None = None
    for pieces in layout.PIECES_PER_OCTAVE:
        title = f"Trying {pieces} pieces an octave"
        errors = _over_pieces(estimate_pieces, pieces, layout.DEGREES[-1], runner, title)
        if degrees := [d for d in layout.DEGREES if errors[..., d].max() <= tolerance]:
            size = len(errors) * (degrees[0] + 3)
            # Each doubling of the pieces saves less degree than the last, so sizes now only grow.
            if best and size >= best[0]:
                break
            best = size, {"degree": degrees[0], "pieces": pieces}
    if best is None:
        raise TableError(f"no table within the limits meets the tolerance {tolerance:g}")
    return best[1]


def build_arrays(pieces: int, degree: int, runner: Runner) -> dict[str, Floats]:
    fitted = _over_pieces(fit_pieces, pieces, degree, runner, "Fitting pieces")
    terms = {name: series.terms for name, series in layout.SERIES.items()}
    with working_bits(targets.WORKING_BITS):
        return {
            **layout.geometry(pieces),
            "pieces/coefficients": fitted[..., :-2],
            "pieces/corrections": fitted[..., -2:],
            **targets.series_coefficients(terms, targets.split),
            **targets.constants(),
        }
