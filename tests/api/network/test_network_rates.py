"""`network_rates` in both frameworks."""

from types import SimpleNamespace

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose

import lifmoments as lm
from lifmoments import reference

pytestmark = pytest.mark.filterwarnings(
    "error::lifmoments.ApproximationWarning",
    "error::lifmoments.InputWarning",
    "ignore:.*takes its input to be Gaussian",
    "ignore:the rates are so sensitive",
)
PARAMETERS = {"leak": 0.05, "v_threshold": [20, 19.0], "v_reset": 10.0, "t_refractory": 2.0}
GIVEN = {
    "weights": [[0.2, -1.0], [0.25, -0.9]],
    "mu_ext": [1.1, 1.0],
    "cov_ext": [0.3, 0.2],
    "in_degrees": [[160.0, 40], [150, 45]],
    **PARAMETERS,
}
OUTPUT = np.array([1.0, -0.3])


@pytest.fixture(params=["torch", "jax"])
def framework(request):
    module = pytest.importorskip(request.param)
    rates = pytest.importorskip(f"lifmoments.{request.param}").network_rates
    if request.param == "torch":
        func = module.func
        yield SimpleNamespace(
            rates=rates, grad=func.grad, vmap=func.vmap, jit=lambda f: f, jacrev=func.jacrev,
            jacfwd=func.jacfwd, array=lambda x: module.tensor(np.array(x, float)),
        )  # fmt: skip
    else:
        with module.enable_x64(True):
            yield SimpleNamespace(
                rates=rates, grad=module.grad, vmap=module.vmap, jit=module.jit,
                jacrev=module.jacrev, jacfwd=module.jacfwd,
                array=lambda x: module.numpy.asarray(x, float),
            )  # fmt: skip


def gradient(framework, given, **options):
    def loss(arrays):
        return (framework.rates(**arrays, **options) * framework.array(OUTPUT)).sum()

    return framework.jit(framework.grad(loss))({k: framework.array(x) for k, x in given.items()})


def solved(given, filtering=None, **options):
    given = dict(given)
    own = {name: given.pop(name) for name in (*PARAMETERS, "tau_synapse") if name in given}
    return lm.Network(**given, neuron=lm.LIF(**own, filtering=filtering), **options).solve().mean


def by_the_reference(given):
    """Newton's method in 40 digits, on the equations as the manual has them."""
    x = {
        name: np.broadcast_to(value, (2,) * max(np.ndim(value), 1)) for name, value in given.items()
    }

    def excess(*rates):
        mu = (x["in_degrees"] * x["weights"]) @ rates + x["mu_ext"]
        variance = (x["in_degrees"] * x["weights"] ** 2) @ rates + x["cov_ext"]
        for k in (0, 1):
            neuron = SimpleNamespace(**{name: x[name][k] for name in (*PARAMETERS, "tau_synapse")})
            yield reference.activation(mu[k], mp.sqrt(variance[k]), neuron, dps=40).mean - rates[k]

    start = solved({name: value.astype(float) for name, value in x.items()})
    return mp.findroot(lambda *rates: list(excess(*rates)), list(start), tol=1e-60)


@pytest.mark.parametrize("name", [*GIVEN, "tau_synapse"])
def test_gradients_are_differences_of_the_reference(framework, name):
    given = GIVEN | {"tau_synapse": 0.5}
    direction = np.random.default_rng(0).normal(size=np.shape(given[name]))
    with mp.workdps(40):
        exact = {key: np.array(value, float) * mp.one for key, value in given.items()}
        ahead, behind = (
            by_the_reference(exact | {name: exact[name] + mp.mpf(h) * direction})
            for h in (1e-12, -1e-12)
        )
        expected = float(OUTPUT @ np.array(list(ahead - behind)) / 2e-12)
    found = np.asarray(gradient(framework, given)[name])
    assert np.sum(found * direction) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("model", ["exact", "conductances", "jumps"])
def test_gradients_with_synapses(framework, model):
    given, options, filtering = GIVEN | {"tau_synapse": 3.0}, {}, "exact"
    if model == "conductances":
        kinds = [lm.Synapse([4, 3], 70), lm.Synapse(5, -10)]
        options = {"synapses": kinds, "external": lm.SpikeInput([2, 3], 0.003, kinds[0])}
        given = GIVEN | {"weights": [[0.003, 0.03], [0.002, 0.02]], "cov_ext": [3e-4, 2e-4]}
    if model == "jumps":
        given, options = GIVEN, {"external": lm.SpikeInput([0.2, 0.3], 0.6)}
    found = gradient(framework, given, neuron=lm.LIF(filtering=filtering), **options)
    for name, value in given.items():
        step = 1e-5 * np.multiply(value, np.random.default_rng(0).normal(size=np.shape(value)))
        ahead, behind = (
            solved(given | {name: value + h}, filtering, **options) for h in (step, -step)
        )
        change = np.sum(np.asarray(found[name]) * step)
        assert change == pytest.approx(OUTPUT @ (ahead - behind) / 2, rel=1e-4), name


def test_batches_and_vmap(framework):
    arrays = {name: framework.array(x) for name, x in GIVEN.items()}
    inputs = np.array([[1.1, 1.0], [1.3, 1.1], [1.2, 1.1]])

    def rates(mu_ext, weights=arrays["weights"]):
        return framework.rates(**arrays | {"mu_ext": mu_ext, "weights": weights})

    def loss(mu_ext, weights):
        return (rates(mu_ext, weights) * framework.array(OUTPUT)).sum()

    batch, expected = framework.array(inputs), [solved(GIVEN | {"mu_ext": x}) for x in inputs]
    for call in (rates, framework.vmap(rates)):
        assert_allclose(framework.jit(call)(batch), expected, rtol=1e-12)
    each = np.array([gradient(framework, GIVEN | {"mu_ext": x})["weights"] for x in inputs])
    by_weights = framework.grad(loss, argnums=1)
    assert_allclose(by_weights(batch, arrays["weights"]), each.sum(axis=0), rtol=1e-10)
    assert_allclose(
        framework.vmap(by_weights, (0, None))(batch, arrays["weights"]), each, rtol=1e-10
    )
    point = lm.Network(
        GIVEN["weights"], inputs[0], GIVEN["cov_ext"], lm.LIF(**PARAMETERS), GIVEN["in_degrees"]
    ).solve()
    assert_allclose(framework.jacrev(rates)(batch[0]), point.response(0).by_mean.real, rtol=1e-10)


def test_a_covariance_matrix_counts_by_its_diagonal(framework):
    found = gradient(framework, GIVEN | {"cov_ext": [[0.3, 0.1], [0.1, 0.2]]})["cov_ext"]
    assert_allclose(found, np.diag(gradient(framework, GIVEN)["cov_ext"]), rtol=1e-10)
    two = GIVEN | {"mu_ext": [GIVEN["mu_ext"]] * 2, "cov_ext": [[0.3, 0.2], [0.5, 0.1]]}
    rates = framework.rates(**{name: framework.array(x) for name, x in two.items()})
    assert_allclose(rates[0], solved(GIVEN), rtol=1e-12)


def test_the_start_selects_the_state(framework):
    start = framework.array([[0.0], [0.1]])
    rates = framework.rates(framework.array([[0.6]]), 0.5, 0.5, in_degrees=50, initial=start)
    assert_allclose(1000 * np.asarray(rates), [[0], [65.2529]], atol=1e-2)


def test_a_network_that_is_solved_by_iteration(framework):
    size = 300
    weights = np.random.default_rng(0).normal(-0.02, 0.1, (size, size))
    found = framework.grad(lambda mu: framework.rates(framework.array(weights), mu, 4.0).sum())
    expected = lm.Network(weights, 1.0, 4.0).solve().response(0, readout=np.ones(size)).by_mean
    assert_allclose(found(framework.array(np.ones(size))), expected.real, rtol=1e-8)


def test_what_cannot_be_had_raises(framework):
    def rate(weights, **options):
        return framework.rates(weights, 1.5, 1.0, in_degrees=50, **options).sum()

    weights = framework.array([[1.0]])
    with pytest.raises(lm.ConvergenceError, match="runaway"):
        framework.grad(lambda x: rate(x, t_refractory=0.0, max_iterations=50))(weights)
    with pytest.raises(RuntimeError, match="runaway"):
        np.asarray(
            framework.jit(framework.grad(lambda x: rate(x, t_refractory=0.0, max_iterations=50)))(
                weights
            )
        )
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        framework.jacrev(framework.grad(rate))(weights)
    with pytest.raises((NotImplementedError, TypeError), match="jvp"):
        framework.jacfwd(rate)(weights)
    with pytest.raises(ValueError, match=r"mu_ext must be a scalar or end in the shape \(1,\)"):
        framework.rates(weights, framework.array([1, 2]))
    with pytest.raises(ValueError, match="square"):
        framework.rates(weights[0])


def test_pytorchs_own_ways():
    torch, lt = pytest.importorskip("torch"), pytest.importorskip("lifmoments.torch")
    weights = torch.tensor(GIVEN["weights"], requires_grad=True)

    def rates(weights):
        return lt.network_rates(weights, 1.1, 2.0, in_degrees=40)

    found = []
    for call in (rates, torch.compile(rates, backend="aot_eager", fullgraph=True)):
        result = call(weights)
        assert result.dtype == torch.float32
        found += torch.autograd.grad(result.sum(), weights)
    torch.testing.assert_close(*found)
    with pytest.raises(TypeError, match="dense weights"):
        rates(weights.to_sparse())


@pytest.mark.parametrize("stacked", ["weights", "in_degrees", "v_threshold", "initial", "mu_ext"])
def test_a_covariance_or_a_batch_of_variances(framework, stacked):
    given, square = GIVEN | {"initial": [0.0, 0.0]}, np.array([[4.0, 1], [1, 4]])
    given[stacked] = [given[stacked]] * 2
    arrays = {name: framework.array(x) for name, x in given.items()}
    call = framework.jit(lambda cov_ext: framework.rates(**arrays | {"cov_ext": cov_ext}))

    def rates(cov_ext):
        return np.asarray(call(framework.array(cov_ext)))

    as_covariance = [solved(GIVEN | {"cov_ext": square})] * 2
    as_variances = [solved(GIVEN | {"cov_ext": row}) for row in square]
    assert_allclose(rates(square[None]), as_covariance, rtol=1e-12)
    assert_allclose(rates(square[..., None] * np.eye(2)), as_variances, rtol=1e-12)
    reading = "the variances" if stacked == "mu_ext" else "one covariance"
    with pytest.warns(lm.InputWarning, match=rf"read as {reading}.*cov\[None\].*eye\(n\)"):
        unclear = rates(square)
    assert_allclose(unclear, as_variances if stacked == "mu_ext" else as_covariance, rtol=1e-12)
    # Both readings give the same here.
    assert_allclose(rates(np.full((2, 2), 4.0)), as_covariance, rtol=1e-12)
