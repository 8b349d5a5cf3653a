"""A user's program for release 0.2: the functions, arguments and flags that it added.

`python program.py` wrote results.json with that release. Neither file may change, since every later
release is held to them. Each part runs in an empty folder.
"""

import csv
import io
import json
import os
import runpy
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np

import lifmoments as lm

HERE = Path(__file__).resolve().parent
FIRST = runpy.run_path(str(HERE.parent / "release-0.1" / "program.py"))
command, raised, SMALL = FIRST["command"], FIRST["raised"], FIRST["SMALL"]

MU, SIGMA = np.array([0.5, 1.0, 2.0]), np.array([2.0, 1.0, 0.5])
COV = np.array([[2.0, 0.3, -0.2], [0.3, 1.0, 0.1], [-0.2, 0.1, 4.0]])
WEIGHTS = np.array([[0.0, -2, 1], [1, 0, -1], [2, -1, 0]])
NEURON = lm.LIF(0.05, 20, 10, 2)
FILTERED = lm.LIF(leak=0.1, v_threshold=15.0, v_reset=5.0, t_refractory=2.0, tau_synapse=0.5)


def plain(value):
    """For JSON, with a complex number as the pair of its parts."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [plain(item) for item in value]
    return [value.real, value.imag] if isinstance(value, complex) else value


def functions():
    yield "version", isinstance(lm.__version__, str)
    yield "parameters", [FILTERED.all_parameters, FILTERED.tau_synapse]
    yield "by position", lm.LIF(0.1, 15, 5, 2, 0.5) == FILTERED
    membrane = lm.LIF.from_membrane(10, -50, -60, 2, v_rest=-65, tau_synapse=0.5)
    yield "membrane", [membrane == FILTERED, membrane == lm.LIF.from_membrane(10, 15, 5, 2, 0, 0.5)]
    for name in ("activation", "firing_rate", "log_firing_rate", "spike_statistics", "jacobian"):
        function = getattr(lm, name)
        yield name, [function(MU, SIGMA, FILTERED), function(MU, SIGMA, dtype=np.float32)]
    for name in "gGhH":
        yield name, getattr(lm, name)(MU.astype(np.float32), dtype=np.float32, table="float32-1")
    yield "propagate", lm.propagate(MU, COV, FILTERED)


def timing():
    response = lm.frequency_response(mu=MU, sigma=SIGMA, omega=0.2, neuron=FILTERED, workers=2)
    yield "response", [isinstance(response, lm.FrequencyResponse), response]
    yield "by position", lm.frequency_response(1.2, 1.5, [0.0, -0.3], NEURON)
    yield "density", lm.interval_density(mu=1.2, sigma=1.5, t=[20, 30], neuron=NEURON, workers=1)
    yield "fano", lm.fano_factor(mu=1.2, sigma=1.5, window=[100, np.inf], neuron=NEURON, workers=1)


def networks():
    from scipy import sparse

    from lifmoments.network import LaggedCovariance, Network, WorkingPoint

    yield "same", [lm.Network is Network, lm.LaggedCovariance is LaggedCovariance]
    brunel = Network(
        weights=[[0.1, -0.6]] * 2, mu_ext=4.0, cov_ext=0.4, neuron=NEURON,
        in_degrees=[[1000, 250]] * 2, sizes=[10_000, 2_500], delays=1.5, delay_std=0.0,
    )  # fmt: skip
    point = brunel.solve(initial=0.01, tol=1e-13, max_iterations=500)
    yield "point", [isinstance(point, WorkingPoint), point.mean, point.mu, point.sigma]
    yield "residual", brunel.solve(point).residual <= 1e-12
    yield "mode", point.leading_mode()
    yield "inverse", brunel.external_input(mu=1.0, sigma=[3.0, 4.0])
    populations = Network([[-0.1]], 1.5, 2.0, NEURON, 100, 1000, 1.0, 0.5).solve()
    yield "populations", [populations.mean, populations.spectrum([0.1, 0.2]).shape]

    neurons = Network(sparse.coo_array(WEIGHTS), 1.5, COV, delays=1 + WEIGHTS**2, delay_std=0.3)
    point = neurons.solve()
    yield "covariance", [point.covariance(), point.covariance(diagonal=True)]
    yield "parts", [point.covariance(rows=[2, 0]), point.covariance(readout=[1, -1, 2])]
    yield "spectrum", point.spectrum(omega=[0.1, 0.5], rows=None, readout=None, diagonal=True)
    yield "cross-spectrum", point.spectrum(0.1, rows=0)[1:]
    lagged = point.cross_covariance(lag=[-3, 4], resolution=1.0, rows=1, diagonal=False)
    yield "lagged", [isinstance(lagged, LaggedCovariance), lagged]
    runaway = Network([[1.0]], 2, 1, lm.LIF(t_refractory=0), 100)
    error = raised(lm.ConvergenceError, lambda: runaway.solve(max_iterations=20))
    yield "no state", isinstance(error.state, WorkingPoint)


def reference():
    from mpmath import nstr

    found = lm.reference.frequency_response(mu=1.2, sigma=1.5, omega=0.2, neuron=FILTERED, dps=20)
    yield "response", {key: nstr(value, 15) for key, value in found._asdict().items()}
    yield "filtered", nstr(lm.reference.activation(1, 1, FILTERED, dps=30).std, 28)
    yield "density", nstr(lm.reference.interval_density(mu=1.2, sigma=1.5, t=30, dps=6), 5)
    yield "fano", nstr(lm.reference.fano_factor(mu=1.2, sigma=1.5, window=3, dps=6), 5)


def evaluating():
    def rows(line, text=None):
        return list(csv.reader(io.StringIO(command(line, text))))

    flags = "--tau-m 20 --v-rest -70 --v-threshold -50 --v-reset -60 --tau-synapse 0.5"
    yield "flags", command(f"eval --mu 15 --sigma 5 --convention membrane {flags} --jacobian")
    yield "names", rows("eval - --convention membrane", "mu,sigma,tau_m,V_th,tau_s\n15,5,20,20,1\n")
    yield "column", rows("eval - --column mu=I --sigma 1 --verbatim", "I,type\n1.5,+/+\n")
    with h5py.File("in.h5", "w") as file:
        file["run/mu"], file["run/sigma"] = np.outer(MU, [1, 2]), 1.0
        file["run"].attrs["v_reset"] = 10.0
    command("eval in.h5 --group run --keep-shape -o out.npz")
    yield "group", np.load("out.npz")["mean"]


def tables():
    from lifmoments.tablegen import Specification, build, certify, export_c

    export_c(table="default-1", path="mine.h", overwrite=False)
    command("tables export float32 -o mine.h --force")
    header = Path("mine.h").read_text()
    yield "header", [name in header for name in ("LM_TABLE_HASH", "lm_activation", "lm_neuron")]
    with ThreadPoolExecutor(1) as executor:
        table = build(Specification(degree=5, pieces=2, arithmetic="plain"), executor=executor)
        yield "plain", [table.specification["arithmetic"], lm.firing_rate(1, 1, table=table)]
        options = {"judge": "float32", "every_float32": False, "samples": 20, "executor": executor}
        yield "judged", certify("float32", **options)["sampled"]["judged_by"]
    flags = {
        "certify": ["--judge", "--every-float32"],
        "tables build": ["--arithmetic"],
        "tables verify": ["--recheck"],
        "plot": ["--tau-synapse"],
    }
    for name, wanted in flags.items():
        yield name, [flag in command(f"{name} --help") for flag in wanted]


def with_numba():
    import numba

    from lifmoments.numba import firing_rate

    @numba.njit
    def rates(neuron):
        return firing_rate(1.0, 1.0, *neuron), firing_rate(1.0, 1.0, tau_synapse=0.5)

    yield "filtered", rates(FILTERED.all_parameters)


def with_torch():
    import torch

    import lifmoments.torch as lt

    mu, sigma, cov = (torch.tensor(x, requires_grad=True) for x in (MU, SIGMA, COV))
    names = ("leak", "v_threshold", "v_reset", "t_refractory", "tau_synapse")
    parameters = {
        name: torch.tensor(value, dtype=torch.float64, requires_grad=True)
        for name, value in zip(names, FILTERED.all_parameters, strict=True)
    }
    results = {
        "activation": lt.activation(mu, sigma, **parameters),
        "firing_rate": [lt.firing_rate(mu, sigma, **parameters)],
        "log_firing_rate": [lt.log_firing_rate(mu=mu, sigma=sigma, table=None, **parameters)],
        "spike_statistics": lt.spike_statistics(mu=mu, sigma=sigma, neuron=None, **parameters),
        "propagate": lt.propagate(mu, cov, **parameters),
    }
    for name, result in results.items():
        total = sum(y.sum() for y in result)
        yield name, [result, torch.autograd.grad(total, (mu, *parameters.values()))]
    layer = lt.MomentActivation(FILTERED, learn=["v_threshold", "leak"])
    yield "learned", [[name for name, _ in layer.named_parameters()], layer(mu, cov), layer.learn]
    layer.neuron = NEURON
    yield "set", layer.neuron.all_parameters
    neuron = list(parameters.values())
    operators = torch.ops.lifmoments
    yield "evaluate", operators.evaluate(mu, sigma, *neuron[:4], "firing_rate", None, neuron[4])
    yield "operator", operators.propagate(mu, cov, *neuron[:4], "response", None, neuron[4])


def with_jax():
    import jax

    import lifmoments.jax as lj

    jax.config.update("jax_enable_x64", True)
    try:
        yield "log_firing_rate", lj.log_firing_rate(mu=MU, sigma=SIGMA, neuron=FILTERED, table=None)
        yield "spike_statistics", lj.spike_statistics(MU, SIGMA, v_reset=10.0, t_refractory=2.0)
        yield "propagate", lj.propagate(mu=MU, cov=COV, neuron=FILTERED, table="default")
        yield "by the leak", jax.grad(lambda x: lj.activation(1.0, 1.0, leak=x).std)(0.05)
    finally:
        jax.config.update("jax_enable_x64", False)


PARTS = (
    functions, timing, networks, reference, evaluating, tables, with_numba, with_torch, with_jax,
)  # fmt: skip


def results(part):
    return plain(FIRST["results"](part))


if __name__ == "__main__":
    found = {}
    for part in PARTS:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            found[part.__name__] = results(part)
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in found.items())
    (HERE / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
