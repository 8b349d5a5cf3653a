"""Write series and formulas as LaTeX and as C."""

import sys
from fractions import Fraction

import sympy as sp

from lifmoments.reference import symbolic
from lifmoments.reference.coefficients import PowerSeries

# sympy would set these names as products of italic letters.
_LATEX_NAMES = {
    symbolic.std: r"\mathrm{std}",
    symbolic.t_refractory: r"T_\mathrm{ref}",
    symbolic.DELTA["g1"]: r"\Delta_{g_1}",
}


def series_in_latex(series: PowerSeries) -> str:
    words = []
    for coefficient, power in zip(series.coefficients, series.powers, strict=True):
        words.append("-" if coefficient < 0 else "+")
        if abs(coefficient) != 1:
            words.append(sp.latex(abs(coefficient)))
        words.append("x" if power == 1 else f"x^{{{power}}}")
    return " ".join(words).removeprefix("+ ") + r" + \dots"


def formula_in_latex(formula: sp.Expr) -> str:
    return str(sp.latex(formula, symbol_names=_LATEX_NAMES))


def _in_c(expression: sp.Expr) -> str:
    """Standard C has no macros such as M_SQRT2, and no name for Euler's constant."""
    # Beyond the 17 digits that identify a double.
    with_numbers = expression.subs(sp.EulerGamma, sp.EulerGamma.evalf(20))
    return str(sp.ccode(with_numbers, standard="c99", math_macros={}))


def _nearest_doubles(name: str, series: PowerSeries) -> list[float]:
    doubles: list[float] = []
    for coefficient in series.coefficients:
        exact = Fraction(coefficient.p, coefficient.q)
        if not sys.float_info.min <= abs(exact) <= sys.float_info.max:
            raise ValueError(
                f"a double holds only the first {len(doubles)} coefficients of {name}; "
                "ask for fewer terms"
            )
        doubles.append(float(exact))
    return doubles


def series_in_c(name: str, series: PowerSeries) -> str:
    """An array of the coefficients, and a function that sums the series by Horner's rule."""
    subject, count = series.subject, len(series.coefficients)
    function, array = f"lm_series_{name}", f"lm_series_{name}_coefficients"
    rows = zip(_nearest_doubles(name, series), series.coefficients, series.powers, strict=True)
    factor = " * ".join("t" * abs(series.powers.step))
    result = " * ".join(["sum", *"t" * abs(series.powers.start)])
    note = []
    if subject.beside_powers != 0:
        result += f" + ({_in_c(subject.beside_powers)})"
        note = [f"/* This is {name}(x) itself, with the terms that are no powers of x. */"]
    return "\n".join(
        [
            f"/* {subject.title} */",
            f"static const double {array}[{count}] = {{",
            *(f"    {double!r}, /* x^{power}: {exact} */" for double, exact, power in rows),
            "};",
            "",
            *note,
            f"static inline double {function}(double x)",
            "{",
            f"    const double t = {'1.0 / x' if subject.at_infinity else 'x'};",
            "    double sum = 0.0;",
            f"    for (int n = {count - 1}; n >= 0; n--)",
            f"        sum = sum * {factor} + {array}[n];",
            f"    return {result};",
            "}",
        ]
    )


def formula_in_c(function: str, formula: sp.Expr) -> str:
    """A function whose arguments are the formula's symbols, in the order of their names."""
    names = sorted(symbol.name for symbol in formula.free_symbols)
    arguments = ", ".join(f"double {name}" for name in names) or "void"
    return f"static inline double {function}({arguments})\n{{\n    return {_in_c(formula)};\n}}"
