import dataclasses
import runpy

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lifmoments as lm


@pytest.mark.slow
def test_the_network_learns(root):
    pytest.importorskip("torch"), pytest.importorskip("sklearn")
    result = runpy.run_path(str(root / "examples" / "train_network.py"))
    assert np.ptp(result["network"].neurons.neuron.v_threshold) > 1
    assert result["accuracy"] > 0.95


@pytest.mark.slow
def test_the_fit_finds_the_parameters(root):
    jax = pytest.importorskip("jax")
    try:
        result = runpy.run_path(str(root / "examples" / "fit_neuron.py"))
    finally:
        jax.config.update("jax_enable_x64", False)
    assert_allclose(result["fitted"], result["true"], rtol=0.01)


def test_the_mean_field_loop_reaches_a_fixed_point(root):
    result = runpy.run_path(str(root / "examples" / "mean_field.py"))
    rate, variance, weights = result["rate"], result["variance"], result["WEIGHTS"]
    mu = result["MU_EXT"] + result["INPUTS"] * weights @ rate
    sigma = np.sqrt(result["VARIANCE_EXT"] + result["INPUTS"] * weights**2 @ variance)
    mean, std, _ = lm.activation(mu, sigma)
    assert_allclose([mean, std**2], [rate, variance], rtol=1e-10)


def test_the_microcircuit_has_nnmts_rates(root):
    result = runpy.run_path(str(root / "examples" / "microcircuit.py"))
    model, arrivals, weight = (
        result["model"],
        result["arrivals"],
        result["model"]["external_weight"],
    )
    assert_allclose(1000 * result["point"].mean, model["nnmt_rates_hz"], rtol=1e-8)
    unfiltered = dataclasses.replace(result["neuron"], tau_synapse=0)
    inputs = (arrivals * weight, arrivals * weight**2, unfiltered, model["in_degrees"])
    rates = 1000 * lm.Network(model["weights"], *inputs).solve().mean
    assert_allclose(rates, model["nnmt_rates_hz_without_filter"], rtol=1e-8)


def test_the_microcircuit_after_bos_is_stable_and_has_the_simulated_spectra(root):
    example = runpy.run_path(str(root / "examples" / "microcircuit.py"))
    point, simulated = example["after_bos"]("exact"), example["model"]["simulated_power"]
    mode = point.leading_mode()
    assert mode.real == pytest.approx(-0.023, abs=0.001)
    assert 500 * mode.imag / np.pi == pytest.approx(67, abs=1)
    for axes in example["draw"](point).axes:
        hertz, power = axes.lines[0].get_data()
        bands = [
            power[(low <= hertz) & (hertz <= high)].mean() for low, high in simulated["bands_hz"]
        ]
        assert np.abs(np.log(np.divide(bands, simulated[axes.get_title()]))).max() < np.log(1.6)
    assert example["after_bos"]("shift").leading_mode().real > 0


def test_the_stability_diagram(root):
    draw = runpy.run_path(str(root / "examples" / "brunel_stability.py"))["draw"]
    hertz = draw(np.array([5.0, 6.0]), np.array([2.0, 4.0])).axes[0].collections[0].get_array()
    assert hertz.mask[0, 0]
    assert hertz[1, 1] == pytest.approx(190.2, abs=0.05)


def test_the_working_memory_has_a_dashed_part_between_its_folds(root):
    example = runpy.run_path(str(root / "examples" / "working_memory.py"))
    branch = lm.follow_branch(example["network"], -0.2, 0.7)
    _, dashed, folds = example["draw"](branch).axes[0].lines
    assert dashed.get_linestyle() == "--"
    rates = dashed.get_ydata()
    assert [np.nanmin(rates), np.nanmax(rates)] == list(folds.get_ydata())


def test_the_microcircuit_is_fitted(root):
    pytest.importorskip("torch")
    result = runpy.run_path(str(root / "examples" / "fit_microcircuit.py"))
    assert_allclose(result["fitted"], result["TARGET"], rtol=0.01)


def test_the_grasshoppers_intervals_are_described(root):
    pytest.importorskip("nitime")
    example = runpy.run_path(str(root / "examples" / "fit_grasshopper.py"))
    for axes in example["draw"]().axes:
        heights = [bar.get_height() for bar in axes.patches]
        model = np.interp(np.arange(len(heights)) + 0.55, *axes.lines[0].get_data())
        assert np.abs(np.cumsum(heights - model)).max() < 0.06
