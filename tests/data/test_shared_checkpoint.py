"""A file of release 0.2 that holds a model, its state and its optimiser, which share memory."""

import copy
import pickle
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

torch = pytest.importorskip("torch")
training = SimpleNamespace(**runpy.run_path(str(Path(__file__).parent / "release-0.2/training.py")))


@pytest.fixture
def saved():
    return torch.load(training.FILE, weights_only=False)


def assert_rates(layers, expected):
    torch.testing.assert_close(training.rates(layers).detach(), expected, rtol=1e-12, atol=0)


def test_the_model_gives_its_rates(saved):
    model = saved["model"]
    for layers in (model, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert_rates(layers, saved["rates"])


@pytest.mark.parametrize("assign", [False, True])
@pytest.mark.parametrize("key", ["state", "live state"])
def test_the_state_gives_the_rates_and_stays_as_it_was(saved, key, assign):
    assert saved[key]["0.free_leak"].data_ptr() == saved["model"][0].free_leak.data_ptr()
    for layers in (training.model(), saved["model"], training.model()):
        layers.load_state_dict(saved[key], assign=assign)
        assert_rates(layers, saved["rates"])
        torch.testing.assert_close(dict(saved[key]), saved["copies"], rtol=0, atol=0)


def test_the_optimiser_goes_on_training_the_model(saved):
    training.step(saved["model"], saved["optimiser"])
    assert_rates(saved["model"], saved["rates after another step"])


@pytest.mark.parametrize(
    "state_of",
    [
        lambda layers: layers.state_dict(),
        lambda layers: dict(layers.state_dict()),
        lambda layers: layers.state_dict(keep_vars=True),
    ],
    ids=["whole", "without its version", "without its start"],
)
def test_states_go_between_the_old_model_and_a_new_one(saved, state_of):
    old, new = saved["model"], training.model()
    new.load_state_dict(state_of(old))
    assert_rates(new, saved["rates"])
    old.load_state_dict(state_of(training.model()))
    assert_rates(old, training.rates(training.model()).detach())


def test_the_old_model_goes_back_to_its_start(saved):
    for layer in saved["model"]:
        layer.reset_parameters()
    assert_rates(saved["model"], training.rates(training.model()).detach())


def test_a_loaded_start_shares_nothing_with_the_state():
    state, layers = training.model().state_dict(), training.model()
    layers.load_state_dict(state)
    state["0.start_v_threshold"].resize_(12).fill_(50)
    assert_rates(layers, training.rates(training.model()).detach())
