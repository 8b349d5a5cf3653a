import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lifmoments as lm

RANDOM = np.random.default_rng(7)
MU = RANDOM.uniform(0, 3, (2, 5, 4))
FACTORS = RANDOM.normal(size=(5, 4, 6))
COV = FACTORS @ FACTORS.swapaxes(-1, -2)
SIGMA = np.sqrt(np.einsum("...ii->...i", COV))
RHO = COV / (SIGMA[..., :, None] * SIGMA[..., None, :])


def test_output_correlation_is_the_papers_formula():
    found, chi = lm.output_correlation(MU, SIGMA, RHO), lm.activation(MU, SIGMA).chi
    assert found.shape == (2, 5, 4, 4)
    assert_array_equal(np.einsum("...ii->...i", found), 1)
    assert_allclose(found[..., 0, 2], chi[..., 0] * chi[..., 2] * RHO[..., 0, 2], rtol=1e-15)


def test_propagate_composes_activation_and_correlation():
    neuron = lm.LIF(v_reset=[0, 5, 10, 15])
    before = COV.copy()
    mean, cov = lm.propagate(MU, COV, neuron)
    expected, std, _ = lm.activation(MU, SIGMA, neuron)
    rho = lm.output_correlation(MU, SIGMA, RHO, neuron)
    assert_array_equal(mean, expected)
    assert_allclose(cov, std[..., :, None] * std[..., None, :] * rho, rtol=2e-15)
    assert_array_equal(cov, cov.swapaxes(-1, -2))
    assert (np.linalg.eigvalsh(cov) > -1e-18).all()
    assert_array_equal(COV, before)


def test_zero_variance_and_silent_neurons():
    mean, cov = lm.propagate(
        [2, 0.5, -900, 1], [[0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 1, 1], [0, 0, 1, 4]]
    )
    assert_array_equal(mean, [lm.firing_rate(2, 0), 0, 0, lm.firing_rate(1, 2)])
    assert np.flatnonzero(cov).tolist() == [15]


def test_nan_stays_with_its_neuron():
    cov = lm.propagate([1, np.nan, 2], np.eye(3) + 1).cov
    assert_array_equal(np.isnan(cov), [[0, 1, 0], [1, 1, 1], [0, 1, 0]])


def test_scalar_means_and_empty_batches():
    assert lm.propagate(1, np.eye(3)).mean.shape == (3,)
    assert lm.propagate(np.ones((0, 3)), np.eye(3)).cov.shape == (0, 3, 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lm.propagate([1, 1], [1, 1]), "cov must have shape"),
        (lambda: lm.propagate([1, 1, 1], np.eye(2)), "cov must have shape"),
        (lambda: lm.propagate([1, 1], [[1]]), "cov must have shape"),
        (lambda: lm.propagate([1, 1], [[1, 0], [0, -3]]), r"diag\(cov\)=-3"),
        (lambda: lm.output_correlation([1, 1], 1, [[1, 2], [2, 1]]), "rho=2"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_correlation_beyond_one_draws_a_warning(recwarn):
    lm.propagate([1, 1, 1], np.outer(*[np.float32([0.1, 0.3, 0.7])] * 2))
    lm.propagate([1, 1], [[np.inf, 1], [1, 1]])
    assert not recwarn
    for cov in ([[1, 2], [2, 1]], [[0, -0.01], [-0.01, 1]]):
        with pytest.warns(UserWarning, match="correlation beyond 1") as caught:
            lm.propagate([1, 1], cov)
        assert caught[0].filename == __file__


def test_a_variance_that_rounding_made_negative_is_zero():
    assert lm.propagate([2], np.float32([[-3e-8]])) == (lm.firing_rate(2, 0), 0)
    for cov in (np.float32([[-1e-3]]), [[-3e-8]]):
        with pytest.raises(ValueError, match="zero or positive"):
            lm.propagate([2], cov)


def test_any_layout_of_the_matrix():
    expected = lm.propagate(MU, COV[0]).cov
    for cov in (np.broadcast_to(COV[0], (2, 5, 4, 4)), COV[0].T, COV[0].astype(">f8")):
        assert_array_equal(lm.propagate(MU, cov).cov, expected)
