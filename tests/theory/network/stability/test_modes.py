"""Modes and stability, against the eigenvalues of the discretised Fokker-Planck equation."""

import io
import warnings

import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.interpolate import BarycentricInterpolator

import lifmoments as lm
from lifmoments._support import progress
from lifmoments._theory.network.stability import counting as _counting
from lifmoments._theory.network.stability import leading_mode as _modes

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:.*takes its input to be Gaussian"
)
N = lm.LIF(0.05, 20, 10, 2)
NODES, HISTORY = 36, 20


def chebyshev(count, start, stop):
    """Rising nodes, and the matrix that differentiates on them."""
    x = start + (stop - start) * (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    weights = (-1.0) ** np.arange(count) * np.r_[0.5, np.ones(count - 2), 0.5]
    matrix = weights / weights[:, None] / (x[:, None] - x + np.eye(count))
    return x, matrix - np.diag(matrix.sum(axis=1))


def fokker_planck_modes(point, J, K, delays):
    """Each population has a density below and above the reset, and a history of its rate."""
    n, block = len(J), 2 * NODES + HISTORY
    age, by_age = chebyshev(HISTORY, 0, max(2.0, delays.max()))
    at_age = BarycentricInterpolator(age, np.eye(HISTORY))
    change, mass = np.zeros((2, n, block, n, block))
    for i, (mu, variance) in enumerate(zip(point.mu, point.sigma**2, strict=True)):
        lowest = min(10, 20 * mu) - 6 * np.sqrt(10 * variance)
        (below, D1), (above, D2) = chebyshev(NODES, lowest, 10), chebyshev(NODES, 10, 20)
        D = linalg.block_diag(D1, D2)
        flux = np.diag(mu - 0.05 * np.r_[below, above]) - variance / 2 * D
        continuous, absorbed = np.eye(2 * NODES)[[NODES - 1, -1]]
        continuous[NODES] = -1
        system, target = flux.copy(), np.repeat([0, point.mean[i]], NODES)
        system[NODES - 1], system[-1], target[-1] = continuous, absorbed, 0
        density = np.linalg.solve(system, target)

        # The change of the flux, and of the rate that returns, by every unknown.
        fluxes, own = np.zeros((2 * NODES, n, block)), np.zeros((block, n, block))
        fluxes[:, i, : 2 * NODES], own[:, i] = flux, np.eye(block)
        for j in range(n):
            effect = K[i, j] * (J[i, j] * density - J[i, j] ** 2 / 2 * D @ density)
            fluxes[:, j, 2 * NODES :] = np.outer(effect, at_age(delays[i, j]))
        history = own[2 * NODES :]
        change[i] = np.concatenate([np.tensordot(-D, fluxes, 1), np.tensordot(-by_age, history, 1)])
        mass[i] = own
        conditions = {
            0: fluxes[0],
            NODES - 1: own[NODES - 1] - own[NODES],
            NODES: fluxes[NODES] - fluxes[NODES - 1] - np.tensordot(at_age(2.0), history, 1),
            2 * NODES - 1: own[2 * NODES - 1],
            2 * NODES: history[0] - fluxes[-1],
        }
        for row, condition in conditions.items():
            change[i, row], mass[i, row] = condition, 0
    change, mass = (x.reshape(n * block, -1) for x in (change, mass))
    shift = 0.7
    inverses = np.linalg.eigvals(np.linalg.solve(change - shift * mass, mass))
    modes = shift + 1 / inverses[abs(inverses) > 1e-3]
    modes = modes[np.argsort(abs(modes))[n:]]  # each population conserves its probability
    return modes[(abs(modes) < 5) & (modes.imag >= 0)]


def random_populations(seed):
    """At inputs that the discretisation resolves."""
    rng = np.random.default_rng(seed)
    n = 1 + seed % 3
    J = rng.choice([1, -1, -2], n) * rng.uniform(0.03, 0.2, (n, n))
    K, delays = rng.uniform(10, 500, (n, n)), rng.uniform(0.5, 2, (n, n)) * (seed % 4 > 0)
    mu, sigma = rng.uniform(0.5, 1.6, n), rng.uniform(1, 2.5, n)
    rates = lm.firing_rate(mu, sigma, N)
    K *= min(1, 0.7 * np.min(sigma**2 / (K * J**2 @ rates)))
    inputs = lm.Network(J, 0, 0, N, K).external_input(mu, sigma)
    return lm.Network(J, *inputs, N, K, delays=delays).solve(rates), J, K, delays


@pytest.mark.parametrize(
    "seeds", [range(30), pytest.param(range(30, 330), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_the_leading_mode_of_random_networks(seeds):
    growing = 0
    for seed in seeds:
        point, *network = random_populations(seed)
        mode, expected = point.leading_mode(), fokker_planck_modes(point, *network)
        assert expected.real.max() < max(mode.real, -0.4995) + 2e-5, seed
        if abs(mode) < 4.9:
            assert abs(expected - mode).min() < 2e-5, seed
        growing += mode.real > 0
    assert 0.2 < growing / len(seeds) < 0.8  # both kinds are tried


@pytest.mark.parametrize(
    ("network", "mode"),
    [
        (([[-0.1]], 1.5, 2, N, 1000, None, 0), -0.1244),
        (([[-0.1]], 1.5, 0.5, N, 100, None, 1.5), -0.1208 + 0.2503j),
        (([[0.1, -0.5]] * 2, 2, 0.2, N, [[1000, 250]] * 2, None, 0), -0.2240),
    ],
)
def test_slow_modes_beside_the_zeros_of_a_response(network, mode, monkeypatch):
    found = lm.Network(*network).solve().leading_mode()
    assert found == pytest.approx(mode, abs=7e-5)
    # Counting alone arrives at it too.
    monkeypatch.setattr(_modes, "modes_near", lambda *_, **__: np.empty(0, complex))
    assert lm.Network(*network).solve().leading_mode() == pytest.approx(found, abs=1e-6)


def test_a_population_that_hardly_fires_decays_with_its_leak():
    point = lm.Network([[0.1]], 0, 0.5, N, 10, delays=1).solve()
    assert point.mean < 1e-15
    assert point.leading_mode() == pytest.approx(-0.05, rel=1e-6)


def test_stability_without_delays_deserves_a_word():
    network = ([[0.1, -0.6]] * 2, 4, 0.4, N, [[1000, 250]] * 2)
    with pytest.warns(lm.InputWarning, match="delays=0"):
        mode = lm.Network(*network).solve().leading_mode()
    assert lm.Network(*network, delays=0).solve().leading_mode() == mode


def warnings_of(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return {warning.category for warning in caught}


@pytest.mark.parametrize("size", [64, 65, 350])
def test_instability_is_seen_at_any_size(size):
    """Equal populations have the modes of one, which is counted exactly."""
    seen = set()
    for jump, degree, drive, noise, delay in [
        (0.05, 30, 4, 0.05, 0.5), (0.05, 30, 0.8, 2, 0.5), (-0.1, 800, 4, 0.4, 1.5),
        (-0.1, 800, 1.5, 3, 1.5), (-0.05, 30, 2, 0.05, 3), (0.6, 50, 0.5, 0.5, 1),
    ]:  # fmt: skip
        one = lm.Network([[jump]], drive, noise, N, degree, 1e4, delay).solve()
        many = lm.Network(np.full((size, size), jump), drive, noise, N, degree / size, 1e4, delay)
        expected = {lm.InstabilityWarning} if one.leading_mode().real > 0 else set()
        assert warnings_of(many.solve(one.mean[0]).covariance) == expected, (jump, drive)
        seen.add(len(expected))
    assert seen == {0, 1}


def balanced_neurons(scale):
    rng, weights = np.random.default_rng(0), np.zeros((1000, 1000))
    for row in weights:
        row[rng.choice(800, 80, replace=False)] = 2 * scale
        row[800 + rng.choice(200, 20, replace=False)] = -10 * scale
    return lm.Network(sparse.csr_array(weights), 1.2, 0.01, lm.LIF(0.05, 20, 10, 0.5)).solve()


@pytest.mark.parametrize(
    ("scale", "kinds"), [(1, {lm.InstabilityWarning}), (0.48, {lm.UndecidedWarning}), (0.2, set())]
)
def test_a_disc_of_eigenvalues_is_judged_or_said_to_be_in_doubt(scale, kinds):
    point = balanced_neurons(scale)
    assert warnings_of(lambda: point.covariance(rows=0)) - {lm.ApproximationWarning} == kinds


@pytest.mark.parametrize(("jump", "kinds"), [(0.4944, set()), (0.4946, {lm.InstabilityWarning})])
def test_populations_warn_of_their_unstable_neurons(jump, kinds):
    neuron = lm.LIF(0.05, 20, 10, 0.5)
    net = lm.Network([[jump, -5 * jump]] * 2, 1.2, 0, neuron, [[800, 200]] * 2, [8e3, 2e3], 0.55)
    for call in (net.solve().leading_mode, net.solve().covariance):
        assert warnings_of(call) - {lm.ApproximationWarning} == kinds


def test_a_count_that_cannot_be_finished_says_so(monkeypatch):
    monkeypatch.setattr(_counting, "_MOST_POINTS", 40)
    point = lm.Network([[0.01]], 2, 1e-4, in_degrees=1, sizes=10, delays=3).solve()
    assert lm.UndecidedWarning in warnings_of(point.leading_mode)
    clockwork = lm.Network([[0, 0], [1, 0]], 2, 0).solve()
    assert clockwork._stability.verdict.name == "STABLE"


def test_long_work_shows_progress(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    lm.Network([[-0.1]], 1.5, 2, N, 1000, delays=1).solve().leading_mode()
    assert "Counting modes" in terminal.getvalue()


@pytest.mark.parametrize("quiet", [(0.6, 0.6), (0.0, 0.0), (0.6, 0.59), (0.0, 0.1), (0.7, 0.7)])
def test_modes_beside_the_poles_of_quiet_populations(quiet):
    """Two equal populations are one of twice the size, in which no pole is shared."""
    neuron, degrees = lm.LIF(0.05, 20, 10, 2), [[100, 100, 80]] * 3
    point = lm.Network(
        [[0.1, 0.1, -0.5]] * 3, [*quiet, 1.5], 1.0, neuron, degrees, delays=1.5
    ).solve()
    modes = point.modes(3)
    assert modes.growth[0] == pytest.approx(point.leading_mode(), abs=1e-6)
    assert modes.growth[0] == pytest.approx(-0.05, abs=1e-4)
    for _, right, left, loop in zip(*modes, strict=True):
        size = np.abs(loop).max(axis=1) + 1
        assert np.all(np.abs(loop @ right - right) < 1e-6 * size)
        assert np.abs(left @ loop - left).max() < 1e-6 * (np.abs(left) @ size)
    if quiet[0] == quiet[1]:
        degrees = [[200, 80]] * 2
        joined = lm.Network([[0.1, -0.5]] * 2, [quiet[0], 1.5], 1.0, neuron, degrees, delays=1.5)
        expected = joined.solve().modes(3)
        np.testing.assert_allclose(modes.growth, expected.growth, rtol=1e-8)
        np.testing.assert_allclose(modes.right, expected.right[:, [0, 0, 1]], atol=1e-5)


def test_a_mode_beside_a_pole_moves_as_its_left_vector_says():
    """A delay changes the loop by a known factor, and no rate."""

    def leading(delay):
        weights, degrees = [[0.1, 0.1, -0.5]] * 3, [[100, 100, 80]] * 3
        net = lm.Network(
            weights, [0.6, 0.6, 1.5], 1, lm.LIF(0.05, 20, 10, 2), degrees, delays=delay
        )
        return [field[0] for field in net.solve().modes(1)]

    (z, right, left, loop), step = leading(1.5), 0.05
    slope = (leading(1.5 + step)[0] - leading(1.5 - step)[0]) / (2 * step)
    assert left @ (-z * loop) @ right == pytest.approx(slope, rel=1e-3, abs=0)


def test_a_difference_between_equal_populations_is_no_mode_beside_a_silent_one():
    """Their rounding errors are far larger than all that the silent population feels."""

    def modes(weights, mu_ext, degrees):
        neuron, rows = lm.LIF(0.05, 20, 10, 2), len(weights)
        net = lm.Network([weights] * rows, mu_ext, 1.0, neuron, [degrees] * rows, delays=1.5)
        return net.solve().modes(3)

    apart = modes([0.1, -0.5, 0.1, -0.5], [0.7, -0.5, 0.7, 1.5], [60] * 4)
    joined = modes([0.1, -0.5, -0.5], [0.7, -0.5, 1.5], [120, 60, 60])
    np.testing.assert_allclose(apart.growth, joined.growth, rtol=1e-8)
    np.testing.assert_allclose(apart.right, joined.right[:, [0, 1, 0, 2]], atol=1e-4)
