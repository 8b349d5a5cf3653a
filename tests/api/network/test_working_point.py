"""`Network`, and what follows from its stationary state."""

import pickle
from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, sparse, stats

import lifmoments as lm

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:.*takes its input to be Gaussian"
)
HERTZ = 2 * np.pi / 1000


def brunel(g, eta, **options):
    options = {"in_degrees": [[1000, 250]] * 2, "sizes": [10_000, 2500], "delays": 1.5} | options
    return lm.Network([[0.1, -0.1 * g]] * 2, eta, 0.1 * eta, lm.LIF(0.05, 20, 10, 2), **options)


def random_weights(size, density=0.3, seed=0):
    strength = np.where(np.arange(size) < 0.8 * size, 0.4, -2.0)
    return (np.random.default_rng(seed).random((size, size)) < density) * strength


@pytest.mark.parametrize(
    ("g", "eta", "rate", "growth", "hertz"),
    [
        (6, 4, 55.8413, 0.0515, 190.2),
        (4.5, 0.9, 6.5167, 0.0079, 29.0),
        (5, 2, 37.9497, -0.1349, 124.3),
    ],
)
def test_brunels_network(g, eta, rate, growth, hertz):
    point = brunel(g, eta).solve()
    assert_allclose(1000 * point.mean, rate, atol=5e-5)
    mode = point.leading_mode()
    assert (round(mode.real, 4), round(mode.imag / HERTZ, 1)) == (growth, hertz)
    for call in (point.covariance, lambda: point.spectrum(1.0)):
        with pytest.warns(UserWarning, match="is unstable") if growth > 0 else nullcontext():
            call()


def test_weights_that_hold_the_in_degrees_draw_a_warning():
    for solve in (lm.Network, lm.stationary_state):
        with pytest.warns(UserWarning, match="a weight of 125 exceeds.*in_degrees"):
            solve([[0, -125]] * 2, 0.0, 0.2)


def test_stationary_state_warns_of_strong_feedback():
    lm.stationary_state(0.1 * random_weights(100), 1.2, 1)
    for size in (50, 200):
        lm.stationary_state(np.full((size, size), -0.5), 3, 1, correlations=False)
        with pytest.warns(UserWarning, match="lifmoments.Network"):
            lm.stationary_state(np.full((size, size), -0.5), 3, 1)


def by_definition(point, omega, J, K, cov_ext, neuron, sizes, delays, spread):
    """The cross-spectra, written out with the public functions and SciPy's quadrature."""
    by_mean, by_variance, own = lm.frequency_response(point.mu, point.sigma, omega, neuron)

    @np.vectorize
    def delayed(mean):
        cut = stats.truncnorm(-mean / spread, np.inf, mean, spread)
        return cut.expect(lambda d: np.cos(omega * d)) - 1j * cut.expect(
            lambda d: np.sin(omega * d)
        )

    values, places = np.unique(delays, return_inverse=True)
    phase = delayed(values)[places] if spread else np.exp(-1j * omega * delays)
    loop = (by_mean[:, None] * K * J + by_variance[:, None] * K * J**2) * phase
    noise = np.outer(by_mean, by_mean.conj()) * cov_ext
    sizes = 1 if sizes is None else sizes
    np.fill_diagonal(noise, (own - abs(by_mean) ** 2 * (K * J**2 * K / sizes @ point.mean)) / sizes)
    inverse = np.linalg.inv(np.eye(len(J)) - loop)
    return inverse @ noise @ inverse.conj().T


@pytest.mark.parametrize("form", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize(("size", "populations"), [(5, True), (12, False), (80, False), (70, True)])
def test_the_equations(size, populations, form):
    rng = np.random.default_rng(size)
    J, delays = random_weights(size), rng.choice([0.5, 2.0], (size, size))
    K, sizes = (
        (rng.integers(0, 4, (size, size)), rng.integers(3, 99, size)) if populations else (1, None)
    )
    cov_ext = np.diag(rng.uniform(1, 3, size)) + 0.3 * (not populations)
    neuron, spread = (
        lm.LIF(v_reset=rng.uniform(0, 10, size), tau_synapse=0.5, filtering="shift"),
        0.7 * (size < 20),
    )
    in_degrees = form(K) if populations else None
    net = lm.Network(form(J), 1.2, form(cov_ext), neuron, in_degrees, sizes, form(delays), spread)
    point = pickle.loads(pickle.dumps(net.solve()))
    assert_allclose(point.mu, K * J @ point.mean + 1.2, rtol=1e-12)
    assert_allclose(point.sigma**2, K * J**2 @ point.mean + cov_ext.diagonal(), rtol=1e-12)
    assert_allclose(point.mean, lm.firing_rate(point.mu, point.sigma, neuron), rtol=1e-10)
    assert_allclose(net.external_input(point.mu, point.sigma), [[1.2] * size, cov_ext.diagonal()])
    omega, readout = np.array([[0, 0.3, -2]]), rng.normal(size=(2, size))
    exact = [
        [by_definition(point, w, J, K, cov_ext, neuron, sizes, delays, spread) for w in omega[0]]
    ]
    exact = np.array(exact)
    for options, expected in (
        ({}, exact),
        ({"diagonal": True}, exact.diagonal(0, -2, -1).real),
        ({"rows": [3, 1]}, exact[..., [3, 1], :]),
        ({"rows": -1, "diagonal": True}, exact[..., -1, -1].real),
        ({"readout": readout}, readout @ exact @ readout.T),
        ({"readout": readout[0]}, readout[0] @ exact @ readout[0]),
    ):
        assert_allclose(point.spectrum(omega, **options), expected, atol=1e-10, strict=True)
        assert_allclose(point.covariance(**options), expected[0, 0].real, atol=1e-12, strict=True)


def test_a_large_network_is_solved_by_iteration(monkeypatch):
    size = 1500
    weights, shared = sparse.csr_array(random_weights(size, 0.01)), sparse.eye_array(size, k=1) / 3
    point = lm.Network(weights, 1.2, sparse.eye_array(size) + shared + shared.T, delays=1).solve()
    whole, spectra = point.covariance(), point.spectrum(0.2)
    monkeypatch.delattr(np.linalg, "inv")
    assert_allclose(point.covariance(rows=[7, 2]), whole[[7, 2]], atol=1e-12)
    assert_allclose(point.spectrum(0.2, rows=7), spectra[7], atol=1e-11)
    assert point.covariance(readout=np.ones(size)) == pytest.approx(whole.sum(), rel=1e-9)


def test_what_memory_cannot_hold_is_refused():
    point = lm.Network(sparse.csr_array((10**6, 10**6)), 1, 1).solve()
    with pytest.raises(MemoryError, match="rows= or readout="):
        point.covariance()
    with pytest.raises(ValueError, match="up to 1000 rows"):
        point.leading_mode()


@pytest.mark.parametrize("size", [1, 100])
def test_the_middle_of_three_states_is_unstable(size):
    net = lm.Network(
        np.full((size, size), 0.6 / size), 0.5, 0.5, in_degrees=50, sizes=100, delays=0
    )
    low, high = net.solve(), net.solve(0.1)
    assert low.mean[0] < 1e-4 < 0.05 < high.mean[0]
    assert net.solve(high, max_iterations=1).mean == pytest.approx(high.mean)
    middle = optimize.brentq(
        lambda m: lm.firing_rate(0.5 + 30 * m, np.sqrt(0.5 + 18 * m / size)) - m,
        1e-3,
        0.03,
        xtol=1e-18,
    )
    point = net.solve(middle)
    with pytest.warns(UserWarning, match="unstable"):
        point.covariance()
    if size == 1:
        mode = point.leading_mode()
        assert mode.real > 0 == mode.imag
        assert low.leading_mode().real < 0


def test_a_narrow_resonance_is_not_missed():
    # Weak coupling makes a population of clockwork neurons unstable in a band of under 1 Hz. Two
    # such populations have a double zero, which turns the determinant's phase by a whole circle.
    modes = [
        lm.Network(-0.01 * np.eye(n), 2, 1e-4, in_degrees=10, delays=3).solve().leading_mode()
        for n in (1, 2)
    ]
    assert modes[0].real > 0
    assert modes[1] == pytest.approx(modes[0], rel=1e-6)
    harmonic = modes[0].imag / (2 * np.pi * lm.firing_rate(2, 0.01))
    assert harmonic == pytest.approx(round(harmonic), rel=0.01)


def test_a_network_without_loops_has_no_mode():
    assert lm.Network([[0, 0], [1, 0]], 1, 1).solve().leading_mode() == -np.inf


def test_lagged_covariances():
    point = lm.Network([[0, 0], [1, 0]], 1, 2, delays=2.0).solve()
    lag = np.arange(-4000, 4001) / 10
    density, delta = point.cross_covariance(lag)
    assert_allclose(delta, np.diag(point.mean))
    assert_allclose(
        integrate.trapezoid(density, lag, axis=0) + delta, point.covariance(), rtol=1e-6
    )
    assert_allclose(density, density[::-1].swapaxes(1, 2), atol=1e-15)
    assert lag[density[:, 1, 0].argmax()] == pytest.approx(2, abs=0.11)
    # Until two intervals fit, the first neuron's spikes are followed by the interval density.
    early = np.array([2.0, 8, 12, 14])
    expected = point.mean[0] * (lm.interval_density(1, 2**0.5, early) - point.mean[0])
    assert_allclose(point.cross_covariance(early, rows=0, diagonal=True)[0], expected, atol=1e-7)
    assert not point.cross_covariance(1e9, resolution=1).density.any()


def test_runaway_excitation_raises():
    with pytest.raises(lm.ConvergenceError, match="runaway excitation") as caught:
        lm.Network([[1]], 2, 1, lm.LIF(t_refractory=0), in_degrees=30).solve()
    assert isinstance(pickle.loads(pickle.dumps(caught.value)).state, lm.WorkingPoint)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: brunel(5, 2, in_degrees=[1000, 250]), r"in_degrees .* got shape \(2,\)"),
        (lambda: brunel(5, 2, in_degrees=[[1, -1]] * 2), "in_degrees must not be negative"),
        (lambda: brunel(5, 2, in_degrees=None), "sizes goes with in_degrees"),
        (lambda: brunel(5, 2, sizes=[1, 0]), "sizes must be at least 1"),
        (lambda: brunel(5, 2, sizes=[1, 2, 3]), "sizes must be a scalar"),
        (lambda: brunel(5, 2, delays=-1), "delays must not be negative"),
        (lambda: brunel(5, 2, delays=-sparse.eye_array(2)), "delays must not be negative"),
        (lambda: brunel(5, 2, delay_std=np.nan), "delay_std must be finite"),
        (lambda: brunel(np.inf, 2), "weights must be finite"),
        (lambda: brunel(5, -2), "cov_ext must not be negative"),
        (lambda: brunel(5, 2).solve(-1), "initial must not be negative"),
        (lambda: brunel(5, 2).external_input(1, 0.3), "negative external variance"),
        (lambda: brunel(5, 2, sizes=None).solve().covariance(), "give Network sizes"),
        (lambda: brunel(5, 2).solve().covariance(rows=[2]), "rows must choose among 2"),
        (lambda: brunel(5, 2).solve().covariance(readout=[1]), "readout must have shape"),
        (lambda: brunel(5, 2).solve().spectrum(np.inf), "omega must be finite"),
        (lambda: brunel(5, 2).solve().cross_covariance(0, resolution=0), "resolution must be"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_single_neurons_have_the_modes_of_their_populations():
    # Every neuron gets the same input, so the one pattern that is fed back is the mean.
    neuron = lm.LIF(0.05, 20, 10, 2)
    many = lm.Network(np.full((20, 20), -0.1), 4, 0.4, neuron, in_degrees=40, delays=1.5)
    one = lm.Network([[-0.1]], 4, 0.4, neuron, in_degrees=800, delays=1.5)
    expected = one.solve().leading_mode()
    assert expected.real > 0
    assert many.solve().leading_mode() == pytest.approx(expected, rel=1e-8)
