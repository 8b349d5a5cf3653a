"""Rates in time: the way from neurons and networks to the density solver, and back.

May import: fastpath, fastpath.density, _intake, network, _theory.network, _theory.network.inputs,
_theory.network.states, _theory.numerics, _support.
"""
