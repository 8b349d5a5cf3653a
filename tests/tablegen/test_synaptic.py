"""Building and certifying the table for filtering="exact"."""

import dataclasses
import inspect
import json

import numpy as np
import pytest
from numpy.polynomial import chebyshev
from numpy.testing import assert_allclose

import lifmoments as lm
from lifmoments import tablegen
from lifmoments.fastpath.reader import released_tables
from lifmoments.fastpath.schemes import synaptic as scheme
from lifmoments.fastpath.schemes import weak_noise
from lifmoments.tablegen.fitting import sparse, synaptic
from lifmoments.tablegen.sampling import synaptic as sampling
from lifmoments.tablegen.sampling import synaptic_slopes
from lifmoments.tablegen.tracing import sources

RELEASED = released_tables()["synaptic"]


def test_sparse_interpolation_spends_its_terms_where_they_are_needed():
    def function(x):
        return np.column_stack([np.exp(x[:, 0]) / (1.5 + x[:, 1]), np.sin(x[:, 0] + x[:, 2] / 9)])

    used, coefficients = sparse.interpolate(function, np.full((40, 2), 1e-9), 3, 40)
    points = np.random.default_rng(0).uniform(-1, 1, (200, 3))
    assert_allclose(chebyshev.chebval3d(*points.T, coefficients).T, function(points), atol=1e-8)
    assert used.shape[1] > 2 * used.shape[2]
    assert used.mean() < 0.3
    with pytest.raises(ArithmeticError, match="degrees below 12"):
        sparse.interpolate(function, np.full((12, 2), 1e-9), 3, 12)


@pytest.mark.slow
def test_a_piece_of_the_released_table_is_built_again(monkeypatch, in_process, tmp_path):
    """The others are handed back as they are stored, so that all of the builder runs."""
    table, piece, fit = lm.load_table("synaptic"), scheme.PIECES - 1, synaptic.fit_piece
    runs = table.arrays["synaptic/runs"].astype(int)
    degrees = np.concatenate([np.arange(length) for length in runs[:, 4]])
    stored = np.column_stack(
        [np.repeat(runs[:, :4], runs[:, 4], 0), degrees, table.arrays["synaptic/coefficients"]]
    )
    monkeypatch.setattr(
        synaptic,
        "fit_piece",
        lambda p, tolerance: fit(p, tolerance) if p == piece else stored[stored[:, 0] == p],
    )
    built = tablegen.build(
        tablegen.Specification("synaptic"), executor=in_process, resume=tmp_path / "resume"
    )
    tablegen.save(built, tmp_path / "built.h5")
    point = -np.linspace(13, 39, 9), 2.0, lm.LIF(1, 0, -1e4, 0.1, 3, "exact")
    assert_allclose(
        lm.log_firing_rate(*point, table=tmp_path / "built.h5"),
        lm.log_firing_rate(*point),
        atol=1e-5,
        rtol=0,
    )


def test_the_released_table_and_its_certificate_agree(run):
    assert RELEASED.stat().st_size < 5e6
    path = RELEASED.with_suffix(".certificate.json")
    certificate = tablegen.load_certificate(path, "synaptic")
    assert certificate["passed"]
    assert certificate["sampled"]["samples"] >= 10_000
    assert "rests on sampling alone" in certificate["statement"]["proven"]
    verified = run("tables", "verify", "synaptic", "--certificate", path)
    assert verified.exit_code == 0
    assert "kernels: those that were certified" in verified.stdout


def test_the_digest_follows_the_code_that_evaluates_the_table(monkeypatch):
    table, source_of = lm.load_table("synaptic"), inspect.getsource
    monkeypatch.setattr(sources, "operations_digest", lambda table: "")

    def digest_with(old, new):
        assert old in source_of(weak_noise)
        monkeypatch.setattr(inspect, "getsource", lambda x: source_of(x).replace(old, new))
        return sources.synaptic_digest(table)

    certified = sources.synaptic_digest(table)
    assert digest_with("# sums over all later intervals", "") == certified
    assert digest_with("_SHORT = 1e-6", "_SHORT = 1e-5") != certified


def test_the_search_finds_the_rough_seams_of_the_first_table():
    table = lm.load_table("synaptic-1")
    rows = sampling.seam_points(table, np.random.default_rng(0))
    assert synaptic_slopes.inconsistency(table, rows[:100]).max() > 1e-2
    exact = sampling.reference_values(rows[:1])[0, :-1]
    assert np.abs(sampling.values(table, rows[:1])[0] / exact - 1).max() > 2e-4


def test_derivatives_are_graded_against_the_reference():
    """The first point lies amid a piece. At the second, one derivative is 3% off."""
    rows = np.array([[0.8, 2, 0.05, 20, 10, 2, 5], [0.5, 2, 0.05, 20, 10, 0, 2]])
    table, exact = lm.load_table("synaptic-1"), synaptic_slopes.reference_slopes(rows)
    errors = np.abs(synaptic_slopes.table_slopes(table, rows) - exact)
    assert errors[0].max() < 1e-3
    assert synaptic_slopes.inconsistency(table, rows).max() < synaptic_slopes.CONSISTENCY_LIMIT
    column = synaptic_slopes.NAMES.index("dmean_dt_refractory")
    assert (errors / synaptic_slopes.allowed(exact))[1, column] == pytest.approx(2.8, abs=0.2)


@pytest.mark.slow
def test_its_worst_inputs_still_hold(run):
    flags = "--certificate", RELEASED.with_suffix(".certificate.json"), "--recheck", "--workers", 1
    assert "worst inputs hold" in run("tables", "verify", "synaptic", *flags).stdout


def test_a_table_that_is_slightly_off_fails(run, tmp_path):
    table = lm.load_table("synaptic")
    arrays = table.arrays | {"synaptic/coefficients": 1.003 * table.arrays["synaptic/coefficients"]}
    tablegen.save(dataclasses.replace(table, name="<b>", arrays=arrays), tmp_path / "off.h5")
    result = run("certify", tmp_path / "off.h5", "--samples", 70, "--workers", 1, "-o", tmp_path)
    assert (result.exit_code, result.stdout.split()[-1]) == (1, "FAILED")
    assert "by sampling alone" in result.stdout
    assert "&lt;b&gt;" in (tmp_path / "report.html").read_text()
    certificate = json.loads((tmp_path / "certificate.json").read_text()) | {"passed": True}
    (tmp_path / "forged.json").write_text(json.dumps(certificate))
    with pytest.raises(ValueError, match="over its limit"):
        tablegen.load_certificate(tmp_path / "forged.json")


@pytest.mark.parametrize(("column", "value"), [(0, 99), (1, -1), (2, 40), (3, 0.5), (4, 41)])
def test_runs_that_would_lead_the_kernel_astray_are_refused(column, value):
    table = lm.load_table("synaptic")
    runs = table.arrays["synaptic/runs"].copy()
    runs[5, column] = value
    with pytest.raises(lm.TableError, match="synaptic/runs"):
        dataclasses.replace(table, arrays=table.arrays | {"synaptic/runs": runs})


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["tables", "export", "synaptic", "-o", "no.h"], "only a table of the piecewise scheme"),
        (["tables", "diff", "synaptic", "default"], "no ULPs to compare"),
        (
            ["tables", "build", "--scheme", "synaptic", "-K", 5, "-o", "no.h5"],
            "degree is not a setting",
        ),
    ],
)
def test_what_does_not_apply_is_refused(run, arguments, cause):
    assert cause in run(*arguments).stderr
