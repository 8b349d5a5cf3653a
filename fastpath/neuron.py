"""The parameters of a leaky integrate-and-fire neuron."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._support.inputs import Labels, check_labels, labels_of, real_array
from lifmoments._support.types import Floats
from lifmoments._support.warnings import ApproximationWarning, InputWarning, warn

PARAMETERS = ("leak", "v_threshold", "v_reset", "t_refractory", "tau_synapse")


def _check(name: str, value: Any, valid: Any, rule: str) -> None:
    if not np.all(valid):
        offender = np.broadcast_to(value, np.shape(valid)).flat[np.argmin(valid)]
        raise ValueError(f"{name} must be {rule}, got {name}={float(offender)!r}")


def time_constant(tau_m: ArrayLike) -> Floats:
    tau = real_array("tau_m", tau_m).astype(np.float64)
    _check("tau_m", tau, np.isfinite(tau) & (tau > 0), "positive and finite")
    return tau


@dataclass(frozen=True, init=False, eq=False, repr=False)
class LIF:
    """An immutable neuron, dV/dt = -leak V + I(t), or a population of them.

    Any consistent units will do; the defaults are in ms and mV. Each parameter may be an array
    that broadcasts with the others and with the inputs.

    Parameters
    ----------
    leak
        Leak rate, the inverse of the membrane time constant (1/ms). Positive.
    v_threshold
        Firing threshold, measured from rest (mV).
    v_reset
        Potential after a spike, measured from rest (mV). Below `v_threshold`.
    t_refractory
        Refractory period (ms). Zero or positive.
    tau_synapse
        Time constant of the synaptic current (ms); 0 is white noise. It enters to first order in
        sqrt(tau_synapse * leak) (Fourcaud and Brunel 2002), so it should be well below 1 / leak.

    Examples
    --------
    >>> LIF(v_reset=10)
    LIF(leak=0.05, v_threshold=20.0, v_reset=10.0, t_refractory=5.0)
    """

    leak: float | Floats
    v_threshold: float | Floats
    v_reset: float | Floats
    t_refractory: float | Floats
    tau_synapse: float | Floats
    _labels: ClassVar[Labels] = {}

    def __init__(
        self,
        leak: ArrayLike = 0.05,
        v_threshold: ArrayLike = 20.0,
        v_reset: ArrayLike = 0.0,
        t_refractory: ArrayLike = 5.0,
        tau_synapse: ArrayLike = 0.0,
    ) -> None:
        given = (leak, v_threshold, v_reset, t_refractory, tau_synapse)
        for name, value in zip(PARAMETERS, given, strict=True):
            array = real_array(name, value).astype(np.float64, order="C")
            array.flags.writeable = False
            _check(name, array, np.isfinite(array), "finite")
            object.__setattr__(self, name, array if array.ndim else float(array))
        self._label(dict(zip(PARAMETERS, given, strict=True)))
        shapes = {name: np.shape(getattr(self, name)) for name in PARAMETERS}
        try:
            np.broadcast_shapes(*shapes.values())
        except ValueError:
            raise ValueError(f"the neuron's parameters do not broadcast: {shapes}") from None
        _check("leak", self.leak, self.leak > 0, "positive")
        _check("t_refractory", self.t_refractory, self.t_refractory >= 0, "zero or positive")
        _check("tau_synapse", self.tau_synapse, self.tau_synapse >= 0, "zero or positive")
        below = self.v_reset < self.v_threshold
        if not np.all(below):
            limit = np.broadcast_to(self.v_threshold, np.shape(below)).flat[np.argmin(below)]
            _check("v_reset", self.v_reset, below, f"below v_threshold={float(limit)!r}")
        with np.errstate(over="ignore"):
            slow = np.any(self.tau_synapse * self.leak > 1)
        if slow:
            warn(
                ApproximationWarning,
                "tau_synapse is longer than the membrane time constant 1 / leak, and the theory "
                "holds only for much faster synapses. Are both in the same unit of time?",
            )

    def _label(self, given: dict[str, Any]) -> None:
        """Check the parameters' labels, and keep them to check the inputs' against."""
        labels = check_labels({name: labels_of(value) for name, value in given.items()})
        if labels:
            object.__setattr__(self, "_labels", labels)

    @classmethod
    def from_membrane(
        cls,
        tau_m: ArrayLike,
        v_threshold: ArrayLike,
        v_reset: ArrayLike,
        t_refractory: ArrayLike,
        v_rest: ArrayLike = 0.0,
        tau_synapse: ArrayLike = 0.0,
    ) -> LIF:
        """A neuron in the convention of Brunel, NNMT and NEST; see `membrane_to_current`.

        Parameters
        ----------
        tau_m, t_refractory
            Membrane time constant and refractory period. In seconds, they give rates in Hz.
        v_threshold, v_reset, v_rest
            Threshold, reset and resting potential (V).
        tau_synapse
            Time constant of the synaptic current, in the unit of `tau_m`.

        Examples
        --------
        >>> LIF.from_membrane(tau_m=0.02, v_threshold=0.02, v_reset=0.01, t_refractory=0.002)
        LIF(leak=50.0, v_threshold=0.02, v_reset=0.01, t_refractory=0.002)
        """
        rest = real_array("v_rest", v_rest).astype(np.float64)
        _check("v_rest", rest, np.isfinite(rest), "finite")
        neuron = cls(
            1 / time_constant(tau_m),
            real_array("v_threshold", v_threshold) - rest,
            real_array("v_reset", v_reset) - rest,
            t_refractory,
            tau_synapse,
        )
        given = {"tau_m": tau_m, "v_threshold": v_threshold, "v_reset": v_reset, "v_rest": v_rest}
        neuron._label(given | {"t_refractory": t_refractory, "tau_synapse": tau_synapse})
        return neuron

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The broadcast shape of the parameters, which is () for a single neuron."""
        return np.broadcast_shapes(*map(np.shape, self.all_parameters))

    @cached_property
    def _vector(self) -> Floats:
        """A single neuron's parameters, as the kernels take them."""
        return np.array(self._needed)

    @cached_property
    def _needed(self) -> tuple[float | Floats, ...]:
        """The parameters, without a tau_synapse of 0, for which there are faster kernels."""
        filtered = np.ndim(self.tau_synapse) or self.tau_synapse
        return self.all_parameters[: 5 if filtered else 4]

    @property
    def all_parameters(self) -> tuple[float | Floats, ...]:
        """The five parameters, in the order of the constructor."""
        return self.leak, self.v_threshold, self.v_reset, self.t_refractory, self.tau_synapse

    @property
    def parameters(self) -> tuple[float | Floats, ...]:
        """The first four of `all_parameters`. It warns if that leaves out a synaptic filter."""
        if np.any(self.tau_synapse):
            warn(
                InputWarning,
                "LIF.parameters leaves out this neuron's tau_synapse; use .all_parameters",
            )
        return self.all_parameters[:4]

    def __repr__(self) -> str:
        pairs = zip(PARAMETERS, self._needed, strict=False)
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in pairs)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LIF):
            return NotImplemented
        return all(map(np.array_equal, self.all_parameters, other.all_parameters))

    def __hash__(self) -> int:
        # Adding zero turns -0.0 into 0.0, which it equals.
        return hash(tuple(np.add(value, 0.0).tobytes() for value in self.all_parameters))

    def __reduce__(self) -> tuple[type[LIF], tuple[float | Floats, ...]]:
        return type(self), self._needed
