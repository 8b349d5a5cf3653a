"""Inputs on either side of each breakpoint, and of each switch between methods."""

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.neuron import DEFAULT_NEURON
from lifmoments.fastpath.schemes import layout
from lifmoments.fastpath.schemes.records import SCHEMES
from lifmoments.fastpath.table import Table
from lifmoments.tablegen.sampling.regimes import points_by_bound, switching_widths

_SWITCHES = [
    layout.LOWEST, layout.SERIES_START, 0.0, layout.SCALED_START, layout.PLAIN_END,
    layout.STEEP_END, layout.HIGHEST,
]  # fmt: skip


def _breakpoints(table: Table) -> Floats:
    if SCHEMES[table.scheme].has_kernels:
        return np.union1d(table.arrays["pieces/breakpoints"], _SWITCHES)
    settings = table.specification
    cuts = np.arange(1, settings["pieces"] + 1) / settings["pieces"]
    even = cuts * settings["extent"]
    return np.unique(np.concatenate([4 - 4 / cuts, even, -even, [settings["cutoff"]]]))


def _with_neighbours(points: Floats, column: int) -> Floats:
    """The points, and those with the next float below and above in one column."""
    result = np.repeat(points, 3, axis=0)
    result[0::3, column] = np.nextafter(points[:, column], -np.inf)
    result[2::3, column] = np.nextafter(points[:, column], np.inf)
    return result


def intervals(b: Floats, width: Floats) -> Floats:
    """The inputs whose bounds are b and b - width."""
    span = DEFAULT_NEURON.v_threshold - DEFAULT_NEURON.v_reset
    return points_by_bound(b, span * np.sqrt(DEFAULT_NEURON.leak) / width)


def dawson_points(table: Table) -> Floats:
    extremes = [-float(np.finfo(np.float64).max) / 2, -(2.0**-800), 2.0**-800, 2.0**-1022]
    return _with_neighbours(np.append(_breakpoints(table), extremes)[:, None], 0)


def moment_points(table: Table) -> Floats:
    """Each bound on each breakpoint; and across each, the widths at which the method changes."""
    x = _breakpoints(table)
    narrow, direct = switching_widths(x, table.specification["pieces"])
    across = [
        intervals(x + width / 2, width * factor)
        for width in (narrow, direct)
        for factor in (0.97, 1.03)
    ]
    widths = np.geomspace(1e-6, 1e6, 13)
    b, width = (grid.ravel() for grid in np.meshgrid(_SWITCHES, widths))
    switches = np.concatenate([intervals(b, width), intervals(b + width, width)])
    ends = [intervals(x, 8 * direct), intervals(x + 8 * direct, 8 * direct)]
    return np.concatenate([*across, *ends, _with_neighbours(switches, 0)])
