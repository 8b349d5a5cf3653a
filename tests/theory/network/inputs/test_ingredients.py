"""Rise times, spreads, adaptation and large jumps give one theory, alone and together."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, sparse, stats

import lifmoments as lm
from lifmoments.network._network import network_of_kinds

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore::lifmoments.ApproximationWarning", "ignore:cov_ext correlates"
)
N, S = lm.LIF(0.05, 20, 10, 2), lm.Synapse
SHARED = {"neuron": N, "in_degrees": [[160, 40], [150, 45]], "sizes": [4000, 1000]}
SHARED |= {"delays": 1.0, "delay_std": 0.3}
GAUSSIAN = SHARED | {"weights": [[0.2, -1.2]] * 2, "mu_ext": 0.9, "cov_ext": 1.0}
RISING = [S(3, 70, rise=1), S(5, -10, rise=0.5)]
CONDUCTANCES = SHARED | {"weights": [[0.003, 0.04]] * 2, "mu_ext": 0.1, "cov_ext": 0.0}
CONDUCTANCES |= {"synapses": RISING, "external": lm.SpikeInput(6, 0.003, RISING[0])}
JUMPS = SHARED | {"weights": [[0.3, -2]] * 2, "mu_ext": 0.1, "cov_ext": 0.1}
JUMPS |= {"external": lm.SpikeInput(2.5, 0.4)}
SPREADS = {"in_degree_std": [[12, 6]] * 2, "mu_ext_std": 0.03}
ADAPTING = {"adaptation": lm.Adaptation([-10, 0], S(100))}
MODELS = {
    "spreads": GAUSSIAN | SPREADS | {"weight_std": 0.1},
    "adaptation": GAUSSIAN | ADAPTING,
    "two adaptations with spreads and the shift": GAUSSIAN
    | SPREADS
    | {"neuron": lm.LIF(0.05, [20, 19], 10, 2, 0.5, "shift")}
    | {"adaptation": [lm.Adaptation(0.3, S(50, -10)), lm.Adaptation(-4, S(30, rise=20))]},
    "rise times": CONDUCTANCES,
    "rise times and all else": CONDUCTANCES | SPREADS | ADAPTING | {"weight_std": 0.001},
    "jumps": JUMPS,
    "jumps and all else": JUMPS | SPREADS | ADAPTING | {"delay_distribution": "uniform"},
}
# Those whose responses need no solver for each node.
WHITE = [name for name in MODELS if "rise times" not in name]


@pytest.fixture(scope="module", params=MODELS)
def solved(request):
    network = lm.Network(**MODELS[request.param])
    return MODELS[request.param], network, network.solve()


def test_the_response_at_rest_is_the_slope_of_the_rates(solved):
    given, network, point = solved
    response, step = point.response(0), np.array([1e-6, 0])
    for name, expected in (("mu_ext", response.by_mean), ("cov_ext", response.by_variance)):
        moved = network.replace(**{name: given[name] + step}).solve(point)
        assert_allclose((moved.mean - point.mean) / step[0], expected[:, 0].real, rtol=3e-4)


def test_a_spectrum_goes_from_the_covariance_to_the_rates(solved):
    _, _, point = solved
    slow, fast = point.spectrum([1e-7, 60.0])
    assert_allclose(slow, point.covariance(), rtol=1e-3)
    assert_allclose(fast.diagonal().real, point.mean / [4000, 1000], rtol=0.01)
    readout = np.array([1.0, -2.0])
    assert_allclose(point.covariance(readout=readout), readout @ point.covariance() @ readout)
    assert_allclose(point.covariance(rows=1), point.covariance()[1])


def test_the_drive_for_some_rates_gives_them(solved):
    _, network, _ = solved
    wanted = [0.004, 0.008]
    point = network.replace(mu_ext=network.mu_ext_for(wanted)).solve(wanted)
    assert_allclose(point.mean, wanted, rtol=1e-6)


def test_a_pickle_is_whole(solved):
    _, network, point = solved
    for loaded in (pickle.loads(pickle.dumps(point)), pickle.loads(pickle.dumps(network)).solve()):
        assert str(loaded) == str(point)
        assert_allclose(loaded.rate_quantiles(0.2), point.rate_quantiles(0.2), rtol=1e-9)


def test_mu_and_sigma_are_those_of_the_median_neuron(solved):
    _, _, point = solved
    rates = lm.firing_rate(point.mu, point.sigma, point.neuron)
    assert_allclose(rates, point.rate_quantiles(0.5), rtol=1e-9)


@pytest.mark.parametrize("name", WHITE)
def test_modes_are_those_of_the_populations_loop(name):
    growth, right, left, loop = lm.Network(**MODELS[name]).solve().modes(1)
    assert right.shape == (1, 2)
    assert np.abs(right).max() == pytest.approx(1)
    assert_allclose(loop[0] @ right[0], right[0], atol=1e-5)
    assert_allclose(left[0] @ loop[0], left[0], atol=1e-5 * np.abs(left).max())
    assert growth[0].real < 0


def test_covariances_at_lags_add_up_with_a_spread():
    point, step = lm.Network(**MODELS["spreads"]).solve(), 1.0
    density, delta = point.cross_covariance(np.arange(-400, 400, step), resolution=step, rows=0)
    assert_allclose(step * density.sum(axis=0) + delta, point.covariance()[0], rtol=1e-4)


@pytest.mark.parametrize("model", [GAUSSIAN | {"cov_ext": [[1, 0.4], [0.4, 1]]}, JUMPS])
@pytest.mark.parametrize(
    "trace",
    [
        {"mu_ext_std": 1e-7, "weight_std": 1e-7, "in_degree_std": 1e-7},
        {"adaptation": lm.Adaptation(-1e-7, S(100))},
    ],
)
def test_a_trace_of_an_ingredient_changes_nothing(model, trace):
    plain, with_trace = (lm.Network(**model | x).solve() for x in ({}, trace))
    for answer in (
        lambda x: x.mean,
        lambda x: x.cv,
        lambda x: x.spectrum([0, 0.3]),
        lambda x: np.array(x.response(0.3)),
    ):
        assert_allclose(answer(with_trace), answer(plain), rtol=1e-5)


@pytest.mark.parametrize(("noise", "nodes"), [(2.0, 9), (0.1, 81)])
def test_independent_neurons_are_averaged_over_their_drives(noise, nodes):
    point = lm.Network([[0]], 0.9, noise**2, N, 1, 100, 0, mu_ext_std=0.2).solve()
    assert point._network.model.nodes == nodes
    x = np.linspace(-8, 8, 4001)
    rates, weights = lm.firing_rate(0.9 + 0.2 * x, noise, N), stats.norm.pdf(x) * (x[1] - x[0])
    mean = weights @ rates
    assert point.mean == pytest.approx(mean, rel=3e-3)
    assert point.rate_std == pytest.approx(np.sqrt(weights @ (rates - mean) ** 2), rel=0.02)
    q = np.array([[0.01, 0.3], [0.5, 0.999]])
    expected = lm.firing_rate(0.9 + 0.2 * stats.norm.ppf(q), noise, N)
    assert_allclose(point.rate_quantiles(q)[..., 0], expected, rtol=1e-10)
    if nodes == 9:
        by_mean, _, spectrum = lm.frequency_response(0.9 + 0.2 * x, noise, 0.2, N)
        assert point.response(0.2).by_mean == pytest.approx(weights @ by_mean, rel=1e-3)
        assert 100 * point.spectrum(0.2) == pytest.approx(weights @ spectrum, rel=1e-3)


def test_random_wiring_passes_on_a_spread():
    """The target's noise is nearly all external, so that only its mean input differs."""
    degree, weight, degree_std, weight_std = 400, 1e-3, 30, 7e-4
    point = lm.Network(
        [[0, 0], [weight, 0]], 0.9, 4.0, N, [[0, 0], [degree, 0]], [1000, 10],
        in_degree_std=degree_std, weight_std=weight_std, mu_ext_std=[0.2, 0],
    ).solve()  # fmt: skip
    m, s = point.mean[0], point.rate_std[0]
    variance = degree * weight_std**2 * (m**2 + s**2) + (degree_std * weight * m) ** 2
    variance += degree * (1 - degree / 1000) * (weight * s) ** 2
    gain = lm.jacobian(0.9 + degree * weight * m, 2.0, N).dmean_dmu
    assert point.rate_std[1] == pytest.approx(gain * np.sqrt(variance), rel=2e-3)


def test_weights_with_the_mean_0_make_noise_and_then_chaos():
    def point(std):
        return lm.Network([[0]], 1.0, 0.5, N, 100, 1000, 1.0, weight_std=std).solve()

    weak = point(0.1)
    assert 0.5 < (weak.sigma**2 - 0.5) / (100 * 0.1**2 * weak.mean) < 1
    weak.covariance()
    with pytest.warns(UserWarning, match="stable|more than their mean|resonance") as caught:
        point(2.5).covariance()
    assert any("single neurons are unstable" in str(x.message) for x in caught)


@pytest.mark.parametrize("size", [6, 70])
def test_sparse_populations_are_dense_ones(size):
    """The larger network is solved by products with its factors, and the smaller by its matrix."""
    random = np.random.default_rng(1)
    weights = np.where(random.random((size, size)) < 3 / size, np.tile([0.1, -0.4], size // 2), 0)
    options = {"in_degree_std": 5, "adaptation": lm.Adaptation(-5, S(80))}
    first, second = (
        lm.Network(
            form(weights), 1.0, 2.0, N, 30, 500, form(1.0 + weights**2),
            weight_std=form(0.5 * abs(weights)), **options,
        ).solve()
        for form in (np.array, sparse.csr_array)
    )  # fmt: skip
    assert_allclose([first.mean, first.rate_std], [second.mean, second.rate_std], rtol=1e-8)
    assert_allclose(first.spectrum(0.3, rows=0), second.spectrum(0.3, rows=0), 1e-7, 1e-16)


def test_several_kinds_of_connection_add_up():
    given = MODELS["jumps and all else"] | {"in_degree_std": 0.0, "sizes": None}
    wiring = {name: given.pop(name) for name in ("weights", "delays", "delay_std", "in_degree_std")}
    degrees = np.array(given.pop("in_degrees"))
    whole = lm.Network(**given, **wiring, in_degrees=degrees).solve()
    kinds = [wiring | {"in_degrees": share * degrees} for share in (0.25, 0.75)]
    split = network_of_kinds(kinds, ["E", "I"], **given)
    assert_allclose(split.solve().mean, whole.mean, rtol=1e-7)
    assert_allclose(split.replace(delays=2.0).solve().mean, whole.mean, rtol=1e-7)
    with pytest.raises(ValueError, match="several kinds of connection"):
        split.replace(weights=wiring["weights"])


def test_a_branch_may_begin_without_its_spread():
    def network(std):
        return lm.Network([[-0.2]], 1.2, 2.0, N, 100, delays=1.0, in_degree_std=std)

    branch = lm.follow_branch(network, 0, 20)
    assert branch.ended == "stop"
    assert branch.stable.all()
    assert_allclose(branch.mean[[0, -1]], [network(x).solve().mean for x in (0, 20)], rtol=1e-8)


def test_adaptation_makes_a_slow_rhythm_that_a_branch_finds():
    def network(weight):
        adaptation = lm.Adaptation(-30, S(150))
        return lm.Network([[weight]], 1.2, 2.0, N, 100, delays=1.0, adaptation=adaptation)

    branch = lm.follow_branch(network, 0.1, 0.3)
    (onset,), (omega,) = branch.onsets, branch.onset_omega
    assert 2 < omega * 500 / np.pi < 10
    assert network(onset).solve().leading_mode() == pytest.approx(1j * omega, abs=1e-6)


def test_an_adaptation_has_its_mode_beyond_its_own_pole():
    """A slow adaptation relaxes at (1 + G) / tau, where 1 + G divides the response at rest."""
    adaptation = lm.Adaptation(-20, S(2000))
    point = lm.Network([[0]], 1.2, 4.0, N, delays=0, adaptation=adaptation).solve()
    divisor = lm.jacobian(point.mu, point.sigma, N).dmean_dmu / point.response(0).by_mean.real
    assert divisor > 1.5
    assert point.leading_mode() == pytest.approx(-divisor.item() / 2000, rel=0.01)


def test_the_last_line_of_the_count_avoids_a_pole():
    """Modes are sought up to 0.6 over the rise time, which is where the other pole lies."""
    both = [lm.Adaptation(-10, S(50)), lm.Adaptation(-4, S(30, rise=30))]
    point = lm.Network([[0]], 1.2, 4.0, N, delays=0, adaptation=both).solve()
    with pytest.warns(lm.UndecidedWarning) as caught:
        assert point.leading_mode() == -np.inf
    assert ["the state is stable" in str(x.message) for x in caught] == [True]


@pytest.mark.parametrize("size", [40, 320])
def test_many_adapting_neurons_are_found_stable(size):
    """Above 300 rows, the stability comes from the loop's outer eigenvalues alone."""
    weights = sparse.random_array((size, size), density=10 / size, rng=0) * -0.3
    adaptation = lm.Adaptation(-60, S(200))
    point = lm.Network(weights, 1.5, 4.0, N, delays=1.0, adaptation=adaptation).solve()
    assert point.covariance(rows=0)[0] < point.mean[0] / 4


def test_the_loop_has_the_rise_time():
    """A feed-forward pair: the target's input is nearly all of another kind."""
    external = [lm.SpikeInput(1e4, sign * 0.01, S(2)) for sign in (1, -1)]
    omega, transfer = np.array([0.0, 0.1, 0.5]), []
    for rise in (0.0, 3.0):
        net = lm.Network(
            [[0, 0], [1e-3, 0]], 1.0, 0, N, synapses=S(4, rise=rise), external=external
        )
        spectra = net.solve().spectrum(omega)
        transfer.append(spectra[:, 1, 0] / spectra[:, 0, 0])
    assert_allclose(transfer[1] / transfer[0], 1 / (1 + 3j * omega), rtol=2e-3)


def test_uniform_delays():
    def network(distribution):
        return lm.Network(
            [[-0.1]], 1.35, 0.33**2 / 20, N, 1000, 5000, 2.0, 4 / 12**0.5,
            delay_distribution=distribution,
        )  # fmt: skip

    mode = network("uniform").solve().leading_mode()
    assert (mode.real, mode.imag * 500 / np.pi) == pytest.approx((0.0245, 160), rel=0.01)

    def cross_spectrum(**delays):
        return lm.Network([[0, 0], [1, 0]], 1.0, 2.0, **delays).solve().spectrum(omega)[:, 1, 0]

    omega, delays = np.array([0.0, 1e-9, 0.1, 1.0, 40.0]), np.linspace(1, 4, 200_001)
    expected = integrate.trapezoid(np.exp(-1j * np.outer(omega, delays)), delays) / 3
    spectrum = cross_spectrum(delays=2.5, delay_std=3 / 12**0.5, delay_distribution="uniform")
    assert_allclose(spectrum / cross_spectrum(), expected, atol=1e-7)
