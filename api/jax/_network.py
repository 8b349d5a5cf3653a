"""A network's stationary rates as a function of JAX arrays, with implicit gradients."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from lifmoments._intake.frameworks import plain_values
from lifmoments._intake.neurons import check_neuron
from lifmoments._support.types import Array, Floats
from lifmoments._synapses import SpikeInput, Synapse, listed
from lifmoments._theory.neuron.derivatives import higher_derivative
from lifmoments.fastpath.neuron import LIF, given_parameters, parameters_by_name
from lifmoments.jax._callback import Task, on_host
from lifmoments.jax._sharding import joint_splits, resharded, splits_of
from lifmoments.network import _batches as host


def _solve(
    options: host.SolverOptions, arguments: Sequence[jax.Array], initial: jax.Array
) -> jax.Array:
    def compute(start: Array, *arrays: Array) -> list[Floats]:
        return [host.rates(options, arrays, start)]

    return on_host(Task(compute, like=[0]), [initial, *arguments])[0]


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _gradients(
    options: host.SolverOptions, wanted: Sequence[str], *inputs: jax.Array
) -> list[jax.Array]:
    """The inputs are the rates, the gradient by those, and the arguments."""

    def compute(rates: Array, gradient: Array, *arguments: Array) -> list[Floats]:
        return host.gradients(options, arguments, rates, gradient, wanted)

    places = ("rates", "gradient", *host.ARGUMENTS)
    return on_host(Task(compute, like=[places.index(name) for name in wanted]), inputs)


@_gradients.defjvp
def _refuse(*arguments: object) -> Any:
    raise higher_derivative()


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solved_once(
    options: host.SolverOptions, arguments: Sequence[jax.Array], initial: jax.Array
) -> Any:
    return _solve(options, arguments, initial)


_solved_once.defjvp(_refuse)
_rates = jax.custom_vjp(_solved_once, nondiff_argnums=(0,))


def _forward(
    options: host.SolverOptions, primals: Sequence[Any], initial: Any
) -> tuple[jax.Array, Any]:
    arguments = [x.value for x in primals]
    rates = _solved_once(options, arguments, initial.value)
    # A dictionary's keys are no arrays, and so reach the backward pass untraced.
    wanted = {name: None for name, x in zip(host.ARGUMENTS, primals, strict=True) if x.perturbed}
    return rates, (rates, arguments, wanted)


def _backward(options: host.SolverOptions, kept: Any, gradient: Any) -> tuple[list[Any], None]:
    rates, arguments, wanted = kept
    by_name = {}
    if not isinstance(gradient, jax.custom_derivatives.SymbolicZero):
        results = _gradients(options, tuple(wanted), rates, gradient, *arguments)
        by_name = dict(zip(wanted, results, strict=True))
    return [by_name.get(name) for name in host.ARGUMENTS], None


_rates.defvjp(_forward, _backward, symbolic_zeros=True)


def network_rates(
    weights: Any,
    mu_ext: Any = 0.0,
    cov_ext: Any = 0.0,
    neuron: LIF | None = None,
    in_degrees: Any = None,
    *,
    initial: Any = 0.0,
    synapses: Synapse | Iterable[Synapse] | None = None,
    external: SpikeInput | Iterable[SpikeInput] | None = None,
    tol: float = 1e-12,
    max_iterations: int = 1000,
    **parameters: Any,
) -> Any:
    """`lifmoments.torch.network_rates` for JAX arrays. Under `jit`, its errors are JAX's own.

    Examples
    --------
    >>> import jax
    >>> def rate(weight):
    ...     return network_rates(weight.reshape(1, 1), 2.0, 1.0, in_degrees=50)[0]
    >>> print(f"{jax.jit(jax.grad(rate))(-0.5):.4f}")
    0.0282
    """
    given = {"weights": weights, "in_degrees": 1.0 if in_degrees is None else in_degrees}
    given |= {"mu_ext": mu_ext, "cov_ext": cov_ext, **given_parameters(parameters)}
    synapses = None if synapses is None else listed("synapses", synapses, Synapse)
    given = plain_values(
        host.signature_for(synapses), given | {"initial": initial}, neuron, jax.Array
    )
    neuron, initial = check_neuron(neuron), given.pop("initial")
    arrays = {name: jnp.asarray(x) for name, x in given.items()}
    dtype = jnp.result_type(*arrays.values(), float)
    if not jnp.issubdtype(dtype, jnp.floating):
        raise TypeError(f"the inputs must be real numbers, got {dtype}")
    values = parameters_by_name(neuron) | arrays | {"initial": initial}
    arrays = {name: jnp.asarray(x, float) for name, x in values.items()}
    shapes = {name: x.shape for name, x in arrays.items()}
    has_matrix = host.is_covariance(shapes)
    options = host.SolverOptions.of(
        neuron.filtering, has_matrix, tol, max_iterations, synapses, external
    )
    full, result = host.full_shapes(shapes, has_matrix)
    arguments = [jnp.broadcast_to(arrays[name], full[name]) for name in host.ARGUMENTS]
    start = jnp.broadcast_to(jax.lax.stop_gradient(arrays["initial"]), result)
    # The rates are split as the arguments are. A matrix has a row for each rate.
    splits = [
        splits_of(x)[:-1] if host.own_axes(name, has_matrix) == 2 else splits_of(x)
        for name, x in zip(host.ARGUMENTS, arguments, strict=True)
    ]
    start = resharded(start, joint_splits([*splits, splits_of(start)]), [*arguments, start])
    return _rates(options, arguments, start).astype(dtype)
