"""Find the smallest piecewise table that meets a tolerance."""

from bisect import bisect_left
from functools import partial

import numpy as np

from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.results import DAWSON
from lifmoments.fastpath.runtime.arrays import evaluate
from lifmoments.fastpath.schemes import layout
from lifmoments.fastpath.table import Table, TableError
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.fitting import piecewise
from lifmoments.tablegen.sampling import borders

# A candidate is held against this table, whose own error is about 2^-53.
_YARDSTICK = "default-1"
_POINTS_PER_PIECE = 128
# For what lies between the points.
_MARGIN = 1.5


def largest_error(table: Table) -> float:
    """The largest relative error of g, G, h, H, mean, std and chi on a grid over every piece.

    The grid has the interval widths at which each method cancels most, and neurons that are
    never and nearly always refractory, which weigh the differences in opposite ways.
    """
    lower, upper = table.arrays["pieces/breakpoints"].T
    x = np.linspace(lower, upper, _POINTS_PER_PIECE).ravel()
    narrow, direct = borders.switching_widths(x, table.specification["pieces"])
    widths = [narrow * k for k in (1e-3, 0.99, 1.01, 2, 4)] + [
        direct * k for k in (1.01, 2, 8, 1e4)
    ]
    points = np.concatenate([borders.intervals(x, width) for width in widths])
    calls = [partial(evaluate, name, [x], None) for name in DAWSON]
    calls += [
        partial(evaluate, "activation", list(points.T[:2]), LIF(t_refractory=t)) for t in (0, 1e9)
    ]
    ours, exact = (np.hstack([y for call in calls for y in call(t)]) for t in (table, _YARDSTICK))
    normal = np.isfinite(exact) & (np.abs(exact) > 1e-300)
    return float(np.abs((ours[normal] - exact[normal]) / exact[normal]).max())


def smallest(tolerance: float, runner: Runner) -> dict[str, int]:
    """The degree and pieces per octave that meet `tolerance` with the fewest coefficients."""

    def meets(pieces: int, degree: int) -> bool:
        settings = {"scheme": "piecewise", "pieces": pieces, "degree": degree}
        table = Table("candidate", 1, settings, {}, piecewise.build_arrays(pieces, degree, runner))
        return _MARGIN * largest_error(table) + 2.0**-52 <= tolerance

    def size(pieces: int, degree: int) -> int:
        return layout.geometry(pieces)["pieces/centres"].size * layout.row_size(degree)

    best = None
    for pieces in layout.PIECES_PER_OCTAVE:
        degrees = [d for d in layout.DEGREES if not best or size(pieces, d) < size(**best)]
        if degrees and meets(pieces, degrees[-1]):
            index = bisect_left(degrees[:-1], True, key=partial(meets, pieces))
            best = {"degree": degrees[index], "pieces": pieces}
        elif best:
            break  # each doubling of the pieces saves less degree than the one before
    if best is None:
        raise TableError(f"no table within the limits meets the tolerance {tolerance:g}")
    return best
