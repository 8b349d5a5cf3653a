"""What users of release 0.3 may have stored. `python objects.py` wrote the files with it.

answers.json holds what that release answered about each stored object. No file here may change.
"""

import dataclasses
import importlib
import json
import lzma
import pickle
import runpy
import warnings
from importlib import resources
from pathlib import Path

import numpy as np
from scipy import sparse

import lifmoments as lm
from lifmoments import reference, tablegen, validation

HERE = Path(__file__).resolve().parent
SECOND = runpy.run_path(str(HERE.parent / "release-0.2" / "objects.py"))
model, inputs, forward = SECOND["model"], SECOND["inputs"], SECOND["forward"]
plain = runpy.run_path(str(HERE / "program.py"))["plain"]

MODULES = (
    "", ".network", ".plotting", ".reference", ".reference.coloured", ".tablegen", ".validation",
)  # fmt: skip
NEURON = lm.LIF(0.05, 20, 10, 2)
EXACT = lm.LIF(0.05, 20, 10, 2, tau_synapse=5.0, filtering="exact")
WEIGHTS, DEGREES, SIZES = [[0.1, -0.5], [0.12, -0.55]], [[400, 100], [380, 110]], [4000, 1000]
AMPA, GABA = lm.Synapse([2.0, 3.0]), lm.Synapse([5.0, 6.0], reversal=[-10.0, -8.0])
EXTERNAL = [
    lm.SpikeInput([16.0, 15.0], [0.1, 0.11], AMPA),
    lm.SpikeInput(1.0, 0.002, lm.Synapse(4.0, reversal=70.0)),
    lm.SpikeInput(0.0, 0.01, lm.Synapse(9.0, reversal=-5.0)),
]


def populations(**options):
    given = {"mu_ext": [1.5, 1.4], "cov_ext": [0.8, 1.0], "neuron": NEURON, "delays": 1.5}
    return lm.Network(WEIGHTS, in_degrees=DEGREES, sizes=SIZES, **given | options)


def networks():
    # Past 64 rows, sparse weights stay sparse.
    chain = sparse.diags_array([0.3, -0.5], offsets=[1, -1], shape=(70, 70)).tocsr()
    drive = np.linspace(1.1, 1.4, 70)
    # A ring has only two kinds of row, and the response of each kind takes a while to compute.
    ring = sparse.csr_array(np.roll(np.eye(70), 1, axis=1) * np.tile([0.3, -0.5], 35))
    kinds = [lm.Synapse(2.0), lm.Synapse(np.tile([4.0, 5.0], 35))] * 35
    cov_ext = [[2.0, 0.3, 0.0], [0.3, 1.0, 0.1], [0.0, 0.1, 4.0]]
    shifted = lm.LIF(0.05, [18, 20, 22], [0, 5, 10], 2, 0.5, "shift")
    return {
        "populations": populations(delay_std=0.2),
        "no delays": populations(delays=None),
        "neurons": lm.Network(np.eye(3) - 1, 1.5, cov_ext, shifted, delays=1 + np.eye(3)[::-1]),
        "sparse": lm.Network(chain, drive, 1.0, NEURON, delays=4 * abs(chain)),
        "sparse synapses": lm.Network(
            ring, 0.0, 0.0, NEURON, 10, sizes=500, delays=4 * abs(ring), synapses=kinds,
            external=lm.SpikeInput(np.tile([11.0, 9.0], 35), 0.1, lm.Synapse(2.0)),
        ),
        "exact": populations(neuron=EXACT),
        "lognormal": populations(
            delays=[[1.5, 0.8], [1.2, 1.0]], delay_std=0.5, delay_distribution="lognormal"
        ),
        "synapses": lm.Network(
            [[0.1, 0.015], [0.12, 0.016]], 0.05, 0.0, NEURON, DEGREES, SIZES, 1.0, 0.2,
            synapses=[AMPA, GABA], external=EXTERNAL,
        ),
        "external": lm.Network(
            WEIGHTS, 0.1, 0.05, NEURON, DEGREES, SIZES, 1.5,
            external=lm.SpikeInput([14.0, 13.0], 0.1),
        ),
    }  # fmt: skip


def labelled_networks():
    import pandas as pd

    rows = ["E", "I"]
    weights, mu_ext = pd.DataFrame(WEIGHTS, rows, rows), pd.Series([1.5, 1.4], rows)
    external = lm.SpikeInput(pd.Series([14.0, 13.0], rows), 0.1)
    shared = {"neuron": NEURON, "in_degrees": DEGREES, "sizes": SIZES, "delays": 1.5}
    return {
        "labelled": lm.Network(weights, mu_ext, 1.0, **shared),
        "labelled input": lm.Network(WEIGHTS, external=external, **shared),
    }


def answers(point):
    """What a working point says, which between them depends on all that its network holds."""
    return plain(
        {
            "fields": [point.mean[:3], point.mu[:3], point.sigma[:3]],
            "neuron": [np.ravel(value)[:3] for value in point.neuron.all_parameters],
            "covariance": point.covariance(rows=[0, 1]),
            "spectrum": point.spectrum([0.1, 0.8], rows=[0, 1]),
            "response": [part[..., :3] for part in point.response(0.3, rows=[0, 1])],
        }
    )


def evolving():
    """The networks of the stored courses."""
    return {
        "sharp delays": populations(delays=[[1.5, 0.8], [1.2, 1.0]]),
        "normal delays": populations(delay_std=0.4),
        "lognormal delays": populations(delay_std=0.5, delay_distribution="lognormal"),
        "no delays": populations(delays=None),
        "potentials": populations(),
    }


def course(name, network):
    """It ends in the middle of a transient, so that its past and its density both matter."""
    potentials = [5.0, 12.0, 19.0] if name == "potentials" else None
    return network.evolve([0, 1, 4, 6], [[1.5], [2.5], [2.5], [2.0]], potentials=potentials)


def shown(course):
    names = ("t", "mean", "mu", "sigma", "refractory", "density")
    return plain({name: getattr(course, name) for name in names})


def continuation(network, course):
    return shown(network.evolve([6, 6.5, 8, 12], 2.0, initial=course, potentials=[12.0, 19.0]))


def failures():
    """A `ConvergenceError` with a working point, and one with a course."""
    runaway = lm.Network([[1.0]], 2, 1, lm.LIF(t_refractory=0), 100)
    burst = lm.Network([[0.2]], 0.5, 1.0, NEURON, 100)
    calls = {
        "point": lambda: runaway.solve(max_iterations=20),
        "course": lambda: burst.evolve([0, 1, 2, 60], [[0.3], [0.3], [3], [3]], tol=0.01),
    }
    errors = {}
    for name, call in calls.items():
        try:
            call()
        except lm.ConvergenceError as error:
            errors[name] = error
    assert errors.keys() == calls.keys()
    return errors


def failure(error):
    return plain([str(error), type(error.state).__name__, error.state.mean, error.state.mu])


def objects():
    point = populations().solve()
    state = lm.stationary_state(np.eye(2) - 1, [1.5, 2.0], np.eye(2))
    verdict = validation.Verdict("The rates agree.", "Relative error", 0.02, 0.001, "below", 0.05)
    bias = validation.StepBias("Rate", 0.125, 0.5, 0.004, 0.001, 0.002)
    kinds = (
        lm.AccuracyWarning, lm.ApproximationWarning, lm.InputWarning, lm.InstabilityWarning,
        lm.UndecidedWarning, lm.UnitWarning, lm.TableError,
    )  # fmt: skip
    return {
        "neuron": NEURON,
        "exact neuron": EXACT,
        "shifted population": lm.LIF(0.05, [18, 20], [[0], [5]], 2, 4.0, "shift"),
        "undeclared filter": lm.LIF(tau_synapse=0.5),
        "neuron below rest": lm.LIF.from_membrane(20, -70, -80, 2, v_rest=-65),
        "current": lm.Synapse(2.0),
        "conductance": GABA,
        "spikes": EXTERNAL[0],
        "jumps": lm.SpikeInput(4.0, 0.1),
        "activation": lm.activation([1, 2], 1),
        "spike_statistics": lm.spike_statistics(1, 1),
        "jacobian": lm.jacobian(1, 1),
        "moments": lm.propagate([1, 2], [[1, 0.5], [0.5, 1]]),
        "frequency_response": lm.frequency_response([1, 2], 1, 0.1),
        "fit": lm.fit_intervals(5 + np.random.default_rng(0).wald(50, 300, size=100)),
        "state": state,
        "no state": lm.ConvergenceError("no state", state),
        "lagged": point.cross_covariance([-3, 4], resolution=1.0),
        "response": point.response([0.0, 0.1]),
        "modes": point.modes(2),
        "branch": lm.follow_branch(
            lambda mu_ext: lm.Network([[0.4]], mu_ext, 3.0, NEURON, 45, None, 2.0, 1.0), -0.2, 0.7
        ),
        "table": lm.load_table(HERE.parent / "format-1" / "paper.h5"),
        "specification": tablegen.Specification(scheme="synaptic", tolerance=1e-3, name="mine"),
        "reference activation": reference.activation(1, 1, dps=20),
        "reference statistics": reference.spike_statistics(1, 1, dps=20),
        "reference jacobian": reference.jacobian(1, 1, dps=20),
        "reference response": reference.frequency_response(1, 1, 0.1, dps=15),
        "coloured": reference.coloured.statistics(1.0, 2.0, EXACT, 1e-3),
        "verdict": verdict,
        "bias": bias,
        "report": validation.Report(0, True, {"nest": "3.10.0"}, {"rates": verdict}, [bias]),
        **{kind.__name__: kind("a message") for kind in kinds},
    }


def contents(value):
    """The name of an object's class and what it shows in public, as JSON takes them."""
    if isinstance(value, Exception):
        fields = {"message": str(value), "state": getattr(value, "state", None)}
    elif isinstance(value, lm.LIF):
        fields = {"parameters": value.all_parameters, "filtering": value.filtering}
    elif isinstance(value, lm.Table):
        fields = {"hash": value.content_hash, "g": lm.g([-9, 1, 5], table=value)}
    elif hasattr(value, "_asdict"):
        fields = value._asdict()
    elif dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif isinstance(value, dict):
        return {key: contents(item) for key, item in value.items()}
    elif isinstance(value, list | tuple):
        return [contents(item) for item in value]
    else:
        return str(value) if type(value).__module__.startswith("mpmath") else plain(value)
    return {"class": type(value).__name__} | contents(fields)


def names(modules=MODULES):
    """Every public function and class, which a pickle holds by its module's path."""
    imported = (importlib.import_module(f"lifmoments{name}") for name in modules)
    public = {(m.__name__, name): getattr(m, name) for m in imported for name in m.__all__}
    return {key: value for key, value in public.items() if callable(value)}


def recurrent_model(**options):
    import torch

    from lifmoments.torch import network_rates

    class Recurrent(torch.nn.Module):
        def forward(self, weights, mu_ext):
            degrees = torch.tensor(DEGREES, dtype=torch.float64)
            return (network_rates(weights, mu_ext, in_degrees=degrees, **options),)

    return Recurrent()


def programs():
    """The name of each exported program, and its inputs."""
    import torch

    def tensors(*values):
        return tuple(torch.tensor(value, dtype=torch.float64) for value in values)

    return inputs() | {
        "exact": inputs()["variances"],
        "network": tensors(WEIGHTS, [1.5, 1.4]),
        "network-synapses": tensors([[0.1, 0.015], [0.12, 0.016]], [0.05, 0.04]),
    }


def write_checkpoints():
    import torch

    from lifmoments.torch import MomentActivation

    trained = model()
    trained["exact"] = MomentActivation(EXACT, learn=["tau_synapse"])
    with torch.no_grad():
        for parameter in trained.parameters():
            parameter += 0.125
    outputs = {
        name: {kind: forward(layer, given) for kind, given in inputs().items()}
        for name, layer in trained.items()
    }
    modules = {
        "covariance": trained["all"],
        "variances": trained["all"],
        "exact": trained["exact"],
        "network": recurrent_model(cov_ext=1.0, neuron=NEURON),
        "network-synapses": recurrent_model(
            neuron=NEURON, synapses=[AMPA, GABA], external=EXTERNAL
        ),
    }
    exported = {}
    for name, given in programs().items():
        program = torch.export.export(modules[name], given)
        for node in program.graph.nodes:  # these name the folders of the machine
            node.meta.pop("stack_trace", None)
        torch.export.save(program, HERE / f"{name}.pt2")
        module = torch.export.load(HERE / f"{name}.pt2").module()
        # This release has no gradients through an exported network_rates.
        exported[name] = list(module(*given)) if "network" in name else forward(module, given)
    torch.save(trained, HERE / "model.pt")
    saved = {"state_dict": trained.state_dict(), "outputs": outputs, "exported": exported}
    torch.save(saved, HERE / "state.pt")


def store(name, value):
    (HERE / f"{name}.pickle").write_bytes(pickle.dumps(value))


def write_pickles():
    answered = {"points": {}, "courses": {}, "continuations": {}}
    for file, made in (("networks", networks()), ("labelled", labelled_networks())):
        points = {name: network.solve() for name, network in made.items()}
        store(file, {"networks": made, "points": points})
        answered["points"] |= {name: answers(point) for name, point in points.items()}
    made = evolving()
    courses = {name: course(name, network) for name, network in made.items()}
    packed = lzma.compress(pickle.dumps({"networks": made, "courses": courses}))
    (HERE / "courses.pickle.xz").write_bytes(packed)
    for name, network in made.items():
        answered["courses"][name] = shown(courses[name])
        answered["continuations"][name] = continuation(network, courses[name])
    errors, others = failures(), objects()
    store("failures", errors)
    store("objects", others)
    store("names", names())
    store("torch-names", names([".torch"]))
    store("jax-names", names([".jax"]))
    answered["failures"] = {name: failure(error) for name, error in errors.items()}
    answered["objects"] = contents(others)
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in answered.items())
    (HERE / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("always")
    write_pickles()
    for table in ("default-1", "float32-1", "synaptic-1"):
        certificate = resources.files("lifmoments.data") / f"{table}.certificate.json"
        (HERE / f"{certificate.name}.xz").write_bytes(lzma.compress(certificate.read_bytes()))
    write_checkpoints()
