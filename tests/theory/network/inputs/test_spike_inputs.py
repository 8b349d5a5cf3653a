"""Several kinds of synapse and conductances, for single neurons and for networks."""

import dataclasses
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, sparse, stats

import lifmoments as lm

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NEURON = lm.LIF(0.05, 20, 10, 2)
AMPA, GABA = lm.Synapse(2.0, reversal=70.0), lm.Synapse(5.0, reversal=-10.0)
INPUTS = [lm.SpikeInput(15.8, 0.003, AMPA), lm.SpikeInput(2.0, 0.03, GABA)]
KINDS = {
    "conductances": ([lm.Synapse(4, 70), GABA], [0.003, 0.03], 7.0),
    "currents": ([lm.Synapse(2.5), lm.Synapse(3)], [0.2, -1.0], 5.5),
    "both": ([lm.Synapse(3), GABA], [0.15, 0.03], 7.0),
    "jumps": ([lm.Synapse(0), lm.Synapse(0)], [0.2, -1.0], 5.5),
}


def network(kind, **options):
    synapses, weights, rate = KINDS[kind]
    external = lm.SpikeInput([rate, 1.02 * rate], weights[0], synapses[0])
    given = {"in_degrees": [[160, 40]] * 2, "sizes": [4000, 1000], "delays": 1.0}
    given |= {"neuron": NEURON, "synapses": synapses, "external": external}
    return lm.Network([weights] * 2, **given | options)


def test_conductances_give_the_simulated_rate():
    pytest.importorskip("nest")
    from lifmoments.validation._wired_models import Cell, driven_spikes

    cell = Cell(NEURON, (AMPA, GABA), (0.003, 0.03))
    times, _ = driven_spikes(cell, (15.8, 2.0), copies=40, duration=8000.0, seed=1)
    simulated = np.count_nonzero(times > 0) / 40 / 8000
    assert lm.activation_from_spikes(INPUTS, NEURON).mean == pytest.approx(simulated, rel=0.08)


@pytest.mark.parametrize("tau", [0.0, 0.5, 20.0])
def test_many_small_jumps_are_gaussian_noise(tau):
    jump, kind = 1e-6, lm.Synapse(tau)
    inputs = [lm.SpikeInput(2 / jump**2, sign * jump, kind) for sign in (1, -1)]
    filtered = dataclasses.replace(NEURON, tau_synapse=tau, filtering="exact")
    mu = np.array([0.5, 1.0, 3.0])
    found = lm.activation_from_spikes(inputs, NEURON, mu)
    assert_allclose(found, lm.activation(mu, 2.0, filtered), rtol=1e-6)


def test_a_steady_conductance_is_a_leak():
    steady = lm.SpikeInput(1e12, 1e-13, lm.Synapse(5, 60))
    expected = lm.firing_rate(6.5, 0, dataclasses.replace(NEURON, leak=0.15))
    assert lm.activation_from_spikes(steady, NEURON, 0.5).mean == pytest.approx(expected, rel=1e-9)


def test_without_spikes_the_current_is_left():
    for inputs in ([], lm.SpikeInput(0, 1), lm.SpikeInput(1, 0, AMPA), lm.SpikeInput(1e-300, -1)):
        found = lm.activation_from_spikes(inputs, NEURON, [0.5, 2.0])
        assert_allclose(found[:2], lm.activation([0.5, 2.0], 0, NEURON)[:2], atol=1e-100)


def test_everything_broadcasts_and_units_do_not_matter():
    rates, taus = np.array([[14.0], [18.0]]), np.array([4.0, 5.0, 6.0])
    inputs = [lm.SpikeInput(rates, 0.003, AMPA), lm.SpikeInput(2, 0.03, lm.Synapse(taus, -10))]
    found = lm.activation_from_spikes(inputs, NEURON)
    in_si = [
        lm.SpikeInput(18_000, 0.003, lm.Synapse(0.002, 0.07)),
        lm.SpikeInput(2000, 0.03, lm.Synapse(0.004, -0.01)),
    ]
    mean, std, chi = lm.activation_from_spikes(in_si, lm.LIF(50, 0.02, 0.01, 0.002))
    assert found.mean.shape == (2, 3)
    assert_allclose(np.array(found)[:, 1, 0], [mean / 1000, std / 1000**0.5, chi], rtol=1e-9)


@given(
    rate=st.floats(0.01, 30), weight=st.floats(1e-4, 0.02), inhibition=st.floats(0, 4),
    share=st.floats(0, 1),
)  # fmt: skip
def test_excitation_raises_the_rate_and_may_be_split(rate, weight, inhibition, share):
    other = lm.SpikeInput(inhibition, 0.03, GABA)
    whole = lm.SpikeInput([rate, 1.1 * rate], weight, AMPA)
    parts = [lm.SpikeInput(x * whole.rate, weight, AMPA) for x in (share, 1 - share)]
    with warnings.catch_warnings(action="ignore", category=lm.ApproximationWarning):
        found = lm.activation_from_spikes([whole, other], NEURON)
        split = lm.activation_from_spikes([*parts, other], NEURON)
    assert found.mean[1] >= found.mean[0]
    assert np.all((found.chi >= 0) & (found.chi <= 1))
    assert_allclose(split, found, 1e-7, 1e-200)


def test_a_trace_of_white_noise_changes_little():
    with_trace = lm.activation_from_spikes([*INPUTS, lm.SpikeInput(0.01, 0.01)], NEURON)
    assert_allclose(with_trace, lm.activation_from_spikes(INPUTS, NEURON), rtol=1e-3)


@pytest.mark.parametrize(
    ("inputs", "kind", "message"),
    [
        ([(0.1, 5.0, (2,))], lm.ApproximationWarning, "skew"),
        ([(0.3, 2.0, (2,)), (0.02, -5.0, (2,))], lm.ApproximationWarning, "skew"),
        ([(15, 0.1, (1,)), (1, -0.5, (30,))], lm.ApproximationWarning, "ten times apart"),
        ([(15, 0.1, (0,)), (1, -0.5, (2,))], lm.ApproximationWarning, "ten times apart"),
        ([(30, 0.003, (2, 70)), (0.5, 0.03, (5, -80))], lm.InputWarning, "count from rest"),
        ([(60, 0.003, (2, 70)), (1e-9, 6.0, (5, -10))], lm.ApproximationWarning, "tested up to"),
    ],
)
def test_it_says_where_it_ends(inputs, kind, message):
    with pytest.warns(kind, match=message):
        lm.activation_from_spikes(
            [lm.SpikeInput(rate, weight, lm.Synapse(*synapse)) for rate, weight, synapse in inputs],
            lm.LIF(0.05, 20, 0, 0),
        )


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_plain_networks_warn_of_large_jumps(form):
    weights, mu = np.zeros((70, 70)), np.full(70, 2.54)  # this gives 100 Hz
    weights[1, 0], mu[1] = 5.0, 0.0
    with pytest.warns(lm.ApproximationWarning, match="at 1 of 70 neurons.*skew"):
        point = lm.Network(form(weights), mu, neuron=lm.LIF(0.05, 20, 0, 0)).solve()
    # The warning leaves the rate that of Gaussian noise. The source has no noise, and so fires
    # whenever it has charged from 0 to 20 mV.
    source = 0.05 / np.log(2.54 / (2.54 - 0.05 * 20))
    gaussian = lm.reference.activation(5 * source, 5 * source**0.5, lm.LIF(0.05, 20, 0, 0), dps=15)
    assert_allclose(point.mean[:2], [source, float(gaussian.mean)], rtol=1e-9)
    with pytest.warns(lm.ApproximationWarning, match="skew"):
        lm.stationary_state(form(weights), mu, 0, neuron=lm.LIF(0.05, 20, 0, 0), correlations=False)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: lm.Synapse(-1), ValueError, "tau=-1"),
        (lambda: lm.Synapse(0, 70), ValueError, "conductance needs a positive tau"),
        (lambda: lm.Synapse(1, np.nan), ValueError, "reversal must be finite"),
        (lambda: lm.SpikeInput(-1, 1), ValueError, "rate=-1"),
        (lambda: lm.SpikeInput(1, -0.03, GABA), ValueError, "must not be negative"),
        (lambda: lm.SpikeInput([1, 2], [1, 2, 3]), ValueError, r"rate \(2,\), weight \(3,\)"),
        (lambda: lm.SpikeInput(1, 1, 2.0), TypeError, "synapse must be a lifmoments.Synapse"),
        (lambda: lm.activation_from_spikes([(1, 1)]), TypeError, "inputs must be a lifmoments"),
        (
            lambda: lm.activation_from_spikes(INPUTS, lm.LIF(tau_synapse=1)),
            ValueError,
            "no tau_syn",
        ),
        (lambda: network("both", neuron=lm.LIF(filtering="shift")), ValueError, "filtered exactly"),
        (lambda: network("both", synapses=[AMPA] * 3), ValueError, "each of the 2 sources"),
        (lambda: network("currents", synapses=GABA), ValueError, "must not be negative"),
        (lambda: network("both", external=lm.SpikeInput([1, 2, 3], 1)), ValueError, "external"),
        (lambda: network("both").external_input(1, 1), ValueError, "synapses="),
        (lambda: network("both", delay_distribution="gamma"), ValueError, "lognormal"),
        (lambda: lm.Network(np.eye(101), synapses=map(lm.Synapse, range(101))), ValueError, "100"),
        (
            lambda: lm.Network([[1]], delay_std=1, delay_distribution="lognormal"),
            ValueError,
            "mean",
        ),
    ],
)
def test_bad_input_is_named(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_inputs_are_values():
    by_target = lm.Synapse([1, 2], 0.0)
    assert len({by_target, lm.Synapse([1.0, 2.0], -0.0), lm.Synapse([1, 2]), AMPA}) == 3
    assert pickle.loads(pickle.dumps(INPUTS)) == INPUTS
    assert dataclasses.replace(INPUTS[0], rate=2) == lm.SpikeInput(2, 0.003, AMPA)


@pytest.mark.parametrize("kind", KINDS)
def test_a_state_reproduces_itself(kind):
    (excitatory, inhibitory), weights, rate = KINDS[kind]
    point = network(kind, mu_ext=0.02).solve()
    inputs = [
        lm.SpikeInput(160 * point.mean[0] + np.array([rate, 1.02 * rate]), weights[0], excitatory),
        lm.SpikeInput(40 * point.mean[1], weights[1], inhibitory),
    ]
    assert_allclose(lm.activation_from_spikes(inputs, NEURON, 0.02).mean, point.mean, rtol=1e-9)
    assert_allclose(lm.firing_rate(point.mu, point.sigma, point.neuron), point.mean, rtol=1e-9)
    leak = 0.05 + sum(x.rate * x.weight for x in inputs if x.synapse.reversal is not None)
    assert_allclose(point.neuron.leak, leak)
    tau = point.neuron.tau_synapse
    assert np.all((excitatory.tau <= tau) & (tau <= inhibitory.tau))
    assert_allclose(pickle.loads(pickle.dumps(point)).covariance(), point.covariance())


def test_a_target_has_the_variance_and_the_slope_of_a_single_neuron():
    """Its source fires nearly as a Poisson process, and is a small part of its input."""
    external = [lm.SpikeInput([14.8, 15.8], 0.003, AMPA), INPUTS[1]]
    point = lm.Network([[0, 0], [0.01, 0]], neuron=NEURON, synapses=GABA, external=external).solve()
    rates = point.mean[0] + np.array([0, 1e-4, -1e-4])
    alone = lm.activation_from_spikes([*INPUTS, lm.SpikeInput(rates, 0.01, GABA)], NEURON)
    covariance = point.covariance()
    assert covariance[1, 1] == pytest.approx(alone.std[0] ** 2, rel=1e-4)
    slope = (alone.mean[1] - alone.mean[2]) / 2e-4
    assert covariance[1, 0] / covariance[0, 0] == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize(("tau", "cov_ext"), [(2.0, 0.0), (0.0, [[1.0, 0.3], [0.3, 1.0]])])
def test_one_kind_of_small_currents_is_the_plain_network(tau, cov_ext):
    kind, weights, omega = lm.Synapse(tau), [[0, -0.01], [0.02, 0]], [0, 0.05, 0.4]
    external = [lm.SpikeInput(1e8, sign * 1e-4, kind) for sign in (1, -1)]
    ours = lm.Network(weights, 1.0, cov_ext, NEURON, delays=1.5, synapses=kind, external=external)
    filtered = dataclasses.replace(NEURON, tau_synapse=tau, filtering="exact")
    plain = lm.Network(weights, 1.0, cov_ext + 2 * np.eye(2), filtered, delays=1.5)
    assert_allclose(ours.solve().spectrum(omega), plain.solve().spectrum(omega), rtol=1e-3)


def test_the_loop_has_each_synapses_own_time_constant():
    """A feed-forward pair: the target's input is nearly all of another kind."""
    external = [lm.SpikeInput(1e4, sign * 0.01, lm.Synapse(2)) for sign in (1, -1)]
    omega, transfer = np.array([0.0, 0.1, 0.5]), []
    for tau in (2.0, 8.0):
        net = lm.Network(
            [[0, 0], [1e-3, 0]], 1.0, 0, NEURON, synapses=lm.Synapse(tau), external=external
        )
        spectra = net.solve().spectrum(omega)
        transfer.append(spectra[:, 1, 0] / spectra[:, 0, 0])
    filtered = dataclasses.replace(NEURON, tau_synapse=2, filtering="exact")
    by_mean = lm.frequency_response(1.0, 2**0.5, omega, filtered).by_mean
    assert_allclose(transfer[0], 1e-3 * by_mean, rtol=2e-3)
    assert_allclose(transfer[1] / transfer[0], (1 + 2j * omega) / (1 + 8j * omega), rtol=2e-3)


def test_covariances_at_lags_add_up():
    point, step = network("conductances").solve(), 0.5
    density, delta = point.cross_covariance(np.arange(-200, 200, step), resolution=step)
    assert_allclose(step * density.sum(axis=0) + delta, point.covariance(), rtol=1e-4)
    assert_allclose(point.spectrum(1e-7), point.covariance(), rtol=1e-4)


def test_slow_inhibition_makes_a_rhythm():
    def mode(taus):
        kinds = list(map(lm.Synapse, taus))
        return lm.Network(
            [[0.2, -1.2]] * 2, neuron=NEURON, in_degrees=[[200, 50]] * 2, delays=1.0,
            synapses=kinds, external=lm.SpikeInput(7, 0.2, kinds[0]),
        ).solve().leading_mode()  # fmt: skip

    assert mode((2, 5)).real > 0
    assert 38 < mode((2, 5)).imag * 500 / np.pi < 46
    with pytest.warns(lm.UndecidedWarning, match="the state is stable"):
        assert mode((5, 2)).real < 0


@pytest.mark.parametrize("size", [40, 250])
def test_sparse_neurons_of_mixed_signs_are_dense_ones(size):
    random = np.random.default_rng(0)
    weights = random.normal(0, 0.3, (size, size)) * (random.random((size, size)) < 0.1)
    kinds = [lm.Synapse(2), lm.Synapse(random.uniform(3, 6, size))]
    options = {"synapses": kinds * (size // 2), "external": lm.SpikeInput(6, 0.2, kinds[0])}
    first, second = (
        lm.Network(form(weights), neuron=NEURON, **options).solve()
        for form in (np.array, sparse.csr_array)
    )
    assert_allclose(first.mean, second.mean, rtol=1e-9)
    target = [lm.Synapse(2), lm.Synapse(kinds[1].tau[0])] * (size // 2)
    inputs = [*map(lm.SpikeInput, first.mean, weights[0], target), options["external"]]
    assert lm.activation_from_spikes(inputs, NEURON).mean == pytest.approx(first.mean[0], rel=1e-9)


@pytest.mark.parametrize(("mean", "std"), [(1.5, 0.75), (1.0, 2.0), (3.0, 0.01), (2.0, 0.0)])
def test_lognormal_delays(mean, std):
    def cross_spectrum(**delays):
        return lm.Network([[0, 0], [1, 0]], 1.0, 2.0, **delays).solve().spectrum(omega)[:, 1, 0]

    omega, width = np.array([0.0, 0.1, 1.0, 4.0]), np.sqrt(np.log1p((std / mean) ** 2))
    found = cross_spectrum(delays=mean, delay_std=std, delay_distribution="lognormal")
    x = np.linspace(-7, 7, 400_001)
    delays = mean * np.exp(width * x - width**2 / 2)
    expected = integrate.trapezoid(stats.norm.pdf(x) * np.exp(-1j * np.outer(omega, delays)), x)
    assert_allclose(found / cross_spectrum(), expected, atol=1e-6)


def test_modes_with_lognormal_delays():
    def mode(g, std, distribution):
        return lm.Network(
            [[0.1, -0.1 * g]] * 2, 4.0, 0.4, NEURON, [[1000, 250]] * 2, None, 1.5, std,
            delay_distribution=distribution,
        ).solve().leading_mode()  # fmt: skip

    for g in (5, 6):  # one decays and one grows
        assert mode(g, 0.02, "lognormal") == pytest.approx(mode(g, 0.02, "normal"), abs=1e-5)
    with pytest.warns(lm.UndecidedWarning, match="lognormal"):
        assert mode(5, 2.0, "lognormal") == -np.inf
