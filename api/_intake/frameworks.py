"""The intake of the adapters for PyTorch and JAX.

A framework's own arrays pass untouched, as they may be traced. Their shapes are the adapter's to
check, and their values are checked where they reach the kernels. All other values follow the same
rules for units, labels and masks as everywhere.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lifmoments._intake.arguments import Signature
from lifmoments._intake.arrays import plain_numbers, real_array
from lifmoments._intake.conversion import Units, units_for
from lifmoments._intake.labels import labels_of
from lifmoments._intake.neurons import neuron_outline
from lifmoments.fastpath.neuron import LIF, PARAMETERS
from lifmoments.fastpath.neuron import SIGNATURE as NEURON

_SCALARS = (float, int)


def _plain(name: str, value: Any) -> Any:
    """A list may hold traced values, and NumPy knows a framework's short floats only as bytes."""
    is_array = isinstance(value, np.ndarray) and value.dtype.kind != "V"
    return real_array(name, value) if is_array or labels_of(value) else plain_numbers(name, value)


def plain_values(
    signature: Signature, given: Mapping[str, Any], neuron: LIF | None, own_arrays: type
) -> dict[str, Any]:
    """The values without units and labels. They may include parameters of the neuron."""
    foreign = {
        k: x for k, x in given.items() if not (type(x) in _SCALARS or isinstance(x, own_arrays))
    }
    if not foreign:
        return dict(given)
    signature = Signature(**NEURON.arguments, **signature.arguments)
    # A parameter that is given by keyword makes the neuron the user's own.
    known = Units.UNKNOWN if given.keys() & PARAMETERS else units_for(neuron)
    numbers = {name: signature.numbers(name, value, known) for name, value in foreign.items()}
    signature.shared_labels(numbers, neuron_outline(neuron))
    return {**given, **{name: _plain(name, value) for name, value in numbers.items()}}
