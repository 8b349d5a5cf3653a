"""A kernel as one of XLA's own calls on the CPU, with no Python in it."""

from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lifmoments._support.warnings import ApproximationWarning, warn
from lifmoments._theory.neuron.covariance import rounding_slack
from lifmoments._theory.neuron.derivatives import may_overflow
from lifmoments.fastpath.dispatch.arrays import FLOAT32_TABLE
from lifmoments.fastpath.neuron import (
    PARAMETERS,
    RULES,
    doubts_of_filter,
    rebuilt,
    satisfies_rules,
)
from lifmoments.fastpath.reader import load_table
from lifmoments.fastpath.runtime import xla
from lifmoments.fastpath.runtime.kernels import variant_of
from lifmoments.fastpath.schemes.records import SCHEMES
from lifmoments.fastpath.table import packing
from lifmoments.jax._callback import kinds_of, varying
from lifmoments.jax._static import StaticArguments


def _has_synapse(static: StaticArguments) -> bool:
    return "tau_synapse" in static.traced or bool(np.any(static.fixed["tau_synapse"]))


def serves(static: StaticArguments) -> bool:
    """Whether one kernel gives all that is asked, and no warning depends on traced values."""
    if static.request.order == 2 or static.request.parameters:
        return False
    if static.table is not None and not SCHEMES[static.table.scheme].has_kernels:
        return False
    if _has_synapse(static) and static.filtering != "shift":
        is_known = not {"leak", "tau_synapse"} & set(static.traced)
        return static.filtering is None and is_known
    return True


@cache
def _target(function: str, varying: int, shared: int, degree: int, plain: bool) -> str:
    variant = variant_of(function, varying, shared, degree, plain, 64)
    name, address = xla.handler(variant, takes_variance=function.startswith("propagation"))
    capsule = jax.ffi.pycapsule(address)  # type: ignore[no-untyped-call,unused-ignore]
    jax.ffi.register_ffi_target(name, capsule, platform="cpu")
    return name


def _words(values: Any) -> Any:
    """float64 as pairs of uint32, which JAX keeps whether or not x64 is on."""
    return np.ascontiguousarray(np.asarray(values, np.float64)[..., None]).view(np.uint32)


def _check_fixed(static: StaticArguments) -> None:
    """In place of the traced parameters stand values that go with any valid others."""
    largest = np.finfo(float).max
    free = {"leak": 1.0, "v_threshold": largest, "v_reset": -largest}
    neuron = rebuilt(**free | static.fixed, filtering=static.filtering)
    for message in doubts_of_filter(neuron):
        warn(ApproximationWarning, message)


def _checked_noise(static: StaticArguments, noise: Any, values: dict[str, Any]) -> tuple[Any, str]:
    """The noise, which is negative wherever an input is not valid; and the message for that."""
    message = "sigma must be zero or positive"
    if static.request.function == "propagation":
        message = "variance must be zero or positive"
        span = values["v_threshold"] - values["v_reset"]
        slack = rounding_slack(jnp, jnp.atleast_1d(noise), values["leak"], span, static.epsilon)
        is_rounded = (noise < 0) & (noise >= -(slack if noise.ndim else slack[0]))
        noise = jnp.where(is_rounded, 0, noise)
    if set(static.traced) & set(PARAMETERS):
        noise = jnp.where(satisfies_rules(values), noise, -1)
        message += f", and of the neuron's parameters, {RULES}"
    return noise, message


def call(static: StaticArguments, *inputs: jax.Array) -> list[jax.Array]:
    """All inputs have the results' shape and dtype."""
    _check_fixed(static)
    request, shape, dtype = static.request, inputs[0].shape, inputs[0].dtype
    traced = dict(zip(static.traced, inputs, strict=True))
    mu, noise = traced.pop("mu"), traced.pop("noise")
    fixed = {name: np.asarray(x, np.float64) for name, x in static.fixed.items()}
    noise, message = _checked_noise(static, noise, fixed | traced)

    def operand(name: str) -> Any:
        if name in traced:
            return traced[name]
        words = _words(fixed[name])
        return jnp.broadcast_to(words, (*shape, 2)) if fixed[name].size > 1 else words

    names = PARAMETERS if _has_synapse(static) else PARAMETERS[:-1]
    is_shared = not traced and all(fixed[name].size == 1 for name in names)
    shared = [fixed[name].item() for name in names] if is_shared else []
    varied = [mu, noise] if is_shared else [mu, noise, *map(operand, names)]
    is_narrow = static.table is None and dtype == np.float32 and request.takes_float32
    packed, degree, plain = packing(load_table(FLOAT32_TABLE if is_narrow else static.table))
    target = _target(request.kernel, len(varied), len(shared), degree, plain)
    text = np.frombuffer(message.encode() + b"\0", np.uint8)
    operands = [varying(x, inputs) for x in (_words(packed), _words(shared), text, *varied)]
    results = jax.ffi.ffi_call(target, kinds_of([mu] * len(request.outputs)))(*operands)
    largest = np.finfo(dtype).max
    pairs = zip(request.outputs, results, strict=True)
    return [jnp.clip(y, -largest, largest) if may_overflow(name) else y for name, y in pairs]
