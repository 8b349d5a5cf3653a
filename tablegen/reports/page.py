"""The parts of a certificate's HTML page that do not depend on what was certified."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from matplotlib.figure import Figure

from lifmoments.tablegen.criteria import Criteria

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


def table(header: Sequence[str], rows: Iterable[Row]) -> str:
    """Every cell is escaped here: names come from users."""
    lines = ["<tr>" + "".join(f"<th>{escape(title)}</th>" for title in header) + "</tr>"]
    for passed, cells in rows:
        start = "<tr>" if passed else '<tr class="failed">'
        lines.append(start + "".join(f"<td>{escape(str(cell))}</td>" for cell in cells) + "</tr>")
    return "<table>" + "\n".join(lines if header else lines[1:]) + "</table>"


def picture(figure: Figure | None, caption: str) -> str:
    if figure is None:
        return ""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return (
        f'<figure><img alt="{caption}" src="{source}"><figcaption>{caption}</figcaption></figure>'
    )


def pairs(mapping: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in mapping.items())


def _facts(certificate: dict[str, Any]) -> str:
    subject, sampled = certificate["subject"], certificate["sampled"]
    if stored := subject.get("table"):
        facts = {
            "Table": f"{stored['name']}, version {stored['version']}",
            "Content hash": stored["content_hash"],
            "Result hash, to cite": subject["result_hash"],
            "Specification": pairs(stored["specification"]),
        }
    else:
        facts = {key.capitalize(): value for key, value in subject.items()}
    if "reference" in sampled:
        facts["Reference"] = sampled["reference"]
    if criteria := Criteria.stated_in(certificate):
        facts["Held to"] = criteria
    if certificate["kernels"]:
        facts["Kernels"] = certificate["kernels"]
    facts |= {
        "Package": f"lifmoments {certificate['package_version']}",
        "Libraries": pairs(certificate["versions"]),
        "CPU": pairs(certificate["cpu"]),
        "Reference points": (
            f"{sampled['reference_points']:,}, of which {sampled['samples']:,} stratified, "
            f"with seed {sampled['seed']}"
        ),
    }
    return table([], ((True, pair) for pair in facts.items()))


def framed(certificate: dict[str, Any], body: str) -> str:
    """The whole page: the verdict, what was certified and with what, and then `body`."""
    verdict = "passed" if certificate["passed"] else "failed"
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>lifmoments certificate: {verdict}</title><style>{_STYLE}</style></head><body>
<h1>Accuracy certificate: <span class="{verdict}">{verdict}</span></h1>
{_facts(certificate)}
{body}
</body></html>
"""
