"""The effective neuron with large jumps, rise times and adaptation, beside exact results."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special

import lifmoments as lm
from lifmoments._theory.numerics import exponentials

pytestmark = pytest.mark.filterwarnings("error", "ignore::lifmoments.ApproximationWarning")
N, S = lm.LIF(0.05, 20, 10, 2), lm.Synapse


def simulated_rate(rates, jumps, neuron, events=200_000):
    """Jump by jump, for 50 neurons without a constant current. Its error is about 1%."""
    random, total = np.random.default_rng(0), sum(rates)
    potential, refractory, spikes = np.full(50, neuron.v_reset), np.zeros(50), 0
    waits = random.exponential(1 / total, (events // 10, 50))
    sizes = random.choice(jumps, waits.shape, p=np.divide(rates, total))
    for wait, size in zip(waits, sizes, strict=True):
        free = np.maximum(wait - refractory, 0)
        potential = potential * np.exp(-neuron.leak * free) + size * (free > 0)
        fires = potential >= neuron.v_threshold
        potential[fires], spikes = neuron.v_reset, spikes + fires.sum()
        refractory = np.where(fires, neuron.t_refractory, np.maximum(refractory - wait, 0))
    return spikes / waits.sum()


def test_large_jumps_give_the_rate_of_an_exact_simulation():
    rates, jumps, neuron = (6.5, 1.745, 0.43625), (0.2, 0.5, -3.0), lm.LIF(0.1, 15, 0, 2)
    computed = lm.activation_from_spikes(map(lm.SpikeInput, rates, jumps), neuron).mean
    assert computed == pytest.approx(simulated_rate(rates, jumps, neuron, 600_000), rel=0.04)


def test_exponential_jumps_give_their_exact_rate():
    """Richardson and Swarbrick (2010), for jumps of the mean 5 mV at 0.1/ms."""
    time, _ = integrate.quad(
        lambda s: (1 - 5 * s) ** 2 * (np.exp(20 * s) / (1 - 5 * s) - 1) / (0.05 * s), 0, 1 / 5
    )
    inputs = [lm.SpikeInput(0.1 / 200, -5 * np.log(q)) for q in (np.arange(200) + 0.5) / 200]
    computed = lm.activation_from_spikes(inputs, lm.LIF(0.05, 20, 0, 0)).mean
    assert computed == pytest.approx(1 / time, rel=0.01)


@pytest.mark.parametrize(("mu", "rate", "jump"), [(1.5, 0.2, -4), (1.02, 0.01, -9), (9, 30, -0.26)])
def test_downward_jumps_alone_are_exact(mu, rate, jump):
    def integrand(s):
        log_z = (
            mu * s - rate * (special.exp1(-s * jump) + np.log(-s * jump) + np.euler_gamma)
        ) / 0.05
        return -np.expm1(-10 * s) * np.exp(20 * s - log_z) / (0.05 * s)

    time = sum(integrate.quad(integrand, *ends, epsrel=1e-11)[0] for ends in ((0, 1), (1, 200)))
    computed = lm.activation_from_spikes(lm.SpikeInput(rate, jump), N, mu).mean
    assert computed == pytest.approx(1 / (2 + time), rel=1e-7)


def test_downward_jumps_cannot_fire_a_neuron():
    assert lm.activation_from_spikes(lm.SpikeInput(0.2, -4), N, 0.99).mean < 1e-100


def test_fast_synapses_join_the_slow_ones_smoothly():
    kind = S(np.linspace(0, 1.8, 181) ** 2)
    inputs = [lm.SpikeInput(2.3, 0.6, kind), lm.SpikeInput(0.2, -4, kind)]
    logs = np.log(lm.activation_from_spikes(inputs, N).mean)
    assert np.abs(np.diff(logs, 2)).max() < 1e-3


@given(
    up=st.floats(1e-3, 8), down=st.floats(1e-3, 15), rate=st.floats(1e-6, 20),
    share=st.floats(0, 1), mu=st.floats(-3, 5),
)  # fmt: skip
def test_any_jumps_give_a_rate_that_rises_with_the_current(up, down, rate, share, mu):
    inputs = [lm.SpikeInput(rate * share, up), lm.SpikeInput(rate * (1 - share), -down)]
    low, high = lm.activation_from_spikes(inputs, N, [mu, mu + 0.3]).mean
    assert 0 <= low <= high + 1e-30 < 0.5


def test_the_remainders_of_exp_hold_on_both_sides_of_their_series():
    x = np.array([-40, -1.001, -0.999, -1e-3, 0.3, 0.999, 1.001, 30])
    at = exponentials.at(x)
    phi = [integrate.quad(lambda u, y=y: special.exprel(u * y) - 1, 0, 1)[0] / y for y in x]
    assert_allclose(at.phi, phi, rtol=1e-9)
    assert_allclose(at.e1, special.exprel(x), rtol=1e-14)
    step = 1e-6
    slopes = (exponentials.at(x + step).phi - exponentials.at(x - step).phi) / (2 * step)
    assert_allclose(at.phi_slope, slopes, rtol=1e-6)


@pytest.mark.parametrize(("tau", "rise"), [(5, 5), (8, 0.5), (2, 9)])
def test_a_rise_time_keeps_the_variance_of_the_potential_and_of_its_slope(tau, rise):
    inputs = [lm.SpikeInput(1e4, sign * 0.01, S(tau, rise=rise)) for sign in (1, -1)]
    point = lm.Network([[0]], 1.0, 0, N, external=inputs).solve()

    def moments(variance, *times):
        def density(omega, power):
            filters = np.prod([1 + (omega * time) ** 2 for time in times])
            return variance * omega**power / ((0.05**2 + omega**2) * filters)

        return [integrate.quad(density, 0, np.inf, (power,))[0] for power in (0, 2)]

    effective = moments(point.sigma[0] ** 2, point.neuron.tau_synapse[0])
    assert_allclose(effective, moments(2.0, tau, rise), rtol=1e-7)


@pytest.mark.parametrize(("weight", "tau", "mu"), [(-20, 20, 1.6), (-30, 100, 2), (-90, 600, 4)])
def test_without_noise_an_adapting_neuron_has_its_periodic_rate(weight, tau, mu):
    def excess(period):
        current = weight / tau / -np.expm1(-period / tau) * np.exp(-2 / tau)
        t = period - 2
        moved = current * t * np.exp(-t / tau) * special.exprel((1 / tau - 0.05) * t)
        return mu / 0.05 + (10 - mu / 0.05) * np.exp(-0.05 * t) + moved - 20

    computed = lm.activation_from_spikes([], N, mu, adaptation=lm.Adaptation(weight, S(tau)))
    assert computed.mean == pytest.approx(1 / optimize.brentq(excess, 3, 500), rel=2e-3)


def test_a_very_slow_adaptation_is_its_mean():
    inputs = [lm.SpikeInput(1e4, sign * 0.01, S(3)) for sign in (1, -1)]
    adapted = lm.activation_from_spikes(inputs, N, 1.5, adaptation=lm.Adaptation(-30, S(1e7)))
    steady = lm.jacobian(1.5 - 30 * adapted.mean, 2**0.5, lm.LIF(0.05, 20, 10, 2, 3, "exact"))
    assert_allclose(
        adapted, [steady.mean, steady.std / (1 + 30 * steady.dmean_dmu), steady.chi], 1e-4
    )


def test_adaptation_broadcasts_and_is_that_of_a_network():
    inputs = [lm.SpikeInput(15.8, 0.003, S(2, 70, 1)), lm.SpikeInput(2.0, 0.03, S(5, -10))]
    weights, kind = np.array([0, 0.3, 1.0]), S([40, 20, 200], -5)
    both = [lm.Adaptation(weights, kind), lm.Adaptation(-5, S(60))]
    mean, std, _ = lm.activation_from_spikes(inputs, N, [[0.3], [0.6]], adaptation=both)
    assert mean.shape == (2, 3)
    point = lm.Network(np.zeros((3, 3)), 0.6, 0, N, external=inputs, adaptation=both).solve()
    assert_allclose(point.mean, mean[1], rtol=1e-10)
    assert_allclose(point.covariance(diagonal=True), std[1] ** 2, rtol=1e-3)
    only_second = lm.activation_from_spikes(inputs, N, 0.6, adaptation=both[1])
    assert mean[1, 0] == pytest.approx(only_second.mean, rel=1e-10)
