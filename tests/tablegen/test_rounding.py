"""The proof of the rounding: it gives the released bounds, they hold, and wrong kernels fail it."""

from types import SimpleNamespace

import numpy as np
import pytest

import lifmoments as lm
from lifmoments import reference, tablegen
from lifmoments.fastpath.arithmetic import double_double, elementary, extended
from lifmoments.fastpath.arithmetic.double_double import DD
from lifmoments.fastpath.arithmetic.extended import Extended
from lifmoments.fastpath.formulas import bounds, differences, outputs, pieces
from lifmoments.fastpath.reader import released_tables
from lifmoments.fastpath.schemes import layout
from lifmoments.tablegen import verdict
from lifmoments.tablegen.execution import open_executor, running
from lifmoments.tablegen.proofs import proof
from lifmoments.tablegen.rounding import hand_arguments, lemmas, theorem
from lifmoments.tablegen.sampling import regimes, ulps
from lifmoments.tablegen.sampling.subjects import TableSubject
from lifmoments.tablegen.tracing.interpreter import routes_of
from lifmoments.tablegen.tracing.kernels import operations_digest
from lifmoments.tablegen.tracing.machine import Unproven


@pytest.fixture(scope="module")
def released():
    path = released_tables()["default"].with_suffix(".certificate.json")
    return tablegen.load_certificate(path, "default")


@pytest.fixture(scope="module")
def premises(in_process):
    with running(in_process, None, False) as runner:
        return proof.premises(lm.load_table(), runner)


def flattened(tree, path=()):
    if not isinstance(tree, dict | list):
        return {path: tree}
    items = tree.items() if isinstance(tree, dict) else enumerate(tree)
    return {k: v for key, part in items for k, v in flattened(part, (*path, key)).items()}


@pytest.fixture
def proven(request, premises, in_process, monkeypatch):
    """The whole proof by today's code. It takes minutes, so .ci/run hands on that of `make run`."""
    table = lm.load_table()
    if path := request.config.getoption("--certificate"):
        certificate = tablegen.load_certificate(path, table)
        assert certificate["kernels"] == operations_digest(table)
        return certificate["proven"]
    monkeypatch.setattr(proof, "premises", lambda table, runner: premises)
    with running(in_process, None, False) as runner:
        return proof.prove(table, runner, ulps.FLOAT64)


@pytest.mark.slow
def test_the_released_proofs_are_made_again(released, proven):
    expected = flattened(released["proven"])
    for path, value in expected.items():
        if isinstance(value, float):
            expected[path] = pytest.approx(value, rel=1e-6, abs=0)
    assert flattened(proven) == expected
    assert max(proven["rounding"].values()) < 1


@pytest.mark.slow
def test_the_proof_runs_on_dask(released, premises):
    """Routes and integrals, enough to keep all four threads busy at once, and the quickest ones."""
    distributed = pytest.importorskip("distributed")
    by_route = released["proven"]["rounding_by_route"]
    expected = {
        route: [by_route[name][route] for name in ("mean", "std", "chi")]
        for route in ("direct", "steep", "silent")
    }
    expected |= {name: list(by_route[name].values()) for name in "gGH"}
    tasks = [(np.array([float(theorem.PARTS.index(part))]), premises) for part in expected]
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster,
        open_executor(scheduler=cluster.scheduler_address) as executor,
        running(executor, None, False) as runner,
    ):
        results = list(runner.map(theorem._task, tasks, len(tasks), "Proving rounding"))
    for (part, wanted), result in zip(expected.items(), results, strict=True):
        assert result.tolist() == pytest.approx(wanted), part


def test_no_sampled_error_passes_the_proven_bound_of_its_route(released):
    proven = released["proven"]["rounding_by_route"]
    stored = {
        (row["output"], row["route"]): row["max_ulp"] for row in released["sampled"]["routes"]
    }
    for name, routes in proven.items():
        for route, bound in routes.items():
            assert stored[name, route] <= bound, (name, route)
    table = lm.load_table()
    for regime in (*regimes.DAWSON_REGIMES, *regimes.ROUTE_STRATA, "noiseless", "filtered"):
        points = next(regimes.sample(regime, 24, seed=5))
        errors = ulps.errors(points, TableSubject(table)(points), ulps.reference_values(points))
        for name in proven.keys() & errors.keys():
            limits = [proven[name][route] for route in routes_of(table, points)]
            assert (errors[name] <= limits).all(), (name, regime)


@pytest.mark.parametrize(
    ("stratum", "taken"),
    [
        ("route_direct", {"direct"}),
        ("route_wide", {"wide"}),
        ("route_scaled", {"steep", "wide"}),
        ("route_steep", {"steep"}),
        ("route_narrow", {"narrow"}),
        ("route_long", {"long"}),
        ("route_far", {"far"}),
        ("border_narrow", {"narrow", "wide"}),
        ("border_direct", {"wide", "direct"}),
        ("border_steep", {"wide", "steep"}),
        ("border_long", {"direct", "steep", "wide", "long"}),
        ("border_far", {"far", "narrow", "wide", "direct", "long"}),
        ("border_silent", {"silent", "narrow", "wide", "long"}),
    ],
)
def test_a_stratum_lies_where_its_name_says(stratum, taken):
    assert set(routes_of(lm.load_table(), next(regimes.sample(stratum, 500, 0)))) == taken


def fails(premises, part):
    try:
        found = theorem.prove_part(premises, part)
    except Unproven:
        return True
    return max(found, default=0) > verdict.ROUNDING_LIMIT


def without_low_part_of_product(self, other, multiply=DD.__mul__):
    return multiply(DD(self.hi), other)


def std_without_a_low_part(self):
    """It errs by about 2 ULP, which the limit for sampled errors would allow."""
    factor = self._bounds.root_leak.scaled(4.0) * self._per_interval * self._delta["H"]
    return Extended(DD(factor.mantissa.hi), factor.exponent) * self._root


def rounded_without_a_low_part(self, rounded=DD.rounded):
    if self.factors is None:
        return rounded(self)
    first, second = self.factors
    return double_double.fma(first.hi, second.hi, first.hi * second.lo)


def unfused(a, b, c):
    return a * b + c


def offset_without_low_part(self, x):
    return DD(x.hi - self.centre, x.lo * 0.0)


@pytest.mark.parametrize(
    ("owner", "name", "wrong", "part"),
    [
        (DD, "__mul__", without_low_part_of_product, "direct"),
        (DD, "__mul__", without_low_part_of_product, "inputs"),
        (pieces.Piece, "offset", offset_without_low_part, "direct"),
        (Extended, "__add__", Extended.plus, "inputs"),
        (double_double, "fma", unfused, "inputs"),
        (double_double, "fma", unfused, "g"),
        (pieces, "fma", unfused, "G"),
        (pieces, "fma", unfused, "direct"),
        (elementary, "fma", unfused, "H"),
        (differences, "_log_growth", lambda x, scaled: x.where(scaled, 0.0), "wide"),
        (differences, "_log_growth", lambda x, scaled: x.where(scaled, 0.0), "steep"),
        (differences, "_powers", lambda growth: {1: growth, 2: growth}, "steep"),
        (DD, "plus_smaller", lambda self, other: self, "steep"),
        (DD, "rounded", rounded_without_a_low_part, "direct"),
        (outputs.Outputs, "chi", property(lambda self: self._delta["G"] * self._root), "direct"),
        (outputs.Outputs, "std", property(std_without_a_low_part), "direct"),
    ],
)
@pytest.mark.slow
def test_a_wrong_operation_fails_the_proof(premises, monkeypatch, owner, name, wrong, part):
    monkeypatch.setattr(owner, name, wrong)
    assert fails(premises, part)


@pytest.mark.parametrize(
    ("border", "moved", "part"),
    [
        ("PLAIN_END", 4.01, "direct"),
        ("LOWEST", -63.5, "direct"),
        ("NARROWNESS", 6, "narrow"),
        ("NARROW_GROWTH", 0.25, "narrow"),
        ("NARROWNESS", 256, "wide"),
        ("STEEP_GROWTH", 0.5, "steep"),
        ("STEEP_END", 17.0, "steep"),
        ("SERIES_START", -31.5, "far"),
        ("HIGHEST", 50.0, "silent"),
        ("HIGHEST", 65.0, "long"),
    ],
)
@pytest.mark.slow
def test_a_moved_border_fails_the_proof(premises, monkeypatch, border, moved, part):
    monkeypatch.setattr(bounds, "layout", SimpleNamespace(**vars(layout) | {border: moved}))
    assert fails(premises, part)


@pytest.mark.slow
def test_a_gap_between_routes_fails_the_proof(premises, monkeypatch):
    def classify(table, inputs):
        *masks, silent = bounds.classify(table, inputs)
        return [*masks, silent & (inputs[0] < 1e6)]

    monkeypatch.setattr("lifmoments.fastpath.formulas.moments.classify", classify)
    assert fails(premises, "inputs")


@pytest.mark.slow
def test_a_failed_step_leaves_no_bound(premises, in_process, monkeypatch):
    def prove_part(premises, part):
        if part in ("inputs", "G"):
            raise Unproven("as the test wants")
        return [0.6, 0.7, 0.8]

    monkeypatch.setattr(theorem, "prove_part", prove_part)
    with running(in_process, None, False) as runner:
        found, failures = theorem.prove(premises, runner)
    unbounded = {name for name, routes in found.items() if np.inf in routes.values()}
    assert unbounded == {"G", "mean", "std", "chi"}
    assert failures == ["G: as the test wants", "inputs: as the test wants"]


@pytest.mark.slow
def test_the_proof_resumes_unless_the_kernels_changed(
    premises, interruptible, tmp_path, monkeypatch
):
    monkeypatch.setattr(theorem, "prove_part", lambda premises, part: [0.6, 0.7, 0.8])

    def tasks_run(after=None):
        executor = interruptible(after)
        with running(executor, tmp_path / "resume", False) as runner:
            theorem.prove(type(premises)(premises.table, premises.pieces, premises.series), runner)
        return executor.count

    for expected in (len(theorem.PARTS) - 5, len(theorem.PARTS)):
        with pytest.raises(KeyboardInterrupt):
            tasks_run(after=5)
        if expected == len(theorem.PARTS):
            monkeypatch.setattr(pieces, "fma", unfused)
        assert tasks_run() == expected


@pytest.mark.parametrize(
    ("owner", "name", "wrong"),
    [
        (extended, "HUGE", 1 << 11),
        (extended, "HUGE", 1 << 18),
        (extended, "HUGE", 1 << 21),
        (extended, "EXPONENT_OF_ZERO", -(1 << 20)),
        (layout, "HIGHEST", 128.0),
        (layout, "SHIFT_FACTOR", (3.0, 0.0)),
        (lemmas, "SATURATED", 1200),
        (hand_arguments, "LARGEST_INPUT", 1e101),
        (hand_arguments, "_GROWTH", 250),
        (hand_arguments, "LARGEST_MODERATE_BOUND", 500),
    ],
)
def test_a_constant_that_a_hand_argument_needs_is_checked(monkeypatch, owner, name, wrong):
    hand_arguments.check()
    monkeypatch.setattr(owner, name, wrong)
    with pytest.raises(Unproven, match="the constants do not show"):
        theorem.prove_part(None, "inputs")


def test_the_logarithmic_slopes_grow_up_to_their_bound():
    slopes = []
    for x in (-200, -60, -3, 0, 3, 65):
        g, h = reference.g(x), reference.h(x)
        slope = 2 * x * g + 1
        slopes.append([float(y) for y in (slope / g, 2 * x + 2 * g / slope, 2 * x + g * g / h)])
    assert (np.diff(slopes, axis=0) > 0).all()
    assert np.max(slopes) < 261
