"""The checks of `test_sharding.py`. They need four devices, and so a process of their own."""

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding
from numpy.testing import assert_allclose

import lifmoments as lm
import lifmoments.jax as lj

jax.config.update("jax_enable_x64", True)
P = jax.P
MESH = jax.make_mesh((2, 2), ("x", "y"), (AxisType.Explicit,) * 2)
MU = np.linspace(0.8, 2, 8).reshape(4, 2)
EXACT = lm.jacobian(MU, 1.0)
WEIGHTS, COV = np.array([[0.2, -1.0], [0.25, -0.9]]), np.array([[1.0, 0.3], [0.3, 2.0]])


def split(x, *axes):
    return jax.device_put(x, NamedSharding(MESH, P(*axes)))


def check(function, given, expected, *axes):
    """The result has these values, and is split along these axes, with `jit` and without."""
    for call in (function, jax.jit(function)):
        result = call(*given)
        assert_allclose(result, expected, rtol=1e-9)
        assert jax.typeof(result).sharding.spec == P(*axes), (jax.typeof(result), axes)
        assert result.sharding.is_equivalent_to(NamedSharding(MESH, P(*axes)), result.ndim)


def rate(mu, **options):
    return lj.firing_rate(mu, 1.0, **options)


def values():
    check(rate, [split(MU, "x", "y")], EXACT.mean, "x", "y")
    rows, columns = split(MU, "x"), split(np.ones(2), "y")
    check(lj.firing_rate, [rows, columns], EXACT.mean, "x", "y")
    # JAX's own operations refuse inputs that disagree. Here the first one counts.
    check(lj.firing_rate, [rows, split(np.ones(2), "x")], EXACT.mean, "x", None)


def nothing_is_gathered():
    program = jax.jit(rate).lower(split(MU, "x", "y")).compile().as_text()
    assert "lifmoments-xla" in program
    assert "all-gather" not in program


def a_population():
    neuron = lm.LIF(v_threshold=[19.1, 20.3])
    expected = lm.firing_rate(MU, 1.0, neuron)
    check(lambda mu: rate(mu, neuron=neuron), [split(MU, "x", "y")], expected, "x", "y")


def mapped():
    check(jax.vmap(rate), [split(MU, "x", "y")], EXACT.mean, "x", "y")
    check(jax.vmap(jax.vmap(jax.grad(rate))), [split(MU, "x")], EXACT.dmean_dmu, "x", None)
    by_rows = jax.shard_map(rate, mesh=MESH, in_specs=P("x"), out_specs=P("x"), axis_names={"x"})
    assert_allclose(jax.jit(by_rows)(split(MU, "x", "y")), EXACT.mean, rtol=1e-9)


def gradients():
    given = [split(MU, "x", "y")]
    check(jax.grad(lambda mu: rate(mu).sum()), given, EXACT.dmean_dmu, "x", "y")
    # A derivative by a parameter goes through the callback.
    by_threshold = jax.grad(lambda threshold, mu: rate(mu, v_threshold=threshold).sum())
    thresholds = np.full(2, 20.0)
    check(by_threshold, [split(thresholds, "y"), *given], by_threshold(thresholds, MU), "y")


def covariances():
    given = [split(MU, "x"), split(np.broadcast_to(COV, (4, 2, 2)), "x")]
    expected = lm.propagate(MU, COV)
    check(lambda *x: lj.propagate(*x).mean, given, expected.mean, "x", None)
    check(lambda *x: lj.propagate(*x).cov, given, expected.cov, "x", None, None)
    # The neurons may be split too: in the means, or in the matrices' rows or columns.
    for cov, axes in [(COV, ("y", None)), (split(COV, None, "y"), (None, "y"))]:
        given = [split(MU, "x", "y"), cov]
        check(lambda *x: lj.propagate(*x).cov, given, expected.cov, "x", *axes)


def networks():
    def rates(mu_ext, weights=WEIGHTS):
        return lj.network_rates(weights, mu_ext, 1.0)

    points = [lm.Network(WEIGHTS, mu, 1.0).solve() for mu in MU]
    means = [point.mean for point in points]
    check(rates, [split(MU, "x"), split(WEIGHTS, "y")], means, "x", "y")
    check(jax.vmap(rates), [split(MU, "x")], means, "x", None)
    slopes = [point.response(0).by_mean.real.sum(axis=0) for point in points]
    check(jax.grad(lambda mu: rates(mu).sum()), [split(MU, "x")], slopes, "x", None)


def another_device():
    device = jax.devices()[3]
    assert rate(jax.device_put(MU, device)).devices() == {device}


if __name__ == "__main__":
    # Without a mesh that is set, JAX itself takes no gradient of a split array outside `jit`.
    for one in (values, a_population, another_device):
        one()
    with jax.set_mesh(MESH):
        for one in (values, nothing_is_gathered, mapped, gradients, covariances, networks):
            one()
    print("passed")
