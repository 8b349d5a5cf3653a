"""Recurrent networks. `description` is what all the subpackages work on.

May import: _intake, _theory.network.inputs, _theory.network.states, _theory.numerics, _support.
"""
