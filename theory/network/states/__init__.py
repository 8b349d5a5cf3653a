"""A network's stationary states: fixed points, their branches and their gradients.

May import: fastpath, fastpath.dispatch, _theory.network, _theory.network.inputs,
_theory.network.linear, _theory.network.stability, _theory.neuron, _theory.numerics, _support.
"""
