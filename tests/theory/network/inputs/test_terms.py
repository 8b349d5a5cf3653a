"""The theory takes any list of terms. Pairs that are listed with several delays make such lists."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import lifmoments as lm
from lifmoments._theory.network.description import describe
from lifmoments._theory.network.states.gradients import of_rates
from lifmoments.network._network import description_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = lm.LIF(0.05, 20, 10, 2)
# Neuron 0 reaches neuron 1 by three synapses, and 1 reaches 0 by two.
TARGET, SOURCE = [1, 0, 1, 2, 1, 0], [0, 1, 0, 1, 0, 1]
WEIGHTS = np.array([0.2, -0.5, 0.3, -0.4, 0.5, -0.7])
DELAYS = np.array([1.0, 2.0, 3.0, 1.5, 0.5, 1.0])
OPTIONS = {"plain": {}, "synapses": {"synapses": lm.Synapse(0)}}


def network(size, delays, **options):
    weights, delays = (
        sparse.coo_array((x, (TARGET, SOURCE)), (size, size)) for x in (WEIGHTS, delays)
    )
    return lm.Network(weights, 1.0, 4.0, N, delays=delays, **options)


@pytest.mark.parametrize("size", [3, 70])
def test_each_listing_of_a_pair_has_its_own_delay(size):
    point, omega = network(size, DELAYS).solve(), 0.7
    summed = sparse.coo_array((WEIGHTS, (TARGET, SOURCE)), (3, 3)).toarray()
    assert_allclose(point.mean[:3], lm.Network(summed, 1.0, 4.0, N).solve().mean, rtol=1e-11)
    neurons = lm.frequency_response(point.mu[:3], point.sigma[:3], omega, N)
    loop = np.zeros((3, 3), complex)
    for i, j, weight, delay in zip(TARGET, SOURCE, WEIGHTS, DELAYS, strict=True):
        gain = neurons.by_mean[i] + neurons.by_variance[i] * summed[i, j]
        loop[i, j] += gain * weight * np.exp(-1j * omega * delay)
    expected = np.linalg.inv(np.eye(3) - loop) * neurons.by_mean
    for each in (point, pickle.loads(pickle.dumps(point))):
        assert_allclose(each.response(omega).by_mean[:3, :3], expected, rtol=1e-10, atol=1e-16)


def test_delays_may_be_listed_in_another_order_of_pairs():
    order = np.argsort(TARGET, kind="stable")
    weights = sparse.coo_array((WEIGHTS, (TARGET, SOURCE)), (3, 3))
    delays = sparse.coo_array((DELAYS[order], np.array([TARGET, SOURCE])[:, order]), (3, 3))
    spectrum = lm.Network(weights, 1.0, 4.0, N, delays=delays).solve().spectrum(0.7)
    assert_allclose(spectrum, network(3, DELAYS).solve().spectrum(0.7), rtol=1e-13)


@pytest.mark.parametrize("size", [3, 70])
@pytest.mark.parametrize("kind", OPTIONS)
def test_several_terms_give_what_their_sum_does(size, kind):
    whole = network(size, np.full(6, 1.0), **OPTIONS[kind])
    split = network(size, 1 + 1e-10 * DELAYS, **OPTIONS[kind])
    assert len(description_of(split).rule.terms) == len(description_of(whole).rule.terms) + 2

    def answers(net):
        point = net.solve()
        lagged = point.cross_covariance([1.0, 4.0], resolution=2, rows=0).density
        return point.mean, point.spectrum(0.4), *point.response(0.4), lagged, point.modes(2).growth

    for part, expected in zip(answers(split), answers(whole), strict=True):
        assert_allclose(part, expected, rtol=1e-7, atol=1e-14)


def test_several_terms_in_time():
    t, drive = [0, 1, 4, 8], [[1.0], [2.0], [2.0], [2.0]]
    whole, split = (network(3, x).evolve(t, drive) for x in (np.full(6, 1.0), 1 + 1e-10 * DELAYS))
    assert_allclose(split.mean, whole.mean, rtol=1e-4)
    assert np.abs(network(3, DELAYS).evolve(t, drive).mu - whole.mu).max() > 1e-3


@pytest.mark.parametrize("kind", OPTIONS)
def test_the_gradients_of_several_terms_add_up(kind):
    net = lm.Network([[0.1, -0.5]] * 2, 1.0, 1.0, N, [[100, 25]] * 2, **OPTIONS[kind])
    whole, wanted = description_of(net), ("weights", "mu_ext", "cov_ext", "leak")
    (projection,) = whole.model.projections
    parts = [projection._replace(in_degrees=share * projection.in_degrees) for share in (0.3, 0.7)]
    synapses = whole.model.synapses and 2 * whole.model.synapses
    split = describe(replace(whole.model, projections=tuple(parts), synapses=synapses))
    rates = net.solve().mean
    expected = of_rates(whole, rates, np.array([1.0, 2.0]), wanted)
    for name, gradient in of_rates(split, rates, np.array([1.0, 2.0]), wanted).items():
        assert_allclose(gradient, expected[name], rtol=1e-10)


def test_listings_that_cannot_be_matched_are_refused():
    def listed(*values):
        return sparse.coo_array((values, ([1] * len(values), [0] * len(values))), (2, 2))

    for weights, options, remedy in (
        (listed(0.5, 0.5, 0.5), {}, "List it as often in weights"),
        (listed(0.5, 0.5).toarray(), {}, "needs single neurons with sparse weights"),
        (listed(0.5, 0.5), {"in_degrees": 10}, "needs single neurons with sparse weights"),
        (listed(0.5, -0.5), {}, "add up to 0"),
    ):
        with pytest.raises(ValueError, match=rf"delays lists the pair \[1, 0\].*{remedy}"):
            lm.Network(weights, delays=listed(1.0, 2.0), **options)
