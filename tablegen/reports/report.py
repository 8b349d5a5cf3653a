"""A certificate as one self-contained HTML page."""

from html import escape
from math import inf
from typing import Any

from lifmoments.tablegen.reports import figures, page
from lifmoments.tablegen.reports.page import Row
from lifmoments.tablegen.reports.summary import (
    binding,
    every_float32,
    largest_relative,
    shown,
    unit,
    worst_by_output,
    worst_spectral,
)
from lifmoments.tablegen.sampling.tally import PERCENTILES, Tally


def _results(rows: list[dict[str, Any]]) -> str:
    def cells(row: dict[str, Any]) -> list[object]:
        errors = (shown(row[key]) for key in ("limit_ulp", "max_ulp", *PERCENTILES))
        return [
            row["output"],
            row["regime"],
            row["points"],
            *errors,
            page.pairs(row["worst_input"]),
        ]

    header = ["Output", "Regime", "Points", "Limit", "Largest", *PERCENTILES, "Worst input"]
    return page.table(header, ((row["passed"], cells(row)) for row in rows))


def _overview(certificate: dict[str, Any]) -> str:
    proven = (certificate["proven"] or {}).get("rounding", {})

    def cells(row: dict[str, Any]) -> Row:
        name = row["output"]
        sample = certificate["sampled"]["percentiles"].get(name)
        bound = shown(proven[name]) if name in proven else "–"
        spread = [shown(sample[key]) if sample else "" for key in PERCENTILES]
        worst = f"{row['regime']}: {page.pairs(row['worst_input'])}"
        passed = row["passed"] and (name not in proven or (proven[name] or inf) <= row["limit_ulp"])
        return passed, [
            name,
            row["limit_ulp"],
            bound,
            shown(row["max_ulp"]),
            *spread,
            largest_relative(certificate, name),
            worst,
        ]

    header = [
        "Output",
        "Limit",
        "Proven",
        "Largest sampled",
        *PERCENTILES,
        "Relative",
        "Worst input",
    ]
    return page.table(header, map(cells, worst_by_output(certificate)))


def _rounding(certificate: dict[str, Any]) -> str:
    proven = certificate["proven"] or {}
    if "rounding" not in proven:
        return ""
    sampled = {(row["output"], row["route"]): row for row in certificate["sampled"]["routes"]}
    rows: list[Row] = []
    for name, bounds in proven["rounding_by_route"].items():
        for route, bound in bounds.items():
            row = sampled.get((name, route), {"points": 0})
            largest = shown(row["max_ulp"]) if row["points"] else "–"
            cells = [name, route, shown(bound), largest, f"{row['points']:,}"]
            rows.append((bound is not None, cells))
    failures = "".join(
        f'<p class="failed">{escape(text)}</p>' for text in proven["rounding_failures"]
    )
    assumptions = "".join(f"<li>{escape(text)}</li>" for text in proven["assumptions"])
    return f"""<p>Range of the total error: {escape(proven["rounding_range"])}</p>{failures}
<details><summary>Proven and sampled on each route of the kernels</summary>
{page.table(["Output", "Route", "Proven", "Largest sampled", "Points"], rows)}</details>
<p>The proof assumes:</p><ul>{assumptions}</ul>"""


def _spectral(certificate: dict[str, Any]) -> str:
    def cells(row: dict[str, Any]) -> list[object]:
        errors = (shown(row[key]) for key in ("limit", "max_error"))
        return [row["output"], row["points"], *errors, page.pairs(row["worst_input"])]

    rows = [(row["passed"], cells(row)) for row in worst_spectral(certificate)]
    text = (
        "<p>In frequency and time, errors are relative; the density's is to its peak, and that of "
        "its logarithm to at least 1.</p>"
    )
    return (
        text + page.table(["Output", "Points", "Limit", "Largest", "Worst input"], rows)
        if rows
        else ""
    )


def _proven(certificate: dict[str, Any]) -> str:
    proven = certificate["proven"]
    if not proven:
        return ""
    pieces = certificate["subject"]["table"]["specification"]["pieces"]
    rows: list[Row] = [(True, ["Limit", "", *map(shown, proven["limits"].values())])]
    for name, entry in (proven["functions"] | proven["series"]).items():
        where = "every piece" if name in proven["functions"] else entry.get("range", "")
        bounds = [shown(entry[kind]) if kind in entry else "" for kind in proven["limits"]]
        rows.append((entry["passed"], [name, where, *bounds]))
    caption = "The bound of each piece: the largest of its seven functions."
    picture = page.picture(figures.proven_bounds(proven, pieces), caption)
    return picture + page.table(["Function", "Range", "Value", "Slope"], rows)


def render(certificate: dict[str, Any], tally: Tally) -> str:
    compared = "".join(f"<p>{escape(line)}.</p>" for line in binding(certificate))
    exhaustive = "".join(f"<p>{escape(line)}.</p>" for line in every_float32(certificate))
    unsampled = "Grey cells hold no sample."
    against_x = "Error against x. The first bin holds all smaller x."
    ordinary, whole = (
        page.picture(figures.error_maps(tally, plane), f"Default neuron, {title}. {unsampled}")
        for plane, title in (("ordinary", "ordinary inputs"), ("whole", "whole range"))
    )
    body = f"""<h2>Proven and sampled</h2>
<p>Errors are in {unit(certificate)}, here and in the plots. In units in the last place (ULP) of
the exact value, 0.5 is correct rounding. The error inf is a missing result or a wrong overflow.
Outputs that cross zero are measured against their natural
size there. The percentiles are those of the stratified sample, without the borders, stored worst
cases and local search.</p>
{_overview(certificate)}
<h2>Sampled</h2>
<p>{escape(certificate["statement"]["sampled"])}</p>
<details><summary>Every output in every regime</summary>
{_results(certificate["sampled"]["results"])}</details>
{page.picture(figures.errors_against_x(tally), against_x)}
{ordinary}
{whole}
{_spectral(certificate)}
{exhaustive}
<h2>Proven</h2>
<p>{escape(certificate["statement"]["proven"])}</p>
{_rounding(certificate)}{compared}
{_proven(certificate)}"""
    return page.framed(certificate, body)
