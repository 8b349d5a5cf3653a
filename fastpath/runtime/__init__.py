"""Run the formulas: LLVM's back end, Numba's bridge and cache, and the loop.

May import: fastpath, fastpath.arithmetic, fastpath.formulas, _support.
"""
