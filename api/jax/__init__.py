"""The moment activation for JAX, under `jit`, `grad`, `jvp` and `vmap`.

The kernels run on the host: on the CPU as XLA's own calls, and from other devices by a callback.

>>> import jax
>>> from lifmoments.jax import firing_rate
>>> print(f"{jax.grad(firing_rate)(1.0, 1.0):.5f}")
0.04623

May import: api, fastpath, fastpath.dispatch, fastpath.runtime, _intake, network, _theory.neuron,
fastpath.schemes, _support.
"""

from typing import TYPE_CHECKING

from lifmoments._support.extras import require

if not TYPE_CHECKING:
    require("jax", "jax")

from lifmoments.jax._functions import (
    activation,
    firing_rate,
    log_firing_rate,
    propagate,
    spike_statistics,
)
from lifmoments.jax._network import network_rates

__all__ = [
    "activation",
    "firing_rate",
    "log_firing_rate",
    "network_rates",
    "propagate",
    "spike_statistics",
]

# Pickles name a function by its module: that is this one, wherever the source lies.
for _name in __all__:
    globals()[_name].__module__ = __name__
