"""Every function leaves its caller's tensors as it found them, and works in each mode."""

import pytest

import lifmoments as lm

torch = pytest.importorskip("torch")
lt = pytest.importorskip("lifmoments.torch")

EXACT = lm.LIF(tau_synapse=2.0, filtering="exact")
# Each takes a vector of means, a matrix, and a vector of thresholds.
CALLS = {
    "the short way": lambda mu, cov, _: lt.firing_rate(mu, cov)[0],
    "the operator": lambda mu, cov, x: lt.activation(mu, cov, v_threshold=x).std[0],
    "exact filtering": lambda mu, cov, x: lt.firing_rate(mu, cov, EXACT, v_threshold=x)[0],
    "propagate": lambda mu, cov, x: lt.propagate(mu, cov, v_threshold=x).cov,
    "network_rates": lambda mu, cov, x: lt.network_rates(cov, mu, cov, v_threshold=x, initial=mu),
}
each_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


def inputs(dtype=torch.float64):
    values = [1.0, 1.2], [[1.0, 0.2], [0.2, 2.0]], [19.0, 20.0]
    return tuple(torch.tensor(x, dtype=dtype, requires_grad=True) for x in values)


@each_call
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_inputs_and_gradients_can_be_resized_afterwards(call, dtype):
    given = inputs(dtype)
    result = call(*given)
    gradient = torch.ones_like(result)
    result.backward(gradient)
    for x in (*given, gradient):
        before = x.flatten().tolist()
        assert x.requires_grad_(False).resize_(12)[: len(before)].tolist() == before


@each_call
def test_results_may_be_changed_in_place_and_jacobians_vectorised(call):
    def scaled(*given):
        return call(*given).mul_(1000)

    plain = torch.autograd.functional.jacobian(call, inputs())
    vectorised = torch.autograd.functional.jacobian(scaled, inputs(), vectorize=True)
    torch.testing.assert_close(vectorised, tuple(1000 * x for x in plain))


@each_call
def test_an_empty_vmap(call):
    mu, cov, thresholds = inputs()
    results = torch.func.vmap(call, (0, None, None))(mu.expand(0, 2), cov, thresholds)
    assert results.shape == (0, *call(mu, cov, thresholds).shape)


def test_a_view_that_is_negated_lazily():
    mu = torch.tensor([-1j, -2j], dtype=torch.complex128).conj().imag
    assert mu.is_neg()
    assert lt.firing_rate(mu, 1.0).tolist() == lm.firing_rate([1, 2], 1).tolist()
