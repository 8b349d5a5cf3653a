"""A user's program for release 0.1: every function, argument and flag that its manual names.

`python program.py` wrote results.json with that release. Neither file may change, since
test_release.py holds every later release to them. Each part runs in an empty folder.
"""

import csv
import io
import json
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from click.testing import CliRunner

import lifmoments as lm

SMALL = str(Path(__file__).resolve().parent.parent / "format-1" / "small.h5")
MU, SIGMA = np.array([0.5, 1.0, 2.0]), np.array([2.0, 1.0, 0.0])
COV = np.array([[2.0, 0.3, -0.2], [0.3, 1.0, 0.1], [-0.2, 0.1, 4.0]])
NEURON = lm.LIF(leak=0.1, v_threshold=15.0, v_reset=5.0, t_refractory=2.0)


def plain(value):
    """For JSON, with the names of a named tuple's fields."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def raised(kind, call):
    try:
        call()
    except kind as error:
        return error
    raise AssertionError(f"no {kind.__name__}")


def command(line, stdin=None, status=0):
    from lifmoments.cli import main

    words = [SMALL if word == "SMALL" else word for word in line.split()]
    result = CliRunner().invoke(main, words, input=stdin)
    assert result.exit_code == status, result.output
    return result.stdout


def functions():
    for name in "gGhH":
        out = np.empty(3)
        getattr(lm, name)(x=MU, table="default-1", out=out, workers=-1)
        yield name, [out, getattr(lm, name)(-3)]
    counts = {
        "activation": 3, "firing_rate": 1, "log_firing_rate": 1, "spike_statistics": 4,
        "jacobian": 9,
    }  # fmt: skip
    for name, count in counts.items():
        function, out = getattr(lm, name), (np.empty(2), *[None] * (count - 1))
        function(mu=MU[:2], sigma=1, neuron=NEURON, table=Path(SMALL), out=out, workers=2)
        yield name, [function(1, 1), function(MU[:, None], SIGMA[:2], NEURON), out[0]]
    results = (lm.activation(1, 1), lm.spike_statistics(1, 1), lm.jacobian(1, 1))
    kinds = (lm.Activation, lm.SpikeStatistics, lm.Jacobian, lm.Moments)
    yield "types", list(map(isinstance, (*results, lm.propagate(MU, COV)), kinds))
    yield "scalar", type(lm.firing_rate(np.float32(1), 1)).__name__
    yield "masked", lm.firing_rate(np.ma.array(MU, mask=[0, 1, 0]), 1)
    yield "propagate", lm.propagate(mu=MU, cov=COV, neuron=NEURON, table="default")
    rho = 0.3 + 0.7 * np.eye(3)
    yield "correlation", lm.output_correlation(mu=MU, sigma=1, rho=rho, neuron=None, table=None)
    population = lm.LIF(0.05, [18, 20, 22], 0, 5)
    yield "population", [population.parameters, lm.firing_rate(MU, 1, population)]
    neuron = lm.LIF.from_membrane(
        tau_m=0.02, v_threshold=-0.05, v_reset=-0.06, t_refractory=0.002, v_rest=-0.07
    )
    yield "by position", neuron == lm.LIF.from_membrane(0.02, -0.05, -0.06, 0.002, -0.07)
    yield "neuron", [neuron.leak, neuron.v_threshold, neuron.v_reset, neuron.t_refractory]
    yield "membrane", lm.membrane_to_current(mu=0.015, sigma=0.005, tau_m=0.02)
    yield "negative", "sigma" in str(raised(ValueError, lambda: lm.activation(1, -1)))
    table = lm.load_table(table="default-1")
    yield "table", [isinstance(table, lm.Table), table.name, table.version, table.content_hash]
    yield "no table", "absent" in str(raised(lm.TableError, lambda: lm.load_table("absent.h5")))


def networks():
    from scipy import sparse

    from lifmoments.network import ConvergenceError, StationaryState, stationary_state

    weights = np.array([[0.0, -2, 1], [1, 0, -1], [2, -1, 0]])
    state = stationary_state(weights, 1.5, COV)
    yield "correlated", [isinstance(state, StationaryState), state.mean, state.cov]
    mean, cov, residual = lm.stationary_state(
        weights=sparse.coo_array(weights), mu_ext=MU + 1, cov_ext=1.0, neuron=NEURON,
        correlations=False, initial=(0.01, 0.0), tol=1e-12, max_iterations=200, table="default-1",
    )  # fmt: skip
    yield "independent", [mean, cov, residual <= 1e-12]
    error = raised(ConvergenceError, lambda: stationary_state(weights, 1.5, 1, max_iterations=1))
    yield "resumed", stationary_state(weights, 1.5, 1, initial=error.state).mean
    yield "same", [lm.ConvergenceError is ConvergenceError, lm.StationaryState is StationaryState]


def reference():
    from mpmath import nstr

    for name in "gGhH":
        function = getattr(lm.reference, name)
        values = (function("0.1"), function(x=-1.5, dps=16, method="quadrature"))
        yield name, [nstr(values[0], 45), nstr(values[1], 14)]
    for name in ("activation", "spike_statistics", "jacobian"):
        result = getattr(lm.reference, name)(mu=1, sigma="1.5", neuron=NEURON, dps=30)
        yield name, {key: nstr(value, 28) for key, value in result._asdict().items()}


def tables():
    from lifmoments.tablegen import Specification, build, certify, diff, load_certificate, save

    piecewise = Specification(scheme="piecewise", degree=5, pieces=2, name="mine", version=3)
    paper = Specification(scheme="paper", pieces=2, degree=3, terms=4, extent=5.0, cutoff=9.0)
    yield "tolerance", Specification(tolerance=1e-3).tolerance
    with ThreadPoolExecutor(1) as executor:
        options = {"executor": executor, "progress": False}
        built = [build(specification=s, resume="resume", **options) for s in (piecewise, paper)]
        yield "hashes", [table.content_hash for table in built]
        save(built[0], "mine.h5")
        save(table=built[1], path="mine.h5", overwrite=True)
        yield "paper", lm.activation(1, 1, table="mine.h5")
        yield "certified", certify("mine.h5", samples=20, seed=1, output="out", **options)["passed"]
        yield "own", certify(subject=lm.g, function="g", samples=20, **options)["passed"]
    yield "loaded", load_certificate(path="out/certificate.json", table="mine.h5")["format"]
    found = diff(old="default-1", new=built[0])
    yield "diff", [found["same_content"], found["settings"], found["content_hashes"]]


def evaluating():
    flags = "--leak 0.1 --v-threshold 15 --v-reset 5 --t-refractory 2"
    yield "point", command("eval --mu 1 --sigma 1")
    yield (
        "json",
        json.loads(
            command(f"eval --mu 1 --sigma 2 {flags} --jacobian --statistics --table SMALL --json")
        ),
    )
    text = "name;MU (mV/ms);σ;v_reset\n=é;1,5;2,25;0\nb;-0,5;3;10\n"
    yield "text", command("eval - --encoding cp1253 --decimal comma", "mu;sigma\n1,5;2\n")
    Path("in.csv").write_text(text, encoding="utf-16")
    for suffix in ("csv", "tsv", "npz", "h5"):
        command(f"eval in.csv -o out.{suffix}")
        yield suffix, list(csv.reader(io.StringIO(command(f"eval out.{suffix} --output -"))))
    np.savez("grid.npz", mu=np.outer(MU, [1, 2]), sigma=1.0)
    command("eval grid.npz -o grid-out.npz")
    yield "grid", dict(np.load("grid-out.npz"))


def commands():
    series = json.loads(command("derive --terms 3 --format json --formulas"))
    yield "derive", [series["a"], series["derivatives"]["dmean_dmu"], series["limits"]["chi"]]
    for style in ("text", "latex"):
        yield style, command(f"derive --terms 2 --format {style}").splitlines()[:4]
    Path("mine.toml").write_text("degree = 4\npieces = 2\n")
    for flags in (
        "--spec mine.toml --degree 5 --name mine --version 2",
        "--scheme paper -N 2 -K 3 --terms 4 --extent 5 --cutoff 9 --force",
    ):
        facts = json.loads(command(f"tables build -o t.h5 {flags} --workers 1 --json"))
        yield flags, [facts[key] for key in ("name", "version", "content_hash", "specification")]
    command("tables build -o loose.h5 --tolerance 1e-2 --workers 1")
    yield "tolerance", abs(lm.firing_rate(1, 1, table="loose.h5") / lm.firing_rate(1, 1) - 1) < 1e-2
    yield "list", "default-1" in [row["id"] for row in json.loads(command("tables list --json"))]
    yield "info", json.loads(command("tables info default-1 --json"))["specification"]
    yield "verify", json.loads(command("tables verify default-1 --same-as default-1 --json"))["ok"]
    yield "diff", json.loads(command("tables diff default-1 SMALL --json"))["settings"]
    command("certify t.h5 -o out --samples 20 --seed 3 --workers 1", status=1)
    command("tables verify t.h5 --certificate out/certificate.json", status=1)
    report = command("certify --against lifmoments:h --function h --samples 20 --workers 1")
    yield "against", report.split()[-1]
    yield "report", sorted(os.listdir("out"))
    for name in ("tables build", "certify"):
        yield f"{name} on Dask", "--scheduler" in command(f"{name} --help")


def pictures():
    from lifmoments.plotting import plot_activation

    flags = "--leak 0.1 --v-threshold 15 --v-reset 5 --t-refractory 2 --table default"
    command(f"plot -o picture.png --mu-range 0 3 --sigma-range 0 2 {flags}")
    yield "png", Path("picture.png").read_bytes()[1:4].decode()
    figure = plot_activation(neuron=NEURON, mu_range=(0, 3), sigma_range=(1, 2), table=None)
    yield "limits", [figure.axes[0].get_xlim(), figure.axes[0].get_ylim()]


def validation():
    """A whole run takes minutes; these calls get as far as the check of `workers`."""
    from lifmoments.validation import validate

    options = {"quick": True, "seed": 1, "workers": 0, "progress": False}
    yield "call", "workers" in str(raised(ValueError, lambda: validate(output="out", **options)))
    yield "command", command("validate -o out --quick --seed 1 --workers 0", status=1)


def with_numba():
    import numba

    from lifmoments import numba as scalar

    @numba.njit
    def loop(x, neuron):
        return (
            (scalar.g(x), scalar.G(x), scalar.h(x), scalar.H(x)),
            scalar.activation(x, 1.0, *neuron),
            scalar.firing_rate(x, 1.0, leak=0.1, v_threshold=15.0, v_reset=5.0, t_refractory=2.0),
            scalar.log_firing_rate(x, 1.0),
            scalar.spike_statistics(mu=x, sigma=1.0),
            scalar.jacobian(x, 1.0, v_reset=10.0),
        )

    yield "loop", loop(1.5, NEURON.parameters)


def with_torch():
    import torch

    from lifmoments.torch import MomentActivation, activation, firing_rate, propagate

    mu, sigma, cov = (torch.tensor(x, requires_grad=True) for x in (MU, SIGMA, COV))
    layer = MomentActivation(neuron=NEURON, table="default-1")
    results = {
        "activation": activation(mu=mu, sigma=sigma, neuron=NEURON, table=SMALL),
        "firing_rate": [firing_rate(mu, 1.0, NEURON, table=None)],
        "propagate": propagate(mu=mu, cov=cov, neuron=NEURON, table="default"),
        "layer": layer(mean=mu, cov=cov),
        "variances": MomentActivation(NEURON)((mu, sigma)),
    }
    for name, result in results.items():
        total = sum(y.sum() for y in result)
        yield name, [result, torch.autograd.grad(total, (mu, sigma, cov), allow_unused=True)]
    yield "dtype", str(firing_rate(mu.float(), 1.0).dtype)
    neuron = [torch.tensor(p, dtype=torch.float64) for p in NEURON.parameters]
    yield "operator", torch.ops.lifmoments.evaluate(mu, sigma, *neuron, "activation", None)


def with_jax():
    import jax

    from lifmoments.jax import activation, firing_rate

    jax.config.update("jax_enable_x64", True)
    try:
        yield "activation", activation(mu=MU, sigma=SIGMA, neuron=NEURON, table=SMALL)
        slopes = jax.grad(lambda mu, sigma: firing_rate(mu, sigma, NEURON, table=None), (0, 1))
        yield "gradient", jax.jit(jax.vmap(slopes))(MU, SIGMA)
    finally:
        jax.config.update("jax_enable_x64", False)


def with_xarray():
    import dask.array as da
    import xarray as xr

    mu = xr.DataArray(da.from_array(MU, chunks=2), {"cell": [3, 4, 5]})
    rate = lm.firing_rate(mu, xr.DataArray([1.0, 2.0], dims="noise"))
    yield "rate", [rate.name, rate.dims, rate.chunks, rate["cell"].values, rate.values]


PARTS = (
    functions, networks, reference, tables, evaluating, commands, pictures, validation,
    with_numba, with_torch, with_jax, with_xarray,
)  # fmt: skip


def results(part):
    return {name: plain(value) for name, value in part()}


if __name__ == "__main__":
    target, found = Path(__file__).resolve().with_name("results.json"), {}
    for part in PARTS:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            found[part.__name__] = results(part)
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in found.items())
    target.write_text("{\n" + ",\n".join(lines) + "\n}\n")
