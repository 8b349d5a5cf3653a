"""The stationary functions with filtering="exact"."""

import dataclasses
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lifmoments as lm
from lifmoments._theory.neuron import derivatives
from lifmoments.fastpath.neuron import PARAMETERS
from lifmoments.fastpath.results import WITH_DERIVATIVES
from lifmoments.fastpath.schemes import synaptic
from lifmoments.reference.coloured import statistics

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SLOW = lm.LIF(0.05, 20, 10, 2, 20, "exact")


def at_bounds(upper, width, tau, wait=0.3):
    """mu, sigma and a neuron that have this B and W."""
    return (
        -np.asarray(upper),
        np.sqrt(1 + tau),
        lm.LIF(1, 0, -np.asarray(width), wait, tau, "exact"),
    )


def test_another_discretisation_agrees(golden):
    rows = golden("coloured")
    column = {
        name: np.array([float(row[name]) for row in rows]) for name in rows[0] if name != "regime"
    }
    neuron = lm.LIF(*(column[name] for name in PARAMETERS), "exact")
    found = lm.activation(column["mu"], column["sigma"], neuron)
    assert_allclose(found, [column[name] for name in found._fields], rtol=1e-4)


def test_the_fano_factor_holds_the_correlations_between_intervals():
    assert 1000 * lm.firing_rate(0.8, 2.0, SLOW) == pytest.approx(7.4210, abs=3e-4)
    found, exact = lm.spike_statistics(0.8, 2.0, SLOW), statistics(0.8, 2.0, SLOW)
    assert found == pytest.approx([getattr(exact, name) for name in found._fields], rel=1e-4)
    assert found.fano > 1.005 * found.cv**2


def test_one_neuron_and_a_population_agree_across_chunks():
    rng = np.random.default_rng(0)
    mu, sigma = rng.uniform(-1, 4, 70_000), rng.uniform(0.01, 8, 70_000)
    population = dataclasses.replace(SLOW, tau_synapse=np.full(70_000, 20.0))
    alone = lm.activation(mu, sigma, SLOW)
    assert_allclose(lm.activation(mu, sigma, population, workers=2), alone, rtol=1e-11, atol=1e-300)
    assert_array_equal(lm.firing_rate(mu, sigma, SLOW), alone.mean)
    assert_allclose(lm.activation(mu[-1], sigma[-1], SLOW), np.transpose(alone)[-1], rtol=1e-13)
    assert lm.activation(mu, sigma, SLOW, dtype=np.float32).chi.dtype == np.float32


def test_values_join_those_of_white_noise():
    mu, sigma = np.meshgrid([-0.5, 0.8, 1, 2, 30], [0.3, 2, 6])
    white = np.array(lm.jacobian(mu, sigma))
    for tau, tolerance in ((np.zeros(5), 1e-7), (1e-14, 1e-5)):
        found = lm.jacobian(mu, sigma, lm.LIF(tau_synapse=tau, filtering="exact"))
        assert_allclose(found[:4], white[:4], rtol=tolerance)
    assert_array_equal(lm.jacobian(mu, sigma, lm.LIF(filtering="exact")), white)


def test_without_noise_the_synapse_leaves_the_rate_alone():
    mu = np.array([-1, 0.999, 1.001, 2, 1e4])
    quiet, nearly = lm.jacobian(mu, 0, SLOW), lm.jacobian(mu, 1e-12, SLOW)
    assert_allclose(quiet.mean, lm.firing_rate(mu, 0, lm.LIF(0.05, 20, 10, 2)), rtol=1e-12)
    assert_allclose(quiet, nearly, rtol=1e-6, atol=1e-6)
    assert_array_equal(lm.activation(0, 0, lm.LIF(1, 0, -1, 0, 1, "exact")), 0)


@pytest.mark.parametrize(
    "point",
    [
        (30, 2, 1),
        (39, 0.4, 9),
        (55, 3, 0.01),
        (0.5, 1e9, 8),
        (-3, 1e40, 2),
        (-20, 1e8, 5),
        (-5, 2e7, 7),
    ],
)
def test_through_underflow_and_beyond_the_last_pieces(point):
    found, exact = lm.log_firing_rate(*at_bounds(*point)), statistics(*at_bounds(*point))
    assert found == pytest.approx(exact.log_mean, abs=1e-4, rel=1e-4 if point[0] > 40 else 0)
    std, chi = lm.activation(*at_bounds(*point))[1:]
    assert [std, chi] == pytest.approx([exact.std, exact.chi], rel=1e-4, abs=1e-320)


def test_inputs_that_are_not_finite():
    mu, sigma = [np.nan, 1, np.inf, -np.inf], [1, np.nan, 1, 1]
    assert_allclose(
        lm.firing_rate(mu, sigma, SLOW), lm.firing_rate(mu, sigma, lm.LIF(0.05, 20, 10, 2))
    )
    with pytest.raises(ValueError, match="sigma must be zero or positive"):
        lm.activation(1, -1, SLOW)
    assert lm.jacobian([], 1, SLOW).chi.shape == (0,)


def test_the_pieces_join_without_a_jump():
    steps = np.linspace(-3e-3, 3e-3, 601)[:, None, None]
    across_b = np.sinh(synaptic.UPPER_EDGES[1:-2, None] + steps), np.array([0.5, 2.3, 100])
    across_w = np.array([-4.1, 0, 3]), np.exp(synaptic.WIDTH_EDGES[1:-1, None] + steps)
    for upper, width in (across_b, across_w):
        logarithms = np.log(lm.activation(*at_bounds(upper, width, 3.0)))
        # Neighbouring pieces differ by up to 1e-5, and so would a jump.
        assert np.abs(np.diff(logarithms, 3, axis=1)).max() < 1e-8


@pytest.mark.parametrize("function", WITH_DERIVATIVES)
def test_every_derivative_is_the_slope_of_its_value(function):
    at = {
        "mu": np.array([0.2, 0.8, 1.0, 1.3, 3.0, 1.0]),
        "noise": np.array([1.0, 2.0, 4.0, 0.4, 0.5, 2e-7]),
    }
    at |= dict(zip(PARAMETERS, (0.0625, 16.0, 10.0, 2.0, 7.0), strict=True))

    def outputs(request, mu, noise, **parameters):
        out = list(np.empty((len(request.outputs), len(mu))))
        derivatives.fill(request, mu, noise, lm.LIF(**parameters, filtering="exact"), None, out)
        return dict(zip(request.outputs, out, strict=True))

    request, plain = derivatives.Request(function, 1, PARAMETERS), derivatives.Request(function)
    found = outputs(request, **at)
    for name, value in at.items():
        step = 1e-6 * value
        ahead, behind = (outputs(plain, **at | {name: value + x}) for x in (step, -step))
        # The last point sits at threshold with hardly any noise, and these would move it far.
        rows = slice(-1 if name in ("mu", "leak", "v_threshold") else None)
        for y in request.values:
            error = found[request.slope(y, name)] - (ahead[y] - behind[y]) / (2 * step)
            scale = np.abs(found[y] / value) + np.abs(found[request.slope(y, name)])
            assert np.abs(error / scale)[rows].max() < 1e-6, (y, name)


@pytest.mark.parametrize(
    ("point", "cause"), [((1, 0.2, 1), "noise is too strong"), ((1, 2, 11), "up to tau")]
)
def test_beyond_the_range_it_warns(point, cause):
    with pytest.warns(lm.AccuracyWarning, match=cause):
        assert lm.firing_rate(*at_bounds(*point)) > 0
    lm.jacobian(*at_bounds(1, 0.3, 10))


def test_the_shift_warns_where_it_is_poor_unless_it_is_chosen():
    lm.LIF(tau_synapse=2)
    with pytest.warns(lm.ApproximationWarning, match='filtering="exact"'):
        unnamed = lm.LIF(tau_synapse=2.1)
    named = lm.LIF(tau_synapse=2.1, filtering="shift")
    assert_array_equal(lm.jacobian(1, 1, unnamed), lm.jacobian(1, 1, named))
    lm.frequency_response(1, 1, 0.09, unnamed), lm.frequency_response(1, 1, 5, named)
    with pytest.warns(lm.ApproximationWarning, match=r"\|omega\| tau_synapse"):
        lm.frequency_response(1, 1, [0, -0.1], unnamed)
    with pytest.raises(ValueError, match="filtering must be"):
        lm.LIF(filtering="exactly")


def test_a_neuron_keeps_its_filtering():
    copies = [
        pickle.loads(pickle.dumps(SLOW)),
        dataclasses.replace(SLOW),
        lm.LIF(*SLOW.all_parameters),
        eval(repr(SLOW), {"LIF": lm.LIF}),
        lm.LIF.from_membrane(20, -50, -60, 2, -70, 20, "exact"),
    ]
    assert all(copy == SLOW and copy.filtering == "exact" for copy in copies)
    assert dataclasses.replace(SLOW, filtering="shift") != SLOW
    assert tuple(dataclasses.asdict(SLOW)) == PARAMETERS


@pytest.mark.parametrize("function", [lm.interval_density, lm.fano_factor])
def test_renewal_theory_refuses(function):
    with pytest.raises(ValueError, match=f'{function.__name__} does not take filtering="exact"'):
        function(1, 1, 50, SLOW)


def test_a_table_of_either_kind_stands_for_its_own(coarse_table):
    usual = lm.activation(1, 2, SLOW)
    assert lm.activation(1, 2, SLOW, table="synaptic") == usual
    assert 0 < abs(lm.firing_rate(1, 2, SLOW, table=coarse_table) / usual.mean - 1) < 1e-3
    with pytest.raises(lm.TableError, match="synaptic scheme"), warnings.catch_warnings():
        lm.activation(1, 2, table="synaptic")
