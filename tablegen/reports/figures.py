"""The plots of a certificate's report."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from lifmoments._support.types import Floats
from lifmoments.fastpath.schemes import layout
from lifmoments.tablegen.sampling import ulps
from lifmoments.tablegen.sampling.tally import PLANES, X_EDGES, Tally

# Plots show errors within this range; larger ones, and missing results, are drawn at its top.
_SHOWN = (2.0**-7, 1e17)


def _of(tally: Tally, plot: str) -> dict[str, Floats]:
    drawn = {name: cells for (kind, name), cells in tally.plots.items() if kind == plot}
    return {name: np.clip(drawn[name], *_SHOWN) for name in ulps.LIMITS if name in drawn}


def _unit(tally: Tally) -> str:
    return "tolerances" if tally.measure.kind in ("tolerance", "rtol") else "ULP"


def _x_axis(axes: Any, ticks: list[int]) -> None:
    axes.set_xscale("asinh")
    axes.set_xticks(ticks, [str(tick) for tick in ticks])
    axes.set_xticks([], minor=True)
    axes.set_xlabel("x")


def errors_against_x(tally: Tally) -> Figure | None:
    curves = _of(tally, "x")
    if not curves:
        return None
    figure = Figure(figsize=(11, 0.6 + 1.7 * len(curves)), layout="constrained")
    column = figure.subplots(len(curves), sharex=True, squeeze=False)[:, 0]
    for axes, (name, errors) in zip(column, curves.items(), strict=True):
        axes.plot((X_EDGES[1:] + X_EDGES[:-1]) / 2, errors, ".", ms=4, label="largest in a bin")
        axes.axhline(tally.measure.limit(name), color="C3", linestyle="--", label="limit")
        axes.set_ylabel(f"error of {name} ({_unit(tally)})")
        if np.nanmax(errors) > 4:
            axes.set_yscale("log")
        else:
            axes.set_ylim(bottom=0, top=1.15 * max(1, np.nanmax(errors)))
    figure.legend(*column[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    _x_axis(column[-1], [-500, -100, -30, -10, -3, -1, 0, 1, 3, 10, 27])
    return figure


def error_maps(tally: Tally, plane: str) -> Figure | None:
    maps = _of(tally, plane)
    if not maps or all(np.isnan(cells).all() for cells in maps.values()):
        return None
    columns = min(4, len(maps))
    rows = -(-len(maps) // columns)
    figure = Figure(figsize=(1.5 + 2.6 * columns, 0.7 + 2.3 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    mu, sigma = PLANES[plane]
    norm = LogNorm(0.03, max(4.0, *(np.nanmax(cells) for cells in maps.values())))
    colours = colormaps["viridis"].with_extremes(bad="0.92")
    for k, (name, cells) in enumerate(maps.items()):
        axes = grid[k]
        x = mu if plane == "ordinary" else mu - 1
        mesh = axes.pcolormesh(x, sigma, cells.T, norm=norm, cmap=colours)
        axes.set_title(f"{name} (limit {tally.measure.limit(name)})", fontsize=10)
        if plane == "whole":
            axes.set_yscale("log")
            axes.set_xscale("asinh", linear_width=1e-15)
            axes.set_xticks([-1e6, -1e-5, 0, 1e-5, 1e6], ["−1e6", "−1e−5", "0", "1e−5", "1e6"])
            axes.set_xticks([], minor=True)
        axes.tick_params(labelsize=8)
        axes.set_xlabel("mu (mV/ms)" if plane == "ordinary" else "mu − threshold (mV/ms)")
        if k % columns == 0:
            axes.set_ylabel("sigma (mV/√ms)")
    for axes in grid[len(maps) :]:
        axes.set_axis_off()
    figure.colorbar(
        mesh, ax=grid, label=f"largest error ({_unit(tally)})", aspect=12 * rows, extend="min"
    )
    return figure


def proven_bounds(proven: dict[str, Any], pieces_per_octave: int) -> Figure:
    geometry = layout.geometry(pieces_per_octave)
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    axes = figure.subplots()
    for colour, (kind, bounds) in zip(("C0", "C1"), proven["pieces"].items(), strict=True):
        values = np.array(bounds, dtype=np.float64)
        for scaled, marker in enumerate(".x"):
            chosen = geometry["pieces/scaled"] == scaled
            label = f"{kind}, {'scaled' if scaled else 'plain'} pieces"
            x = geometry["pieces/centres"][chosen]
            axes.semilogy(x, values[chosen], marker, color=colour, ms=3, label=label)
        axes.axhline(proven["limits"][kind], color=colour, linestyle="--", label=f"{kind} limit")
    _x_axis(axes, [-63, -30, -10, -3, -1, 0, 1, 3, 10, 30, 64])
    axes.set_ylabel("proven relative error, at most")
    figure.legend(loc="outside right upper")
    return figure
