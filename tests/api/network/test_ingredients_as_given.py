"""What a network with spreads, adaptation or large jumps takes, refuses, prints and warns of."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import lifmoments as lm
from lifmoments.network._network import network_of_kinds

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
N, S = lm.LIF(0.05, 20, 10, 2), lm.Synapse
GIVEN = {"weights": [[0.1, -0.5]] * 2, "mu_ext": 1.5, "cov_ext": 1.0, "neuron": N}
GIVEN |= {"in_degrees": [[200, 50]] * 2, "sizes": [4000, 1000], "delays": 1.5}
NETWORK = lm.Network(**GIVEN)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: S(2, rise=-1), ValueError, "rise=-1"),
        (lambda: S(0, rise=1), ValueError, "positive tau"),
        (lambda: lm.Adaptation(5, S(100)), ValueError, "must be negative"),
        (lambda: lm.Adaptation(-0.5, S(100, -10)), ValueError, "must not be negative"),
        (lambda: lm.Adaptation(-5, S(0)), ValueError, "lower v_reset"),
        (lambda: lm.Adaptation(-5, 100), TypeError, "synapse must be"),
        (lambda: NETWORK.replace(adaptation=-5), TypeError, "lifmoments.Adaptation"),
        (
            lambda: NETWORK.replace(adaptation=lm.Adaptation(1, S(90, 70))),
            ValueError,
            "below v_thr",
        ),
        (lambda: NETWORK.replace(adaptation=lm.Adaptation([-1] * 3, S(90))), ValueError, "adaptat"),
        (lambda: NETWORK.replace(weight_std=-1), ValueError, "weight_std must not be negative"),
        (lambda: NETWORK.replace(in_degree_std=[1, 2]), ValueError, "in_degree_std must be a sc"),
        (lambda: lm.Network([[0.1]], mu_ext_std=0.1), ValueError, "goes with in_degrees"),
        (
            lambda: NETWORK.replace(delay_std=1, delay_distribution="uniform"),
            ValueError,
            "negative",
        ),
        (lambda: NETWORK.replace(delay=1), TypeError, "delay is none of"),
        (lambda: NETWORK.mu_ext_for([0.01, 0]), ValueError, "above 0"),
        (lambda: NETWORK.mu_ext_for(10), ValueError, "Hz"),
        (lambda: lm.Network([[0]]).mu_ext_for(1e-4), lm.ConvergenceError, "Without noise"),
        (lambda: NETWORK.solve().rate_quantiles(50), ValueError, "no percentage"),
        (lambda: NETWORK.replace(mu_ext_std=0.1).external_input(1, 1), ValueError, "mu_ext_for"),
    ],
)
def test_bad_input_is_named(make, error, message):
    with pytest.raises(error, match=message):
        make()


@pytest.mark.parametrize(
    "changes",
    [
        {"mu_ext": [1.4, 1.6]},
        {"cov_ext": [[1, 1e-4], [1e-4, 1]], "neuron": lm.LIF(0.05, [20, 19], 10, 2)},
        {"weights": [[0.1, -0.6]] * 2, "delays": [[1, 2], [1, 1]], "delay_std": 0.3},
        {"in_degree_std": 5, "weight_std": 0.02, "adaptation": lm.Adaptation(-3, S(50))},
        {"external": lm.SpikeInput(1, 0.1)},
        {"synapses": S(0)},
    ],
)
def test_replace_gives_the_network_of_those_arguments_and_leads_back(changes):
    def answers(network):
        return network.solve().spectrum(0.3)

    changed = NETWORK.replace(**changes)
    assert_allclose(answers(changed), answers(lm.Network(**GIVEN | changes)), rtol=1e-13)
    assert_allclose(answers(changed.replace()), answers(changed), rtol=1e-13)
    defaults = dict.fromkeys(("delay_std", "in_degree_std", "weight_std"), 0) | GIVEN
    back = changed.replace(**{name: defaults.get(name) for name in changes})
    assert_allclose(answers(back), answers(NETWORK), rtol=1e-13)


def test_replace_keeps_a_sparse_networks_delays_or_asks_for_them():
    chain = sparse.diags_array([0.2, -0.3], offsets=[1, -1], shape=(70, 70)).tocsr()
    network = lm.Network(chain, 1.2, 2.0, N, delays=10 * abs(chain))
    expected = lm.Network(chain / 2, 1.2, 2.0, N, delays=10 * abs(chain)).solve().response(0.5)
    assert_allclose(network.replace(weights=chain / 2).solve().response(0.5), expected)
    with pytest.raises(ValueError, match="kept no delays"):
        network.replace(weights=chain + 0.1 * sparse.eye_array(70))


@pytest.mark.parametrize(
    ("name", "unconnected"),
    [("weights", [[0.1, 0]] * 2), ("in_degrees", [[200, 0]] * 2)],
)
def test_one_std_for_all_pairs_holds_for_those_that_replace_connects(name, unconnected):
    given = GIVEN | {"weight_std": 0.05, "in_degree_std": 5}
    before = pickle.loads(pickle.dumps(lm.Network(**given | {name: unconnected})))
    connected = before.replace(**{name: given[name]})
    assert_allclose(connected.solve().rate_std, lm.Network(**given).solve().rate_std)


def test_rates_in_hertz_warn_without_a_refractory_period():
    with pytest.warns(lm.UnitWarning, match="rate=10"):
        lm.Network([[0]], 1, 1, lm.LIF(0.05, 20, 10, 0)).mu_ext_for(10)


def test_replace_keeps_each_listing_of_a_pair():
    weights, delays = (
        sparse.coo_array((x, ([1, 1], [0, 0])), (2, 2)) for x in ([0.2, 0.1], [1, 5])
    )
    expected = lm.Network(weights, 1.3, 2.0, N, delays=delays).solve().spectrum(0.5)
    changed = lm.Network(weights, 1.0, 2.0, N, delays=delays).replace(mu_ext=1.3)
    assert_allclose(changed.solve().spectrum(0.5), expected)


def test_one_std_for_all_pairs_makes_no_new_connections():
    given = GIVEN | {"weights": [[0.1, 0], [0.1, -0.5]], "in_degrees": [[20, 50], [0, 50]]}
    scalars = lm.Network(**given, weight_std=0.05, in_degree_std=3).solve()
    stds = {"weight_std": [[0.05, 0], [0, 0.05]], "in_degree_std": [[3, 0], [0, 3]]}
    assert_allclose(scalars.rate_std, lm.Network(**given, **stds).solve().rate_std)


def test_the_cv_is_that_of_the_networks_own_neuron():
    point = NETWORK.solve()
    assert_allclose(point.cv, lm.spike_statistics(point.mu, point.sigma, N).cv)
    assert not point.rate_std.any()
    assert_allclose(point.rate_quantiles([0.1, 0.9]), [point.mean] * 2)


def test_print_shows_names_and_hertz():
    wiring = {"weights": np.zeros((3, 3)), "in_degrees": 1}
    names, drive = ["E", "inhibitory\ncells", "quiet"], {"mu_ext": [1.0, 1.5, -50], "cov_ext": 1.0}
    network = network_of_kinds([wiring], names, **drive, mu_ext_std=[0.1, 0, 0])
    point = network.replace(delays=1.0).solve()
    assert str(point).splitlines() == [
        "                  rate (Hz)  spread (Hz)    CV",
        f"E                 {1000 * point.mean[0]:9.2f}  {1000 * point.rate_std[0]:11.2f}  0.39",
        "inhibitory cells      38.17         0.00  0.20",
        "quiet                  0.00         0.00     -",
    ]


def test_print_takes_labels_seconds_and_many_rows():
    pd = pytest.importorskip("pandas")
    in_seconds = lm.Network(
        [[0, 0]] * 2, pd.Series([1500, 1500], ["a", "b"]), 1000, lm.LIF(50, 20, 0, 0.005)
    )
    _, first, _, note = str(in_seconds.solve()).splitlines()
    assert first.split() == ["a", "38.17", "0.00", "0.20"]
    assert "second" in note
    assert len(str(lm.Network(sparse.csr_array((500, 500)), 1.5, 1).solve()).splitlines()) == 42
    named = network_of_kinds([{"weights": np.zeros((2, 2))}], ["a", "b"])
    with pytest.raises(ValueError, match="another order"):
        named.replace(mu_ext=pd.Series([1, 2], ["b", "a"]))


def test_the_gaussian_rule_warns_where_the_jumps_move_its_rates():
    """NEST gives this network 22.6 Hz."""
    rates, jumps = np.array([1.01773, 0.22058]), np.array([0.8, -4])
    drive = 1 + rates @ jumps, rates @ jumps**2
    for sizes in (None, [800, 200]):
        network = lm.Network([jumps] * 2, *drive, lm.LIF(0.05, 15, 0, 2), [[160, 40]] * 2, sizes, 1)
        with pytest.warns(lm.ApproximationWarning, match="size of the jumps"):
            assert network.solve().mean[0] == pytest.approx(0.0265, rel=0.01)


def brette(weights, synapses, mu_ext, **options):
    """The networks CUBA and COBA of Brette et al. (2007)."""
    neuron, degrees = lm.LIF(0.05, 10, 0, 5), [[64, 16]] * 2
    return lm.Network(
        [weights] * 2, mu_ext, 0, neuron, degrees, [3200, 800], 0.1, synapses=synapses, **options
    )


def test_a_resonance_warns_only_at_its_frequencies():
    with pytest.warns(lm.ApproximationWarning, match="skew"):
        point = brette([0.405, -6.975], [S(5), S(10)], 0.55).solve()
    point.spectrum([0, 1.0])
    for ask in (point.spectrum, point.response):
        with pytest.warns(lm.ApproximationWarning, match="resonance"):
            ask([0, 0.13])


def test_large_conductances_warn_where_they_are_few():
    kinds = [S(5, 60), S(10, -20)]
    with pytest.warns(lm.ApproximationWarning, match="too few and too large"):
        brette([0.15, 2.55], kinds, 0).solve(0.02)
    # So many arrive here that their sum is steady.
    inputs = [lm.SpikeInput(2.0, 0.05, S(2, 60)), lm.SpikeInput(0.9, 0.2, S(3, -10))]
    assert lm.activation_from_spikes(inputs, lm.LIF(0.05, 10, 0, 5)).mean > 0.02


@pytest.mark.parametrize(
    ("make", "kind", "message"),
    [
        (lambda: NETWORK.replace(in_degree_std=180), lm.ApproximationWarning, "not a variance"),
        (lambda: NETWORK.replace(adaptation=lm.Adaptation(-5, S(0.1))), UserWarning, "in seconds"),
        (
            lambda: NETWORK.replace(cov_ext=30, adaptation=lm.Adaptation(-5, S(50))).solve(),
            lm.ApproximationWarning,
            "adapts while its noise",
        ),
        (
            lambda: lm.Network([[0]], 0.6, 1.0, N, 1, mu_ext_std=0.2).solve(),
            lm.ApproximationWarning,
            "differ by more than their mean",
        ),
        (
            lambda: lm.Network([[0]], 1.05, 0, N, 1, mu_ext_std=0.2).solve(),
            lm.AccuracyWarning,
            "do not resolve the spread",
        ),
        (
            lambda: lm.Network([[0]], 2, 0.05, N, 1, 100, mu_ext_std=0.2).solve().spectrum(0.3),
            lm.AccuracyWarning,
            "fire so regularly",
        ),
        (
            lambda: lm.Network(
                [[0.15, -0.65]] * 2, 0, 0, N, [[400, 100]] * 2, external=lm.SpikeInput(5.6, 0.15)
            ).solve(),
            lm.ApproximationWarning,
            "sensitive to the noise",
        ),
    ],
)  # fmt: skip
def test_it_says_where_it_ends(make, kind, message):
    with pytest.warns(kind, match=message):
        make()
