"""Neurons with exact filtering in time, against the exact theory and against simulated neurons."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

import lifmoments as lm
from lifmoments._theory.network.time.blocks import refinement

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def exact(tau, t_refractory=2.0):
    return lm.LIF(0.05, 20, 10, t_refractory, tau, filtering="exact")


def brunel(g, eta, tau=2.0, **options):
    options = {"in_degrees": [[1000, 250]] * 2, "delays": 1.5} | options
    return lm.Network([[0.1, -0.1 * g]] * 2, eta, 0.1 * eta, exact(tau), **options)


def over_wave(values, t, omega):
    """The amplitude in the last cycle, of 64 samples, as a multiple of sin(omega t)."""
    return 2j * np.mean(values[..., -64:] * np.exp(-1j * omega * t[-64:]), axis=-1)


@pytest.mark.parametrize("tau", [1e-3, 0.15, 2.0, 30.0])
@pytest.mark.parametrize("t_refractory", [0.0, 0.1, 2.0])
def test_the_rate_settles_at_that_of_the_exact_table(tau, t_refractory):
    """The run starts elsewhere, as the rate of its first state is exact by construction."""
    neuron, mu, sigma = exact(tau, t_refractory), np.array([0.7, 1.6]), np.array([2.5, 1.5])
    first = np.array([1, 0, 0])
    courses = mu[:, None] * (1 - first), sigma[:, None] * (1 - first / 2)
    rates = lm.rate_in_time(*courses, [0, 10, 400], neuron)
    assert_allclose(rates[:, -1], lm.firing_rate(mu, sigma, neuron), rtol=1e-2)


def test_a_constant_input_keeps_its_rate_and_a_single_time_has_it():
    neuron, mu = exact([0.0, 0.5, 5.0]), np.array([[0.6], [1.0], [3.0]])
    steady = lm.firing_rate(mu[:, 0], 1.5, neuron)[:, None]
    assert_allclose(lm.rate_in_time(mu, 1.5, [0, 0.01, 7, 100], neuron), np.tile(steady, 4), 1e-4)
    assert_allclose(lm.rate_in_time(mu, 1.5, [3.0], neuron), steady)


@pytest.mark.parametrize("tau", [0.02, 0.5, 8.0])
@pytest.mark.parametrize("omega", [0.1, 0.8])
def test_a_small_sinusoid_gives_the_exact_response(omega, tau):
    t = np.arange(0, 120 * omega + 2 * np.pi, 2 * np.pi / 64) / omega
    wave = 1e-3 * np.sin(omega * t)
    mu, sigma = [1 + wave, 1 + 0 * t], np.sqrt([4 + 0 * t, 4 + wave])
    rates = lm.rate_in_time(mu, sigma, t, exact(tau), tol=1e-3)
    response = lm.frequency_response(1.0, 2.0, omega, exact(tau))
    assert_allclose(over_wave(rates, t, omega) / 1e-3, response[:2], rtol=0.015)


def simulated_counts(mu, sigma, step, neuron, size):
    """Spikes per neuron up to each step's end, from rest. The input is constant in each step."""
    rng, tau = np.random.default_rng(1), neuron.tau_synapse
    v, current, free_at = np.zeros((3, size))
    kept, counts = np.exp(-step / tau), []
    for k, (mean, noise) in enumerate(zip(mu, sigma, strict=True)):
        kicks = noise * np.sqrt((1 - kept**2) / (2 * tau)) * rng.standard_normal(size)
        before, current = current, mean + (current - mean) * kept + kicks
        target = (before + current) / (2 * neuron.leak)
        moving = np.clip((k + 1) * step - free_at, 0, step)
        v += (target - v) * np.minimum(neuron.leak * moving, 1) * (1 - neuron.leak * moving / 2)
        fires = v >= neuron.v_threshold
        v[fires], free_at[fires] = neuron.v_reset, (k + 0.5) * step + neuron.t_refractory
        counts.append(fires.mean())
    return np.cumsum(counts)


def test_large_steps_from_rest_agree_with_simulated_neurons():
    step, size, neuron = 0.05, 60_000, exact(3.0)
    middles = np.arange(step / 2, 48, step)
    mu = np.select([middles < 24, middles < 36], [2.0, 0.0], 3.0)
    sigma = np.select([middles < 24, middles < 36], [1.5, 0.0], 4.0)
    t = np.append(-step / 2, middles)
    rates = lm.rate_in_time(np.append(0, mu), np.append(0, sigma), t, neuron)[1:]
    simulated = np.diff(simulated_counts(mu, sigma, step, neuron, size)[39::40], prepend=0) / 2
    predicted = rates.reshape(-1, 40).mean(axis=1)
    chance = np.sqrt(predicted.max() / (2 * size))
    assert predicted.max() > 0.1
    assert_allclose(predicted, simulated, atol=4 * chance)
    assert rates.min() >= 0


T = np.arange(0, 25, 0.1)


@pytest.mark.parametrize(
    ("mu", "sigma", "t", "tau"),
    [
        ([0.8, 0.8, 3, 3, 3], 1, [0, 5, 5 + 1e-12, 5.002, 25], 2.0),
        (0.8, 1 + 2 * (T > 5), T, 0.5),
        (1.5 * (T < 10), 1.5 * (T < 10), T, 10.0),
        (0.4 + 0.05 * (T > 5), 1.5, T, 2.0),
        (1 + np.random.default_rng(0).normal(size=len(T)), 1.5, T, 1.0),
    ],
    ids=["jump", "step of noise", "switched off", "rare", "rough"],
)
def test_the_tolerance_holds(mu, sigma, t, tau, monkeypatch):
    rates = {tol: lm.rate_in_time(mu, sigma, t, exact(tau), tol=tol) for tol in (1e-2, 3e-3)}
    monkeypatch.setattr(
        refinement, "_refined", lambda task, _, report: refinement.run_at(task, 4, report)
    )
    finest = lm.rate_in_time(mu, sigma, t, exact(tau))
    for tol, values in rates.items():
        assert_allclose(values, finest, atol=tol * finest.max())


def test_a_tolerance_that_is_out_of_reach_warns(monkeypatch):
    monkeypatch.setattr(refinement, "_LAST_LEVEL", 2)
    with pytest.warns(lm.AccuracyWarning, match="differ by more than tol"):
        lm.rate_in_time([0.8, 1.6, 1.6], 1.0, [0, 1, 10], exact(2.0), tol=1e-6)
    with pytest.warns(lm.AccuracyWarning, match="stays below 0.0001 times"):
        assert lm.rate_in_time(0, 0, [0, 10], exact(2.0)).max() == 0


def test_workers_and_units_change_nothing():
    t = np.linspace(5, 25, 21)
    mu = np.array([[1.0], [2.0]]) + np.sin(t / 3)
    rates = lm.rate_in_time(mu, 2.0, t, exact(2.0))
    assert_array_equal(lm.rate_in_time(mu, 2.0, t, exact(2.0), workers=2), rates)
    in_si = lm.LIF(50, 0.02, 0.01, 0.002, 0.002, filtering="exact")
    assert_allclose(lm.rate_in_time(mu, 2 / 1000**0.5, t / 1000, in_si) / 1000, rates, atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"delays": 0.0},
        {"delay_std": 1.0},
        {"delay_std": 0.8, "delay_distribution": "uniform"},
        {"delay_std": 1.0, "delay_distribution": "lognormal"},
    ],
)
def test_a_network_stays_at_its_state_and_has_its_response(options):
    net, omega = brunel(4.5, 2, **options), 0.3
    point, t = net.solve(), np.arange(6 * 64 + 1) * 2 * np.pi / omega / 64
    assert_allclose(net.evolve([0, 3, 30]).mean, [point.mean] * 3, rtol=1e-6)
    course = net.evolve(t, 2 + 1e-3 * np.sin(omega * t)[:, None] * [1, 0])
    expected = point.response(omega).by_mean[:, 0]
    assert_allclose(over_wave(course.mean.T, t, omega) / 1e-3, expected, rtol=0.01)


def test_a_course_goes_on_and_loses_no_probability():
    net, t, potentials = brunel(5, 2), np.arange(0, 50, 0.1), np.linspace(-20, 21, 821)
    drive = 2 + np.sin(t / 5)[:, None]
    whole, first = net.evolve(t, drive, potentials=potentials), net.evolve(t[:300], drive[:300])
    assert whole.density.min() == whole.density[..., potentials >= 20].max() == 0
    assert_allclose(integrate.trapezoid(whole.density, potentials) + whole.refractory, 1, 5e-3)
    assert_allclose(whole.refractory[0], 2 * whole.mean[0])
    first = pickle.loads(pickle.dumps(first))
    for start, times in ((299, t[299:]), (300, t[300:]), (299, t[299:] - t[299])):
        second = net.evolve(times, drive[start:], initial=first)
        for name in ("mean", "mu", "sigma", "refractory"):
            expected = getattr(whole, name)[start:]
            assert_allclose(getattr(second, name), expected, atol=5e-3 * np.abs(expected).max())
    with pytest.raises(ValueError, match="longer delays"):
        brunel(5, 2, delays=9).evolve(t, initial=first)


def test_the_density_far_from_threshold_is_that_of_the_free_potential():
    potentials, variance = np.linspace(-5, 15, 21), 1 / (2 * 0.05 * (1 + 0.05 * 4))
    with pytest.warns(lm.AccuracyWarning, match="stays below"):
        course = lm.Network([[0]], 0.25, 1.0, exact(4.0)).evolve([0, 20], potentials=potentials)
    free = np.exp(-((potentials - 5) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    assert_allclose(course.density[:, 0], [free, free], atol=2e-3 * free.max())


def test_a_run_goes_from_one_working_point_to_another():
    before, after = brunel(5, 2).solve(), brunel(5, 2.5)
    course = after.evolve([0, 1, 150], initial=before)
    assert_allclose([course.mean[0], course.mu[0]], [before.mean, before.mu])
    assert_allclose(course.mean[-1], after.solve().mean, rtol=1e-3)


def test_a_rate_that_blows_up():
    t = np.arange(60.0)
    with pytest.raises(lm.ConvergenceError, match="blows up") as caught:
        lm.Network([[0.6]], 0.5, 0.5, exact(0.5, 0.0), 50).evolve(t, 0.5 + t / 50)
    rates = caught.value.state.mean[:, 0]
    assert np.isfinite(rates[:15]).all()
    assert np.isnan(rates[-1])
