"""Write a table and the kernels' formulas as C.

May import: tablegen.tracing, fastpath, fastpath.arithmetic, fastpath.formulas, fastpath.chebyshev,
fastpath.schemes, tablegen, tablegen.functions, tablegen.sampling, _support.
"""
