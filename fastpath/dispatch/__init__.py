"""Choose the compiled loop that a function, a neuron and a table need, and run it on arrays.

May import: fastpath, fastpath.filtered, fastpath.runtime, fastpath.schemes, _intake, _support.
"""
