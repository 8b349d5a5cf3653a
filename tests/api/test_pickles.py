"""Public objects pickle as plain, versioned data, so that private modules can move."""

import copy
import inspect
import io
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lifmoments as lm

N = lm.LIF(0.05, 20, 10, 2)


@pytest.fixture(scope="module")
def objects():
    ampa = lm.Synapse([2.0, 3.0], 70)
    spikes = lm.SpikeInput(12, 0.003, ampa)
    net = lm.Network([[-0.5]], 2.0, 1.0, N, in_degrees=50, sizes=100, delays=1.0)
    with_synapses = lm.Network(np.eye(2) / 999, neuron=N, synapses=ampa, external=spikes)
    branch = lm.follow_branch(lambda x: lm.Network([[0]], x, 1), 1, 1.1)
    return [N, ampa, spikes, net, with_synapses, net.solve(), net.evolve([0, 2]), branch]


class Recorder(pickle.Unpickler):
    def __init__(self, content):
        super().__init__(io.BytesIO(content))
        self.named = []

    def find_class(self, module, name):
        value = super().find_class(module, name)
        if module.startswith("lifmoments"):
            self.named.append(value)
        return value


def test_pickles_name_only_public_classes(objects):
    recorder = Recorder(pickle.dumps([objects, lm.load_table(), lm.ConvergenceError("", objects)]))
    recorder.load()
    assert len(recorder.named) >= len(objects)
    assert set(recorder.named) <= {getattr(lm, name) for name in lm.__all__}


def test_a_later_version_is_refused_by_name(objects):
    for value in objects:
        state, kind = value.__getstate__(), type(value)
        with pytest.raises(ValueError, match=f"this {kind.__name__} was stored by a later release"):
            object.__new__(kind).__setstate__(state | {"version": state["version"] + 1})


def test_a_copy_goes_on_as_the_original(objects):
    _, _, _, net, _, point, course, _ = objects
    for copied in (copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))):
        expected = net.evolve([2, 5], [3, 3], initial=course).mean
        assert_array_equal(
            copied(net).evolve([2, 5], [3, 3], initial=copied(course)).mean, expected
        )
        assert_array_equal(copied(point).spectrum(0.2), point.spectrum(0.2))


def test_a_network_keeps_what_its_user_attached_and_its_units():
    net = lm.Network([[0]], 1, 1)
    net.note = "mine"
    loaded, pint = pickle.loads(pickle.dumps(net)), pytest.importorskip("pint")
    assert loaded.note == "mine"
    assert loaded.external_input(pint.Quantity(1500, "mV/s"), 1)[0] == pytest.approx(1.5)


def test_a_network_does_not_follow_its_users_arrays():
    weights, degrees = np.array([[-0.5]]), np.array([[50.0]])
    net, expected = (lm.Network(weights, 2, 1, N, degrees) for _ in range(2))
    rates = expected.solve().mean
    weights[:], degrees[:] = 0, 0
    assert_array_equal(net.solve().mean, rates)


@pytest.mark.parametrize("name", lm.__all__)
def test_the_source_of_each_public_name_can_be_shown(name):
    assert name in inspect.getsource(getattr(lm, name))
