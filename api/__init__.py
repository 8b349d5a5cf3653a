"""The moment activation of the leaky integrate-and-fire neuron."""

from lifmoments.fastpath.neuron import LIF

__all__ = ["LIF"]
