"""Tell whether two runs end on the same oscillation, and differ only by its phase.

Any error of a limit cycle's frequency adds up in its phase. To hold the phase to a tolerance, the
steps would have to shrink as the run gets longer, and its cost would outgrow its duration.
"""

from collections.abc import Sequence

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.synaptic_density.signals import interpolated

# The runs are compared over so many membrane time constants.
_WINDOW = 3.0
# The search for the best shift has at most so many starting points, and refines so many of them.
_MOST_SHIFTS, _CANDIDATES = 2000, 3


def differ_by_drift(
    coarse: Sequence[tuple[Floats, Floats]],
    fine: Sequence[tuple[Floats, Floats]],
    peaks: Floats,
    membrane: float,
    tol: float,
) -> bool:
    """Compare the ends of two runs, which are lists of times and of the rates at those.

    The answer is yes if the rates still swing by much more than `tol` of the peaks, and agree
    within it once the coarse run's clock is shifted, and its pace changed by up to `tol`.
    """
    from scipy.optimize import least_squares

    if not coarse or not fine:
        return False
    knots, values = (np.concatenate(x) for x in zip(*coarse, strict=True))
    times, rates = (np.concatenate(x) for x in zip(*fine, strict=True))
    middle = (times[0] + times[-1]) / 2
    is_inside = np.abs(times - middle) < min(_WINDOW * membrane, times[-1] - middle) / 2
    times, rates, values = times[is_inside], rates[is_inside] / peaks, values / peaks
    if len(times) < 2 or np.ptp(rates, axis=0).max() < 10 * tol:
        return False
    reach = min(knots[-1] - times[-1], tol * knots[-1])

    def misfit(clock: Floats) -> Floats:
        shift, stretch = clock
        moved = times + shift + stretch * (times - middle)
        return np.ravel(interpolated(moved, knots, values) - rates)

    count = int(min(2 * reach / np.diff(knots).max(), _MOST_SHIFTS)) + 3
    shifts = np.linspace(-reach, reach, count + 2)[1:-1]
    sizes = [np.sum(misfit(np.array([shift, 0.0])) ** 2) for shift in shifts]
    bounds = [-reach, -tol], [reach, tol]
    fits = (
        least_squares(misfit, [shift, 0.0], bounds=bounds, x_scale=[1.0, 1 / membrane])
        for shift in shifts[np.argsort(sizes)[:_CANDIDATES]]
    )
    return any(np.abs(fit.fun).max() <= tol for fit in fits)
