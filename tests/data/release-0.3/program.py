"""A user's program for release 0.3: the functions, arguments and flags that it added.

`python program.py` wrote results.json with that release. Neither file may change, since every later
release is held to them. Each part runs in an empty folder.
"""

import csv
import dataclasses
import io
import json
import os
import runpy
import tempfile
import warnings
from pathlib import Path

import h5py
import numpy as np

import lifmoments as lm

HERE = Path(__file__).resolve().parent
FIRST = runpy.run_path(str(HERE.parent / "release-0.1" / "program.py"))
SECOND = runpy.run_path(str(HERE.parent / "release-0.2" / "program.py"))
command, raised = FIRST["command"], FIRST["raised"]

MU, SIGMA = np.array([0.5, 1.0, 2.0]), np.array([2.0, 1.0, 0.5])
NEURON = lm.LIF(0.05, 20, 10, 2)
EXACT = lm.LIF(0.05, 20, 10, 2, tau_synapse=5.0, filtering="exact")
SHIFTED = lm.LIF(0.05, 20, 10, 2, 0.5, "shift")
WEIGHTS = np.array([[0.1, -0.5], [0.12, -0.55]])
DEGREES = np.array([[400.0, 100.0], [380.0, 110.0]])
AMPA, GABA = lm.Synapse(tau=2.0, reversal=70.0), lm.Synapse(5.0, -10.0)
CONDUCTANCES = np.array([[0.003, 0.03], [0.0032, 0.03]])
SPIKES = {"synapses": [AMPA, GABA], "external": [lm.SpikeInput(6.4, 0.003, AMPA)]}


def plain(value):
    if dataclasses.is_dataclass(value):
        value = dataclasses.asdict(value)
    if isinstance(value, list):
        value = [plain(item) for item in value]
    return SECOND["plain"](FIRST["plain"](value))


def warned(call):
    """The names of the kinds of warning that a call gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return sorted({warning.category.__name__ for warning in caught})


def filtering():
    yield "parameters", [EXACT.all_parameters, SHIFTED.all_parameters, dataclasses.asdict(EXACT)]
    yield "attribute", [EXACT.filtering, SHIFTED.filtering, NEURON.filtering]
    membrane = lm.LIF.from_membrane(20, -50, -60, 2, v_rest=-70, tau_synapse=5, filtering="exact")
    yield "membrane", membrane == EXACT
    for name in ("activation", "firing_rate", "log_firing_rate", "spike_statistics", "jacobian"):
        yield name, getattr(lm, name)(MU, SIGMA, EXACT)
    yield "shift", lm.activation(MU, SIGMA, SHIFTED)
    yield "table", lm.firing_rate(MU, SIGMA, EXACT, table="synaptic-1")
    yield "propagate", lm.propagate(MU, 0.2 + np.diag(SIGMA), EXACT)
    yield "response", lm.frequency_response(1.0, 2.0, 0.1, EXACT)


def spikes():
    inputs = [lm.SpikeInput(rate=15.8, weight=0.003, synapse=AMPA), lm.SpikeInput(2.0, 0.03, GABA)]
    yield "fields", [inputs[1].rate, inputs[1].weight, inputs[1].synapse == GABA]
    yield "synapses", [GABA.tau, GABA.reversal, lm.Synapse().tau, lm.Synapse().reversal]
    yield "conductances", lm.activation_from_spikes(inputs=inputs, neuron=NEURON, mu_ext=[0, 0.1])
    yield "jumps", lm.activation_from_spikes(lm.SpikeInput([10.0, 12.0], 0.1))
    current = lm.SpikeInput(10.0, 0.1, lm.Synapse(2.0))
    yield "by position", lm.activation_from_spikes([current], NEURON, 0.1)


def kinds_of_warning():
    kinds = (
        lm.UnitWarning, lm.InputWarning, lm.ApproximationWarning, lm.AccuracyWarning,
        lm.InstabilityWarning, lm.UndecidedWarning,
    )  # fmt: skip
    yield "kinds", [issubclass(kind, UserWarning) for kind in kinds]
    yield "input", warned(lambda: lm.LIF(v_threshold=-50, v_reset=-60))
    yield "approximation", warned(lambda: lm.firing_rate(1, 1, lm.LIF(tau_synapse=20)))
    brunel = lm.Network([[0.1, -0.6]] * 2, 4.0, 0.4, NEURON, [[1000, 250]] * 2, 10_000, 1.5)
    yield "instability", warned(lambda: brunel.solve().spectrum(0.1))
    yield "undecided", warned(lambda: lm.follow_branch(memory, -0.2, 0.7, max_points=3))


def fitting():
    yield "input_for", lm.input_for(rate=[0.005, 0.02], cv=0.9, neuron=NEURON)
    yield "by position", lm.input_for(0.02, 0.5)
    density = lm.log_interval_density(mu=1.0, sigma=1.0, t=[8, 50, 5000], neuron=NEURON, workers=2)
    yield "density", [density, lm.log_interval_density(1.0, 1.0, 30.0, NEURON)]
    intervals = 40 + 25 * np.sin(np.arange(40)) + 10 * np.sin(np.arange(40)) ** 2
    fit = lm.fit_intervals(intervals=intervals, neuron=NEURON)
    yield "fit", [isinstance(fit, lm.IntervalFit), dataclasses.asdict(fit)]


def memory(mu_ext):
    return lm.Network([[0.4]], mu_ext, 3.0, NEURON, in_degrees=45, delays=2.0, delay_std=1.0)


def networks():
    from lifmoments import network

    names = ("Branch", "Course", "Modes", "NetworkResponse", "follow_branch")
    yield "same", [getattr(lm, name) is getattr(network, name) for name in names]
    yield "defaults", lm.Network([[-1.0]]).solve().mean
    point = lm.Network(
        WEIGHTS, 1.5, 1.0, NEURON, DEGREES, [4000, 1000], 1.5, 0.5, delay_distribution="lognormal"
    ).solve()
    response = point.response(omega=[0.0, 0.1])
    yield "response", [isinstance(response, lm.NetworkResponse), response]
    yield "parts", [point.response(0.1, rows=1), point.response(0.1, readout=[1, -1])]
    modes = point.modes(count=2)
    # The scale of a mode's vectors is free, and that of their product is not.
    moves = modes.left[:, :, None] * modes.loop * modes.right[:, None, :]
    yield "modes", [isinstance(modes, lm.Modes), modes.growth, modes.loop, moves]
    yield "exact", lm.Network(WEIGHTS, 1.5, 1.0, EXACT, DEGREES, delays=None).solve().mean
    point = lm.Network(
        CONDUCTANCES, neuron=NEURON, in_degrees=[[160, 40]] * 2, sizes=[4000, 1000], delays=1.0,
        **SPIKES,
    ).solve()  # fmt: skip
    yield "conductances", [point.mean, point.mu, point.sigma, point.neuron.all_parameters]
    current = lm.Synapse(2.0)
    single = {"synapses": current, "external": lm.SpikeInput(14.0, 0.1, current)}
    yield "one for all", lm.Network(WEIGHTS, in_degrees=DEGREES, **single).solve().mean

    branch = lm.follow_branch(
        make_network=memory, start=-0.2, stop=0.7, initial=0.0, max_points=900
    )
    yield "branch", [isinstance(branch, lm.Branch), branch.folds, branch.ended]
    yield "onsets", [branch.onsets, branch.onset_omega]
    yield "ends", [branch.parameter[[0, -1]], branch.mean[[0, -1]], branch.stable[[0, -1]]]


def transients():
    t, mu = [0, 10, 11, 15, 20], [0.8, 0.8, 1.6, 1.6, 1.6]
    yield "rate", lm.rate_in_time(mu=mu, sigma=1.0, t=t, neuron=NEURON, tol=1e-5, workers=2)
    yield "by position", lm.rate_in_time(mu, [[1.0], [2.0]], t, NEURON)
    network = lm.Network(WEIGHTS, 1.5, 1.0, NEURON, DEGREES, delays=1.5)
    course = network.evolve(
        t=[0, 1, 5], mu_ext=[[1.5], [2.5], [2.5]], cov_ext=1.2, initial=0.01, potentials=[12, 19],
        tol=1e-5, workers=2,
    )  # fmt: skip
    names = ("t", "mean", "mu", "sigma", "refractory", "density")
    yield "course", [isinstance(course, lm.Course), *(getattr(course, name) for name in names)]
    yield "continued", network.evolve([5, 6, 9], 2.0, 1.0, initial=course).mean
    started = network.evolve([0, 2, 4], 2.0, initial=network.solve())
    yield "from a point", [started.mean, started.density]
    burst = lm.Network([[0.2]], 0.5, 1.0, NEURON, 100)
    error = raised(
        lm.ConvergenceError, lambda: burst.evolve([0, 1, 60], [[0.3], [3], [3]], tol=0.01)
    )
    yield "failed", isinstance(error.state, lm.Course)


def reference():
    from mpmath import nstr

    density = lm.reference.log_interval_density(mu=1.2, sigma=1.5, t=30, neuron=NEURON, dps=6)
    yield "density", nstr(density, 5)
    coloured = lm.reference.coloured
    statistics = coloured.statistics(mu=1.0, sigma=2.0, neuron=EXACT, tolerance=1e-4)
    yield "coloured", [isinstance(statistics, coloured.Statistics), statistics.error <= 1e-4]
    fields = statistics._asdict()
    yield "fields", {name: f"{fields[name]:.3g}" for name in fields if name != "error"}


def evaluating():
    from scipy.io import savemat

    def rates(line, text=None):
        return [float(row["mean"]) for row in csv.DictReader(io.StringIO(command(line, text)))]

    for way in ("exact", "shift"):
        yield way, rates(f"eval - --tau-synapse 5 --filtering {way}", "mu,sigma\n1,2\n")
    yield "by number", rates("eval - --column mu=2 --column sigma=1", "1.5,1\n2.5,2\n")
    names = "mu,sigma,tau_m,theta,V_r,tau_rp\n15,5,20,20,10,2\n"
    yield "names", rates("eval - --convention membrane", names)
    savemat("in.mat", {"mu": MU, "sigma": SIGMA})
    yield "matlab", rates("eval in.mat")
    with h5py.File("in.nc", "w") as file:
        file["cell"], file["mu"], file["sigma"] = [0, 1, 2], (2 * MU).astype(np.int16), SIGMA
        file["cell"].make_scale("cell")
        file["mu"].attrs["scale_factor"] = 0.5
        for name in ("mu", "sigma"):
            file[name].dims[0].attach_scale(file["cell"])
    yield "netcdf", rates("eval in.nc")


def tables():
    from lifmoments.tablegen import Specification

    specification = Specification(scheme="synaptic", tolerance=1e-3, name="mine")
    yield "specification", [specification.scheme, specification.tolerance]
    yield "released", [lm.load_table("synaptic-1").scheme, lm.load_table("synaptic-1").content_hash]
    yield "brief", "PASSED" in command("certify synaptic-1 --samples 20 --workers 1 --brief")
    yield "scheme", "synaptic" in command("tables build --help")
    yield "plot", "--filtering" in command("plot --help")


def with_numba():
    import numba

    from lifmoments.numba import firing_rate

    @numba.njit
    def rate():
        return firing_rate(1.0, 1.0, tau_synapse=0.5, filtering=None)

    yield "filtering", rate()


def with_torch():
    import torch

    import lifmoments.torch as lt

    def leaves(*values):
        return [torch.tensor(x, dtype=torch.float64, requires_grad=True) for x in values]

    def with_gradients(result, arguments):
        return [result, torch.autograd.grad(result.sum(), arguments)]

    weights, mu_ext, cov_ext, degrees, leak = given = leaves(
        WEIGHTS, [1.5, 1.4], 1.0, DEGREES, 0.05
    )
    rates = lt.network_rates(
        weights=weights, mu_ext=mu_ext, cov_ext=cov_ext, neuron=NEURON, in_degrees=degrees,
        initial=0.01, tol=1e-13, max_iterations=500, leak=leak,
    )  # fmt: skip
    yield "network_rates", with_gradients(rates, given)
    given = leaves(CONDUCTANCES, [[0.0, 0.0], [0.1, 0.1], [0.2, 0.1]])
    rates = lt.network_rates(*given, 0.0, NEURON, torch.tensor([[160.0, 40.0]] * 2), **SPIKES)
    yield "batch with synapses", with_gradients(rates, given)
    given = leaves(MU, SIGMA)
    yield "exact", with_gradients(lt.firing_rate(*given, EXACT), given)
    for name in ("firing_rate", "log_firing_rate"):
        point = tuple(leaves(1.0, 1.5))
        yield name, torch.autograd.functional.hessian(getattr(lt, name), point)
    layer = lt.MomentActivation(NEURON, learn=["v_threshold"])
    yield "state", sorted(layer.state_dict())
    layer.to_empty(device="cpu").reset_parameters()
    yield "reset", layer.neuron.all_parameters


def with_jax():
    import jax

    import lifmoments.jax as lj

    def total(weights, mu_ext, cov_ext, degrees, leak):
        return lj.network_rates(
            weights=weights, mu_ext=mu_ext, cov_ext=cov_ext, neuron=NEURON, in_degrees=degrees,
            initial=0.01, tol=1e-13, max_iterations=500, leak=leak,
        ).sum()  # fmt: skip

    jax.config.update("jax_enable_x64", True)
    try:
        given = (WEIGHTS, np.array([1.5, 1.4]), 1.0, DEGREES, 0.05)
        yield "network_rates", jax.jit(jax.value_and_grad(total, range(5)))(*given)
        degrees = np.array([[160.0, 40.0]] * 2)
        yield "synapses", lj.network_rates(CONDUCTANCES, 0.1, 0.0, NEURON, degrees, **SPIKES)
        yield "exact", jax.value_and_grad(lambda mu: lj.firing_rate(mu, 2.0, EXACT))(1.0)
        for name in ("firing_rate", "log_firing_rate"):
            yield name, jax.hessian(getattr(lj, name), (0, 1))(1.0, 1.5)
    finally:
        jax.config.update("jax_enable_x64", False)


PARTS = (
    filtering, spikes, kinds_of_warning, fitting, networks, transients, reference, evaluating,
    tables, with_numba, with_torch, with_jax,
)  # fmt: skip


def results(part):
    return {name: plain(value) for name, value in part()}


if __name__ == "__main__":
    by_part = {}
    for part in PARTS:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            by_part[part.__name__] = results(part)
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in by_part.items())
    (HERE / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
