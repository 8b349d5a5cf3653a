"""The parameters of a leaky integrate-and-fire neuron."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from dataclasses import InitVar, dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._intake import units
from lifmoments._intake.arguments import Argument, Outline, Signature
from lifmoments._intake.conversion import Units
from lifmoments._intake.labels import Labels
from lifmoments._support.stored import version_of, versioned
from lifmoments._support.types import Floats
from lifmoments._support.warnings import ApproximationWarning, InputWarning, warn

PARAMETERS = ("leak", "v_threshold", "v_reset", "t_refractory", "tau_synapse")

Filtering: TypeAlias = Literal["shift", "exact"] | None
FILTERINGS = ("shift", "exact")
# Beyond these, of tau_synapse * leak and of |omega| tau_synapse, the shift is off by several per
# cent.
_SHIFT_LIMIT, _SHIFT_BAND = 0.1, 0.2
_REMEDY = 'Give the neuron filtering="exact", or filtering="shift" to keep this without a warning'

# A parameter that is not finite is named with its value, by `_check`.
_TIME, _VOLTAGE = Argument(units.TIME, finite=False), Argument(units.VOLTAGE, finite=False)
SIGNATURE = Signature(
    leak=Argument(units.RATE, finite=False),
    v_threshold=_VOLTAGE,
    v_reset=_VOLTAGE,
    t_refractory=_TIME,
    tau_synapse=_TIME,
    tau_m=Argument(units.TIME),
    v_rest=Argument(units.VOLTAGE, is_optional=True),
)

_Value = TypeVar("_Value")


def _check(name: str, value: Any, valid: Any, rule: str) -> None:
    if not np.asarray(valid).all():
        offender = np.broadcast_to(value, np.shape(valid)).flat[np.argmin(valid)]
        raise ValueError(f"{name} must be {rule}, got {name}={float(offender)!r}")


RULES = "all must be finite, leak positive, v_reset below v_threshold, and no time negative"


def _within_limits(given: Mapping[str, Any]) -> dict[str, Any]:
    """For each parameter that has a limit, where it keeps to that."""
    return {
        "leak": given["leak"] > 0,
        "t_refractory": given["t_refractory"] >= 0,
        "tau_synapse": given["tau_synapse"] >= 0,
        "v_reset": given["v_reset"] < given["v_threshold"],
    }


def satisfies_rules(given: Mapping[str, Any]) -> Any:
    """Where `LIF` would take these parameters, for arrays of any library."""
    are_finite = (abs(given[name]) < np.inf for name in PARAMETERS)
    return reduce(operator.and_, [*are_finite, *_within_limits(given).values()])


def time_constant(tau_m: ArrayLike) -> Floats:
    tau: Floats = SIGNATURE.take({"tau_m": tau_m}, Units.UNKNOWN)["tau_m"]
    _check("tau_m", tau, tau > 0, "positive")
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
        Time constant of the synaptic current (ms); 0 is white noise.
    filtering
        How the synapse enters. "exact" holds to 1e-4, up to tau_synapse * leak = 10. "shift" raises
        the threshold and the reset alike, as NNMT and NEST do (Fourcaud and Brunel 2002). Only
        without a refractory period is that right to first order in sqrt(tau_synapse * leak). None
        is the shift, with a warning where that is poor.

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
    if TYPE_CHECKING:
        filtering: Filtering
    else:
        # So `dataclasses.replace` keeps it, and `asdict` has the five numbers, as programs expect.
        filtering: InitVar[Filtering] = None
    # Each neuron sets these for itself. As class variables, they are no fields of the dataclass.
    _labels: ClassVar[Labels] = {}
    _shape: ClassVar[tuple[int, ...]]
    _needed: ClassVar[tuple[float | Floats, ...]]
    _vector: ClassVar[Floats | None]

    def __init__(
        self,
        leak: ArrayLike = 0.05,
        v_threshold: ArrayLike = 20.0,
        v_reset: ArrayLike = 0.0,
        t_refractory: ArrayLike = 5.0,
        tau_synapse: ArrayLike = 0.0,
        filtering: Filtering = None,
    ) -> None:
        values = leak, v_threshold, v_reset, t_refractory, tau_synapse
        self._set(dict(zip(PARAMETERS, values, strict=True), filtering=filtering))
        self._warn_of_threshold()
        self._warn_of_filter()

    def _set(self, given: Mapping[str, Any]) -> None:
        """Check and store the parameters."""
        filtering = given.get("filtering")
        if filtering is not None and not (isinstance(filtering, str) and filtering in FILTERINGS):
            raise ValueError(f'filtering must be "exact", "shift" or None, got {filtering!r:.40}')
        object.__setattr__(self, "filtering", filtering and str(filtering))
        taken = SIGNATURE.take({name: given[name] for name in PARAMETERS}, Units.UNKNOWN)
        for name in PARAMETERS:
            array = taken[name].astype(np.float64, order="C")
            array.flags.writeable = False
            _check(name, array, np.isfinite(array), "finite")
            object.__setattr__(self, name, array if array.ndim else float(array))
        object.__setattr__(self, "_shape", taken.shape)
        self._keep_labels(taken.labels)
        holds = _within_limits(parameters_by_name(self))
        _check("leak", self.leak, holds["leak"], "positive")
        for name in ("t_refractory", "tau_synapse"):
            _check(name, getattr(self, name), holds[name], "zero or positive")
        below = holds["v_reset"]
        if not np.all(below):
            limit = np.broadcast_to(self.v_threshold, np.shape(below)).flat[np.argmin(below)]
            _check("v_reset", self.v_reset, below, f"below v_threshold={float(limit)!r}")
        # These are not cached properties, whose lock torch.compile cannot trace.
        is_white = np.ndim(self.tau_synapse) == 0 and self.tau_synapse == 0
        needed = PARAMETERS[:-1] if is_white else PARAMETERS
        object.__setattr__(self, "_needed", tuple(getattr(self, name) for name in needed))
        object.__setattr__(self, "_vector", None if self.shape else np.array(self._needed))

    def _warn_of_filter(self) -> None:
        for doubt in doubts_of_filter(self):
            warn(ApproximationWarning, doubt)

    def _warn_of_threshold(self) -> None:
        if np.any(self.v_threshold < 0):
            warn(
                InputWarning,
                "v_threshold is below rest, so the neuron fires without any input. Potentials "
                "count from rest: for absolute ones, or if this is meant, give v_rest to "
                "LIF.from_membrane",
            )

    def _keep_labels(self, labels: Labels) -> None:
        """The labels of the inputs are checked against these."""
        if labels:
            object.__setattr__(self, "_labels", labels)

    @classmethod
    def from_membrane(
        cls,
        tau_m: ArrayLike,
        v_threshold: ArrayLike,
        v_reset: ArrayLike,
        t_refractory: ArrayLike,
        v_rest: ArrayLike | None = None,
        tau_synapse: ArrayLike = 0.0,
        filtering: Filtering = None,
    ) -> LIF:
        """A neuron in the convention of Brunel, NNMT and NEST; see `membrane_to_current`.

        Parameters
        ----------
        tau_m, t_refractory
            Membrane time constant and refractory period. In seconds, they give rates in Hz.
        v_threshold, v_reset, v_rest
            Threshold, reset and resting potential (V). Without `v_rest`, rest is at 0.
        tau_synapse, filtering
            As in `LIF`; the time is in the unit of `tau_m`.

        Examples
        --------
        >>> LIF.from_membrane(tau_m=0.02, v_threshold=0.02, v_reset=0.01, t_refractory=0.002)
        LIF(leak=50.0, v_threshold=0.02, v_reset=0.01, t_refractory=0.002)
        """
        given = {"tau_m": tau_m, "v_threshold": v_threshold, "v_reset": v_reset, "v_rest": v_rest}
        given |= {"t_refractory": t_refractory, "tau_synapse": tau_synapse}
        taken = SIGNATURE.take(given, Units.UNKNOWN)
        leak = 1 / time_constant(taken["tau_m"])
        times: tuple[Floats, Floats] = taken["t_refractory"], taken["tau_synapse"]
        if v_rest is None:
            neuron = cls(leak, taken["v_threshold"], taken["v_reset"], *times, filtering=filtering)
        else:
            potentials = (taken[name] - taken["v_rest"] for name in ("v_threshold", "v_reset"))
            values = (leak, *potentials, *times)
            neuron = object.__new__(cls)
            neuron._set(dict(zip(PARAMETERS, values, strict=True), filtering=filtering))
            neuron._warn_of_filter()
        neuron._keep_labels(taken.labels)
        return neuron

    @property
    def shape(self) -> tuple[int, ...]:
        """The broadcast shape of the parameters, which is () for a single neuron."""
        return self._shape

    @property
    def all_parameters(self) -> tuple[Any, ...]:
        """The five parameters, in the order of the constructor; and then "exact", if it is."""
        values = tuple(parameters_by_name(self).values())
        return (*values, self.filtering) if is_exact(self) else values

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
        arguments = [f"{name}={value!r}" for name, value in pairs]
        arguments += [f"filtering={self.filtering!r}"] if self.filtering else []
        return f"{type(self).__name__}({', '.join(arguments)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LIF):
            return NotImplemented
        if (self.filtering == "exact") != (other.filtering == "exact"):
            return False
        return all(map(np.array_equal, self.all_parameters, other.all_parameters))

    def __hash__(self) -> int:
        # Adding zero turns -0.0 into 0.0, which it equals.
        return hash(tuple(np.add(x, 0.0).tobytes() for x in parameters_by_name(self).values()))

    def __getstate__(self) -> dict[str, Any]:
        return versioned(1, **parameters_by_name(self), filtering=self.filtering)

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        version_of(state, self, newest=1)
        self._set(state)


def kernel_parameters(neuron: LIF) -> tuple[float | Floats, ...]:
    """The parameters, without a tau_synapse of 0, for which there are faster kernels."""
    return neuron._needed


def parameters_by_name(neuron: LIF) -> dict[str, float | Floats]:
    return {name: getattr(neuron, name) for name in PARAMETERS}


def _has_synapse(neuron: LIF) -> bool:
    return len(neuron._needed) == len(PARAMETERS)


def is_exact(neuron: LIF) -> bool:
    """Whether it has a synapse that the white-noise kernels cannot stand for."""
    return neuron.filtering == "exact" and _has_synapse(neuron)


def refuse_exact(neuron: LIF, function: str) -> None:
    if is_exact(neuron):
        raise ValueError(
            f'{function} does not take filtering="exact": successive intervals are then '
            'correlated. It takes white noise, or filtering="shift"'
        )


def doubts_of_filter(neuron: LIF) -> list[str]:
    """Why the shift may be poor for a neuron whose user has not chosen it."""
    if neuron.filtering or not _has_synapse(neuron):
        return []
    with np.errstate(over="ignore"):
        slowest = np.max(neuron.tau_synapse * neuron.leak, initial=0)
    if slowest > 1:
        return [
            "tau_synapse is longer than the membrane time constant 1 / leak, and the shift holds "
            f"only for much faster synapses. Are both in the same unit of time? {_REMEDY}"
        ]
    if slowest > _SHIFT_LIMIT * (1 + 1e-12):  # the product is rounded
        return [
            f"tau_synapse * leak is above {_SHIFT_LIMIT}, where the shift can be 10% off and "
            f"more. {_REMEDY}"
        ]
    return []


def warn_of_fast_input(neuron: LIF, omega: ArrayLike) -> None:
    """`omega` broadcasts with the neuron."""
    if neuron.filtering or not _has_synapse(neuron):
        return
    with np.errstate(all="ignore"):
        is_fast = np.any(np.abs(omega) * neuron.tau_synapse > _SHIFT_BAND)
    if is_fast:
        warn(
            ApproximationWarning,
            f"|omega| tau_synapse is above {_SHIFT_BAND}, where the shift gets the response's "
            "phase "
            f"wrong, and with it a network's spectra and stability. {_REMEDY}",
        )


DEFAULT_NEURON = LIF()


def rebuilt(neuron: LIF = DEFAULT_NEURON, /, **changes: Any) -> LIF:
    """A neuron with other parameters, checked but without the warnings that its user has had."""
    result = object.__new__(LIF)
    result.__setstate__(neuron.__getstate__() | changes)
    return result


def shared_parameters(neuron: LIF) -> Floats | None:
    """`kernel_parameters` as one array, unless the neuron is a population."""
    return neuron._vector


def outline_of(neuron: LIF) -> Outline:
    return Outline(neuron.shape, neuron._labels)


def given_parameters(keywords: Mapping[str, _Value | None]) -> dict[str, _Value]:
    """Those keywords of a framework's function that replace a parameter of the neuron."""
    for name in keywords:
        if name not in PARAMETERS:
            raise TypeError(f"{name} is none of the neuron's parameters: {', '.join(PARAMETERS)}")
    return {name: value for name, value in keywords.items() if value is not None}
