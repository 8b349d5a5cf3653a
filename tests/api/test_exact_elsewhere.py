"""filtering="exact" in frequency, in networks, in the frameworks and in the command."""

import dataclasses
import io
import itertools
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lifmoments as lm
from lifmoments._theory.network.stability import verdicts as _stability
from lifmoments.fastpath.neuron import PARAMETERS

pytestmark = pytest.mark.filterwarnings("error::lifmoments.AccuracyWarning")
SLOW = lm.LIF(0.05, 20, 10, 2, 20, "exact")


def test_responses_agree_with_another_discretisation(golden):
    for _, group in itertools.groupby(golden("coloured_spectral"), lambda row: row["mu"]):
        rows = list(group)
        at = {
            name: np.array([float(row[name]) for row in rows])
            for name in rows[0]
            if name != "regime"
        }
        neuron = lm.LIF(*(at[name] for name in PARAMETERS), "exact")
        found = lm.frequency_response(at["mu"], at["sigma"], at["omega"], neuron)
        expected = [at[f"{name}_re"] + 1j * at[f"{name}_im"] for name in ("by_mean", "by_variance")]
        assert_allclose(found, [*expected, at["spectrum"]], rtol=1e-5)


@pytest.mark.parametrize(
    ("mu", "sigma"), [(-0.5, 2), (0.8, 2), (1.0, 0.3), (1.5, 1), (2, 0.1), (2, 0.01)]
)
def test_responses_meet_the_slopes_of_the_table(mu, sigma):
    at_rest, slow = np.transpose(lm.frequency_response(mu, sigma, [0, 1e-9], SLOW))
    assert_allclose(slow[[0, 2]], at_rest[[0, 2]], rtol=1e-4)
    # With weak noise, the table has the slope by the variance only on the scale of the rate.
    assert_allclose(
        slow[1], at_rest[1], rtol=1e-4, atol=1e-5 * lm.firing_rate(mu, sigma, SLOW) / sigma**2
    )


def test_regular_firing_tends_to_the_noiseless_response():
    omega, neuron = np.array([0.01, 0.2, 1.0, 6.0]), dataclasses.replace(SLOW, tau_synapse=3)
    with pytest.warns(lm.AccuracyWarning, match="comb"):
        noiseless = lm.frequency_response(
            2, 0, omega, dataclasses.replace(neuron, filtering="shift")
        )
    with pytest.warns(lm.AccuracyWarning, match="comb"):
        assert_allclose(
            lm.frequency_response(2, 0, omega, neuron).by_mean, noiseless.by_mean, rtol=1e-4
        )
    assert_allclose(
        lm.frequency_response(2, 0.003, omega, neuron).by_mean, noiseless.by_mean, rtol=1e-3
    )


def test_a_population_with_white_silent_and_missing_inputs():
    neurons = dataclasses.replace(SLOW, tau_synapse=[20, 0, 20, 20])
    omega = np.array([[0.1], [-0.1], [np.inf], [np.nan]])
    found = np.array(lm.frequency_response([1, 1, -50, np.nan], 1, omega, neurons, workers=2))
    assert_allclose(found[:, 0, 0], lm.frequency_response(1, 1, 0.1, SLOW), rtol=1e-12)
    assert_allclose(
        found[:, 0, 1], lm.frequency_response(1, 1, 0.1, lm.LIF(0.05, 20, 10, 2)), rtol=1e-12
    )
    assert_allclose(found[:, 1], found[:, 0].conj(), rtol=1e-10)
    assert_allclose(found[:, 2, 0], [0, 0, lm.firing_rate(1, 1, SLOW)])
    assert not found[:, :3, 2].any()
    assert np.isnan(found[:, 3]).all()
    assert np.isnan(found[..., 3]).all()


def test_a_response_that_has_not_converged_says_so():
    with pytest.warns(lm.AccuracyWarning, match="not converged"):
        lm.frequency_response(1, 1, 1e9, SLOW)


def test_the_network_that_the_shift_calls_unstable_is_stable():
    def point(filtering):
        neuron = lm.LIF(0.1, 15, 0, 2, 0.5, filtering)
        return lm.Network(
            [[-0.7]], 3.92, 1.24, neuron, 800, 10_000, delays=0.75, delay_std=0.75
        ).solve()

    with pytest.warns(lm.ApproximationWarning, match='filtering="exact"'):
        assert point(None).leading_mode().real > 0
    hertz = np.arange(100, 500, 2.0)
    power = point("exact").spectrum(2 * np.pi * hertz / 1000, diagonal=True)
    assert hertz[power.argmax()] == pytest.approx(280, abs=15)
    with pytest.warns(lm.UndecidedWarning, match="stable, but"):
        assert point("exact").leading_mode().real < 0


def test_the_network_that_the_shift_calls_stable_oscillates():
    weight, inputs, delay = -0.008, 20_000, 1.0

    def point(filtering):
        neuron = lm.LIF(0.05, 20, 10, 2, 5, filtering)
        return lm.Network([[weight]], 3.676, 1, neuron, inputs, 1e5, delay).solve()

    assert point("shift").leading_mode().real < 0
    exact = point("exact")
    with pytest.warns(lm.InstabilityWarning):
        exact.covariance()

    # A mode exp(i omega t) has a complex omega, at which the gain around the loop is 1. The gain is
    # analytic, so a polynomial through its values at real frequencies has that root too. Inhibition
    # that lags by a delay and a filter rings with a period of about four delays.
    def gain(omega):
        response = lm.frequency_response(exact.mu[0], exact.sigma[0], omega, exact.neuron)
        of_one_input = weight * response.by_mean + weight**2 * response.by_variance
        return inputs * of_one_input * np.exp(-1j * omega * delay)

    centre = 2 * np.pi / (4 * delay)
    omega = centre + 0.5 * np.polynomial.chebyshev.chebpts1(10)
    roots = np.polynomial.Chebyshev.fit(omega, gain(omega) - 1, 9).roots()
    mode = 1j * roots[np.abs(roots - centre).argmin()]
    assert mode.real > 0
    assert exact.leading_mode() == pytest.approx(mode, abs=1e-4)


@pytest.mark.parametrize(("mu", "sigma"), [(1.5, 0.5), (2.0, 0.3), (1.1, 0.3)])
def test_modes_join_those_of_white_noise(mu, sigma):
    def mode(tau):
        neuron = lm.LIF(0.05, 20, 10, 2, tau, "exact")
        return lm.Network([[0.02]], mu, sigma**2, neuron, 200, delays=1.5).solve().leading_mode()

    assert mode(1e-7) == pytest.approx(mode(0), abs=1e-4)


def test_lagged_covariances_sum_to_the_covariance():
    point = lm.Network(
        [[0, -1], [1, 0]], [0.8, 1.2], 4, dataclasses.replace(SLOW, tau_synapse=[10, 0]), delays=1
    ).solve()
    density, delta = point.cross_covariance(np.arange(-400, 400, 0.5), resolution=0.5)
    assert_allclose(0.5 * density.sum(axis=0) + delta, point.covariance(), rtol=1e-4)


def test_beyond_the_most_solvers_stability_is_undecided(monkeypatch):
    monkeypatch.setattr(_stability, "MOST_EXACT", 2)
    point = lm.Network(np.eye(3) - 1, [1, 1.1, 1.2], 1, SLOW, delays=1).solve()
    with pytest.warns(lm.UndecidedWarning):
        point.covariance()
    with pytest.raises(ValueError, match="different neurons"):
        point.leading_mode()


def test_propagate_and_the_papers_network():
    found, moments = (
        lm.jacobian([0.8, 1.2], 2, SLOW),
        lm.propagate([0.8, 1.2], [[4, 1], [1, 4]], SLOW),
    )
    cross = found.dmean_dmu.prod()
    assert_allclose(moments.cov, np.diag(found.std**2) + cross * (1 - np.eye(2)), rtol=1e-8)
    state = lm.stationary_state(np.zeros((2, 2)), [0.8, 1.2], 4, neuron=SLOW)
    assert_allclose(state.mean, found.mean, rtol=1e-9)


def test_eval(run):
    flags = [
        "eval",
        "--mu",
        0.8,
        "--sigma",
        2,
        "--v-reset",
        10,
        "--t-refractory",
        2,
        "--tau-synapse",
        20,
        "--json",
    ]
    exact = run(*flags, "--filtering", "Exact")
    assert json.loads(exact.stdout)["mean"] == lm.firing_rate(0.8, 2, SLOW)
    assert not exact.stderr
    assert "filtering" in run(*flags).stderr


def test_numba_refuses():
    from lifmoments.numba import firing_rate

    with pytest.raises(ValueError, match='does not take filtering="exact"'):
        firing_rate(1.0, 1.0, *SLOW.all_parameters)


def test_dask_keeps_the_filtering_of_a_population():
    dask = pytest.importorskip("dask.array")
    neurons = dataclasses.replace(SLOW, tau_synapse=[5, 10, 20])
    assert_allclose(
        lm.firing_rate(dask.ones(3, chunks=2), 1, neurons),
        lm.firing_rate(1, 1, neurons),
        rtol=1e-12,
    )


def test_torch():
    torch = pytest.importorskip("torch")
    import lifmoments.torch as lmt

    def function(mu, sigma, *parameters):
        return lmt.activation(mu, sigma, SLOW, **dict(zip(PARAMETERS, parameters, strict=True)))

    values = [0.8, 2, *SLOW.all_parameters[:5]]
    inputs = [torch.tensor(x, dtype=torch.float64, requires_grad=True) for x in values]
    assert function(*inputs).mean.item() == lm.firing_rate(0.8, 2, SLOW)
    assert torch.autograd.gradcheck(function, inputs)

    layer, other = (
        lmt.MomentActivation(x, learn=["tau_synapse"]) for x in (SLOW, lm.LIF(tau_synapse=1))
    )
    stream = io.BytesIO()
    torch.save(layer.state_dict(), stream)
    other.load_state_dict(torch.load(io.BytesIO(stream.getvalue())))
    mean, cov = other(torch.tensor([0.8]), torch.tensor([[4.0]]))
    expected = lm.activation(0.8, 2, SLOW)
    assert [mean.item(), cov.item()] == pytest.approx([expected.mean, expected.std**2], rel=1e-6)
    cov.sum().backward()
    assert other.free_tau_synapse.grad < 0


def test_jax():
    jax = pytest.importorskip("jax")
    from lifmoments.jax import firing_rate

    slope = jax.jit(jax.grad(lambda tau: firing_rate(0.8, 2.0, SLOW, tau_synapse=tau)))(20.0)
    rates = lm.firing_rate(0.8, 2, dataclasses.replace(SLOW, tau_synapse=[19.99, 20.01]))
    assert slope == pytest.approx(np.diff(rates)[0] / 0.02, rel=1e-5)


def test_the_exact_response_does_not_load_mpmath(python):
    call = 'lm.frequency_response(1, 1, 0.1, lm.LIF(tau_synapse=2, filtering="exact"))'
    loaded = "[name in sys.modules for name in ('lifmoments.reference.coloured', 'mpmath')]"
    assert (
        python("-c", f"import sys, lifmoments as lm; {call}; print({loaded})") == "[True, False]\n"
    )
