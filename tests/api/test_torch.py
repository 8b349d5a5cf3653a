import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lifmoments as lm

torch = pytest.importorskip("torch")
lt = pytest.importorskip("lifmoments.torch")

POPULATION = lm.LIF(v_reset=[0, 5, 10])


def leaf(values, dtype=torch.float64):
    return torch.tensor(values, dtype=dtype, requires_grad=True)


def inputs():
    return leaf([[0.5, 1.0, 2.0], [-1.0, 30.0, 1.5]]), leaf([2.0, 1.0, 0.5])


def covariance():
    return leaf([[2.0, 0.3, -0.2], [0.3, 1.0, 0.1], [-0.2, 0.1, 4.0]])


def test_values_and_gradients_are_the_kernels(mixed):
    mu, sigma = map(leaf, mixed)
    outputs, exact = lt.activation(mu, sigma), lm.jacobian(*mixed)
    for name, y in outputs._asdict().items():
        grads = torch.autograd.grad(y.sum(), (mu, sigma), retain_graph=True)
        assert_array_equal(y.detach(), getattr(exact, name))
        assert_array_equal(grads, [getattr(exact, f"d{name}_d{x}") for x in ("mu", "sigma")])


@pytest.mark.parametrize(
    ("function", "second"),
    [
        (lt.activation, lambda: inputs()[1]),
        (lt.firing_rate, lambda: inputs()[1]),
        (lambda mu, sigma: lt.activation(mu, sigma, POPULATION), lambda: inputs()[1]),
        (lt.propagate, covariance),
        (lt.MomentActivation(POPULATION), lambda: leaf([[1.0, 2.0, 3.0]] * 2)),
    ],
)
def test_gradcheck(function, second):
    options = {"check_forward_ad": True, "check_batched_grad": True, "atol": 1e-9, "rtol": 1e-5}
    assert torch.autograd.gradcheck(function, (inputs()[0], second()), **options)


@pytest.mark.parametrize("function", ["activation", "firing_rate", "response", "jacobian"])
def test_opcheck(function):
    neuron = [torch.tensor(p, dtype=torch.float64) for p in POPULATION.parameters]
    # The derivatives themselves cannot be differentiated.
    tensors = [x.detach() if function == "jacobian" else x for x in inputs()]
    report = torch.library.opcheck(
        torch.ops.lifmoments.evaluate, (*tensors, *neuron, function, None)
    )
    assert set(report.values()) == {"SUCCESS"}


def test_propagate_matches_numpy():
    mu, cov = inputs()[0].detach(), covariance().detach()
    expected = lm.propagate(mu.numpy(), cov.numpy(), POPULATION)
    layer = lt.MomentActivation(POPULATION)
    for found in (lt.propagate(mu, cov, POPULATION), layer((mu, cov.expand(2, 3, 3)))):
        assert_array_equal(found.mean, expected.mean)
        assert_array_equal(found.cov, expected.cov)
    assert_array_equal(layer(mu, cov.diag().expand(2, 3)).cov, expected.cov.diagonal(0, -2, -1))


def test_gradients_at_zero_variance_are_the_limits():
    def gradients(variance):
        mu, cov = leaf([2.0, 0.5, -50.0, 1.0]), leaf(np.diag([variance, variance, 1, 1]))
        mean, out = lt.propagate(mu, cov)
        return torch.cat(
            [x.ravel() for x in torch.autograd.grad(mean.sum() + out.sum(), (mu, cov))]
        )

    assert_allclose(gradients(0.0), gradients(1e-20), rtol=1e-12, atol=1e-20, equal_nan=False)
    assert gradients(0.0)[4] > 0


def test_compile_fullgraph():
    def loss(mu, sigma, cov):
        mean, out = lt.propagate(mu, cov, POPULATION)
        return (
            lt.activation(mu, sigma).chi.sum()
            + lt.firing_rate(mu, 1.0).sum()
            + mean.sum()
            + out.sum()
        )

    leaves = (*inputs(), covariance())
    compiled = torch.compile(loss, fullgraph=True)(*leaves)
    torch.testing.assert_close(compiled, loss(*leaves))
    torch.testing.assert_close(*(torch.autograd.grad(y, leaves) for y in (compiled, loss(*leaves))))


def test_forward_mode_is_not_lost_under_compile():
    def tangent(mu):
        return torch.func.jvp(lambda x: lt.firing_rate(x, 1.0), (mu,), (torch.ones_like(mu),))[1]

    found = torch.compile(tangent, fullgraph=True, backend="aot_eager")(torch.ones(2).double())
    assert_array_equal(found, lm.jacobian([1, 1], 1).dmean_dmu)


def test_vmap():
    mu, sigma = (x.detach() for x in inputs())
    rows = torch.vmap(lambda m, s: lt.firing_rate(m, s, POPULATION), in_dims=(None, 0))(mu, sigma)
    assert_array_equal(rows, lm.firing_rate(mu, sigma[:, None, None], POPULATION))
    slopes = torch.vmap(torch.func.grad(lambda m: lt.activation(m, 1.0).std.sum()), 1, 1)(mu)
    assert_array_equal(slopes, lm.jacobian(mu, 1).dstd_dmu)
    cov = covariance().detach()
    assert_array_equal(torch.vmap(lt.propagate, (0, None))(mu, cov).cov, lt.propagate(mu, cov).cov)


def test_float32_is_computed_in_float64():
    mu = leaf([0.1, 1.0, 3.0], torch.float32)
    rate = lt.firing_rate(mu, 0.7)
    rate *= 2  # outputs may be changed in place
    rate.sum().backward()
    exact = lm.jacobian(mu.detach().numpy(), 0.7)
    assert rate.dtype == mu.grad.dtype == torch.float32
    assert_array_equal(rate.detach(), 2 * exact.mean.astype("f4"))
    assert_array_equal(mu.grad, 2 * exact.dmean_dmu.astype("f4"))
    assert lt.firing_rate(torch.tensor([1, 2]), 1).dtype == torch.get_default_dtype()


@pytest.mark.parametrize(
    "second_derivative",
    [
        torch.autograd.functional.hessian,
        lambda f, x: torch.func.hessian(f)(x),
        lambda f, x: torch.func.jacfwd(torch.func.jacfwd(f))(x),
        lambda f, x: torch.func.jacrev(torch.func.jacfwd(f))(x),
    ],
)
def test_a_second_derivative_raises(second_derivative):
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        second_derivative(lambda mu: lt.firing_rate(mu, 1.0).sum(), torch.ones(2))


def test_bad_input_is_named():
    ones = torch.ones(2, 3)
    with pytest.raises(ValueError, match="sigma=-1"):
        lt.activation(ones, -ones)
    with pytest.raises(ValueError, match="variance=-1"):
        lt.MomentActivation()(ones, -ones)
    with pytest.raises(ValueError, match="one more axis"):
        lt.MomentActivation()(ones, torch.eye(3))
    with pytest.raises(RuntimeError, match="requires grad"):
        lm.LIF(leak=leaf(0.05))
