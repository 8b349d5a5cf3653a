import runpy

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lifmoments as lm


def test_the_network_learns(root):
    pytest.importorskip("torch")
    result = runpy.run_path(str(root / "examples" / "train_network.py"))
    assert np.mean(result["losses"][-10:]) < 0.2 * np.mean(result["losses"][:10])
    assert result["accuracy"] > 0.95


def test_the_fit_finds_the_parameters(root):
    jax = pytest.importorskip("jax")
    try:
        result = runpy.run_path(str(root / "examples" / "fit_fi_curve.py"))
    finally:
        jax.config.update("jax_enable_x64", False)
    assert_allclose(result["fitted"], result["true"], atol=0.1)


def test_the_mean_field_loop_reaches_a_fixed_point(root):
    result = runpy.run_path(str(root / "examples" / "mean_field.py"))
    rate, variance, weights = result["rate"], result["variance"], result["WEIGHTS"]
    mu = result["MU_EXT"] + result["INPUTS"] * weights @ rate
    sigma = np.sqrt(result["VARIANCE_EXT"] + result["INPUTS"] * weights**2 @ variance)
    mean, std, _ = lm.activation(mu, sigma)
    assert_allclose([mean, std**2], [rate, variance], rtol=1e-10)
