"""The moment activation for PyTorch, with exact gradients.

The kernels run on the CPU; results have the inputs' dtype and device.

>>> import torch
>>> from lifmoments.torch import activation
>>> mu = torch.ones(2, requires_grad=True)
>>> activation(mu, 1.0).mean.sum().backward()
>>> mu.grad
tensor([0.0462, 0.0462])

May import: api, fastpath, fastpath.covariance, fastpath.dispatch, _intake, network, _theory.neuron,
_support.
"""

from typing import TYPE_CHECKING

from lifmoments._support.extras import require

if not TYPE_CHECKING:
    require("torch", "torch")

from lifmoments.torch._functions import (
    activation,
    firing_rate,
    log_firing_rate,
    propagate,
    spike_statistics,
)
from lifmoments.torch._layer import MomentActivation
from lifmoments.torch._network import network_rates

__all__ = [
    "MomentActivation",
    "activation",
    "firing_rate",
    "log_firing_rate",
    "network_rates",
    "propagate",
    "spike_statistics",
]

# Pickles and PyTorch's safe loader name a class by its module: that is this one.
MomentActivation.__module__ = __name__
