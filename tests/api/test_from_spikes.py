"""The inverse activation, and the logarithm of the interval density."""

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

import lifmoments as lm
from lifmoments import reference
from lifmoments.fastpath.renewal import contours, crossings
from lifmoments.reference.hermite import hermite

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NEURON, UNIT = lm.LIF(0.05, 20, 10, 2), lm.LIF(1, 0, -1, 0)
SHIFTED = lm.LIF(tau_synapse=1, filtering="shift")
EXACT = lm.LIF(tau_synapse=1, filtering="exact")


def rate_and_cv(mu, sigma, neuron=None):
    return lm.firing_rate(mu, sigma, neuron), lm.spike_statistics(mu, sigma, neuron).cv


def test_the_known_input():
    assert_allclose(lm.input_for(0.005, 0.9, NEURON), [0.6580191, 1.1271572], atol=5e-8)


@pytest.mark.parametrize("neuron", [None, NEURON, SHIFTED, lm.LIF(50, 0.02, 0.019, 0)])
def test_rate_and_cv_are_reproduced(neuron):
    random, leak = np.random.default_rng(0), (neuron or lm.LIF()).leak
    rate = leak * np.exp(random.uniform(np.log(0.2), np.log(3.9), 20_000))
    cv = np.exp(random.uniform(np.log(0.01), np.log(30), 20_000))
    assert_allclose(rate_and_cv(*lm.input_for(rate, cv, neuron), neuron), [rate, cv], rtol=1e-13)


def test_any_bounds_are_found_again():
    random = np.random.default_rng(1)
    b, width = np.sinh(random.uniform(-20, 2.7, 5000)), np.exp(random.uniform(-30, 30, 5000))
    wanted = rate_and_cv(-b / width, 1 / width, UNIT)
    assert_allclose(rate_and_cv(*lm.input_for(*wanted, UNIT), UNIT), wanted, rtol=1e-13)


def test_the_inverse_broadcasts():
    neurons = lm.LIF(v_threshold=[18, 20, 22], t_refractory=[0, 2, 5])
    mu, sigma = lm.input_for([[0.02], [np.nan]], [0.0, 0.5, 1.5], neurons)
    assert_allclose(rate_and_cv(mu[0], sigma[0], neurons), [[0.02] * 3, [0, 0.5, 1.5]], 1e-13)
    assert np.isnan([mu[1], sigma[1]]).all()
    assert lm.input_for(0.02, 1.5, lm.LIF(v_threshold=22)) == pytest.approx((mu[0, 2], sigma[0, 2]))
    assert isinstance(lm.input_for(0.02, 1)[0], float)
    assert lm.input_for([], 1)[0].shape == (0,)
    assert_array_equal(lm.input_for(np.ma.array([0.02, 9], mask=[0, 1]), 1)[0].mask, [0, 1])


@pytest.mark.parametrize(
    ("rate", "cv", "message"),
    [(5, 0.9, "0.2.*in Hz"), (0, 1, "above 0"), (0.01, -1, "at least 0"), (0.01, np.inf, "finite")],
)
def test_a_pair_that_no_input_gives(rate, cv, message):
    with pytest.warns(lm.InputWarning, match=message):
        mu, _ = lm.input_for([0.01, rate], [1, cv])
    assert_array_equal(np.isnan(mu), [False, True])


def test_a_rate_in_hertz_is_named_where_it_is_reachable():
    neuron = lm.LIF(t_refractory=0)
    with pytest.warns(lm.UnitWarning, match="rate=5 .* in Hz"):
        found = lm.input_for([0.005, 5], 0.9, neuron)
    assert_allclose(lm.firing_rate(*found, neuron), [0.005, 5], rtol=1e-13)
    with pytest.warns(lm.UnitWarning, match="in Hz"):
        lm.input_for(5, 0.9, neuron)


def test_an_input_that_float64_cannot_hold():
    with pytest.warns(lm.AccuracyWarning, match="only to"):
        assert rate_and_cv(*lm.input_for(0.002, 0.3)) == pytest.approx((0.002, 0.3), rel=1e-8)
    with pytest.warns(lm.AccuracyWarning, match="are NaN"):
        assert np.isnan(lm.input_for(0.001, 0.1)).all()


def log_density(b, width, t):
    return lm.log_interval_density(-b / width, 1 / width, t, UNIT)


def assert_logs_close(found, exact, limit=1e-7):
    assert np.max(np.abs(found - exact) / np.maximum(np.abs(exact), 1)) < limit


@pytest.mark.parametrize("sigma", [1e-9, 0.1, 1, 30, 1e7])
def test_at_threshold_the_logarithm_has_a_closed_form(sigma):
    # The potential is then a Wiener process in the time (exp(2Lt) - 1) / 2L.
    neuron, t = lm.LIF(0.0625, 16, 0, 0), np.geomspace(1e-30, 1e30, 500)
    log_clock = t / 8 + np.log(-8 * np.expm1(-t / 8))
    exact = np.log(16 / sigma / np.sqrt(2 * np.pi)) - 1.5 * log_clock + t / 8
    exact -= 128 / sigma**2 * np.exp(-log_clock)
    assert_logs_close(lm.log_interval_density(1, sigma, t, neuron), exact)


@pytest.mark.parametrize(
    ("b", "width", "t"),
    [
        (1, 1, 1),
        (-3, 2, 30),
        (-8, 1e6, 14),
        (2, 1e-5, 3),
        (3.4, 0.1, 1e6),
        (5, 0.2, 2),
        (5, 8, 1e12),
        (1, 1e8, 15),
        pytest.param(-20, 10, 3, marks=pytest.mark.slow),
        pytest.param(7, 1e-6, 0.7, marks=pytest.mark.slow),
    ],
)
def test_the_logarithm_is_that_of_the_reference(b, width, t):
    exact = reference.log_interval_density(-b / width, 1 / width, t, UNIT)
    assert_logs_close(log_density(b, width, t), float(exact))


def test_the_two_references_agree():
    found = reference.log_interval_density(1.2, 1.5, 30, SHIFTED)
    assert np.exp(float(found)) == pytest.approx(
        float(reference.interval_density(1.2, 1.5, 30, SHIFTED, 11)), rel=1e-9
    )
    assert reference.log_interval_density(1, 1, 5) == -np.inf


@pytest.mark.parametrize("width", [1e-8, 1e-3, 1, 1e4, 1e10])
def test_contours_and_the_integral_equation_agree_at_their_border(width):
    t = np.geomspace(1e-9, 1e8, 200)
    assert_logs_close(log_density(3.5 - 1e-12, width, t), log_density(3.5 + 1e-12, width, t))


def test_fast_arrivals_agree_with_contours_at_their_border():
    b, width, t = np.transpose([(1, 1, 1e-3), (-30, 30, 5e-3), (-4e4, 4e4, np.log(2))])
    assert crossings.is_free(b, width, t).all()
    at = contours.Passages(b, width, contours.slowest_decay(b), t)
    found = contours.log_density(at, crossings.speed(b, width, t))
    assert_logs_close(log_density(b, width, t), found)


@pytest.mark.parametrize(("mu", "sigma"), [(1, 1), (30, 0.01), (-4, 30), (0, 1.1), (1.01, 1e-3)])
def test_the_density_has_the_mass_and_mean_of_the_activation(mu, sigma):
    _, _, mean, variance = lm.spike_statistics(mu, sigma, SHIFTED)
    logs = np.log(mean) + min(np.sqrt(variance) / mean, 1) * np.linspace(-25, 25, 2001)
    weights = np.exp(lm.log_interval_density(mu, sigma, 5 + np.exp(logs), SHIFTED) + logs)
    moments = integrate.trapezoid([weights, weights * np.exp(logs)], logs)
    assert_allclose(moments, [1, mean], rtol=1e-7)


def test_the_logarithm_is_finite_in_every_regime():
    random = np.random.default_rng(0)
    b, width = np.sinh(random.uniform(-14, 2, 2000)), np.exp(random.uniform(-15, 15, 2000))
    t = np.exp(random.normal(0, 8, 2000))
    b[:6] = 6, 30, 70, 1e3, 1e6, 1e12
    found = log_density(b, width, t)
    assert np.isfinite(found).all()
    assert_array_equal(lm.log_interval_density(-b / width, 1 / width, t, UNIT, workers=2), found)


def test_the_limits_of_the_logarithm():
    found = lm.log_interval_density(1, 1, [-1, 5, np.inf, np.nan, 8])
    assert_allclose(found, [-np.inf, -np.inf, -np.inf, np.nan, np.log(2.4521e-25)], rtol=1e-5)
    assert lm.log_interval_density([], 1, 8).shape == (0,)
    with pytest.warns(lm.AccuracyWarning, match="without noise"):
        assert lm.log_interval_density(2, 0, 30) == -np.inf
    with pytest.warns(lm.AccuracyWarning, match="beyond its supported range"):
        assert np.isnan(lm.log_interval_density(2, 1e-13, 5 + 20 * np.log(2)))


def test_a_rate_with_a_unit_is_converted():
    quantities = pytest.importorskip("quantities")
    assert lm.input_for(20 * quantities.Hz, 0.5) == pytest.approx(lm.input_for(0.02, 0.5))


def test_the_input_of_an_exact_neuron_is_found_again():
    rng = np.random.default_rng(0)
    upper, width = np.sinh(rng.uniform(-5, 1.8, 200)), np.exp(rng.uniform(0, 8, 200))
    tau, refractory = 10 ** rng.uniform(-3, 1, 200), rng.choice([0, 0.1, 0.4], 200)
    tau[:5] = 0
    neurons = lm.LIF(1, 2, 1, refractory, tau, "exact")
    given = 2 - upper / width, np.sqrt(1 + tau) / width
    wanted = rate_and_cv(*given, neurons)
    inputs = lm.input_for(*wanted, neurons)
    assert_allclose(rate_and_cv(*inputs, neurons), wanted, rtol=1e-10)
    assert_allclose(inputs, given, rtol=1e-6)


def test_the_input_of_an_exact_neuron_meets_the_reference():
    neuron = lm.LIF(0.05, 20, 10, 2, 5, "exact")
    exact = lm.reference.coloured.statistics(*lm.input_for(0.005, 0.9, neuron), neuron)
    assert (exact.mean, exact.cv) == pytest.approx((0.005, 0.9), rel=1e-4)
    assert lm.input_for(0.02, 0, neuron) == lm.input_for(0.02, 0, lm.LIF(0.05, 20, 10, 2))


def test_a_synapse_limits_the_cv():
    with pytest.warns(lm.InputWarning, match="A synapse limits the CV"):
        mu, sigma = lm.input_for(0.005, [0.9, 5], lm.LIF(0.05, 20, 10, 2, 5, "exact"))
    assert_array_equal(np.isnan([mu, sigma]), [[False, True]] * 2)


def test_exact_filtering_is_refused():
    with pytest.raises(ValueError, match="log_interval_density does not take"):
        lm.log_interval_density(1, 1, 30, EXACT)


@pytest.mark.parametrize(("s", "x"), [(330 + 160j, -0.5), (330 + 160j, -20), (900, -3)])
def test_the_references_quadrature_is_mpmaths_hermite_function(s, x):
    with mp.workprec(80):
        found = hermite(mp.mpmathify(s), mp.mpf(x))
    with mp.workprec(1500):
        assert abs(found / (mp.mpf(2) ** s * mp.hermite(-s, -x)) - 1) < 1e-22
