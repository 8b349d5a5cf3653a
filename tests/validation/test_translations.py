"""What the manual says of NEST's and Brian's neurons holds in those simulators."""

import numpy as np
import pytest

import lifmoments as lm

TAU_M, C_M, E_L = 10.0, 200.0, -70.0
TAU = {"ex": 2.0, "in": 8.0}
REVERSAL = {"ex": 0.0, "in": -80.0}


def jump_in_nest(model, weight, **parameters):
    """The area under the response to one spike, over tau_m: the jump that our theory takes."""
    nest = pytest.importorskip("nest")
    nest.ResetKernel()
    taus = {f"tau_syn_{kind}": tau for kind, tau in TAU.items()}
    neuron = nest.Create(model, params={"C_m": C_M, "E_L": E_L, "V_m": E_L} | taus | parameters)
    source = nest.Create("spike_generator", params={"spike_times": [1.0]})
    meter = nest.Create("voltmeter", params={"interval": 0.1})
    nest.Connect(source, neuron, syn_spec={"weight": weight})
    nest.Connect(meter, neuron)
    nest.Simulate(200.0)
    return np.sum(meter.events["V_m"] - E_L) * 0.1 / TAU_M


@pytest.mark.parametrize(("weight", "kind"), [(10.0, "ex"), (-10.0, "in")])
def test_nest_routes_a_current_by_its_sign(weight, kind):
    jump = jump_in_nest("iaf_psc_exp", weight, tau_m=TAU_M)
    assert jump == pytest.approx(weight * TAU[kind] / C_M, rel=1e-3)


@pytest.mark.parametrize(("weight", "kind"), [(0.01, "ex"), (-0.01, "in")])
def test_nest_routes_a_conductance_by_its_sign(weight, kind):
    reversals = {f"E_{name}": value for name, value in REVERSAL.items()}
    jump = jump_in_nest("iaf_cond_exp", weight, g_L=C_M / TAU_M, **reversals)
    assert jump == pytest.approx(abs(weight) * TAU[kind] / C_M * (REVERSAL[kind] - E_L), rel=1e-3)


def test_the_siegert_neuron_shifts_both_bounds_despite_a_refractory_period():
    nest = pytest.importorskip("nest")
    nest.ResetKernel()
    parameters = {"tau_m": 20.0, "theta": 20.0, "V_reset": 10.0, "t_ref": 2.0, "tau_syn": 0.5}
    cell = nest.Create("siegert_neuron", params=parameters)
    drive = nest.Create("siegert_neuron", params={"mean": 1.0, "rate": 1.0, "theta": 1e9})
    factors = {"drift_factor": 15.0, "diffusion_factor": 5.0**2}
    nest.Connect(drive, cell, syn_spec={"synapse_model": "diffusion_connection", **factors})
    nest.Simulate(50.0)
    neuron = lm.LIF(0.05, 20, 10, 2, tau_synapse=0.5, filtering="shift")
    rate = lm.firing_rate(*lm.membrane_to_current(15, 5, 20), neuron)
    assert cell.rate == pytest.approx(1000 * rate, rel=1e-8)


@pytest.mark.parametrize("t_refractory", [0, 2e-3, 2])
def test_to_first_order_the_reset_rises_less_after_a_refractory_period(t_refractory):
    mu, sigma, tau = 1.0, 3.0, 2e-3
    shift = 1.4603545088095868 * sigma * np.sqrt(tau / 2)  # |zeta(1/2)|, and the shift in mV
    reset = 10 + shift * np.exp(-t_refractory / tau)
    white, first_order, exact = (
        lm.firing_rate(mu, sigma, neuron)
        for neuron in (
            lm.LIF(0.05, 20, 10, t_refractory),
            lm.LIF(0.05, 20 + shift, reset, t_refractory),
            lm.LIF(0.05, 20, 10, t_refractory, tau_synapse=tau, filtering="exact"),
        )
    )
    assert first_order - white == pytest.approx(exact - white, rel=0.03)


@pytest.mark.parametrize(
    ("flag", "neuron"), [("(unless refractory)", lm.LIF()), ("", lm.LIF(t_refractory=0))]
)
def test_brian_holds_the_potential_only_with_the_flag(flag, neuron, monkeypatch):
    brian = pytest.importorskip("brian2")
    monkeypatch.setitem(brian.prefs, "codegen.target", "numpy")
    cell = brian.NeuronGroup(
        1,
        f"dv/dt = mu - leak * v : volt {flag}",
        threshold="v > 20 * mV",
        reset="v = 0 * mV",
        refractory=5 * brian.ms,
        method="euler",
        dt=0.02 * brian.ms,
    )
    spikes = brian.SpikeMonitor(cell)
    constants = {"mu": 2 * brian.mV / brian.ms, "leak": 0.05 / brian.ms}
    brian.Network(cell, spikes).run(40 * brian.ms, namespace=constants)
    (interval,) = np.diff(spikes.t / brian.ms)
    assert 1 / interval == pytest.approx(lm.firing_rate(2, 0, neuron), rel=3e-3)
