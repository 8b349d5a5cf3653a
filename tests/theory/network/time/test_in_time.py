"""Rates in time, against what is exact, and against a plain scheme of finite differences."""

import contextlib
import itertools
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, sparse, stats

import lifmoments as lm
from lifmoments._theory.network.time import diagnoses
from lifmoments.fastpath.density import accuracy, runs

# At g = 4.5 and eta = 0.9, the size of the jumps matters to the rate, but not to these tests.
pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:this network takes its input to be Gaussian"
)
NEURON = lm.LIF(0.05, 20, 10, 2)
SHIFTED = lm.LIF(tau_synapse=1, filtering="shift")


def brunel(g, eta, **options):
    options = {"in_degrees": [[1000, 250]] * 2, "delays": 1.5} | options
    return lm.Network([[0.1, -0.1 * g]] * 2, eta, 0.1 * eta, NEURON, **options)


def pulse(t, level, size):
    return level + size * np.maximum(1 - np.abs(t - 2), 0)[:, None]


def amplitude(t, values, omega):
    """Over whole cycles."""
    return 2 * integrate.trapezoid(values * np.exp(-1j * omega * t), t) / (t[-1] - t[0])


@pytest.mark.parametrize(
    "neuron", [NEURON, lm.LIF(t_refractory=0), lm.LIF(0.1, 15, 14.9, 0.37), lm.LIF(v_reset=-50)]
)
def test_a_constant_input_gives_the_stationary_rate(neuron):
    mu, sigma = np.transpose([(1, 1), (0.8, 1.5), (3, 0.3), (-5, 30), (40, 2), (1.2, 4)])[..., None]
    rates = lm.rate_in_time(mu, sigma, [0, 0.01, 7, 1e4], neuron)
    assert_allclose(rates, np.tile(lm.firing_rate(mu, sigma, neuron), 4), rtol=1e-5)


def test_a_ramp_has_the_known_rates():
    t, mu = [0, 10, 11, 15, 20, 30], [0.8, 0.8, 1.6, 1.6, 1.6, 1.6]
    rates = 1000 * lm.rate_in_time(mu, 1.0, t, NEURON, tol=1e-6)
    assert_allclose(rates[[0, 3, 4, 5]], [10.6807, 86.3616, 75.2903, 76.7845], atol=6e-5)
    dense = np.linspace(0, 30, 3001)
    finely = 1000 * lm.rate_in_time(np.interp(dense, t, mu), 1.0, dense, NEURON)
    assert_allclose(finely[np.multiply(t, 100)], rates, atol=1e-4 * 86)


@pytest.mark.parametrize("t_refractory", [0.0, 0.013, 2.0])
@pytest.mark.parametrize("omega", [0.1, 3.0])
def test_a_small_sinusoid_gives_the_frequency_response(omega, t_refractory):
    neuron, count = lm.LIF(0.05, 20, 10, t_refractory), 64
    t = np.arange(0, 200 * omega + 2 * np.pi, 2 * np.pi / count) / omega
    wave, last = 1e-3 * np.sin(omega * t), slice(-count - 1, None)
    sigma = np.sqrt([2.25 + 0 * t, 2.25 + wave])
    rates = lm.rate_in_time([1.0 + wave, 1.0 + 0 * t], sigma, t, neuron, tol=1e-6)
    found = amplitude(t[last], rates[:, last], omega) / amplitude(t[last], wave[last], omega)
    # Straight lines between the samples add their harmonics, which the samples take for omega.
    harmonics = 1 + count * np.arange(-2000, 2001)
    exact = np.array(lm.frequency_response(1.0, 1.5, omega * harmonics, neuron)[:2])
    assert_allclose(found, exact @ np.sinc(harmonics / count) ** 2, rtol=1e-4)


def by_finite_differences(mu, sigma, t, cells):
    """Without a refractory period, on an even grid from -40 mV, with a node at the reset."""
    v, width = np.linspace(-40, 20, 6 * cells + 1, retstep=True)
    size, middles = len(v) - 1, (v[1:] + v[:-1]) / 2
    mean, slope = (
        sparse.eye_array(size) * a + sparse.eye_array(size, k=1) * b
        for a, b in ((0.5, 0.5), (-1, 1))
    )
    gather = (sparse.eye_array(size, k=-1) - sparse.eye_array(size)).tolil()
    gather[5 * cells, -1] += 1

    def flux(time):
        drift = sparse.diags_array(np.interp(time, t, mu) - 0.05 * middles)
        return drift @ mean - np.interp(time, t, sigma) ** 2 / 2 / width * slope

    def matrix(time, _=None):
        return (gather @ flux(time) / width).tocsc()

    start = matrix(t[0]).toarray()
    start[0] = width
    states = [np.linalg.solve(start, np.eye(size)[0])]
    for span in itertools.pairwise(t):
        run = integrate.solve_ivp(
            lambda time, p: matrix(time) @ p,
            span,
            states[-1],
            "Radau",
            jac=matrix,
            rtol=1e-7,
            atol=1e-11,
        )
        states.append(run.y[:, -1])
    return np.array([(flux(time) @ p)[-1] for time, p in zip(t, states, strict=True)])


@pytest.mark.slow
def test_large_changes_agree_with_finite_differences():
    t, mu, sigma = [0, 3, 4, 9, 16, 30], [0.5, 3, 3, -1, 1, 1], [2, 2, 4, 3, 1.5, 1.5]
    coarse, fine = (by_finite_differences(mu, sigma, t, cells) for cells in (50, 100))
    found = lm.rate_in_time(mu, sigma, t, lm.LIF(0.05, 20, 10, 0))
    assert_allclose(found, (4 * fine - coarse) / 3, atol=2e-5 * found.max())


@pytest.mark.parametrize(
    ("mu", "sigma", "t"),
    [
        ([0.8, 0.8, 3, 3, 3], 1, [0, 5, 5 + 1e-9, 5.002, 30]),
        (0.8, [1, 1, 3, 3, 3], [0, 5, 5 + 1e-6, 5.1, 30]),
        ([1.2, 2, 2, 2], 0.15, [0, 1, 10, 30]),
        ([1, -20, -20, 20, 20], 1, [0, 1, 30, 31, 60]),
        ([0.4, 0.45, 0.45], 0.7, [0, 5, 40]),
        (1 + np.random.default_rng(0).normal(size=100), 1, np.arange(100) / 10),
    ],
    ids=["step", "step of noise", "weak noise", "far below", "rare", "rough"],
)
def test_the_tolerance_holds(mu, sigma, t):
    with warnings.catch_warnings(action="ignore", category=lm.AccuracyWarning):
        exact = lm.rate_in_time(mu, sigma, t, NEURON, tol=3e-6)
    for tol in (1e-2, 1e-4):
        found = lm.rate_in_time(mu, sigma, t, NEURON, tol=tol)
        assert_allclose(found, exact, atol=tol * exact.max())
        assert found.min() >= 0


def test_many_inputs_neurons_workers_and_units():
    t, thresholds = np.linspace(5, 25, 21), np.array([18.0, 20, 22])
    mu = np.linspace(1, 2, 3)[:, None, None] + np.sin(t / 3)
    rates = lm.rate_in_time(mu, 2.0, t, lm.LIF(v_threshold=thresholds))
    assert rates.shape == (3, 3, 21)
    assert_array_equal(
        lm.rate_in_time(mu, 2.0, t, lm.LIF(v_threshold=thresholds[:, None]), workers=2), rates
    )
    in_si = lm.rate_in_time(mu[2, 0], 2 / 1000**0.5, t / 1000, lm.LIF(50, 0.018, 0, 0.005))
    assert_allclose(in_si / 1000, rates[2, 0], atol=1e-4 * rates.max())
    assert lm.rate_in_time(1, 1, [3.0]) == lm.firing_rate(1, 1)
    assert lm.rate_in_time(np.ones((0, 21)), 1, t).shape == (0, 21)


def test_an_interrupt_stops_the_other_threads():
    def task(number, report):
        if number == 0:
            raise KeyboardInterrupt
        while True:
            report(1)

    with pytest.raises(KeyboardInterrupt):
        accuracy.in_threads(task, range(5), 2, lambda amount: None)


@pytest.mark.parametrize(
    ("g", "eta", "options", "start"),
    [
        (6, 4, {}, 20),
        (5, 2, {"delays": 1.537}, 30),
        (6, 4, {"delays": [[1.6, 1.45], [1.53, 1.5]]}, 14),
        (6, 4, {"delay_std": 0.3}, 20),
        (4.5, 0.9, {"delay_std": 1.5}, 120),
        (6, 4, {"delay_std": 0.3, "delay_distribution": "lognormal"}, 20),
    ],
)
def test_a_perturbation_goes_as_the_leading_mode(g, eta, options, start):
    net = brunel(g, eta, **options)
    point, t = net.solve(), np.arange(0, 1.5 * start, 0.25)
    mode = point.leading_mode()
    size = 1e-3 * np.exp(-mode.real * start)
    change = (
        net.evolve(t, pulse(t, eta, min(size, 0.05)), tol=1e-6).mean[t >= start, 1] - point.mean[1]
    )

    def misfit(z):
        waves = np.exp(complex(*z) * (t[t >= start] - start))
        basis = np.column_stack([waves.real, waves.imag])
        return (basis @ np.linalg.lstsq(basis, change)[0] - change) / np.abs(change).max()

    fitted = optimize.least_squares(misfit, [0, 0.97 * mode.imag])
    assert complex(*fitted.x) == pytest.approx(mode, abs=2e-3)
    assert np.abs(fitted.fun).max() < 0.03


@pytest.mark.parametrize("delays", [0.0, 0.004, [[0.1, 0.0], [0.03, 0.05]]])
def test_without_delays_a_network_has_its_linear_response(delays):
    looks_like_seconds = pytest.warns(lm.UnitWarning, match="delays is below a thousandth")
    with looks_like_seconds if delays == 0.004 else contextlib.nullcontext():
        net, omega, count = brunel(5, 2, delays=delays), 0.3, 128
    t = np.arange(5 * count + 1) * 2 * np.pi / omega / count
    wave, last = 1e-3 * np.sin(omega * t), slice(-count - 1, None)
    course = net.evolve(t, 2 + wave[:, None] * [1, 0], tol=1e-5)
    found = amplitude(t[last], course.mean[last].T, omega) / amplitude(t[last], wave[last], omega)
    assert_allclose(found, net.solve().response(omega).by_mean[:, 0], rtol=5e-3)


@pytest.mark.parametrize(
    ("g", "eta", "duration", "hertz", "lowest", "highest"),
    [(6, 4, 400, (182.0, 182.2), 11.8, 133.5), (4.5, 0.9, 1500, (26, 28), 1.4, 21)],
)
def test_brunels_limit_cycles(g, eta, duration, hertz, lowest, highest):
    t = np.arange(0, duration, 0.05)
    rates = 1000 * brunel(g, eta).evolve(t, pulse(t, eta, 0.1 * eta)).mean[t > 0.7 * duration, 0]
    excess = rates - rates.mean()
    (rises,) = np.nonzero((excess[:-1] < 0) & (excess[1:] >= 0))
    times = 0.05 * (rises + excess[rises] / (excess[rises] - excess[rises + 1]))
    assert hertz[0] < 1000 / np.diff(times).mean() < hertz[1]
    assert_allclose([rates.min(), rates.max()], [lowest, highest], rtol=0.015)


@pytest.mark.parametrize("options", [{}, {"delay_std": 0.3}])
def test_a_course_goes_on_without_a_seam(options):
    net, t = brunel(6, 4, **options), np.arange(0, 60, 0.1)
    drive = pulse(t, 4, 1) + np.sin(t / 5)[:, None]
    whole, first = net.evolve(t, drive, workers=2), net.evolve(t[:300], drive[:300])
    first = pickle.loads(pickle.dumps(first))
    for start, times in ((299, t[299:]), (300, t[300:]), (299, t[299:] - t[299])):
        second = net.evolve(times, drive[start:], initial=first)
        for name in ("mean", "mu", "sigma", "refractory"):
            expected = getattr(whole, name)[start:]
            assert_allclose(getattr(second, name), expected, atol=1e-4 * np.abs(expected).max())
    with pytest.raises(ValueError, match="within the course"):
        net.evolve(t[100:], initial=first)
    with pytest.raises(ValueError, match="longer delays"):
        brunel(6, 4, delays=9).evolve(t, initial=first)


def test_a_run_goes_from_one_working_point_to_another():
    before, after = brunel(5, 2).solve(), brunel(5, 2.5)
    course = after.evolve(np.append(np.arange(0, 5, 0.1), 400), initial=before)
    assert_allclose(course.mean[0], before.mean)
    assert_allclose(course.mu[0], before.mu + 0.5)
    end = after.solve()
    assert_allclose(
        [course.mean[-1], course.mu[-1], course.sigma[-1]], [end.mean, end.mu, end.sigma], 1e-5
    )


def test_no_probability_is_lost():
    t, potentials = np.arange(0, 200.0), np.linspace(-80, 22, 4081)
    course = brunel(6, 4).evolve(t, pulse(t, 4, 2), 0.4 + t[:, None] / 100, potentials=potentials)
    assert course.density.shape == (200, 2, 4081)
    assert course.density.min() == course.density[..., potentials >= 20].max() == 0
    assert_allclose(integrate.simpson(course.density, x=potentials) + course.refractory, 1, 2e-6)


def test_the_stationary_density():
    potentials = np.array([-5.0, 9.0, 10.0, 17.0, 19.9])
    course = lm.Network([[0]], 0.8, 4.0, NEURON).evolve([0, 50], potentials=potentials)

    def exact(v):
        def rise(u):
            return np.exp(0.05 * ((u - 16) ** 2 - (v - 16) ** 2) / 4)

        return course.mean[0, 0] / 2 * integrate.quad(rise, max(v, 10), 20)[0]

    assert_allclose(course.density[:, 0], [list(map(exact, potentials))] * 2, atol=1e-6)


def test_many_different_rows_are_single_neurons():
    size, t = 70, np.arange(0, 30.0)
    weights = sparse.coo_array(([0.5], ([69], [1])), shape=(size, size))
    neurons = lm.LIF(0.05, np.linspace(18, 22, size), 10, np.linspace(0, 3, size))
    drive = 1 + np.sin(t / 4)[:, None] * np.linspace(0, 1, size)
    course = lm.Network(weights, 1, 4, neurons, 20, delays=2.0).evolve(t, drive)
    assert_allclose(course.mean[:, :69].T, lm.rate_in_time(drive.T, 2, t, neurons)[:69], atol=1e-5)
    assert_allclose(course.mu[2:, 69] - drive[2:, 69], 10 * course.mean[:-2, 1], rtol=1e-5)


def test_steep_inputs_without_delays_do_not_blow_up():
    t, mu = [0, 5e-4, 2, 9, 11.5, 11.501, 15], np.array([[2, 1, 3, 0.5, 2, 3, 1]]).T
    net = lm.Network([[0.1, -0.35]] * 2, 1, 1, lm.LIF(0.075, 20, 10, 0.03), [[290, 73]] * 2)
    found, exact = (net.evolve(t, mu, mu / 3, tol=tol).mean for tol in (1e-4, 2e-6))
    assert_allclose(found, exact, atol=1e-4 * exact.max())


def test_a_rate_that_blows_up():
    t = np.arange(100.0)
    with pytest.raises(lm.ConvergenceError, match=r"blows up at t=25\.3") as caught:
        lm.Network([[0.6]], 0.5, 0.5, NEURON, 50).evolve(t, 0.5 + t / 50)
    assert_array_equal(np.isnan(caught.value.state.mean[:, 0]), t > 25.3)


def test_noise_that_is_too_weak():
    """Neurons that start at one potential, and get no noise, all fire at the same moment."""
    with pytest.raises(lm.ConvergenceError, match="noise is too weak"):
        lm.rate_in_time([0, 2, 2], 0.0, [0, 1, 14.4], NEURON)


def test_it_says_where_the_tolerance_is_missed():
    with pytest.warns(lm.AccuracyWarning, match="unstable state that nothing perturbs"):
        brunel(6, 4).evolve(np.arange(700.0))
    with pytest.warns(lm.AccuracyWarning, match="stays below"):
        assert lm.rate_in_time([0.1, 0.12], 0.7, [0, 10], NEURON).max() < 1e-13


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lm.rate_in_time(1, 1, [0, 1], lm.LIF(tau_synapse=1)), 'filtering="exact"'),
        (lambda: lm.Network([[1]], 1, 9, SHIFTED).evolve([0, 1]), 'filtering="exact"'),
        (lambda: lm.rate_in_time(1, 1, [0, 1, 1]), "t must increase"),
        (lambda: lm.rate_in_time(1, 1, 5.0), "one axis"),
        (lambda: lm.rate_in_time([1, 2], 1, [0]), "t has 1"),
        (lambda: lm.rate_in_time([1, 2, 3], 1, [0, 1]), r"mu \(3,\), sigma \(\), t \(2,\)"),
        (lambda: lm.rate_in_time([1, np.nan], 1, [0, 1]), "mu must be finite"),
        (lambda: lm.rate_in_time(1, -1, [0, 1]), "sigma=-1"),
        (lambda: lm.rate_in_time(1, 1, [0, 1], tol=1e-12), "tol=1e-12"),
        (lambda: brunel(5, 2).evolve([0, 1, 2], [1, 2, 3]), r"shape \(3, 1\)"),
        (lambda: brunel(5, 2).evolve([0, 1], cov_ext=-1), "cov_ext must not be negative"),
        (lambda: brunel(5, 2).evolve([0, 1], potentials=True), "potentials must have one axis"),
        (
            lambda: brunel(5, 2).evolve([0, 1], initial=lm.Network([[0]], 1, 1).solve()),
            "same neurons",
        ),
        (lambda: lm.Network(sparse.eye_array(1001)).evolve([0, 1]), "up to 1000 rows"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_first_rate_counts_for_the_peak():
    """The rate falls to next to nothing, and its error is measured against its start."""
    neuron, mu, t = lm.LIF(0.2, 23.1, -10, 5), [5.77, -4.15, -1.52], [0, 8.5, 11.66]
    rates = lm.rate_in_time(mu, 0.29, t, neuron)  # a warning would fail the test
    assert rates[0] == lm.firing_rate(5.77, 0.29, neuron)
    assert np.all(rates[1:] < 1e-4 * rates[0])
    course = lm.Network([[0]], neuron=neuron).evolve(t, mu, 0.29**2)
    assert np.all(course.mean[1:] < 1e-4 * rates[0])


def test_a_start_from_rest_rings_and_settles():
    neuron, mu, sigma = lm.LIF(0.02, 1, 0, 0), 0.024, 0.02683
    coarse = lm.rate_in_time([0, mu, mu], [0, sigma, sigma], [0, 0.5, 300], neuron)
    t = np.arange(0, 800, 0.5)
    rates = lm.rate_in_time(mu * (t > 0), sigma * (t > 0), t, neuron)
    steady = lm.firing_rate(mu, sigma, neuron)
    assert coarse[-1] == pytest.approx(rates[t == 300][0], rel=2e-4)
    assert rates[-1] == pytest.approx(steady, rel=1e-4)
    assert np.count_nonzero(np.diff(np.sign(rates[t < 300] - steady))) >= 6


def test_a_start_from_rest_has_the_first_passage_density():
    """With the mean at threshold, that density is known in closed form."""
    t, leak, sigma = np.append(0, np.arange(1e-6, 90, 0.5)), 0.05, 1.5
    rates = lm.rate_in_time(1.0 * (t > 0), sigma * (t > 0), t, lm.LIF(leak, 20, 10, 100))
    clock = sigma**2 * np.expm1(2 * leak * t[1:]) / (2 * leak)
    exact = 20 * np.exp(-200 / clock + 2 * leak * t[1:]) * sigma**2 / np.sqrt(2 * np.pi * clock**3)
    assert_allclose(rates[1:], exact, atol=1e-4 * exact.max())


def test_a_network_that_is_switched_off_returns_to_rest():
    t = np.arange(0, 400, 0.25)
    is_on = (((t > 0) & (t < 40)) | (t > 350))[:, None]
    net = brunel(5, 2)
    course = net.evolve(t, 2 * is_on, 0.2 * is_on)
    first, again = course.mean[t < 40], course.mean[(t >= 350) & (t < 390)]
    assert first.max() > 0.04
    assert_allclose(again, first, atol=2e-4 * first.max())
    assert course.mean[(t > 45) & (t < 350)].max() < 1e-9
    assert course.sigma[0].max() == 0
    # The borrowed noise of a course that ends at rest is repaid by the next one.
    early, late = t < 200, t >= 200
    resting = pickle.loads(pickle.dumps(net.evolve(t[early], 2 * is_on[early], 0.2 * is_on[early])))
    resumed = net.evolve(t[late], 2 * is_on[late], 0.2 * is_on[late], initial=resting)
    assert_allclose(resumed.mean, course.mean[late], atol=2e-4 * first.max())


@pytest.mark.parametrize("shape", ["normal", "lognormal", "uniform"])
@pytest.mark.parametrize("std", [0.2, 0.8])
def test_distributed_delays_average_a_rough_past(shape, std):
    """The second row hears the first, whose steps are far shorter than the delays' spread."""
    t = np.arange(0, 12, 0.01)
    rough = np.interp(t, t[::10], np.random.default_rng(0).normal(size=len(t) // 10))
    net = lm.Network(
        [[0, 0], [0.1, 0]], 1.0, 4.0, NEURON, 10, None, 1.5, std, delay_distribution=shape
    )
    course = net.evolve(t, np.column_stack([1 + rough, 1 + 0 * t]), tol=1e-3)
    spread = np.sqrt(np.log1p((std / 1.5) ** 2))
    delays = {
        "normal": stats.truncnorm(-1.5 / std, np.inf, 1.5, std),
        "lognormal": stats.lognorm(spread, scale=1.5 * np.exp(-(spread**2) / 2)),
        "uniform": stats.uniform(1.5 - 3**0.5 * std, 12**0.5 * std),
    }[shape]
    weights = np.diff(delays.cdf(np.append(0, t + 0.005)))
    first = course.mean[0, 0]
    heard = first + np.convolve(course.mean[:, 0] - first, weights)[: len(t)]
    assert_allclose(course.mu[:, 1] - 1, heard, atol=3e-4 * heard.max())


def test_pauses_change_no_result_and_report_all_simulated_time(monkeypatch):
    t, reported = np.arange(0, 20, 0.5), []
    net = brunel(6, 4, delay_std=0.3)
    expected = net.evolve(t, pulse(t, 4, 1))
    monkeypatch.setattr(runs, "_MOMENT", 1e-9)
    monkeypatch.setattr(
        diagnoses, "simulated_time", lambda _: contextlib.nullcontext(reported.append)
    )
    assert_array_equal(net.evolve(t, pulse(t, 4, 1)).mean, expected.mean)
    assert len(reported) > 200
    assert sum(reported) == pytest.approx(2 * t[-1])


def test_the_phase_of_a_long_oscillation_warns_and_costs_no_further_run(monkeypatch):
    t, covered = np.arange(4000.0), []
    monkeypatch.setattr(
        diagnoses, "simulated_time", lambda _: contextlib.nullcontext(covered.append)
    )
    monkeypatch.setattr(accuracy, "_FIRST", 1.0)  # so the phase is lost within a short run
    with pytest.warns(lm.AccuracyWarning, match="phase of the oscillation"):
        brunel(6, 4).evolve(t, pulse(t, 4, 4))
    assert sum(covered) == pytest.approx(2 * t[-1])
