"""The mathematics of the kernels: bounds, routes, differences and outputs.

It is written on `arithmetic`, and does not know what executes it.

May import: fastpath.arithmetic, fastpath.results, fastpath.schemes, _support.
"""
