"""Prove bounds on the kernels' total error, from the graph of their operations.

`algebra`, `forms`, `lemmas` and `analysis` know float64 and nothing of neurons. The
other modules state what the parts of the kernels must compute, and `theorem` joins them.
docs/theorem.md gives the argument.

May import: tablegen.execution, tablegen.tracing, fastpath, fastpath.arithmetic, fastpath.formulas,
fastpath.schemes, _support.
"""
