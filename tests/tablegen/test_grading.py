"""Grading by a tolerance, a domain, outputs and a reference of one's own."""

import ctypes
import dataclasses
import json
import math
import subprocess

import mpmath
import numpy as np
import pytest

import lifmoments as lm
from lifmoments import tablegen
from lifmoments.fastpath.schemes import function as layout

BOX = [(0, 3), (1, 4)]


@pytest.fixture
def grade(in_process):
    def certify(subject, **options):
        return tablegen.certify(subject, **{"samples": 40, "executor": in_process} | options)

    return certify


def rows(certificate):
    return certificate["sampled"]["results"]


def largest(certificate, key):
    return max(math.inf if row[key] is None else row[key] for row in rows(certificate))


@pytest.fixture(scope="module")
def table(in_process):
    return tablegen.tabulate(
        np.hypot, [(0.01, 1), (0, 1)], rtol=1e-8, vectorized=True, name="<b>", executor=in_process
    )


def test_a_table_is_certified_and_its_certificate_verifies(run, table, tmp_path):
    path, certificate = tmp_path / "t.h5", tmp_path / "certificate.json"
    tablegen.save(table, path)
    assert "--reference" in run("certify", path, "--workers", 1).stderr
    flags = ("--reference", "mpmath:hypot", "--workers", 1)
    result = run("certify", path, *flags, "--samples", 400, "-o", tmp_path)
    assert (result.exit_code, result.stdout.split()[-1]) == (0, "PASSED")
    assert "Sampled" in result.stdout
    content = tablegen.load_certificate(certificate, table)
    assert {"domain", "seams", "local_search"} < {row["regime"] for row in rows(content)}
    assert content["proven"] is None
    assert 1e-9 < largest(content, "max_relative") < 1e-8
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (page.count("<img"), "<b>" in page, "&lt;b&gt;" in page) == (2, False, True)

    verify = ("tables", "verify", path, "--certificate", certificate)
    assert "held_to: rtol=1e-08" in run(*verify, "--recheck", *flags).stdout
    assert run(*verify, "--recheck", "--reference", "math:atan2", "--workers", 1).exit_code == 1
    rows(content)[0]["max_error"] = 1.5
    certificate.write_text(json.dumps(content))
    assert "over its limit" in run(*verify).stderr


def test_an_error_in_the_smallest_piece_is_found(grade, in_process):
    options = {"rtol": 1e-8, "vectorized": True, "executor": in_process}
    table = tablegen.tabulate(np.sqrt, [(1e-9, 1)], **options)
    coefficients = table.arrays["function/coefficients"].copy()
    coefficients[0] *= 1 + 3e-8
    spoiled = dataclasses.replace(
        table, arrays={**table.arrays, "function/coefficients": coefficients}
    )
    assert grade(table, reference=mpmath.sqrt)["passed"]
    certificate = grade(spoiled, reference=mpmath.sqrt)
    assert not certificate["passed"]
    assert max(row["worst_input"]["x"] for row in rows(certificate) if not row["passed"]) < 1e-8


def test_an_error_on_a_seam_alone_is_found(grade, table):
    seam = layout.tree_of(table.arrays).middle[0]

    def reference(x, y):
        return np.hypot(x, y) * (1 + 1e-6 * ((x == seam) | (y == seam)))

    certificate = grade(table, reference=reference, vectorized=True)
    assert "seams" in {row["regime"] for row in rows(certificate) if not row["passed"]}


def test_a_table_is_held_to_other_criteria(grade, table):
    assert not grade(table, reference=mpmath.hypot, rtol=1e-11)["passed"]
    part = grade(table, reference=mpmath.hypot, domain=[(0.5, 1), (0.5, 0.5)])
    assert {row["worst_input"][table.specification["input_names"][1]] for row in rows(part)} == {
        0.5
    }
    with pytest.raises(ValueError, match="within the table's"):
        grade(table, reference=mpmath.hypot, domain=[(0, 1), (0, 1)])
    with pytest.raises(ValueError, match="returns 2 value"):
        grade(table, reference=lambda x, y: (x, y))


def test_a_rough_evaluator_passes_at_its_own_tolerance(grade):
    def rough(mu, sigma):
        return lm.firing_rate(mu, sigma) * (1 + 5e-4)

    in_ulp = grade(rough, domain=BOX)
    assert not in_ulp["passed"]
    assert largest(in_ulp, "max_relative") == pytest.approx(5e-4)
    assert largest(grade(rough, rtol=1e-3, domain=BOX), "max_ulp") == pytest.approx(0.5)
    assert grade(rough, rtol=1e-3)["passed"]
    assert not grade(rough, rtol=4e-4, domain=BOX)["passed"]
    assert grade(rough, rtol=4e-4, atol=1e-4, domain=BOX)["passed"]


def test_a_domain_and_outputs_leave_the_rest_out(grade):
    def partly_right(mu, sigma):
        mean, std, chi = lm.activation(mu, sigma)
        return np.where(mu > 3, 0, mean), std, 2 * chi

    assert grade(partly_right, domain=BOX, outputs=["mean", "std"])["passed"]
    assert not grade(partly_right, domain=BOX, outputs=[2])["passed"]
    assert not grade(partly_right, domain=[(0, 3.001), (1, 4)], outputs="mean")["passed"]
    assert grade(lambda *x: lm.activation(*x)[:0:-1], domain=BOX, outputs="chi,std")["passed"]
    for options, message in (
        ({"outputs": "rate"}, "no output 'rate'"),
        ({"domain": [(0, 1)]}, "one range, of x"),
        ({"domain": [(0, 1), (-1, 1)]}, "sigma must be"),
        ({"rtol": -1}, "rtol must be"),
        ({"reference": lm.activation}, "needs --domain"),
    ):
        with pytest.raises(ValueError, match=message):
            grade(partly_right, **options)


def test_a_float32_evaluator_is_not_blamed_for_its_inputs(grade):
    def rate(mu, sigma):
        return np.float32(lm.firing_rate(np.float32(mu), np.float32(sigma)))

    def g(x):
        return np.float32(lm.g(np.float32(x)))

    assert grade(rate, judge="float32")["passed"]
    assert grade(g, judge="float32")["passed"]
    assert grade(rate, rtol=1e-7, domain=[(0.1, 1.1), (0.1, 0.3)])["passed"]
    assert not grade(lambda *x: rate(*x) * np.float32(1 + 4e-7), judge="float32")["passed"]


def test_a_released_table_is_held_to_ones_own_criteria(run, tmp_path):
    flags = ("--domain=-3:3", "--outputs", "g,h", "--samples", 20, "--workers", 1)
    result = run("certify", *flags, "--rtol", 1e-12, "-o", tmp_path)
    assert result.exit_code == 0
    assert "relative error" in result.stdout
    verify = ("tables", "verify", "--certificate", tmp_path / "certificate.json")
    printed = run(*verify, "--recheck", "--workers", 1).stdout
    assert "held_to: rtol=1e-12, atol=0; domain -3:3; outputs g, h" in printed
    assert run("certify", *flags, "--rtol", 1e-18).exit_code == 1


@pytest.mark.slow
def test_the_synaptic_table_is_held_to_ones_own_criteria(run):
    ranges = "--domain=1:1.5,1:2,0.05:0.05,20:20,0:0,2:2,1:3"
    flags = ("certify", "synaptic", ranges, "--outputs", "mean", "--samples", 20, "--workers", 1)
    printed = run(*flags, "--rtol", 1e-3, "--brief").stdout
    assert "each point counts as 10 of the 20 samples" in printed
    assert printed.endswith("in mean (limit 1)\nPASSED\n")
    assert run(*flags, "--rtol", 1e-12).exit_code == 1


SOURCE = """#include <math.h>
void both(const double *x, double *out) { out[0] = hypot(x[0], x[1]); out[1] = x[0]; }
void narrow(const float *x, float *out) { out[0] = (float)exp(x[0]); }
double scalars(double x, double y) { return hypot(x, y); }
double g(double x) { return sqrt(acos(-1)) / 2 * exp(x * x) * erfc(-x); }
"""


def test_a_symbol_of_a_shared_library(run, grade, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.c").write_text(SOURCE)
    subprocess.run(["cc", "-shared", "-fPIC", "own.c", "-o", "own.so", "-lm"], check=True)

    def certify(symbol, *flags):
        return run(
            "certify", "--against", f"own.so:{symbol}", "--samples", 40, "--workers", 1, *flags
        )

    hypot = ("--reference", "mpmath:hypot", "--domain=1:2", "--domain=1:2", "--rtol", 1e-15)
    exp = ("--reference", "mpmath:exp", "--domain=-50.1:50.1", "--rtol", 1e-7)
    assert certify("scalars", *hypot, "--signature", "double f(double x, double y)").exit_code == 0
    assert certify("narrow", *exp, "--float32").exit_code == 0
    assert (
        certify("g", "--signature", "double(double)", "--domain=-3:3", "--rtol", 1e-13).exit_code
        == 0
    )
    assert "writes nothing" in certify("scalars", *hypot).stderr
    assert "--float32" in certify("narrow", *exp).stderr
    assert "returns 2 outputs" in certify("both", *hypot).stderr
    assert "must be of a form" in certify("both", *hypot, "--signature", "int(char*)").stderr
    assert "no symbol 'absent'" in certify("absent").stderr

    both = ctypes.CDLL(str(tmp_path / "own.so")).both
    options = {"reference": lambda x, y: (mpmath.hypot(x, y), y), "domain": BOX, "rtol": 1e-15}
    assert grade(both, outputs=[0], **options)["passed"]
    assert not grade(both, **options)["passed"]


def test_the_hash_to_cite_tells_the_arithmetics_apart(run, tmp_path):
    table = lm.load_table()
    for arithmetic in ("plain", "compensated"):
        settings = {**table.specification, "arithmetic": arithmetic}
        tablegen.save(dataclasses.replace(table, specification=settings), tmp_path / arithmetic)
    plain = lm.load_table(tmp_path / "plain")
    assert plain.content_hash == table.content_hash == table.result_hash != plain.result_hash
    assert run("tables", "verify", tmp_path / "compensated", "--same-as", "default").exit_code == 0
    result = run("tables", "verify", tmp_path / "plain", "--same-as", "default")
    assert (result.exit_code, "other results" in result.stderr) == (1, True)
    printed = run("tables", "info", tmp_path / "plain").stdout
    assert f"result_hash: {plain.result_hash}\nbytes: {8 * plain.describe()['numbers']}" in printed
