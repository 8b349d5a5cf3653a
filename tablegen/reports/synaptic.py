"""The certificate of a synaptic table, as text and as a page."""

from html import escape
from typing import Any

from lifmoments.tablegen.reports.summary import heading, verdict_word
from lifmoments.tablegen.sampling.synaptic import SAMPLES_PER_POINT


def as_text(certificate: dict[str, Any], brief: bool = False) -> str:
    sampled = certificate["sampled"]
    rows = sampled["results"]
    cells = {(row["regime"], row["output"]): row for row in rows}
    regimes = list(dict.fromkeys(regime for regime, _ in cells))
    limits = {row["output"]: row["limit"] for row in rows}
    worst = max(rows, key=lambda row: row["max_error"] / row["limit"])
    points, undecided = (
        sum(cells[regime, worst["output"]][key] for regime in regimes)
        for key in ("points", "undecided")
    )
    kind = "error in tolerances" if sampled["judged_by"] == "rtol" else "relative error"
    lines = [
        *heading(certificate),
        f"This table's reference is slow, so each point counts as {SAMPLES_PER_POINT} of the "
        f"{sampled['samples']:,} samples.",
        f"Sampled: at {points:,} points, the {kind} nearest to its limit is "
        f"{worst['max_error']:.1e}, in {worst['output']} (limit {worst['limit']:g})",
    ]
    if not (brief and certificate["passed"]):
        lines += ["", f"{'largest error':15}" + "".join(f"{name:>13}" for name in limits)]
        for regime in regimes:
            errors = (cells[regime, name]["max_error"] for name in limits)
            lines.append(f"{regime:15}" + "".join(f"{error:13.1e}" for error in errors))
        lines += [f"{'limit':15}" + "".join(f"{limit:13.1e}" for limit in limits.values()), ""]
    if undecided:
        lines.append(
            f"Undecided: {undecided:,} more points, at which the reference did not converge"
        )
    return "\n".join([*lines, verdict_word(certificate)])


def render(certificate: dict[str, Any]) -> str:
    table = certificate["subject"]["table"]
    title = escape(f"Certificate of {table['name']}, version {table['version']}")
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>'
        f"<h1>{title}</h1><p>Content hash {escape(table['content_hash'])}</p>"
        f"<p>{escape(certificate['statement']['sampled'])}</p>"
        f"<pre>{escape(as_text(certificate))}</pre></html>"
    )
