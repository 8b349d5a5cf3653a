"""`eval` with other names and conventions: each parameter is used, or said not to be."""

import csv
import io
import json
import re

import numpy as np
import pytest

import lifmoments as lm

NEST = "mu,sigma,tau_m,V_th,V_reset,t_ref\n1,1,10,15,5,2\n"
NNMT = lm.LIF.from_membrane(0.02, 0.02, 0.01, 0.002)


def test_an_unused_column_is_named_and_can_be_mapped(run, evaluated):
    noted = run("eval", "-", stdin=NEST).stderr
    for hint in ("tau_m='tau_m'", "v_threshold='V_th'", "t_refractory='t_ref'", "--convention"):
        assert hint in noted
    mapping = [f"--column={x}" for x in ("tau_m=tau_m", "v_threshold=V_th", "t_refractory=t_ref")]
    assert evaluated(NEST, *mapping)["mean"] == lm.firing_rate(1, 1, lm.LIF(0.1, 15, 5, 2))
    assert evaluated("I,noise\n1,2\n", "--column=mu=I", "--column=sigma=noise")["mu"] == 1


@pytest.mark.parametrize(
    ("label", "meant"),
    [
        ("V_th_rel", "v_threshold"), ("V_0_rel", "v_reset"), ("tau_r", "t_refractory"),
        ("vol_th", "v_threshold"), ("vol_rest", "v_reset"), ("v_treshold", "v_threshold"),
        ("L", "leak"), ("E_L_mV", "v_rest"), ("theta_mV", "v_threshold"),
        ("tau_rp", "t_refractory"), ("t_ref_abs", "t_refractory"), ("spike_thr", "v_threshold"),
        ("tau_mem", "tau_m"), ("Vthresh", "v_threshold"),
        ("tau_syn_ex", "tau_synapse"), ("E_L", "v_rest"), ("v_rest", "v_rest"),
        ("Threshold (mV)", "v_threshold"), ("τ_m", "tau_m"), ("refractory period", "t_refractory"),
    ],
)  # fmt: skip
def test_lookalikes_are_named(run, label, meant):
    assert (
        f"--column {meant}={label!r}" in run("eval", "-", stdin=f"mu,sigma,{label}\n1,1,1\n").stderr
    )


def test_ordinary_labels_draw_no_note(run):
    assert not run("eval", "-", stdin="mu,sigma,id,trial,rate,note,mean,time\n1,1\n").stderr
    others = "n_threads,throughput,three,preset,refresh_rate,tau_max,tau_min"
    assert not run("eval", "-", stdin=f"mu,sigma,{others}\n1,1\n").stderr
    titled = run("eval", "-", stdin="# v_threshold = 15, seed = 3\nmu,sigma\n1,1\n").stderr
    assert titled.count("Note") == titled.count("give --v-threshold") == 1


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("mu,sigma,tau_m,V_th_rel,V_0_rel,tau_r\n0.015,0.005,0.02,0.02,0.01,0.002\n", ""),
        ("mu,sigma,E_L,V_th,V_reset,t_ref\n0.015,0.005,-0.07,-0.05,-0.06,0.002\n", "--tau-m 0.02"),
        (
            "mu\n0.015\n",
            "--sigma .005 --tau-m .02 --v-threshold .02 --v-reset .01 --t-refractory .002",
        ),
    ],
)
def test_the_membrane_convention(evaluated, text, flags):
    found = evaluated(text, "--convention", "membrane", "--jacobian", *flags.split())
    assert found["mean"] == pytest.approx(9.4608, abs=1e-4)
    for name, step in (("mu", np.array([1e-8, 0])), ("sigma", np.array([0, 1e-8]))):
        inputs = (np.array([0.015, 0.005]) + sign * step for sign in (1, -1))
        up, down = (lm.firing_rate(*lm.membrane_to_current(*x, 0.02), NNMT) for x in inputs)
        assert found[f"dmean_d{name}"] == pytest.approx((up - down) / 2e-8, rel=1e-7)


@pytest.mark.parametrize(
    "header",
    [
        "mu,sigma,tau_m,V_th,V_reset,t_ref,tau_s_ms",
        "mu_mV,sigma_mV,tau_m_ms,theta_mV,V_reset_mV,t_ref_ms,tau_s",
        "mu,sigma,tau_m,theta,V_reset,tau_rp,tau_syn / ms",
    ],
)
def test_a_unit_may_end_a_name(run, evaluated, header):
    text = f"{header}\n15,5,20,20,10,2,2\n"
    assert evaluated(text, "--convention", "membrane")["mean"] == pytest.approx(5.31e-3, abs=5e-6)
    assert "If it is tau_synapse" in run("eval", "-", stdin=text.replace("_mV", "")).stderr


def status_as_csv(model):
    """All that NEST reports of a new neuron, beside an input."""
    nest = pytest.importorskip("nest")
    nest.ResetKernel()
    status = {"mu": 14.0, "sigma": 4.0, **nest.Create(model).get()}
    csv.writer(text := io.StringIO()).writerows([status.keys(), status.values()])
    return text.getvalue()


@pytest.mark.parametrize(
    ("model", "unused"),
    [
        ("iaf_psc_delta", set()),
        ("iaf_psc_delta_ps", set()),
        ("iaf_psc_exp", {"tau_syn_ex", "tau_syn_in"}),
        ("iaf_psc_alpha", {"tau_syn_ex", "tau_syn_in"}),
    ],
)
def test_the_full_status_of_a_neuron_of_nest(run, model, unused):
    result = run("eval", "-", "--convention", "membrane", stdin=status_as_csv(model))
    assert set(re.findall(r"column '(\w+)' is not used", result.stderr)) == unused
    assert result.stderr.count("Note") == len(unused)
    (row,) = csv.DictReader(io.StringIO(result.stdout))
    rate = lm.firing_rate(*lm.membrane_to_current(14, 4, 10), lm.LIF(0.1, 15, 0, 2))
    assert float(row["mean"]) == rate


@pytest.mark.parametrize(
    ("model", "unused"),
    [
        ("iaf_psc_delta", {"E_L", "V_th", "t_ref", "tau_m"}),
        ("iaf_cond_exp", {"E_L", "V_th", "t_ref", "tau_syn_ex", "tau_syn_in"}),
        ("glif_psc", {"E_L", "V_th", "t_ref", "tau_syn"}),
    ],
)
def test_only_the_parameters_in_a_status_draw_notes(run, model, unused):
    noted = run("eval", "-", stdin=status_as_csv(model)).stderr
    assert set(re.findall(r"column '(\w+)' is not used", noted)) == unused


def test_a_name_with_a_unit_yields_to_a_plain_one(evaluated):
    found = evaluated("mu,sigma,sigma_V\n1,1,7\n", note="'sigma_V' is not used")
    assert found["mean"] == lm.firing_rate(1, 1)


def test_absolute_potentials(run):
    flags = ("eval", "--mu", 1, "--sigma", 1, "--v-threshold", -50, "--v-reset", -65, "--json")
    assert "--v-rest" in run(*flags).stderr
    assert "--v-rest" in run("eval", "-", stdin="mu,sigma,v_threshold,v_reset\n1,1,-5,-9\n").stderr
    result = run(*flags, "--v-rest", -70)
    assert not result.stderr
    assert json.loads(result.stdout) == lm.activation(1, 1, lm.LIF(v_reset=5))._asdict()
    assert "from rest" in run("eval", "--help").stdout


def test_a_synaptic_filter(evaluated):
    rate = lm.firing_rate(1, 1, lm.LIF(tau_synapse=2))
    assert evaluated("mu,sigma,tau_synapse\n1,1,2\n")["mean"] == rate
    assert evaluated("mu,sigma\n1,1\n", "--tau-synapse", 2)["mean"] == rate


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("mu,sigma\n1,1\n", "--convention membrane", "needs tau_m"),
        ("mu,sigma\n1,1\n", "--convention membrane --tau-m .02", "v_threshold is not given"),
        ("mu,sigma,leak\n1,1,1\n", "--tau-m 10", "leak and tau_m are both given"),
        ("mu,sigma\n1,1\n", "--v-rest -70", "give v_threshold and v_reset too"),
        ("mu,sigma\n1,1\n", "--column leak=gl", "--column names 'gl'"),
        ("mu,sigma\n1,1\n", "--column rate=x", "NAME must be one of"),
        ("mu,sigma\n1,1\n", "--sigma 2", "both as a column and as a flag"),
        ("mu [mV],sigma\n1,1\n", "", "is in 'mV': units are not converted. Give mu in mV/ms"),
        ("mu,sigma,t_refractory_s\n1,1,1\n", "", "is in 's'"),
        ("mu (mV),sigma\n1,1\n", "", "see --convention"),
        ("mu,sigma,V_th_rel,E_L\n1,1,1,1\n", "--convention membrane", "counts from rest already"),
    ],
)
def test_contradictions_are_named(run, text, flags, message):
    assert message in run("eval", "-", *flags.split(), stdin=text).stderr
