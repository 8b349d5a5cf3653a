"""`lifmoments derive`: print the symbolic results."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import click

# sympy is imported only when the command runs, so that --help is quick.
if TYPE_CHECKING:
    from lifmoments.reference.coefficients import PowerSeries

# The sympy formulas by their group, "derivatives" or "limits", and then by output.
Formulas: TypeAlias = dict[str, dict[str, Any]]


def _as_text(series: dict[str, PowerSeries], formulas: Formulas) -> Iterator[str]:
    for subject, coefficients, powers in series.values():
        yield subject.title
        for coefficient, power in zip(coefficients, powers, strict=True):
            yield f"  {f'x^{power}':8}{coefficient}"
    for title, group in formulas.items():
        for name, formula in group.items():
            yield f"{title}: {name} = {formula}"


def _as_json(series: dict[str, PowerSeries], formulas: Formulas) -> Iterator[str]:
    # The coefficients of h stand under the paper's name for them.
    by_key = {"a" if name == "h" else name: each for name, each in series.items()}
    result: dict[str, Any] = {key: list(map(str, by_key[key].coefficients)) for key in by_key}
    for title, group in formulas.items():
        result[title] = {name: str(formula) for name, formula in group.items()}
    result["powers_of_x"] = {key: list(by_key[key].powers) for key in by_key}
    yield json.dumps(result, indent=2)


def _as_latex(series: dict[str, PowerSeries], formulas: Formulas) -> Iterator[str]:
    from lifmoments.reference.printing import formula_in_latex, series_in_latex

    for each in series.values():
        yield f"% {each.subject.title}\n\\[ {series_in_latex(each)} \\]"
    for title, group in formulas.items():
        for name, formula in group.items():
            yield f"% {title}: {name}\n\\[ {formula_in_latex(formula)} \\]"


def _as_c(series: dict[str, PowerSeries], formulas: Formulas) -> Iterator[str]:
    from lifmoments.reference.printing import formula_in_c, series_in_c

    yield "#include <math.h>"
    for name, each in series.items():
        yield "\n" + series_in_c(name, each)
    for title, group in formulas.items():
        for name, formula in group.items():
            yield "\n" + formula_in_c(f"lm_{title}_{name}", formula)


_FORMATS = {"text": _as_text, "json": _as_json, "latex": _as_latex, "c": _as_c}


@click.command()
@click.option(
    "--series",
    "names",
    metavar="NAME",
    multiple=True,
    help="One of g, G, h, H, g1, r, S, log_dawson, expm1 and atanh; may be repeated.  "
    "[default: all]",
)
@click.option("--terms", type=int, default=8, show_default=True, help="Coefficients per series.")
@click.option(
    "--format",
    "style",
    type=click.Choice(list(_FORMATS), case_sensitive=False),
    default="text",
    show_default=True,
)
@click.option("--formulas", is_flag=True, help="Add the derivatives and the limits at sigma = 0.")
def command(names: tuple[str, ...], terms: int, style: str, formulas: bool) -> None:
    """Print the series' coefficients as exact rationals, or as code."""
    from lifmoments.reference import coefficients, symbolic

    chosen = [coefficients.known_name(name) for name in names] or list(coefficients.SUBJECTS)
    derived = coefficients.power_series(terms)
    groups: Formulas = {}
    if formulas:
        groups["derivatives"] = symbolic.derivative_formulas()
        groups["limits"] = symbolic.noiseless_limits()
    # All is put together first, so that an error leaves no half of a header behind.
    click.echo("\n".join(_FORMATS[style]({name: derived[name] for name in chosen}, groups)))
