"""Synaptic filtering: it reaches every route, and without it nothing changes."""

import copy
import dataclasses
import pickle

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lifmoments as lm
from lifmoments import numba as scalar
from lifmoments.fastpath.schemes.layout import SHIFT_FACTOR
from lifmoments.tablegen.sampling import regimes, ulps
from lifmoments.tablegen.sampling.subjects import TableSubject

FILTERED = lm.LIF(v_reset=10, tau_synapse=0.5)


def test_the_factor_is_zeta_of_a_half():
    with mpmath.workdps(50):
        exact = -mpmath.zeta(0.5) / mpmath.sqrt(2)
        assert (float(exact), float(exact - float(exact))) == SHIFT_FACTOR


def test_a_neuron_without_a_filter_keeps_its_bits_among_others(mixed):
    tau = np.arange(mixed.shape[1]) % 2 * 0.5
    for function in (lm.jacobian, lm.spike_statistics):
        found = np.array(function(*mixed, lm.LIF(tau_synapse=tau)))
        assert_array_equal(found[:, ::2], np.array(function(*mixed))[:, ::2])
    alone = lm.firing_rate(*mixed, lm.LIF(tau_synapse=0.5))
    assert_array_equal(alone[1::2], lm.jacobian(*mixed, lm.LIF(tau_synapse=tau)).mean[1::2])


@pytest.mark.filterwarnings("ignore:tau_synapse is longer")
def test_without_noise_and_at_extremes():
    neuron = lm.LIF(0.0625, 16, 0, 5, [[0.5], [5e-324], [1e-40], [3e3]])
    mu, sigma = [0.5, 1, 1.5, 1e6, 1, 2, 3e30], [0, 0, 0, 0, 1e-300, 1e200, 1e30]
    columns = np.broadcast_arrays(mu, sigma, *neuron.all_parameters)
    points = np.reshape(columns, (7, -1)).T
    errors = ulps.errors(
        points, TableSubject(lm.load_table())(points), ulps.reference_values(points)
    )
    assert {name for name, error in errors.items() if error.max() > ulps.LIMITS[name]} == set()


def test_every_route_keeps_the_filter(root):
    exact = lm.reference.jacobian(1, 2, FILTERED)
    rate = float(exact.mean)
    assert rate < 0.97 * lm.firing_rate(1, 2, lm.LIF(v_reset=10))
    for twin in (
        pickle.loads(pickle.dumps(FILTERED)),
        copy.deepcopy(FILTERED),
        dataclasses.replace(FILTERED),
        lm.LIF(*FILTERED.all_parameters),
        eval(repr(FILTERED), vars(lm)),
        lm.LIF.from_membrane(20, 20, 10, 5, tau_synapse=0.5),
    ):
        assert {twin} == {FILTERED} != {lm.LIF(v_reset=10)}
    assert scalar.firing_rate(1, 2, *FILTERED.all_parameters) == rate
    assert lm.propagate([1], [[4]], FILTERED).mean == rate
    assert lm.stationary_state([[0]], 1, 4, neuron=FILTERED).mean == pytest.approx(rate, rel=1e-12)
    paper = root / "tests" / "data" / "format-1" / "paper.h5"
    assert_allclose(lm.jacobian(1, 2, FILTERED, table=paper), np.array(exact, float), rtol=2e-3)
    assert not regimes.has_default_neuron(regimes.points_at(1, 2, lm.LIF(tau_synapse=1)))


def test_the_four_parameters_say_what_they_leave_out():
    with pytest.warns(UserWarning, match="leaves out this neuron's tau_synapse"):
        assert FILTERED.parameters == (0.05, 20, 10, 5)
    with pytest.raises(ValueError, match="tau_synapse=-1"):
        lm.LIF(tau_synapse=[0, -1])


def test_a_synapse_slower_than_the_membrane_draws_a_warning():
    with pytest.warns(UserWarning, match="same unit of time"):
        lm.LIF.from_membrane(0.02, 0.02, 0.01, 0.002, tau_synapse=0.5)


def test_a_lazy_array_keeps_the_filter():
    da = pytest.importorskip("dask.array")
    neuron = lm.LIF(tau_synapse=[0, 1, 2, 3])
    assert_array_equal(
        lm.firing_rate(da.ones(4, chunks=2), 1, neuron), lm.firing_rate(1, 1, neuron)
    )
