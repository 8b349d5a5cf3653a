"""A checkpoint whose parts share memory. `python training.py` wrote it with release 0.2."""

from pathlib import Path

import torch

import lifmoments as lm
from lifmoments.torch import MomentActivation

FILE = Path(__file__).resolve().parent / "training.pt"
NEURON = lm.LIF(0.05, [18, 20, 22], [0, 5, 10], 2, 0.5)
LEARNED = ["leak", "v_threshold", "v_reset", "t_refractory", "tau_synapse"]


def model():
    """Two layers that have one leak between them."""
    first, second = (MomentActivation(NEURON, learn=learn) for learn in (LEARNED, ["leak"]))
    second.free_leak = first.free_leak
    return torch.nn.ModuleList([first, second])


def rates(layers):
    mean = torch.tensor([0.7, 1.0, 2.0], dtype=torch.float64)
    return torch.stack([layer(mean, torch.ones_like(mean))[0] for layer in layers])


def step(layers, optimiser):
    optimiser.zero_grad()
    rates(layers).sum().backward()
    optimiser.step()


if __name__ == "__main__":
    trained = model()
    optimiser = torch.optim.SGD(trained.parameters(), lr=0.5, momentum=0.5)
    step(trained, optimiser)
    checkpoint = {
        "model": trained,
        "state": trained.state_dict(),
        "live state": trained.state_dict(keep_vars=True),
        "optimiser": optimiser,
        "copies": {name: x.clone() for name, x in trained.state_dict().items()},
        "rates": rates(trained).detach(),
    }
    twin = model()
    twin_optimiser = torch.optim.SGD(twin.parameters(), lr=0.5, momentum=0.5)
    for _ in range(2):
        step(twin, twin_optimiser)
    checkpoint["rates after another step"] = rates(twin).detach()
    torch.save(checkpoint, FILE)
