import dataclasses
import errno
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose

import lifmoments as lm
from lifmoments import tablegen
from lifmoments.fastpath.schemes import layout
from lifmoments.fastpath.table import packing
from lifmoments.reference.precision import working_bits
from lifmoments.tablegen import Specification
from lifmoments.tablegen.fitting import fit, piecewise
from lifmoments.tablegen.sampling import borders

COARSE = ("--degree", 5, "--pieces", 2)


def test_the_fit_takes_any_function():
    with working_bits(150):
        lower, centre, upper = mp.mpf(0), mp.mpf(0.25), mp.mpf(1)
        slope = fit.chebyshev_coefficients(
            [mp.cos(x) for x in fit.chebyshev_nodes(lower, upper, 20)]
        )
        poly = fit.integrate(mp.sin(centre), slope, fit.power_basis(lower, upper, centre, 20))
        for x in mp.linspace(lower, upper, 9):
            assert abs(sum(c * (x - centre) ** k for k, c in enumerate(poly)) - mp.sin(x)) < 1e-29


def test_the_released_table_is_what_the_builder_makes():
    arrays = lm.load_table().arrays
    fitted = piecewise.fit_pieces(piecewise.piece_rows(arrays)[::16], 11)
    assert (fitted[..., :-2] == arrays["pieces/coefficients"][::16]).all()
    assert (fitted[..., -2:] == arrays["pieces/corrections"][::16]).all()


def test_builds_are_reproducible_with_any_workers(python, tmp_path, coarse_file, coarse_table):
    python("-m", "lifmoments", "tables", "build", "-o", "two.h5", "--workers", 2, *COARSE)
    assert (tmp_path / "two.h5").read_bytes() == coarse_file.read_bytes()
    assert [path.name for path in tmp_path.iterdir()] == ["two.h5"]
    with ThreadPoolExecutor(3) as threads:
        again = tablegen.build(Specification(degree=5, pieces=2), executor=threads)
    assert again.content_hash == coarse_table.content_hash


def assert_met_without_waste(table, tolerance, arithmetic, highest_degree, mixed):
    assert table.specification["arithmetic"] == arithmetic
    assert packing(table).degree == table.specification["degree"] <= highest_degree
    mu, sigma = np.hstack([mixed, borders.moment_points(table)[:, :2].T])
    x = np.linspace(-70, 18, 20_001)
    got, exact = (
        np.hstack([*lm.activation(mu, sigma, table=t), *(f(x, table=t) for f in (lm.G, lm.H))])
        for t in (table, None)
    )
    normal = np.abs(exact) > 1e-300
    assert tolerance / 1e5 < np.abs(got[normal] / exact[normal] - 1).max() <= tolerance


@pytest.mark.slow
def test_a_tight_tolerance_is_met_without_waste(in_process, mixed):
    table = tablegen.build(Specification(tolerance=2e-10), executor=in_process)
    assert_met_without_waste(table, 2e-10, "compensated", 11, mixed)


@pytest.mark.slow
def test_a_loose_tolerance_is_met_without_waste(in_process, mixed):
    """The tutorial's test shows that a tolerance of 1e-7 gives this table, and certifies it."""
    table = lm.load_table("float32-1")
    assert_met_without_waste(table, 1e-7, "plain", 7, mixed)
    options = {"samples": 100, "executor": in_process, "judge": "tolerance"}
    stricter = dataclasses.replace(table, specification={**table.specification, "tolerance": 1e-10})
    rows = tablegen.certify(stricter, **options)["sampled"]["results"]
    assert "dchi_dsigma" in {row["output"] for row in rows if not row["passed"]}
    with pytest.raises(ValueError, match="built with a tolerance"):
        tablegen.certify(**options)


def test_the_papers_scheme_is_close_but_not_last_bits(run, tmp_path):
    path = tmp_path / "paper.h5"
    flags = ("--scheme", "paper", "-N", 12, "-K", 7, "--workers", 1)
    assert run("tables", "build", "-o", path, *flags).exit_code == 0
    x = np.linspace(-20, 12, 301)
    for function in (lm.g, lm.G, lm.h, lm.H):
        assert_allclose(function(x, table=path), function(x), rtol=1e-5, atol=1e-10)
    mu, sigma = np.meshgrid(np.linspace(0, 4, 22), [0, 1, 3, 8])
    for function in (lm.jacobian, lm.spike_statistics):
        assert_allclose(function(mu, sigma, table=path), function(mu, sigma), rtol=1e-4, atol=1e-5)
    assert lm.firing_rate(0, 0.4, table=path) == 0 < lm.firing_rate(0, 0.4)  # the cut-off
    with pytest.raises(ValueError, match="sigma=-1"):
        lm.activation(1, -1, table=path)
    result = run("certify", path, "--samples", 40, "--workers", 1)
    assert result.exit_code == 1
    assert "by sampling alone" in result.stdout


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"tolerance": 1e-17}, "float64"),
        ({"tolerance": float("nan")}, "tolerance must be"),
        ({"tolerance": 1e-8, "degree": 5}, "either a tolerance"),
        ({"degree": 40}, "degree must be a whole number from 2 to 19"),
        ({"degree": 5.5}, "degree=5.5"),
        ({"pieces": 3}, "pieces must be one of"),
        ({"cutoff": 5}, "not a setting of the scheme"),
        ({"scheme": "paper", "tolerance": 1e-3}, "not a setting of the scheme"),
        ({"scheme": "pade"}, "scheme must be"),
        ({"name": "a\nb"}, "printable"),
    ],
)
def test_an_impossible_specification_is_refused(settings, reason):
    with pytest.raises(lm.TableError, match=reason):
        Specification(**settings)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_toml_specification_in_any_encoding(tmp_path, encoding):
    path = tmp_path / "spec.toml"
    path.write_bytes('Name = "Zoë"\r\nDEGREE = 7\r\npieces = 4\r\n'.encode(encoding))
    assert Specification.from_toml(path, pieces=8) == Specification(name="Zoë", degree=7, pieces=8)


@pytest.mark.parametrize(
    ("text", "reason"), [("degre = 7", "unknown setting 'degre'"), ("degree 7", "as TOML")]
)
def test_a_bad_toml_file_is_named(run, tmp_path, text, reason):
    (tmp_path / "spec.toml").write_text(text)
    result = run("tables", "build", "-o", tmp_path / "t.h5", "--spec", tmp_path / "spec.toml")
    assert result.exit_code == 1
    assert reason in result.stderr


def test_overwriting_needs_force(run, tmp_path, coarse_file):
    path = tmp_path / "t.h5"
    path.write_text("mine")
    assert "--force" in run("tables", "build", "-o", path).stderr
    assert path.read_text() == "mine"
    assert run("tables", "build", "-o", path, "--force", "--workers", 1, *COARSE).exit_code == 0
    assert path.read_bytes() == coarse_file.read_bytes()


def test_a_full_disk_leaves_the_old_file(tmp_path, coarse_table, monkeypatch):
    def fill(path, content):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "t.h5"
    path.write_text("mine")
    monkeypatch.setattr(Path, "write_bytes", fill)
    with pytest.raises(OSError, match="No space"):
        tablegen.save(coarse_table, path, overwrite=True)
    assert [(p, p.read_text()) for p in tmp_path.iterdir()] == [(path, "mine")]


def test_an_interrupted_build_resumes(tmp_path, coarse_table, interruptible):
    options = {"specification": Specification(degree=5, pieces=2), "resume": tmp_path / "kept"}
    with pytest.raises(KeyboardInterrupt):
        tablegen.build(executor=interruptible(after=4), **options)
    rest = interruptible()
    assert tablegen.build(executor=rest, **options).content_hash == coarse_table.content_hash
    assert (
        rest.count == -(-len(layout.geometry(2)["pieces/centres"]) // piecewise.PIECES_PER_TASK) - 4
    )
    assert not list(tmp_path.iterdir())


def test_list_info_and_verify(run, coarse_file, coarse_table):
    released = lm.load_table().content_hash
    assert f"default-1  {released}" in run("tables", "list").stdout
    assert json.loads(run("tables", "list", "--json").stdout)[0]["content_hash"] == released
    facts = json.loads(run("tables", "info", coarse_file, "--json").stdout)
    assert facts.items() >= coarse_table.describe().items()
    assert "working_precision_bits: 200" in run("tables", "info").stdout
    assert run("tables", "verify", coarse_file).exit_code == 0
    result = run("tables", "verify", coarse_file, "--same-as", "default", "--json")
    assert result.exit_code == 1
    assert released in json.loads(result.stdout)["error"]


def test_diff_says_what_changed_and_where(run, coarse_file):
    found = json.loads(run("tables", "diff", "default", coarse_file, "--json").stdout)
    assert found["settings"] == {
        "name": ["default", "custom"],
        "degree": [11, 5],
        "pieces": [32, 2],
    }
    x = found["outputs"]["g"]["at"]["x"]
    change = abs(lm.g(x, table=coarse_file) - lm.g(x)) / np.spacing(lm.g(x))
    assert found["outputs"]["g"]["max_ulp"] == change > 1e6
    same = tablegen.diff("default", "default-1")
    assert same["same_content"]
    assert {change["max_ulp"] for change in same["outputs"].values()} == {0}
    assert "degree: 11 -> 5" in run("tables", "diff", "default", coarse_file).stdout
