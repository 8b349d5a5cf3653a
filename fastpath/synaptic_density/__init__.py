"""Populations in time behind a synapse: the joint density of the potential and the current.

`grids` discretises both, `transport` is the compiled step, and `populations` holds the state
between its calls. `signals` has the compiled filters and interpolation for the input.

May import: fastpath.runtime, _support.
"""
