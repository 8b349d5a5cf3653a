"""Scalar functions to call inside your own `numba.njit` code, on the released table.

They give the bits of the array functions. The neuron's parameters follow mu and sigma, by position
or by name, with the defaults of `lifmoments.LIF`: `*neuron.all_parameters` passes those of one.
A synapse enters by the shift, and filtering="exact" is refused.

>>> import numba
>>> from lifmoments.numba import firing_rate
>>> @numba.njit
... def gain_from_reset(mu, sigma):
...     return firing_rate(mu, sigma, v_reset=10.0) / firing_rate(mu, sigma)
>>> print(round(gain_from_reset(1.0, 1.0), 2))
1.32
"""

import math
from typing import Any

import numba
from numba.extending import register_jitable

import lifmoments
from lifmoments.fastpath.results import Activation, Jacobian, SpikeStatistics
from lifmoments.fastpath.runtime.compiler import jit
from lifmoments.fastpath.runtime.scalar import scalar_kernel

__all__ = [
    "G",
    "H",
    "activation",
    "firing_rate",
    "g",
    "h",
    "jacobian",
    "log_firing_rate",
    "spike_statistics",
]

_LEAK, _V_THRESHOLD, _V_RESET, _T_REFRACTORY = map(float, lifmoments.LIF().parameters)


def _only(value: float) -> float:
    return value


def _check(inputs: tuple[float, ...]) -> None:
    _, sigma, leak, v_threshold, v_reset, t_refractory = inputs
    if sigma < 0:
        raise ValueError("sigma must be zero or positive, got", sigma)
    if not 0 < leak < math.inf:
        raise ValueError("leak must be positive and finite, got", leak)
    if not -math.inf < v_reset < v_threshold < math.inf:
        raise ValueError(
            "v_reset must be below v_threshold, both finite, got", v_reset, v_threshold
        )
    if not 0 <= t_refractory < math.inf:
        raise ValueError("t_refractory must be zero or positive, and finite, got", t_refractory)


register_jitable(_only)
register_jitable(fastmath=False)(_check)


def _named(function: Any, name: str) -> Any:
    function.__name__ = function.__qualname__ = name
    function.__doc__ = f"`lifmoments.{name}` at one point, for Numba's nopython mode."
    return jit(function)


def _dawson(name: str) -> Any:
    kernel = scalar_kernel(name, 1)
    return _named(lambda x: kernel((numba.float64(x),))[0], name)


def _moments(name: str, result: Any) -> Any:
    kernel, filtered, real = scalar_kernel(name, 6), scalar_kernel(name, 7), numba.float64

    def function(
        mu: float,
        sigma: float,
        leak: float = _LEAK,
        v_threshold: float = _V_THRESHOLD,
        v_reset: float = _V_RESET,
        t_refractory: float = _T_REFRACTORY,
        tau_synapse: float | None = None,
        filtering: str | None = None,
    ) -> Any:
        if filtering is not None:  # noqa: SIM102  (Numba drops the inner test only if it stands alone)
            if filtering != "shift":
                raise ValueError('lifmoments.numba does not take filtering="exact", only the shift')
        neuron = (real(leak), real(v_threshold), real(v_reset), real(t_refractory))
        inputs = (real(mu), real(sigma), *neuron)
        _check(inputs)
        if tau_synapse is None:  # Numba decides this when it compiles, and builds one kernel
            return result(*kernel(inputs))
        if not 0 <= tau_synapse < math.inf:
            raise ValueError("tau_synapse must be zero or positive, and finite, got", tau_synapse)
        return result(*filtered((*inputs, real(tau_synapse))))

    return _named(function, name)


g, G, h, H = map(_dawson, "gGhH")
firing_rate = _moments("firing_rate", _only)
log_firing_rate = _moments("log_firing_rate", _only)
activation = _moments("activation", Activation)
spike_statistics = _moments("spike_statistics", SpikeStatistics)
jacobian = _moments("jacobian", Jacobian)
