"""from_nest on neurons and generators, against what NEST itself does with them."""

import numpy as np
import pytest

import lifmoments as lm
from lifmoments._readers.nest.models import MODELS

BRUNEL = {"tau_m": 20.0, "C_m": 200.0, "E_L": -70.0, "V_th": -50.0, "V_reset": -60.0}
NEURON = lm.LIF(0.05, 20, 10, 2)
# Each model takes those of these that it has. No two are alike, so that none can pass for another.
PARAMETERS = {
    "C_m": 200.0, "tau_m": 8.0, "g_L": 25.0, "E_L": -65.0, "V_m": -65.0, "V_th": -50.0,
    "V_reset": -62.0, "E_ex": 5.0, "E_in": -85.0, "tau_syn_ex": 1.5, "tau_syn_in": 4.0,
    "tau_rise_ex": 0.5, "tau_decay_ex": 3.0, "tau_rise_in": 5.0, "tau_decay_in": 1.0,
    "tau_syn": [1.0, 3.5], "tau_rise": [0.4, 2.0], "tau_decay": [2.5, 2.0], "E_rev": [0.0, -80.0],
    "Delta_T": 0.0, "a": 0.0, "q_rr": 0.0,
}  # fmt: skip


def connect(nest, model, cells, weight=1.0, port=0, **parameters):
    generator = nest.Create(model, params=parameters)
    nest.Connect(generator, cells, syn_spec={"weight": weight, "receptor_type": port})
    return generator


def simulated_rate(nest, cells, duration):
    recorder = nest.Create("spike_recorder", params={"start": 300.0})
    nest.Connect(cells, recorder)
    nest.Simulate(300.0 + duration)
    return recorder.n_events / len(cells) / duration


@pytest.mark.parametrize("is_second", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_a_synapse_has_the_charge_and_the_time_course_of_nest(
    nest, model, is_second, arguments, assert_same_response
):
    parameters = {x: y for x, y in PARAMETERS.items() if x in nest.GetDefaults(model)}
    if model.endswith("lossless"):  # it allows only one time constant
        parameters["tau_syn_in"] = parameters["tau_syn_ex"]
    has_ports = "multisynapse" in model
    weight, port = (0.01, 1 + is_second) if has_ports else (-0.01 if is_second else 0.01, 0)
    read, simulated = nest.Create(model, 2, parameters)
    connect(nest, "poisson_generator", read, weight, port, rate=250.0)
    connect(nest, "spike_generator", simulated, weight, port, spike_times=[1.0])
    lm.from_nest({"cell": read})
    (spikes,) = arguments["external"]
    assert spikes.rate == pytest.approx(0.25)
    assert arguments["neuron"].parameters[:3] == pytest.approx((1 / 8, 15, 3))

    meter = nest.Create("voltmeter", params={"interval": 0.1})
    nest.Connect(meter, simulated)
    nest.Simulate(120.0)
    after = meter.events["times"] > 1.95
    potentials = meter.events["V_m"][after] - meter.events["V_m"][0]
    potentials[0] /= 2  # the trapezoid rule, for a jump
    assert_same_response(meter.events["times"][after] - 2.0, potentials, spikes, 1 / 8)


@pytest.mark.parametrize("model", ["iaf_psc_exp_ps", "iaf_cond_beta", "iaf_psc_alpha_multisynapse"])
def test_constant_currents_add_up_with_their_weights(nest, model):
    nest.resolution = 0.02
    cell = nest.Create(model, params={"I_e": 100.0})
    connect(nest, "dc_generator", cell, weight=-2.0, amplitude=-100.0, start=20.0)
    connect(nest, "noise_generator", cell, weight=0.5, mean=100.0)
    steps = {"amplitude_times": [10.0, 50.0], "amplitude_values": [900.0, 80.0]}
    connect(nest, "step_current_generator", cell, **steps)
    with pytest.warns(lm.InputWarning, match="step_current_generator is taken at its last value"):
        net = lm.from_nest()
    assert net.solve().mean == pytest.approx(simulated_rate(nest, cell, 2000.0), rel=0.01)


@pytest.mark.parametrize("step", [0.2, 1.0, 4.0])
def test_noise_that_keeps_its_value_for_a_while(nest, step):
    cells = nest.Create("iaf_psc_delta", 200, BRUNEL)
    connect(nest, "noise_generator", cells, 2.0, mean=85.0, std=120 / np.sqrt(step), dt=step)
    predicted = lm.from_nest({"E": cells}).solve().mean
    assert predicted == pytest.approx(simulated_rate(nest, cells, 2000.0), rel=0.05)


@pytest.mark.filterwarnings("ignore::lifmoments.ApproximationWarning")
@pytest.mark.parametrize(
    ("model", "parameters", "weight"),
    [
        ("aeif_psc_exp", {"Delta_T": 0.0, "a": 0.0, "b": 30.0, "tau_syn_ex": 2.0}, 60.0),
        ("iaf_cond_exp_sfa_rr", {"q_rr": 0.0, "q_sfa": 4.0}, 1.2),
        ("iaf_cond_exp_sfa_rr", {"q_sfa": 0.0, "V_reset": -62.0}, 1.0),
        ("iaf_cond_exp_sfa_rr", {"q_sfa": 0.0, "q_rr": 300.0, "tau_rr": 3.2, "E_rr": -80.0}, 0.8),
    ],
)
def test_adaptation_gives_the_rate_of_nest(nest, model, parameters, weight):
    cells = nest.Create(model, 20, parameters)
    connect(nest, "poisson_generator", cells, weight, rate=6000.0)
    predicted = lm.from_nest({"E": cells}).solve().mean
    assert predicted == pytest.approx(simulated_rate(nest, cells, 2000.0), rel=0.06)


def test_each_synapse_of_a_generator_has_its_own_train_but_a_parrot_has_one(nest, assert_same):
    nest.resolution = 0.01
    direct, relayed = (nest.Create("iaf_psc_delta", 3, BRUNEL) for _ in range(2))
    parrots, second_parrots = (nest.Create("parrot_neuron", 3) for _ in range(2))
    generator = connect(nest, "poisson_generator", parrots, weight=7.0, rate=4500.0)
    connect(nest, "poisson_generator", parrots, port=1, rate=9000.0)  # a parrot ignores this port
    nest.Connect(parrots, second_parrots, "one_to_one")
    for source in (parrots, second_parrots):
        nest.Connect(generator, direct, syn_spec={"weight": 0.1})
        nest.Connect(source, relayed, "one_to_one", {"weight": 0.1})
    spikes = lm.SpikeInput([9.0, 4.5], [0.1, 0.2])
    written = lm.Network(np.zeros((2, 2)), neuron=NEURON, in_degrees=0, external=spikes)
    assert_same(lm.from_nest({"direct": direct, "relayed": relayed}), written)


def test_a_parrot_that_many_neurons_share_is_noted(nest):
    cells, parrot = nest.Create("iaf_psc_exp", 10), nest.Create("parrot_neuron")
    connect(nest, "poisson_generator", parrot, rate=1000.0)
    nest.Connect(parrot, cells)
    with pytest.warns(lm.ApproximationWarning, match="same spikes from outside"):
        lm.from_nest({"E": cells})


@pytest.mark.parametrize(
    ("model", "parameters", "note"),
    [
        ("poisson_generator", {"rate": 9000.0, "stop": 50.0}, "poisson_generator ends"),
        ("ac_generator", {"amplitude": 90.0, "stop": 50.0}, "ac_generator ends"),
        ("spike_generator", {"spike_times": [5.0]}, "spike_generator ends"),
        ("spike_train_injector", {"spike_times": [5.0]}, "spike_train_injector ends"),
        ("dc_generator", {"amplitude": 90.0, "frozen": True}, "dc_generator is frozen"),
    ],
)
def test_a_stimulus_that_ends_is_left_out(nest, model, parameters, note):
    cell = nest.Create("iaf_psc_delta", params=BRUNEL | {"I_e": 300.0})
    connect(nest, model, cell, **parameters)
    with pytest.warns(lm.InputWarning, match=note):
        assert lm.from_nest().solve().mean == pytest.approx(lm.firing_rate(1.5, 0, NEURON))


@pytest.mark.parametrize(
    ("model", "parameters", "cause"),
    [
        ("hh_psc_alpha", {}, "hh_psc_alpha is no leaky.*We take iaf_psc"),
        ("iaf_bw_2001", {}, "iaf_bw_2001 has NMDA"),
        ("aeif_cond_exp", {}, "exponential spike onset.*\n.*Set a=0"),
        ("iaf_psc_delta", {"refractory_input": True}, "while refractory"),
        ("iaf_psc_exp_htum", {"t_ref_tot": 5.0}, "while refractory"),
        ("iaf_psc_alpha", {"V_min": -80.0}, "V_min"),
        ("iaf_psc_exp", {"delta": 1.0}, "stochastic threshold"),
        ("iaf_psc_exp", {"frozen": True}, "frozen"),
        ("iaf_psc_exp", {"ignore_and_spike": True}, "fixed times"),
        ("iaf_psc_alpha", {"V_th": np.inf}, "infinite threshold"),
        ("parrot_neuron", {}, "only repeats spikes"),
    ],
)
def test_neurons_that_are_refused(nest, model, parameters, cause):
    cells = nest.Create(model, 2, parameters)
    with pytest.raises(ValueError, match=cause):
        lm.from_nest({"E": cells})


def test_all_causes_come_at_once(nest):
    nest.CopyModel("izhikevich", "mine")
    nest.CopyModel("stdp_synapse", "learning")
    cells, others, strangers = (nest.Create(x, 4) for x in ("iaf_psc_exp", "mine", "iaf_psc_alpha"))
    cells.V_th = [-60.0, -60.0, -45.0, -45.0]
    nest.Connect(cells, cells, syn_spec="learning")
    nest.Connect(strangers, cells)
    connect(nest, "ac_generator", others, amplitude=1.0)
    connect(nest, "noise_generator", cells, std=2.0, std_mod=1.0)
    connect(nest, "noise_generator", cells, std=2.0, dt=5.0)
    connect(nest, "poisson_generator_ps", cells, rate=2.0, dead_time=1.0)
    parrot = nest.Create("parrot_neuron")
    connect(nest, "mip_generator", parrot)
    nest.Connect(cells, parrot)
    nest.Connect(parrot, cells)
    with pytest.raises(ValueError, match="cannot represent") as caught:
        lm.from_nest({"E": cells, "I": others})
    for cause in (
        "mine (a copy of izhikevich)", "learning (like stdp_synapse) is plastic",
        "iaf_psc_alpha outside the given populations", "ac_generator keeps changing", "std_mod",
        "shorter dt", "dead_time", "mip_generator", "Connect these neurons directly",
        "within the population 'E', too much for one row. Split",
    ):  # fmt: skip
        assert cause in str(caught.value)


def test_what_does_not_reach_the_populations_is_ignored(nest, recwarn):
    cells, later = nest.Create("iaf_psc_exp", 3, {"I_e": 400.0}), nest.Create("hh_psc_alpha")
    nest.Connect(cells, later, syn_spec="stdp_synapse")
    connect(nest, "ac_generator", later)
    nest.Connect(cells, nest.Create("spike_recorder"))
    nest.Connect(nest.Create("voltmeter"), cells)
    expected = lm.firing_rate(1.6, 0, lm.LIF(0.1, 15, 0, 2))
    assert lm.from_nest({"E": cells}).solve().mean == pytest.approx(expected)
    assert not recwarn.list


def test_a_small_spread_is_folded_into_the_drive(nest, arguments):
    cells = nest.Create("iaf_psc_delta", 4, BRUNEL)
    cells.set(V_th=[-51.0, -49.0] * 2, I_e=[295.0, 295.0, 305.0, 305.0], t_ref=[1.9, 2.1] * 2)
    with pytest.warns(lm.ApproximationWarning) as caught:
        lm.from_nest({"E": cells})
    notes = " ".join(str(x.message) for x in caught)
    assert "is folded into mu_ext_std" in notes
    assert "the refractory period varies within the population 'E', and is averaged" in notes
    assert arguments["mu_ext"] == pytest.approx(1.5)
    assert arguments["mu_ext_std"] == pytest.approx(np.hypot(0.05 * 1.0, 5 / 200))


@pytest.mark.parametrize(
    ("model", "parameters"),
    [("dc_generator", {"amplitude": 400.0}), ("poisson_generator", {"rate": 200_000.0})],
)
def test_a_generator_that_drives_half_of_a_population_is_refused(nest, model, parameters):
    cells = nest.Create("iaf_psc_exp", 20)
    connect(nest, model, cells[:10], **parameters)
    with pytest.raises(ValueError, match=r"population 'E'.*Split"):
        lm.from_nest({"E": cells})
    rates = lm.from_nest({"driven": cells[:10], "others": cells[10:]}).solve().mean
    assert rates[0] > 0.02
    assert rates[1] == 0


def test_noise_in_half_of_a_population_is_noted(nest):
    cells = nest.Create("iaf_psc_exp", 20, {"I_e": 280.0})
    for weight in (50.0, -50.0):
        connect(nest, "poisson_generator", cells[:10], weight, rate=5000.0)
    with pytest.warns(lm.ApproximationWarning, match="Gaussian spread describes badly"):
        lm.from_nest({"E": cells})


@pytest.mark.parametrize(
    ("model", "step", "is_coarse"),
    [
        ("iaf_psc_delta", 0.5, True),
        ("iaf_psc_delta", 0.02, False),
        ("iaf_psc_delta_ps", 0.5, False),
    ],
)
def test_a_coarse_step_is_noted_where_it_changes_the_rate(nest, recwarn, model, step, is_coarse):
    nest.resolution = step
    cells = nest.Create(model, 40, BRUNEL | {"I_e": 180.0})
    generator = "poisson_generator_ps" if model.endswith("_ps") else "poisson_generator"
    connect(nest, generator, cells, 0.3, rate=4000.0)
    connect(nest, generator, cells, -0.6, rate=2000.0)
    predicted = lm.from_nest({"E": cells}).solve().mean[0]
    assert any("time step" in str(x.message) for x in recwarn) == is_coarse
    assert (abs(simulated_rate(nest, cells, 3000.0) / predicted - 1) > 0.04) == is_coarse


def test_bad_arguments(nest):
    with pytest.raises(ValueError, match="no neurons"):
        lm.from_nest()
    cells, others = nest.Create("iaf_psc_exp", 10_001), nest.Create("iaf_psc_alpha")
    with pytest.raises(ValueError, match=r"up to 10,000 neurons.*name its populations"):
        lm.from_nest()
    with pytest.raises(TypeError, match="must be a dictionary"):
        lm.from_nest([cells])
    with pytest.raises(TypeError, match=r"'E' must be a nest\.NodeCollection"):
        lm.from_nest({"E": [1, 2]})
    with pytest.raises(ValueError, match="'E' is empty"):
        lm.from_nest({"E": nest.NodeCollection()})
    with pytest.raises(ValueError, match="node 3 is in both 'E' and 'I'"):
        lm.from_nest({"E": cells[:3], "I": cells[2:5]})
    with pytest.raises(ValueError, match="mixes iaf_psc_alpha and iaf_psc_exp"):
        lm.from_nest({"E": cells[:3] + others})
