"""The certificate of a table or an evaluator that was held to a user's reference, as text."""

from typing import Any

from lifmoments.tablegen.reports.summary import heading, shown, verdict_word, where

_COLUMNS = {
    "max_error": "tolerances",
    "max_relative": "relative",
    "max_absolute": "absolute",
    "max_ulp": "ULP",
}


def _size(error: float | None) -> float:
    return float("inf") if error is None else error


def worst_by_output(certificate: dict[str, Any]) -> list[dict[str, Any]]:
    """For each output, its worst row; but with the largest error in each unit of all its rows."""
    rows, worst = certificate["sampled"]["results"], []
    for name in dict.fromkeys(row["output"] for row in rows):
        own = [row for row in rows if row["output"] == name]
        largest = {key: max((row[key] for row in own), key=_size) for key in _COLUMNS}
        worst.append(max(own, key=lambda row: _size(row["max_error"])) | largest)
    return worst


def as_text(certificate: dict[str, Any], brief: bool = False) -> str:
    sampled, rows = certificate["sampled"], worst_by_output(certificate)
    worst = max(rows, key=lambda row: _size(row["max_error"]))
    lines = [
        *heading(certificate),
        f"Sampled: at {sampled['reference_points']:,} points, the largest error is "
        f"{shown(worst['max_error'])} tolerances, in {worst['output']} (limit 1)",
    ]
    if not (brief and certificate["passed"]):
        width = max(len("largest error"), *(len(row["output"]) for row in rows))
        titles = "".join(f"{title:>12}" for title in _COLUMNS.values())
        lines += ["", f"{'largest error':{width}}{titles}  most tolerances at"]
        for row in rows:
            errors = "".join(f"{shown(row[key]):>12}" for key in _COLUMNS)
            lines.append(f"{row['output']:{width}}{errors}  {where(row['worst_input'])}")
        lines.append("")
    return "\n".join([*lines, verdict_word(certificate)])
