"""Evaluate piecewise Chebyshev sums, for the synaptic table and for tables of users' functions.

May import: fastpath.runtime, fastpath.schemes, _support.
"""
