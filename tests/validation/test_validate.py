"""One seeded quick run of `lifmoments validate`, and the simulations on their own."""

import json
import sys
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from lifmoments.cli import main
from lifmoments.network import stationary_state
from lifmoments.validation import _pair, _recurrent, _simulator, _single, validate
from lifmoments.validation._workers import processes


@pytest.fixture(scope="module")
def nest():
    return pytest.importorskip("nest")


@pytest.fixture(scope="module")
def quick(nest, tmp_path_factory):
    run = SimpleNamespace(folder=tmp_path_factory.mktemp("validate") / "new" / "folder")
    simulate = _single.simulate

    def keep_result(*arguments):
        run.single = simulate(*arguments)
        return run.single

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_single, "simulate", keep_result)
        result = CliRunner().invoke(main, ["validate", "-o", run.folder, "--quick", "--seed", "1"])
    assert result.exit_code == 0, result.output
    run.output = result.stdout
    run.summary = json.loads((run.folder / "summary.json").read_text())
    run.table = lambda name: np.genfromtxt(run.folder / f"{name}.csv", delimiter=",", names=True)
    return run


@pytest.mark.slow
def test_every_file_is_written_with_standard_errors(quick):
    tables = ["neuron", "network", "windows", "pair", "white_noise", "feedback", "filter"]
    tables += ["response", "intervals", "lags", "spectrum", "exact", "exact_response"]
    tables += ["conductances", "circuit_rates", "circuit_spectra", "oscillation", "steps", "cycle"]
    tables += ["coverage", "ingredients", "wired_rates", "wired_spectra", "wired_timing"]
    tables += ["synaptic_step", "synaptic_cycles"]
    pictures = ["neuron", "network", "pair", "feedback", "filter", "timing", "exact"]
    pictures += ["conductances", "circuits", "transients"]
    figures = [f"validation-{name}.png" for name in pictures]
    expected = {"summary.json", *figures, *(f"{name}.csv" for name in tables)}
    assert {path.name for path in quick.folder.iterdir()} == expected
    for table in map(quick.table, tables):
        errors = [name for name in table.dtype.names if name.endswith("_error")]
        assert errors
        seen = table["density"] > 0 if "density" in table.dtype.names else ...
        assert all((table[name][seen] > 0).all() for name in errors)
    assert quick.summary["seed"] == 1
    for verdict in quick.summary["verdicts"].values():
        assert f"{verdict['outcome'].upper():<16}{verdict['claim']}" in quick.output


@pytest.mark.parametrize(
    ("claim", "outcome"),
    [
        ("rate_agrees", "reproduced"),
        ("std_agrees", "reproduced"),
        ("network_rates_agree", "reproduced"),
        ("fano_converges", "reproduced"),
        ("window_of_200_ms_is_enough", "not reproduced"),
        ("linear_response_holds_for_different_inputs", "reproduced"),
        ("linear_response_fails_for_equal_inputs", "reproduced"),
        ("feedback_rates_agree", "reproduced"),
        ("feedback_variances_agree", "reproduced"),
        ("filtered_rate_agrees", "reproduced"),
        ("fano_factor_at_100_ms", "reproduced"),
        ("density_agrees", "reproduced"),
        ("response_agrees", "reproduced"),
        ("cross_covariance_agrees", "reproduced"),
        ("spectrum_agrees", "reproduced"),
        ("exact_rate_agrees", "reproduced"),
        ("exact_fano_agrees", "reproduced"),
        ("exact_response_agrees", "reproduced"),
        ("rates_with_currents_agree", "reproduced"),
        ("rates_with_conductances_agree", "reproduced"),
        ("oscillation_is_found", "reproduced"),
        ("step_response_agrees", "reproduced"),
        ("wired_stability_agrees", "reproduced"),
    ],
)
@pytest.mark.slow
def test_verdicts(quick, claim, outcome):
    assert quick.summary["verdicts"][claim]["outcome"] == outcome


@pytest.mark.parametrize(
    "claim",
    [
        "spike_input_rate_agrees",
        "spike_input_fano_agrees",
        "spectrum_with_currents_agrees",
        "spectrum_with_conductances_agrees",
        "rate_with_rise_agrees",
        "rate_with_adaptation_agrees",
        "rate_with_jumps_agrees",
        "wired_rates_agree",
        "rate_spreads_agree",
        "wired_spectra_agree",
        "cycle_frequency_agrees",
        "synaptic_step_agrees",
        "cycle_frequency_with_currents_agrees",
        "cycle_mean_rate_with_currents_agrees",
        "cycle_frequency_with_alpha_conductances_agrees",
        "cycle_mean_rate_with_alpha_conductances_agrees",
        "regular_fits_cover",
        "irregular_fits_cover",
    ],
)
@pytest.mark.slow
def test_verdicts_that_a_quick_run_can_only_refute(quick, claim):
    assert quick.summary["verdicts"][claim]["outcome"] != "not reproduced"


@pytest.mark.slow
def test_the_slow_rhythm_of_adaptation_is_a_growing_mode(quick):
    slow = quick.table("wired_timing")[-2]
    assert slow["growth_predicted"] > 0
    assert slow["swing"] > 1
    assert 2 < slow["hertz"] < 8
    assert 2 < slow["hertz_predicted"] < 8


@pytest.mark.slow
def test_a_finite_network_swings_further_than_the_equation(quick):
    _, mean, std = quick.table("cycle")
    assert mean["value"] == pytest.approx(mean["value_predicted"], rel=0.05)
    assert 1 < std["value"] / std["value_predicted"] < 1.7


@pytest.mark.parametrize("factor", [0.9, 1.1])
@pytest.mark.slow
def test_an_activation_that_is_ten_percent_off_is_caught(quick, factor):
    verdicts = replace(quick.single, predicted=factor * quick.single.predicted).verdicts()
    assert verdicts["rate_agrees"].outcome == "not reproduced"
    assert verdicts["std_agrees"].outcome == "not reproduced"


@pytest.mark.slow
def test_feedback_needs_network(quick):
    ours, papers = quick.table("feedback").reshape(2, -1)[:, 1]  # the inhibition-dominated one
    assert papers["covariance_slope"] < 0.75 < ours["covariance_slope"] < 1.3


@pytest.mark.parametrize(
    ("name", "column"),
    [("exact", "rate"), ("exact_response", "real"), ("exact_response", "imaginary")],
)
@pytest.mark.slow
def test_the_simulation_tells_exact_filtering_from_the_shift(quick, name, column):
    table = quick.table(name)
    exact, shift = (
        np.abs(table[f"{column}_{kind}"] - table[column]) / table[f"{column}_error"]
        for kind in ("exact", "shift")
    )
    assert exact.max() < 5 < shift.max()


@pytest.mark.slow
def test_the_filtered_rate_is_that_of_siegert_neuron(quick):
    table = quick.table("filter")
    assert table["rate_predicted"] == pytest.approx(table["rate_siegert_neuron"], rel=1e-10)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("response", "real"),
        ("response", "imaginary"),
        ("lags", "covariance"),
        ("spectrum", "power"),
    ],
)
@pytest.mark.slow
def test_curves_in_time_and_frequency_agree_within_their_noise(quick, name, column):
    table = quick.table(name)
    scores = (table[column] - table[f"{column}_predicted"]) / table[f"{column}_error"]
    assert np.median(np.abs(scores)) < 2.5
    assert np.corrcoef(table[column], table[f"{column}_predicted"])[0, 1] > 0.85


@pytest.mark.slow
def test_with_white_noise_the_activation_is_exact(quick):
    control = quick.table("white_noise")
    assert control["rate"] == pytest.approx(control["rate_predicted"], rel=0.015)
    assert control["std"] == pytest.approx(control["std_predicted"], rel=0.04)


@pytest.mark.slow
def test_the_time_step_matters_less_than_the_noise(quick):
    assert len(quick.summary["step_biases"]) == 5
    for bias in quick.summary["step_biases"]:
        assert abs(bias["change"]) < bias["point_error"] + 2 * bias["error"], bias


@pytest.mark.usefixtures("nest")
def test_the_seed_alone_decides_the_numbers():
    network = _recurrent.paper_network(np.random.default_rng(0))
    experiments = (
        partial(_single._interval_blocks, 1.0, 1.0, 5000.0, 1.0),
        partial(_recurrent._count_sums, network, 2000.0, 0.5),
        partial(_pair._count_sums, 8),
    )
    tasks = [partial(experiment, seed) for experiment in experiments for seed in (1, 2)]
    with processes(2, progress=False) as run:
        elsewhere = run("", tasks)
    for task, result in reversed(list(zip(tasks, elsewhere, strict=True))):
        np.testing.assert_array_equal(task(), result)
    assert not any(map(np.array_equal, elsewhere[::2], elsewhere[1::2]))


@pytest.mark.usefixtures("nest")
def test_under_strong_inhibition_variances_alone_predict_the_rate():
    # The example in docs/networks.md.
    weights = np.full((200, 200), -0.5)
    spikes = _simulator.network_spikes(weights, np.full(200, 3.0), np.ones(200), 2000.0, 0.125, 1)
    rate = np.count_nonzero(spikes.times > 0) / 200 / 2000
    independent = stationary_state(weights, 3.0, 1.0, correlations=False)
    assert independent.mean.mean() == pytest.approx(rate, rel=0.05)
    with pytest.warns(UserWarning, match="Network"):
        assert stationary_state(weights, 3.0, 1.0).mean.mean() > 2 * rate


def test_without_nest_it_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nest", None)
    result = CliRunner().invoke(main, ["validate", "-o", tmp_path / "out"])
    assert result.exit_code == 1
    assert ".[validate]" in result.output
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "value"), [("seed", -1), ("workers", 0)])
def test_bad_arguments_are_named(tmp_path, name, value):
    with pytest.raises(ValueError, match=f"{name}={value}"):
        validate(tmp_path, **{name: value})
