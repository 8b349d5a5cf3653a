"""Whether a stationary state is stable, and what its least stable modes are.

May import: fastpath, _theory.network.inputs, _theory.network.linear, _theory.neuron.responses,
_theory.numerics, _support.
"""
