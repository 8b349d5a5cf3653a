"""The certificate of a synaptic table, as text and as a page."""

from html import escape
from typing import Any

from lifmoments.reference.coloured.slopes import INPUTS
from lifmoments.tablegen.reports.summary import heading, verdict_word
from lifmoments.tablegen.sampling import synaptic_slopes as slopes
from lifmoments.tablegen.sampling.synaptic import SAMPLES_PER_POINT, Rows


def _worst(rows: Rows) -> dict[str, Any]:
    return max(rows, key=lambda row: row["max_error"] / row["limit"])


def _count(rows: Rows, key: str) -> int:
    """The points of this kind over all regimes, for the output that has most of them."""
    outputs = {row["output"] for row in rows}
    return max(sum(row[key] for row in rows if row["output"] == name) for name in outputs)


def _about_slopes_and_seams(certificate: dict[str, Any]) -> list[str]:
    sampled = certificate["sampled"]
    *derivatives, consistency = sampled["slopes"]
    seam, slope = _worst(sampled["seams"]), _worst(derivatives)
    lines = [
        f"Seams: at the points where two pieces differ most ({_count(sampled['seams'], 'points')} "
        f"of them), the worst error is {seam['max_error']:.1e}, in {seam['output']} (limit "
        f"{seam['limit']:g}). Derivatives there differ from the slopes of the values by up to "
        f"{consistency['max_error']:.0e} (limit {consistency['limit']:g})",
        f"Derivatives: at {_count(derivatives, 'points'):,} points, the largest error is "
        f"{slope['max_error']:.2g} times what is allowed, in {slope['output']}. Allowed is "
        f"{slopes.RELATIVE:.0%}, or {slopes.ABSOLUTE:g} of the output over its input's scale",
    ]
    if undecided := _count(derivatives, "undecided"):
        lines.append(f"Undecided: a derivative at up to {undecided:,} points")
    return [*lines, "Seams and derivatives are measured, but do not count in the verdict"]


def _table_of_values(rows: Rows) -> list[str]:
    cells = {(row["regime"], row["output"]): row for row in rows}
    limits = {row["output"]: row["limit"] for row in rows}
    lines = ["", f"{'largest error':15}" + "".join(f"{name:>13}" for name in limits)]
    for regime in dict.fromkeys(regime for regime, _ in cells):
        errors = (cells[regime, name]["max_error"] for name in limits)
        lines.append(f"{regime:15}" + "".join(f"{error:13.1e}" for error in errors))
    return [*lines, f"{'limit':15}" + "".join(f"{limit:13.1e}" for limit in limits.values()), ""]


def _table_of_slopes(rows: Rows) -> list[str]:
    lines = [f"{'over allowed':15}" + "".join(f"{name:>13}" for name in slopes.OUTPUTS)]
    for x in INPUTS:
        own = ([row for row in rows if row["output"] == f"d{y}_d{x}"] for y in slopes.OUTPUTS)
        lines.append(f"{'d/d' + x:15}" + "".join(f"{_worst(y)['max_error']:13.2f}" for y in own))
    return [*lines, ""]


def as_text(certificate: dict[str, Any], brief: bool = False) -> str:
    sampled = certificate["sampled"]
    rows, worst = sampled["results"], _worst(sampled["results"])
    kind = "error in tolerances" if sampled["judged_by"] == "rtol" else "relative error"
    lines = [
        *heading(certificate),
        f"This table's reference is slow, so each point counts as {SAMPLES_PER_POINT} of the "
        f"{sampled['samples']:,} samples.",
        f"Sampled: at {_count(rows, 'points'):,} points, the {kind} nearest to its limit is "
        f"{worst['max_error']:.1e}, in {worst['output']} (limit {worst['limit']:g})",
    ]
    if "slopes" in sampled:
        lines += _about_slopes_and_seams(certificate)
    if not (brief and certificate["passed"]):
        lines += _table_of_values(rows + sampled.get("seams", []))
        lines += _table_of_slopes(sampled["slopes"]) if "slopes" in sampled else []
    if undecided := _count(rows + sampled.get("seams", []), "undecided"):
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
