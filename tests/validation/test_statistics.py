"""The estimators, on spike trains whose statistics are known."""

import numpy as np
import pytest

from lifmoments.validation import Verdict
from lifmoments.validation import _statistics as statistics
from lifmoments.validation._single import W_EXCITATORY, W_INHIBITORY, input_rates

# Gamma intervals of mean 50 ms and shape 10: the Fano factor of an infinite window is 1/10.
RATE, FANO = 0.02, 0.1


def intervals(rng, shape):
    return rng.gamma(1 / FANO, FANO / RATE, shape)


def test_the_jackknife_of_a_mean_is_the_usual_standard_error():
    x = np.random.default_rng(0).normal(size=30)
    blocks = np.array([statistics.pair_sums(v, v) for v in x[:, None]])
    value, error = statistics.jackknife(statistics.mean, blocks)
    assert value == pytest.approx(x.mean())
    assert error == pytest.approx(x.std(ddof=1) / np.sqrt(30))


def test_renewal_moments_are_unbiased_and_their_errors_match_their_scatter():
    samples = intervals(np.random.default_rng(1), (40, 50, 500))  # block, interval, repeat
    blocks = np.array([statistics.pair_sums(x, x) for x in samples])
    value, error = statistics.jackknife(statistics.renewal_moments, blocks)
    assert value.mean(axis=1) == pytest.approx([RATE, np.sqrt(FANO * RATE)], rel=3e-3)
    assert error.mean(axis=1) == pytest.approx(value.std(axis=1), rel=0.1)


def test_the_long_window_estimate_has_no_finite_window_bias():
    times = np.cumsum(intervals(np.random.default_rng(2), 1_000_000))
    counts = statistics.bin_spikes(times, np.zeros(len(times), int), 1, 190_000, 250.0)
    plain = statistics.covariance(statistics.pair_sums(counts, counts))
    corrected = statistics.long_window_covariance(statistics.long_window_sums(counts, counts))
    assert plain[0] / 250 > 1.25 * FANO * RATE
    assert corrected[0] / 250 == pytest.approx(FANO * RATE, rel=0.02)


def test_bins_are_closed_on_the_right():
    times, senders = (
        np.array([-3.0, 0.0, 0.1, 5.0, 5.1, 10.0, 10.1]),
        np.array([0, 0, 0, 1, 1, 1, 0]),
    )
    assert statistics.bin_spikes(times, senders, 2, 2, 5.0).tolist() == [[1, 1], [0, 2]]


def test_input_rates_give_the_moments():
    rates, weights = np.array(input_rates(-0.5, 3.0)), np.array([W_EXCITATORY, -W_INHIBITORY])
    assert (weights @ rates, weights**2 @ rates) == pytest.approx((-0.5, 9.0))


@pytest.mark.parametrize(
    ("value", "needs", "outcome"),
    [
        (0.7, "below", "reproduced"),
        (0.7, "above", "not reproduced"),
        (1.3, "below", "not reproduced"),
        (1.3, "above", "reproduced"),
        (0.9, "below", "inconclusive"),
        (1.1, "below", "inconclusive"),
        (np.nan, "above", "inconclusive"),
    ],
)
def test_a_verdict_follows_from_the_data(value, needs, outcome):
    assert Verdict("claim", "measure", value, 0.1, needs, 1.0).outcome == outcome
