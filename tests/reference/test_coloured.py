"""The integral equation, tied to the mpmath reference and to another discretisation."""

import math

import numpy as np
import pytest

import lifmoments as lm
from lifmoments import reference
from lifmoments.fastpath.neuron import PARAMETERS
from lifmoments.fastpath.schemes import weak_noise
from lifmoments.fastpath.schemes.layout import SHIFT_FACTOR
from lifmoments.reference.coloured import intervals, statistics
from lifmoments.reference.coloured.fluxes import RESOLUTIONS
from lifmoments.reference.coloured.process import Neuron
from lifmoments.reference.coloured.response import Responder
from lifmoments.reference.coloured.speeds import Basis


def white(upper, width):
    found = reference.spike_statistics(-upper, 1, lm.LIF(1, 0, -width, 0), dps=16)
    return float(found.passage_mean), float(found.fano)


@pytest.mark.parametrize(("upper", "width", "memory"), [(1, 2, 0.0), (-3, 1, 1.0), (2.5, 0.5, 0.4)])
def test_fast_synapses_shift_the_threshold_and_by_less_the_reset(upper, width, memory):
    def remainders(tau):
        shift, wait = SHIFT_FACTOR[0] * tau**0.5, -tau * math.log(memory) if memory else math.inf
        found = intervals.solve(Neuron(upper, width, tau, wait), RESOLUTIONS[1])
        exact = math.exp(found.log_mean), found.summed_variance
        return np.abs(np.divide(exact, white(upper + shift, width + (1 - memory) * shift)) - 1)

    assert remainders(1e-8).max() < 1e-6
    assert remainders(1e-5) / remainders(1e-6) == pytest.approx([10, 10], rel=0.05)


@pytest.mark.parametrize(
    "neuron", [Neuron(1, 2, 0.2, 0.1), Neuron(-2, 1, 0.05, 0), Neuron(0, 4, 0.3, 1)]
)
def test_the_mean_passage_is_that_of_the_white_process_within(neuron):
    """Y = (1 - tau) x + tau eta sees white noise, so E[T] = 2 E[G(Y at the end) - G(Y at the
    start)]."""
    b, width, tau, wait = neuron
    found, basis = (
        intervals.solve(neuron, RESOLUTIONS[1]),
        Basis(neuron, RESOLUTIONS[1].polynomials),
    )
    scores, weights = np.polynomial.hermite_e.hermegauss(10)
    memory, big_g = math.exp(-wait / tau), np.vectorize(lambda x: float(reference.G(x, 16)))
    eta = memory * (b + basis.speeds[:, None]) + scores * math.sqrt((1 - memory**2) / (2 * tau))
    start = big_g((1 - tau) * (b - width) + tau * eta) @ weights / weights.sum()
    passage = 2 * (big_g(b + tau * basis.speeds) - start) @ basis.masses @ found.flux
    assert passage == pytest.approx(math.exp(found.log_mean), rel=1e-7)


def test_the_stated_error_covers_the_distance_to_another_discretisation(golden):
    for row in golden("coloured")[::12]:
        neuron = lm.LIF(*(float(row[name]) for name in PARAMETERS), "exact")
        found = statistics(float(row["mu"]), float(row["sigma"]), neuron)
        assert found.error < 1e-5
        # That file has errors of its own, of up to 1e-6.
        expected = [float(row[name]) for name in ("mean", "std", "chi")]
        assert found[:3] == pytest.approx(expected, rel=found.error + 1e-6, abs=0)


def test_it_says_where_it_has_not_converged():
    assert statistics(1e5, 30, lm.LIF(0.05, 20, 19.999, 0, 200, "exact")).error > 1e-4
    assert statistics(2, 1e-30, lm.LIF(0.05, 20, 10, 0, 20, "exact")).error > 1


@pytest.mark.parametrize(
    ("upper", "width", "tau"),
    [(-1e5, 1e9, 1.0), (-1e5, 1e10, 10.0), (-1e9, 1e9, 1.0), (-1e12, 1e12, 1.0)],
)
def test_the_stated_error_covers_the_rounding_of_very_regular_firing(upper, width, tau):
    """What the weak-noise formulas leave out is of the order 1 / B²."""
    exact = statistics(-upper, math.sqrt(1 + tau), lm.LIF(1, 0, -width, 0, tau, "exact"))
    travel = math.log1p(-width / upper)
    weak = weak_noise.corrections(
        weak_noise.Point(*map(np.asarray, (upper, width, travel, tau, 1.0))), math.inf
    )
    cv = math.sqrt(-math.expm1(-2 * travel) / 2 * math.exp(weak.single)) / (-upper * travel)
    assert exact.cv == pytest.approx(cv, rel=exact.error + 10 / upper**2, abs=0)
    assert exact.error < max(1e-6, -1e-14 * upper)


def test_the_solution_is_smooth_just_above_threshold():
    """High moments of the time count there, and would magnify the rounding at late times."""
    steps, tau = np.linspace(-0.3, 0.3, 12), 11.499999999999996
    neurons = (Neuron(-0.36443, 0.14 * math.exp(step), tau, 0.0) for step in steps)
    variances = [math.log(intervals.solve(neuron, RESOLUTIONS[1]).variance) for neuron in neurons]
    assert np.abs(variances - np.polyval(np.polyfit(steps, variances, 7), steps)).max() < 2e-8


@pytest.mark.parametrize(("tau", "memory"), [(0.3, 0.0), (1.0, 0.6), (8.0, 1.0)])
def test_weak_noise_is_the_limit_of_strong_drive(tau, memory):
    upper, width, scale = -300.0, 200.0, math.sqrt(1 + tau)
    wait = -tau * math.log(memory) if memory else math.inf
    found = intervals.solve(Neuron(upper / scale, width / scale, tau, wait), RESOLUTIONS[1])
    mean, variance = white(upper, width)
    point = weak_noise.Point(
        *map(np.asarray, (upper, width, math.log1p(-width / upper), tau, memory))
    )
    weak = weak_noise.corrections(point, -upper)
    assert found.log_mean - math.log(mean) == pytest.approx(weak.mean, rel=1e-3)
    ratios = np.log(np.array([found.summed_variance, found.variance]) / variance)
    assert ratios == pytest.approx([weak.summed, weak.single], abs=1e-4)


@pytest.mark.parametrize("upper", [-20, -1, 0.5, 3])
def test_the_response_starts_at_the_stationary_slope(upper):
    neuron = Neuron(upper, 3.0, 0.7, 0.2)
    found = statistics(-upper, 1.0, lm.LIF(1, 0, -3, 0.2, 0.7, "exact"))
    response = Responder(neuron, RESOLUTIONS[1]).response(np.array([0, 1e-5j, 1e-3j]))
    assert response.by_mean.real * found.mean == pytest.approx(found.chi * found.std, rel=1e-5)
    assert response.spectrum == pytest.approx(found.fano, rel=1e-5)


def test_each_reference_refuses_the_other_ones_cases():
    with pytest.raises(ValueError, match=r"use reference\.coloured"):
        reference.activation(1, 1, lm.LIF(tau_synapse=5, filtering="exact"))
    with pytest.raises(ValueError, match="sigma and tau_synapse above 0"):
        statistics(1, 1, lm.LIF())
