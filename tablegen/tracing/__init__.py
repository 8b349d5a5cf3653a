"""Run the kernels' formulas on one point, and keep their operations as a graph.

May import: fastpath, fastpath.arithmetic, fastpath.formulas, fastpath.schemes, fastpath.runtime,
_support.
"""
