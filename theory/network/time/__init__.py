"""Rates in time: the way from neurons and networks to the density solvers, and back.

`wiring` makes a pathway of a network's terms. `courses` hands that to `plain` if its input is a
plain sum with white noise, and else to `in_blocks`. `independent` does the same for neurons.

May import: fastpath, fastpath.density, fastpath.dispatch, fastpath.runtime,
fastpath.synaptic_density, _theory.network, _theory.network.inputs, _theory.network.linear,
_theory.network.states, _theory.network.time.blocks, _theory.neuron, _theory.numerics, _support.
"""
