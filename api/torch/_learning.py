"""Free numbers that stand for a neuron's parameters, and give a valid neuron whatever they are.

Each positive parameter has its logarithm. A potential has that of the gap between reset and
threshold; if both are learned, the threshold stands for itself.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lifmoments.fastpath.neuron import LIF, PARAMETERS

_LARGEST_LOGARITHM = 60.0


def to_free(neuron: LIF, learn: Collection[str]) -> dict[str, Tensor]:
    free = {}
    for name in learn:
        if name not in PARAMETERS:
            raise ValueError(f"learn takes names among {', '.join(PARAMETERS)}, got {name!r}")
        value = getattr(neuron, name)
        if name != "v_threshold" or "v_reset" not in learn:
            value = neuron.v_threshold - neuron.v_reset if name.startswith("v_") else value
            if not np.all(value > 0):
                raise ValueError(f"to learn {name}, start from a neuron in which it is positive")
            value = np.log(value)
        free[name] = torch.tensor(value, dtype=torch.float64)
    return free


def from_free(free: Mapping[str, Tensor], fixed: Mapping[str, Any]) -> dict[str, Tensor]:
    """The learned parameters, in float64. `fixed` holds the potential that is not learned."""
    values = {
        name: x.clamp(-_LARGEST_LOGARITHM, _LARGEST_LOGARITHM).exp() for name, x in free.items()
    }

    def apart(start: Tensor, gap: Tensor, sign: int) -> Tensor:
        return start + sign * torch.maximum(gap, 2.0**-50 * start.abs())

    if "v_reset" in free:
        threshold = fixed["v_threshold"]
        if "v_threshold" in free:
            threshold = values["v_threshold"] = free["v_threshold"].clamp(-1e100, 1e100)
        values["v_reset"] = apart(threshold, values["v_reset"], -1)
    elif "v_threshold" in free:
        values["v_threshold"] = apart(fixed["v_reset"], values["v_threshold"], 1)
    return values
