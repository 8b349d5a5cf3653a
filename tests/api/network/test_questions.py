"""Responses, modes with their patterns, and branches of states."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

import lifmoments as lm

# Near a fold, even small jumps move a rate by much.
pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:.*takes its input to be Gaussian", "ignore:.*near a resonance"
)
NEURON = lm.LIF(0.05, 20, 10, 2)
DEGREES = np.array([[160.0, 40], [150, 45]])
SYNAPSES = [lm.Synapse(4, 70), lm.Synapse(5, -10)]
MODELS = {
    "white": {"weights": [[0.2, -1]] * 2, "neuron": NEURON},
    "shift": {"weights": [[0.2, -1]] * 2, "neuron": lm.LIF(0.05, 20, 10, 2, 0.5, "shift")},
    "exact": {"weights": [[0.2, -1]] * 2, "neuron": lm.LIF(0.05, 20, 10, 2, 2, "exact")},
    "conductances": {
        "weights": [[0.003, 0.03]] * 2,
        "neuron": NEURON,
        "synapses": SYNAPSES,
        "external": lm.SpikeInput(2, 0.003, SYNAPSES[0]),
    },
}


def network(model, **changes):
    given = {"mu_ext": np.array([1.1, 1.1]), "cov_ext": np.array([0.3, 0.2]), "delays": 1.0}
    if model == "conductances":
        given["cov_ext"] = given["cov_ext"] / 1000
    return given, lm.Network(**given | {"in_degrees": DEGREES} | MODELS[model] | changes)


def memory(p, **changes):
    return lm.Network([[0.6]], p, 0.5, **{"in_degrees": 50} | changes)


@pytest.mark.parametrize("model", MODELS)
def test_at_rest_a_response_is_a_derivative(model):
    given, net = network(model)
    found = net.solve().response([0.0, 1e-7])
    for name, response in zip(("mu_ext", "cov_ext"), found, strict=True):
        ahead, behind = (
            np.array([network(model, **{name: given[name] + h})[1].solve().mean for h in steps])
            for steps in (1e-5 * np.eye(2), -1e-5 * np.eye(2))
        )
        assert_allclose(response[0], (ahead - behind).T / 2e-5, rtol=1e-5)
        assert_allclose(response[1], response[0], rtol=2e-3)


def test_a_response_closes_the_loop():
    point, omega = network("white")[1].solve(), np.array([[0.1, -0.7, 2.0]])
    own = lm.frequency_response(point.mu, point.sigma, omega[..., None], NEURON)
    J = np.array(MODELS["white"]["weights"])
    loop = DEGREES * (own.by_mean[..., None] * J + own.by_variance[..., None] * J**2)
    inverse = np.linalg.inv(np.eye(2) - loop * np.exp(-1j * omega)[..., None, None])
    for found, alone in zip(point.response(omega), own, strict=False):
        assert_allclose(found, inverse * alone[..., None, :], rtol=1e-12)
    whole = point.response(omega).by_mean
    assert_allclose(point.response(omega, rows=1).by_mean, whole[..., 1, :])
    assert_allclose(point.response(omega, readout=[[1, -2]]).by_mean, [[1, -2]] @ whole)
    assert point.response([]).by_mean.shape == (0, 2, 2)


def test_beside_synapses_a_current_meets_no_filter():
    noise = [lm.SpikeInput(1e8, sign * 1e-4, lm.Synapse(3)) for sign in (1, -1)]
    point, omega = lm.Network([[0]], 1.0, 0, NEURON, external=noise).solve(), np.array([0.1, 1])
    filtered = lm.frequency_response(1, 2**0.5, omega, lm.LIF(0.05, 20, 10, 2, 3, "exact")).by_mean
    assert_allclose(point.response(omega).by_mean[:, 0, 0], filtered * (1 + 3j * omega), rtol=1e-4)


def test_a_large_sparse_network_responds_by_iteration():
    size = 1500
    weights = -0.5 * (sparse.random_array((size, size), density=0.005, rng=0) > 0)
    point, mean = lm.Network(weights, 1.2, 4.0, NEURON, delays=1).solve(), np.full(size, 1 / size)
    found, whole = point.response(0.2, readout=mean), point.response(0.2)
    assert_allclose(found, mean @ np.array(whole), rtol=1e-8)


def test_an_unstable_state_warns_of_its_response():
    with pytest.warns(lm.InstabilityWarning):
        lm.Network(
            [[0.1, -0.6]] * 2, 4, 0.4, NEURON, [[1000, 250]] * 2, delays=1.5
        ).solve().response(0)


@pytest.mark.parametrize("model", MODELS)
def test_left_and_right_vectors_say_how_a_mode_moves(model):
    options = {"delays": np.full((2, 2), 6.0), "cov_ext": 0.0}
    if model != "conductances":
        options["cov_ext"] = 0.3
    point = network(model, **options)[1].solve()
    (z,), (right,), (left,), (loop,) = point.modes(1)
    assert z == pytest.approx(point.leading_mode(), abs=1e-9)
    assert_allclose([loop @ right, left @ loop], [right, left], rtol=1e-6)
    # A delay leaves the state as it is, and changes its entry of the loop by -z.
    options["delays"][0, 1] += 1e-5
    moved = network(model, **options)[1].solve().leading_mode()
    assert (moved - z) / 1e-5 == pytest.approx(-z * left[0] * loop[0, 1] * right[1], rel=1e-3)


def test_a_ring_has_waves_in_pairs():
    size = 24
    angles = 2 * np.pi * np.arange(size) / size
    degrees = 200 / size * (1 + np.cos(angles[:, None] - angles))
    modes = (
        lm.Network(np.full((size, size), -0.5), 4, 4, NEURON, degrees, delays=3).solve().modes(5)
    )
    numbers = np.abs(np.fft.fft(modes.right)[:, : size // 2]).argmax(axis=1)
    assert numbers.tolist() == [0, 1, 1, 0, 0]
    assert np.linalg.matrix_rank(modes.right[1:3], tol=1e-3) == 2
    # One population with the ring's gain for a wave has that wave's mode.
    uniform = lm.Network([[-0.5]], 4, 4, NEURON, 200, delays=3).solve()
    assert_allclose(modes.growth[[0, 3, 4]], uniform.modes(3).growth, rtol=1e-8)
    half = lm.Network([[-0.5]], 0, 0, NEURON, 100).external_input(uniform.mu, uniform.sigma)
    wave = lm.Network([[-0.5]], *half, NEURON, 100, delays=3).solve().leading_mode()
    assert_allclose(modes.growth[1:3], wave, rtol=1e-8)


def test_modes_of_separate_loops_come_in_order_and_reach_their_targets():
    weights = np.array([[-0.5, 0, 0], [0, -0.3, 0], [0.2, 0, 0]])
    delays, mu = np.diag([2.0, 5.0, 0]), np.array([2.0, 1.6, 0.8])
    modes = lm.Network(weights, mu, 2, NEURON, 60, delays=delays).solve().modes(5)
    nets = [lm.Network([[weights[k, k]]], mu[k], 2, NEURON, 60, None, delays[k, k]) for k in (0, 1)]
    alone = np.concatenate([net.solve().modes(4).growth for net in nets])
    assert_allclose(modes.growth, alone[np.argsort(-alone.real)][:5], rtol=1e-8)
    assert np.array_equal(np.abs(modes.right[:, 0]) > 1e-8, np.abs(modes.right[:, 2]) > 1e-8)


def test_too_few_modes_and_bad_counts():
    point = network("white")[1].solve()
    with pytest.warns(lm.UndecidedWarning, match="decay more slowly than"):
        assert 2 < len(point.modes(100).growth) < 100
    assert lm.Network([[0, 0], [1, 0]], 1, 2).solve().modes(3).right.shape == (0, 2)
    with pytest.raises(ValueError, match="count=0"):
        point.modes(0)


@pytest.mark.parametrize(("start", "stop"), [(0.2, 0.8), (0.8, 0.2), (0.5, 0.7)])
def test_a_branch_goes_through_its_folds(start, stop):
    def mu_ext(mu):
        """That which gives this total input. The folds are its extremes."""

        def excess(rate):
            return lm.firing_rate(mu, np.sqrt(0.5 + 18 * rate)) - rate

        return mu - 30 * optimize.brentq(excess, 0, 0.2, xtol=1e-17)

    asked = []
    branch = lm.follow_branch(lambda p: asked.append(p) or memory(p), start, stop)
    highest = -optimize.minimize_scalar(lambda mu: -mu_ext(mu), (0.6, 0.68, 0.8), tol=1e-9).fun
    lowest = optimize.minimize_scalar(mu_ext, (1, 1.4, 2), tol=1e-9).fun
    assert_allclose(np.sort(branch.folds), [lowest, highest], atol=1e-10)
    assert (branch.parameter[0], branch.parameter[-1], branch.ended) == (start, stop, "stop")
    assert max((p - stop) * (stop - start) for p in asked) == 0
    rates = branch.mean[:, 0]
    sigma = np.sqrt(0.5 + 18 * rates)
    assert_allclose(lm.firing_rate(branch.parameter + 30 * rates, sigma), rates, 1e-9, 1e-14)
    order = np.argsort(rates)
    assert_allclose(
        np.interp([0.0151053, 0.0652529], rates[order], branch.parameter[order]), 0.5, 2e-3
    )
    low, high = np.sort(rates[np.isin(branch.parameter, branch.folds)])
    assert branch.stable[rates < low].all()
    assert not branch.stable[(low <= rates) & (rates <= high)].any()
    assert pickle.loads(pickle.dumps(branch)).ended == "stop"


def test_the_onset_of_brunels_oscillation():
    def brunel(g):
        return lm.Network([[0.1, -0.1 * g]] * 2, 4, 0.4, NEURON, [[1000, 250]] * 2, delays=1.5)

    branch = lm.follow_branch(brunel, 4.5, 6)
    (onset,), (omega,) = branch.onsets, branch.onset_omega
    assert brunel(onset).solve().leading_mode() == pytest.approx(1j * omega, abs=1e-8)
    assert np.array_equal(branch.stable, branch.parameter < onset)
    assert not len(branch.folds)


def test_a_winner_takes_all_without_a_fold_or_an_onset():
    branch = lm.follow_branch(lambda k: lm.Network([[0, -0.5], [-0.5, 0]], 2, 9, None, k), 10, 150)
    assert (branch.stable[0], branch.stable[-1], branch.ended) == (True, False, "stop")
    assert not len(branch.folds) + len(branch.onsets)


@pytest.mark.slow
def test_a_branch_with_synapses():
    def make(tau):
        kinds = [lm.Synapse(2), lm.Synapse(tau)]
        options = {"delays": 1.0, "synapses": kinds, "external": lm.SpikeInput(7, 0.2, kinds[0])}
        return lm.Network([[0.2, -1.2]] * 2, 0, 0, NEURON, [[200, 50]] * 2, **options)

    branch = lm.follow_branch(make, 4, 5)
    mode = make(branch.onsets[0]).solve().leading_mode()
    assert mode == pytest.approx(1j * branch.onset_omega[0], abs=1e-7)


@pytest.mark.slow
def test_a_branch_of_many_rows_is_that_of_their_population():
    size = 210  # more than are solved directly
    whole = lm.follow_branch(lambda p: lm.Network(np.full((size, size), -0.1), p, 9.0), 1, 1.2)
    one = lm.Network([[-0.1]], 1.2, 9.0, in_degrees=size).solve()
    assert_allclose(whole.mean[-1], one.mean[0], rtol=1e-8)


def test_a_closed_branch_ends_at_its_start():
    branch = lm.follow_branch(lambda p: memory(0.4 - p**2), 0, 1, initial=0.1)
    assert branch.ended == "closed"
    assert_allclose(branch.folds, np.sqrt(0.4 - 0.34765371) * np.array([1, -1]), rtol=1e-7)
    assert_allclose(branch.mean[-1], branch.mean[0], rtol=1e-8)


def refusing(p):
    return memory(p, in_degrees=50 if p >= 0.45 else -1)


@pytest.mark.parametrize(
    ("make", "ends", "options", "ended", "last"),
    [
        (
            lambda k: memory(1.5, neuron=lm.LIF(t_refractory=0), in_degrees=k),
            (0, 50),
            {},
            "diverged",
            100 / 3,
        ),
        (refusing, (0.5, 0.8), {}, "refused", 0.45),
        (lambda p: memory(0.5 + (p > 0.3)), (0, 1), {}, "stuck", 0.3),
        (memory, (0.2, 0.3), {"max_points": 1}, "max_points", 0.2),
    ],
)
def test_a_branch_says_why_it_ends(make, ends, options, ended, last):
    with pytest.warns(lm.UndecidedWarning) as caught:
        branch = lm.follow_branch(make, *ends, **options)
    assert "short of stop" in str(caught[-1].message)
    assert (branch.ended, branch.parameter[-1]) == (ended, pytest.approx(last, rel=1e-4))


def test_a_branch_gives_each_warning_once():
    with pytest.warns(lm.ApproximationWarning, match="on this branch.*skew") as caught:
        lm.follow_branch(lambda p: lm.Network([[0, 0], [5, 0]], [2.5, 0], [0.1, p]), 0, 0.1)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((memory, 1, 1), ValueError, "two different numbers"),
        ((memory, 0, np.inf), ValueError, "stop must be finite"),
        ((lambda p: p, 0, 1), TypeError, "must return a Network"),
        ((lambda p: lm.Network(np.eye(1 + (p > 0.1)), 1, 9), 0, 1), ValueError, "number of rows"),
        ((lambda p: lm.Network(sparse.eye_array(1001), p), 0, 1), ValueError, "up to 1000 rows"),
        ((lambda p: memory(0.2, in_degrees=p), 1, -1), ValueError, "must not be negative"),
    ],
)
def test_bad_branches_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        lm.follow_branch(*arguments)
