"""Free numbers that stand for a neuron's parameters, and give a valid neuron whatever they are.

A positive parameter has its logarithm as a coordinate. A potential has that of the gap between
reset and threshold; if both are learned, the threshold is its own coordinate. A free number is the
change of a coordinate since the starting neuron, so that weight decay pulls towards that. In a
layer that release 0.2 pickled, the free numbers are absolute: they are the coordinates themselves.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np
import torch
from torch import Tensor

from lifmoments.fastpath.neuron import FILTERINGS, LIF, PARAMETERS, parameters_by_name, rebuilt
from lifmoments.torch import _functions
from lifmoments.torch._views import view_of

# These keep every parameter, and every product of two, within the theorem's range.
_LARGEST_LOGARITHM, _LARGEST_THRESHOLD = 60.0, 1e100
# A gap of this share of a potential survives being added to it.
_LEAST_GAP = 2.0**-50


def _origin(neuron: LIF, name: str, learn: Collection[str]) -> object:
    """As plain numbers, which an exported program keeps as constants."""
    if name not in PARAMETERS:
        raise ValueError(f"learn takes names among {', '.join(PARAMETERS)}, got {name!r}")
    if name == "v_threshold" and "v_reset" in learn:
        return np.asarray(neuron.v_threshold).tolist()
    is_potential = name in ("v_threshold", "v_reset")
    positive = neuron.v_threshold - neuron.v_reset if is_potential else getattr(neuron, name)
    if not np.all(positive > 0):
        raise ValueError(f"to learn {name}, start from a neuron in which it is positive")
    return np.log(positive).tolist()


def _gap_beside(potential: Tensor, gap: Tensor) -> Tensor:
    return torch.maximum(gap, _LEAST_GAP * potential.abs())


class Coordinates:
    """The map from free numbers to neurons, for one starting neuron and one set of names."""

    def __init__(self, start: LIF, learn: Collection[str], is_absolute: bool = False) -> None:
        self.start, self.is_absolute = start, is_absolute
        self._origins = {name: _origin(start, name, learn) for name in learn}

    def origins(self) -> dict[str, Tensor]:
        """The coordinates of the starting neuron."""
        return {name: _functions.constant(x) for name, x in self._origins.items()}

    def free_at_start(self) -> dict[str, Tensor]:
        """The free numbers that stand for the starting neuron."""
        if self.is_absolute:
            return self.origins()
        return {name: torch.zeros_like(x) for name, x in self.origins().items()}

    def converted(self, free: Mapping[str, Tensor], are_absolute: bool) -> dict[str, Tensor]:
        """Free numbers of either kind as those of this map. The given tensors do not change."""
        converted = dict(free)
        for name, origin in self.origins().items():
            if name in free and are_absolute != self.is_absolute:
                shift = origin.to(free[name])
                converted[name] = free[name] - shift if are_absolute else free[name] + shift
        return converted

    def learned(self, free: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """The learned parameters, in float64."""
        at = {}
        for name, origin in self.origins().items():
            number = _functions.on_host(name, free[name]).double()
            at[name] = number if self.is_absolute else origin.to(number.device) + number
        values = {
            name: x.clamp(-_LARGEST_LOGARITHM, _LARGEST_LOGARITHM).exp() for name, x in at.items()
        }

        def fixed(name: str, like: Tensor) -> Tensor:
            value = _functions.own_parameters(self.start)[name]
            return _functions.on_host(name, value).to(like.device)

        if "v_reset" in at:
            if "v_threshold" in at:
                threshold = at["v_threshold"].clamp(-_LARGEST_THRESHOLD, _LARGEST_THRESHOLD)
                values["v_threshold"] = threshold
            else:
                threshold = fixed("v_threshold", at["v_reset"])
            values["v_reset"] = threshold - _gap_beside(threshold, values["v_reset"])
        elif "v_threshold" in at:
            reset = fixed("v_reset", at["v_threshold"])
            values["v_threshold"] = reset + _gap_beside(reset, values["v_threshold"])
        return values

    def neuron(self, free: Mapping[str, Tensor]) -> LIF:
        if not free:
            return self.start
        learned = {name: view_of(x) for name, x in self.learned(free).items()}
        return rebuilt(self.start, **learned)

    def stored(self) -> dict[str, Tensor]:
        """The starting neuron, for a state_dict, which holds tensors alone."""
        values = parameters_by_name(self.start)
        if self.start.filtering:
            values["filtering"] = FILTERINGS.index(self.start.filtering)
        return {name: _functions.constant(x) for name, x in values.items()}

    @classmethod
    def from_stored(
        cls, stored: Mapping[str, Tensor], learn: Collection[str], is_absolute: bool
    ) -> Coordinates:
        if missing := set(PARAMETERS) - stored.keys():
            raise ValueError(f"the state_dict lacks start_{min(missing)}")
        values = {name: np.array(stored[name].tolist(), float) for name in PARAMETERS}
        filtering = FILTERINGS[int(stored["filtering"])] if "filtering" in stored else None
        return cls(rebuilt(**values, filtering=filtering), learn, is_absolute)
