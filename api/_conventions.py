"""Inputs in the membrane-potential convention of Brunel, NNMT and NEST."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifmoments.fastpath.neuron import real_array, time_constant


def membrane_to_current(mu: Any, sigma: Any, tau_m: ArrayLike) -> tuple[Any, Any]:
    """Our (mu, sigma) for the input tau_m dV/dt = -V + mu + sigma sqrt(tau_m) xi(t).

    They are mu / tau_m and sigma / sqrt(tau_m). Tensors and labelled arrays keep their type.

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
    tau = time_constant(tau_m)

    def divided(name: str, value: Any, divisor: Any) -> Any:
        array = value if hasattr(value, "shape") else real_array(name, value)
        return array / (divisor if divisor.ndim else float(divisor))

    return divided("mu", mu, tau), divided("sigma", sigma, np.sqrt(tau))
