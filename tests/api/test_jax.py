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
    assert_array_equal(rates, lm.firing_rate(MU[:3, None], 1, neuron).astype("f4"))


def test_errors():
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        jax.grad(jax.grad(lj.firing_rate))(1.0, 1.0)
    with pytest.raises(ValueError, match="sigma=-1"):
        lj.activation(1.0, -1.0)
