"""The activation with an exact synaptic filter: white noise, corrected from the synaptic table.

May import: fastpath, fastpath.runtime, fastpath.schemes, fastpath.chebyshev, _support.
"""
