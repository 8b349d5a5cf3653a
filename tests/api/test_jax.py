import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lifmoments as lm

jax = pytest.importorskip("jax")
lj = pytest.importorskip("lifmoments.jax")

MU, SIGMA = np.array([0.5, 1.0, 2.0, 2.0, -40.0]), np.array([2.0, 1.0, 0.5, 0.0, 1.0])


@pytest.fixture
def _float64():
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


@pytest.mark.usefixtures("_float64")
def test_jit_grad_jvp_and_vmap():
    exact = lm.jacobian(MU, SIGMA)
    assert_array_equal(jax.jit(lj.activation)(MU, SIGMA), exact[:3])
    slopes = jax.jit(jax.vmap(jax.grad(lj.firing_rate, (0, 1))))(MU, SIGMA)
    assert_array_equal(slopes, exact[3:5])
    _, changes = jax.jvp(lj.activation, (MU, SIGMA), (np.ones(5), np.full(5, 2.0)))
    assert_allclose(changes, np.array(exact[3::2]) + 2 * np.array(exact[4::2]), rtol=1e-15)
    shared = jax.grad(lambda sigma: lj.activation(MU, sigma).chi.sum())(1.0)
    assert shared == pytest.approx(lm.jacobian(MU, 1).dchi_dsigma.sum(), rel=1e-14)


def test_float32_and_a_population_under_vmap():
    neuron = lm.LIF(v_reset=[0, 5, 10])
    rates = jax.vmap(lambda mu: lj.firing_rate(mu, 1, neuron))(MU[:3])
    assert rates.dtype == np.float32
    assert_array_equal(rates, lm.firing_rate(MU[:3, None], 1, neuron, dtype=np.float32))


def test_errors():
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        jax.grad(jax.grad(lambda mu: lj.activation(mu, 1.0).std))(1.0)
    with pytest.raises(ValueError, match="sigma=-1"):
        lj.activation(1.0, -1.0)
    with pytest.raises(TypeError, match="tau_m is none of the neuron's parameters"):
        lj.activation(1.0, 1.0, tau_m=20.0)


def test_float64_in_a_context_with_a_pending_input():
    with jax.enable_x64(True):
        slow = jax.jit(lambda x: jax.lax.fori_loop(0, 30, lambda _, y: y @ y, x)[0, :5])
        for _ in range(3):
            mu = slow(jax.numpy.eye(300)) + MU
            assert_array_equal(jax.jit(lj.firing_rate)(mu, SIGMA), lm.firing_rate(mu, SIGMA))


def test_grad_through_shard_map(python):
    code = """
import jax, numpy as np, lifmoments as lm
from lifmoments.jax import firing_rate
mesh, split, whole = jax.sharding.Mesh(jax.devices(), ["x"]), jax.P("x"), jax.P()
rates = jax.shard_map(firing_rate, mesh=mesh, in_specs=(split, whole), out_specs=split)
mu, gradient = np.arange(4.0), jax.grad(lambda *inputs: rates(*inputs).sum(), (0, 1))
exact = lm.jacobian(mu, 2)
for by_mu, by_sigma in (gradient(mu, 2.0), jax.jit(gradient)(mu, 2.0)):
    print(len(jax.devices()), np.allclose(by_mu, exact[3]), np.isclose(by_sigma, exact[4].sum()))
"""
    assert python("-c", code, JAX_NUM_CPU_DEVICES="2").split() == ["2", "True", "True"] * 2


@pytest.mark.usefixtures("_float64")
@pytest.mark.parametrize(
    "function", ["activation", "firing_rate", "log_firing_rate", "spike_statistics", "propagate"]
)
def test_values_and_gradients_by_everything(function):
    from jax.test_util import check_grads

    neuron = lm.LIF(0.06, [18.0, 20.0, 21.0], 5.0, 2.0, 0.5)
    mu, noise = np.array([0.9, 1.2, 2.0]), np.array([2.0, 1.0, 3.0])
    noise = np.diag(noise) + 0.3 if function == "propagate" else noise
    call = jax.jit(lambda mu, noise, given: getattr(lj, function)(mu, noise, **given))
    arguments = mu, noise, dataclasses.asdict(neuron)
    expected = getattr(lm, function)(mu, noise, neuron)
    for pair in zip(*map(jax.tree.leaves, (call(*arguments), expected)), strict=True):
        assert_allclose(*pair, rtol=1e-15)
    check_grads(call, arguments, order=1, eps=1e-6, atol=1e-7, rtol=1e-6)


def test_silent_neurons_in_float32():
    def loss(mu):
        return lj.log_firing_rate(mu, 1.0) + jax.numpy.stack(lj.spike_statistics(mu, 1.0))[1]

    mu = np.array([-3.0, -10.0, -1e3])
    assert_allclose(jax.vmap(jax.grad(loss))(mu), 40 * (1 - mu), rtol=0.01)
    assert lj.propagate([2.0], [[-3e-8]]) == (np.float32(lm.firing_rate(2, 0)), 0)
