"""The moment activation for JAX, under `jit`, `grad`, `jvp` and `vmap`.

The kernels run on the host, in float64, through a callback.

>>> import jax
>>> from lifmoments.jax import firing_rate
>>> print(f"{jax.grad(firing_rate)(1.0, 1.0):.5f}")
0.04623
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from lifmoments._support.extras import require
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.reader import TableLike, load_table
from lifmoments.fastpath.results import DERIVATIVES, OUTPUTS, Activation
from lifmoments.fastpath.runtime import arrays
from lifmoments.fastpath.table import Table

if TYPE_CHECKING:
    import jax
else:
    jax = require("jax", "jax")

__all__ = ["activation", "firing_rate"]


def _on_host(function: str, neuron: LIF, table: Table, mu: Any, sigma: Any) -> list[Any]:
    def callback(mu: Any, sigma: Any) -> list[Any]:
        out = [np.empty(mu.shape, mu.dtype) for _ in OUTPUTS[function]]
        return arrays.evaluate(function, (mu, sigma), neuron, table, out)

    if not any(isinstance(x, jax.core.Tracer) for x in (mu, sigma)):
        # A direct call lets errors through as they are, and has nothing to compile.
        return [jax.numpy.asarray(y) for y in callback(mu, sigma)]
    shapes = [jax.ShapeDtypeStruct(mu.shape, mu.dtype)] * len(OUTPUTS[function])  # type: ignore[no-untyped-call,unused-ignore]
    return list(jax.pure_callback(callback, shapes, mu, sigma, vmap_method="broadcast_all"))


_evaluate = jax.custom_jvp(_on_host, nondiff_argnums=(0, 1, 2))


@_evaluate.defjvp
def _tangents(
    function: str, neuron: LIF, table: Table, primals: tuple[Any, Any], tangents: tuple[Any, Any]
) -> tuple[list[Any], list[Any]]:
    if function not in DERIVATIVES:
        raise NotImplementedError(
            "lifmoments has first derivatives only, and a second was asked for"
        )
    full, slopes = DERIVATIVES[function]
    found = dict(zip(OUTPUTS[full], _evaluate(full, neuron, table, *primals), strict=True))
    changes = [
        found[by_mu] * tangents[0] + found[by_sigma] * tangents[1] for by_mu, by_sigma in slopes
    ]
    return [found[name] for name in OUTPUTS[function]], changes


def _call(function: str, mu: Any, sigma: Any, neuron: LIF | None, table: TableLike) -> list[Any]:
    jnp = jax.numpy
    neuron = arrays.check_neuron(neuron)
    mu, sigma = jnp.asarray(mu), jnp.asarray(sigma)
    dtype = jnp.result_type(mu, sigma, float)
    if not jnp.issubdtype(dtype, jnp.floating):
        raise TypeError(f"mu and sigma must be real numbers, got {dtype}")
    shape = jnp.broadcast_shapes(mu.shape, sigma.shape, neuron.shape)
    wide = jnp.promote_types(dtype, jnp.float32)
    inputs = (jnp.broadcast_to(x.astype(wide), shape) for x in (mu, sigma))
    return [y.astype(dtype) for y in _evaluate(function, neuron, load_table(table), *inputs)]


def activation(
    mu: Any, sigma: Any, neuron: LIF | None = None, *, table: TableLike = None
) -> Activation[Any]:
    """`lifmoments.activation` for JAX arrays, with exact first derivatives by mu and sigma."""
    return Activation(*_call("activation", mu, sigma, neuron, table))


def firing_rate(mu: Any, sigma: Any, neuron: LIF | None = None, *, table: TableLike = None) -> Any:
    """`lifmoments.firing_rate` for JAX arrays, with exact first derivatives by mu and sigma."""
    return _call("firing_rate", mu, sigma, neuron, table)[0]
