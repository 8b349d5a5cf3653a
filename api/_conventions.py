"""Inputs in the membrane-potential convention of Brunel, NNMT and NEST."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._intake import units
from lifmoments._intake.arguments import Argument, Signature
from lifmoments._intake.arrays import real_array
from lifmoments._intake.conversion import Units
from lifmoments.fastpath.neuron import time_constant

# Rounding in 1 / tau_m, mu / tau_m and v_threshold - v_rest moves an input against the threshold by
# less than this fraction, if that is at least a fifteenth of |v_rest|.
_ROUNDING = 2.0**-48

_POTENTIAL = Argument(units.VOLTAGE, finite=False)
_SIGNATURE = Signature(mu=_POTENTIAL, sigma=_POTENTIAL, tau_m=Argument(units.TIME))


def _where(keep: Any, value: Any, otherwise: Any) -> Any:
    """`value` where `keep`, in the kind of array that `value` is."""
    if hasattr(value, "where"):  # PyTorch, xarray and pandas
        return value.where(keep, otherwise)
    if isinstance(value, np.ma.MaskedArray):
        masked: Any = np.ma
        return masked.where(masked.filled(keep, True), value, otherwise)
    library = value.__array_namespace__() if hasattr(value, "__array_namespace__") else np
    result = library.where(keep, value, otherwise)
    return result[()] if isinstance(result, np.ndarray) else result


def _not_past_threshold(mu: Any, sigma: Any) -> Any:
    """Lower mu by the conversion's rounding where sigma = 0, where the rate jumps at threshold."""
    quiet = sigma == 0
    if type(quiet) is not type(mu == 0):
        try:
            quiet = np.asarray(quiet)
        except (TypeError, RuntimeError):  # traced, or on another device
            quiet = np.True_
        if not quiet.any():
            return mu
        if not isinstance(mu, np.ndarray):
            quiet = True
    if quiet is not True and (
        quiet.shape != mu.shape or getattr(quiet, "dims", ()) != getattr(mu, "dims", ())
    ):
        quiet = quiet.any()
    size = getattr(getattr(mu, "dtype", None), "itemsize", 8)
    margin = {8: _ROUNDING, 4: 2.0**-22}.get(size, 0.0)
    lowered = _where(mu > 0, mu * (1 - margin), mu * (1 + margin))
    return _where(~((mu == mu) & quiet), mu, lowered)


def membrane_to_current(mu: Any, sigma: Any, tau_m: ArrayLike) -> tuple[Any, Any]:
    """Our (mu, sigma) for the input tau_m dV/dt = -V + mu + sigma sqrt(tau_m) xi(t).

    They are mu / tau_m and sigma / sqrt(tau_m). Tensors and labelled arrays keep their type.
    Where sigma is 0, mu is lowered by 4e-15 of its size, so that rounding cannot lift an input
    that is exactly at threshold above it.

    Parameters
    ----------
    mu
        Mean of the free membrane potential, measured from rest (V).
    sigma
        Noise amplitude (V): sqrt(2) times the free potential's standard deviation.
    tau_m
        Membrane time constant (s), as given to `LIF.from_membrane`.

    Examples
    --------
    >>> import lifmoments as lm
    >>> neuron = lm.LIF.from_membrane(0.02, v_threshold=0.02, v_reset=0.01, t_refractory=0.002)
    >>> print(f"{lm.firing_rate(*membrane_to_current(0.015, 0.005, 0.02), neuron):.3f} Hz")
    9.461 Hz
    """
    taken = _SIGNATURE.take({"tau_m": tau_m}, Units.UNKNOWN)
    tau = time_constant(taken["tau_m"])

    def divided(name: str, value: Any, divisor: Any) -> Any:
        _SIGNATURE.shared_labels({name: value}, {"tau_m": taken.outline})
        value = _SIGNATURE.numbers(name, value, Units.UNKNOWN)
        if type(value) is np.ndarray or not hasattr(value, "shape"):
            value = real_array(name, value)
        return value / (divisor if divisor.ndim else float(divisor))

    current, noise = divided("mu", mu, tau), divided("sigma", sigma, np.sqrt(tau))
    return _not_past_threshold(current, noise), noise
