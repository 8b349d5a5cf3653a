"""Programs written for earlier releases, and the files stored with them, keep working."""

import dataclasses
import importlib
import json
import lzma
import pickle
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lifmoments as lm
from lifmoments import tablegen

HERE = Path(__file__).parent


def release(version):
    folder = HERE / f"release-{version}"
    return SimpleNamespace(
        version=version,
        folder=folder,
        program=SimpleNamespace(**runpy.run_path(str(folder / "program.py"))),
        stored=SimpleNamespace(**runpy.run_path(str(folder / "objects.py"))),
        results=json.loads((folder / "results.json").read_text()),
        unpickle=lambda name: pickle.loads((folder / f"{name}.pickle").read_bytes()),
    )


FIRST, SECOND = RELEASES = release("0.1"), release("0.2")
EXTRAS = {"with_torch": ["torch"], "with_jax": ["jax"], "with_xarray": ["xarray", "dask"]}
PARTS = [
    pytest.param(
        old,
        part,
        id=f"{old.version}-{part.__name__}",
        marks=[pytest.mark.slow] if part.__name__ in ("commands", "tables") else [],
    )
    for old in RELEASES
    for part in old.program.PARTS
]
# A solver is held to its tolerance, and NumPy's exp differs between processors.
TOLERANCES = {"networks": 1e-8, "tables": 1e-12, "timing": 1e-9}
each_release = pytest.mark.parametrize("old", RELEASES, ids=lambda old: old.version)


def assert_same(found, expected, rtol, where=""):
    assert type(found) is type(expected), where
    if isinstance(expected, Exception):
        found, expected = ([str(error), vars(error)] for error in (found, expected))
    if dataclasses.is_dataclass(expected):
        found, expected = map(dataclasses.asdict, (found, expected))
    if isinstance(expected, dict):
        assert found.keys() == expected.keys(), where
        for key in expected:
            assert_same(found[key], expected[key], rtol, f"{where}/{key}")
    elif isinstance(expected, list | tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair, rtol, where)
    elif isinstance(expected, float | np.ndarray):
        assert_allclose(found, expected, rtol=rtol, err_msg=where, strict=True)
    else:
        assert found == expected, where


@pytest.mark.parametrize(("old", "part"), PARTS)
def test_the_program_gives_its_results(old, part, tmp_path, monkeypatch):
    for extra in EXTRAS.get(part.__name__, ()):
        pytest.importorskip(extra)
    monkeypatch.chdir(tmp_path)
    rtol = TOLERANCES.get(part.__name__, 1e-15)
    assert_same(old.program.results(part), old.results[part.__name__], rtol)


@each_release
def test_pickled_objects_open_whole(old):
    assert_same(old.unpickle("objects"), old.stored.objects(), rtol=1e-15)


def test_pickled_tables_and_neurons_evaluate():
    loaded, fresh = FIRST.unpickle("objects"), FIRST.stored.objects()
    for neuron in ("neuron", "population"):
        found, expected = (
            lm.jacobian(1, 1, kept[neuron], table=kept["table"]) for kept in (loaded, fresh)
        )
        assert_same(found, expected, rtol=0)


@pytest.mark.parametrize("name", ["populations", "neurons", "sparse"])
def test_pickled_networks_answer_as_new_ones(name):
    loaded, answers = SECOND.unpickle("networks"), SECOND.stored.answers
    expected = answers(SECOND.stored.networks()[name].solve())
    for point in (loaded["points"][name], loaded["networks"][name].solve()):
        assert_same(answers(point), expected, rtol=1e-9)
        assert_same(answers(pickle.loads(pickle.dumps(point))), expected, rtol=1e-9)


@each_release
def test_pickled_functions_and_classes_are_todays(old):
    loaded = old.unpickle("names")
    assert len(loaded) > 35
    for (module, name), value in loaded.items():
        assert value is getattr(importlib.import_module(module), name)


def test_checkpoints_of_fixed_layers_load():
    torch = pytest.importorskip("torch")
    from lifmoments.torch import MomentActivation

    saved, fresh = torch.load(FIRST.folder / "state.pt"), FIRST.stored.model()
    fresh.load_state_dict(saved["state_dict"])
    # The safe loader knows a class by the module that defines it, and follows no import.
    arrays = [np.ndarray, np.dtype, np.dtypes.Float64DType, np.empty(0).__reduce__()[0]]
    classes = [MomentActivation, lm.LIF, torch.nn.ModuleDict, torch.nn.Linear, *arrays]
    with torch.serialization.safe_globals(classes):
        whole = torch.load(FIRST.folder / "model.pt")
    assert "v_reset=array([ 0.,  5., 10.])" in repr(whole)
    for model in (fresh, whole, torch.load(FIRST.folder / "model.pt", weights_only=False)):
        found = FIRST.stored.forward(model)
        torch.testing.assert_close(found, saved["outputs"], rtol=1e-12, atol=0)


def test_checkpoints_of_learned_layers_load():
    torch = pytest.importorskip("torch")
    saved, fresh = torch.load(SECOND.folder / "state.pt"), SECOND.stored.model()
    fresh.load_state_dict(saved["state_dict"])
    for model in (fresh, torch.load(SECOND.folder / "model.pt", weights_only=False)):
        for name, layer in model.items():
            for kind, given in SECOND.stored.inputs().items():
                found = SECOND.stored.forward(layer, given)
                torch.testing.assert_close(found, saved["outputs"][name][kind], rtol=1e-12, atol=0)


@pytest.mark.parametrize("kind", ["covariance", "variances"])
def test_exported_programs_run_and_have_gradients(kind):
    torch = pytest.importorskip("torch")
    importlib.import_module("lifmoments.torch")
    module = torch.export.load(SECOND.folder / f"{kind}.pt2").module()
    found = SECOND.stored.forward(module, SECOND.stored.inputs()[kind])
    expected = torch.load(SECOND.folder / "state.pt")["outputs"]["all"][kind]
    torch.testing.assert_close(found, expected, rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    ("folder", "table", "kernels"),
    [
        ("format-1", "default-1", "kernels: not recorded"),
        ("release-0.2", "default-1", "kernels: "),
        ("release-0.2", "float32-1", "kernels: "),
    ],
)
def test_certificates_still_verify(folder, table, kernels, run, tmp_path):
    packed = (HERE / folder / f"{table}.certificate.json.xz").read_bytes()
    (tmp_path / "old.json").write_bytes(lzma.decompress(packed))
    result = run("tables", "verify", table, "--certificate", tmp_path / "old.json")
    assert result.exit_code == 0
    assert kernels in result.stdout


def test_format_1_still_opens():
    folder = HERE / "format-1"
    table = lm.load_table(folder / "small.h5")
    certificate = tablegen.load_certificate(folder / "certificate.json", table)
    assert certificate == json.loads((folder / "certificate.json").read_text())
    assert certificate["subject"]["table"] == table.describe()
    assert_allclose(lm.jacobian([0, 1, 2], 3, table=table), lm.jacobian([0, 1, 2], 3), rtol=1e-6)
    assert_allclose(lm.g([-9, 1, 5], table=folder / "paper.h5"), lm.g([-9, 1, 5]), rtol=1e-5)
