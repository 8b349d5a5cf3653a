import json

import pytest
import sympy as sp
from mpmath import mp

from lifmoments import LIF, reference
from lifmoments.fastpath.schemes.layout import SERIES
from lifmoments.reference import expansions, symbolic
from lifmoments.tablegen.fitting.targets import family

PAPER_A = ["-1/8", "5/16", "-1", "65/16", "-2589/128", "30669/256", "-52779/64"]


def test_derive_prints_the_papers_coefficients(run):
    printed = json.loads(run("derive", "--terms", 100, "--format", "json").stdout)
    assert printed["a"][:7] == PAPER_A
    assert printed["G"][:3] == ["-1/8", "3/32", "-5/32"]
    assert len(printed["a"]) == 100
    assert "x^-5    5/16" in run("derive").stdout
    assert r"\frac{5}{16} x^{-5}" in run("derive", "--format", "latex").stdout
    assert "terms must be from 1" in run("derive", "--terms", 10**6).stderr


def test_each_series_sums_to_its_function():
    derived = expansions.derive(30)
    assert {name: s[:2] for name, s in derived.items()} == {n: s[:2] for n, s in SERIES.items()}
    with mp.workdps(60):
        x = mp.mpf(-50)
        values = (f(x, 60) for f in (reference.g, reference.G, reference.h, reference.H))
        true = {name: value for name, (value, _) in family(x, *values).items()}
        true["G"] += mp.euler / 4 + mp.log(-2 * x) / 2
        true["log_dawson"] = mp.log(x * mp.sqrt(mp.pi) * mp.exp(-x * x) * mp.erfi(x))
        true |= {"expm1": mp.expm1(1 / x), "atanh": mp.atanh(1 / x)}
        for name, (first, step, coefficients) in derived.items():
            total = sum(
                mp.mpf(c.p) / c.q / x ** (first + step * n) for n, c in enumerate(coefficients)
            )
            assert abs(total / true[name] - 1) < 1e-50, name


def test_derivative_formulas_hold_and_a_wrong_one_is_caught():
    formulas = symbolic.derivative_formulas()
    assert set(formulas) == set(reference.jacobian(1, 1)._fields[3:])
    wrong = formulas["dstd_dsigma"] - symbolic.std / symbolic.sigma
    assert symbolic.residual("dstd_dsigma", wrong) != 0


def test_derived_limits_are_those_of_the_reference():
    exact = reference.jacobian(3, 0, LIF(0.125, 16, -4, 2))
    at = {symbolic.p: 1, symbolic.q: sp.Rational(7, 2), symbolic.L: sp.Rational(1, 8)}
    at |= {symbolic.t_refractory: 2, symbolic.m: float(exact.mean)}
    limits = {name: float(limit.subs(at)) for name, limit in symbolic.noiseless_limits().items()}
    assert limits == pytest.approx({k: float(v) for k, v in exact._asdict().items()}, rel=1e-13)
