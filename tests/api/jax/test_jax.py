import dataclasses
import os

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


@pytest.fixture(params=["native", "unknown jaxlib", "another device"])
def way(request, monkeypatch):
    """Each way to the kernels, with the name that it has in a lowered program."""
    if request.param == "native":
        return "lifmoments-xla"
    if request.param == "unknown jaxlib":
        monkeypatch.setattr(lj._interface, "is_recognised", lambda: False)
        return "buffer_python_cpu_callback"

    def call(static, *inputs):
        with monkeypatch.context() as inner:
            inner.setattr(lj._functions, "on_host", lambda task, _: task)
            task = lj._functions._on_host(static, *inputs)
        return lj._callback._from_a_device(*inputs, task=task)

    monkeypatch.setattr(lj._native, "serves", lambda static: True)
    monkeypatch.setattr(lj._native, "call", call)
    return "ffi_python_cpu_callback"


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("size", [0, 1, 5000])
def test_every_way_gives_the_same_bits(way, dtype, size):
    mu, sigma = np.random.default_rng(0).uniform(0, 4, (2, size)).astype(dtype)
    resets = np.linspace(0, 10, size)
    with jax.enable_x64(dtype is np.float64):
        for neuron in (lm.LIF(), lm.LIF(v_reset=resets)):
            rates = jax.jit(lambda *x, neuron=neuron: lj.firing_rate(*x, neuron))
            assert_array_equal(
                rates(mu, sigma + 2), lm.firing_rate(mu, sigma + 2, neuron, dtype=dtype)
            )
            assert size == 0 or way in rates.lower(mu, sigma).as_text()


def test_a_loop_has_no_python_in_it():
    def last_rate(drive, threshold):
        def step(rate, _):
            return lj.firing_rate(drive + rate, 1.0, v_threshold=threshold), None

        return jax.lax.scan(step, 0.0, length=50)[0]

    slope = jax.jit(jax.grad(last_rate))
    assert "callback" not in slope.lower(1.0, 20.0).as_text()
    assert slope(1.0, 20.0) == pytest.approx(
        lm.Network([[1]], 1, 1 - 0.0191).solve().response(0).by_mean[0, 0].real, rel=0.01
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: lj.firing_rate(1.0, -x), "sigma must be"),
        (lambda x: lj.firing_rate(1.0, 1.0, v_reset=30 * x), "v_reset"),
        (lambda x: lj.firing_rate(1.0, 1.0, v_threshold=x, leak=-1.0), "leak must be"),
        (lambda x: lj.propagate([1.0], -x * np.eye(1)), "variance must be"),
    ],
)
def test_errors_under_jit(way, call, message):
    with pytest.raises((ValueError, jax.errors.JaxRuntimeError), match=message):
        jax.block_until_ready(jax.jit(call)(1.0))


def test_rounded_variances_and_nan_under_jit():
    assert jax.jit(lj.propagate)(np.array([2.0]), np.array([[-3e-8]])).cov == 0
    assert np.isnan(jax.jit(lj.firing_rate)(1.0, np.nan))
    with pytest.warns(lm.ApproximationWarning, match="tau_synapse"):
        jax.jit(lambda mu: lj.firing_rate(mu, 1.0, tau_synapse=5.0))(1.0)


def test_vmap_without_jit_compiles_nothing_anew(caplog):
    def call():
        jax.vmap(jax.grad(lj.firing_rate))(MU, SIGMA)
        jax.vmap(lambda x: lj.network_rates(np.zeros((1, 1)), x[None], 1.0))(MU[:2])

    call()
    with jax.log_compiles():
        call()
        jax.jit(lambda x: x + 1)(1.0)
    assert sum("Compiling" in record.message for record in caplog.records) == 1


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="it needs Linux")
def test_one_core_is_enough(python):
    code = """
import faulthandler, os
faulthandler.dump_traceback_later(300, exit=True)
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, numpy as np, lifmoments as lm
from lifmoments.jax import _interface, firing_rate
m, w = np.ones((256, 512), "f4"), np.full((512, 512), 1 / 512, "f4")
for is_recognised in (True, False):
    _interface.is_recognised = lambda: is_recognised
    total = jax.jit(lambda m, w: firing_rate(m @ w, 1.0).sum())(m, w)
    print(np.isclose(total, m.size * lm.firing_rate(1, 1), 1e-4))
"""
    assert python("-c", code).split() == ["True", "True"]
