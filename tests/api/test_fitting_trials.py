"""`fit_intervals` on trials of finite length, with spikes from a simulation of the potential."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import lifmoments as lm
from lifmoments._theory.neuron.interval_likelihood import Recording
from lifmoments._theory.neuron.trial_windows import Trials

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NEURON = lm.LIF(0.05, 20, 10, 2)


@cache
def simulated(mu, sigma, window, count, step, settling=200.0):
    """Each cell's intervals. A step is exact, and may hide a crossing as a Brownian bridge does."""
    random, decay = np.random.default_rng(0), np.exp(-0.05 * step)
    rest, spread = mu / 0.05, sigma * np.sqrt((1 - decay**2) / 0.1)
    potential, free_from = random.uniform(10, 20, count), np.full(count, -np.inf)
    spikes = [[] for _ in range(count)]
    for time in np.arange(-settling, window, step):
        moved = rest + (potential - rest) * decay + spread * random.standard_normal(count)
        margin = 2 * (20 - potential) * (20 - moved) / (sigma**2 * step)
        is_free = time >= free_from
        fired = np.flatnonzero(is_free & (margin < random.standard_exponential(count)))
        potential = np.where(is_free, moved, 10)
        potential[fired], free_from[fired] = 10, time + 2 + step / 2
        for cell in fired if time >= 0 else ():
            spikes[cell].append(time)
    return [np.diff(times) for times in spikes]


def rare():
    """Trials of one second at 0.37 Hz, of which most have no interval."""
    return simulated(0.5, 1.0, 1000.0, 10_000, 1.0)


def frequent():
    """Trials of 100 ms at 26 Hz, which have up to five intervals."""
    return simulated(1.0, 1.0, 100.0, 6000, 0.125)


def test_short_trials_give_the_rate_of_rare_spikes():
    rate = lm.firing_rate(0.5, 1, NEURON)
    fit = lm.fit_intervals(rare(), NEURON, window=1000)
    # The standard error is 13%.
    assert lm.firing_rate(fit.mu, fit.sigma, NEURON) == pytest.approx(rate, rel=0.3)
    assert fit.covers(0.5, 1, 0.99)
    with pytest.warns(lm.InputWarning, match="long ones are missing.*window"):
        pooled = lm.fit_intervals(np.concatenate(rare()), NEURON)
    assert lm.firing_rate(pooled.mu, pooled.sigma, NEURON) > 5 * rate
    assert not fit.covers(pooled.mu, pooled.sigma, 0.999)


def test_regions_of_trials_cover_the_input():
    fits = [lm.fit_intervals(frequent()[k::10], NEURON, window=100) for k in range(10)]
    misses = np.array([[fit.mu - 1, fit.sigma - 1] for fit in fits])
    squares = [x @ np.linalg.solve(fit.cov, x) for x, fit in zip(misses, fits, strict=True)]
    assert 0.7 < np.mean(squares) < 3.6  # 2 ± 0.63, if there is no bias and cov is right
    assert sum(fit.covers(1, 1) for fit in fits) >= 8


def test_trials_without_an_interval_do_not_count():
    trials = frequent()[:200]
    kept = [list(trial) for trial in trials if len(trial)]
    assert len(kept) < len(trials)
    fit = lm.fit_intervals(trials, NEURON, window=100)
    for given in (kept, np.array([*kept, []], object)):
        assert lm.fit_intervals(given, NEURON, window=[100] * len(given)).mu == fit.mu


@pytest.mark.parametrize("most", [1, 2])
def test_too_few_short_trials_leave_the_rate_open(most):
    trials = [trial for trial in rare()[:600] if len(trial) <= most]
    with pytest.warns(lm.AccuracyWarning, match="rate undetermined"):
        fit = lm.fit_intervals(trials, NEURON, window=1000)
    assert fit.covers(fit.mu, fit.sigma)
    assert not fit.covers(0.8, 1)


def test_inputs_far_from_the_data_are_not_covered():
    fit = lm.fit_intervals(frequent()[:300], NEURON, window=100)
    mu, sigma = np.array([-100, -1, 0, 0.9, 1.5, 3, 100])[:, None], [1e-3, 0.02, 0.1, 100, 1e6]
    assert not fit.covers(mu, sigma).any()


def test_a_long_window_changes_little():
    intervals = np.concatenate(simulated(1.0, 1.0, 2000.0, 8, 0.25))
    plain = lm.fit_intervals(intervals, NEURON)
    fit = lm.fit_intervals(intervals, NEURON, window=intervals.sum() + 40)
    assert_allclose([fit.mu, fit.sigma], [plain.mu, plain.sigma], rtol=5e-3)
    assert_allclose(fit.cov, plain.cov, rtol=0.03)
    assert fit.ks_distance == pytest.approx(plain.ks_distance, abs=0.005)


def by_quadrature(mu, sigma, intervals, windows):
    """The log-likelihood of trials with one interval each, from `interval_density`."""
    t = np.linspace(0, windows.max(), 20_001)
    density = lm.interval_density(mu, sigma, t, NEURON)
    survival = 1 - integrate.cumulative_trapezoid(density, t, initial=0)
    room = integrate.cumulative_trapezoid(survival, t, initial=0)

    def convolved(first, second, at):
        whole = np.fft.irfft(np.fft.rfft(first, 2**16) * np.fft.rfft(second, 2**16))[: len(t)]
        return np.interp(at, t, (whole - (first[0] * second + second[0] * first) / 2) * t[1])

    factors = convolved(survival, survival, windows - intervals) / convolved(density, room, windows)
    return np.log(lm.interval_density(mu, sigma, intervals, NEURON) * factors).sum()


@pytest.mark.parametrize("count", [30, 1000])  # below and above the number of knots
@pytest.mark.parametrize(
    ("mu", "sigma", "shortest", "longest"),
    [(0.5, 1, 40, 700), (0.2, 1, 60, 400), (1.5, 0.5, 12, 20), (-0.5, 6, 2.5, 100)],
)
def test_the_likelihood_is_that_of_a_quadrature(mu, sigma, shortest, longest, count):
    random = np.random.default_rng(0)
    intervals = random.uniform(shortest, longest, count)
    windows = intervals + longest * random.uniform(0.01, 1.4, count)
    recording = Recording(intervals, NEURON, Trials(np.ones(count, int), windows))
    expected = by_quadrature(mu, sigma, intervals, windows)
    assert recording.log_likelihood(mu, sigma) == pytest.approx(expected, abs=2e-4 * count)


def test_the_quantiles_of_short_trials_are_uniform_and_independent():
    trials = [trial for trial in frequent() if len(trial)]
    layout = Trials(np.array(list(map(len, trials))), np.full(len(trials), 100.0))
    correction = Recording(np.concatenate(trials), NEURON, layout).correction
    logs = lm.log_interval_density(1, 1, 2 + 20 * correction.nodes, NEURON) + np.log(20)
    quantiles = correction.quantiles(logs)
    assert stats.kstest(quantiles, "uniform").pvalue > 0.01
    is_pair = np.diff(layout.owners()) == 0
    assert stats.pearsonr(quantiles[:-1][is_pair], quantiles[1:][is_pair]).pvalue > 0.01


def test_correlations_count_within_trials_only():
    trials = frequent()[:2000]
    ordered = sorted(trials, key=lambda trial: trial[:1].sum())
    assert lm.fit_intervals(ordered, NEURON, window=100).p_value > 0.01
    slow, fast = (simulated(mu, 1.0, 2000.0, 8, 0.25) for mu in (1.0, 1.3))
    with pytest.warns(lm.InputWarning) as caught:
        lm.fit_intervals(slow + fast, NEURON, window=2000)
    assert "cells that differ" in str(caught[0].message)


def test_a_wrong_window_is_rejected():
    with pytest.warns(lm.InputWarning) as caught:
        assert lm.fit_intervals(frequent()[:1000], NEURON, window=400).p_value < 1e-3
    assert "no constant input" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("change", "window", "message"),
    [
        (list, None, "200 sequences.*give their length as window"),
        (np.concatenate, 100, "intervals of each trial apart"),
        (list, 0.1, "more than its window of 0.1"),
        (list, -100, "window must be positive"),
        (list, np.inf, "window must be finite"),
        (list, [100, 100], "one for each of the 200 trials"),
        (lambda trials: [np.cumsum(x) for x in trials], 100, "spike times"),
        (lambda trials: [[], [], []], 100, "too few"),
        (lambda trials: [*trials, [np.nan]], 100, r"intervals\[200\] must be finite"),
        (lambda trials: [np.ones((2, 2)), *trials], 100, "those of one trial"),
    ],
)
def test_slips_with_trials_are_named(change, window, message):
    with pytest.raises(ValueError, match=message):
        lm.fit_intervals(change(frequent()[:200]), NEURON, window=window)
