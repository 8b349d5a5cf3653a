"""Write a table and the kernels' formulas as C.

May import: fastpath, fastpath.arithmetic, fastpath.formulas, _support.
"""
