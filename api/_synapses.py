"""Kinds of synapse, and the spikes that arrive through them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._intake import units
from lifmoments._intake.arrays import check_stated_unit, common_shape, finite_array
from lifmoments._intake.labels import Labels, check_labels, labels_of
from lifmoments._support.types import Floats
from lifmoments._support.warnings import ApproximationWarning, InputWarning, warn
from lifmoments.fastpath.neuron import LIF

# No ion reverses further below rest than this many times the threshold's distance above it.
_LOWEST_REVERSAL = 2.5
# The largest weight of a conductance at which the effective input was compared with spikes.
_LARGEST_CONDUCTANCE = 0.15
_DIMENSIONS = {
    "tau": units.TIME, "reversal": units.VOLTAGE, "rate": units.RATE, "weight": units.VOLTAGE,
}  # fmt: skip

_Item = TypeVar("_Item")


class _Numbers:
    """An immutable record whose numbers are floats, or arrays that broadcast."""

    _labels: ClassVar[Labels] = {}
    _shape: ClassVar[tuple[int, ...]] = ()

    def _store(self, given: Mapping[str, ArrayLike], others: Mapping[str, _Numbers]) -> None:
        shapes = {name: other._shape for name, other in others.items()}
        for name, value in given.items():
            check_stated_unit(name, value, _DIMENSIONS[name])
            array = finite_array(name, value).copy()
            array.flags.writeable, shapes[name] = False, array.shape
            object.__setattr__(self, name, array if array.ndim else float(array))
        object.__setattr__(self, "_shape", common_shape(shapes))
        labels = {name: labels_of(value) for name, value in given.items()}
        labels |= {name: other._labels for name, other in others.items()}
        object.__setattr__(self, "_labels", check_labels(labels))

    def _key(self) -> tuple[object, ...]:
        values = (getattr(self, field.name) for field in fields(self))  # type: ignore[arg-type]
        # Adding zero turns -0.0 into 0.0, which it equals.
        return tuple((x.shape, (x + 0.0).tobytes()) if np.ndim(x) else x for x in values)

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, type(self)) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())


@dataclass(frozen=True, init=False, eq=False)
class Synapse(_Numbers):
    """A kind of synapse, whose current or conductance decays exponentially after each spike.

    Parameters
    ----------
    tau
        Time constant (ms). For a current it may be 0: the potential then jumps.
    reversal
        Reversal potential (mV), measured from rest. With it the synapse is a conductance, and
        without it a current.

    Examples
    --------
    >>> Synapse(5, reversal=-10)
    Synapse(tau=5.0, reversal=-10.0)
    """

    tau: float | Floats
    reversal: float | Floats | None

    def __init__(self, tau: ArrayLike = 0.0, reversal: ArrayLike | None = None) -> None:
        object.__setattr__(self, "reversal", None)
        self._store({"tau": tau} if reversal is None else {"tau": tau, "reversal": reversal}, {})
        shortest = np.min(self.tau, initial=np.inf)
        if shortest < 0:
            raise ValueError(f"tau must be zero or positive, got tau={shortest:g}")
        if shortest == 0 and reversal is not None:
            raise ValueError("a conductance needs a positive tau; only a current may have tau=0")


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
        if not isinstance(synapse, Synapse):
            raise TypeError(f"synapse must be a lifmoments.Synapse, got {type(synapse).__name__}")
        object.__setattr__(self, "synapse", synapse)
        self._store({"rate": rate, "weight": weight}, {"synapse": synapse})
        if np.any(self.rate < 0):
            raise ValueError(f"rate must be zero or positive, got rate={np.min(self.rate):g}")
        if synapse.reversal is not None:
            check_conductances(self.weight)


def shape_of(item: Synapse | SpikeInput) -> tuple[int, ...]:
    return item._shape


def labels_of_item(item: Synapse | SpikeInput) -> Labels:
    return item._labels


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


def check_conductances(weights: float | Floats) -> None:
    if np.any(weights < 0):
        raise ValueError(
            f"the weight of a conductance must not be negative, got {np.min(weights):g}. It "
            "inhibits by its reversal potential"
        )
    if np.any(weights > _LARGEST_CONDUCTANCE):
        warn(
            ApproximationWarning,
            f"a conductance has the weight {np.max(weights):g}, and the theory was tested up to "
            f"{_LARGEST_CONDUCTANCE:g}. A weight is the peak conductance times tau over the "
            "capacitance, as in nS ms / pF",
        )


def check_neuron_beside(synapses: Iterable[Synapse], neuron: LIF) -> None:
    """The neuron must leave the filtering to these synapses, and count potentials as they do."""
    if np.any(neuron.tau_synapse):
        raise ValueError(
            "beside a Synapse, the neuron must have no tau_synapse: each Synapse has the time "
            "constant of its own spikes"
        )
    if neuron.filtering == "shift":
        raise ValueError('a Synapse is always filtered exactly: leave out filtering="shift"')
    distance = np.maximum(neuron.v_threshold, neuron.v_threshold - neuron.v_reset)
    for synapse in synapses:
        if synapse.reversal is not None and np.any(synapse.reversal < -_LOWEST_REVERSAL * distance):
            warn(
                InputWarning,
                f"reversal={np.min(synapse.reversal):g} lies very far below rest. Reversal "
                "potentials count from rest, as the threshold does: subtract the resting potential",
            )
            return
