"""The activation's derivatives and its limits without noise, derived with sympy."""

from typing import Any

import sympy as sp

from lifmoments.reference.expansions import derive

mu, v_threshold, v_reset = sp.symbols("mu V_th V_res", real=True)
sigma, L, t_refractory, p, q = sp.symbols("sigma L T_ref p q", positive=True)
a, b = sp.symbols("a b", real=True)
g, G, h, H = sp.symbols("g G h H", cls=sp.Function)

# The value m, std or chi, and the differences f(b) - f(a), as they appear in the formulas.
m, std, chi = sp.symbols("m std chi", positive=True)
DELTA = {name: sp.Symbol(f"Delta_{name}") for name in ("G", "g", "g1", "r", "H", "h", "S")}


def derivative_formulas() -> dict[str, sp.Expr]:
    """The six derivatives, in the forms that do not cancel for b << 0.

    Each is checked here against the derivative of the paper's definition.
    """
    d, s = DELTA, sp.sqrt(L) * sigma
    u, v = 2 * m * d["g"] / L, m * d["g1"] / L
    formulas = {
        "dmean_dmu": m * u / s,
        "dmean_dsigma": m * v / sigma,
        "dstd_dmu": std * (3 * u / 2 - d["h"] / (2 * d["H"])) / s,
        "dstd_dsigma": std * (3 * v / 2 + 1 - d["S"] / (2 * d["H"])) / sigma,
        "dchi_dmu": chi * (u / 2 - d["g1"] / d["g"] + d["h"] / (2 * d["H"])) / s,
        "dchi_dsigma": chi * (v / 2 - d["r"] / d["g"] + d["S"] / (2 * d["H"])) / sigma,
    }
    for name, formula in formulas.items():
        if residual(name, formula) != 0:
            raise ArithmeticError(f"the formula for {name} does not follow from the definitions")
    return formulas


def _differentiate(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The total derivative by mu or sigma, through the bounds and the differential equations."""
    total = expression.diff(variable)
    for x, potential in ((a, v_reset), (b, v_threshold)):
        bound = (potential * L - mu) / (sp.sqrt(L) * sigma)
        slope = bound.diff(variable).subs(mu, sp.solve(bound - x, mu)[0])
        equations = {G(x).diff(x): g(x), H(x).diff(x): h(x), g(x).diff(x): 2 * x * g(x) + 1}
        total += slope * expression.diff(x).subs(equations)
    return total


def residual(name: str, formula: sp.Expr) -> sp.Expr:
    """A formula for the derivative `name`, less the true one, both over the output itself."""
    output, variable = name[1:].split("_d")
    rate = 1 / (t_refractory + 2 * (G(b) - G(a)) / L)
    variance = rate**3 * 8 * (H(b) - H(a)) / L**2
    gain = sp.factor(_differentiate(rate, mu))
    symbol, square = {
        "mean": (m, rate**2),
        "std": (std, variance),
        "chi": (chi, sigma**2 * gain**2 / variance),
    }[output]
    true = _differentiate(square, mu if variable == "mu" else sigma) / (2 * square)

    def at(x: sp.Symbol) -> dict[str, sp.Expr]:
        g1 = 2 * x * g(x) + 1
        derived = {"g1": g1, "r": g(x) + x * g1, "S": x * h(x) + 2 * H(x)}
        return {"G": G(x), "g": g(x), "H": H(x), "h": h(x)} | derived

    meaning = {DELTA[key]: at(b)[key] - at(a)[key] for key in DELTA} | {m: rate}
    difference = (formula / symbol).subs(meaning) - true
    return sp.expand(sp.numer(sp.together(sp.factor_terms(difference))))


def noiseless_limits() -> dict[str, sp.Expr]:
    """The limits as sigma -> 0 above threshold.

    They are written in p = mu - V_th L, q = mu - V_res L and m, the limit of the mean.
    """
    expansions = derive(2)

    def difference(name: str) -> Any:
        first, step, coefficients = expansions[name]
        upper, lower = (-sp.sqrt(L) * sigma / distance for distance in (p, q))
        powers = (first + step * n for n in range(len(coefficients)))
        return sum(c * (upper**k - lower**k) for c, k in zip(coefficients, powers, strict=True))

    def by_mu(expression: sp.Expr) -> sp.Expr:
        return expression.diff(p) + expression.diff(q)

    # Dividing out the powers of sigma leaves expressions that are regular at sigma = 0.
    rate = 1 / (t_refractory + (sp.log(q / p) + 2 * difference("G")) / L)
    spread = sp.sqrt(rate**3 * 8 * sp.expand(difference("H") / sigma**2) / L**2)
    limits = {}
    for name, value in (("mean", rate), ("std", sigma * spread), ("chi", by_mu(rate) / spread)):
        limits[name] = value
        limits[f"d{name}_dmu"] = by_mu(value)
        limits[f"d{name}_dsigma"] = value.diff(sigma)

    span = sp.Dummy(positive=True)  # tells sympy that q > p

    def in_rate(value: sp.Expr) -> sp.Expr:
        value = value.subs(sigma, 0).subs(t_refractory, 1 / m - sp.log(q / p) / L)
        return sp.factor(sp.factor(value.subs(q, p + span)).subs(span, q - p), deep=False)

    mean = limits["mean"].subs(sigma, 0)
    return {name: in_rate(value) for name, value in limits.items()} | {"mean": mean}
