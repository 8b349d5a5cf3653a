"""What users of release 0.1 may have stored. `python objects.py` wrote the files with it."""

import pickle
from pathlib import Path

import lifmoments as lm
from lifmoments import plotting, reference, tablegen, validation

HERE = Path(__file__).resolve().parent


def objects():
    state = lm.StationaryState(*lm.propagate([1, 2], [[1, 0.5], [0.5, 1]]), 1e-12)
    verdict = validation.Verdict("The rates agree.", "Relative error", 0.02, 0.001, "below", 0.05)
    bias = validation.StepBias("Rate", 0.125, 0.5, 0.004, 0.001, 0.002)
    return {
        "neuron": lm.LIF(0.1, 15, 5, 2),
        "population": lm.LIF(v_threshold=[18, 20, 22], t_refractory=[[0], [2]]),
        "table": lm.load_table(HERE.parent / "format-1" / "small.h5"),
        "paper_table": lm.load_table(HERE.parent / "format-1" / "paper.h5"),
        "specification": tablegen.Specification(degree=7, pieces=4, name="mine"),
        "activation": lm.activation([1, 2], 1),
        "spike_statistics": lm.spike_statistics(1, 1),
        "jacobian": lm.jacobian(1, 1),
        "moments": lm.propagate([1, 2], [[1, 0.5], [0.5, 1]]),
        "state": state,
        "errors": [lm.ConvergenceError("no state", state), lm.TableError("no table")],
        "reference": [
            function(1, 1, dps=20)
            for function in (reference.activation, reference.spike_statistics, reference.jacobian)
        ],
        "report": validation.Report(0, True, {"nest": "3.10.0"}, {"rates": verdict}, [bias]),
    }


def names():
    """Every public function and class, which a pickle holds by its module's path."""
    modules = (lm, plotting, reference, tablegen, validation)
    return {(m.__name__, name): getattr(m, name) for m in modules for name in m.__all__}


def model():
    import torch

    from lifmoments.torch import MomentActivation

    layers = {
        "linear": torch.nn.Linear(2, 3, dtype=torch.float64),
        "plain": MomentActivation(),
        "population": MomentActivation(lm.LIF(v_reset=[0, 5, 10]), table="default-1"),
    }
    return torch.nn.ModuleDict(layers)


def forward(model):
    import torch

    mean = 1 + model["linear"](torch.ones(2, dtype=torch.float64))
    cov = model["linear"].weight @ model["linear"].weight.T
    return [y.detach() for name in ("plain", "population") for y in model[name](mean, cov)]


if __name__ == "__main__":
    import torch

    (HERE / "objects.pickle").write_bytes(pickle.dumps(objects()))
    (HERE / "names.pickle").write_bytes(pickle.dumps(names()))
    torch.manual_seed(0)
    made = model()
    torch.save(made, HERE / "model.pt")
    torch.save({"state_dict": made.state_dict(), "outputs": forward(made)}, HERE / "state.pt")
