import sys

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


@pytest.mark.slow
def test_opcheck_of_propagate():
    neuron = [torch.tensor(p, dtype=torch.float64) for p in POPULATION.parameters]
    arguments = (inputs()[0], covariance(), *neuron, "response", None, leaf(0.5))
    report = torch.library.opcheck(torch.ops.lifmoments.propagate, arguments)
    assert set(report.values()) == {"SUCCESS"}


def test_propagate_matches_numpy():
    mu, cov = inputs()[0].detach(), covariance().detach()
    expected = lm.propagate(mu.numpy(), cov.numpy(), POPULATION)
    layer = lt.MomentActivation(POPULATION)
    for found in (lt.propagate(mu, cov, POPULATION), layer((mu, cov.expand(2, 3, 3)))):
        assert_array_equal(found.mean, expected.mean)
        assert_array_equal(found.cov, expected.cov)
    assert_array_equal(layer(mu, cov.diag().expand(2, 3)).cov, expected.cov.diagonal(0, -2, -1))


def test_a_population_may_share_one_input():
    shared, each = (lt.propagate(torch.ones(n), torch.ones(n, n), POPULATION) for n in (1, 3))
    torch.testing.assert_close(shared, each, rtol=0, atol=0)


def test_gradients_at_zero_variance_are_the_limits():
    def gradients(variance):
        mu, cov = leaf([2.0, 0.5, -50.0, 1.0]), leaf(np.diag([variance, variance, 1, 1]))
        mean, out = lt.propagate(mu, cov)
        return torch.cat(
            [x.ravel() for x in torch.autograd.grad(mean.sum() + out.sum(), (mu, cov))]
        )

    assert_allclose(gradients(0.0), gradients(1e-20), rtol=1e-12, atol=1e-20, equal_nan=False)
    assert gradients(0.0)[4] > 0


def test_compile_fullgraph(python, request):
    if "nest" in sys.modules:  # beside NEST, the C++ that Inductor generates crashes the process
        assert "1 passed" in python("-m", "pytest", "-q", f"{__file__}::{request.node.name}")
        return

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


def test_float32_takes_its_own_table():
    mu = leaf([0.1, 1.0, 3.0], torch.float32)
    rate = lt.firing_rate(mu, 0.7)
    rate *= 2  # outputs may be changed in place
    rate.sum().backward()
    exact = lm.jacobian(mu.detach().numpy(), 0.7, dtype=np.float32)
    assert rate.dtype == mu.grad.dtype == torch.float32
    assert_array_equal(rate.detach(), 2 * exact.mean)
    assert_array_equal(mu.grad, 2 * exact.dmean_dmu)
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
        second_derivative(lambda mu: lt.activation(mu, 1.0).std.sum(), torch.ones(2))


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
    with pytest.raises(TypeError, match="v_treshold is none of the neuron's parameters"):
        lt.activation(ones, ones, v_treshold=15)
    with pytest.raises(ValueError, match="v_reset must be below"):
        lt.activation(ones, ones, v_reset=30 * ones)
    with pytest.warns(UserWarning, match="correlation beyond 1"):
        lt.propagate(ones[0], 2 - torch.eye(3))


def loss_of(outputs):
    return sum(y.square().sum() for y in outputs)


@pytest.mark.parametrize("reentrant", [False, True])
@pytest.mark.parametrize("second", [covariance, lambda: inputs()[1]])
def test_checkpoints(reentrant, second):
    from torch.utils.checkpoint import checkpoint

    leaves, layer = (leaf([0.5, 1.0, 2.0]), second()), lt.MomentActivation()
    loss_of(checkpoint(lambda *x: tuple(layer(*x)), *leaves, use_reentrant=reentrant)).backward()
    expected = torch.autograd.grad(loss_of(layer(*leaves)), leaves)
    torch.testing.assert_close([x.grad for x in leaves], list(expected), rtol=0, atol=0)


@pytest.mark.parametrize("shape", [(1,), (1, 1)])
def test_a_variance_that_rounding_made_negative(shape):
    variance = torch.full(shape, -3e-8, requires_grad=True)
    mean, cov = lt.MomentActivation()(torch.tensor([2.0]), variance)
    assert (mean.item(), cov.item()) == (np.float32(lm.firing_rate(2, 0)), 0)
    assert 0 < torch.autograd.grad(mean + cov.sum(), variance)[0] < 1
    with pytest.raises(ValueError, match="zero or positive"):
        lt.MomentActivation()(torch.tensor([2.0]), 1e5 * variance)


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize("second", [covariance, lambda: inputs()[1]])
def test_export(tmp_path, strict, second):
    neuron = lm.LIF(v_reset=[0, 5, 10], tau_synapse=0.5)
    layer = lt.MomentActivation(neuron, learn=["v_threshold"] * strict)
    given = (leaf([0.5, 1.0, 2.0]).detach(), second().detach())
    torch.export.save(torch.export.export(layer, given, strict=strict), tmp_path / "layer.pt2")
    program = torch.export.load(tmp_path / "layer.pt2")
    for module in (program.module(), program.run_decompositions().module()):
        torch.testing.assert_close(module(*given), layer(*given))
        found, expected = (torch.func.jvp(f, given, given)[1] for f in (module, layer))
        assert expected.mean.all()
        torch.testing.assert_close(found, expected)
        with torch.autograd.forward_ad.dual_level():
            mean, _ = module(*(torch.autograd.forward_ad.make_dual(x, x) for x in given))
            torch.testing.assert_close(torch.autograd.forward_ad.unpack_dual(mean)[1], expected[0])


def test_meta_tensors():
    layer = lt.MomentActivation(POPULATION, learn=["leak", "v_reset"]).to("meta")
    mean, cov = layer(torch.empty(5, 3, device="meta"), torch.empty(5, 3, 3, device="meta"))
    assert (mean.is_meta, cov.is_meta, cov.shape, cov.dtype) == (True, True, (5, 3, 3), mean.dtype)
    assert lt.firing_rate(mean, 1.0).is_meta


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_narrow_matrices_are_rounded_once(dtype):
    # The first neuron's gain is below the smallest float32, and its covariances are not.
    mu, deviation = torch.tensor([-2.3e11, 1, 1e10]).to(dtype), torch.tensor([1e11, 1, 1e11])
    cov = (deviation.outer(deviation) * (0.5 + 0.5 * torch.eye(3))).to(dtype).requires_grad_()
    saved = []
    with torch.autograd.graph.saved_tensors_hooks(lambda x: saved.append(x) or x, lambda x: x):
        found = lt.propagate(mu, cov).cov
    assert [x.data_ptr() for x in saved if x.ndim > 1] == [cov.data_ptr()]
    wide = cov.detach().double().requires_grad_()
    exact = lt.propagate(mu.double(), wide).cov
    assert found[0, 1] > 1e-38
    assert torch.equal(found, exact.to(dtype))
    assert torch.equal(found, found.T)
    weights = torch.arange(9.0).reshape(3, 3).to(dtype)
    slopes = torch.autograd.grad((found, exact), (cov, wide), (weights, weights.double()))
    torch.testing.assert_close(slopes[0], slopes[1].to(dtype), rtol=torch.finfo(dtype).eps, atol=0)


def test_large_batches_on_threads_match_the_plain_formulas():
    factors = torch.randn(5, 300, 310, generator=torch.Generator().manual_seed(0)).double() / 9
    leaves = (factors[..., 0].clone().requires_grad_(), (factors @ factors.mT).requires_grad_())
    fused, plain = (
        torch.autograd.grad(loss_of(lt.propagate(*leaves)), leaves, create_graph=flag)
        for flag in (False, True)
    )
    torch.testing.assert_close(fused, plain, rtol=1e-9, atol=1e-20)
    assert_array_equal(
        lt.propagate(*leaves).cov.detach(), lm.propagate(*(x.detach() for x in leaves)).cov
    )


NAMES = ("leak", "v_threshold", "v_reset", "t_refractory", "tau_synapse")


@pytest.mark.parametrize(
    "function", ["activation", "firing_rate", "log_firing_rate", "spike_statistics", "propagate"]
)
@pytest.mark.slow
def test_gradcheck_by_the_neuron(function):
    def call(mu, noise, *values):
        return getattr(lt, function)(mu, noise, **dict(zip(NAMES, values, strict=True)))

    neuron = leaf(0.06), leaf([18.0, 20.0, 21.0]), leaf([[1.0], [5.0]]), leaf(2.0), leaf(0.5)
    second = covariance() if function == "propagate" else leaf([2.0, 1.0, 3.0])
    options = {"check_forward_ad": True, "check_batched_grad": True, "atol": 1e-7, "rtol": 1e-5}
    assert torch.autograd.gradcheck(call, (leaf([0.9, 1.2, 2.0]), second, *neuron), **options)


def test_gradients_are_finite_where_the_rate_underflows():
    mu, threshold = leaf([-3.0, -10.0, -1e3], torch.float32), leaf(20.0, torch.float32)
    statistics = torch.stack(lt.spike_statistics(mu, 1.0, v_threshold=threshold))
    loss = lt.log_firing_rate(mu, 1.0, v_threshold=threshold).sum() + statistics[1].sum()
    by_mu, by_threshold = torch.autograd.grad(loss, (mu, threshold))
    assert_allclose(by_mu, 40 * (1 - mu.detach()), rtol=0.01)
    assert_allclose(by_threshold, -0.05 * by_mu.sum(), rtol=1e-5)


@pytest.mark.parametrize("learn", [NAMES, ["v_threshold"], ["v_reset"]])
def test_a_learned_neuron_stays_valid(learn):
    neuron = lm.LIF(v_reset=[0, 5, 10], tau_synapse=0.5)
    layer, given = lt.MomentActivation(neuron, learn=learn), (torch.ones(3), torch.eye(3))
    assert_allclose(np.hstack(layer.neuron.all_parameters[::3]), [0.05, 5], rtol=1e-15)
    torch.testing.assert_close(layer(*given), lt.propagate(*given, neuron))
    compiled = torch.compile(layer, fullgraph=True, backend="aot_eager")
    slopes = (
        torch.autograd.grad(loss_of(f(*given)), layer.parameters()) for f in (compiled, layer)
    )
    torch.testing.assert_close(*slopes)
    for rate in (0.1, 1e30, 1e3):
        optimiser = torch.optim.Adam(layer.parameters(), rate, maximize=rate > 1e3)
        optimiser.zero_grad()
        loss_of(layer(*given)).backward()
        optimiser.step()
        torch.testing.assert_close(layer(*given), lt.propagate(*given, layer.neuron))
        assert layer.neuron != neuron
    twin = lt.MomentActivation(neuron, learn=learn)
    twin.load_state_dict(layer.state_dict())
    assert twin.neuron == layer.neuron
    with pytest.raises(ValueError, match="to learn tau_synapse, start from"):
        lt.MomentActivation(learn=NAMES)


def test_a_layer_compiles_in_a_fresh_process(python):
    code = """
import torch
from lifmoments.torch import MomentActivation
layer = torch.compile(MomentActivation(), fullgraph=True, backend="eager")
print(f"{layer(torch.ones(1), torch.ones(1)).mean.item():.5f}")
"""
    assert python("-c", code) == "0.01824\n"


def test_a_missing_private_name_disables_one_feature(python):
    code = """
import torch, torch.utils._pytree, torch._dynamo
class Hiding(type(torch)):
    def __getattribute__(self, name):
        if name in ("_AutoDispatchBelowAutograd", "_register_namedtuple"):
            raise AttributeError(name)
        return super().__getattribute__(name)
for module in (torch._C, torch.utils._pytree):
    module.__class__ = Hiding
import lifmoments.torch as lt
for module in (torch._C, torch.utils._pytree):
    module.__class__ = type(torch)
one = torch.ones(1)
print(f"{lt.firing_rate(one, 1.0).item():.5f}")
for call in (
    lambda: torch.func.grad(lambda x: lt.firing_rate(x, 1.0).sum())(one),
    lambda: torch.export.export(lt.MomentActivation(), (one, one)),
):
    try:
        call()
    except RuntimeError as error:
        print(str(error).split(" with ")[0])
"""
    assert python("-c", code).splitlines() == [
        "0.01824",
        "lifmoments cannot offer gradients",
        "lifmoments cannot offer torch.export",
    ]


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("name", ["activation", "log_firing_rate", "spike_statistics"])
@pytest.mark.parametrize("sigma", [2, [[1.0], [3.0]]])
def test_the_short_way_gives_what_the_operator_does(name, dtype, sigma):
    neuron, found = lm.LIF(v_reset=[0, 5, 10]), []
    for options in ({}, {"leak": 0.05}):
        leaves = [torch.tensor([0.5, 1.0, 2.0], dtype=dtype, requires_grad=True)]
        if isinstance(sigma, list):
            leaves.append(torch.tensor(sigma, dtype=dtype, requires_grad=True))
        outputs = getattr(lt, name)(*[*leaves, sigma][:2], neuron, **options)
        outputs = [outputs] if name == "log_firing_rate" else list(outputs)
        assert ("Eager" in outputs[0].grad_fn.name()) == (not options)
        found.append((outputs, torch.autograd.grad(sum(y.sum() for y in outputs), leaves)))
    (short, short_slopes), (long, long_slopes) = found
    torch.testing.assert_close(short, long, rtol=0, atol=0)
    torch.testing.assert_close(short_slopes, long_slopes, rtol=30 * torch.finfo(dtype).eps, atol=0)


def test_the_short_way_leaves_watched_calls_to_the_operator():
    from torch.fx.experimental.proxy_tensor import make_fx

    graph = make_fx(lambda mu: lt.firing_rate(mu, 1.0))(torch.ones(2))
    assert graph(torch.full((2,), 2.0))[0] == np.float32(lm.firing_rate(2, 1))
