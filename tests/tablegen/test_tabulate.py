"""Building the table of a user's function."""

import json
import re
import sys
import threading

import mpmath
import numpy as np
import pytest
from mpmath import besselj, exp
from numpy.testing import assert_allclose
from scipy import special

import lifmoments as lm
from lifmoments import tablegen
from lifmoments.tablegen.functions import subdivision

UNIT = [(0, 1)]


@pytest.fixture
def build(in_process):
    def tabulate(function, domain, **options):
        options = {"rtol": 1e-8, "vectorized": True, "executor": in_process} | options
        return tablegen.tabulate(function, domain, **options)

    return tabulate


def tolerances_used(table, function):
    low, high = np.array(table.domain).T
    shares = np.random.default_rng(5).random((40_000, len(low)))
    points = (low + (high - low) * np.vstack([shares, shares**12, shares.round()])).T
    exact, settings = np.array(function(*points)), table.specification
    allowed = settings["atol"] + settings["rtol"] * np.abs(exact)
    return (np.abs(np.array(table(*points)) - exact) / allowed).max()


CASES = {
    "over many decades": (np.exp, [(0, 40)], 1e-14, 0),
    "through zeros": (np.sin, [(0, 100)], 1e-14, 1e-14),
    "absolute alone": (np.sin, [(0, 10)], 0, 1e-6),
    "near a pole": (lambda x: 1 / x, [(1e-12, 1)], 1e-12, 0),
    "a kink": (lambda x: np.abs(x - 0.25 - 1 / 17), UNIT, 1e-9, 1e-9),
    "a root at the end": (np.sqrt, UNIT, 1e-6, 1e-6),
    "a narrow peak": (lambda x: 1 + np.exp(-(((x - 0.37) / 1e-3) ** 2)), UNIT, 1e-8, 0),
    "a deep valley": (lambda x, y: (x - y) ** 2 + 1e-3, [(0, 1), (0, 1.1)], 1e-8, 0),
    "a list of outputs": (lambda x: [x + 1, 2 + 0 * x], UNIT, 1e-8, 0),
    "a list of points": (lambda x: [float(v) + 1 for v in x], UNIT, 1e-8, 0),
    "a constant": (lambda x, y: 2.0, UNIT * 2, 1e-8, 0),
    "three inputs": (lambda x, y, z: np.exp(x * y) / (2 + z), UNIT * 3, 1e-14, 0),
    "four inputs": (lambda x, y, z, w: (np.exp(x * y) / (2 + z), w + 1), UNIT * 4, 1e-7, 0),
}


@pytest.mark.parametrize("case", CASES)
def test_the_tolerance_is_met(build, case):
    function, domain, rtol, atol = CASES[case]
    assert tolerances_used(build(function, domain, rtol=rtol, atol=atol), function) <= 1


def test_only_the_axis_that_needs_it_is_split(build):
    table = build(lambda x, y: (2 + x) / (1e-4 + y * y), [(0, 1), (-1, 1)])
    assert set(table.arrays["function/splits"]) == {-1, 1}
    assert table.specification["pieces"] < 25


def test_float_is_given_up_where_it_would_need_too_many_pieces(build, monkeypatch):
    def pieces():
        return build(np.exp, [(0, 60)], rtol=1e-5).specification["pieces"]

    for_float = pieces()
    monkeypatch.setattr(subdivision, "_MOST_PIECES_FOR_FLOAT", for_float - 1)
    assert pieces() <= for_float / 2


def test_the_default_neuron_fits_in_40_kb(build):
    table = build(lm.activation, [(-1, 4), (0.5, 8)], rtol=1e-4, atol=1e-6)
    assert table.specification["output_names"] == ["mean", "std", "chi"]
    assert table.nbytes < 40_000
    assert 0.1 < tolerances_used(table, lm.activation) <= 1


def test_a_lambda_of_mpmath_numbers_runs_on_processes_to_the_same_hash(in_process):
    def tabulate(**options):
        function = lambda x: (besselj(0, x), (exp(x * 1e-12) - 1) * 1e12)  # noqa: E731
        return tablegen.tabulate(function, [(1, 2)], rtol=1e-14, **options)

    table, x = tabulate(), np.linspace(1, 2, 50)
    assert_allclose(table(x), [special.j0(x), np.expm1(x * 1e-12) * 1e12], rtol=1e-14)
    assert table.content_hash == tabulate(executor=in_process).content_hash
    assert mpmath.mp.prec == 53


def test_a_function_that_cannot_be_pickled_runs_here():
    lock = threading.Lock()
    assert tablegen.tabulate(lambda x: x + 1 + lock.locked(), UNIT, rtol=1e-6)(1) == pytest.approx(
        2
    )


def raises_above(x):
    if (x > 0.9).any():
        raise KeyError("too high")
    return x + 1


FAULTS = {
    r"jumps by 1 near x=0\.3\b.*Split the domain": (lambda x: 1 + (x > 0.3), UNIT),
    r"jumps by 0\.0001 near x=0\.\d+, y=0\.\d+": (
        lambda x, y: np.exp(x) + 1e-4 * (x * x + y * y > 0.5),
        UNIT * 2,
    ),
    r"pole near x=1\.570796.*Shrink": (np.tan, [(1, 2)]),
    r"pole near x=0\.3141, y=0\.2718\b": (
        lambda x, y: 1 / np.hypot(x - 0.3141, y - 0.2718),
        UNIT * 2,
    ),
    r"pole or overflows.*x=0\b": (lambda x: 1 / x, UNIT),
    r"output f1 is NaN at x=0\.[0-2].*Shrink": (lambda x: (x + 1, 1 + np.sqrt(x - 0.3)), UNIT),
    r"through zero at x=3\.14159.*atol": (np.sin, [(1, 4)]),
    r"is zero or underflows at x=0\b.*atol": (np.sin, UNIT),
    r"touches zero near.*atol": (lambda x, y: (x - y - 0.1234) ** 2, UNIT * 2),
    r"KeyError\('too high'\) at x=0\.9": (raises_above, UNIT),
    r"must return a real array.*x=0\.[0-2]": (lambda x: 1 + np.emath.sqrt(x - 0.3), UNIT),
    r"own rounding error, raise rtol": (lambda x: np.float32(np.exp(x)), UNIT),
    r"leave out --vectorized": (mpmath.gamma, [(1, 2)]),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_ends_the_build_quickly_with_its_place_and_remedy(build, message):
    function, domain = FAULTS[message]
    calls = []

    def counted(*x):
        calls.append(len(x[0]))
        return function(*x)

    with pytest.raises(lm.TableError, match=message):
        build(counted, domain, rtol=1e-10)
    assert sum(calls) < 20_000


def test_faults_of_a_function_of_mpmath_numbers(build):
    for function, message in (
        (np.exp, "give --vectorized"),
        (lambda x: 1 / x, r"ZeroDivisionError.*x=0\b.*pole"),
        (lambda x: 1 + mpmath.sqrt(x - 0.3), "must return a real number"),
        (lambda x: None, "must return a real number"),
        (lambda x: (1, 2) if x > 0.4 else 1, "same outputs everywhere"),
    ):
        with pytest.raises(lm.TableError, match=message):
            build(function, UNIT, vectorized=False)


def test_a_table_over_the_limit_is_refused_long_before_it_is_built(interruptible, build):
    counter = interruptible()
    with pytest.raises(lm.TableError, match=r"limit of 30,000 pieces.*near x="):
        build(lambda x: 2 + np.sin(1e8 * x), UNIT, executor=counter)
    assert counter.count < 500


@pytest.mark.parametrize(
    ("domain", "options", "message"),
    [
        ((0, 1), {}, "one pair"),
        ([], {}, "one pair"),
        ([(1, 0)], {}, "low < high"),
        ([(0, np.inf)], {}, "finite"),
        ([(1, 1 + 1e-15)], {}, "too narrow"),
        (UNIT * 5, {}, "1 to 4 inputs"),
        (UNIT, {"rtol": 1e-15}, "at least 1e-14"),
        (UNIT, {"rtol": np.nan}, "rtol must be"),
        (UNIT, {"rtol": 0}, "both 0"),
        (UNIT, {"atol": -1}, "atol must be"),
        (UNIT, {"name": ""}, "printable"),
    ],
)
def test_bad_arguments(build, domain, options, message):
    with pytest.raises(ValueError, match=message):
        build(np.exp, domain, **options)


def test_a_build_resumes_but_not_from_another_functions_work(build, tmp_path, interruptible):
    def wave(shift):
        return lambda x: shift + np.sin(x)

    def interrupt():
        with pytest.raises(KeyboardInterrupt):
            build(wave(2), [(0, 200)], executor=interruptible(after=30), resume=tmp_path / "kept")
        return len(list((tmp_path / "kept").iterdir()))

    whole, rest = interruptible(), interruptible()
    expected, kept = build(wave(2), [(0, 200)], executor=whole), interrupt()
    table = build(wave(2), [(0, 200)], executor=rest, resume=tmp_path / "kept")
    assert table.content_hash == expected.content_hash
    assert whole.count - rest.count == kept > 10
    assert not list(tmp_path.iterdir())
    interrupt()
    assert tolerances_used(build(wave(3), [(0, 200)], resume=tmp_path / "kept"), wave(3)) <= 1


def test_progress_is_shown_on_request(build, capsys):
    build(np.exp, UNIT)
    assert capsys.readouterr().err == ""
    build(np.exp, UNIT, progress=True)
    assert "Fitting boxes" in capsys.readouterr().err


@pytest.fixture
def module(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", [*sys.path])
    (tmp_path / "own_model.py").write_text("from mpmath import exp\ndef f(u, v): return exp(u * v)")
    yield "own_model:f"
    sys.modules.pop("own_model", None)


def test_from_the_command_line(run, module):
    def tabulate(path, *flags):
        common = ("--function", module, "--domain=-1:2", "--domain", "0:1", "--workers", 1)
        return run("tables", "build", "-o", path, *common, *flags)

    assert tabulate("fine.h5", "--rtol", 1e-9, "--name", "fine").exit_code == 0
    assert tabulate("coarse.h5", "--rtol", 1e-4).exit_code == 0
    fine, coarse = lm.load_table("fine.h5"), lm.load_table("coarse.h5")
    assert fine(2, 1) == pytest.approx(np.exp(2), rel=1e-9)
    facts = json.loads(run("tables", "info", "fine.h5", "--json").stdout)
    assert (facts["bytes"], facts["provenance"]["function"]) == (fine.nbytes, module)
    assert run("tables", "verify", "fine.h5", "--same-as", "fine.h5").exit_code == 0
    assert run("tables", "verify", "fine.h5", "--same-as", "coarse.h5").exit_code == 1
    printed = run("tables", "diff", "fine.h5", "coarse.h5").stdout
    assert f"bytes: {fine.nbytes:,} -> {coarse.nbytes:,}" in printed
    assert 1e-6 < float(re.search(r"\n  f +\S+ +(\S+)", printed)[1]) < 1e-4
    assert "no ULPs to compare" in run("tables", "diff", "fine.h5", "default").stderr
    assert "--rtol" in tabulate("no.h5").stderr
    assert "does not go with" in tabulate("no.h5", "--rtol", 1e-3, "--degree", 5).stderr
    assert "LOW:HIGH" in tabulate("no.h5", "--rtol", 1e-3, "--domain", "3").stderr
    assert "goes with --function" in run("tables", "build", "-o", "no.h5", "--rtol", 1e-3).stderr


@pytest.mark.slow
def test_a_dask_cluster_needs_no_copy_of_the_module(run, module, tmp_path):
    distributed = pytest.importorskip("distributed")
    flags = ("--function", module, "--domain=-1:2", "--domain=0:1", "--rtol", 1e-9)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        run("tables", "build", "-o", "here.h5", *flags, "--workers", 1)
        (tmp_path / "own_model.py").unlink()
        run("tables", "build", "-o", "there.h5", *flags, "--scheduler", cluster.scheduler_address)
    assert lm.load_table("there.h5").content_hash == lm.load_table("here.h5").content_hash
