"""The argument `neuron`, and the input that every function of single neurons takes."""

import numpy as np

from lifmoments._intake import axes, units
from lifmoments._intake.arguments import Argument, Outline, Signature
from lifmoments.fastpath.neuron import DEFAULT_NEURON, LIF, outline_of

# NaN gives NaN in its own element. The kernels refuse a negative sigma as they go.
MU = Argument(units.CURRENT, finite=False)
SIGMA = Argument(units.NOISE, finite=False)
INPUT = Signature(mu=MU, sigma=SIGMA)
CORRELATED_INPUT = Signature(
    **INPUT.arguments,
    rho=Argument(units.NUMBER, axes.MATRICES, finite=False),
    cov=Argument(units.VARIANCE, axes.MATRICES, finite=False),
)

# A leak above this is per second, as a membrane time constant of 0.5 is not one in ms.
_LEAK_IN_SECONDS = 2.0


def check_neuron(neuron: LIF | None) -> LIF:
    if neuron is None:
        return DEFAULT_NEURON
    if not isinstance(neuron, LIF):
        raise TypeError(f"neuron must be a lifmoments.LIF, got {type(neuron).__name__}")
    return neuron


def neuron_outline(neuron: LIF | None) -> dict[str, Outline]:
    """What `Signature.take` gets as `beside`."""
    return {"the neuron": outline_of(check_neuron(neuron))}


def counts_in_seconds(neuron: LIF) -> bool:
    """A guess from the leak, for where the unit of the neuron's time matters."""
    return bool(np.all(np.asarray(neuron.leak) > _LEAK_IN_SECONDS))
