"""Units, labels and masks give the right value, or an error or a warning that names them."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lifmoments as lm

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LIBRARIES = ["pint", "quantities", "astropy.units", "unyt", "brian2"]


@pytest.fixture(params=LIBRARIES)
def symbols(request):
    """Millivolt, millisecond and second."""
    module = pytest.importorskip(request.param)
    unit = module.get_application_registry() if request.param == "pint" else module
    return unit.mV, unit.ms, 1000 * unit.ms if request.param == "brian2" else unit.s


def test_quantities_are_converted_for_the_default_neuron(symbols):
    mV, ms, s = symbols
    mu, sigma = np.array([1000.0, 2000.0]) * mV / s, 1.0 * mV / ms**0.5
    assert_allclose(lm.activation(mu, sigma), lm.activation([1, 2], 1), rtol=1e-14)
    cov = 1000 * np.eye(2) * mV**2 / s
    assert_allclose(lm.propagate(mu, cov).cov, lm.propagate([1, 2], np.eye(2)).cov, rtol=1e-14)
    assert lm.g(1000.0 * ms / s) == pytest.approx(lm.g(1), rel=1e-14)


def test_a_unit_that_cannot_be_converted_is_named(symbols):
    mV, ms, _ = symbols
    current = 1.0 * mV / ms
    for name, call in (
        ("mu", lambda: lm.firing_rate(current, 1, lm.LIF(v_reset=5))),
        ("mu", lambda: lm.firing_rate([[current], [current]], 1)),
        ("sigma", lambda: lm.firing_rate(1, 1.0 * mV)),
        ("v_threshold", lambda: lm.LIF(v_threshold=15.0 * mV)),
        ("tau_m", lambda: lm.LIF.from_membrane(20.0 * ms, 20, 0, 2)),
        ("mu", lambda: lm.membrane_to_current(15.0 * mV, 5, 20)),
        ("mu_ext", lambda: lm.stationary_state([[0]], current, 1, neuron=lm.LIF())),
    ):
        with pytest.warns(UserWarning, match=f"^{name} has a unit, which is dropped"):
            call()


def test_a_frequency_is_not_taken_for_an_angular_one_in_silence():
    unit = pytest.importorskip("pint").get_application_registry()
    expected = lm.frequency_response(1, 1, 0.125)
    assert_allclose(lm.frequency_response(1, 1, 125 * unit.rad / unit.s), expected, rtol=1e-14)
    with pytest.warns(UserWarning, match="hertz, which counts as radians"):
        assert_allclose(lm.frequency_response(1, 1, 125 * unit.Hz), expected, rtol=1e-14)


def test_a_stated_unit_is_checked():
    xr = pytest.importorskip("xarray")
    mu = xr.DataArray([1.0], attrs={"units": "mV ms-1"})
    assert lm.firing_rate(mu, 1).attrs == {}
    assert mu.attrs == {"units": "mV ms-1"}
    with pytest.warns(UserWarning, match="mu says that its unit is 'mV/s'"):
        lm.firing_rate(mu.assign_attrs(units="mV/s"), 1)


def test_labels_in_another_order_are_refused():
    pd, xr = pytest.importorskip("pandas"), pytest.importorskip("xarray")
    x = pd.Series([1.0, 2.0], ["a", "b"])
    y, frame = x[::-1], pd.DataFrame(np.diag(x), x.index, x.index)
    assert_array_equal(lm.firing_rate(x, x), lm.firing_rate([1, 2], [1, 2]), strict=True)
    assert lm.propagate(x, frame, lm.LIF(v_reset=x)).mean.shape == (2,)
    for call in (
        lambda: lm.firing_rate(x, y),
        lambda: lm.firing_rate(frame, frame[::-1]),
        lambda: lm.firing_rate(x, 1, lm.LIF(v_reset=y)),
        lambda: lm.firing_rate(xr.DataArray(x), 1, lm.LIF(v_reset=xr.DataArray(y))),
        lambda: lm.LIF(leak=x, v_reset=y),
        lambda: lm.LIF.from_membrane(x, 20, y, 2),
        lambda: lm.membrane_to_current(x, 1, y),
        lambda: lm.propagate(y, frame),
        lambda: lm.propagate([1, 2], frame[::-1]),
        lambda: lm.output_correlation(x, y, np.eye(2)),
        lambda: lm.stationary_state(frame, y, 1),
    ):
        with pytest.raises(ValueError, match="same index labels in another order"):
            call()
    with pytest.warns(UserWarning, match="mu and sigma have different index labels"):
        lm.firing_rate(x, x.reset_index(drop=True))


def test_values_under_a_mask_are_not_used():
    hidden = np.ma.array([1.0, 2.0], mask=[False, True])
    for name, call in (
        ("mu", lambda: lm.propagate(hidden, np.eye(2))),
        ("cov", lambda: lm.propagate([1, 1], np.ma.masked_equal(np.eye(2), 0))),
        ("v_reset", lambda: lm.LIF(v_reset=hidden)),
        ("mu", lambda: lm.firing_rate([hidden, hidden], 1)),
        ("mu_ext", lambda: lm.stationary_state(np.eye(2), hidden, 1)),
    ):
        with pytest.raises(ValueError, match=f"^{name} has masked values"):
            call()
    assert lm.LIF(v_reset=hidden[:1]) == lm.LIF(v_reset=[1])
    assert lm.firing_rate(*lm.membrane_to_current(hidden, 0, 1)).mask.tolist() == [False, True]


@pytest.mark.parametrize("scale", [1, 1000])
def test_a_noiseless_input_at_threshold_does_not_fire(scale):
    cases = itertools.product(range(1, 41), range(5, 31), (0, -60, -65, -70, -75))
    tau, above, rest = np.array(list(cases)).T
    tau, threshold, above, rest = (x / scale for x in (tau, above + rest, above, rest))
    neuron = lm.LIF.from_membrane(tau, threshold, rest, 0.002, rest)
    for sigma in (0, np.zeros(len(tau)), np.zeros((2, 1))):
        mu, noise = lm.membrane_to_current(above, sigma, tau)
        assert mu.shape == tau.shape
        assert not lm.firing_rate(mu, noise, neuron).any()
    assert lm.firing_rate(*lm.membrane_to_current(above * (1 + 1e-13), 0, tau), neuron).all()
    assert_array_equal(lm.membrane_to_current(above, 1, tau)[0], above / tau)


@pytest.mark.parametrize("library", ["numpy", "torch", "jax.numpy", "dask.array", "xarray"])
def test_that_holds_for_any_kind_of_array(library):
    module = pytest.importorskip(library)
    array = getattr(module, "asarray", None) or module.DataArray
    neuron = lm.LIF.from_membrane(0.01, 0.015, 0, 0.002)
    mu = array(np.array([0.015, 0.016]))
    for inputs in ((mu, 0), (mu, 0 * mu), (0.015, 0 * mu)):
        current, noise = lm.membrane_to_current(*inputs, 0.01)
        assert isinstance(current, type(inputs[0]))
        assert lm.firing_rate(np.asarray(current), np.asarray(noise), neuron).flat[0] == 0


@pytest.mark.parametrize(("size", "unit"), [(20, "turn/s"), (1200, "rpm"), (7200, "degree/s")])
def test_a_unit_of_angle_is_converted_without_a_warning(size, unit, recwarn):
    omega = pytest.importorskip("pint").Quantity(size, unit)
    found, expected = (lm.frequency_response(1, 1, x).by_mean for x in (omega, 0.04 * np.pi))
    assert found == pytest.approx(expected, rel=1e-12)
    assert not recwarn


def test_absolute_potentials_draw_a_warning_unless_rest_is_given(recwarn):
    for make in (lambda: lm.LIF.from_membrane(20, -50, -65, 2), lambda: lm.LIF(0.05, -50, -65)):
        with pytest.warns(lm.InputWarning, match="v_rest"):
            make()
    assert lm.LIF.from_membrane(20, -50, -65, 2, v_rest=-70) == lm.LIF(0.05, 20, 5, 2)
    pacemaker = lm.LIF.from_membrane(20, -50, -65, 2, v_rest=-45)
    assert pickle.loads(pickle.dumps(pacemaker)) == pacemaker
    assert not recwarn
