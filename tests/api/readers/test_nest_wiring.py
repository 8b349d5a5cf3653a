"""from_nest on connections: their kinds, their spreads, and samples of a large network."""

import random

import numpy as np
import pytest
from scipy import sparse

import lifmoments as lm
from lifmoments._readers.nest import reader
from lifmoments._readers.nest.kernel import Kernel

BRUNEL = {"tau_m": 20.0, "C_m": 200.0, "E_L": -70.0, "V_th": -50.0, "V_reset": -60.0}
NEURON = lm.LIF(0.05, 20, 10, 2)

pytestmark = pytest.mark.filterwarnings("ignore:the simulator's time step")


def fixed(count):
    return {"rule": "fixed_indegree", "indegree": count}


def bernoulli(chance):
    return {"rule": "pairwise_bernoulli", "p": chance}


def driven(nest, count, model="iaf_psc_delta", weight=0.1, **parameters):
    cells = nest.Create(model, count, BRUNEL | parameters)
    generator = nest.Create("poisson_generator", params={"rate": 12_000.0})
    nest.Connect(generator, cells, syn_spec={"weight": weight})
    return cells


@pytest.fixture
def sampling(monkeypatch):
    """Small networks are sampled too. The list gets the number of connections of each query."""
    monkeypatch.setattr(reader, "_ALL_READ", 0)
    counts, synapses = [], Kernel.synapses

    def counted(*given):
        counts.append(len(table := synapses(*given)))
        return table

    monkeypatch.setattr(Kernel, "synapses", counted)
    return counts


@pytest.mark.parametrize("threads", [1, 2])
def test_rows_follow_the_dictionary(nest, threads, assert_same):
    nest.local_num_threads = threads
    cells = driven(nest, 100, "iaf_psc_exp", 10.0, tau_syn_ex=2.0, tau_syn_in=5.0)
    excitatory, inhibitory = cells[::2], cells[1::2]
    nest.CopyModel("static_synapse_hom_w", "common", {"weight": 20.0})
    nest.Connect(excitatory, cells, fixed(10), {"synapse_model": "common", "delay": 1.5})
    compact = {"synapse_model": "static_synapse_hpc", "weight": -20.0, "delay": 0.8}
    nest.Connect(inhibitory, excitatory, fixed(5), compact)
    fast, slow = lm.Synapse(2.0), lm.Synapse(5.0)
    written = lm.Network(
        [[-0.5, 0.2]] * 2, neuron=NEURON, in_degrees=[[0, 10], [5, 10]], sizes=50,
        delays=[[0.8, 1.5]] * 2, synapses=[slow, fast], external=lm.SpikeInput(12.0, 0.1, fast),
    )  # fmt: skip
    net = lm.from_nest({"inhibitory": inhibitory, "excitatory": excitatory})
    assert_same(net, written)
    text = str(net.solve())
    assert 0 <= text.index("inhibitory") < text.index("excitatory")


def test_without_populations_each_neuron_is_a_row(nest, assert_same):
    cells = driven(nest, 3)
    cells.I_e = [0.0, 20.0, 40.0]
    listed = [(0, 1, 0.5, 1.0), (0, 1, 0.3, 3.0), (2, 1, -0.4, 2.0), (1, 2, 0.6, 1.5)]
    for source, target, weight, delay in listed:
        nest.Connect(cells[source], cells[target], syn_spec={"weight": weight, "delay": delay})
    sources, targets, weights, delays = zip(*listed, strict=True)
    weights, delays = (sparse.coo_array((x, (targets, sources)), (3, 3)) for x in (weights, delays))
    spikes = lm.SpikeInput(12.0, 0.1)
    written = lm.Network(weights, [0, 0.1, 0.2], neuron=NEURON, delays=delays, external=spikes)
    assert_same(lm.from_nest(), written)


def test_kinds_between_one_pair_stay_apart(nest, arguments):
    cells = driven(nest, 100, "iaf_psc_exp", 10.0, tau_syn_ex=2.0, tau_syn_in=5.0)
    for count, weight, delay in ((10, 10.0, 1.0), (4, 30.0, 6.0), (5, -20.0, 1.0)):
        nest.Connect(cells, cells, fixed(count), {"weight": weight, "delay": delay})
    lm.from_nest({"all": cells})
    kinds = [
        [*(x[name].item() for name in ("in_degrees", "weights", "delays")), x["synapses"][0].tau]
        for x in arguments["kinds"]
    ]
    expected = [[4, 0.3, 6, 2], [5, -0.5, 1, 5], [10, 0.1, 1, 2]]
    assert np.array(sorted(kinds)) == pytest.approx(np.array(expected))


def test_spreads_are_those_of_the_connections(nest, arguments):
    cells = driven(nest, 200)
    nest.Connect(cells, cells, bernoulli(0.1), {"weight": nest.random.uniform(-0.3, -0.1)})
    lm.from_nest({"I": cells})
    (kind,), actual = arguments["kinds"], nest.GetConnections(cells, cells).get()
    degrees = np.bincount(actual["target"])[1:]
    assert kind["in_degrees"] == pytest.approx(degrees.mean())
    assert kind["in_degree_std"] == pytest.approx(degrees.std())
    assert kind["weights"] == pytest.approx(np.mean(actual["weight"]))
    assert kind["weight_std"] == pytest.approx(np.std(actual["weight"]))


def test_a_fixed_in_degree_that_falls_into_kinds_at_random_has_no_spread(nest):
    cells = driven(nest, 100)
    delays = 1.0 + nest.random.uniform_int(3)
    nest.Connect(cells, cells, fixed(20), {"weight": -0.2, "delay": delays})
    point = lm.from_nest({"I": cells}).solve()
    assert point.rate_std < 1e-6 * point.mean


def test_weights_that_depend_on_the_target_spread_the_rates(nest):
    cells = driven(nest, 40)
    weights = np.repeat(np.linspace(-0.15, -0.05, 40)[:, None], 20, axis=1)
    nest.Connect(cells, cells, fixed(20) | {"allow_multapses": False}, {"weight": weights})
    single = lm.from_nest().solve().mean
    assert lm.from_nest({"I": cells}).solve().rate_std == pytest.approx(single.std(), rel=0.15)


@pytest.mark.parametrize("shape", ["normal", "uniform", "lognormal"])
def test_the_shape_of_the_delays(nest, shape, arguments):
    delays, mean, std = {
        "normal": (nest.math.redraw(nest.random.normal(3.0, 3.0), 0.05, 99.0), 3.0, 3.0),
        "uniform": (nest.random.uniform(1.0, 5.0), 3.0, 4 / np.sqrt(12)),
        "lognormal": (nest.random.lognormal(0.5, 0.4), np.exp(0.58), np.exp(0.58) * 0.4166),
    }[shape]
    cells = driven(nest, 200)
    nest.Connect(cells, cells, fixed(50), {"weight": -0.1, "delay": delays})
    lm.from_nest({"I": cells})
    (kind,) = arguments["kinds"]
    assert arguments["delay_distribution"] == shape
    assert (kind["delays"].item(), kind["delay_std"].item()) == pytest.approx((mean, std), rel=0.06)


def test_delays_in_two_clusters_are_noted(nest):
    cells = driven(nest, 100)
    for low in (1.0, 9.0):
        delays = nest.random.uniform(low, low + 1)
        nest.Connect(cells, cells, fixed(10), {"weight": -0.1, "delay": delays})
    with pytest.warns(lm.ApproximationWarning, match="delays fit no distribution"):
        lm.from_nest({"I": cells})


def test_synapses_that_are_repeated_on_purpose_make_one_jump(nest, arguments):
    first, second = driven(nest, 20), driven(nest, 20)
    for _ in range(3):
        nest.Connect(first, second, "one_to_one", {"weight": 0.2})
    lm.from_nest({"first": first, "second": second})
    (kind,) = arguments["kinds"]
    assert (kind["in_degrees"][1, 0], kind["weights"][1, 0]) == pytest.approx((1, 0.6))


@pytest.mark.parametrize("has_populations", [False, True])
def test_autapses_and_one_spike_on_two_receptors_are_noted(nest, has_populations):
    cells = nest.Create("iaf_psc_exp_multisynapse", 20, {"tau_syn": [1.0, 3.0]})
    for port in (1, 2):
        nest.Connect(cells, cells, "one_to_one", {"receptor_type": port})
    with pytest.warns(lm.ApproximationWarning) as caught:
        lm.from_nest({"E": cells} if has_populations else None)
    notes = " ".join(str(x.message) for x in caught)
    assert "synapses on themselves" in notes
    assert "several kinds of synapse" in notes


def test_many_receptors_are_merged_and_keep_their_charge(nest, arguments):
    taus = np.linspace(1.0, 4.0, 30)
    cell = nest.Create("iaf_psc_exp_multisynapse", params=BRUNEL | {"tau_syn": taus})
    generator = nest.Create("poisson_generator", params={"rate": 300.0})
    for port in range(30):
        nest.Connect(generator, cell, syn_spec={"weight": 10.0, "receptor_type": port + 1})
    with pytest.warns(lm.ApproximationWarning, match="similar time constants are merged"):
        net = lm.from_nest()
    assert len({x.synapse for x in arguments["external"]}) == 4
    apart = [lm.SpikeInput(0.3, tau / 20, lm.Synapse(tau)) for tau in taus]
    assert net.solve().mean == pytest.approx(
        lm.activation_from_spikes(apart, NEURON).mean, rel=0.01
    )


def test_reading_changes_nothing(nest, sampling):
    def spikes(is_read):
        nest.ResetKernel()
        cells = driven(nest, 100)
        nest.Connect(cells, cells, bernoulli(0.1), {"weight": -0.25})
        if is_read:
            lm.from_nest({"I": cells})
        nest.Connect(cells, cells, bernoulli(0.1), {"weight": 0.125, "delay": 0.2})
        nest.Connect(cells, recorder := nest.Create("spike_recorder"))
        nest.Simulate(100.0)
        return [recorder.events[name].tolist() for name in ("senders", "times")]

    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    assert spikes(True) == spikes(False) != [[], []]
    assert before == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002


def test_regular_wiring_needs_only_the_first_sample(nest, sampling):
    cells = driven(nest, 1000)
    nest.Connect(cells, cells, fixed(50), {"weight": -0.2})
    nest.Connect(cells[:10], nest.Create("spike_recorder"))
    written = lm.Network([[-0.2]], neuron=NEURON, in_degrees=50, external=lm.SpikeInput(12, 0.1))
    assert lm.from_nest({"I": cells}).solve().mean == pytest.approx(written.solve().mean)
    assert sum(sampling) < 5000


def test_a_sample_moves_the_rates_by_less_than_one_per_cent(nest, sampling, monkeypatch):
    cells = driven(nest, 2000)
    populations = {"E": cells[:1500], "I": cells[1500:]}
    nest.Connect(populations["E"], cells, bernoulli(0.02), {"weight": 0.1})
    nest.Connect(populations["I"], cells, bernoulli(0.04), {"weight": -0.25})
    sampled = lm.from_nest(populations).solve().mean
    assert 2 * 64 * 50 < sum(sampling) < 0.9 * nest.num_connections
    assert np.array_equal(lm.from_nest(populations).solve().mean, sampled)
    monkeypatch.setattr(reader, "_ALL_READ", 10**9)
    assert sampled == pytest.approx(lm.from_nest(populations).solve().mean, rel=0.01)


def test_a_sample_that_cannot_grow_says_so(nest, sampling, monkeypatch):
    monkeypatch.setattr(reader, "_LARGEST_SAMPLE", 100)
    cells = driven(nest, 1000)
    nest.Connect(cells, cells, bernoulli(0.01), {"weight": nest.random.normal(-1.0, 0.7)})
    with pytest.warns(lm.AccuracyWarning, match="more than 1%"):
        lm.from_nest({"I": cells})


def test_what_reaches_only_one_neuron_is_found(nest, sampling, arguments):
    cells = driven(nest, 1000)
    nest.Connect(cells, cells, fixed(10), {"weight": -0.1})
    nest.Connect(cells[:200], cells[7], syn_spec={"weight": -0.1})
    lm.from_nest({"I": cells})
    assert arguments["kinds"][0]["in_degrees"] == pytest.approx(10.2)
    nest.Connect(cells[0], cells[7], syn_spec="tsodyks2_synapse")
    nest.Connect(nest.Create("iaf_psc_exp"), cells[7])
    with pytest.raises(ValueError, match=r"tsodyks2_synapse is plastic.*\n.*iaf_psc_exp outside"):
        lm.from_nest({"I": cells})


def test_a_large_pool_of_parrots_is_sampled_too(nest, sampling, monkeypatch):
    monkeypatch.setattr(reader, "_MOST_FROM_OUTSIDE", 100)
    cells, parrots = nest.Create("iaf_psc_delta", 500, BRUNEL), nest.Create("parrot_neuron", 50)
    nest.Connect(nest.Create("poisson_generator", params={"rate": 240.0}), parrots)
    nest.Connect(parrots, cells, syn_spec={"weight": 0.1})
    with pytest.warns(lm.ApproximationWarning, match="same spikes"):
        rate = lm.from_nest({"E": cells}).solve().mean
    assert rate == pytest.approx(lm.activation_from_spikes(lm.SpikeInput(12, 0.1), NEURON).mean)
    assert sum(sampling) < 5000
