"""One neuron in frequency and in time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

import lifmoments as lm
from lifmoments import reference
from lifmoments.fastpath.neuron import PARAMETERS
from lifmoments.tablegen.fitting import response_series
from lifmoments.tablegen.sampling import spectral

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FILTERED = lm.LIF(v_reset=10, tau_synapse=0.5, filtering="shift")


def test_golden_values(golden):
    rows = golden("spectral")
    at = {key: np.array([float(row[key]) for row in rows]) for key in rows[0] if key != "regime"}
    neuron = lm.LIF(*(at[name] for name in PARAMETERS[:4]))
    found = lm.frequency_response(at["mu"], at["sigma"], at["omega"], neuron)
    exact = [at[f"{name}_re"] + 1j * at[f"{name}_im"] for name in found._fields[:2]]
    assert_allclose(found, [*exact, at["spectrum"]], rtol=1e-12)
    for k in range(0, len(rows), 45):
        single = lm.LIF(*(at[name][k] for name in PARAMETERS[:4]))
        ours = reference.frequency_response(at["mu"][k], at["sigma"][k], at["omega"][k], single, 17)
        assert_allclose(
            np.array(ours, complex), [exact[0][k], exact[1][k], at["spectrum"][k]], 1e-15
        )


@pytest.mark.parametrize(
    ("function", "regime", "count"),
    [
        *(("frequency_response", regime, 8) for regime in spectral._FREQUENCIES),
        *((f, r, 2) for f in ("interval_density", "fano_factor") for r in ("rare", "bursty")),
    ],
)
def test_against_the_reference(function, regime, count):
    points = spectral.sample(function, regime, count, seed=3)
    errors = spectral.errors(function, points, spectral.reference_values(points, function))
    assert errors.shape[1] == count
    assert errors.max() <= spectral.LIMITS.get(function, 1e-11)


def test_the_stored_series_is_the_derived_one(root):
    assert (root / "data" / "response-series.json").read_text() == response_series.as_json() + "\n"


@pytest.mark.parametrize("neuron", [lm.LIF(), FILTERED])
def test_there_is_no_jump_at_zero_frequency(mixed, neuron):
    mu, sigma = mixed[:, (lm.firing_rate(*mixed, neuron) > 1e-280) & (mixed[1] > 0)]
    exact = lm.jacobian(mu, sigma, neuron)
    at_rest = lm.frequency_response(mu, sigma, 0, neuron)
    assert_array_equal(at_rest.by_mean, exact.dmean_dmu)
    assert_allclose(at_rest[1:], [exact.dmean_dsigma / (2 * sigma), exact.std**2], rtol=1e-15)
    for omega in (5e-324, 1e-100, 1e-40):
        assert_allclose(lm.frequency_response(mu, sigma, omega, neuron), at_rest, rtol=1e-11)


def test_signs_limits_and_neighbours():
    omega = np.geomspace(1e-80, 1e30, 3000)
    found = lm.frequency_response([[0.5], [2.0]], 1.5, omega)
    assert_array_equal(
        lm.frequency_response([[0.5], [2.0]], 1.5, -omega, workers=2), np.conj(found)
    )
    assert_array_equal(lm.frequency_response(2, 1.5, omega[::-7]), np.array(found)[:, 1, ::-7])
    assert_allclose(found.by_mean.imag[:, 0] / omega[0], found.by_mean.imag[:, 999] / omega[999])
    assert_allclose(np.array(found)[:, 1, -1], lm.frequency_response(2, 1.5, np.inf), atol=1e-15)
    assert lm.frequency_response(-900, 1, 1) == lm.frequency_response(0.5, 0, 1) == (0, 0, 0)
    assert np.isnan(lm.frequency_response([np.nan, 1], 1, [1, np.nan])).all()


def test_beyond_the_range_it_says_so():
    with pytest.warns(UserWarning, match="comb of delta peaks"):
        quiet = lm.frequency_response(2, 0, 0.1)
    assert_allclose(quiet, lm.frequency_response(2, 1e-9, 0.1), rtol=1e-13, atol=1e-20)
    assert lm.frequency_response(2, 1e-40, 0.1).spectrum * 1e62 == pytest.approx(
        lm.frequency_response(2, 1e-9, 0.1).spectrum, rel=1e-12, abs=0
    )
    with pytest.warns(UserWarning, match="fires so regularly"):
        lm.frequency_response(2, 1e-4, 2 * np.pi * lm.firing_rate(2, 1e-4))
    with pytest.warns(UserWarning, match="NaN at 1 points"):
        assert np.isnan(lm.frequency_response(1, 1, 1e200)).all()
    with pytest.warns(UserWarning, match="delta peak"):
        assert lm.interval_density(2, 0, 30) == 0
    with pytest.warns(UserWarning, match="NaN at 1 points"):
        assert np.isnan(lm.interval_density(2, 1e-9, 1 / lm.firing_rate(2, 0)))


@pytest.mark.parametrize("sigma", [1e-6, 0.05, 1, 30])
def test_the_density_at_threshold_has_a_closed_form(sigma):
    # Brownian motion on the clock sigma² expm1(2Lt) / 2L.
    t = np.geomspace(1e-3, 1000, 3000)
    clock = sigma**2 * np.expm1(t / 8) * 8
    exact = 16 / np.sqrt(2 * np.pi * clock**3) * np.exp(t / 8 - 128 / clock) * sigma**2
    found = lm.interval_density(1, sigma, t + 2, lm.LIF(0.0625, 16, 0, 2))
    assert found.min() >= 0
    assert np.abs(found - exact).max() < 1e-10 * exact.max()


@pytest.mark.parametrize(("mu", "sigma"), [(2, 0.3), (0.3, 1.1), (0, 8)])
def test_the_density_has_the_right_moments(mu, sigma):
    _, cv, passage, variance = lm.spike_statistics(mu, sigma, FILTERED)
    t = np.geomspace(1e-3, passage * (2 + 40 * cv**2 + 20 * cv), 4001)
    density = lm.interval_density(mu, sigma, t + 5, FILTERED, workers=2)
    moments = [integrate.trapezoid(density * t ** (k + 1), np.log(t)) for k in range(3)]
    assert_allclose(moments, [1, passage, variance + passage**2], rtol=1e-8)


@pytest.mark.parametrize(("mu", "sigma"), [(2, 0.32), (1, 1), (0.6, 3)])
def test_the_fano_factor_is_the_integral_of_the_spectrum(mu, sigma):
    windows, rate = np.array([[7.0], [100], [1234], [9000]]), lm.firing_rate(mu, sigma)
    omega = (np.arange(300_000) + 0.5) * 1e-4
    excess = lm.frequency_response(mu, sigma, omega).spectrum - rate
    integral = 1e-4 * (2 * np.sin(omega * windows / 2) / omega) ** 2 @ excess / np.pi
    assert_allclose(
        lm.fano_factor(mu, sigma, windows.T[0]), 1 + integral / rate / windows.T[0], 1e-7
    )


def test_the_fano_factor_reaches_its_limits():
    windows = np.geomspace(1e4, 1e60, 57)
    for mu, sigma in ((2, 0.32), (0.3, 1.1), (1, 300)):
        limit = lm.spike_statistics(mu, sigma).fano
        excess = lm.fano_factor(mu, sigma, windows) - limit
        assert_allclose(excess, excess[0] * windows[0] / windows, rtol=0, atol=3e-8 * limit)
        assert lm.fano_factor(mu, sigma, np.inf) == limit
    rate = lm.firing_rate(2, 0)
    assert_allclose(lm.fano_factor(2, 0, [0, 3, 2.5 / rate]), [1, 1 - 3 * rate, 0.1], rtol=1e-14)
    assert lm.fano_factor(2, 0.01, 2.5 / rate) == pytest.approx(0.1, rel=1e-4)
    assert lm.fano_factor(-900, 1, 100) == 1
    assert lm.fano_factor(1, 1, 1e-9, lm.LIF(t_refractory=0)) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("function", [lm.frequency_response, lm.interval_density, lm.fano_factor])
def test_containers_and_bad_input(function):
    neuron, third = lm.LIF(v_reset=[0, 10]), np.array([[20.0], [30.0], [40.0]])
    expected = np.array(function(1, 2, third, neuron))
    assert_allclose(expected[..., 2, 1], function(1, 2, 40, lm.LIF(v_reset=10)), rtol=1e-12)
    assert np.size(function(1, 2, [])) == 0
    assert np.ma.is_masked(np.ma.array(function(1, 2, np.ma.masked_less([1, -9], 0)))[..., 1])
    with pytest.raises(ValueError, match="sigma=-1"):
        function(1, -1, 1)
    with pytest.raises(ValueError, match=r"sigma \(3,\).*neuron \(2,\)"):
        function(1, [1, 2, 3], 1, neuron)
    xr, da = pytest.importorskip("xarray"), pytest.importorskip("dask.array")
    lazy = function(
        1, xr.DataArray([2, 2], dims="cell"), xr.DataArray(da.from_array(third[:, 0], 2))
    )
    last = lazy[-1] if isinstance(lazy, tuple) else lazy
    assert last.chunks == ((2,), (2, 1))
    assert_allclose(last[0], expected.reshape(-1, 3, 2)[-1, :, 0], rtol=1e-12)


def test_the_reference_does_not_settle_short_of_a_resonance():
    # Bursts keep the rhythm of the refractory period for the twelve periods of this window.
    neuron = lm.LIF(0.0275, 20, 18.82, 1.712)
    exact = float(reference.fano_factor(1.6, 5.9, 20.1, neuron, dps=8))
    assert lm.fano_factor(1.6, 5.9, 20.1, neuron) == pytest.approx(exact, rel=1e-8)
