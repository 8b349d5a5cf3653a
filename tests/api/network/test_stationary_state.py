import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse

import lifmoments as lm
from lifmoments import reference
from lifmoments.network import ConvergenceError, stationary_state

# Many of these networks are beyond the theory on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:a weight of", "ignore:the network feeds")
both_modes = pytest.mark.parametrize("correlations", [True, False])


def random_network(size=60, weight=0.5, ratio=5.0, seed=0):
    rng = np.random.default_rng(seed)
    strength = np.where(np.arange(size) < 0.8 * size, weight, -ratio * weight)
    return (rng.random((size, size)) < 0.3) * strength


def one_pass(weights, mu_ext, cov_ext, mean, cov, neuron=None):
    """The definition of the network, written with the public functions."""
    neuron = neuron or lm.LIF()
    mu = weights @ mean + mu_ext
    if cov.ndim == 1:
        mean, std, _ = lm.activation(mu, np.sqrt(weights**2 @ cov + cov_ext), neuron=neuron)
        return mean, std**2
    if np.ndim(cov_ext) < 2:
        cov_ext = np.eye(len(mean)) * cov_ext
    return lm.propagate(mu, weights @ cov @ weights.T + cov_ext, neuron=neuron)


def assert_stationary(state, weights, mu_ext, cov_ext, neuron=None):
    mean, cov = one_pass(weights, mu_ext, cov_ext, state.mean, state.cov, neuron)
    scale = max(mean.max(), cov.max())
    assert state.residual <= 1e-10
    assert_allclose(state.mean, mean, rtol=0, atol=1.1e-10 * scale)
    assert_allclose(state.cov, cov, rtol=0, atol=1.1e-10 * scale)
    if cov.ndim == 2:
        assert_array_equal(state.cov, state.cov.T)
        assert np.linalg.eigvalsh(state.cov)[0] >= -1e-10 * scale


def exact(mu, variance):
    return [float(v) for v in reference.activation(float(mu), float(np.sqrt(variance)), dps=20)]


def test_balanced_network_has_the_fixed_point_of_the_reference():
    # Every neuron has 200 excitatory and 50 inhibitory inputs, so two numbers describe the state.
    rng = np.random.default_rng(1)
    weights = np.zeros((500, 500))
    for row in weights:
        row[rng.choice(400, 200, replace=False)] = 0.4
        row[400 + rng.choice(100, 50, replace=False)] = -3.2

    def mismatch(x):
        mean, std, _ = exact(weights[0].sum() * x[0] + 2.0, (weights[0] ** 2).sum() * x[1] + 1.0)
        return [mean - x[0], std**2 - x[1]]

    solution = optimize.root(mismatch, [0.018, 0.007], tol=1e-12)
    assert np.abs(solution.fun).max() < 1e-14
    state = stationary_state(weights, 2.0, 1.0, correlations=False)
    assert_allclose(state.mean, solution.x[0], rtol=1e-9)
    assert_allclose(state.cov, solution.x[1], rtol=1e-9)

    # Plain iteration leaves this state even from close by.
    mean, cov = state.mean * 1.001, state.cov
    for _ in range(30):
        mean, cov = one_pass(weights, 2.0, 1.0, mean, cov)
    assert np.abs(mean / state.mean - 1).min() > 0.3


def test_correlated_network_has_the_fixed_point_of_the_reference():
    # All neurons get the same recurrent input, so they share a rate, a variance and a covariance.
    row = np.repeat([0.5, -2.5], [40, 10])
    total, squares = row.sum(), (row**2).sum()

    def mismatch(x):
        recurrent = squares * x[1] + (total**2 - squares) * x[2]
        mean, std, chi = exact(total * x[0] + 1.3, recurrent + 1.0)
        rho = chi**2 * (recurrent + 0.2) / (recurrent + 1.0)
        return [mean - x[0], std**2 - x[1], rho * std**2 - x[2]]

    solution = optimize.root(mismatch, [0.025, 0.002, 0.0005], tol=1e-12)
    assert np.abs(solution.fun).max() < 1e-14
    state = stationary_state(np.tile(row, (50, 1)), 1.3, 0.2 + 0.8 * np.eye(50))
    assert_allclose(state.mean, solution.x[0], rtol=1e-8)
    assert_allclose(state.cov, np.where(np.eye(50), *solution.x[1:]), rtol=1e-7)


HARD = {
    "balanced": (random_network(weight=2.0, ratio=4.0), 1.2, 1.0),
    "inhibition-dominated": (random_network(weight=2.0, ratio=10.0), 3.0, 1.0),
    "all inhibitory": (np.full((40, 40), -25.0), 3.0, 1.0),
    "strong and random": (np.random.default_rng(2).normal(0, 8, (60, 60)), 1.2, 1.0),
    "oscillating": (np.array([[60.0, -80.0], [60.0, -10.0]]), np.array([2.0, 0.2]), 1.0),
    "chain": (25 * np.eye(30, k=-1), np.r_[2.0, np.full(29, 0.3)], 1.0),
    "half without noise": (random_network(), np.linspace(0, 2, 60), np.arange(60) % 2),
    "no noise": (random_network(), np.linspace(0, 3, 60), 0.0),
    "fully shared noise": (random_network(), 1.2, np.ones((60, 60))),
}


@both_modes
@pytest.mark.parametrize("name", HARD)
def test_hard_networks_are_solved(name, correlations):
    weights, mu_ext, cov_ext = HARD[name]
    state = stationary_state(weights, mu_ext, cov_ext, correlations=correlations)
    if np.ndim(cov_ext) == 2 and not correlations:
        cov_ext = cov_ext.diagonal()
    assert state.cov.ndim == 1 + correlations
    assert_stationary(state, weights, mu_ext, cov_ext)


@both_modes
def test_silent_neurons(correlations):
    dead = stationary_state(
        random_network(), 0.5, 0.0, correlations=correlations, initial=(0.01, 0)
    )
    assert not dead.mean.any()
    assert not dead.cov.any()

    weights, mu_ext = np.array([[0.0, 0.0], [-30.0, 0.0]]), np.array([2.0, -1.0])
    state = stationary_state(weights, mu_ext, 0.5, correlations=correlations, initial=(0.1, 0.1))
    mean, _ = one_pass(weights, mu_ext, 0.5, state.mean, state.cov)
    assert 0 < state.mean[1] < 1e-30
    assert_allclose(state.mean, mean, rtol=1e-6)


@both_modes
def test_the_start_selects_between_stable_states(correlations):
    weights = np.full((50, 50), 0.6)
    options = {"mu_ext": 0.5, "cov_ext": 0.5, "correlations": correlations}
    low = stationary_state(weights, **options)
    high = stationary_state(weights, **options, initial=(0.15, 0.0))
    assert low.mean.max() < 1e-4
    assert high.mean.min() > 0.05
    assert_stationary(high, weights, 0.5, 0.5)
    again = stationary_state(weights, **options, initial=high, max_iterations=2)
    assert_allclose(again.mean, high.mean, rtol=1e-8)


@pytest.mark.parametrize("start", np.linspace(0.002, 0.05, 13))
def test_the_state_found_is_the_one_that_relaxation_reaches(start):
    weights = np.full((50, 50), 0.6)
    mean, cov = np.full(50, start), np.zeros(50)
    for _ in range(600):
        new_mean, new_cov = one_pass(weights, 0.5, 0.5, mean, cov)
        mean, cov = mean + 0.1 * (new_mean - mean), cov + 0.1 * (new_cov - cov)
    state = stationary_state(weights, 0.5, 0.5, correlations=False, initial=(start, 0.0))
    assert_allclose(state.mean, mean, atol=1e-4)


@both_modes
def test_each_neuron_may_differ(correlations):
    rng = np.random.default_rng(3)
    neuron = lm.LIF(*rng.uniform([0.03, 15, -5, 0], [0.1, 25, 10, 5], (60, 4)).T)
    weights, mu_ext, cov_ext = random_network(), rng.uniform(0, 3, 60), rng.uniform(0, 2, 60)
    state = stationary_state(weights, mu_ext, cov_ext, neuron=neuron, correlations=correlations)
    assert_stationary(state, weights, mu_ext, cov_ext, neuron)


@both_modes
@pytest.mark.parametrize(("volt", "second"), [(1e-3, 1e-3), (1e3, 1e6), (1e-9, 1e-9)])
def test_units_do_not_matter(correlations, volt, second):
    weights = random_network(weight=1.0, ratio=8.0)
    expected = stationary_state(weights, 1.5, 1.0, correlations=correlations)
    neuron = lm.LIF(0.05 / second, 20 * volt, 0.0, 5 * second)
    inputs = (weights * volt, 1.5 * volt / second, volt**2 / second)
    state = stationary_state(*inputs, neuron=neuron, correlations=correlations)
    assert_allclose(state.mean * second, expected.mean, rtol=0, atol=1e-9)
    assert_allclose(state.cov * second, expected.cov, rtol=0, atol=1e-9)


@both_modes
@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["bsr", "coo", "csc", "csr", "dia", "dok", "lil"])
def test_sparse_formats(layout, kind, correlations):
    # Few enough weights to stay sparse with correlations, and integers whose squares overflow.
    weights = (np.eye(80, k=1) * 2 - np.eye(80, k=-3) * 12).astype(np.int8)
    convert = getattr(sparse, f"{layout}_{kind}")
    state = stationary_state(convert(weights), 1.5, convert(np.eye(80)), correlations=correlations)
    assert_stationary(state, weights.astype(float), 1.5, 1.0)


@both_modes
def test_duplicate_entries_add_and_arguments_are_left_alone(correlations):
    arrays = ([-2.0, 1.0, -3.0, 4.0], [1, 0, 1, 0], [0, 3, 4])
    weights = sparse.csr_array(arrays, shape=(2, 2))
    mu_ext, cov_ext, start = np.array([1.5, 1.0]), np.array([[1, 0.5], [0.5, 1]]), np.full(2, 0.01)
    for array in (mu_ext, cov_ext, start):
        array.flags.writeable = False
    state = stationary_state(
        weights, mu_ext, cov_ext, correlations=correlations, initial=(start, start)
    )
    assert (weights.data.tolist(), weights.indices.tolist(), weights.indptr.tolist()) == arrays
    dense = np.array([[1.0, -5.0], [4.0, 0.0]])
    assert_stationary(state, dense, mu_ext, cov_ext if correlations else 1.0)


@both_modes
def test_networks_of_one_neuron_and_of_none(correlations):
    state = stationary_state([[-3]], [2], [[1]], correlations=correlations)
    assert_stationary(state, np.array([[-3.0]]), 2.0, 1.0)
    empty = stationary_state(np.empty((0, 0)), 1.0, 1.0, correlations=correlations)
    assert empty.mean.shape == (0,)
    assert empty.cov.shape == (0,) * (1 + correlations)


@both_modes
def test_runaway_excitation_raises(correlations):
    with pytest.raises(ConvergenceError, match="runaway excitation"):
        stationary_state([[30]], 2, 1, neuron=lm.LIF(t_refractory=0), correlations=correlations)


@both_modes
def test_the_error_holds_a_state_to_resume_from(correlations):
    weights = random_network()
    with pytest.raises(ConvergenceError, match="max_iterations=2") as caught:
        stationary_state(weights, 1.5, 1.0, correlations=correlations, max_iterations=2)
    attempt = pickle.loads(pickle.dumps(caught.value)).state
    assert attempt.residual > 1e-10
    state = stationary_state(weights, 1.5, 1.0, correlations=correlations, initial=attempt)
    assert_stationary(state, weights, 1.5, 1.0)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"weights": np.ones((2, 3))}, ValueError, r"square matrix, got shape \(2, 3\)"),
        ({"weights": 1.0}, ValueError, "square matrix"),
        ({"weights": [[0, np.nan], [0, 0]]}, ValueError, "weights must be finite, got nan"),
        ({"weights": sparse.eye_array(2) * np.inf}, ValueError, "weights must be finite"),
        ({"weights": sparse.eye_array(2) * 1j}, TypeError, "weights must be real"),
        ({"mu_ext": [1, 2, 3]}, ValueError, r"mu_ext .* shape \(2,\) .* got shape \(3,\)"),
        ({"mu_ext": np.nan}, ValueError, "mu_ext must be finite"),
        ({"mu_ext": "1"}, TypeError, "mu_ext must be real"),
        ({"cov_ext": np.eye(3)}, ValueError, r"cov_ext .* \(2,\) or \(2, 2\)"),
        ({"cov_ext": [1, -2]}, ValueError, "cov_ext must not be negative, got -2.0 for neuron 1"),
        ({"cov_ext": [[1, 0.5], [0, 1]]}, ValueError, "cov_ext must be symmetric"),
        ({"cov_ext": [[1, 2], [2, 1]]}, ValueError, "cov_ext must be positive semidefinite"),
        ({"neuron": lm.LIF(leak=[0.1] * 3)}, ValueError, r"parameters .* got shape \(3,\)"),
        ({"neuron": 0.05}, TypeError, "neuron must be a lifmoments.LIF"),
        ({"initial": np.zeros(2)}, TypeError, r"tuple \(mean, cov\)"),
        ({"initial": (-1, 0)}, ValueError, "initial mean must not be negative"),
        ({"initial": (0, [1, 1, 1])}, ValueError, "initial cov must be a scalar"),
        ({"tol": 0}, ValueError, "tol=0"),
        ({"max_iterations": 0}, ValueError, "max_iterations=0"),
        ({"weights": sparse.eye_array(10**6)}, MemoryError, "correlations=False"),
    ],
)
def test_bad_arguments_are_named(change, error, message):
    with pytest.raises(error, match=message):
        stationary_state(**{"weights": np.zeros((2, 2)), "mu_ext": 1, "cov_ext": 1} | change)


def test_importing_does_not_load_the_solvers():
    code = "import sys, lifmoments.network; sys.exit('scipy.sparse' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
