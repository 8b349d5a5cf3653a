"""The terms of a network's input, and the rules that join them into each neuron's input.

Start with `terms.py`, which states what a new kind of input must provide.

May import: api, _intake, _theory.network.states, _theory.neuron, _theory.numerics, _support.
"""
