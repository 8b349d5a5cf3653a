"""Kinds of synapse, and the spikes that arrive through them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._intake import slips, units
from lifmoments._intake.arguments import Argument, Outline, Signature, Taken
from lifmoments._intake.conversion import Units
from lifmoments._support.stored import version_of, versioned
from lifmoments._support.types import Floats
from lifmoments._support.warnings import ApproximationWarning, InputWarning, warn
from lifmoments.fastpath.neuron import LIF

# No ion reverses further below rest than this many times the threshold's distance above it.
_LOWEST_REVERSAL = 2.5
# The largest weight of a conductance at which the effective input was compared with spikes.
_LARGEST_CONDUCTANCE = 4.0
# In membrane time constants, the shortest decay of an adaptation that was compared with spikes.
_FASTEST_ADAPTATION = 1 / 3
_SIGNATURE = Signature(
    tau=Argument(units.TIME, may_be_negative=False),
    reversal=Argument(units.VOLTAGE, is_optional=True),
    rise=Argument(units.TIME, may_be_negative=False),
    rate=Argument(units.RATE, may_be_negative=False),
    weight=Argument(units.VOLTAGE),
).checking_stated_units()
_OF_CONDUCTANCE = _SIGNATURE.with_dimension("weight", units.NUMBER)

_Item = TypeVar("_Item")


class _Numbers:
    """An immutable record whose numbers are floats, or arrays that broadcast."""

    _outline: ClassVar[Outline]  # each record sets its own

    def _store(self, values: Mapping[str, Any], outline: Outline) -> None:
        for name, value in values.items():
            if isinstance(value, np.ndarray):
                value = value.copy() if value.ndim else float(value)
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)
        object.__setattr__(self, "_outline", outline)

    def _values(self) -> dict[str, Any]:
        return {x.name: getattr(self, x.name) for x in fields(self)}  # type: ignore[arg-type]

    def __getstate__(self) -> dict[str, Any]:
        return versioned(2, **self._values(), **self._outline._asdict())

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        prefix = "_" if version_of(state, self, newest=2) == 0 else ""
        state = {"rise": 0.0, **state}  # Before version 2, no synapse had a rise time.
        values = {x.name: state[x.name] for x in fields(self)}  # type: ignore[arg-type]
        self._store(values, Outline(state[f"{prefix}shape"], state[f"{prefix}labels"]))

    def _key(self) -> tuple[object, ...]:
        values = self._values().values()
        # Adding zero turns -0.0 into 0.0, which it equals.
        return tuple((x.shape, (x + 0.0).tobytes()) if np.ndim(x) else x for x in values)

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, type(self)) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Synapse(_Numbers):
    """A kind of synapse, whose current or conductance rises and decays after each spike.

    Parameters
    ----------
    tau
        Decay time (ms). For a current it may be 0: the potential then jumps.
    reversal
        Reversal potential (mV), measured from rest. With it the synapse is a conductance, and
        without it a current.
    rise
        Rise time (ms). With it, the shape is exp(-t / tau) - exp(-t / rise). An alpha synapse has
        ``rise=tau``. A weight is the integral over time, whatever the shape.

    Examples
    --------
    >>> Synapse(5, reversal=-10)
    Synapse(tau=5.0, reversal=-10.0)
    """

    tau: float | Floats
    reversal: float | Floats | None
    rise: float | Floats

    def __init__(
        self, tau: ArrayLike = 0.0, reversal: ArrayLike | None = None, rise: ArrayLike = 0.0
    ) -> None:
        taken = _SIGNATURE.take({"tau": tau, "reversal": reversal, "rise": rise}, Units.UNKNOWN)
        self._store(taken.arrays, taken.outline)
        if reversal is not None and np.any(self.tau == 0):
            raise ValueError("a conductance needs a positive tau; only a current may have tau=0")
        if np.any((self.tau == 0) & (self.rise > 0)):
            raise ValueError("a synapse with a rise time needs a positive tau, in which it decays")

    def __repr__(self) -> str:
        rise = f", rise={self.rise!r}" if np.any(self.rise) else ""
        return f"Synapse(tau={self.tau!r}, reversal={self.reversal!r}{rise})"


def _weighted(synapse: Synapse, **numbers: ArrayLike) -> Taken:
    """Check a weight, and other numbers that go with a synapse."""
    if not isinstance(synapse, Synapse):
        raise TypeError(f"synapse must be a lifmoments.Synapse, got {type(synapse).__name__}")
    signature = _SIGNATURE if synapse.reversal is None else _OF_CONDUCTANCE
    return signature.take(numbers, Units.UNKNOWN, outlines_of({"synapse": synapse}))


@dataclass(frozen=True, init=False, eq=False)
class SpikeInput(_Numbers):
    """Poisson spikes that reach a neuron through one kind of synapse.

    Parameters
    ----------
    rate
        Of all these spikes together (1/ms): the number of inputs times the rate of each.
    weight
        Of a current: the jump that its charge would give the potential (mV). Of a conductance: its
        integral over time divided by the capacitance, a pure number that is never negative.
    synapse
        By default a current without a time constant.

    Examples
    --------
    800 inputs at 5 Hz:

    >>> SpikeInput(rate=800 * 0.005, weight=0.1, synapse=Synapse(2.0))
    SpikeInput(rate=4.0, weight=0.1, synapse=Synapse(tau=2.0, reversal=None))
    """

    rate: float | Floats
    weight: float | Floats
    synapse: Synapse

    def __init__(self, rate: ArrayLike, weight: ArrayLike, synapse: Synapse | None = None) -> None:
        synapse = Synapse() if synapse is None else synapse
        taken = _weighted(synapse, rate=rate, weight=weight)
        self._store(taken.arrays | {"synapse": synapse}, taken.outline)
        if synapse.reversal is not None:
            check_conductances(self.weight)


@dataclass(frozen=True, init=False, eq=False)
class Adaptation(_Numbers):
    """What each spike of a neuron sends to that neuron itself, without a delay.

    Parameters
    ----------
    weight
        As that of a `SpikeInput`. Of a current it is the charge over the capacitance (mV), and is
        negative. Of a conductance it is the integral over time divided by the capacitance. A neuron
        whose weight is 0 does not adapt.
    synapse
        Its `tau` is the time in which the adaptation decays. A conductance must reverse below the
        threshold.

    Examples
    --------
    Each spike adds a current of -20 pA to a neuron of 200 pF, which decays in 150 ms:

    >>> Adaptation(-20 * 150 / 200, Synapse(150.0))
    Adaptation(weight=-15.0, synapse=Synapse(tau=150.0, reversal=None))
    """

    weight: float | Floats
    synapse: Synapse

    def __init__(self, weight: ArrayLike, synapse: Synapse) -> None:
        taken = _weighted(synapse, weight=weight)
        self._store(taken.arrays | {"synapse": synapse}, taken.outline)
        if np.any((synapse.tau == 0) & (self.weight != 0)):
            raise ValueError(
                "an Adaptation needs a Synapse with a positive tau. For a jump of the potential at "
                "each spike, lower v_reset"
            )
        if synapse.reversal is not None:
            _check_sign(self.weight)
        elif np.any(self.weight > 0):
            raise ValueError(
                f"the weight of an adaptation current must be negative, got "
                f"{np.max(self.weight):g}. It is the charge that each spike adds to the neuron's "
                "own input"
            )


def outlines_of(named: Mapping[str, _Numbers]) -> dict[str, Outline]:
    """What `Signature.take` gets as `beside`."""
    return {name: item._outline for name, item in named.items()}


def listed(name: str, given: _Item | Iterable[_Item], kind: type[_Item]) -> list[_Item]:
    """One of a kind, or several, as a list."""
    items = list(given) if isinstance(given, Iterable) else [given]
    for item in items:
        if not isinstance(item, kind):
            raise TypeError(
                f"{name} must be a lifmoments.{kind.__name__} or a list of them, got "
                f"{type(item).__name__}"
            )
    return items


def _check_sign(weights: float | Floats) -> None:
    if np.any(weights < 0):
        raise ValueError(
            f"the weight of a conductance must not be negative, got {np.min(weights):g}. It "
            "inhibits by its reversal potential"
        )


def check_conductances(weights: float | Floats) -> None:
    _check_sign(weights)
    if np.any(weights > _LARGEST_CONDUCTANCE):
        warn(
            ApproximationWarning,
            f"a conductance has the weight {np.max(weights):g}, and the theory was tested up to "
            f"{_LARGEST_CONDUCTANCE:g}. A weight is the peak conductance times tau over the "
            "capacitance, as in nS ms / pF",
        )


def check_neuron_beside(synapses: Sequence[Synapse], neuron: LIF) -> None:
    """The neuron must leave the filtering to these synapses, and count in their units."""
    if np.any(neuron.tau_synapse):
        raise ValueError(
            "beside a Synapse, the neuron must have no tau_synapse: each Synapse has the time "
            "constant of its own spikes"
        )
    if neuron.filtering == "shift":
        raise ValueError('a Synapse is always filtered exactly: leave out filtering="shift"')
    _warn_of_units(synapses, neuron)


def check_adaptation(adaptation: Sequence[Adaptation], neuron: LIF) -> None:
    for each in adaptation:
        reversal = each.synapse.reversal
        if reversal is not None and np.any((reversal >= neuron.v_threshold) & (each.weight > 0)):
            raise ValueError(
                "the conductance of an Adaptation must reverse below v_threshold, or it would "
                "excite the neuron. Both potentials count from rest"
            )
        if np.any((each.synapse.tau * neuron.leak < _FASTEST_ADAPTATION) & (each.weight != 0)):
            warn(
                ApproximationWarning,
                "an Adaptation decays in less than a third of the membrane time constant, for "
                "which the theory was not tested. If its tau is in seconds and the neuron in ms, "
                "multiply it by 1000",
            )
    _warn_of_reversals([each.synapse for each in adaptation], neuron)


def _warn_of_units(synapses: Sequence[Synapse], neuron: LIF) -> None:
    for synapse in synapses:
        slips.warn_of_time_unit("the tau of a Synapse", synapse.tau, neuron)
        slips.warn_of_time_unit("the rise of a Synapse", synapse.rise, neuron)
    _warn_of_reversals(synapses, neuron)


def _warn_of_reversals(synapses: Sequence[Synapse], neuron: LIF) -> None:
    distance = np.maximum(neuron.v_threshold, neuron.v_threshold - neuron.v_reset)
    for synapse in synapses:
        if synapse.reversal is not None and np.any(synapse.reversal < -_LOWEST_REVERSAL * distance):
            warn(
                InputWarning,
                f"reversal={np.min(synapse.reversal):g} lies very far below rest. Reversal "
                "potentials count from rest, as the threshold does: subtract the resting potential",
            )
            return
