"""Axes, readings and slips that once gave a wrong number in silence."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse

import lifmoments as lm

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:.*takes its input to be Gaussian"
)

N = lm.LIF(0.05, 20, 10, 2)
T = np.array([0.0, 2.0, 5.0])
# By cell and time. It is square, so that no shape tells which axis is which.
MU = np.array([[1.0, 1.4, 1.4], [1.2, 1.2, 1.6], [0.9, 1.0, 1.1]])


def brunel(**changes):
    arguments = {"weights": [[0.1, -0.5]] * 2, "mu_ext": 2.0, "cov_ext": 0.2, "neuron": N}
    return lm.Network(**arguments | {"in_degrees": [[1000, 250]] * 2, "delays": 1.5} | changes)


def test_rates_in_time_go_with_the_neurons_labels():
    pd = pytest.importorskip("pandas")
    neuron = lm.LIF(0.05, pd.Series([15.0, 25.0], index=["a", "b"]), 10, 2)
    mu = pd.DataFrame([[1.2, 1.2], [1.5, 1.5]], index=["b", "a"])
    with pytest.raises(ValueError, match="same index labels in another order"):
        lm.rate_in_time(mu, 1, [0, 1], neuron)
    aligned = lm.rate_in_time(mu.loc[["a", "b"]], 1, [0, 1], neuron)
    assert_allclose(aligned[:, -1], lm.firing_rate([1.5, 1.2], 1, neuron), rtol=1e-4)


def with_time_first():
    pd, xr = pytest.importorskip("pandas"), pytest.importorskip("xarray")
    neo, pq = pytest.importorskip("neo"), pytest.importorskip("quantities")
    return {
        "dimension": xr.DataArray(MU.T, dims=("time", "cell")),
        "coordinate": xr.DataArray(MU.T, {"when": T}, dims=("when", "cell")),
        "index": pd.DataFrame(MU.T, index=T),
        "named index": pd.DataFrame(MU.T).rename_axis("Time"),
        "time differences": pd.DataFrame(MU.T, index=pd.to_timedelta(T, "ms")),
        "signal": neo.AnalogSignal(1000 * MU.T, "mV/s", sampling_period=2.5 * pq.ms),
        "irregular signal": neo.IrregularlySampledSignal(T * pq.ms, MU.T, "mV/ms"),
    }


def test_a_known_time_axis_is_used_and_stays_in_its_place():
    expected = lm.rate_in_time(MU, 1, T)
    for kind, mu in with_time_first().items():
        assert_allclose(lm.rate_in_time(mu, 1, T), expected.T, rtol=1e-9, err_msg=kind)
    one_channel = with_time_first()["signal"][:, :1]
    assert_allclose(lm.rate_in_time(one_channel, 1, T), lm.rate_in_time(MU[:1], 1, T).T, 1e-9)


def test_named_dimensions_are_paired_by_name():
    xr, sigma = pytest.importorskip("xarray"), np.array([1.0, 2.0, 3.0])
    mu, expected = xr.DataArray(MU, dims=("cell", "time")), lm.rate_in_time(MU, sigma[:, None], T)
    assert_array_equal(lm.rate_in_time(mu, xr.DataArray(sigma, dims="cell"), T), expected)
    assert_array_equal(lm.rate_in_time(mu.T, xr.DataArray(sigma, dims="cell"), T), expected.T)
    in_time = lm.rate_in_time(mu.T, xr.DataArray(sigma, dims="time"), T)
    assert_array_equal(in_time, lm.rate_in_time(MU, sigma, T).T)
    with pytest.warns(lm.InputWarning, match="sigma does not say which of its axes is time"):
        lm.rate_in_time(mu.T, sigma, T)
    matrix = xr.DataArray([[1.0, 2.0], [3.0, 4.0]], dims=("target", "source"))
    with pytest.raises(ValueError, match="the dimension 'source' in different places"):
        lm.Network(matrix / 10, in_degrees=matrix.T)


def test_a_column_of_as_many_values_as_times_warns():
    with pytest.warns(lm.InputWarning, match=r"mu is a column.*shape \(len\(t\),\)"):
        assert lm.rate_in_time(MU[0][:, None], 1, T).shape == (3, 3)


def test_time_differences_are_converted_for_the_default_neuron():
    pd = pytest.importorskip("pandas")
    for t in (
        pd.to_timedelta(T, "ms"),
        list(pd.to_timedelta(T, "ms")),
        (1000 * T).astype("m8[us]"),
    ):
        assert_array_equal(lm.rate_in_time(MU[0], 1, t), lm.rate_in_time(MU[0], 1, T))
    with pytest.raises(TypeError, match="t must be real numbers"):
        lm.rate_in_time(MU[0], 1, pd.to_timedelta(T, "ms"), N)


def test_evolve_uses_a_known_time_axis():
    net, xr = lm.Network(-np.ones((3, 3)) / 2, 1, 1, delays=1), pytest.importorskip("xarray")
    expected = net.evolve(T, MU.T).mean
    for kind, mu in with_time_first().items():
        assert_allclose(net.evolve(T, mu).mean, expected, rtol=1e-9, err_msg=kind)
    assert_array_equal(net.evolve(T, xr.DataArray(MU, dims=("cell", "time"))).mean, expected)
    for_all_rows = net.evolve(T, xr.DataArray(MU[0], dims="time")).mean
    assert_array_equal(for_all_rows, net.evolve(T, MU[0][:, None]).mean)


def test_an_input_of_evolve_with_two_readings_warns():
    net, cov = brunel(), 5 * np.eye(2)
    with pytest.warns(lm.InputWarning, match=r"numpy.diag\(cov_ext\)\[None\].*one more time"):
        as_given = net.evolve([0, 2], cov_ext=cov).mean
    as_course = net.evolve([0, 1, 2], cov_ext=[cov[0], cov.mean(axis=0), cov[1]]).mean
    assert_allclose(as_given, as_course[[0, 2]], rtol=1e-3)
    as_covariance = net.evolve([0, 2], cov_ext=np.diag(cov)[None]).mean
    assert_allclose(as_covariance[-1], brunel(cov_ext=cov).solve().mean, rtol=1e-4)
    with pytest.warns(lm.InputWarning, match=r"shape \(1, n\).*shape \(len\(t\), 1\)"):
        by_row = net.evolve([0, 2], mu_ext=[2.0, 2.1]).mean
    assert_array_equal(by_row, net.evolve([0, 2], mu_ext=[[2.0, 2.1]]).mean)


def test_a_conductance_has_no_unit():
    xr, ampa = pytest.importorskip("xarray"), lm.Synapse(2, 70)

    def stated(value, unit):
        return xr.DataArray(value, attrs={"units": unit})

    assert lm.SpikeInput(1, stated(0.003, "1"), ampa) == lm.SpikeInput(1, 0.003, ampa)
    lm.Network(stated([[0.003]], "1"), synapses=ampa)
    for call in (
        lambda: lm.SpikeInput(1, stated(0.003, "mV"), ampa),
        lambda: lm.SpikeInput(1, stated(0.1, "1")),
        lambda: lm.Network(stated([[0.003]], "mV"), synapses=ampa),
        lambda: lm.Network(stated(np.eye(2) / 99, "mV"), synapses=[ampa, lm.Synapse(2)]),
    ):
        with pytest.warns(lm.UnitWarning, match="says that its unit is"):
            call()


def test_times_in_another_unit_than_the_neurons_warn():
    in_seconds = lm.LIF(50, 0.02, 0.01, 0.002)
    for call, advice in (
        (lambda: brunel(delays=0.0015), "delays .* multiply it by 1000"),
        (lambda: brunel(delays=sparse.eye_array(2) / 999), "delays .* multiply it by 1000"),
        (lambda: brunel(synapses=lm.Synapse(0.002)), "tau of a Synapse .* multiply"),
        (lambda: brunel(external=lm.SpikeInput(1, 0.1, lm.Synapse(0.002))), "Synapse .* multiply"),
        (lambda: lm.activation_from_spikes(lm.SpikeInput(15, 0.003, lm.Synapse(0.002, 70))), "tau"),
        (lambda: lm.Network([[1e-4]], neuron=in_seconds, delays=1.5), "delays .* divide"),
    ):
        with pytest.warns(lm.UnitWarning, match=advice):
            call()
    brunel(delays=0), brunel(delays=0.1), brunel(synapses=lm.Synapse(0.05))
    lm.Network([[1e-4]], neuron=in_seconds, delays=0.0015, synapses=lm.Synapse(0.1))


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("size", [2, 80])
def test_transposed_weights_warn(form, size):
    weights = np.ones((size, 1)) * np.resize([0.1, -0.5], size)
    for make in (lm.Network, lambda *given: lm.stationary_state(*given, correlations=False)):
        with pytest.warns(lm.InputWarning, match="may be transposed"):
            make(form(weights.T), 0.5, 1)
        make(form(weights), 0.5, 1)
    # Without Dale's law, and with one weight to a row, the signs show nothing.
    lm.Network(form(weights * np.resize([1, -1], size)[:, None]))
    lm.Network(form([[0.1, 0], [-0.5, 0]]))


def test_a_search_shows_a_warning_once():
    def excess(weight):
        return lm.Network([[0, 0], [weight, 0]], 0.5, 4, N).solve().mean[1] - 0.02

    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("default")
        optimize.brentq(excess, 11, 99)
    texts = [str(warning.message) for warning in shown]
    assert sum("exceeds the distance from reset" in text for text in texts) == 1
    assert len(texts) <= 3  # the others are the two about the size of the jumps


def test_a_time_axis_in_another_order_than_t_is_refused():
    inputs, net = with_time_first(), lm.Network(np.zeros((3, 3)), 1, 1)
    for mu in (inputs["coordinate"].rename(when="time"), inputs["time differences"]):
        with pytest.raises(ValueError, match="the times of mu do not increase"):
            lm.rate_in_time(mu[::-1], 1, T)
        with pytest.raises(ValueError, match="the times of mu_ext do not increase"):
            net.evolve(T, mu[::-1])
