"""`reference.series` and `lifmoments derive`, whose C is compiled and compared with mpmath."""

import ctypes
import json
import re
import shutil
import subprocess

import pytest
import sympy as sp
from click.testing import CliRunner
from mpmath import mp

from lifmoments import LIF, cli, reference

x = sp.Symbol("x")


def g1(x):
    return 2 * x * reference.g(x, 60) + 1


# Each function, computed without its series, and a point at which 20 terms give 25 digits.
FUNCTIONS = {
    "g": (lambda x: mp.sqrt(mp.pi) / 2 * mp.exp(x * x) * mp.erfc(-x), -15),
    "G": (lambda x: reference.G(x, 40), -15),
    "h": (lambda x: reference.h(x, 40), -15),
    "H": (lambda x: reference.H(x, 40), -15),
    "g1": (g1, -15),
    "r": (lambda x: reference.g(x, 60) + x * g1(x), -15),
    "S": (lambda x: x * reference.h(x, 60) + 2 * reference.H(x, 60), -15),
    "log_dawson": (lambda x: mp.log(x * mp.sqrt(mp.pi) * mp.exp(-x * x) * mp.erfi(x)), 15),
    "expm1": (mp.expm1, 0.25),
    "atanh": (mp.atanh, 0.125),
}


def exact(name, point):
    with mp.workdps(60):
        return +FUNCTIONS[name][0](mp.mpf(point))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_expression_approximates_its_function(name):
    expression, point = reference.series(name, 20), FUNCTIONS[name][1]
    assert expression.free_symbols == {x}
    assert not expression.atoms(sp.Float)
    assert len(expression.args) == (22 if name == "G" else 20)
    with mp.workdps(60):
        value = mp.mpf(expression.subs(x, sp.Rational(point)).evalf(60))
        assert abs(value / exact(name, point) - 1) < 1e-25


def test_the_papers_name_for_the_coefficients_of_h():
    assert reference.series("a", 2) == -1 / (8 * x**3) + 5 / (16 * x**5)


@pytest.mark.parametrize(
    ("name", "terms", "cause"),
    [
        ("f", 3, "no series 'f'; choose from g, G, h"),
        (["g"], 3, "no series"),
        ("g", 0, "terms=0"),
        ("g", 501, "terms=501"),
        ("g", 2.5, "terms=2.5"),
    ],
)
def test_bad_arguments_are_named(name, terms, cause):
    with pytest.raises(ValueError, match=cause):
        reference.series(name, terms)


def test_series_are_chosen(run):
    assert run("derive", "--series", "H", "--terms", 2).stdout.splitlines() == [
        "H(x), x -> -inf",
        "  x^-2    1/16",
        "  x^-4    -5/64",
    ]
    flags = ("--series", "atanh", "--series", "h", "--terms", 2, "--format", "json")
    assert json.loads(run("derive", *flags).stdout) == {
        "atanh": ["1", "1/3"],
        "a": ["-1/8", "5/16"],
        "powers_of_x": {"atanh": [1, 3], "a": [-3, -5]},
    }
    assert "choose from g, G, h" in run("derive", "--series", "f").stderr
    assert set(FUNCTIONS) <= set(re.findall(r"\w+", run("derive", "--help").stdout))


def test_the_manual_shows_what_is_printed(run, root):
    page = (root / "docs" / "coefficients.md").read_text(encoding="utf-8")
    sessions = re.findall(r"```text\n\$ lifmoments (.*?)\n(.*?)```", page, re.DOTALL)
    assert len(sessions) == 3
    for line, shown in sessions:
        assert run(*line.split()).stdout == shown


def test_the_latex_is_as_one_writes_it(run):
    lines = run("derive", "--terms", 3, "--format", "latex", "--formulas").stdout.splitlines()
    assert r"\[ - \frac{1}{8} x^{-3} + \frac{5}{16} x^{-5} - x^{-7} + \dots \]" in lines
    assert r"\[ x + \frac{1}{2} x^{2} + \frac{1}{6} x^{3} + \dots \]" in lines
    formulas = " ".join(line for line in lines if not line.startswith("%"))
    assert r"\mathrm{std}" in formulas
    assert not re.search(r"\b1 x|x\^\{1\}|\+ -|(?<!mathrm\{)(std|ref)", formulas)


@pytest.fixture(scope="module")
def header():
    flags = ["derive", "--terms", "20", "--format", "C", "--formulas"]
    return CliRunner().invoke(cli.main, flags, catch_exceptions=False).stdout


@pytest.fixture(scope="module", params=["gcc", "clang", "g++"])
def in_c(request, header, tmp_path_factory):
    """Call a function of the header with those of the given numbers that it takes."""
    if not shutil.which(request.param):
        pytest.skip(f"{request.param} is not installed")
    folder = tmp_path_factory.mktemp("series")
    signatures = dict(re.findall(r"static inline double (\w+)\((.*)\)", header))
    taken = {name: re.findall(r"double (\w+)", text) for name, text in signatures.items()}
    linkage, standard = ('extern "C" ', "c++11") if request.param == "g++" else ("", "c99")
    wrappers = [
        f"{linkage}double call_{name}({signatures[name]}) {{ return {name}({', '.join(names)}); }}"
        for name, names in taken.items()
    ]
    (folder / "series.h").write_text(header)
    (folder / "calls.c").write_text("\n".join(['#include "series.h"', *wrappers, ""]))
    flags = [f"-std={standard}", "-Wall", "-Wextra", "-pedantic", "-Werror", "-shared", "-fPIC"]
    subprocess.run(
        [request.param, *flags, "calls.c", "-o", "calls.so", "-lm"], cwd=folder, check=True
    )
    library = ctypes.CDLL(str(folder / "calls.so"))

    def call(name, **numbers):
        function = getattr(library, f"call_{name}")
        function.restype = ctypes.c_double
        return function(*(ctypes.c_double(float(numbers[key])) for key in taken[name]))

    return call


def test_the_series_in_c_agree_with_mpmath(in_c):
    for name, (_, point) in FUNCTIONS.items():
        for scale in (0.8, 1.0, 1.7):
            expected = pytest.approx(float(exact(name, scale * point)), rel=1e-15, abs=0)
            assert in_c(f"lm_series_{name}", x=scale * point) == expected, name


def test_the_derivatives_in_c_agree_with_mpmath(in_c):
    # With mu = 1.5 and sigma = 2, this neuron's bounds are b = 1 and a = -0.5.
    neuron = LIF(0.25, 10, 4, 2)
    expected = reference.jacobian(1.5, 2, neuron)._asdict()
    numbers = {"L": 0.25, "sigma": 2, "m": expected["mean"], **expected}
    for name in ("g", "g1", "r", "h", "H", "S"):
        numbers[f"Delta_{name}"] = exact(name, 1) - exact(name, -0.5)
    for name in list(expected)[3:]:
        wanted = pytest.approx(float(expected[name]), rel=1e-13, abs=0)
        assert in_c(f"lm_derivatives_{name}", **numbers) == wanted, name


def test_the_limits_in_c_agree_with_mpmath(in_c):
    expected = reference.jacobian(3, 0, LIF(0.125, 16, -4, 2))._asdict()
    numbers = {"L": 0.125, "p": 1, "q": 3.5, "T_ref": 2, "m": expected["mean"]}
    for name, value in expected.items():
        wanted = pytest.approx(float(value), rel=1e-13, abs=0)
        assert in_c(f"lm_limits_{name}", **numbers) == wanted, name


# The nth coefficient of g is Γ(n - 1/2) / (2√π) in size, and that of expm1 is 1/n!.
@pytest.mark.parametrize(("name", "most"), [("g", 172), ("expm1", 170)])
def test_coefficients_beyond_a_double_are_refused(run, name, most):
    result = run("derive", "--series", name, "--terms", 200, "--format", "c")
    assert (result.exit_code, result.stdout) == (1, "")
    assert f"only the first {most} coefficients of {name}" in result.stderr
