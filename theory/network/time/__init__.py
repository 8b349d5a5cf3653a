"""Rates in time: the way from neurons and networks to the density solver, and back.

May import: fastpath, fastpath.density, fastpath.dispatch, fastpath.runtime, _theory.network,
_theory.network.inputs, _theory.network.linear, _theory.neuron, _theory.numerics, _support.
"""
