"""Build a table of the default scheme."""

from collections.abc import Iterator, Mapping

import numpy as np
from mpmath import mp

from lifmoments._support.types import Floats
from lifmoments.fastpath.schemes import layout
from lifmoments.reference.precision import working_bits
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.fitting import fit, targets

PIECES_PER_TASK = 8
# Terms this far below a function's slope are stored as 0: they are the reference's own rounding.
_NEGLIGIBLE = 2.0**-120


def piece_rows(geometry: Mapping[str, Floats]) -> Floats:
    """One row a piece: centre, the ends of the fitted interval, and whether it is scaled."""
    names = ("centres", "fit_intervals", "scaled")
    return np.column_stack([geometry[f"pieces/{name}"] for name in names])


def _fit_piece(row: Floats, degree: int) -> Iterator[list[float]]:
    """For each function: the coefficients, then the corrections to the first two."""
    centre, lower, upper, scaled = map(mp.mpf, row.tolist())
    samples = [targets.tabulated(x, scaled) for x in fit.chebyshev_nodes(lower, upper, degree + 2)]
    basis = fit.power_basis(lower, upper, centre, degree)
    reach = max(centre - lower, upper - centre)
    for (value, _, _), *at_nodes in zip(targets.tabulated(centre, scaled), *samples, strict=True):
        _, slopes, sizes = zip(*at_nodes, strict=True)
        pairs = []
        for k, c in enumerate(
            fit.integrate(value, fit.chebyshev_coefficients(slopes)[:degree], basis)
        ):
            floor = _NEGLIGIBLE * min(sizes) / reach ** (k - 1)
            pairs.append([part if abs(part) > floor else 0.0 for part in targets.split(c)])
        yield [high for high, _ in pairs] + [low for _, low in pairs[:2]]


def fit_pieces(rows: Floats, degree: int) -> Floats:
    with working_bits(targets.WORKING_BITS):
        return np.array([list(_fit_piece(row, degree)) for row in rows])


def build_arrays(pieces: int, degree: int, runner: Runner) -> dict[str, Floats]:
    geometry = layout.geometry(pieces)
    title = f"Fitting pieces of degree {degree}"
    fitted = runner.map_rows(
        fit_pieces, [piece_rows(geometry)], degree, per_task=PIECES_PER_TASK, title=title
    )
    terms = {name: series.terms for name, series in layout.SERIES.items()}
    with working_bits(targets.WORKING_BITS):
        return {
            **geometry,
            "pieces/coefficients": fitted[..., :-2],
            "pieces/corrections": fitted[..., -2:],
            **targets.series_coefficients(terms, targets.split),
            **targets.constants(),
        }
