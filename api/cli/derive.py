"""`lifmoments derive`: print the symbolic results."""

import json
from typing import Any

import click

_TITLES = {
    "g": "g(x), x -> -inf",
    "G": "G(x) + log(-2x)/2 + gamma/4, x -> -inf",
    "a": "h(x), x -> -inf: the paper's a_n",
    "H": "H(x), x -> -inf",
    "g1": "g'(x), x -> -inf",
    "r": "g(x) + x g'(x), x -> -inf",
    "S": "x h(x) + 2H(x), x -> -inf",
    "log_dawson": "log(2x F(x)), F Dawson's integral, x -> +inf",
    "expm1": "exp(x) - 1, x -> 0",
    "atanh": "atanh(x), x -> 0",
}


@click.command()
@click.option("--terms", type=int, default=8, show_default=True, help="Coefficients per series.")
@click.option(
    "--format",
    "style",
    type=click.Choice(["text", "json", "latex"], case_sensitive=False),
    default="text",
    show_default=True,
)
@click.option("--formulas", is_flag=True, help="Add the derivatives and the limits at sigma = 0.")
def command(terms: int, style: str, formulas: bool) -> None:
    """Print the series' coefficients as exact rationals."""
    import sympy as sp

    from lifmoments.reference import expansions, symbolic

    series = {"a" if name == "h" else name: s for name, s in expansions.derive(terms).items()}
    powers = {
        name: [(s.first + s.step * n) * (-1 if "inf" in _TITLES[name] else 1) for n in range(terms)]
        for name, s in series.items()
    }
    groups: dict[str, dict[str, Any]] = {}
    if formulas:
        groups["derivatives"] = symbolic.derivative_formulas()
        groups["limits"] = symbolic.noiseless_limits()

    if style == "json":
        result: dict[str, Any] = {k: list(map(str, s.coefficients)) for k, s in series.items()}
        result |= {k: {n: str(f) for n, f in group.items()} for k, group in groups.items()}
        click.echo(json.dumps(result | {"powers_of_x": powers}, indent=2))
        return
    for name, s in series.items():
        pairs = list(zip(s.coefficients, powers[name], strict=True))
        if style == "text":
            click.echo("\n".join([_TITLES[name], *(f"  {f'x^{k}':8}{c}" for c, k in pairs)]))
        else:
            body = " + ".join(f"{sp.latex(c)} x^{{{k}}}" for c, k in pairs).replace("+ -", "-")
            click.echo(f"% {_TITLES[name]}\n\\[ {body} + \\dots \\]")
    for title, group in groups.items():
        for name, f in group.items():
            latex = f"% {title}: {name}\n\\[ {sp.latex(f)} \\]"
            click.echo(f"{title}: {name} = {f}" if style == "text" else latex)
