"""Choose among neurons whose parameters lie along one axis."""

import numpy as np

from lifmoments._support.types import Integers
from lifmoments.fastpath.neuron import LIF, parameters_by_name, rebuilt


def neurons_at(neuron: LIF, rows: Integers) -> LIF:
    """A row may be chosen several times. A parameter that all neurons share stays one number."""
    parameters = parameters_by_name(neuron).items()
    return rebuilt(neuron, **{name: np.take(x, rows) for name, x in parameters if np.size(x) > 1})
