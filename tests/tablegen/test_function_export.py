"""The header of a user's table, and the example that calls one."""

import ctypes
import dataclasses
import os
import re
import runpy
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import lifmoments as lm
from lifmoments import tablegen
from lifmoments.tablegen.sampling.libraries import CFunction

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Wdouble-promotion", "-Wconversion", "-Werror"]
DOMAIN = [(-1, 4), (0.5, 8)]


@pytest.fixture(scope="module")
def build(in_process):
    def tabulate(function, domain, **options):
        return tablegen.tabulate(function, domain, vectorized=True, executor=in_process, **options)

    return tabulate


@pytest.fixture(scope="module")
def neuron(build):
    return build(lm.activation, DOMAIN, rtol=1e-4, atol=1e-6, name="neuron")


def compiled(header, name, compiler="gcc", *flags):
    library = header.with_suffix(f".{compiler}.so")
    language = ["-xc++", "-std=c++11"] if "+" in compiler else ["-xc", "-std=c99"]
    options = [*language, "-O2", "-shared", "-fPIC", f"-D{name}_EXPORT", *STRICT, *flags]
    subprocess.run([compiler, *options, header, "-o", library], check=True)
    return ctypes.CDLL(str(library))[f"{name}_eval"]


@pytest.mark.parametrize("compiler", ["gcc", "g++", "clang", "clang++"])
def test_the_header_in_double_gives_the_tables_values(neuron, tmp_path, compiler):
    tablegen.export_c(neuron, tmp_path / "neuron.h")
    in_c = CFunction(compiled(tmp_path / "neuron.h", "neuron", compiler))
    mu, sigma = (grid.ravel() for grid in np.meshgrid(*(np.linspace(*ends, 33) for ends in DOMAIN)))
    assert_allclose(in_c(mu, sigma), neuron(mu, sigma), rtol=0, atol=1e-14)
    assert np.isnan(in_c([4.000001, 0, np.nan], [1, 0.49, 1])).all()


@pytest.mark.parametrize("axes", [1, 3, 4])
def test_any_number_of_inputs_and_a_single_piece(build, tmp_path, axes):
    table = build(lambda *x: np.exp(sum(x) / 4) + x[0], [(0, 1)] * axes, rtol=1e-5)
    assert table.specification["pieces"] == 1
    tablegen.export_c(table, tmp_path / "t.h")
    points = np.random.default_rng(0).random((axes, 50))
    assert_allclose(CFunction(compiled(tmp_path / "t.h", "custom"))(*points), table(*points), 1e-14)


def test_the_compiled_float_code_meets_the_tolerance_in_40_kb(
    run, neuron, tmp_path, monkeypatch, in_process
):
    monkeypatch.chdir(tmp_path)
    tablegen.save(neuron, "t.h5")
    printed = run("tables", "export", "t.h5", "--float32").stdout
    assert "the compiled code is within" in printed
    assert int(re.search(r"([\d,]+) bytes", printed)[1].replace(",", "")) < 40_000
    assert "double" not in (tmp_path / "neuron.h").read_text()
    options = {"rtol": 1e-4, "atol": 1e-6, "domain": DOMAIN, "executor": in_process}
    for compiler in ("gcc", "clang"):
        symbol = compiled(tmp_path / "neuron.h", "neuron", compiler, "-march=native")
        reference = {"reference": lm.activation, "vectorized": True}
        assert tablegen.certify(symbol, float32=True, **reference, **options)["passed"]


@pytest.mark.parametrize("atol", [0, 1e-12])
def test_a_function_of_many_decades_is_built_so_that_float_can_hold_it(build, tmp_path, atol):
    table = build(np.exp, [(-40.1, 0.1)], rtol=1e-5, atol=atol)
    tablegen.export_c(table, tmp_path / "t.h", float32=True)
    x = np.linspace(-40.1, 0.1, 3000, dtype=np.float32)
    in_c = CFunction(compiled(tmp_path / "t.h", "custom"), float32=True)
    assert_allclose(in_c(x), np.exp(x.astype(float)), rtol=1e-5, atol=atol)


@pytest.mark.parametrize(
    ("domain", "rtol", "message"),
    [([(0, 1)], 1e-7, "cannot hold the tolerance"), ([(90, 91)], 1e-3, "too large")],
)
def test_what_float_cannot_hold_is_refused(build, tmp_path, domain, rtol, message):
    with pytest.raises(lm.TableError, match=message):
        tablegen.export_c(build(np.exp, domain, rtol=rtol), tmp_path / "t.h", float32=True)
    assert not list(tmp_path.iterdir())


def test_without_a_compiler_the_float_code_is_said_to_be_ungraded(build, tmp_path, monkeypatch):
    loose, tight = (build(np.exp, [(0, 1)], rtol=rtol) for rtol in (1e-4, 1e-8))
    monkeypatch.setitem(os.environ, "PATH", str(tmp_path))
    with pytest.warns(lm.UndecidedWarning, match="not graded"):
        tablegen.export_c(loose, tmp_path / "t.h", float32=True)
    with pytest.raises(lm.TableError, match="cannot hold"):
        tablegen.export_c(tight, tmp_path / "u.h", float32=True)


@pytest.mark.parametrize("name", ["my-table", "2d", "_x", "é", "a */ b", "../up"])
def test_a_name_that_c_does_not_allow_is_refused(neuron, tmp_path, name):
    table = dataclasses.replace(neuron, name=name)
    with pytest.raises(lm.TableError, match="no valid C name"):
        tablegen.export_c(table, tmp_path / "t.h")
    tablegen.export_c(table, tmp_path / "t.h", name="int")
    assert "void int_eval(" in (tmp_path / "t.h").read_text()


def test_the_kernels_own_header_has_no_float_form(run, tmp_path):
    result = run("tables", "export", "float32", "--float32", "-o", tmp_path / "t.h")
    assert "tables build --function" in result.stderr


@pytest.mark.slow
def test_the_exponential_neuron_is_tabulated_and_called_from_c(root, python):
    path = root / "examples" / "eif_table.py"
    printed = python(path)
    assert "Passed: True" in printed

    def potential(v):  # at mu = 1 and sigma = 2
        return (v - 0.025 * v * v + 0.2 * np.exp((v - 15) / 2)) / 2

    def inner(x):
        return quad(lambda y: np.exp(potential(y) - potential(x)) / 2, -150, x, points=[-20, -1])[0]

    hertz = 1000 / (5 + quad(inner, 0, 25)[0])
    assert f"From C: at mu=1.0 and sigma=2 the rate is {hertz:.3f} Hz" in printed
    rate = runpy.run_path(str(path))["rate"]
    assert 1000 * rate(np.ones(1), np.full(1, 2.0))[0] == pytest.approx(hertz, rel=1e-7)
