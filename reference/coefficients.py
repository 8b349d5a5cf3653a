"""The series of `expansions` as functions of x, for people who want their coefficients."""

from typing import NamedTuple

import sympy as sp

from lifmoments.reference import expansions

x = sp.Symbol("x")


class Subject(NamedTuple):
    """What a series stands for."""

    title: str  # what the powers of x sum to, and where
    at_infinity: bool  # if so, the series is one in 1/x
    beside_powers: sp.Expr = sp.S.Zero  # what the function has in addition to the powers


SUBJECTS = {
    "g": Subject("g(x), x -> -inf", True),
    "G": Subject(
        "G(x) + log(-2x)/2 + gamma/4, x -> -inf", True, -sp.log(-2 * x) / 2 - sp.EulerGamma / 4
    ),
    "h": Subject("h(x), x -> -inf: the paper's a_n", True),
    "H": Subject("H(x), x -> -inf", True),
    "g1": Subject("g'(x), x -> -inf", True),
    "r": Subject("g(x) + x g'(x), x -> -inf", True),
    "S": Subject("x h(x) + 2H(x), x -> -inf", True),
    "log_dawson": Subject("log(2x F(x)), F Dawson's integral, x -> +inf", True),
    "expm1": Subject("exp(x) - 1, x -> 0", False),
    "atanh": Subject("atanh(x), x -> 0", False),
}


class PowerSeries(NamedTuple):
    """The sum of coefficients[n] * x ** powers[n]."""

    subject: Subject
    coefficients: tuple[sp.Rational, ...]
    powers: range


def known_name(name: str) -> str:
    """The key in `SUBJECTS` of a name that a user gave. The paper calls h's coefficients a."""
    if name == "a":
        return "h"
    if not isinstance(name, str) or name not in SUBJECTS:
        raise ValueError(f"there is no series {name!r}; choose from {', '.join(SUBJECTS)}")
    return name


def power_series(terms: int) -> dict[str, PowerSeries]:
    """The first `terms` terms of every series, by name."""
    result = {}
    for name, (first, step, coefficients) in expansions.derive(terms).items():
        subject = SUBJECTS[name]
        if subject.at_infinity:
            first, step = -first, -step
        result[name] = PowerSeries(subject, coefficients, range(first, first + step * terms, step))
    return result


def series(name: str, terms: int) -> sp.Expr:
    """The first terms of a series, as a sympy expression with exact coefficients.

    Parameters
    ----------
    name
        For x -> -inf: "g", "G", "h" or "H"; "g1" for g', "r" for g + x g', or "S" for x h + 2H.
        For x -> +inf: "log_dawson", for log(2x F) with Dawson's integral F. For x -> 0: "expm1"
        or "atanh".
    terms
        How many powers of x to keep, from 1 to 500. The series at infinity diverge, so more
        terms help only up to about x² of them.

    Returns
    -------
    sympy.Expr
        An approximation of the function, in ``sympy.Symbol("x")``. That of G includes the
        logarithm and the constant, which do not count as terms.

    Examples
    --------
    >>> series("h", 3)
    -1/(8*x**3) + 5/(16*x**5) - 1/x**7
    >>> series("G", 1)
    -log(-2*x)/2 - EulerGamma/4 - 1/(8*x**2)
    """
    key = known_name(name)
    subject, coefficients, powers = power_series(terms)[key]
    summands = (c * x**power for c, power in zip(coefficients, powers, strict=True))
    return sp.Add(subject.beside_powers, *summands)
