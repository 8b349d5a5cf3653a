"""The certificate of a table or an evaluator that was held to a user's reference, as a page."""

from html import escape
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from lifmoments._support.types import Floats
from lifmoments.tablegen.functions.survey import MAP_CELLS, PROFILE_CELLS, Findings
from lifmoments.tablegen.reports import page
from lifmoments.tablegen.reports.function import worst_by_output
from lifmoments.tablegen.reports.summary import shown
from lifmoments.tablegen.sampling.tally import PERCENTILES

# Plots show errors within this range of tolerances, and others at its ends.
_SHOWN = (1e-4, 1e12)
# A page with more outputs would be too long to draw. Its tables have them all.
_MOST_DRAWN = 12


def _profiles(findings: Findings) -> Figure:
    trial = findings.trial
    outputs, axes = trial.outputs[:_MOST_DRAWN], len(trial.domain)
    figure = Figure(figsize=(11, 0.8 + 1.7 * len(outputs)), layout="constrained")
    grid = figure.subplots(len(outputs), axes, sharex="col", sharey="row", squeeze=False)
    middles = (np.arange(PROFILE_CELLS) + 0.5) / PROFILE_CELLS
    for row, name, profiles in zip(grid, outputs, findings.profiles, strict=False):
        for panel, (low, high), errors in zip(row, trial.domain, profiles, strict=True):
            panel.semilogy(low + (high - low) * middles, np.clip(errors, *_SHOWN), ".", ms=3)
            panel.axhline(1, color="C3", linestyle="--")
        row[0].set_ylabel(f"error of {name}\n(tolerances)")
    for panel, name in zip(grid[-1], trial.reference.input_names, strict=True):
        panel.set_xlabel(name)
    return figure


def _outlines(pieces: Floats) -> LineCollection:
    ends = np.unique(pieces[:, :2], axis=0)
    corners = np.stack([ends[:, 0, [0, 1, 1, 0, 0]], ends[:, 1, [0, 0, 1, 1, 0]]], axis=-1)
    return LineCollection(list(corners), colors="white", linewidths=0.5)


def _maps(findings: Findings) -> Figure | None:
    trial = findings.trial
    if len(trial.domain) < 2 or not np.ptp(trial.domain[:2], axis=1).all():
        return None
    outputs, errors = trial.outputs[:_MOST_DRAWN], np.clip(findings.maps, *_SHOWN)
    columns = min(3, len(outputs))
    rows = -(-len(outputs) // columns)
    figure = Figure(figsize=(1.5 + 3.2 * columns, 0.5 + 3 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    x, y = (np.linspace(low, high, MAP_CELLS + 1) for low, high in trial.domain[:2])
    norm = LogNorm(1e-2, max(1.0, np.nanmax(errors)))
    colours = colormaps["viridis"].with_extremes(bad="0.92")
    for panel, name, cells in zip(grid, outputs, errors, strict=False):
        mesh = panel.pcolormesh(x, y, cells.T, norm=norm, cmap=colours)
        if trial.pieces is not None:
            panel.add_collection(_outlines(trial.pieces))
        names = trial.reference.input_names
        panel.set(title=name, xlabel=names[0], ylabel=names[1])
    for panel in grid[len(outputs) :]:
        panel.set_axis_off()
    figure.colorbar(mesh, ax=grid, label="largest error (tolerances)", extend="min")
    return figure


def _errors(rows: list[dict[str, Any]], percentiles: list[str]) -> str:
    keys = ["max_error", *percentiles, "max_relative", "max_absolute", "max_ulp"]

    def cells(row: dict[str, Any]) -> list[object]:
        errors = (shown(row[key]) for key in keys)
        return [row["output"], *errors, f"{row['regime']}: {page.pairs(row['worst_input'])}"]

    header = ["Output", "Tolerances", *percentiles, "Relative", "Absolute", "ULP", "Worst input"]
    return page.table(header, ((row["passed"], cells(row)) for row in rows))


def render(findings: Findings, certificate: dict[str, Any]) -> str:
    profiles = "The largest error in each slice of each input. The dashed line is the limit."
    maps = (
        "The first two inputs. White lines are the seams of a table, and grey cells hold no sample."
    )
    return page.framed(
        certificate,
        f"""<h2>Sampled</h2>
<p>{escape(certificate["statement"]["sampled"])} An error of one tolerance is atol + rtol |f|, which
is the limit. Each column has the largest error in its unit, and the worst input is the one with
the most tolerances. In relative errors and ULP, a value counts as at least
{findings.trial.tolerance.floor:.3g}, below which atol takes over.</p>
{_errors(worst_by_output(certificate), [])}
<details><summary>Every output in every set of points</summary>
{_errors(certificate["sampled"]["results"], list(PERCENTILES))}</details>
{page.picture(_profiles(findings), profiles)}
{page.picture(_maps(findings), maps)}""",
    )
