"""Run the kernels' formulas on one point, and keep their operations as a graph.

May import: fastpath, fastpath.arithmetic, fastpath.chebyshev, fastpath.filtered, fastpath.formulas,
fastpath.runtime, fastpath.schemes, _support.
"""
