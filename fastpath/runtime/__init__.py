"""Run the formulas: LLVM's back end, Numba's bridge and cache, the loop, and broadcasting.

May import: fastpath, fastpath.arithmetic, fastpath.formulas, fastpath.schemes, _support.
"""
