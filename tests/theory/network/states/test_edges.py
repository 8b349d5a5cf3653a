"""Rates and covariances where a network's solver, arguments or results have an edge."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special

import lifmoments as lm
from lifmoments._theory.network.states import relaxation as _relaxation
from lifmoments._theory.numerics.erfcx import erfcx

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore::lifmoments.ApproximationWarning"
)
N = lm.LIF(0.05, 20, 10, 2)


def test_a_state_around_which_relaxation_circles():
    weights, degrees = [[0.2, -0.82], [0.2, -0.492]], [[800, 200], [400, 100]]
    point = lm.Network(weights, [6.56, 0.656], [1.312, 0.1312], N, degrees).solve()
    assert_allclose(1000 * point.mean, [100.93, 128.28], atol=0.005)


@pytest.mark.parametrize("count", [100, pytest.param(1500, marks=pytest.mark.slow)])
def test_every_random_network_has_a_state_with_each_rate_right(count):
    rng, quietest = np.random.default_rng(count), 1.0
    for _ in range(count):
        n = rng.integers(2, 9)
        weights = rng.choice([1, -4], n) * rng.uniform(0.05, 0.4, (n, n))
        drive = rng.uniform(0.3, 8, n)
        point = lm.Network(weights, drive, 0.2 * drive, N, rng.uniform(0, 1500, (n, n))).solve()
        assert_allclose(point.mean, lm.firing_rate(point.mu, point.sigma, N), rtol=1e-8)
        quietest = min(quietest, point.mean[point.mean > 0].min())
    assert quietest < 1e-200


@pytest.mark.parametrize("size", [5, 250])
def test_the_homotopy_arrives_on_its_own(size, monkeypatch):
    net = lm.Network(np.random.default_rng(0).normal(-0.1, 0.3, (size, size)), 1.5, 1, N)
    expected = net.solve().mean
    monkeypatch.setattr(_relaxation, "relax", lambda network, start, *_: network.evaluate(start))
    assert_allclose(net.solve().mean, expected, rtol=1e-9)


def test_a_population_has_the_variance_of_its_neurons():
    population = lm.Network([[-1.0]], 3, 0.2, in_degrees=50, sizes=50).solve()
    neurons, mean = lm.Network(-np.ones((50, 50)), 3, 0.2).solve(), np.full(50, 1 / 50)
    assert population.covariance()[0, 0] == pytest.approx(2.7e-6, abs=5e-8)
    omega = [0, 0.3, 2]
    assert_allclose(population.spectrum(omega)[:, 0, 0], neurons.spectrum(omega, readout=mean))


def test_in_degrees_above_the_sizes_draw_a_warning():
    with pytest.warns(lm.InputWarning, match="larger than the size of its source"):
        net = lm.Network([[-0.1]], 3, 0.01, N, in_degrees=500, sizes=5)
    assert net.solve().covariance() > 0


def test_correlated_populations_share_noise_within_them():
    cov_ext = np.array([[1, 0.8], [0.8, 1]])
    point = lm.Network(np.zeros((2, 2)), 1, cov_ext, N, in_degrees=0, sizes=20).solve()
    with pytest.warns(lm.InputWarning, match="share 78.9% of their external variance"):
        found = point.covariance()
    assert np.linalg.eigvalsh(found).min() > 0
    within = 15 / 19 * np.ones((20, 20)) + 4 / 19 * np.eye(20)
    whole = np.kron(np.eye(2), within) + np.kron(cov_ext - np.eye(2), np.ones((20, 20)))
    neurons = lm.Network(np.zeros((40, 40)), 1, whole, N).solve()
    assert_allclose(found, neurons.covariance(readout=np.kron(np.eye(2), np.ones(20) / 20)))


def test_a_readout_is_held_to_the_labels():
    pandas = pytest.importorskip("pandas")
    weights = pandas.DataFrame([[0, 1.0], [-1, 0]], ["E", "I"], ["E", "I"])
    point, readout = lm.Network(weights, 1, 1).solve(), pandas.Series({"E": 1.0, "I": 2.0})
    assert point.covariance(readout=readout) == point.covariance(readout=[1, 2])
    for turned in (readout[::-1], readout[::-1].to_frame().T):
        with pytest.raises(ValueError, match="another order"):
            point.spectrum(0.1, readout=turned)


def test_changing_an_argument_or_a_result_changes_nothing_else():
    weights, delays = np.array([[0, 1.0], [-1, 0]]), np.array(2.0)
    expected = lm.Network(weights, 1, 1, delays=2.0).solve().spectrum(0.3)
    point = lm.Network(weights, 1, 1, delays=delays).solve()
    for array in (point.mean, point.mu, point.sigma, weights, delays):
        array *= 1000
    assert_array_equal(point.spectrum(0.3), expected)
    assert_array_equal(pickle.loads(pickle.dumps(point)).spectrum(0.3), expected)


def test_units_that_xarray_states_are_not_ignored():
    def stated(value, unit):
        return pytest.importorskip("xarray").DataArray(value, attrs={"units": unit})

    point = lm.Network([[0.0]], stated([1.0], "mV/ms"), 1, N, delays=stated(1.0, "ms")).solve()
    point.spectrum(stated([0.1], "rad/ms"))
    for call in (
        lambda: lm.Network([[0.0]], stated([1.0], "V/s"), 1),
        lambda: lm.Network([[0.0]], 1, 1, N, delays=stated(1.0, "s")),
        lambda: point.spectrum(stated([40.0], "Hz")),
        lambda: point.spectrum(stated([0.04], "kHz")),
        lambda: point.cross_covariance(stated([0.1], "s"), resolution=2),
    ):
        with pytest.warns(lm.UnitWarning):
            call()


@pytest.mark.parametrize("size", [2, 70])
def test_pairs_that_are_listed_twice(size):
    def listed(*values):
        return sparse.coo_array((values, ([1] * len(values), [0] * len(values))), (size, size))

    def spectrum(weights, **options):
        return lm.Network(weights, 1, 1, **options).solve().spectrum(0.3, rows=1)

    twice = spectrum(listed(0.5, 0.5), delays=listed(2.0, 2.0))
    assert_allclose(twice, spectrum(listed(1.0), delays=2))
    narrow = spectrum(listed(0.1), in_degrees=listed(np.int8(100), np.int8(100)), sizes=999)
    assert_allclose(narrow, spectrum(listed(0.1), in_degrees=200, sizes=999))
    with pytest.raises(ValueError, match=r"delays lists the pair \[1, 0\] more than once"):
        spectrum(listed(1.0), delays=listed(1.0, 2.0))


def test_erfcx_is_scipys():
    rng = np.random.default_rng(0)
    x = 10 ** rng.uniform(-4, 6, 3000) * np.exp(
        1j * np.pi * np.clip(rng.normal(0, 0.4, 3000), -0.5, 0.5)
    )
    assert_allclose(erfcx(x), special.erfcx(x), rtol=1e-13)
