"""A certificate as one self-contained HTML page."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from math import inf
from typing import Any

from matplotlib.figure import Figure

from lifmoments.tablegen.reports import figures
from lifmoments.tablegen.reports.summary import (
    binding,
    every_float32,
    shown,
    unit,
    worst_by_output,
    worst_spectral,
)
from lifmoments.tablegen.sampling.tally import PERCENTILES, Tally

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem;
       color: #1b1b1b; background: white }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .15rem .9rem .15rem 0; border-bottom: 1px solid #ddd;
         vertical-align: top }
td:last-child { overflow-wrap: anywhere }
img { max-width: 100% }
figure { margin: 1.5rem 0 }
figcaption { color: #555 }
summary { cursor: pointer }
.passed { color: #0a6b2d }
.failed { color: #b00020; font-weight: 600 }
"""

Row = tuple[bool, Sequence[object]]


def _table(header: Sequence[str], rows: Iterable[Row]) -> str:
    """Every cell is escaped here: names come from users."""
    lines = ["<tr>" + "".join(f"<th>{escape(title)}</th>" for title in header) + "</tr>"]
    for passed, cells in rows:
        start = "<tr>" if passed else '<tr class="failed">'
        lines.append(start + "".join(f"<td>{escape(str(cell))}</td>" for cell in cells) + "</tr>")
    return "<table>" + "\n".join(lines if header else lines[1:]) + "</table>"


def _picture(figure: Figure | None, caption: str) -> str:
    if figure is None:
        return ""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return (
        f'<figure><img alt="{caption}" src="{source}"><figcaption>{caption}</figcaption></figure>'
    )


def _pairs(mapping: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in mapping.items())


def _facts(certificate: dict[str, Any]) -> str:
    subject, sampled = certificate["subject"], certificate["sampled"]
    if table := subject.get("table"):
        facts = {
            "Table": f"{table['name']}, version {table['version']}",
            "Content hash": table["content_hash"],
            "Specification": _pairs(table["specification"]),
        }
    else:
        facts = {key.capitalize(): value for key, value in subject.items()}
    facts |= {
        "Package": f"lifmoments {certificate['package_version']}",
        "Kernels": certificate["kernels"] or "those of the function",
        "Libraries": _pairs(certificate["versions"]),
        "CPU": _pairs(certificate["cpu"]),
        "Reference points": (
            f"{sampled['reference_points']:,}, of which {sampled['samples']:,} stratified, "
            f"with seed {sampled['seed']}"
        ),
    }
    return _table([], ((True, pair) for pair in facts.items()))


def _results(rows: list[dict[str, Any]]) -> str:
    def cells(row: dict[str, Any]) -> list[object]:
        errors = (shown(row[key]) for key in ("limit_ulp", "max_ulp", *PERCENTILES))
        return [row["output"], row["regime"], row["points"], *errors, _pairs(row["worst_input"])]

    header = ["Output", "Regime", "Points", "Limit", "Largest", *PERCENTILES, "Worst input"]
    return _table(header, ((row["passed"], cells(row)) for row in rows))


def _overview(certificate: dict[str, Any]) -> str:
    proven = (certificate["proven"] or {}).get("rounding", {})

    def cells(row: dict[str, Any]) -> Row:
        name = row["output"]
        sample = certificate["sampled"]["percentiles"].get(name)
        bound = shown(proven[name]) if name in proven else "–"
        found = [shown(sample[key]) if sample else "" for key in PERCENTILES]
        worst = f"{row['regime']}: {_pairs(row['worst_input'])}"
        passed = row["passed"] and (name not in proven or (proven[name] or inf) <= row["limit_ulp"])
        return passed, [name, row["limit_ulp"], bound, shown(row["max_ulp"]), *found, worst]

    header = ["Output", "Limit", "Proven", "Largest sampled", *PERCENTILES, "Worst input"]
    return _table(header, map(cells, worst_by_output(certificate)))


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
{_table(["Output", "Route", "Proven", "Largest sampled", "Points"], rows)}</details>
<p>The proof assumes:</p><ul>{assumptions}</ul>"""


def _spectral(certificate: dict[str, Any]) -> str:
    def cells(row: dict[str, Any]) -> list[object]:
        errors = (shown(row[key]) for key in ("limit", "max_error"))
        return [row["output"], row["points"], *errors, _pairs(row["worst_input"])]

    rows = [(row["passed"], cells(row)) for row in worst_spectral(certificate)]
    text = (
        "<p>In frequency and time, errors are relative; the density's is to its peak, and that of "
        "its logarithm to at least 1.</p>"
    )
    return (
        text + _table(["Output", "Points", "Limit", "Largest", "Worst input"], rows) if rows else ""
    )


def _proven(certificate: dict[str, Any]) -> str:
    proven = certificate["proven"]
    if not proven:
        return ""
    pieces = certificate["subject"]["table"]["specification"]["pieces"]
    rows: list[Row] = [(True, ["Limit", "", *map(shown, proven["limits"].values())])]
    for name, found in (proven["functions"] | proven["series"]).items():
        where = "every piece" if name in proven["functions"] else found.get("range", "")
        bounds = [shown(found[kind]) if kind in found else "" for kind in proven["limits"]]
        rows.append((found["passed"], [name, where, *bounds]))
    caption = "The bound of each piece: the largest of its seven functions."
    picture = _picture(figures.proven_bounds(proven, pieces), caption)
    return picture + _table(["Function", "Range", "Value", "Slope"], rows)


def render(certificate: dict[str, Any], tally: Tally) -> str:
    verdict = "passed" if certificate["passed"] else "failed"
    compared = "".join(f"<p>{escape(line)}.</p>" for line in binding(certificate))
    exhaustive = "".join(f"<p>{escape(line)}.</p>" for line in every_float32(certificate))
    unsampled = "Grey cells hold no sample."
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>lifmoments certificate: {verdict}</title><style>{_STYLE}</style></head><body>
<h1>Accuracy certificate: <span class="{verdict}">{verdict}</span></h1>
{_facts(certificate)}
<h2>Proven and sampled</h2>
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
{_picture(figures.errors_against_x(tally), "Error against x. The first bin holds all smaller x.")}
{_picture(figures.error_maps(tally, "ordinary"), f"Default neuron, ordinary inputs. {unsampled}")}
{_picture(figures.error_maps(tally, "whole"), f"Default neuron, whole range. {unsampled}")}
{_spectral(certificate)}
{exhaustive}
<h2>Proven</h2>
<p>{escape(certificate["statement"]["proven"])}</p>
{_rounding(certificate)}{compared}
{_proven(certificate)}
</body></html>
"""
