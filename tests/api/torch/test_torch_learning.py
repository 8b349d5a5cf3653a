"""A learned neuron keeps its meaning through checkpoints, optimisers and devices."""

import copy
import io

import pytest
from numpy.testing import assert_allclose

import lifmoments as lm

torch = pytest.importorskip("torch")
MomentActivation = pytest.importorskip("lifmoments.torch").MomentActivation

NAMES = [["v_threshold"], ["v_reset"], ["v_threshold", "v_reset"], ["leak", "v_threshold"]]


def trained(learn):
    layer = MomentActivation(lm.LIF(v_reset=10), learn=learn)
    for parameter in layer.parameters():
        torch.nn.init.constant_(parameter, 0.25)
    return layer


@pytest.mark.parametrize("saved", NAMES)
@pytest.mark.parametrize("loaded", NAMES)
def test_a_state_dict_gives_the_saved_neuron(saved, loaded):
    source, file = torch.nn.Sequential(trained(saved)), io.BytesIO()
    torch.save(source.state_dict(), file)
    file.seek(0)
    target = torch.nn.Sequential(MomentActivation(learn=loaded))
    target.load_state_dict(torch.load(file), strict=saved == loaded)
    assert_allclose(target[0].neuron.all_parameters, source[0].neuron.all_parameters, rtol=1e-15)


def test_copies_and_pickles_keep_the_neuron():
    layer = trained(["v_threshold", "leak"])
    assert copy.deepcopy(layer).neuron == layer.neuron != MomentActivation().neuron
    assert layer.double().to("cpu").share_memory().neuron == copy.deepcopy(layer).neuron


def test_a_state_without_its_start_is_not_guessed_in_silence():
    layer = trained(["v_threshold"])
    with pytest.warns(lm.InputWarning, match="as lifmoments 0.2 wrote it"):
        layer.load_state_dict({"free_v_threshold": torch.tensor(2.0).double()})
    assert layer.neuron.v_threshold == pytest.approx(10 + 2.718281828**2)
    with pytest.raises(ValueError, match="Load it into a layer like"):
        layer.load_state_dict({"free_v_reset": torch.tensor(2.0)}, strict=False)


@pytest.mark.parametrize("learn", NAMES)
def test_weight_decay_does_not_move_the_starting_neuron(learn):
    layer = MomentActivation(learn=learn)
    before, optimiser = layer.neuron, torch.optim.AdamW(layer.parameters(), lr=0.1)
    for _ in range(100):
        (0 * layer(torch.ones(1), torch.ones(1)).mean).sum().backward()
        optimiser.step()
    assert layer.neuron == before


@pytest.mark.parametrize("device", ["cpu", "meta"])
def test_to_empty_leaves_no_neuron(device):
    with torch.device(device):
        model = torch.nn.Sequential(*(MomentActivation(learn=["v_threshold"]) for _ in range(3)))
    for layer in model.to_empty(device="cpu"):
        for use in (lambda x: x.neuron, lambda x: x(torch.ones(1), torch.ones(1))):
            with pytest.raises(ValueError, match="reset_parameters"):
                use(layer)
        layer.reset_parameters()
        assert layer.neuron.v_threshold == pytest.approx(20)
