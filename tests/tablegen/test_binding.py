"""The code that runs gives the proven bits, and each way of breaking that is caught."""

import shutil
import subprocess
import sys

import numpy as np
import pytest

import lifmoments as lm
from lifmoments.fastpath import neuron
from lifmoments.fastpath.arithmetic import lanes
from lifmoments.fastpath.dispatch import arrays
from lifmoments.fastpath.formulas import bounds, rows
from lifmoments.fastpath.reader import released_tables
from lifmoments.tablegen import verdict
from lifmoments.tablegen.binding import check, entries
from lifmoments.tablegen.tracing import kernels
from lifmoments.tablegen.tracing.interpreter import routes_of
from lifmoments.tablegen.tracing.widths import lanes_agree


@pytest.fixture(scope="module")
def wanted():
    return check.expected(lm.load_table(), seed=1)


def faults(name, wanted):
    found = {name: check.compare(entries.ENTRIES[name], wanted)}
    assert "not_checked" not in found[name]
    return list(verdict.binding_faults({"lanes": {}, "entry_points": found}))


def test_the_points_take_every_route_and_span_the_range(wanted):
    for case in wanted:
        columns = case.points.columns
        names, counts = np.unique(routes_of(case.table, columns.T), return_counts=True)
        assert set(names) == set(kernels.ROUTES)
        assert counts.min() > 100
        assert 1e90 < abs(columns).max() <= 1e100
        assert 0 < abs(columns[columns != 0]).min() < 1e-308


@pytest.mark.slow
@pytest.mark.parametrize("name", entries.ENTRIES)
def test_each_entry_point_gives_the_proven_bits(name, wanted):
    assert not faults(name, wanted)


def with_torch(want):
    torch, adapter = pytest.importorskip("torch"), pytest.importorskip("lifmoments.torch")
    mu, sigma, *values = map(torch.tensor, want.points.columns)
    moments, parameters = (
        want.moments.reshape(3, -1),
        dict(zip(neuron.PARAMETERS, values, strict=False)),
    )
    for gradients in (False, True):
        mu.requires_grad_(gradients)
        yield torch.stack(adapter.activation(mu, sigma, **parameters)).detach().numpy(), moments
        yield adapter.firing_rate(mu, sigma, **parameters).detach().numpy(), moments[0]


def with_jax(want):
    jax, adapter = pytest.importorskip("jax"), pytest.importorskip("lifmoments.jax")
    columns, moments = want.points.columns, want.moments.reshape(3, -1)
    numbers = np.vstack([columns, moments])
    normal = ((numbers == 0) | (abs(numbers) > 1e-300)).all(axis=0)  # JAX may flush the others
    mu, sigma, *values = columns[:, normal]

    def function(mu):
        return adapter.activation(mu, sigma, lm.LIF(*values))

    with jax.enable_x64(True):
        yield function(mu), moments[:, normal]
        yield jax.jvp(function, (mu,), (np.ones_like(mu),))[0], moments[:, normal]


@pytest.mark.slow
@pytest.mark.parametrize("entry", [with_torch, with_jax])
def test_the_frameworks_give_the_proven_bits_with_and_without_gradients(entry, wanted):
    found = check.compare(entry, wanted)
    assert found["compared"] > 10_000
    assert found["different"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("width", [2, 4, 8, 16, 32])
def test_each_lane_is_the_proven_one_at_every_width(width):
    assert all(lanes_agree(lm.load_table(), name, width) for name in check.PROVEN_FUNCTIONS)


def test_exchanged_lanes_are_caught(monkeypatch):
    def exchanged(matrix, height, columns=rows._columns):
        return [column.pick(range(height)[::-1]) for column in columns(matrix, height)]

    monkeypatch.setattr(rows, "_columns", exchanged)
    assert not lanes_agree(lm.load_table(), "activation", 8)


def test_a_wrong_guard_is_caught(monkeypatch):
    def wrongly_guarded(mask, rare, usual):
        mixed = [lanes.select(mask, new, old) for new, old in zip(rare(), usual, strict=True)]
        return mask.backend.if_any(mask & (usual[0] > 0.0), lambda: mixed, usual)

    table = lm.load_table()
    before = kernels.operations_digest(table)
    monkeypatch.setattr(bounds, "replace_where", wrongly_guarded)
    assert kernels.operations_digest(table) != before
    assert not lanes_agree(table, "activation", 8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("leak", lambda x: np.clip(x, 1e-30, 1e30).astype(np.float32)),
        ("tau_synapse", lambda x: np.where(np.less(x, 1e-20), 0.0, x)),
    ],
)
def test_a_neuron_that_spoils_a_parameter_is_caught(name, spoil, wanted, monkeypatch):
    def spoiled(self, given, store=lm.LIF._set):
        store(self, {**given, name: spoil(given[name])})

    monkeypatch.setattr(lm.LIF, "_set", spoiled)
    assert faults("single neurons", wanted)
    assert faults("populations", wanted)


@pytest.mark.slow
@pytest.mark.parametrize("size", [arrays._BUFFER, arrays._LONGEST])
def test_a_skipped_element_at_the_end_of_a_chunk_is_caught(size, wanted, monkeypatch):
    def skipping(*arguments, make=arrays._loop):
        loop = make(*arguments)
        return lambda inputs, outputs: loop(
            inputs, tuple(y[:-1] if len(y) == size else y for y in outputs)
        )

    monkeypatch.setattr(arrays, "_loop", skipping)
    assert faults("large arrays", wanted)


@pytest.mark.slow
def test_a_recheck_catches_numba_functions_that_round_their_inputs(root, tmp_path):
    source = (root / "api" / "numba.py").read_text()
    assert "(real(mu), " in source
    (tmp_path / "spoiled.py").write_text(
        source.replace("(real(mu), ", "(real(numba.float32(mu)), ")
    )
    shutil.copy(released_tables()["default"].with_suffix(".certificate.json"), tmp_path / "c.json")
    code = """
import json, lifmoments, spoiled
lifmoments.numba = spoiled

# The proof of the rounding, the lanes and the other entry points have tests of their own.
from lifmoments.tablegen.binding import check
from lifmoments.tablegen.rounding import theorem
bounds = json.load(open("c.json"))["proven"]["rounding_by_route"]
theorem.prove = lambda premises, runner: (bounds, [])
check.lanes_agree = lambda table, name, width: True
check.ENTRIES = {"Numba functions": check.ENTRIES["Numba functions"]}

from lifmoments.cli import main
main("tables verify --certificate c.json --recheck --workers 1".split())
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "the bits are not the proven ones for: Numba functions" in done.stderr
