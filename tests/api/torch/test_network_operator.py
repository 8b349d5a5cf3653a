"""`network_rates` in each of PyTorch's modes. Values and slopes are those of `Network`."""

import runpy
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lifmoments as lm

torch = pytest.importorskip("torch")
lt = pytest.importorskip("lifmoments.torch")

pytestmark = pytest.mark.filterwarnings("error::lifmoments.InputWarning")
WEIGHTS = [[0.2, -1.0], [0.25, -0.9]]


class Recurrent(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.weights = torch.nn.Parameter(torch.tensor(WEIGHTS, dtype=torch.float64))

    def forward(self, mu_ext):
        return lt.network_rates(self.weights, mu_ext, 2 * mu_ext, in_degrees=40)


def drives(count):
    return torch.linspace(1, 2, 2 * count, dtype=torch.float64).reshape(count, 2).requires_grad_()


def expected(mu_ext):
    """The rates of `Recurrent` for one input, and their Jacobian."""
    mu_ext = mu_ext.detach().numpy()
    point = lm.Network(WEIGHTS, mu_ext, 2 * mu_ext, in_degrees=40).solve()
    response = point.response(0)
    return point.mean, (response.by_mean + 2 * response.by_variance).real


def assert_right(model, mu_ext):
    rates = model(mu_ext)
    rates *= 1000
    (gradient,) = torch.autograd.grad(rates.sum(), mu_ext)
    means, jacobians = map(np.array, zip(*map(expected, mu_ext), strict=True))
    assert_allclose(rates.detach(), 1000 * means, rtol=1e-12)
    assert_allclose(gradient, 1000 * jacobians.sum(axis=1), rtol=1e-9)


def compiled(function, **options):
    torch.compiler.reset()
    return torch.compile(function, backend="aot_eager", fullgraph=True, **options)


def test_the_rates_may_be_changed_in_place():
    assert_right(Recurrent(), drives(3))


@pytest.mark.parametrize("dynamic", [None, True])
def test_one_compiled_graph_serves_every_batch_size(dynamic):
    model = compiled(Recurrent(), dynamic=dynamic)
    for count in (3, 4):
        assert_right(model, drives(count))
    with torch.compiler.set_stance("fail_on_recompile"):
        for count in (2, 5):
            assert_right(model, drives(count))


def test_compiled_code_follows_the_size_and_the_options():
    def rates(weights, **options):
        plain = lt.network_rates(weights, 1.5, 1.0)
        return plain, lt.network_rates(weights, 1.5, **options)

    call = compiled(rates)
    for size, tau, tol, steps in [(2, 2.0, 1e-12, 500), (3, 5.0, 1e-11, 600), (3, 3.0, 1e-11, 600)]:
        weights, kind = torch.full((size, size), -2.0, dtype=torch.float64), lm.Synapse(tau)
        kinds = {"synapses": kind, "external": [lm.SpikeInput(1.0, 0.2, kind)]}
        plain, filtered = call(weights, tol=tol, max_iterations=steps, **kinds)
        assert_allclose(plain, lm.Network(weights.numpy(), 1.5, 1.0).solve().mean, rtol=1e-12)
        assert_allclose(filtered, lm.Network(weights.numpy(), 1.5, 0, **kinds).solve().mean, 1e-9)
    with pytest.raises(lm.ConvergenceError):
        call(weights, tol=tol, max_iterations=1, **kinds)


@pytest.mark.parametrize("strict", [False, True])
def test_an_exported_program_has_gradients_at_any_batch_size(tmp_path, strict):
    batch = [{0: torch.export.Dim("batch")}]
    program = torch.export.export(Recurrent(), (drives(3),), dynamic_shapes=batch, strict=strict)
    torch.export.save(program, tmp_path / "network.pt2")
    for count in (2, 4):
        assert_right(torch.export.load(tmp_path / "network.pt2").module(), drives(count))


@pytest.mark.parametrize("name", ["network", "network-synapses"])
def test_the_programs_that_release_0_3_exported_have_gradients(root, name):
    folder = root / "tests/data/release-0.3"
    given = runpy.run_path(str(folder / "objects.py"))["programs"]()[name]
    module = torch.export.load(folder / f"{name}.pt2").module()
    given = [x.requires_grad_() for x in given]
    assert torch.autograd.gradcheck(module, given, eps=1e-7, atol=1e-8, rtol=1e-4)


def test_a_vectorised_jacobian():
    model, (mu_ext,) = Recurrent(), drives(1)
    jacobian = torch.autograd.functional.jacobian(model, mu_ext, vectorize=True)
    assert_allclose(jacobian, expected(mu_ext)[1], rtol=1e-9)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        torch.autograd.functional.hessian(lambda x: model(x).sum(), mu_ext, vectorize=True)
    jacobian = torch.autograd.functional.jacobian(model, mu_ext, create_graph=True, vectorize=True)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        jacobian.sum().backward()


def test_empty_batches():
    model, none = Recurrent(), drives(0)
    for call in (model, torch.func.vmap(model)):
        rates = call(none)
        assert rates.shape == (0, 2)
        assert torch.autograd.grad(rates.sum(), model.weights)[0].tolist() == [[0, 0], [0, 0]]
    assert torch.func.vmap(torch.func.jacrev(model))(none).shape == (0, 2, 2)
    assert torch.func.vmap(model, in_dims=1)(torch.ones(3, 0, 2)).shape == (0, 3, 2)


def test_meta_tensors_and_inference_mode():
    weights = torch.empty(3, 2, 2, device="meta", requires_grad=True)
    lt.network_rates(weights, 1.0).sum().backward()
    assert weights.grad.shape == (3, 2, 2)
    (mu_ext,) = drives(1)
    with torch.inference_mode():
        assert_allclose(Recurrent()(mu_ext), expected(mu_ext)[0], rtol=1e-12)


def test_the_warning_of_two_readings_passes_through_compiled_code():
    weights, cov = (torch.tensor(x, dtype=torch.float64) for x in (WEIGHTS, [[4, 1], [1, 4]]))
    call = compiled(lambda cov_ext: lt.network_rates(weights.expand(2, 2, 2), 1.0, cov_ext))
    with pytest.warns(lm.InputWarning, match="read as one covariance"):
        rates = call(cov)
    with warnings.catch_warnings(action="error", category=lm.InputWarning):
        assert_allclose(call(cov[None]), rates, rtol=0)
    assert_allclose(rates[0], lm.Network(WEIGHTS, 1.0, 4.0).solve().mean, rtol=1e-12)
