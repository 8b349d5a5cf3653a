"""The terms of a network's input, and the rules that join them into each neuron's input.

Start with `terms.py`, which states what a new kind of input must provide.

May import: fastpath, fastpath.dispatch, _theory.network, _theory.neuron, _theory.numerics,
_support.
"""
