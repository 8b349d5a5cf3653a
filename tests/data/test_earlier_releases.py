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


def unpickle(folder, name):
    packed = folder / f"{name}.pickle.xz"
    if packed.exists():
        return pickle.loads(lzma.decompress(packed.read_bytes()))
    return pickle.loads((folder / f"{name}.pickle").read_bytes())


def release(version):
    folder = HERE / f"release-{version}"
    return SimpleNamespace(
        version=version,
        folder=folder,
        program=SimpleNamespace(**runpy.run_path(str(folder / "program.py"))),
        stored=SimpleNamespace(**runpy.run_path(str(folder / "objects.py"))),
        results=json.loads((folder / "results.json").read_text()),
        unpickle=lambda name: unpickle(folder, name),
    )


FIRST, SECOND, THIRD = RELEASES = release("0.1"), release("0.2"), release("0.3")
ANSWERS = json.loads((THIRD.folder / "answers.json").read_text())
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
# Two runs in time may each be off by 1e-4 of the peak, which is up to 2.5 times the other values.
IN_TIME = 5e-4
# What release 0.3 added rests on solvers, or on the synaptic table, whose last digits vary by CPU.
THIRD_TOLERANCES = {"fitting": 1e-6, "transients": IN_TIME}
# The rule for instantaneous jumps has been brought closer to simulations since.
IMPROVED = {("0.3", "spikes"): ["jumps"]}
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
    if old is THIRD:
        rtol = THIRD_TOLERANCES.get(part.__name__, 1e-8)
    else:
        rtol = TOLERANCES.get(part.__name__, 1e-15)
    computed, stored = old.program.results(part), dict(old.results[part.__name__])
    for name in IMPROVED.get((old.version, part.__name__), ()):
        assert_same(computed.pop(name), stored.pop(name), rtol=0.01)
    assert_same(computed, stored, rtol)


@pytest.mark.parametrize("old", [FIRST, SECOND], ids=lambda old: old.version)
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


def as_loaded_and_stored_again(value):
    return value, pickle.loads(pickle.dumps(value))


def without_rise(held):
    """A synapse has gained this field since, in which an old one must have 0."""
    if not isinstance(held, dict):
        return held
    if held.get("class") == "Synapse":
        assert held.pop("rise") == 0
    return {name: without_rise(item) for name, item in held.items()}


def test_objects_of_the_third_release_hold_what_they_held():
    for loaded in as_loaded_and_stored_again(THIRD.unpickle("objects")):
        held = without_rise(THIRD.stored.contents(loaded))
        assert_same(held, ANSWERS["objects"], rtol=1e-15)
        assert loaded["exact neuron"] == THIRD.stored.EXACT
        assert {loaded["conductance"], loaded["spikes"]} == {
            THIRD.stored.GABA,
            THIRD.stored.EXTERNAL[0],
        }


# These have instantaneous synapses, whose rule has been brought closer to simulations since. That
# moved their rates by 0.3%, and their responses to the variance by 12%.
WITH_JUMPS = ("external", "labelled input")


# One of these states is unstable. Its spectra still show whether the network is whole.
def as_complex(answers):
    """The imaginary part of a power spectrum is rounding error, and has no digits of its own."""
    return answers | {"spectrum": np.array(answers["spectrum"]) @ [1, 1j]}


@pytest.mark.filterwarnings("ignore::lifmoments.InstabilityWarning")
@pytest.mark.parametrize("name", ANSWERS["points"])
def test_networks_of_the_third_release_answer_as_they_did(name):
    file = "labelled" if name.startswith("labelled") else "networks"
    if file == "labelled":
        pytest.importorskip("pandas")
    for loaded in as_loaded_and_stored_again(THIRD.unpickle(file)):
        for point in (loaded["points"][name], loaded["networks"][name].solve()):
            answers = map(as_complex, (THIRD.stored.answers(point), ANSWERS["points"][name]))
            assert_same(*answers, rtol=0.15 if name in WITH_JUMPS else 1e-8)
        if name in WITH_JUMPS:
            stored = THIRD.stored
            fresh = (stored.labelled_networks if file == "labelled" else stored.networks)()[name]
            both = (THIRD.stored.answers(x.solve()) for x in (loaded["networks"][name], fresh))
            assert_same(*map(as_complex, both), rtol=1e-8)


@pytest.mark.parametrize("name", ["labelled", "labelled input"])
def test_pickled_networks_keep_their_labels(name):
    pd = pytest.importorskip("pandas")
    for loaded in as_loaded_and_stored_again(THIRD.unpickle("labelled")):
        network = loaded["networks"][name]
        network.solve(pd.Series([0.01, 0.02], ["E", "I"]))
        with pytest.raises(ValueError, match="order"):
            network.solve(pd.Series([0.01, 0.02], ["I", "E"]))


@pytest.mark.parametrize("name", ANSWERS["courses"])
def test_pickled_courses_go_on_as_they_did(name):
    for loaded in as_loaded_and_stored_again(THIRD.unpickle("courses")):
        course = loaded["courses"][name]
        assert_same(THIRD.stored.shown(course), ANSWERS["courses"][name], rtol=0)
        for network in (loaded["networks"][name], THIRD.stored.evolving()[name]):
            continued = THIRD.stored.continuation(network, course)
            assert_same(continued, ANSWERS["continuations"][name], rtol=IN_TIME)


def test_pickled_errors_keep_their_states():
    for loaded in as_loaded_and_stored_again(THIRD.unpickle("failures")):
        held = {name: THIRD.stored.failure(error) for name, error in loaded.items()}
        assert_same(held, ANSWERS["failures"], rtol=0)
        assert loaded["point"].state.neuron == lm.LIF(t_refractory=0)
        network = lm.Network([[0.2]], 0.5, 1.0, THIRD.stored.NEURON, 100)
        with pytest.raises(ValueError, match="failed"):
            network.evolve([60, 61], initial=loaded["course"].state)


def test_each_public_class_of_the_third_release_is_among_its_pickles():
    """PyTorch's layer is in the checkpoint."""
    stored = list(THIRD.unpickle("objects").values())
    for file in ("networks", "courses"):
        stored += [item for group in THIRD.unpickle(file).values() for item in group.values()]
    classes = {value for value in THIRD.unpickle("names").values() if isinstance(value, type)}
    assert len(classes) == 31
    assert classes - set(map(type, stored)) == set()


@pytest.mark.parametrize("framework", ["torch", "jax"])
def test_pickled_names_of_the_frameworks_are_todays(framework):
    pytest.importorskip(framework)
    loaded = THIRD.unpickle(f"{framework}-names")
    assert len(loaded) >= 6
    for (module, name), value in loaded.items():
        assert value is getattr(importlib.import_module(module), name)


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


def test_checkpoints_of_the_third_release_load():
    torch = pytest.importorskip("torch")
    from lifmoments.torch import MomentActivation

    saved = torch.load(THIRD.folder / "state.pt")
    whole = torch.load(THIRD.folder / "model.pt", weights_only=False)
    assert {type(layer) for layer in whole.values()} == {MomentActivation}
    fresh = THIRD.stored.model()
    # The state holds the starting neuron, so the layer may have been made with another.
    fresh["exact"] = MomentActivation(lm.LIF(tau_synapse=1.0), learn=["tau_synapse"])
    fresh.load_state_dict(saved["state_dict"])
    for model in (fresh, whole):
        for name, outputs in saved["outputs"].items():
            for kind, given in THIRD.stored.inputs().items():
                computed = THIRD.stored.forward(model[name], given)
                torch.testing.assert_close(computed, outputs[kind], rtol=1e-9, atol=0)


@pytest.mark.parametrize(
    "name", ["covariance", "variances", "exact", "network", "network-synapses"]
)
def test_exported_programs_of_the_third_release_run(name):
    torch = pytest.importorskip("torch")
    importlib.import_module("lifmoments.torch")
    module = torch.export.load(THIRD.folder / f"{name}.pt2").module()
    given = THIRD.stored.programs()[name]
    computed = list(module(*given)) if "network" in name else THIRD.stored.forward(module, given)
    expected = torch.load(THIRD.folder / "state.pt")["exported"][name]
    torch.testing.assert_close(computed, expected, rtol=1e-9, atol=0)


@pytest.mark.parametrize(
    ("folder", "table", "kernels"),
    [
        ("format-1", "default-1", "kernels: not recorded"),
        ("release-0.2", "default-1", "kernels: "),
        ("release-0.2", "float32-1", "kernels: "),
        ("release-0.3", "default-1", "kernels: "),
        ("release-0.3", "float32-1", "kernels: "),
        ("release-0.3", "synaptic-1", "kernels: "),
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
