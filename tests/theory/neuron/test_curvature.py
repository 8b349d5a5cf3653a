"""Second derivatives of the rate, against differences of the reference's first ones."""

from fractions import Fraction

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose

import lifmoments as lm
from lifmoments import reference
from lifmoments._theory.neuron.curvature import second_derivatives
from lifmoments.tablegen.sampling import regimes


def exact(mu, sigma, neuron):
    """Of the rate and of its logarithm: by mu twice, by both, and by sigma twice."""

    def slopes(*point):
        found = reference.jacobian(*point, neuron, dps=70)
        of_rate = np.array([found.dmean_dmu, found.dmean_dsigma])
        return np.array([of_rate, of_rate / found.mean])

    with mp.workdps(90):
        mu, sigma, step = Fraction(mu), Fraction(sigma), Fraction(sigma or 1) / 10**40
        here, per_step = slopes(mu, sigma), mp.mpf(step.denominator) / step.numerator
        by_mu, by_sigma = slopes(mu + step, sigma) - here, slopes(mu, sigma + step) - here
        return (np.column_stack([by_mu, by_sigma[:, 1]]) * per_step).astype(float)


def ours(mu, sigma, neuron):
    log_rate = lm.log_firing_rate(mu, sigma, neuron)
    return np.array([second_derivatives(mu, sigma, neuron, log_rate, x) for x in (True, False)])


@pytest.mark.parametrize("regime", sorted(set(regimes.MOMENT_REGIMES) - {"noiseless"}))
def test_in_every_regime(regime):
    points = next(regimes.sample(regime, 6, seed=0))
    points[::2, 5] = 0  # without a refractory period, the most cancels
    for mu, sigma, *parameters in points:
        neuron = regimes.with_shift(*parameters)
        assert_allclose(ours(mu, sigma, neuron), exact(mu, sigma, neuron), 1e-10, 1e-300)


@pytest.mark.parametrize("sigma", [1e-6, 300.0])
@pytest.mark.parametrize("b", [5.0, 5.999, 6.001])
def test_on_both_sides_of_the_change_of_method(b, sigma):
    mu, *_ = regimes.points_by_bound(np.array([b]), np.array([sigma]))[0]
    assert_allclose(ours(mu, sigma, lm.LIF()), exact(mu, sigma, lm.LIF()), rtol=1e-10)


@pytest.mark.parametrize("neuron", [lm.LIF(), lm.LIF(t_refractory=0), lm.LIF(tau_synapse=1)])
def test_without_noise(neuron):
    for mu in (1.001, 3.0, 1e6):
        assert_allclose(ours(mu, 0.0, neuron), exact(mu, 0.0, neuron), rtol=1e-10, atol=1e-30)
    assert ours(0.5, 0.0, neuron).tolist() == [[0, 0, 0], [-np.inf, np.inf, -np.inf]]
    assert np.isnan(ours(np.nan, 1.0, neuron)).all()


@pytest.mark.parametrize("function", ["firing_rate", "log_firing_rate"])
def test_in_pytorch(function):
    torch, lt = pytest.importorskip("torch"), pytest.importorskip("lifmoments.torch")
    point, func = torch.tensor([0.8, 1.5], dtype=torch.float64), torch.func
    expected = exact(0.8, 1.5, lm.LIF())[int(function != "firing_rate")][[[0, 1], [1, 2]]]

    def rate(x):
        return getattr(lt, function)(x[0], x[1])

    hessians = (func.hessian(rate), func.jacfwd(func.jacfwd(rate)), func.jacrev(func.jacfwd(rate)))
    for hessian in (*hessians, lambda x: torch.autograd.functional.hessian(rate, x)):
        assert_allclose(hessian(point), expected, rtol=1e-12)
    assert_allclose(func.hessian(rate)(point.float()), expected, rtol=1e-5)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        func.jacrev(func.hessian(rate))(point)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        func.hessian(lambda x: getattr(lt, function)(x[0], 1.0, leak=x[1]))(point)
    with pytest.raises(NotImplementedError, match='filtering="exact"'):
        func.hessian(lt.firing_rate)(*point, lm.LIF(tau_synapse=2, filtering="exact"))


@pytest.mark.parametrize("function", ["firing_rate", "log_firing_rate"])
def test_in_jax(function):
    jax, lj = pytest.importorskip("jax"), pytest.importorskip("lifmoments.jax")
    point = np.array([0.8, 1.5])
    expected = exact(0.8, 1.5, lm.LIF())[int(function != "firing_rate")][[[0, 1], [1, 2]]]

    def rate(x):
        return getattr(lj, function)(x[0], x[1])

    with jax.enable_x64(True):
        for hessian in (jax.jit(jax.hessian(rate)), jax.jacrev(jax.grad(rate))):
            assert_allclose(hessian(point), expected, rtol=1e-12)
    assert_allclose(jax.hessian(rate)(point), expected, rtol=1e-5)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        jax.jacfwd(jax.hessian(rate))(point)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        jax.hessian(lambda x: getattr(lj, function)(x[0], 1.0, leak=x[1]))(point)
