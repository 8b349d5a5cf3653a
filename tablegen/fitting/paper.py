"""Build a table of the paper's own scheme."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from mpmath import mp

from lifmoments._support.types import Floats
from lifmoments.fastpath.results import DAWSON
from lifmoments.fastpath.schemes import paper
from lifmoments.reference import recurrences
from lifmoments.reference.precision import Mpf, working_bits
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.fitting import fit, targets


def _fitted_functions(position: Mpf, extent: float) -> list[Mpf]:
    """`paper.FITS` at a position in (0, 1), which for g, h and H is x' = 4 / (4 - x)."""
    g, _, h, H = recurrences.dawson(4 - 4 / position, mp.prec)
    G = recurrences.dawson(extent * (position - 1), mp.prec)[1]
    x = extent * position
    return [g, G, h, H, recurrences.dawson(x, mp.prec)[3] * mp.exp(-2 * x * x)]


def fit_subintervals(numbers: Floats, pieces: int, degree: int, extent: float) -> Floats:
    """Least-squares Chebyshev fits, on twice as many Chebyshev nodes as coefficients."""
    result = []
    with working_bits(targets.WORKING_BITS):
        for k in map(mp.mpf, numbers.tolist()):
            nodes = fit.chebyshev_nodes(k / pieces, (k + 1) / pieces, 2 * degree + 2)
            columns = zip(*(_fitted_functions(node, extent) for node in nodes), strict=True)
            result.append([fit.chebyshev_coefficients(values)[: degree + 1] for values in columns])
    return np.array(result, dtype=np.float64)


def build_arrays(settings: Mapping[str, Any], runner: Runner) -> dict[str, Floats]:
    pieces, degree, extent = settings["pieces"], settings["degree"], settings["extent"]
    numbers = np.arange(pieces, dtype=np.float64)
    fitted = runner.map_rows(
        fit_subintervals,
        [numbers],
        pieces,
        degree,
        extent,
        per_task=1,
        title="Fitting subintervals",
    )
    with working_bits(targets.WORKING_BITS):
        return {
            **{f"fits/{name}": fitted[:, k] for k, name in enumerate(paper.FITS)},
            **targets.series_coefficients(dict.fromkeys(DAWSON, settings["terms"]), float),
            **paper.settings(settings),
        }
