"""A certificate in short, as text."""

from decimal import ROUND_CEILING, Context
from typing import Any

from lifmoments.fastpath.results import DAWSON
from lifmoments.tablegen import verdict
from lifmoments.tablegen.criteria import Criteria
from lifmoments.tablegen.sampling import ulps


def shown(error: float | None) -> str:
    """Three digits, rounded up so that a bound stays one."""
    if error is None:
        return "inf"
    return f"{float(Context(3, ROUND_CEILING).create_decimal(repr(error))):.3g}"


def unit(certificate: dict[str, Any]) -> str:
    judged_by = certificate["sampled"].get("judged_by", "ulp")
    return {"ulp": "ULP", "float32": "ULP of float32"}.get(judged_by, "tolerances")


def where(point: dict[str, float] | None) -> str:
    return " ".join(f"{name}={value}" for name, value in (point or {}).items())


def verdict_word(certificate: dict[str, Any]) -> str:
    return "PASSED" if certificate["passed"] else "FAILED"


def heading(certificate: dict[str, Any]) -> list[str]:
    """What was graded and how. That a check is by sampling alone is said first, and not last."""
    subject, sampled = certificate["subject"], certificate["sampled"]
    table = subject.get("table")
    name = f"the table {table['name']}-{table['version']}" if table else subject["callable"]
    against = f" against {sampled['reference']}" if "reference" in sampled else ""
    method = "by sampling and by proof" if certificate["proven"] else "by sampling alone"
    lines = [f"Checked {name}{against}, {method}."]
    if criteria := Criteria.stated_in(certificate):
        lines.append(f"Held to: {criteria}")
    if criteria.tolerance and (floor := criteria.tolerance.floor):
        lines.append(f"In a relative error, a value below {floor:.3g} counts as that size.")
    if sampled.get("float32") and not table:
        lines.append("It computes in float32, so its inputs were rounded to float32 first.")
    return lines


def every_float32(certificate: dict[str, Any]) -> list[str]:
    every = certificate.get("exhaustive") or {"results": []}
    return [
        f"On all {every['inputs']:,} float32: {row['output']} is within {shown(row['max_ulp'])} "
        f"ULP of the float64 result, and {row['not_nearest']:,} values are not the nearest to it"
        for row in every["results"]
    ]


def worst_by_output(certificate: dict[str, Any]) -> list[dict[str, Any]]:
    """Of the sampled results, the one with the largest error for each output."""
    rows = certificate["sampled"]["results"]
    groups = ([row for row in rows if row["output"] == name] for name in ulps.LIMITS)
    return [
        max(group, key=lambda row: (row["max_ulp"] is None, row["max_ulp"] or 0))
        for group in groups
        if group
    ]


def largest_relative(certificate: dict[str, Any], name: str) -> str:
    """The largest relative error of an output, in any regime."""
    own = [
        row["max_relative"] for row in certificate["sampled"]["results"] if row["output"] == name
    ]
    return shown(None if None in own else max(own))


def worst_spectral(certificate: dict[str, Any]) -> list[dict[str, Any]]:
    """For each output in frequency and time: its worst row, with the points of all its rows."""
    rows, worst = certificate["sampled"].get("spectral", []), []
    for name in dict.fromkeys(row["output"] for row in rows):
        group = [row for row in rows if row["output"] == name]
        largest = max(group, key=lambda row: (row["max_error"] is None, row["max_error"] or 0))
        worst.append(largest | {"points": sum(row["points"] for row in group)})
    return worst


def _grid(certificate: dict[str, Any], names: tuple[str, ...]) -> list[str]:
    """The largest errors, with a row for each regime and a column for each output."""
    rows = certificate["sampled"]["results"]
    cells = {(row["regime"], row["output"]): row for row in rows if row["output"] in names}
    widths = {name: max(len(name), 10) + 1 for name in names if any(name == n for _, n in cells)}

    def line(label: str, texts: dict[str, str]) -> str:
        return f"{label:15}" + "".join(texts[name].rjust(width) for name, width in widths.items())

    lines = [line("", {name: name for name in widths})]
    for regime in dict.fromkeys(regime for regime, _ in cells):
        own = {name: cells[regime, name] for name in widths}
        texts = {n: ("" if r["passed"] else "*") + shown(r["max_ulp"]) for n, r in own.items()}
        lines.append(line(regime, texts))
    limits = {name: str(row["limit_ulp"]) for (_, name), row in cells.items()}
    relative = {name: largest_relative(certificate, name) for name in widths}
    return [*lines, line("limit", limits), line("relative error", relative), ""] if cells else []


def binding(certificate: dict[str, Any]) -> list[str]:
    """Whether the code that ran was the proven one."""
    if not (bound := certificate.get("binding")):
        return []
    entries = bound["entry_points"]
    checked = [name for name, entry in entries.items() if "compared" in entry]
    compared, different = (
        sum(entries[n][key] for n in checked) for key in ("compared", "different")
    )
    return [
        f"Compared: {different:,} of {compared:,} values differ from the proven bits, "
        f"in {', '.join(checked)}",
        *(
            f"Not compared: {n}, as {e['not_checked']}"
            for n, e in entries.items()
            if n not in checked
        ),
        *(f"Failed: {fault}" for fault in verdict.binding_faults(bound)),
    ]


def _in_brief(certificate: dict[str, Any]) -> str:
    worst = max(worst_by_output(certificate), key=lambda row: row["max_ulp"])
    relative = largest_relative(certificate, worst["output"])
    lines = [
        *heading(certificate),
        f"Sampled: at {certificate['sampled']['reference_points']:,} points, the largest error is "
        f"{shown(worst['max_ulp'])} {unit(certificate)}, in {worst['output']} "
        f"(limit {worst['limit_ulp']}; relative error {relative})",
    ]
    if rounding := (certificate["proven"] or {}).get("rounding"):
        lines.append(
            f"Proven: {', '.join(rounding)} are within {shown(max(rounding.values()))} ULP"
        )
    return "\n".join([*lines, *binding(certificate), "PASSED"])


def as_text(certificate: dict[str, Any], brief: bool = False) -> str:
    """With `brief`, a certificate that passed takes a few lines only."""
    if brief and certificate["passed"]:
        return _in_brief(certificate)
    sampled, proven = certificate["sampled"], certificate["proven"]
    points = f"{sampled['reference_points']:,} reference points"
    lines = [
        *heading(certificate),
        f"Sampled: largest error in {unit(certificate)}, at {points} (* is over the limit)",
        "",
    ]
    for names in (DAWSON, ulps.MOMENTS[:8], ulps.MOMENTS[8:]):
        lines += _grid(certificate, names)
    for row in worst_by_output(certificate):
        if not row["passed"]:
            lines.append(f"{row['output']}: {shown(row['max_ulp'])} at {where(row['worst_input'])}")
    for row in worst_spectral(certificate):
        error = ("" if row["passed"] else "*") + shown(row["max_error"])
        lines.append(
            f"Sampled: relative error of {row['output']} {error} (limit {row['limit']:g}; "
            f"points: {row['points']:,})"
        )
    lines += every_float32(certificate)
    if proven:
        entries = proven["functions"] | proven["series"]
        for kind, limit in proven["limits"].items():
            bounds = [entry[kind] for entry in entries.values() if kind in entry]
            largest = shown(None if None in bounds else max(bounds))
            lines.append(f"Proven: relative error of {kind}s at most {largest} (limit {limit:.3g})")
        if over := [name for name, entry in entries.items() if not entry["passed"]]:
            lines.append(f"Over a proven limit: {', '.join(over)}")
        if unusual := proven.get("not_normalised"):
            lines.append(f"Pairs that are not normalised: {', '.join(unusual)}")
        if "rounding" in proven:
            bounds = [f"{name} {shown(bound)}" for name, bound in proven["rounding"].items()]
            lines.append(f"Proven: total error in ULP at most {', '.join(bounds)}")
            lines += [f"Rounding: {failure}" for failure in proven["rounding_failures"]]
    elif not certificate["passed"] and sampled["judged_by"] != "rtol":
        lines.append("To hold it to limits of your own, give --rtol, --atol or --domain.")
    return "\n".join([*lines, *binding(certificate), verdict_word(certificate)])
