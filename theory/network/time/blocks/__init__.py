"""Rates in time where the input is no plain sum: behind synapses, or by a rule that is not linear.

Time is cut into steps, and a block of steps is taken at once. `schedule` chooses the steps,
`lookback` gives the delayed rates, and a `Pathway` makes each neuron's input of them. `Membranes`
turn that input into rates: `coloured` and `white` are the two kinds. `runs` joins these parts,
`starts` sets them up, and `refinement` checks the runs.

May import: fastpath, fastpath.density, fastpath.synaptic_density, _theory.network.inputs,
_theory.numerics, _support.
"""
