import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import lifmoments as lm

INF = np.inf
finite = st.floats(allow_nan=False, allow_infinity=False)
sigmas = st.floats(-14, 7).map(lambda power: 10**power)
bounds = st.floats(-12, 4.5).map(np.sinh)
neurons = st.builds(
    lambda leak, top, span, rest: lm.LIF(leak, top, top - span, rest),
    st.floats(0.001, 1),
    st.floats(-30, 30),
    st.floats(1e-6, 50),
    st.floats(0, 20),
)
# Steps from one ULP to a factor of two.
STEPS = np.append(0, np.geomspace(2e-16, 1, 200))


def mu_at(b, sigma, neuron):
    return neuron.v_threshold * neuron.leak - b * np.sqrt(neuron.leak) * sigma


def assert_rises(rates):
    assert (np.diff(rates) >= -8 * np.spacing(rates[1:])).all()


@given(bounds, sigmas, neurons)
def test_the_rate_rises_with_mu_and_sigma(b, sigma, neuron):
    mu = mu_at(b, sigma, neuron)
    assert_rises(lm.firing_rate(mu + STEPS * abs(mu), sigma, neuron))
    assert_rises(lm.firing_rate(mu, sigma + STEPS * sigma, neuron))


@given(bounds, sigmas, neurons)
def test_chi_is_between_zero_and_one(b, sigma, neuron):
    chi = lm.activation(mu_at(b, sigma, neuron), sigma * (1 + STEPS), neuron).chi
    assert ((chi >= 0) & (chi <= 1 + 4 * 2.0**-52)).all()


@given(st.floats(1e-3, 1e6), st.sampled_from([-1, 1]), neurons)
def test_continuity_as_the_noise_vanishes(distance, side, neuron):
    mu = neuron.v_threshold * neuron.leak + side * distance
    limit, near = lm.jacobian(mu, 0, neuron), lm.jacobian(mu, 1e-14, neuron)
    for name in ("mean", "chi", "dmean_dmu", "dstd_dsigma", "dchi_dmu"):
        assert getattr(near, name) == pytest.approx(getattr(limit, name), rel=1e-14, abs=1e-18)
    assert limit.std == limit.dmean_dsigma == limit.dstd_dmu == limit.dchi_dsigma == 0
    assert near.std == pytest.approx(1e-14 * limit.dstd_dsigma, rel=1e-14, abs=0)


@given(bounds, sigmas, neurons, st.integers(-12, 12), st.integers(-40, 40))
def test_a_change_of_units_changes_no_bit(b, sigma, neuron, root_time_power, volt_power):
    root, volt = 2.0**root_time_power, 2.0**volt_power
    leak, top, reset, rest = neuron.parameters
    other = lm.LIF(leak / root**2, top * volt, reset * volt, rest * root**2)
    mu = mu_at(min(b, 20), sigma, neuron)
    mean, std, chi = lm.activation(mu * volt / root**2, sigma * volt / root, other)
    assert (mean * root**2, std * root, chi) == lm.activation(mu, sigma, neuron)


def test_si_units_give_the_same_rate_in_hertz():
    mu, sigma = np.linspace(0, 4, 50), 2.0
    in_si = lm.firing_rate(mu, sigma / np.sqrt(1000), lm.LIF(50, 0.02, 0, 0.005))
    assert_allclose(in_si, 1000 * lm.firing_rate(mu, sigma), rtol=1e-13)


def assert_sane(mu, sigma, neuron):
    values = lm.jacobian(mu, sigma, neuron)
    statistics = lm.spike_statistics(mu, sigma, neuron)
    assert not np.isnan([*values, *statistics, lm.log_firing_rate(mu, sigma, neuron)]).any()
    assert (np.array([*values[:5], *statistics]) >= 0).all()
    assert (values.chi <= 1 + 4 * 2.0**-52).all()


@given(finite, finite.map(abs), finite.map(abs), st.sets(finite, min_size=2, max_size=2), finite)
def test_no_finite_input_gives_nan(mu, sigma, leak, potentials, rest):
    assert_sane(mu, sigma, lm.LIF(leak or 1, max(potentials), min(potentials), abs(rest)))


def test_no_random_bit_pattern_gives_nan():
    bits = np.random.default_rng(4).integers(0, 2**64, (6, 300_000), dtype=np.uint64)
    values = bits.view(np.float64)
    mu, sigma, leak, one, other, rest = values[:, np.isfinite(values).all(axis=0)]
    assert_sane(mu, abs(sigma), lm.LIF())
    neuron = lm.LIF(abs(leak), np.maximum(one, other), np.minimum(one, other), abs(rest))
    assert_sane(mu, abs(sigma), neuron)
    assert not np.isnan([f(mu) for f in (lm.g, lm.G, lm.h, lm.H)]).any()


def test_infinite_inputs_give_their_limits():
    for function, low in ((lm.g, 0), (lm.G, -INF), (lm.h, 0), (lm.H, 0)):
        assert_array_equal(function([-INF, INF, np.nan]), [low, INF, np.nan])
    for mu, sigma in ((INF, 0), (INF, 1), (-5, INF), (INF, INF)):
        assert lm.jacobian(mu, sigma) == (0.2, *[0] * 8)
        assert lm.spike_statistics(mu, sigma) == (0, 0, 0, 0)
    assert lm.jacobian(-INF, 1) == (0,) * 9
    assert lm.spike_statistics(-INF, 1) == (1, 1, INF, INF)
    assert lm.log_firing_rate(-INF, 1) == -INF
    assert np.isnan(lm.jacobian(-INF, INF)).all()
    # Without a refractory period, strong drive makes the neuron a perfect integrator.
    tireless = lm.LIF(t_refractory=0)
    assert lm.jacobian(INF, 2, tireless) == (INF, 0.1, 1, 0.05, 0, 0, 0.05, 0, 0)
    assert lm.log_firing_rate(INF, 2, tireless) == INF
    assert_array_equal(lm.activation(INF, INF, tireless), [INF, INF, np.nan])
