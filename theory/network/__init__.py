"""Recurrent networks. `description` is what all the subpackages work on.

May import: fastpath, _theory.network.inputs, _theory.network.states, _theory.neuron,
_theory.numerics, _support.
"""
