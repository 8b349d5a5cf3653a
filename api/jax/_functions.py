"""The functions on JAX arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from lifmoments._intake.axes import check_matrix
from lifmoments._intake.frameworks import plain_values
from lifmoments._intake.neurons import CORRELATED_INPUT, check_neuron
from lifmoments._support.types import Array
from lifmoments._theory.neuron import derivatives
from lifmoments.fastpath.neuron import LIF, given_parameters, parameters_by_name, rebuilt
from lifmoments.fastpath.reader import TableLike, load_table
from lifmoments.fastpath.results import Activation, Moments, SpikeStatistics
from lifmoments.jax import _native
from lifmoments.jax._callback import Task, on_host, varying
from lifmoments.jax._sharding import joint_splits, resharded, splits_of
from lifmoments.jax._static import StaticArguments


def _whole_axes(static: StaticArguments) -> int:
    """The last axes that cannot be split: those of a population whose parameters are not traced."""
    axes = max((np.ndim(x) for x in static.fixed.values()), default=0)
    # How far below 0 a variance may be rounded depends on the others in its row.
    return max(axes, 1) if static.request.function == "propagation" else axes


def _on_host(static: StaticArguments, *inputs: jax.Array) -> list[jax.Array]:
    """All inputs have the results' shape and dtype."""
    count, dtype = len(static.request.outputs), inputs[0].dtype

    def compute(*arrays: Array) -> list[Array]:
        given = dict(zip(static.traced, arrays, strict=True))
        mu, noise = given.pop("mu"), given.pop("noise")
        neuron = rebuilt(**static.fixed, **given, filtering=static.filtering)
        out = [np.empty(mu.shape, dtype) for _ in range(count)]
        derivatives.fill(
            static.request, mu, noise, neuron, static.table, out, epsilon=static.epsilon
        )
        return out

    native = partial(_native.call, static) if _native.serves(static) else None
    task = Task(compute, [0] * count, True, _whole_axes(static), native)
    return on_host(task, inputs)


_evaluate = jax.custom_jvp(_on_host, nondiff_argnums=(0,))


def _tangents(
    static: StaticArguments, primals: Sequence[jax.Array], tangents: Sequence[jax.Array]
) -> tuple[list[jax.Array], list[jax.Array]]:
    zero, outputs = jax.custom_derivatives.SymbolicZero, static.request.outputs
    given = {x: t for x, t in zip(static.traced, tangents, strict=True) if not isinstance(t, zero)}
    request = static.request.differentiated(outputs, given)
    results = _evaluate(replace(static, request=request), *primals)
    by_name = dict(zip(request.outputs, results, strict=True))

    def change(y: str) -> jax.Array:
        terms = (by_name[request.slope(y, x)] * tangent for x, tangent in given.items())
        return sum(terms, jax.numpy.zeros_like(by_name[y])).astype(by_name[y].dtype)

    return [by_name[y] for y in outputs], [change(y) for y in outputs]


_evaluate.defjvp(_tangents, symbolic_zeros=True)


def _call(
    function: str, mu: Any, noise: Any, neuron: LIF | None, table: TableLike, parameters: Any
) -> list[Any]:
    jnp = jax.numpy
    given = {"mu": mu, "sigma": noise, **given_parameters(parameters)}
    given = plain_values(CORRELATED_INPUT, given, neuron, jax.Array)
    mu, noise = jnp.asarray(given.pop("mu")), jnp.asarray(given.pop("sigma"))
    neuron = check_neuron(neuron)
    values = parameters_by_name(neuron) | given
    traced = {name: x for name, x in values.items() if isinstance(x, jax.Array)}
    dtype = jnp.result_type(mu, noise, *traced.values(), float)
    if not jnp.issubdtype(dtype, jnp.floating):
        raise TypeError(f"the inputs must be real numbers, got {dtype}")
    shape = jnp.broadcast_shapes(*map(np.shape, (mu, noise, *values.values())))
    wide = jnp.promote_types(dtype, jnp.float32)
    inputs = [jnp.broadcast_to(x.astype(wide), shape) for x in (mu, noise, *traced.values())]
    splits = joint_splits([splits_of(x) for x in inputs])
    inputs = [resharded(x, splits, inputs) for x in inputs]
    fixed = {name: x for name, x in values.items() if name not in traced}
    epsilon = float(jnp.finfo(jnp.result_type(noise, float)).eps)  # type: ignore[no-untyped-call,unused-ignore]
    loaded = None if table is None else load_table(table)
    static = StaticArguments(
        derivatives.Request(function),
        ("mu", "noise", *traced),
        fixed,
        neuron.filtering,
        loaded,
        epsilon,
    )
    results = _evaluate(static, *(varying(x, inputs) for x in inputs))
    return [y.astype(dtype) for y in results]


def activation(
    mu: Any, sigma: Any, neuron: LIF | None = None, *, table: TableLike = None, **parameters: Any
) -> Activation[Any]:
    """`lifmoments.activation` for JAX arrays, with exact first derivatives.

    Any of the neuron's parameters may be given by keyword, as an array that broadcasts.

    Examples
    --------
    >>> import jax
    >>> print(f"{jax.grad(lambda t: activation(1.0, 1.0, v_threshold=t).mean)(20.0):.4f}")
    -0.0026
    """
    return Activation(*_call("activation", mu, sigma, neuron, table, parameters))


def firing_rate(
    mu: Any, sigma: Any, neuron: LIF | None = None, *, table: TableLike = None, **parameters: Any
) -> Any:
    """`lifmoments.firing_rate` for JAX arrays, with the arguments of `activation`."""
    return _call("firing_rate", mu, sigma, neuron, table, parameters)[0]


def log_firing_rate(
    mu: Any, sigma: Any, neuron: LIF | None = None, *, table: TableLike = None, **parameters: Any
) -> Any:
    """`lifmoments.log_firing_rate` for JAX. Its gradient is finite where the rate underflows."""
    return _call("log_firing_rate", mu, sigma, neuron, table, parameters)[0]


def spike_statistics(
    mu: Any, sigma: Any, neuron: LIF | None = None, *, table: TableLike = None, **parameters: Any
) -> SpikeStatistics[Any]:
    """`lifmoments.spike_statistics` for JAX arrays, with the arguments of `activation`."""
    return SpikeStatistics(*_call("spike_statistics", mu, sigma, neuron, table, parameters))


def _diagonal(cov: Any) -> Any:
    if any(splits_of(cov)[-2:]):  # JAX cannot index along an axis that is split
        return jax.numpy.where(np.eye(cov.shape[-1], dtype=bool), cov, 0).sum(axis=-1)
    return jax.numpy.diagonal(cov, axis1=-2, axis2=-1)


def propagate(
    mu: Any, cov: Any, neuron: LIF | None = None, *, table: TableLike = None, **parameters: Any
) -> Moments[Any]:
    """`lifmoments.propagate` for JAX arrays of shapes (..., n) and (..., n, n).

    Only the means and variances go to the host, so the correlations are not checked.
    """
    jnp = jax.numpy
    given = {"mu": mu, "cov": cov, **given_parameters(parameters)}
    parameters = plain_values(CORRELATED_INPUT, given, neuron, jax.Array)
    mu, cov = parameters.pop("mu"), jnp.asarray(parameters.pop("cov"))
    check_matrix("cov", cov.shape, np.shape(mu))
    mean, variance, gain = _call(
        "propagation", mu, _diagonal(cov), check_neuron(neuron), table, parameters
    )
    check_matrix("cov", cov.shape, mean.shape)
    # The result is split as the matrices are, or else by rows as the means are.
    *batch, of_rows, of_columns = joint_splits([splits_of(cov), (*splits_of(gain), None)])
    row, variance = (resharded(x, (*batch, of_rows), [cov, x])[..., None] for x in (gain, variance))
    column = resharded(gain, (*batch, of_columns), [cov, gain])[..., None, :]
    # The larger gain goes first, which is symmetric and underflows only if the result does.
    first = row > column
    product = jnp.where(first, row, column) * cov * jnp.where(first, column, row)
    return Moments(mean, jnp.where(np.eye(cov.shape[-1], dtype=bool), variance, product))
