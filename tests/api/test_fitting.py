"""`fit_intervals` on one train: the maximum, its regions, slips, units and pickles."""

import copy
import dataclasses
import pickle
import pickletools
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

import lifmoments as lm

# Most tests take few intervals, to be quick.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:cov is unreliable")
NEURON = lm.LIF(0.05, 20, 10, 2)
SHIFTED = lm.LIF(tau_synapse=1, filtering="shift")
EXACT = lm.LIF(tau_synapse=1, filtering="exact")


def drawn(mu, sigma, count, neuron=None, seed=0):
    """Intervals by the inverse of their distribution function, from `interval_density`."""
    _, _, mean, variance = lm.spike_statistics(mu, sigma, neuron)
    t = (neuron or lm.LIF()).t_refractory + np.geomspace(1e-7, 1, 6000) * (
        mean + 25 * np.sqrt(variance)
    )
    shares = integrate.cumulative_trapezoid(lm.interval_density(mu, sigma, t, neuron), t, initial=0)
    return np.interp(np.random.default_rng(seed).random(count), shares, t), (t, shares)


@pytest.mark.parametrize(
    ("mu", "sigma", "count", "neuron"),
    [
        (1.75, 2.5, 400, lm.LIF(0.05, 30, 0, 0)),
        (3, 0.7, 30, None),
        (0.4, 1.1, 2000, None),
        (-2, 12, 500, NEURON),
        (1, 2, 200, SHIFTED),
    ],
)
def test_the_fit_is_the_maximum_of_the_likelihood(mu, sigma, count, neuron):
    intervals, _ = drawn(mu, sigma, count, neuron)
    fit = lm.fit_intervals(intervals, neuron)
    best, root = np.array([fit.mu, fit.sigma]), np.linalg.cholesky(fit.cov)

    def loss(errors):
        point = best + root @ errors
        return fit.log_likelihood - lm.log_interval_density(*point, intervals, neuron).sum()

    assert loss([0, 0]) == pytest.approx(0, abs=1e-9)
    for step in 0.02 * np.array([[1, 0], [0, 1], [0.6, 0.8]]):
        assert [loss(step), loss(-step)] == pytest.approx([0.0002] * 2, rel=0.15)
    assert np.linalg.norm(np.linalg.solve(root, [mu, sigma] - best)) < 3.5
    t, shares = drawn(fit.mu, fit.sigma, 1, neuron)[1]
    test = stats.kstest(intervals, lambda x: np.interp(x, t, shares))
    assert (fit.ks_distance, fit.p_value) == pytest.approx(test[:2], rel=0.01)


def test_an_optimiser_finds_its_way_from_far_off():
    neuron = lm.LIF(0.05, 30, 0, 0)
    intervals, _ = drawn(1.75, 2.5, 100, neuron)
    result = optimize.minimize(
        lambda x: -lm.log_interval_density(*x, intervals, neuron).sum(),
        (3, 1),
        method="L-BFGS-B",
        bounds=[(None, None), (0.1, None)],
    )
    fit = lm.fit_intervals(intervals, neuron)
    assert_allclose(result.x, [fit.mu, fit.sigma], rtol=1e-3)


def test_quantities_are_converted():
    quantities = pytest.importorskip("quantities")
    intervals, _ = drawn(1, 1, 50)
    in_seconds, fit = intervals / 1000 * quantities.s, lm.fit_intervals(intervals)
    for given in (in_seconds, list(in_seconds)):
        assert lm.fit_intervals(given, lm.LIF()).sigma == pytest.approx(fit.sigma, rel=1e-6)
    in_si = lm.fit_intervals(intervals * quantities.ms, lm.LIF(50, 0.02, 0, 0.005))
    assert (in_si.mu, in_si.sigma * 1000**0.5) == pytest.approx((fit.mu, fit.sigma), rel=1e-6)
    with pytest.raises(ValueError, match="must be times"):
        lm.fit_intervals(intervals * quantities.mV)


@pytest.mark.parametrize(
    ("change", "neuron", "message"),
    [
        (np.cumsum, None, "spike times"),
        (lambda x: x / 1000, None, "in seconds"),
        (
            lambda x: np.append(x, 4.5),
            None,
            "1 of 51 .* refractory period of 5; the shortest is 4.5",
        ),
        (lambda x: x[:9], None, "too few"),
        (lambda x: 0 * x + 30, None, "no noise"),
        (lambda x: np.append(x, np.nan), None, "finite"),
        (lambda x: x.reshape(2, -1), None, "one neuron"),
        (lambda x: x + 2000, None, "closer to threshold"),
        (lambda x: x, lm.LIF(v_threshold=[19, 20]), "one neuron"),
        (lambda x: x, EXACT, "exact"),
    ],
)
def test_slips_are_named(change, neuron, message):
    with pytest.raises(ValueError, match=message):
        lm.fit_intervals(change(drawn(1, 1, 50)[0]), neuron)


def test_doubtful_intervals_draw_a_warning():
    intervals, _ = drawn(1, 1, 400)
    with pytest.warns(lm.UnitWarning, match="in seconds"):
        lm.fit_intervals(intervals[:50] / 1000, lm.LIF(t_refractory=0))
    with pytest.warns(lm.InputWarning, match="serial correlation"):
        lm.fit_intervals(intervals * np.linspace(0.7, 1.5, 400))
    with pytest.warns(lm.InputWarning, match="no constant input"):
        assert lm.fit_intervals(np.where(intervals > 50, 100, 0) + intervals / 2).p_value < 1e-6


@pytest.mark.parametrize(("neuron", "per_ms"), [(None, 1), (lm.LIF(50, 0.02, 0, 0.005), 1e-3)])
def test_time_differences_are_converted(neuron, per_ms):
    intervals = np.array([52, 31, 77, 45, 38, 104, 59, 41, 66, 35, 48, 83])
    differences = (intervals * 1000).astype("timedelta64[us]")
    fit, expected = (lm.fit_intervals(x, neuron) for x in (differences, intervals * per_ms))
    assert_allclose([fit.mu, fit.sigma], [expected.mu, expected.sigma], rtol=1e-6)
    with pytest.raises(ValueError, match="must be finite"):
        lm.fit_intervals(np.append(np.timedelta64("NaT", "us"), differences), neuron)
    with pytest.raises(ValueError, match="masked values"):
        lm.fit_intervals(np.ma.array(differences, mask=intervals > 100), neuron)
    with pytest.raises(ValueError, match="without a unit"):
        lm.fit_intervals(intervals.astype("timedelta64"), neuron)


def test_the_region_is_that_of_the_likelihood_ratio():
    intervals, _ = drawn(1, 1, 200)
    fit = lm.fit_intervals(intervals)
    mu, sigma = np.linspace(0.94, 1.06, 7)[:, None], np.array([0.85, 1.0, 1.15])
    logs = lm.log_interval_density(mu[..., None], sigma[:, None], intervals).sum(axis=-1)
    intervals[:] = 30  # the fit has its own copy
    for level in (0.5, 0.95, 0.999):
        expected = 2 * (fit.log_likelihood - logs) < stats.chi2.ppf(level, 2)
        assert 0 < expected.sum() < expected.size
        assert_array_equal(fit.covers(mu, sigma, level), expected)
    assert fit.covers(fit.mu, fit.sigma) is True
    assert fit.covers(1, 0) is False
    for arguments, message in (((1, 1, 95), "level"), ((1, -1), "sigma"), ((np.nan, 1), "finite")):
        with pytest.raises(ValueError, match=message):
            fit.covers(*arguments)


def test_rare_spikes_need_the_likelihood_ratio():
    in_ellipse = in_region = 0
    for intervals in drawn(0.5, 1, 4000, NEURON)[0].reshape(40, 100):
        with pytest.warns(lm.AccuracyWarning, match="cov is unreliable"):
            fit = lm.fit_intervals(intervals, NEURON)
        miss = np.array([fit.mu - 0.5, fit.sigma - 1])
        in_ellipse += miss @ np.linalg.solve(fit.cov, miss) < 5.99
        in_region += fit.covers(0.5, 1)
    # The expected counts are 29 ± 2.8 and 37 ± 1.7.
    assert in_ellipse < 34 <= in_region


@pytest.mark.parametrize(("mu", "count"), [(0.5, 1500), (1, 100)])
def test_enough_intervals_draw_no_warning(mu, count):
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert lm.fit_intervals(drawn(mu, 1, count, NEURON)[0], NEURON).covers(mu, 1)


@pytest.mark.parametrize("has_window", [False, True])
@pytest.mark.parametrize("neuron", [None, NEURON])
def test_a_pickle_is_plain_data_and_answers_alike(neuron, has_window):
    intervals, _ = drawn(1, 1, 150, neuron)
    fit = lm.fit_intervals(intervals, neuron, window=intervals.sum() + 40 if has_window else None)
    stored, mu = pickle.dumps(fit), np.linspace(0.9, 1.1, 9)
    texts = {x for _, x, _ in pickletools.genops(stored) if isinstance(x, str)}
    assert {x for x in texts if "lifmoments" in x} <= {type(fit).__module__, lm.LIF.__module__}
    assert fit.__getstate__()["version"] == 1
    assert 0 < fit.covers(mu, 1).sum() < len(mu)
    for other in (pickle.loads(stored), copy.deepcopy(fit)):
        np.testing.assert_equal(dataclasses.asdict(other), dataclasses.asdict(fit))
        assert_array_equal(other.covers(mu, 1), fit.covers(mu, 1))
    with pytest.raises(ValueError, match="later release"):
        fit.__setstate__(fit.__getstate__() | {"version": 2})


def test_a_fit_without_its_intervals_says_why_it_cannot_answer(root):
    old = pickle.loads((root / "tests/data/release-0.3/objects.pickle").read_bytes())["fit"]
    new = lm.fit_intervals(5 + np.random.default_rng(0).wald(50, 300, size=100))
    assert_allclose([old.mu, *old.cov.flat], [new.mu, *new.cov.flat], rtol=1e-5)
    for fit in (old, pickle.loads(pickle.dumps(old)), lm.IntervalFit(*dataclasses.astuple(new))):
        with pytest.raises(ValueError, match=r"does not hold them.*fit_intervals again"):
            fit.covers(1, 1)


def from_neo(milliseconds):
    neo = pytest.importorskip("neo")
    times = np.cumsum([7, *milliseconds]) / 1000
    return np.diff(neo.SpikeTrain(times, units="s", t_stop=100))


def from_brian(milliseconds):
    return np.asarray(milliseconds) * pytest.importorskip("brian2").ms


def from_pint_in_xarray(milliseconds):
    quantity = pytest.importorskip("pint").Quantity(np.asarray(milliseconds) / 1000, "s")
    return pytest.importorskip("xarray").DataArray(quantity)


def from_pandas_list(milliseconds):
    return list(pytest.importorskip("pandas").to_timedelta(milliseconds, "ms"))


def from_pandas_frame(milliseconds):
    return pytest.importorskip("pandas").to_timedelta(milliseconds, "ms").to_frame()


@pytest.mark.parametrize(
    "recorded", [from_neo, from_brian, from_pint_in_xarray, from_pandas_list, from_pandas_frame]
)
@pytest.mark.parametrize(("neuron", "per_ms"), [(None, 1), (lm.LIF(50, 0.02, 0, 0.005), 1e-3)])
def test_recorded_times_of_other_libraries(recorded, neuron, per_ms):
    trials = [[52, 31, 77, 45], [], [38, 104, 59, 41], [66, 35, 48, 83]]
    train = np.concatenate(trials)
    fit, expected = (lm.fit_intervals(x, neuron) for x in (recorded(train), train * per_ms))
    assert_allclose([fit.mu, fit.sigma], [expected.mu, expected.sigma], rtol=1e-6)
    fit = lm.fit_intervals(list(map(recorded, trials)), neuron, window=np.timedelta64(280, "ms"))
    bare = [np.multiply(trial, per_ms) for trial in trials]
    expected = lm.fit_intervals(bare, neuron, window=280 * per_ms)
    assert_allclose([fit.mu, fit.sigma], [expected.mu, expected.sigma], rtol=1e-6)


def test_the_units_of_a_window_and_of_a_covered_input():
    quantity = pytest.importorskip("pint").Quantity
    trials = np.array([[52, 31, 77, 45], [38, 104, 59, 41], [66, 35, 48, 83]])
    fit = lm.fit_intervals(trials, window=quantity(0.28, "s"))
    assert fit.mu == pytest.approx(lm.fit_intervals(list(trials), window=280).mu, rel=1e-6)
    assert pickle.loads(pickle.dumps(fit)).covers(quantity(1000, "mV/s"), 1)
    with pytest.warns(lm.UnitWarning, match="dropped"):
        assert not lm.fit_intervals(trials.ravel(), lm.LIF()).covers(quantity(1000, "mV/s"), 1)
    with pytest.raises(ValueError, match="window must be times"):
        lm.fit_intervals(trials, window=quantity(280, "mV"))
