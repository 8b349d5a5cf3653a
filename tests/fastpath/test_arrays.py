import copy
import dataclasses
import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lifmoments as lm
from lifmoments.fastpath.dispatch import arrays
from lifmoments.fastpath.runtime import kernels


def test_a_result_does_not_depend_on_its_surroundings(mixed):
    mu, sigma = mixed
    whole = np.array(lm.jacobian(mu, sigma))
    assert_array_equal(whole.T, [lm.jacobian(*point) for point in mixed.T])
    order = np.argsort(sigma)
    assert_array_equal(whole[:, order], lm.jacobian(mu[order], sigma[order]))
    for length in range(1, 100):
        assert_array_equal(whole[:, 3 : 3 + length], lm.jacobian(*mixed[:, 3 : 3 + length]))


@pytest.mark.parametrize("workers", [1, 2, 3, -1])
@pytest.mark.parametrize("order", ["C", "F"])
def test_workers_change_no_bit(mixed, workers, order):
    mu, sigma = (np.tile(values, (50, 1)).copy(order) for values in mixed)
    expected = np.tile(np.array(lm.activation(*mixed))[:, None], (1, 50, 1))
    assert_array_equal(lm.activation(mu, sigma, workers=workers), expected)


def test_functions_agree_on_what_they_share(mixed):
    values = lm.activation(*mixed)
    assert_array_equal(values, lm.jacobian(*mixed)[:3])
    assert_array_equal(values.mean, lm.firing_rate(*mixed))


def test_several_threads_at_once(mixed):
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(lambda _: lm.jacobian(*mixed), range(60)))
    assert_array_equal(found, [lm.jacobian(*mixed)] * 60)


def test_a_population_equals_its_neurons_one_by_one(mixed):
    leak, reset = np.array([0.05, 0.1, 0.02])[:, None, None], np.array([0.0, 15.0])[:, None]
    together = np.array(lm.jacobian(*mixed, lm.LIF(leak, 20, reset, [5.0])))
    assert together.shape[1:] == (3, 2, mixed.shape[1])
    for i, j in np.ndindex(3, 2):
        alone = lm.jacobian(*mixed, lm.LIF(leak[i, 0, 0], 20, reset[j, 0]))
        assert_array_equal(together[:, i, j], alone)
    assert lm.firing_rate(1, 1, lm.LIF(v_reset=[0, 5])).shape == (2,)


@pytest.mark.parametrize("one", [1, 1.0, True, np.float32(1), np.array(1.0), Fraction(1)])
def test_a_scalar_gives_a_scalar(one):
    for value in (lm.g(one), lm.firing_rate(one, one), *lm.activation(one, 2)):
        assert type(value) is np.float64
    assert lm.firing_rate(one, one) == lm.firing_rate([1.0], [1.0])[0]


def test_any_shape_stride_and_type():
    grid = np.arange(1.0, 20_001).reshape(100, 200)
    expected = lm.firing_rate(grid, np.full(grid.shape, 2.0))
    unaligned = np.frombuffer(b"\0" + grid.tobytes(), offset=1).reshape(grid.shape)
    for same in (grid.astype(int), grid.astype("f4"), grid.astype(">f8"), grid.tolist(), unaligned):
        assert_array_equal(lm.firing_rate(same, 2), expected)
    assert_array_equal(lm.firing_rate(grid.T, 2), expected.T)
    assert_array_equal(lm.firing_rate(grid[::-3, ::7], [[2]]), expected[::-3, ::7])
    assert_array_equal(lm.firing_rate(grid[:, :1], [2, 2]), expected[:, [0, 0]])
    assert lm.activation(np.empty((0, 3)), [1, 2, 3]).std.shape == (0, 3)
    assert lm.G([]).shape == (0,)


def test_inputs_are_left_alone_and_nan_stays_in_its_element(mixed):
    mu, sigma = damaged = mixed.copy()
    mu[5] = sigma[40] = np.nan
    before, expected = damaged.copy(), np.array(lm.jacobian(*mixed))
    expected[:, [5, 40]] = np.nan
    assert_array_equal(lm.jacobian(mu, sigma), expected)
    assert_array_equal(damaged, before)


def test_out(mixed):
    expected = lm.activation(*mixed)
    mu, sigma = mixed.copy()
    strided = np.empty(2 * mu.size)[::2]
    result = lm.activation(mu, sigma, out=(sigma, strided, mu[::-1]))
    assert result.mean is sigma
    assert_array_equal(result, expected)
    single = lm.activation(*mixed, out=(None, np.empty(mu.size, "f4"), None))
    assert_array_equal(single.std, expected.std.astype("f4"))
    assert_array_equal(lm.g(1, out=np.empty((2, 70))[:, ::2]), np.full((2, 35), lm.g(1)))


def test_out_is_untouched_after_an_error():
    out = np.zeros(2)
    with pytest.raises(ValueError, match="sigma"):
        lm.firing_rate(1, [1, -1], out=out)
    assert not out.any()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: lm.activation(1, -0.5), ValueError, "sigma=-0.5"),
        (lambda: lm.jacobian(np.nan, [np.nan] * 70_000 + [-2]), ValueError, "sigma=-2"),
        (lambda: lm.activation([1, 2], [1, 2, 3]), ValueError, r"mu \(2,\), sigma \(3,\)"),
        (lambda: lm.activation(1j, 1), TypeError, "mu must be real"),
        (lambda: lm.activation(1, None), TypeError, "sigma must be real"),
        (lambda: lm.g("1"), TypeError, "x must be real"),
        (lambda: lm.activation(1, 1, {"leak": 1}), TypeError, "neuron must be"),
        (lambda: lm.activation(1, 1, workers=0), ValueError, "workers=0"),
        (lambda: lm.activation(1, 1, out=np.empty(3)), ValueError, "tuple of 3"),
        (lambda: lm.g([1, 2], out=np.empty(3)), ValueError, "out has shapes"),
        (lambda: lm.g([1, 2], out=np.empty(2, int)), TypeError, "arrays of floats"),
        (lambda: lm.g([1, 2], out=np.broadcast_to(0.0, 2)), ValueError, "read-only"),
        (lambda: lm.LIF(leak=0), ValueError, "leak=0.0"),
        (lambda: lm.LIF(leak=np.nan), ValueError, "leak=nan"),
        (lambda: lm.LIF(v_reset=[0, 25]), ValueError, "v_threshold=20.0, got v_reset=25.0"),
        (lambda: lm.LIF(t_refractory=-1), ValueError, "t_refractory=-1.0"),
        (lambda: lm.LIF(leak=[1, 2], v_reset=[1, 2, 3]), ValueError, "do not broadcast"),
        (lambda: lm.LIF.from_membrane(-1, 1, 0, 0), ValueError, "tau_m=-1.0"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_neuron_is_immutable():
    leak = np.array([0.05, 0.1])
    neuron = lm.LIF(leak)
    leak[0] = -1
    with pytest.raises(dataclasses.FrozenInstanceError):
        neuron.leak = 1
    for twin in (neuron, copy.deepcopy(neuron), pickle.loads(pickle.dumps(neuron))):
        assert {twin} == {lm.LIF([0.05, 0.1])}
        assert not twin.leak.flags.writeable
    assert dataclasses.replace(lm.LIF(), v_reset=3) == lm.LIF(v_reset=3) != lm.LIF()


def test_a_large_result_is_an_ordinary_array(mixed):
    rows = 600_000 // mixed.shape[1]
    rate = lm.firing_rate(np.tile(mixed[0], (rows, 1)), mixed[1])
    assert rate.flags.c_contiguous
    assert rate.flags.writeable
    assert_array_equal(rate, np.tile(lm.firing_rate(*mixed), (rows, 1)))


def test_memory_is_used_again_only_when_no_view_of_it_is_left():
    x = np.zeros((600, 1000))
    first = lm.g(x)
    address, kept = first.ctypes.data, first[5:7].T[::9]
    del first
    others = [lm.h(x) for _ in range(3)]
    assert (kept == lm.g(0)).all()
    assert address not in [other.ctypes.data for other in others]
    del kept
    assert lm.h(x).ctypes.data == address


@pytest.mark.slow
@pytest.mark.parametrize("lanes", [4, 8, 16, 32])
def test_the_lanes_of_any_processor_give_the_same_bits(mixed, monkeypatch, lanes):
    """The queues take less than one permutation of eight points, just one, or several."""
    expected = lm.firing_rate(*mixed)
    monkeypatch.setattr(kernels, "vector_lanes", lambda: lanes)
    monkeypatch.setattr(arrays, "kernel", kernels.kernel.__wrapped__)
    assert_array_equal(lm.firing_rate(*mixed), expected)
