"""What users of release 0.2 may have stored. `python objects.py` wrote the files with it."""

import lzma
import pickle
from importlib import resources
from pathlib import Path

import numpy as np
from scipy import sparse

import lifmoments as lm
from lifmoments import plotting, reference, tablegen, validation

HERE = Path(__file__).resolve().parent
NEURON = lm.LIF(0.05, 20, 10, 2)
FILTERED = lm.LIF(0.05, [18, 20, 22], [0, 5, 10], 2, 0.5)
# What each layer learns.
LEARNED = {
    "threshold": ["v_threshold"],
    "reset": ["v_reset"],
    "all": ["leak", "v_threshold", "v_reset", "t_refractory", "tau_synapse"],
}


def networks():
    # Past 64 rows, sparse weights stay sparse.
    chain = sparse.diags_array([0.5, -1.0], offsets=[1, -1], shape=(70, 70)).tocsr()
    cov_ext = [[2.0, 0.3, 0.0], [0.3, 1.0, 0.1], [0.0, 0.1, 4.0]]
    return {
        "populations": lm.Network(
            [[0.1, -0.5]] * 2, 2.0, 0.2, NEURON, [[1000, 250]] * 2, [10_000, 2_500], 1.5, 0.2
        ),
        "neurons": lm.Network(np.eye(3) - 1, 1.5, cov_ext, FILTERED, delays=1 + np.eye(3)[::-1]),
        "sparse": lm.Network(chain, 1.2, 1.0, NEURON, delays=abs(chain)),
    }


def answers(point):
    return [point.mean, point.mu, point.sigma, point.spectrum(0.1, rows=0, diagonal=True)]


def objects():
    return {
        "neuron": FILTERED,
        "response": lm.frequency_response([1, 2], 1, 0.1),
        "lagged": lm.LaggedCovariance(np.ones((3, 2, 2)), np.eye(2)),
        "specification": tablegen.Specification(degree=7, pieces=4, arithmetic="plain"),
        "reference": reference.frequency_response(1, 1, 0.1, dps=15),
    }


def names():
    """Every public function and class, which a pickle holds by its module's path."""
    modules = (lm, plotting, reference, tablegen, validation)
    return {(m.__name__, name): getattr(m, name) for m in modules for name in m.__all__}


def model():
    import torch

    from lifmoments.torch import MomentActivation

    layers = {name: MomentActivation(FILTERED, learn=learn) for name, learn in LEARNED.items()}
    return torch.nn.ModuleDict(layers)


def inputs():
    """The two kinds that a layer takes."""
    import torch

    mean = torch.tensor([0.5, 1.0, 2.0], dtype=torch.float64)
    cov = 0.3 + torch.eye(3, dtype=torch.float64)
    return {"covariance": (mean, cov), "variances": (mean, cov.diagonal().clone())}


def forward(layer, given):
    """A layer's outputs, and their gradients by its inputs and parameters."""
    import torch

    given = [x.clone().requires_grad_() for x in given]
    outputs = layer(*given)
    gradients = torch.autograd.grad(sum(y.sum() for y in outputs), [*given, *layer.parameters()])
    return [y.detach() for y in (*outputs, *gradients)]


def write_checkpoints():
    import torch

    trained = model()
    with torch.no_grad():
        for parameter in trained.parameters():
            parameter += 0.125
    outputs = {
        name: {kind: forward(layer, given) for kind, given in inputs().items()}
        for name, layer in trained.items()
    }
    torch.save(trained, HERE / "model.pt")
    torch.save({"state_dict": trained.state_dict(), "outputs": outputs}, HERE / "state.pt")
    for kind, given in inputs().items():
        program = torch.export.export(trained["all"], given)
        for node in program.graph.nodes:  # these name the folders of the machine
            node.meta.pop("stack_trace", None)
        torch.export.save(program, HERE / f"{kind}.pt2")


if __name__ == "__main__":
    made = networks()
    points = {name: network.solve() for name, network in made.items()}
    (HERE / "networks.pickle").write_bytes(pickle.dumps({"networks": made, "points": points}))
    (HERE / "objects.pickle").write_bytes(pickle.dumps(objects()))
    (HERE / "names.pickle").write_bytes(pickle.dumps(names()))
    for table in ("default-1", "float32-1"):
        certificate = resources.files("lifmoments.data") / f"{table}.certificate.json"
        (HERE / f"{certificate.name}.xz").write_bytes(lzma.compress(certificate.read_bytes()))
    write_checkpoints()
